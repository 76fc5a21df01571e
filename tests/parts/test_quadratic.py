"""The quadratic program, against SciPy's."""

import jax
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from jdfo.jaxutils.quadratic import multipliers

pytestmark = pytest.mark.usefixtures("x64")
solve = jax.jit(multipliers)


def program(seed):
    """Nine rows on five variables: two equalities, one-sided and two-sided rows, and a repeat."""
    random = np.random.default_rng(seed)
    rows = random.standard_normal((9, 5)) * 10.0 ** random.integers(-2, 3, (9, 1))
    inside, room = rows @ random.standard_normal(5), np.linalg.norm(rows, axis=1) * random.random((2, 9))
    low, high = inside - room[0], inside + room[1]
    low[:2] = high[:2] = inside[:2]
    low[2:4], high[4] = -np.inf, np.inf
    rows[8], low[8], high[8] = rows[7], low[7], high[7]
    return rows, low, high


@pytest.mark.optimised  # the tolerance is for the rounding of optimised code
def test_it_agrees_with_slsqp_alone_and_in_a_batch():
    programs = [program(seed) for seed in range(30)]
    grams = [(rows @ rows.T, low, high) for rows, low, high in programs]
    together = jax.vmap(solve)(*map(np.array, zip(*grams, strict=True)))
    for (rows, low, high), gram, batched in zip(programs, grams, together, strict=True):
        limits = [LinearConstraint(rows[part], low[part], high[part]) for part in (slice(2), slice(2, 8))]
        theirs = minimize(lambda z: z @ z / 2, np.zeros(5), jac=lambda z: z, constraints=limits, tol=1e-13).x
        np.testing.assert_allclose(rows.T @ solve(*gram), theirs, atol=2e-6)
        np.testing.assert_allclose(rows.T @ batched, theirs, atol=2e-6)


def test_a_dependent_row_that_comes_and_goes_leaves_no_trace():
    """Many rows on two variables, so the third to enter always depends on the active ones."""
    for seed in range(200):
        random = np.random.default_rng(seed)
        rows = random.standard_normal((9, 2))
        low = rows @ random.standard_normal(2) - 0.1 * random.random(9)
        found = np.asarray(solve(rows @ rows.T, low, np.full(9, np.inf)))
        slack = rows @ (rows.T @ found) - low
        assert found.min() >= 0
        assert slack.min() > -1e-7
        assert np.abs(slack[found > 0]).max(initial=0) < 1e-7


def test_rows_that_conflict_meet_halfway_and_a_zero_row_is_ignored():
    rows, low = np.array([[1.0, 0], [1, 0], [0, 0], [0, 2]]), np.array([3.0, -np.inf, 1, 4])
    found = solve(rows @ rows.T, low, np.array([np.inf, 1, np.inf, np.inf]))
    np.testing.assert_allclose(rows.T @ found, [2, 2], atol=1e-4)
