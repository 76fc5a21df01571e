"""What was run: the solvers' settings, the failures and the environment."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jdfo.sweep._folder import Sweep
from jdfo.sweep._report._analysis import Analysis
from jdfo.sweep._report._scope import has_history
from jdfo.sweep._runs import FAILED_STATUSES


class FailureGroup(NamedTuple):
    """The runs of one solver that have no front for one reason. `problems` counts them by problem."""

    solver: str
    status: str
    reason: str
    problems: Counter[str]


class SolverSummary(NamedTuple):
    """A row of solvers.csv. The medians leave out failed runs and unknown values."""

    solver: str
    method: str
    runs: int
    endings: str  # the number of runs with each status
    median_evaluations: float | None
    median_seconds: float | None
    options: str


def failures(analysis: Analysis) -> list[FailureGroup]:
    """The largest group first."""
    groups: dict[tuple[str, str, str], FailureGroup] = {}
    late = f"No feasible point within the first {analysis.scope.budget:,} evaluations."
    for problem, scored in analysis.problem_scores.items():
        for scores in scored.by_solver.values():
            for run in (score.run for score in scores.per_run if not score.values["points"]):
                reason = late if run.points else run.reason
                new = FailureGroup(solver=run.solver, status=run.status, reason=reason, problems=Counter())
                groups.setdefault((run.solver, run.status, reason), new).problems[problem] += 1
    return sorted(groups.values(), key=lambda group: -group.problems.total())


def solver_summaries(sweep: Sweep) -> Iterator[SolverSummary]:
    for solver, description in sweep._manifest["solvers"].items():
        runs = [run for run in sweep.runs if run.solver == solver]
        succeeded = [run for run in runs if run.status not in FAILED_STATUSES]
        statuses = Counter(run.status for run in runs).most_common()
        options = description.get("options", {}).items()
        yield SolverSummary(
            solver=solver,
            method=description["name"],
            runs=len(runs),
            endings=", ".join(f"{count:,} {status}" for status, count in statuses),
            median_evaluations=_median([run.evaluations for run in succeeded]),
            median_seconds=_median([run.seconds for run in succeeded]),
            options=", ".join(f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in options),
        )


def _median(values: list[Any]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.median(known)) if known else None


def without_history(sweep: Sweep) -> Counter[str]:
    """For each solver, the number of imported runs without evaluation numbers."""
    return Counter(run.solver for run in sweep.runs if not has_history(run))


def environment(sweep: Sweep) -> dict[str, list[str]]:
    """Each library's versions, and the devices."""
    seen: dict[str, set[str]] = defaultdict(set)
    for made_with in sweep._made_with:
        for name, value in made_with.items():
            seen[name].add(value)
    return {name: sorted(values) for name, values in seen.items()}
