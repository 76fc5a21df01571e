"""Cases on which other libraries' indicators have gone wrong."""

import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from jdfo import metrics
from tests.simulators.starts_first import StartsFirst

A = np.array([[1, 3], [2, 2], [3, 1]])


def test_hypervolume_on_integer_or_negative_data():
    assert [metrics.hypervolume(A[:k], [3.5, 3.5]) for k in (1, 2, 3)] == [1.25, 2.75, 3.25]
    assert metrics.hypervolume(A - 100, [-96.5, -96.5]) == 3.25
    assert metrics.hypervolume([[-1, -2, -3]], [0, 0, 0]) == 6


def test_empty_sets_duplicates_and_points_past_the_reference():
    for extra in [], [[2, 2]], [[5, 0], [4, 0]]:
        assert metrics.hypervolume([*A, *extra], [4, 4]) == 6
    assert metrics.hypervolume([], [4, 4]) == 0
    assert metrics.hypervolume_contributions([], [4, 4]).shape == (0,)
    crowded = np.array([*A, [2, 2], [5, 0], [4, 0]])
    assert metrics.hypervolume_contributions(crowded, [4, 4]).tolist() == [1, 0, 1, 0, 0, 0]
    lifted = np.column_stack([crowded, np.zeros(6)])
    assert metrics.hypervolume_contributions(lifted, [4, 4, 2]).tolist() == [2, 0, 2, 0, 0, 0]


def test_with_one_objective_only_the_minimum_is_nondominated():
    assert metrics.nondominated([[0.5], [0.0], [0.9]]).tolist() == [False, True, False]
    problem = jdfo.Problem(lambda x: jnp.stack([x @ x]), [-2, -2], [2, 2])
    result = jdfo.minimize(problem, StartsFirst(), budget=50, x0=[1.3, -0.7])
    assert result.f.shape[1:] == (1,)
    assert set(result.f[:, 0]) == {result.history.f.min()}
    assert result.history.f.min() < result.history.f[0, 0]


def test_fronts_are_compared_under_one_normalisation():
    normalise = metrics.Normalisation.of(A, A + 0.5)
    better, worse = (metrics.hypervolume(normalise(f), [1.5, 1.5]) for f in (A, A + 0.5))
    assert (better, worse) == (6 / 4, 3.25 / 4)
    with pytest.raises(TypeError, match="reference"):
        metrics.hypervolume(A)
