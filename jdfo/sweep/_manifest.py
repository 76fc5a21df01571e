"""Merging a config into a folder's manifest, and finding conflicts with the stored runs."""

import json
from typing import Any

from jdfo.core.errors import InputError
from jdfo.sweep._config import SweepConfig
from jdfo.sweep._folder import FORMAT, Sweep
from jdfo.sweep._identity import difference
from jdfo.sweep._runs import FAILED_STATUSES, IMPORTED, RunKey

_CONFLICTS_SHOWN = 10


def merge_manifest(
    config: SweepConfig, tools: list[str], stored: Sweep | None
) -> tuple[dict[str, Any], set[RunKey]]:
    """The manifest with the config and the imported `tools` added, and the keys of the runs that stay valid.

    A label's description may change only if all of its runs have failed. Those runs are then redone.
    """
    runs = stored.runs if stored else ()
    manifest = stored._manifest if stored else {"solvers": {}, "problems": {}, "configs": []}
    solvers = config.solver_descriptions | {tool: {"name": IMPORTED} for tool in tools}
    succeeded = [run for run in runs if run.status not in FAILED_STATUSES]
    valid_keys, conflicts = {run._key for run in runs}, []
    for key, value in ("budget", config.budget), ("dtype", config.dtype):
        if manifest.get(key, value) != value:
            valid_keys.clear()
            conflicts += [f"The {key} was {manifest[key]} and is now {value}."] * bool(succeeded)
    for noun, wanted in ("solver", solvers), ("problem", config.problem_descriptions):
        known, in_use = manifest[f"{noun}s"], {getattr(run, noun) for run in succeeded}
        spellings = {label.casefold(): label for label in known}
        for label, description in wanted.items():
            if (spelt := spellings.get(label.casefold(), label)) != label:
                conflicts.append(f"The {noun} {label!r} is spelt {spelt!r} in the folder.")
            elif differs := difference(known.setdefault(label, description), description):
                conflicts += [f"For the {noun} {label!r}, {differs}."] * (label in in_use)
                valid_keys -= {run._key for run in runs if getattr(run, noun) == label}
                known[label] = description
            elif noun == "problem":
                known[label]["starts"] = max(known[label]["starts"], description["starts"], key=len)
    if conflicts:
        listed = "".join(f"\n  {conflict}" for conflict in conflicts[:_CONFLICTS_SHOWN])
        more = f"\n  And {len(conflicts) - _CONFLICTS_SHOWN} more." * (len(conflicts) > _CONFLICTS_SHOWN)
        raise InputError(
            f"The config conflicts with the runs in {stored.folder if stored else ''}:{listed}{more}\n"
            "Nothing was changed. Use another folder, or give the changed solver or problem a new label."
        )
    text = config.root.text or json.dumps(config.root.value, default=_as_json, skipkeys=True)
    manifest["configs"] += [text] * (text not in manifest["configs"])
    head = {"format": FORMAT, "budget": config.budget, "dtype": config.dtype}
    return head | manifest | head, valid_keys


def _as_json(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else repr(value)
