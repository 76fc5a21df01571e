"""Which runs a report includes, and which solvers and problems can be compared fairly."""

import json
import tomllib
from collections import Counter, defaultdict
from contextlib import suppress
from typing import NamedTuple

from jdfo.core.errors import InputError, whole_number
from jdfo.sweep._folder import Sweep, find_label
from jdfo.sweep._report._scoring import POPULATION, Scoring
from jdfo.sweep._runs import IMPORTED, Run


class ReportScope(NamedTuple):
    """Solvers and problems keep the sweep's order."""

    sweep: Sweep
    budget: int  # how many evaluations of each run count
    runs: dict[str, dict[str, list[Run]]]  # by problem and then solver; no entry is empty
    ranked: list[str]  # the solvers in the ranking and the profiles
    compared: list[str]  # the problems on which every ranked solver has a run
    with_history: list[str]  # the ranked solvers that have a run with a history on every compared problem
    scoring: Scoring


def has_history(run: Run) -> bool:
    return run.evaluations is not None


def scope_of(sweep: Sweep, budget: int | None, scoring: Scoring) -> ReportScope:
    budget = sweep.budget if budget is None else whole_number("budget", budget, 1)
    if budget > sweep.budget:
        raise InputError(f"budget must be at most the sweep's, {sweep.budget}, not {budget}.")
    if not sweep.runs:
        raise InputError(f"{sweep.folder} holds no finished run yet. Run the sweep, or wait for it.")
    if scoring.score == POPULATION:
        _check_populations(sweep, budget)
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
    if scoring.against is not None:
        scoring = scoring._replace(against=find_label("solver", scoring.against, sweep.solvers))
        if not any(scoring.against in by_solver for by_solver in runs.values()):
            raise InputError(f"{scoring.against!r} has no run to score, so nothing can be tested against it.")
    if scoring.attainment and all(sweep._manifest["problems"][p]["objectives"] != 2 for p in runs):
        raise InputError("Attainment surfaces are drawn for two objectives, and no problem here has two.")
    return ReportScope(
        sweep, budget, runs=runs, ranked=ranked, compared=compared, with_history=with_history, scoring=scoring
    )


def _check_populations(sweep: Sweep, budget: int) -> None:
    if budget < sweep.budget:
        raise InputError(
            f"A population is stored only at the end of a run, so none is known at {budget} of the "
            f"{sweep.budget} evaluations. Leave out budget, or run a sweep with that budget."
        )
    if lacking := [run for run in sweep.runs if run._lacks_population]:
        raise InputError(
            f"{sweep.folder} has no final population for {len(lacking):,} of its runs, such as "
            f"{lacking[0].solver} on {lacking[0].problem} with seed {lacking[0].seed}. Add populations = "
            "true to their config, and run the sweep again: it repeats those runs, and keeps what is stored."
        )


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
