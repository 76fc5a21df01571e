import numpy as np
import pytest

from jdfo import metrics

BOX = ([0, 0], [10, 10])


@pytest.mark.parametrize(
    ("f", "extremes", "gamma", "delta"),
    [
        ([], None, np.inf, np.inf),
        ([[np.nan, 1]], BOX, np.inf, np.inf),
        ([[3, 4]], None, 0, 0),
        ([[3, 4]], BOX, 7, 1),
        ([[2, 9], [7, 1]], None, 8, 0),
        ([[2, 9], [7, 1]], BOX, 8, 0.5),
        ([[0, 10], [5, 5], [10, 0]], BOX, 5, 0),
        # The gaps are 1 | 1 5 | 3 and 2 | 3 3 | 2.
        ([[7, 2], [1, 8], [2, 5], [np.inf, 0]], BOX, 5, 0.8),
        # Past the extremes: 0 | 6 6 | 2 and 0 | 6 6 | 0.
        ([[-4, 11], [2, 5], [8, -1]], BOX, 6, 2 / 14),
        ([[0, 5], [1, 5], [4, 5]], None, 3, 0.5),
        ([[0], [0], [4]], None, 4, 1),
        ([[0, 2, 0], [1, 1, 1], [2, 0, 10]], None, 9, 0.8),
    ],
)
def test_gaps_in_each_objective(f, extremes, gamma, delta):
    assert metrics.gamma(f, extremes) == gamma
    assert metrics.delta(f, extremes) == pytest.approx(delta)


@pytest.mark.parametrize(
    ("extremes", "gamma", "delta"),
    [(None, 13, 8 / 18), (([-3, -15], [16, 20]), 17, 30 / 40), (([1, 1], [2, 2]), 13, 8 / 18)],
)
def test_euclidean_gaps(extremes, gamma, delta):
    # The inner gaps are 5 and 13; the wide extremes add 5 and 17.
    f = [[8, 0], [0, 16], [3, 12]]
    assert metrics.gamma(f, extremes, distance="euclidean") == pytest.approx(gamma)
    assert metrics.delta(f, extremes, distance="euclidean") == pytest.approx(delta)
