"""What was run: sizes, settings, failures and gaps."""

import json
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np

from jdfo.sweep._folder import Sweep
from jdfo.sweep._report._scope import has_history
from jdfo.sweep._report._study import Study
from jdfo.sweep._runs import FAILED_STATUSES


class Failure(NamedTuple):
    """The runs of one solver that have no front for one reason. `problems` counts them by problem."""

    solver: str
    status: str
    reason: str
    problems: Counter[str]


class Entrant(NamedTuple):
    """One solver's stored runs. The medians are over those that say, and did not fail."""

    solver: str
    method: str
    runs: int
    endings: str
    median_evaluations: float | None
    median_seconds: float | None
    options: str


def failures(study: Study) -> list[Failure]:
    """The commonest first."""
    groups: dict[tuple[str, str, str], Counter[str]] = defaultdict(Counter)
    late = f"No feasible point within the first {study.scope.budget:,} evaluations."
    for problem, measured in study.measured.items():
        for cell in measured.cells.values():
            for run in (score.run for score in cell.scores if not score.values["points"]):
                groups[run.solver, run.status, late if run.points else run.reason][problem] += 1
    return sorted(
        (Failure(*key, counts) for key, counts in groups.items()), key=lambda f: -f.problems.total()
    )


def entrants(sweep: Sweep) -> list[Entrant]:
    return [_entrant(sweep, solver) for solver in sweep.solvers]


def _entrant(sweep: Sweep, solver: str) -> Entrant:
    runs, description = (
        [run for run in sweep.runs if run.solver == solver],
        sweep._manifest["solvers"][solver],
    )
    endings = Counter(run.status for run in runs).most_common()
    options = description.get("options", {}).items()
    valued = [run for run in runs if run.status not in FAILED_STATUSES]
    return Entrant(
        solver, description["name"], len(runs), ", ".join(f"{count:,} {status}" for status, count in endings),
        _median([run.evaluations for run in valued]), _median([run.seconds for run in valued]),
        ", ".join(f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in options),
    )  # fmt: skip


def _median(values: list[Any]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.median(known)) if known else None


def without_history(sweep: Sweep) -> Counter[str]:
    """How many such runs each solver has."""
    return Counter(run.solver for run in sweep.runs if not has_history(run))


def environment(sweep: Sweep) -> dict[str, list[str]]:
    """Each library's versions, and the devices."""
    seen: dict[str, set[str]] = defaultdict(set)
    for made_with in sweep._made_with:
        for name, value in made_with.items():
            seen[name].add(value)
    return {name: sorted(values) for name, values in seen.items()}
