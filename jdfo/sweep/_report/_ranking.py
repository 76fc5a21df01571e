"""The solvers in order of the report's indicator."""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from jdfo.sweep._report._indicators import RATIO, quantiles
from jdfo.sweep._report._problem_scores import ProblemScores
from jdfo.sweep._report._run_scores import OTHER_INDICATORS, SolverScores
from jdfo.sweep._report._scope import ReportScope


class RankingRow(NamedTuple):
    """A solver's summary over the compared problems, or over its own problems if it is not ranked."""

    solver: str
    problems: int
    runs: int
    without_front: int  # runs
    quartiles: list[float]  # the lower quartile, median and upper quartile of its medians by problem
    mean: float
    others: dict[str, float]  # for the ratio and the `OTHER_INDICATORS`, the median of its medians by problem
    place: int | None = None  # this and the rest are None if it is not ranked
    mean_rank: float | None = None
    wins: int | None = None  # the problems on which it alone has the best median
    shared_wins: int | None = None  # those on which it ties for a best median that is not a failure's


def median_costs(scope: ReportScope, problem_scores: dict[str, ProblemScores]) -> np.ndarray:
    """`(ranked solvers, compared problems)`, signed so that lower is better."""
    medians = [[problem_scores[p].by_solver[s].median() for p in scope.compared] for s in scope.ranked]
    return scope.scoring.indicator.costs(medians)


def ranking(scope: ReportScope, problem_scores: dict[str, ProblemScores]) -> list[RankingRow]:
    """By mean rank and then median; the solvers that are not ranked come last."""
    table = [[problem_scores[p].by_solver[solver] for p in scope.compared] for solver in scope.ranked]
    indicator, costs = scope.scoring.indicator, median_costs(scope, problem_scores)
    mean_ranks = rankdata(costs, axis=0).mean(axis=1)
    best = (costs == costs.min(axis=0)) & (costs < indicator.costs(indicator.of_failure))
    alone = best.sum(axis=0) == 1
    sort_keys = [(rank, np.median(row)) for rank, row in zip(mean_ranks, costs, strict=True)]
    ranked = [
        _summary(solver, table[i])._replace(
            place=1 + sum(key < sort_keys[i] for key in sort_keys),
            mean_rank=float(mean_ranks[i]),
            wins=int(np.sum(best[i] & alone)),
            shared_wins=int(np.sum(best[i] & ~alone)),
        )
        for i, solver in enumerate(scope.ranked)
    ]
    ranked.sort(key=lambda row: row.place or 0)
    unranked = {
        solver: [p.by_solver[solver] for p in problem_scores.values() if solver in p.by_solver]
        for solver in scope.sweep.solvers
        if solver not in scope.ranked
    }
    return ranked + [_summary(solver, by_problem) for solver, by_problem in unranked.items() if by_problem]


def _summary(solver: str, by_problem: list[SolverScores]) -> RankingRow:
    medians = [scores.median() for scores in by_problem]
    sample = medians if len(by_problem) > 1 else by_problem[0].values  # with one problem, its runs
    return RankingRow(
        solver=solver,
        problems=len(by_problem),
        runs=sum(len(scores.per_run) for scores in by_problem),
        without_front=sum(scores.without_front for scores in by_problem),
        quartiles=quantiles(sample, [0.25, 0.5, 0.75]),
        mean=float(np.mean(medians)),
        others={
            name: float(np.median([s.median(name) for s in by_problem]))
            for name in (RATIO, *OTHER_INDICATORS)
        },
    )
