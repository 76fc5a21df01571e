"""Scoring one problem: each run alone, and the runs against each other. No large array is kept."""

import itertools
from typing import Literal, NamedTuple

import numpy as np

from jdfo import metrics
from jdfo.metrics._dominance import front_of
from jdfo.sweep._report._attainment import attainment_surfaces
from jdfo.sweep._report._indicators import RATIO
from jdfo.sweep._report._pairing import matched_sets
from jdfo.sweep._report._reference import REFERENCE_COORDINATE, ProblemReference, problem_reference
from jdfo.sweep._report._run_scores import RunScore, RunTrace, SolverScores, score_run
from jdfo.sweep._report._scope import ReportScope, has_history
from jdfo.sweep._report._scoring import POPULATION, Scoring
from jdfo.sweep._report._subset import subset_rows
from jdfo.sweep._report._thinning import thinned
from jdfo.sweep._runs import Run, objective_signs

Traces = dict[Run, RunTrace]
Fronts = dict[Run, np.ndarray]  # the points that are scored, minimised
PURITY_KINDS: tuple[Literal["own", "joint"], ...] = ("own", "joint")
PURITY_TOLERANCES = (0.5, 0.1, 0.05)  # the ε of the data profiles, from loose to strict
MAX_POINTS_DRAWN = 600
_CHECKPOINTS = 32


class ProblemScores(NamedTuple):
    reference: ProblemReference
    by_solver: dict[str, SolverScores]  # only the solvers that have runs
    purity: dict[tuple[str, str], dict[str, float]]  # the mean, by (solver, rival) and then kind
    evaluations_to_purity: dict[str, np.ndarray]  # by solver, the median for each of `PURITY_TOLERANCES`

    @property
    def best_solvers(self) -> list[str]:
        """Those with the best median, unless that is a failure's."""
        indicator = next(iter(self.by_solver.values())).indicator
        medians = {solver: scores.median() for solver, scores in self.by_solver.items()}
        best = (max if indicator.higher_is_better else min)(medians.values())
        return [solver for solver, median in medians.items() if median == best != indicator.of_failure]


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
        fronts = {run: _scored_points(run, trace, reference, scope.scoring) for run, trace in traces.items()}
        by_solver = {
            solver: _score_solver(own, traces, fronts, reference, scope) for solver, own in runs.items()
        }
    profiled = scope.with_history if problem in scope.compared else []
    needed = _median_evaluations_to_purity({s: list(filter(has_history, runs[s])) for s in profiled}, traces)
    return ProblemScores(reference, by_solver, purity=_purities(runs, fronts), evaluations_to_purity=needed)


def _scored_points(run: Run, trace: RunTrace, reference: ProblemReference, scoring: Scoring) -> np.ndarray:
    population = run.population() if scoring.score == POPULATION else None
    front = trace.front if population is None else front_of(population * reference.signs)  # None if imported
    if scoring.subset is None or len(front) <= scoring.subset:
        return front
    return front[subset_rows(reference.normalise(front), scoring.subset, REFERENCE_COORDINATE)]


def _score_solver(
    runs: list[Run], traces: Traces, fronts: Fronts, reference: ProblemReference, scope: ReportScope
) -> SolverScores:
    scores = [score_run(run, traces[run], fronts[run], reference, checkpoints(scope.budget)) for run in runs]
    indicator = scope.scoring.indicator

    def merit(score: RunScore) -> tuple[float, ...]:
        # IGD+ orders the runs that have no hypervolume.
        return (
            -float(indicator.costs(score.compared(indicator))),
            score.values[RATIO],
            -score.values["igd_plus"],
        )

    middle = sorted(scores, key=merit)[(len(scores) - 1) // 2]
    has_surfaces = scope.scoring.attainment and len(reference.signs) == 2
    return SolverScores(
        scores, middle, front=thinned(fronts[middle.run], MAX_POINTS_DRAWN) * reference.signs,
        indicator=indicator,
        surfaces=attainment_surfaces([fronts[r] for r in runs]) if has_surfaces else None,
    )  # fmt: skip


def _purities(runs: dict[str, list[Run]], fronts: Fronts) -> dict[tuple[str, str], dict[str, float]]:
    purity: dict[tuple[str, str], dict[str, float]] = {pair: {} for pair in itertools.permutations(runs, 2)}
    for a, b in itertools.combinations(runs, 2):
        matches = [[fronts[runs[a][i]], fronts[runs[b][j]]] for i, j in matched_sets([runs[a], runs[b]])]
        for share in PURITY_KINDS:
            means = np.mean([metrics.purity(pair, share=share) for pair in matches], axis=0)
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
