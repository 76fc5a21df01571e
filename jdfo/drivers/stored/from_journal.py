"""The last run in a journal that has no snapshot beside it."""

from pathlib import Path
from typing import Any

import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.naming import Naming
from jdfo.core.output import DEFAULT_TOLERANCE, Counts, numbered_columns
from jdfo.core.variables.kinds import Choice
from jdfo.core.variables.structure import ROOT, Branch, Leaf, Variables
from jdfo.drivers.results.assembly import Evaluations
from jdfo.drivers.results.facts import RunFacts
from jdfo.drivers.results.points import History, history_from
from jdfo.simulators.journals.journal_format import JournalContents, roles_in, variables_in
from jdfo.simulators.journals.journal_roles import recomputed
from jdfo.simulators.roles import Roles

_SETTINGS = ("seed", "x0", "dtype", "require", "stochastic")  # the segments of one run agree in these


def last_run(path: Path, contents: JournalContents) -> tuple[RunFacts, Evaluations, int]:
    """Its facts, its evaluations, and how many of those were charged. The other runs' points are known."""
    if (header := contents.problem) is None:
        raise InputError(f"{path} is empty: its run has not recorded anything yet.")
    try:
        return _last_run(path, header, contents)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{path}: the journal's header or the record of its last run is damaged.") from None


def _last_run(
    path: Path, header: dict[str, Any], contents: JournalContents
) -> tuple[RunFacts, Evaluations, int]:
    runs, n = dict(enumerate(contents.runs, 1)), header["variables"]
    latest: list[Any] = [
        *contents.entries[-1:],
        *(e for e in contents.events[-1:] if e.position == len(contents.entries)),
    ]
    number = latest[-1].run if latest else len(runs)
    call, roles = (runs[number].call, runs[number].roles) if number in runs else ({}, roles_in(header))
    own = {number} | {i for i, run in runs.items() if run.roles == roles and _same_settings(run.call, call)}
    naming = _naming(header, roles)
    entries, lacking = recomputed(contents, roles.outputs, markers=())
    ours = [entry for entry in entries if entry.run in own]
    others = [entry for entry, out in zip(entries, lacking, strict=True) if entry.run not in own and not out]

    def listed(chosen: list[Any]) -> History:
        return history_from(
            [e.x for e in chosen], [e.outcome for e in chosen], n, roles.outputs.counts, naming
        )

    # Without the problem, rules cannot be checked. So a point counts only if its run had them all.
    rules = set(call.get("require", ()))
    obeying = {i for i, run in runs.items() if rules <= set(run.call.get("require", ()))} | own
    allowed = np.array([entry.run in obeying for entry in (*ours, *others)], bool) if rules else None
    facts = RunFacts(
        title=str(header.get("name") or path.absolute().parent.name),
        solver=str(call.get("solver", "not recorded")).removesuffix("()"), maximize=roles.maximize,
        lower=np.array(header["lower"], float).reshape(n), upper=np.array(header["upper"], float).reshape(n),
        starts=np.array(call.get("x0") or (), float).reshape(-1, n), rules=tuple(call.get("require", ())),
        tolerance=float(call.get("tolerance", DEFAULT_TOLERANCE)), stochastic=bool(header.get("stochastic")),
        integer_columns=tuple(i for i, whole in enumerate(header["integer"]) if whole),
    )  # fmt: skip
    return facts, Evaluations(listed(ours), listed(others), allowed), sum(e.outcome.counted for e in ours)


def _same_settings(one: dict[str, Any], other: dict[str, Any]) -> bool:
    same_solver = one.get("solver") == other.get("solver") or (one.get("default") and other.get("default"))
    return bool(same_solver) and all(one.get(key) == other.get(key) for key in _SETTINGS)


def _naming(header: dict[str, Any], roles: Roles) -> Naming:
    """The header has only columns, so a design is a flat dict, or a vector if they have no names."""
    n, is_named = header["variables"], "outputs" in header or roles.outputs != roles_in(header).outputs
    numbered = numbered_columns(n, Counts(0, 0, 0))
    names = tuple(variables_in(header) or numbered)
    domains = header.get("domains") or [{"type": "integer" if each else "real"} for each in header["integer"]]
    variables = None
    if names != numbered:
        variables = Variables(Branch(dict, names, tuple(map(_leaf, names, range(n), domains))))
    elif any(domain["type"] == "choice" for domain in domains):
        leaves = tuple(_leaf(f"{ROOT}[{i}]", i, domain) for i, domain in enumerate(domains))
        variables = Variables(Branch(list, tuple(range(n)), leaves))
    columns = None if is_named or not header.get("columns") else tuple(header["columns"])
    return Naming(variables, roles.outputs if is_named else None, columns)


def _leaf(name: str, column: int, domain: dict[str, Any]) -> Leaf:
    if domain["type"] == "choice":
        return Leaf(name, column, (), choice=Choice(domain["choices"], ordered=bool(domain.get("ordered"))))
    return Leaf(name, column, (), integer=domain["type"] == "integer", log=bool(domain.get("log")))
