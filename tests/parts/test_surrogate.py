"""The quadratic models, their history and their minimiser, against closed forms and SciPy."""

import functools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jdfo
from jdfo.jaxutils.arrays import Buffer
from jdfo.parts.interior_point import Quadratics, minimax
from jdfo.parts.points import Point
from jdfo.parts.surrogate import Curvature, ModelHistory, fit_models, has_too_many_variables

pytestmark = pytest.mark.usefixtures("x64")
N = 4
_fit, _minimax = jax.jit(fit_models), jax.jit(minimax, static_argnums=1)


def random_quadratics(seed, count):
    random = np.random.default_rng(seed)
    roots = random.normal(size=(count, N, N)) / N
    return random.uniform(-0.2, 0, count), random.normal(size=(count, N)) / 2, roots @ roots.mT


def values_at(s, values, gradients, hessians):
    return values + gradients @ s + hessians @ s @ s / 2


@functools.cache
def run_context():
    return jdfo.DMS().init(jdfo.Problem(lambda x: x[:2], np.zeros(N), 1.0), jax.random.key(0), budget=10)._run


def fitted(x, outputs):
    """The gradients and Hessians of the models about the first point, in the variables' own units."""
    run = run_context()
    empty = ModelHistory.empty(run)
    x_rows, output_rows = empty.x.data.at[: len(x)].set(x), empty.outputs.data.at[: len(x)].set(outputs)
    history = ModelHistory(Buffer(x_rows), Buffer(output_rows), jnp.int32(len(x)))
    centre = Point(x_rows[0], output_rows[0], jnp.zeros(()))
    models, _ = _fit(run, history, Curvature.flat(run), centre, jnp.array(0.5), jnp.ones(2))
    sizes, axes = np.array(models.scales), np.array(models.axes)
    hessians = models.hessians * sizes[:, None, None] / np.outer(axes, axes)
    return models.gradients * sizes[:, None] / axes, hessians, np.array(models.gradient_variance)


@pytest.mark.parametrize("penalised", [False, True])
def test_enough_points_give_a_quadratic_back(penalised):
    quadratics = random_quadratics(0, 2)
    x = 0.5 + np.random.default_rng(1).uniform(-0.05, 0.05, (30, N))
    outputs = np.array([values_at(point - x[0], *quadratics) for point in x])
    if penalised:
        x[7], outputs[7] = x[0] + 0.02, 1e30
    gradients, hessians, variance = fitted(x, outputs)
    np.testing.assert_allclose(gradients, quadratics[1], atol=1e-3)
    np.testing.assert_allclose(hessians, quadratics[2], atol=0.03)
    assert variance.max() < 1


def test_the_variance_is_high_along_an_axis_that_no_point_has_moved_along():
    x = 0.5 + np.random.default_rng(1).uniform(-0.2, 0.2, (30, N)) * [1, 1, 0, 1]
    _, _, variance = fitted(x, x[:, :2])
    assert variance[2] > 1000 * np.delete(variance, 2).max()


def test_the_history_keeps_the_best_of_many_observed_points_and_its_newest_half():
    run = run_context()

    @jax.jit
    def including(history, values):
        """Each point dominates those with a higher value."""
        points = Point(jnp.tile(values[:, None], N), jnp.tile(values[:, None], 2), 0 * values)
        return history.including_best(run, points, values >= 0)

    history = ModelHistory.empty(run)
    pieces = np.random.default_rng(0).permutation(1024).astype(float).reshape(4, 256)
    for piece in pieces:
        history = including(history, piece)
    kept = np.asarray(history.x.data)[:, 0]
    np.testing.assert_array_equal(history.outputs.data[:, 0], kept)
    assert set(kept) >= {*pieces[0], *range(256)}
    assert np.all(np.diff(kept[:256]) < 0)  # the worst are overwritten first
    chex.assert_trees_all_equal(including(history, -np.ones(256)), history)


@pytest.mark.parametrize("seed", range(5))
def test_the_step_is_as_good_as_slsqp(seed):
    rows, lower, upper = random_quadratics(seed, 4), np.array([-1, -0.1, -1, 0]), np.array([1, 1, 0.2, 1])

    def slack(z):
        return np.append([z[-1], z[-1], 0, 0] - values_at(z[:-1], *rows), 1 - z[:-1] @ z[:-1])

    bounds, limits = [*zip(lower, upper, strict=True), (None, None)], {"type": "ineq", "fun": slack}
    reference = optimize.minimize(
        lambda z: z[-1], np.zeros(N + 1), bounds=bounds, constraints=limits, tol=1e-10
    )
    step = np.array(_minimax(Quadratics(*map(jnp.asarray, rows)), 2, lower, upper))
    found = values_at(step, *rows)
    assert found[:2].max() == pytest.approx(reference.fun, abs=1e-4)
    assert found[2:].max() < 1e-5
    assert np.linalg.norm(step) < 1 + 1e-5


def test_with_more_variables_than_a_fit_has_points_the_models_are_linear_and_have_the_same_gradients():
    n, random = 140, np.random.default_rng(2)
    run = jdfo.DMS().init(jdfo.Problem(lambda x: x[:2], np.zeros(n), 1.0), jax.random.key(0), budget=10)._run
    x = np.pad(0.5 + np.vstack([np.zeros(n), 0.1 * np.eye(100, n)]), ((0, 411), (0, 0)))
    slopes = random.normal(size=(2, n))
    history = ModelHistory(Buffer(x), Buffer(x @ slopes.T), jnp.int32(101))
    centre = Point(x[0], slopes @ x[0], jnp.zeros(()))
    linear, quadratic = (
        _fit(run, history, Curvature.flat(run, flag), centre, jnp.array(0.5), jnp.ones(2))[0]
        for flag in (has_too_many_variables(run.space), False)
    )
    assert (linear.hessians.shape, quadratic.hessians.shape) == ((2, 1, 1), (2, n, n))
    np.testing.assert_allclose(linear.gradients, quadratic.gradients, atol=1e-9)
    np.testing.assert_allclose(linear.gradient_variance, quadratic.gradient_variance)
    found = linear.gradients * linear.scales[:, None] / linear.axes
    np.testing.assert_allclose(found, slopes * (np.arange(n) < 100), atol=1e-3)


def test_the_step_under_thousands_of_constraints_is_that_under_the_few_that_matter():
    few = random_quadratics(3, 4)
    far = np.full(2100, -2.0), *(part / 10 for part in random_quadratics(4, 2100)[1:])
    steps = [
        _minimax(rows, 2, -np.ones(N), np.ones(N))
        for rows in (Quadratics(*few), Quadratics(*few).followed_by(Quadratics(*far)))
    ]
    np.testing.assert_allclose(*(values_at(np.asarray(s), *few)[:2].max() for s in steps), atol=1e-3)
