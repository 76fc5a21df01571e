"""The report's tables, for CSV files. Values are not rounded, and None is an empty cell."""

import itertools
from collections.abc import Iterator
from typing import Any

from jdfo.sweep._report import _inventory
from jdfo.sweep._report._analysis import Analysis
from jdfo.sweep._report._indicators import RATIO
from jdfo.sweep._report._problem_scores import PURITY_KINDS, checkpoints
from jdfo.sweep._report._problem_tests import ProblemTest
from jdfo.sweep._report._run_scores import HYPERVOLUME_TOLERANCES, OTHER_INDICATORS, SolverScores
from jdfo.sweep._report._scope import missing_runs
from jdfo.sweep._report._significance import PairedTest

# The header, and then the rows.
TableRows = Iterator[tuple[Any, ...]]
_QUARTILES = ("lower_quartile", "median", "upper_quartile")
_METHOD = "hypervolume_method"


def tables(analysis: Analysis) -> dict[str, TableRows]:
    """By file name, without the extension."""
    makers = (
        _runs, _problems, _normalisation, _ranking, _tests, _purity, _purity_by_problem, _curves, _solvers,
        _failures, _missing, _problem_tests, _friedman, _scoring,
    )  # fmt: skip
    return {make.__name__.strip("_").replace("_", "-"): make(analysis) for make in makers}


def _solver_scores(analysis: Analysis) -> Iterator[tuple[str, str, SolverScores]]:
    for solver in analysis.scope.sweep.solvers:
        for problem, problem_scores in analysis.problem_scores.items():
            if solver in problem_scores.by_solver:
                yield solver, problem, problem_scores.by_solver[solver]


def _method(analysis: Analysis, *problems: str) -> str:
    """For a row whose hypervolumes come from these problems."""
    return "approximate" if analysis.is_approximate(problems) else "exact"


def _shared_problems(analysis: Analysis, *solvers: str) -> list[str]:
    return [problem for problem, runs in analysis.scope.runs.items() if runs.keys() >= set(solvers)]


def _others(analysis: Analysis) -> tuple[str, ...]:
    """The indicators whose medians follow the quartiles of the one that the report ranks by."""
    return OTHER_INDICATORS if analysis.scope.scoring.indicator.name == RATIO else (*OTHER_INDICATORS, RATIO)


def _runs(analysis: Analysis) -> TableRows:
    indicators = (RATIO, "hypervolume", *OTHER_INDICATORS)
    goals = [f"evaluations_to_{1 - tolerance:g}" for tolerance in HYPERVOLUME_TOLERANCES]
    yield (
        "solver",
        "problem",
        "seed",
        "evaluations",
        "start",
        "status",
        *indicators,
        *goals,
        "reason",
        _METHOD,
    )
    for solver, problem, scores in _solver_scores(analysis):
        for score in scores.per_run:
            run, needed = score.run, score.solved_after or (None for _ in goals)
            evaluations = None if run.evaluations is None else min(run.evaluations, analysis.scope.budget)
            values = map(score.values.get, indicators)
            yield (
                solver, problem, run.seed, evaluations, run.start, run.status, *values, *needed, run.reason,
                _method(analysis, problem),
            )  # fmt: skip


def _problems(analysis: Analysis) -> TableRows:
    yield (
        "solver", "problem", "runs", "without_front", *_QUARTILES, *_others(analysis), "median_run_seed",
        _METHOD,
    )  # fmt: skip
    for solver, problem, scores in _solver_scores(analysis):
        low, high = scores.quartiles()
        yield (
            solver, problem, len(scores.per_run), scores.without_front, low, scores.median(), high,
            *map(scores.median, _others(analysis)), scores.median_run.run.seed,
            _method(analysis, problem),
        )  # fmt: skip


