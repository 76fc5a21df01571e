"""Scoring one problem: each run alone, and the runs against each other. No large array is kept."""

import itertools
from typing import Literal, NamedTuple

import numpy as np

from jdfo import metrics
from jdfo.metrics._dominance import front_of
from jdfo.sweep._report._pairing import matched_sets
from jdfo.sweep._report._reference import ProblemReference, problem_reference
from jdfo.sweep._report._run_scores import RATIO, RunTrace, SolverScores, score_run
from jdfo.sweep._report._scope import ReportScope, has_history
from jdfo.sweep._report._thinning import thinned
from jdfo.sweep._runs import Run, objective_signs

Traces = dict[Run, RunTrace]
PURITY_KINDS: tuple[Literal["own", "joint"], ...] = ("own", "joint")
PURITY_TOLERANCES = (0.5, 0.1, 0.05)  # the ε of the data profiles, from loose to strict
MAX_POINTS_DRAWN = 600
_CHECKPOINTS = 32


class ProblemScores(NamedTuple):
    reference: ProblemReference
    by_solver: dict[str, SolverScores]  # only the solvers that have runs
    purity: dict[tuple[str, str], dict[str, float]]  # the mean, by (solver, rival) and then kind
    evaluations_to_purity: dict[str, np.ndarray]  # by solver, the median for each of `PURITY_TOLERANCES`


def checkpoints(budget: int) -> np.ndarray:
    """The evaluation counts at which curves are sampled. The last is the budget."""
    return np.unique(np.geomspace(10 if budget >= 1000 else 1, budget, _CHECKPOINTS).round().astype(int))


def score_problem(scope: ReportScope, problem: str) -> ProblemScores:
    sweep, runs = scope.sweep, scope.runs[problem]
    description = sweep._manifest["problems"][problem]
    signs = objective_signs(description)
    full = {run: RunTrace.of(run, signs) for run in sweep.runs if run.problem == problem}
    traces = {run: trace.until(scope.budget) for run, trace in full.items()}
    # The distance of a very remote point may overflow, and inf is then the right answer.
    with np.errstate(over="ignore", invalid="ignore"):
        reference = problem_reference(
            description,
            sweep.true_front(problem),
            [t.front for t in full.values()],
            [t.f for t in full.values()],
        )
        by_solver = {solver: _score_solver(runs[solver], traces, reference, scope.budget) for solver in runs}
    profiled = scope.with_history if problem in scope.compared else []
    needed = _median_evaluations_to_purity({s: list(filter(has_history, runs[s])) for s in profiled}, traces)
    return ProblemScores(reference, by_solver, purity=_purities(runs, traces), evaluations_to_purity=needed)


def _score_solver(runs: list[Run], traces: Traces, reference: ProblemReference, budget: int) -> SolverScores:
    scores = [score_run(run, traces[run], reference, checkpoints(budget)) for run in runs]
    # IGD+ orders the runs that have no hypervolume.
    worst_first = sorted(scores, key=lambda score: (score.values[RATIO], -score.values["igd_plus"]))
    middle = worst_first[(len(scores) - 1) // 2]
    return SolverScores(scores, middle, thinned(traces[middle.run].front, MAX_POINTS_DRAWN) * reference.signs)


def _purities(runs: dict[str, list[Run]], traces: Traces) -> dict[tuple[str, str], dict[str, float]]:
    purity: dict[tuple[str, str], dict[str, float]] = {pair: {} for pair in itertools.permutations(runs, 2)}
    for a, b in itertools.combinations(runs, 2):
        matches = [
            [traces[runs[a][i]].front, traces[runs[b][j]].front] for i, j in matched_sets([runs[a], runs[b]])
        ]
        for share in PURITY_KINDS:
            means = np.mean([metrics.purity(fronts, share=share) for fronts in matches], axis=0)
            purity[a, b][share], purity[b, a][share] = means.tolist()
    return purity


def _median_evaluations_to_purity(runs: dict[str, list[Run]], traces: Traces) -> dict[str, np.ndarray]:
    if not runs:
        return {}
    groups, needed = list(runs.values()), []
    for indices in matched_sets(groups):
        matched = [traces[group[index]] for group, index in zip(groups, indices, strict=True)]
        joint = front_of(np.vstack([trace.front for trace in matched]))
        needed.append([_evaluations_to_purity(trace, joint, len(matched)) for trace in matched])
    return dict(zip(runs, np.median(needed, axis=0), strict=True))


def _evaluations_to_purity(trace: RunTrace, joint: np.ndarray, solvers: int) -> list[float]:
    needed, f, evaluation = [np.inf] * len(PURITY_TOLERANCES), trace.f, trace.evaluation
    for i, epsilon in enumerate(PURITY_TOLERANCES):
        needed[i] = metrics.evaluations_to_purity(f, joint, solvers, epsilon, evaluation=evaluation)
        if needed[i] == np.inf:
            break  # the later tolerances are stricter
    return needed
