"""Which runs a report includes, and which solvers and problems can be compared fairly."""

import json
import tomllib
from collections import Counter, defaultdict
from contextlib import suppress
from typing import NamedTuple

from jdfo.core.errors import InputError, whole_number
from jdfo.sweep._folder import Sweep
from jdfo.sweep._runs import IMPORTED, Run


class ReportScope(NamedTuple):
    """Solvers and problems keep the sweep's order."""

    sweep: Sweep
    budget: int  # how many evaluations of each run count
    runs: dict[str, dict[str, list[Run]]]  # by problem and then solver; no entry is empty
    ranked: list[str]  # the solvers in the ranking and the profiles
    compared: list[str]  # the problems on which every ranked solver has a run
    with_history: list[str]  # the ranked solvers that have a run with a history on every compared problem


def has_history(run: Run) -> bool:
    return run.evaluations is not None


def scope_of(sweep: Sweep, budget: int | None) -> ReportScope:
    budget = sweep.budget if budget is None else whole_number("budget", budget, 1)
    if budget > sweep.budget:
        raise InputError(f"budget must be at most the sweep's, {sweep.budget}, not {budget}.")
    if not sweep.runs:
        raise InputError(f"{sweep.folder} holds no finished run yet. Run the sweep, or wait for it.")
    found: dict[str, dict[str, list[Run]]] = {problem: {} for problem in sweep.problems}
    for run in sweep.runs:
        # Without a history, nothing is known of what a run had found before the end.
        if has_history(run) or budget == sweep.budget:
            found[run.problem].setdefault(run.solver, []).append(run)
    runs = {problem: by_solver for problem, by_solver in found.items() if by_solver}
    if not runs:
        raise InputError(
            f"No run in {sweep.folder} has evaluation numbers, so none can be scored at {budget} "
            "evaluations. Leave out budget."
        )
    ranked, compared = _comparable(sweep.solvers, runs)
    with_history = [s for s in ranked if all(any(map(has_history, runs[p][s])) for p in compared)]
    return ReportScope(sweep, budget, runs=runs, ranked=ranked, compared=compared, with_history=with_history)


def _comparable(
    solvers: tuple[str, ...], runs: dict[str, dict[str, list[Run]]]
) -> tuple[list[str], list[str]]:
    """The solvers to rank, and the problems that all of them have run.

    Solvers are added in order of how many problems they have run. One is skipped if it would leave fewer than
    half of the first solver's problems.
    """
    covered = {solver: {problem for problem in runs if solver in runs[problem]} for solver in solvers}
    widest_first = sorted(solvers, key=lambda solver: -len(covered[solver]))
    common = widest = covered[widest_first[0]]
    joined = set()
    for solver in widest_first:
        if 2 * len(common & covered[solver]) >= len(widest):
            common = common & covered[solver]
            joined.add(solver)
    return [s for s in solvers if s in joined], [problem for problem in runs if problem in common]


def missing_runs(sweep: Sweep) -> dict[str, dict[str, int]]:
    """By solver and problem, how many runs the full grid of seeds and starts lacks. Imports have no grid."""
    made = [run for run in sweep.runs if run.status != IMPORTED]
    seeds = {run.seed for run in made}.union(*map(_configured_seeds, sweep._manifest.get("configs", [])))
    stored = Counter((run.solver, run.problem) for run in made)
    missing: dict[str, dict[str, int]] = defaultdict(dict)
    for solver in (s for s in sweep.solvers if sweep._manifest["solvers"][s]["name"] != IMPORTED):
        for problem in sweep.problems:
            starts = sweep._manifest["problems"][problem].get("starts")
            planned = max(len(seeds), 1) * (len(starts) if isinstance(starts, list) else 1)
            if planned > stored[solver, problem]:
                missing[solver][problem] = planned - stored[solver, problem]
    return dict(missing)


def _configured_seeds(config: str) -> set[int]:
    """The seeds in a stored config, which is TOML or JSON; none if they cannot be read."""
    for parse in tomllib.loads, json.loads:
        with suppress(ValueError, TypeError, AttributeError):
            seeds = {key.lower(): value for key, value in parse(config).items()}.get("seeds", 1)
            return set(map(int, seeds) if isinstance(seeds, list) else range(int(seeds)))
    return set()