def _normalisation(analysis: Analysis) -> TableRows:
    yield (
        "problem",
        "objective",
        "sense",
        "source",
        "ideal",
        "nadir",
        "reference",
        "best_hypervolume",
        _METHOD,
    )
    for problem, scored in analysis.problem_scores.items():
        reference, method = scored.reference, _method(analysis, problem)
        for i, points in enumerate(reference.ideal_nadir_reference().T.tolist()):
            sense = "maximize" if reference.signs[i] < 0 else "minimize"
            known = [None] * 3 if reference.source == "none" else points
            yield problem, reference.names[i], sense, reference.source, *known, reference.volume, method


def _ranking(analysis: Analysis) -> TableRows:
    yield (
        "solver", "place", "mean_rank", *_QUARTILES, "mean", "wins", "shared_wins", "problems", "runs",
        "without_front", *_others(analysis), _METHOD,
    )  # fmt: skip
    for row in analysis.ranking_rows:
        problems = analysis.scope.compared if row.place else _shared_problems(analysis, row.solver)
        yield (
            row.solver, row.place, row.mean_rank, *row.quartiles, row.mean, row.wins, row.shared_wins,
            row.problems, row.runs, row.without_front, *map(row.others.get, _others(analysis)),
            _method(analysis, *problems),
        )  # fmt: skip


def _tests(analysis: Analysis) -> TableRows:
    yield *PairedTest._fields, _METHOD
    for test in analysis.tests:
        yield *test, _method(analysis, *_shared_problems(analysis, test.first, test.second))


def _problem_tests(analysis: Analysis) -> TableRows:
    yield *ProblemTest._fields, _METHOD
    for problem, tests in analysis.problem_tests.items():
        yield from ((*test, _method(analysis, problem)) for test in tests.values())


def _friedman(analysis: Analysis) -> TableRows:
    yield "solvers", "problems", "chi_squared", "p", "critical_difference", _METHOD
    if test := analysis.friedman:
        method = _method(analysis, *analysis.scope.compared)
        yield len(test.mean_ranks), test.problems, test.statistic, test.p, test.critical_difference, method


def _scoring(analysis: Analysis) -> TableRows:
    scoring = analysis.scope.scoring
    yield "indicator", "score", "subset", "budget", "against"
    yield scoring.indicator.name, scoring.score, scoring.subset, analysis.scope.budget, analysis.against


def _purity(analysis: Analysis) -> TableRows:
    yield "solver", "rival", "problems", *PURITY_KINDS
    for pair in itertools.permutations(analysis.solvers, 2):
        if problems := len(analysis.purities(*pair, PURITY_KINDS[0])):
            yield *pair, problems, *(analysis.mean_purity(*pair, share) for share in PURITY_KINDS)


def _purity_by_problem(analysis: Analysis) -> TableRows:
    yield "solver", "rival", "problem", *PURITY_KINDS
    for problem, problem_scores in analysis.problem_scores.items():
        for pair, purity in problem_scores.purity.items():
            yield *pair, problem, *map(purity.get, PURITY_KINDS)


def _curves(analysis: Analysis) -> TableRows:
    yield "solver", "problem", "evaluations", *_QUARTILES, _METHOD
    counts = checkpoints(analysis.scope.budget).tolist()
    for solver, problem, scores in _solver_scores(analysis):
        if (band := scores.band()) is not None:
            method = _method(analysis, problem)
            yield from ((solver, problem, *row, method) for row in zip(counts, *band.tolist(), strict=True))


def _solvers(analysis: Analysis) -> TableRows:
    yield _inventory.SolverSummary._fields
    yield from _inventory.solver_summaries(analysis.scope.sweep)


def _failures(analysis: Analysis) -> TableRows:
    yield "solver", "problem", "runs", "status", "reason"
    for group in _inventory.failures(analysis):
        for problem, count in group.problems.items():
            yield group.solver, problem, count, group.status, group.reason


def _missing(analysis: Analysis) -> TableRows:
    yield "solver", "problem", "runs"
    for solver, problems in missing_runs(analysis.scope.sweep).items():
        yield from ((solver, problem, count) for problem, count in problems.items())
