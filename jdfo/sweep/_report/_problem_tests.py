"""On each problem, a test of every solver's runs against those of one solver, with Holm's correction."""

import math
from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest, mannwhitneyu, rankdata

from jdfo.sweep._report._run_scores import SolverScores
from jdfo.sweep._report._significance import SIGNIFICANCE_LEVEL, holm

BETTER, WORSE, UNCLEAR, TIED, TOO_FEW = "better", "worse", "no clear difference", "all tied", "too few runs"
MARKS = {BETTER: "+", WORSE: "−", UNCLEAR: "≈", TIED: "≈", TOO_FEW: ""}
RANK_SUM, SIGN = "rank-sum", "sign"


class ProblemTest(NamedTuple):
    """The fields are the columns of problem-tests.csv."""

    problem: str
    solver: str
    against: str
    test: str  # `RANK_SUM` or `SIGN`
    p: float  # two-sided
    p_holm: float  # corrected for the number of tests on this problem
    verdict: str  # on `solver`; one of `MARKS`


class _Outcome(NamedTuple):
    test: str
    p: float
    least_p: float  # that samples of these sizes can give
    lead: float  # positive if the first sample tends to have the lower costs


def problem_tests(problem: str, by_solver: dict[str, SolverScores], against: str) -> dict[str, ProblemTest]:
    """By solver. There are none if `against` has no run on the problem."""
    if against not in by_solver:
        return {}
    costs = {solver: scores.indicator.costs(scores.values) for solver, scores in by_solver.items()}
    outcomes = {solver: _compare(costs[solver], costs[against]) for solver in costs if solver != against}
    tests, corrected = {}, holm([outcome.p for outcome in outcomes.values()])
    for (solver, outcome), p_holm in zip(outcomes.items(), corrected, strict=True):
        if len({*costs[solver], *costs[against]}) == 1:
            verdict = TIED
        elif p_holm <= SIGNIFICANCE_LEVEL:
            verdict = BETTER if outcome.lead > 0 else WORSE
        else:
            verdict = UNCLEAR if outcome.least_p * len(outcomes) <= SIGNIFICANCE_LEVEL else TOO_FEW
        tests[solver] = ProblemTest(
            problem, solver=solver, against=against, test=outcome.test, p=outcome.p, p_holm=p_holm,
            verdict=verdict,
        )  # fmt: skip
    return tests


def _compare(first: np.ndarray, second: np.ndarray) -> _Outcome:
    """Wilcoxon's rank-sum test, or the sign test if either sample is one value repeated.

    A solver that ignores the seed gives one observation, however often it is run. The rank-sum test would
    take its copies for independent runs.
    """
    first, second = (costs if len(set(costs)) > 1 else costs[:1] for costs in (first, second))
    if min(len(first), len(second)) == 1:
        wins, losses = int(np.sum(first < second)), int(np.sum(first > second))
        p = float(binomtest(wins, wins + losses).pvalue) if wins + losses else 1.0
        return _Outcome(SIGN, p=p, least_p=2.0 ** (1 - max(len(first), len(second))), lead=wins - losses)
    ours, theirs = np.split(rankdata(np.concatenate([first, second])), [len(first)])  # costs may be inf
    return _Outcome(
        RANK_SUM, p=float(mannwhitneyu(ours, theirs).pvalue),
        least_p=2 / math.comb(len(first) + len(second), len(first)), lead=theirs.mean() - ours.mean(),
    )  # fmt: skip
