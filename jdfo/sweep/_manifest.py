"""Merging a config into a folder's manifest, and finding conflicts with the stored runs."""

import json
from typing import Any

from jdfo.core.errors import InputError, warn
from jdfo.core.identity.identity import Changes, in_words
from jdfo.simulators.problem_identity import FILE
from jdfo.sweep._config import SweepConfig
from jdfo.sweep._folder import Sweep
from jdfo.sweep._identity import IDENTITY, TRACED, changes, difference, gives_stored_values
from jdfo.sweep._runs import FAILED_STATUSES, IMPORTED, Run, RunKey

_CONFLICTS_SHOWN = 10


def merge_manifest(
    config: SweepConfig, tools: list[str], stored: Sweep | None, accept_changes: bool
) -> tuple[dict[str, Any], set[RunKey]]:
    """The manifest with the config and the imported `tools` added, and the keys of the runs that stay valid.

    A label's description may change only if all of its runs have failed. Those runs are then redone.
    With `accept_changes`, so may its code, and its runs stay.
    """
    runs = stored.runs if stored else ()
    manifest = stored._manifest if stored else {"solvers": {}, "problems": {}, "configs": []}
    solvers = config.solver_descriptions | {tool: {"name": IMPORTED} for tool in tools}
    succeeded = [run for run in runs if run.status not in FAILED_STATUSES]
    valid_keys, conflicts, warnings, in_code = {run._key for run in runs}, [], [], False
    for key, value in ("budget", config.budget), ("dtype", config.dtype):
        if manifest.get(key, value) != value:
            valid_keys.clear()
            conflicts += [f"The {key} was {manifest[key]} and is now {value}."] * bool(succeeded)
    for noun, wanted in ("solver", solvers), ("problem", config.problem_descriptions):
        known = manifest[f"{noun}s"]
        spellings = {label.casefold(): label for label in known}
        for label, description in wanted.items():
            if (spelt := spellings.get(label.casefold(), label)) != label:
                conflicts.append(f"The {noun} {label!r} is spelt {spelt!r} in the folder.")
                continue
            old = known.setdefault(label, description)
            own = [run for run in succeeded if getattr(run, noun) == label] if old is not description else []
            changed, possible = _code_changes(old, description, config, own)
            if differs := difference(old, description, ignore_code=accept_changes):
                in_code |= not difference(old, description, ignore_code=True)
            elif changed and own and not accept_changes:
                differs, in_code = f"there is a change in {in_words(changed)}", True
            if differs:
                conflicts += [f"For the {noun} {label!r}, {differs}."] * bool(own)
                valid_keys -= {run._key for run in runs if getattr(run, noun) == label}
                known[label] = description
                continue
            if possible and own and not accept_changes:
                warnings.append(
                    f"for the {noun} {label!r}, a change in {in_words(possible)} cannot be ruled out"
                )
            starts = (
                {"starts": max(old["starts"], description["starts"], key=len)} if noun == "problem" else {}
            )
            is_new = accept_changes or old.get(IDENTITY) != description.get(IDENTITY)
            known[label] = (description if is_new else old) | starts
    if conflicts:
        listed = "".join(f"\n  {conflict}" for conflict in conflicts[:_CONFLICTS_SHOWN])
        more = f"\n  And {len(conflicts) - _CONFLICTS_SHOWN} more." * (len(conflicts) > _CONFLICTS_SHOWN)
        raise InputError(
            f"The config conflicts with the runs in {stored.folder if stored else ''}:{listed}{more}\n"
            "Nothing was changed. Use another folder, or give the changed solver or problem a new label."
            + " If the change in the code leaves the results as they were, give --accept-changes, or "
            "accept_changes=True in Python." * in_code
        )
    for warning in warnings[:_CONFLICTS_SHOWN]:
        warn(
            f"The stored runs are kept, but {warning}. If its results would differ now, give it a new label."
        )
    text = config.root.text or json.dumps(config.root.value, default=_as_json, skipkeys=True)
    manifest["configs"] += [text] * (text not in manifest["configs"])
    version = max(manifest.get("format", 1), 2 if config.populations or config.has_coco_suite else 1)
    head = {"format": version, "budget": config.budget, "dtype": config.dtype}
    return head | manifest | head, valid_keys


def _code_changes(old: dict[str, Any], new: dict[str, Any], config: SweepConfig, runs: list[Run]) -> Changes:
    """A program's file or a JAX function may be edited without a change in its values."""
    certain, possible = changes(old, new)
    harmless = [label for label in certain if label.startswith(FILE)]
    if TRACED in certain and runs:
        problem = config.problems[runs[0].problem].problem
        if not difference(old, new) and gives_stored_values(problem, runs, config.dtype):
            harmless.append(TRACED)
    return Changes([label for label in certain if label not in harmless], harmless + possible)


def _as_json(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else repr(value)
