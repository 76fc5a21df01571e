"""Wilcoxon's signed-rank test of every two solvers over the problems, with Holm's correction."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata, wilcoxon

from jdfo.sweep._report._indicators import Indicator, differences, quantiles
from jdfo.sweep._report._pairing import match_runs
from jdfo.sweep._report._problem_scores import ProblemScores
from jdfo.sweep._report._run_scores import SolverScores

SIGNIFICANCE_LEVEL = 0.05
_MAX_PERMUTATION_PAIRS = 13  # SciPy's limit for an exact permutation test with tied ranks
BY_PROBLEM, BY_SEED = "problem", "problem and seed"


class PairedTest(NamedTuple):
    """Two solvers on the problems that both have run. The fields are the columns of tests.csv."""

    first: str
    second: str
    paired_by: str  # `BY_PROBLEM` or `BY_SEED`
    wins: int  # the pairs in which `first` is better
    ties: int
    losses: int
    median_difference: float  # the indicator of `first` minus that of `second`
    p: float  # two-sided; 1 if all pairs tie
    p_holm: float  # corrected for the number of tests
    verdict: str  # "first better", "second better", "all tied", "too few pairs" or "no clear difference"


def paired_tests(
    solvers: list[str], problem_scores: dict[str, ProblemScores], indicator: Indicator
) -> list[PairedTest]:
    """A test for every two solvers that have a problem in common."""
    by_problem = [p.by_solver for p in problem_scores.values()]
    shared = {
        (a, b): both
        for a, b in itertools.combinations(solvers, 2)
        if (both := [(scores[a], scores[b]) for scores in by_problem if a in scores and b in scores])
    }
    samples = [_differences(both, len(shared)) for both in shared.values()]
    raw = [_p_value(d[d != 0]) for _, d in samples]
    tests = []
    for (a, b), (paired_by, d), p, p_holm in zip(shared, samples, raw, holm(raw), strict=True):
        lead = -indicator.costs(d)
        test = PairedTest(
            first=a, second=b, paired_by=paired_by, wins=int(np.sum(lead > 0)), ties=int(np.sum(lead == 0)),
            losses=int(np.sum(lead < 0)), median_difference=quantiles(d, [0.5])[0], p=p, p_holm=p_holm,
            verdict=_verdict(lead[lead != 0], p_holm, len(shared)),
        )  # fmt: skip
        tests.append(test)
    return tests


def _can_reject(size: int, tests: int) -> bool:
    """Whether `size` differences, all of one sign, would be significant in Holm's first step."""
    return 2.0 ** (1 - size) * tests <= SIGNIFICANCE_LEVEL


def _differences(both: list[tuple[SolverScores, SolverScores]], tests: int) -> tuple[str, np.ndarray]:
    if _can_reject(len(both), tests) or all(len(a.per_run) == len(b.per_run) == 1 for a, b in both):
        return BY_PROBLEM, differences(*np.transpose([(a.median(), b.median()) for a, b in both]))
    pairs = []
    for a, b in both:
        first, second = a.values, b.values
        values = [(first[i], second[j]) for i, j in match_runs(a.runs, b.runs).items()]
        # Solvers that ignore the seed give one observation, however often they are run.
        pairs += values if len(set(values)) > 1 else values[:1]
    return BY_SEED, differences(*np.transpose(pairs))


def _p_value(untied: np.ndarray) -> float:
    ranks = rankdata(np.abs(untied))
    if len(untied) > _MAX_PERMUTATION_PAIRS or len(set(ranks)) == len(ranks) > 0:
        return float(wilcoxon(np.sign(untied) * ranks).pvalue)  # a difference may be infinite
    # SciPy's permutation test gives the same value, but takes seconds.
    signs = np.array(list(itertools.product((-1, 1), repeat=len(ranks))))
    return float(np.mean(np.abs(signs @ ranks) >= abs(np.sign(untied) @ ranks)))


def holm(p: list[float]) -> list[float]:
    order, corrected = np.argsort(p), np.zeros(len(p))
    corrected[order] = np.maximum.accumulate(np.sort(p) * np.arange(len(p), 0, -1))
    return np.minimum(corrected, 1.0).tolist()


def _verdict(untied: np.ndarray, p_holm: float, tests: int) -> str:
    if not len(untied):
        return "all tied"
    if p_holm <= SIGNIFICANCE_LEVEL:
        return "first better" if np.sign(untied) @ rankdata(np.abs(untied)) > 0 else "second better"
    return "no clear difference" if _can_reject(len(untied), tests) else "too few pairs"
