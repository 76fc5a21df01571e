"""The importance of variables, against total Sobol indices that are known in closed form."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from threadpoolctl import threadpool_info, threadpool_limits

import jdfo
from jdfo.drivers.report import importance, regression
from jdfo.drivers.report.importance import importances

WEIGHTS = np.array([4.0, 2.0, 1.0, 0.0])
LINEAR_SHARES = WEIGHTS**2 / np.sum(WEIGHTS**2)


def uniform(k, n, seed=0):
    return np.random.default_rng(seed).random((k, n))


def estimate(x, f, categories=None):
    """For one objective, checked for what holds of every result."""
    (found,) = importances(x, categories or [0] * x.shape[1], f[:, None])
    assert found.shares.shape == found.low.shape == found.high.shape == (x.shape[1],)
    assert np.all(
        np.diff([0 * found.low, found.low, found.shares, found.high, 1 + 0 * found.low], axis=0) >= 0
    )
    assert found.shares.sum() == pytest.approx(0 if found.trust == "none" else 1)
    assert 0 <= found.explained <= 1
    return found


def assert_shares(found, totals, tolerance):
    np.testing.assert_allclose(found.shares, totals / np.sum(totals), atol=tolerance)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-300, 0), (-1e300, 0), (4e307, -3.5), (1, 1e9)])
def test_a_linear_function_of_any_magnitude(scale, offset):
    x = uniform(80, 4)
    found = estimate(x, scale * (x @ WEIGHTS + offset))
    assert_shares(found, LINEAR_SHARES, 0.01)
    assert (found.trust, found.transformed) == ("high", False)
    assert np.max(found.high - found.low) < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_ishigami(seed):
    x = uniform(400, 3, seed)
    a, b, c = np.pi * (2 * x.T - 1)
    found = estimate(x, np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a))
    interaction = 0.1**2 * np.pi**8 * 8 / 225
    totals = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2 + interaction, 7**2 / 8, interaction])
    shares = totals / totals.sum()
    assert list(np.argsort(found.shares)) == [2, 1, 0]
    assert np.all((found.low < shares) & (shares < found.high))
    assert np.max(found.high - found.low) < 0.25


def test_sobols_g_function():
    x, a = uniform(400, 6), np.array([0, 1, 4.5, 9, 99, 99])
    found = estimate(x, np.prod((np.abs(4 * x - 2) + a) / (1 + a), axis=1))
    partial = 1 / (3 * (1 + a) ** 2)
    assert_shares(found, partial / (1 + partial), 0.04)


def test_a_choice_has_no_order():
    x, effects = uniform(150, 3), np.array([0.0, 2.0, -1.0, 1.0, 0.5])
    x[:, 0] = np.floor(5 * x[:, 0])
    f = effects[x[:, 0].astype(int)] + 2 * x[:, 1]
    found = estimate(x, f, [5, 0, 0])
    assert_shares(found, np.array([effects.var(), 2**2 / 12, 0]), 0.02)
    x[:, 0] = np.array([3, 0, 4, 1, 2])[x[:, 0].astype(int)]
    assert_shares(estimate(x, f, [5, 0, 0]), found.shares, 0.02)


def test_screening_finds_a_line_a_parabola_and_a_choice_among_a_thousand():
    x = uniform(500, 1000)
    x[:, 5] = np.floor(3 * x[:, 5])
    f = 3 * x[:, 900] + 8 * (x[:, 400] - 0.5) ** 2 + (x[:, 5] == 1)
    totals = np.zeros(1000)
    totals[[900, 400, 5]] = 3**2 / 12, 8**2 / 180, 2 / 9
    assert_shares(estimate(x, f, [3 * (j == 5) for j in range(1000)]), totals, 0.03)


def test_a_large_cluster_does_not_hide_the_rest_of_the_range():
    x = np.vstack([uniform(200, 4), 0.5 + 1e-3 * uniform(10_000, 4)])
    assert_shares(estimate(x, (x - 0.5) ** 2 @ WEIGHTS), LINEAR_SHARES, 0.02)


def test_a_direct_search_gives_the_right_order():
    problem = jdfo.BlackBox(
        lambda x: (x @ WEIGHTS, (x - 1) ** 2 @ WEIGHTS[::-1]), [0] * 4, [1] * 4, objectives=2
    )
    history = jdfo.minimize(problem, "dms", budget=200).history
    x = (history.x - history.x.min(axis=0)) / np.ptp(history.x, axis=0)
    first, second = importances(x, [0] * 4, history.f)
    assert list(np.argsort(first.shares)) == [3, 2, 1, 0]
    assert list(np.argsort(second.shares)) == [0, 1, 2, 3]
    assert {first.trust, second.trust} <= {"high", "medium"}


def test_noise_lowers_the_trust_and_widens_the_intervals():
    x = uniform(190, 4)
    signal = x @ WEIGHTS
    found = estimate(x, signal + np.random.default_rng(1).normal(0, signal.std() / 2, 190))
    assert found.explained == pytest.approx(0.8, abs=0.07)
    assert found.trust == "medium"
    assert np.all((found.low - 1e-3 <= LINEAR_SHARES) & (found.high >= LINEAR_SHARES))


@pytest.mark.parametrize(("k", "n"), [(12, 2), (20, 3), (30, 30), (60, 8), (40, 300)])
def test_pure_noise_is_not_trusted(k, n):
    found = importances(uniform(k, n), [0] * n, np.random.default_rng(1).normal(size=(k, 8)))
    assert {each.trust for each in found} <= {"low", "none"}


def test_variables_that_moved_together_cannot_be_told_apart():
    x = uniform(150, 2)[:, [0, 0, 1]]
    found = estimate(x, x[:, 0] + 0.3 * x[:, 2])
    assert found.explained > 0.99
    assert found.trust == "low"
    assert np.all((found.high - found.low)[:2] > 0.5)


def test_one_variable_at_a_time_cannot_show_interactions():
    x = 0.5 + np.kron(np.eye(3), np.linspace(-0.5, 0.5, 40)[:, None])
    assert estimate(x, x[:, 0] + 20 * (x[:, 1] - 0.5) * (x[:, 2] - 0.5)).trust == "low"


@pytest.mark.parametrize("sign", [1, -1])
def test_a_heavy_tail_is_taken_on_a_log_scale(sign):
    x = uniform(100, 4)
    found = estimate(x, sign * 10 ** (80 * (x @ WEIGHTS - 3.5)))
    assert found.transformed
    assert_shares(found, LINEAR_SHARES, 0.01)


@pytest.mark.parametrize(("scale", "penalty"), [(1, 1e20), (1e-300, 1e300)])
def test_penalties_are_clipped(scale, penalty):
    x = uniform(190, 4)
    f = scale * (x @ WEIGHTS - 3)
    f[::70] = penalty
    found = estimate(x, f)
    assert found.transformed
    assert list(np.argsort(found.shares)) == [3, 2, 1, 0]


def test_a_constant_variable_has_no_share():
    x = uniform(50, 2) * [1, 0]
    found = estimate(x, x[:, 0] ** 2)
    np.testing.assert_array_equal([found.low, found.shares, found.high], [[1, 0]] * 3)


@pytest.mark.parametrize(
    ("x", "f"),
    [
        *[(uniform(k, 3), np.arange(k)) for k in (0, 1, 2, 9)],
        (uniform(50, 3), np.zeros(50)),
        (uniform(50, 3), np.full(50, 1e300)),
        (uniform(50, 3), 1 + np.finfo(float).eps * (np.arange(50) % 2)),
        (np.zeros((50, 3)), np.arange(50)),
    ],
)
def test_nothing_can_be_said(x, f):
    found = estimate(x, f)
    assert (found.trust, found.explained, found.high.any()) == ("none", 0, False)


def test_an_objectives_result_is_repeatable_and_independent_of_the_others():
    x = uniform(60, 4)
    f = np.column_stack([x[:, 0] * x[:, 1], np.sin(x @ WEIGHTS)])
    np.testing.assert_equal(tuple(importances(x, [0] * 4, f)[1]), tuple(estimate(x, f[:, 1])))


def test_the_fit_uses_one_thread(monkeypatch):
    threads = set()

    def fit_kernel(*arguments):
        threads.update(pool["num_threads"] for pool in threadpool_info())
        return regression.fit_kernel(*arguments)

    monkeypatch.setattr(importance, "fit_kernel", fit_kernel)
    with threadpool_limits(2):
        estimate(uniform(20, 2), np.arange(20))
    assert threads == {1}


def test_jax_is_not_imported():
    code = "import sys, jdfo.drivers.report.importance; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_likelihoods_gradient_matches_finite_differences():
    x, unordered = uniform(25, 3), np.array([False, True, False])
    x[:, 1] = np.floor(3 * x[:, 1])
    data, logs = (x, unordered, np.sin(x.sum(axis=1))), np.log([0.5, 2, 1, 1.5, 0.05])
    expected = approx_fprime(logs, lambda at: regression.negative_log_posterior(at, *data)[0])
    np.testing.assert_allclose(regression.negative_log_posterior(logs, *data)[1], expected, atol=1e-5)


def test_leave_one_out_errors_match_a_fit_without_the_point():
    x, y = uniform(15, 2), uniform(15, 1, seed=1)[:, 0]
    kernel = regression.Kernel(lengths=np.array([0.5, 1]), unordered=np.zeros(2, bool), signal=2, noise=0.1)
    cross = kernel.covariance(kernel.squared_distances(x[:1], x[1:]))[0] + regression.MEAN_VARIANCE
    expected = y[0] - cross @ regression.Posterior.of(kernel, x[1:], y[1:]).weights
    assert regression.Posterior.of(kernel, x, y).leave_one_out_errors()[0] == pytest.approx(expected)
