"""Friedman's test on the solvers' ranks over the problems, and Nemenyi's critical difference."""

import math
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2, rankdata, studentized_range

from jdfo.sweep._report._significance import SIGNIFICANCE_LEVEL


class FriedmanTest(NamedTuple):
    mean_ranks: dict[str, float]  # by solver, best first
    problems: int
    statistic: float  # χ², corrected for ties
    p: float
    critical_difference: float  # two mean ranks that are further apart differ significantly

    @property
    def is_significant(self) -> bool:
        return self.p <= SIGNIFICANCE_LEVEL

    def groups(self) -> list[tuple[int, int]]:
        """The first and last position in `mean_ranks` of each largest group that is not told apart."""
        ranks = np.array(list(self.mean_ranks.values()))
        if not self.is_significant:
            return [(0, len(ranks) - 1)]
        ends = (np.searchsorted(ranks, ranks + self.critical_difference, side="right") - 1).tolist()
        return [(i, end) for i, end in enumerate(ends) if end > i and ends.index(end) == i]


def friedman_test(solvers: list[str], costs: np.ndarray) -> FriedmanTest:
    """`costs` is `(solvers, problems)`, with two solvers or more. SciPy's test needs three."""
    ranks, (k, n) = rankdata(costs, axis=0), costs.shape
    means, centred = ranks.mean(axis=1), ranks - (k + 1) / 2
    total = np.sum(centred**2)
    statistic = float((k - 1) * np.sum(centred.sum(axis=1) ** 2) / total) if total else 0.0
    studentized = studentized_range.ppf(1 - SIGNIFICANCE_LEVEL, k, np.inf)
    return FriedmanTest(
        mean_ranks={solvers[i]: float(means[i]) for i in np.argsort(means, kind="stable")},
        problems=n,
        statistic=statistic,
        p=float(chi2.sf(statistic, k - 1)),
        critical_difference=float(studentized * math.sqrt(k * (k + 1) / (12 * n))),
    )
