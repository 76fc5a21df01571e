"""The default solver's models and their minimiser, against closed forms and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jdfo
from jdfo.jaxutils.arrays import Buffer
from jdfo.parts.interior_point import Quadratics, minimax
from jdfo.parts.points import Point
from jdfo.parts.surrogate import Curvature, ModelHistory, fit_models

pytestmark = pytest.mark.usefixtures("x64", "quick")
N = 4
_fit, _minimax = jax.jit(fit_models), jax.jit(minimax, static_argnums=1)


def random_quadratics(seed, count):
    random = np.random.default_rng(seed)
    roots = random.normal(size=(count, N, N)) / N
    return random.uniform(-0.2, 0, count), random.normal(size=(count, N)) / 2, roots @ roots.mT


def values_at(s, values, slopes, hessians):
    return values + slopes @ s + hessians @ s @ s / 2


def fitted(x, outputs):
    """The slopes and Hessians of the models about the first point, in the variables' own units."""
    problem = jdfo.Problem(lambda x: x[:2], np.zeros(N), 1.0)
    setting = jdfo.Auto().init(problem, jax.random.key(0), budget=10)._run
    empty = ModelHistory.empty(setting)
    x_rows, output_rows = empty.x.data.at[: len(x)].set(x), empty.outputs.data.at[: len(x)].set(outputs)
    history = ModelHistory(Buffer(x_rows), Buffer(output_rows), jnp.int32(len(x)))
    centre = Point(x_rows[0], output_rows[0], jnp.zeros(()))
    models, _ = _fit(setting.space, history, Curvature.flat(setting), centre, jnp.array(0.5), jnp.ones(2))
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
    slopes, hessians, doubt = fitted(x, outputs)
    np.testing.assert_allclose(slopes, quadratics[1], atol=1e-3)
    np.testing.assert_allclose(hessians, quadratics[2], atol=0.03)
    assert doubt.max() < 1


def test_the_models_doubt_the_axis_that_no_point_has_moved_along():
    x = 0.5 + np.random.default_rng(1).uniform(-0.2, 0.2, (30, N)) * [1, 1, 0, 1]
    _, _, doubt = fitted(x, x[:, :2])
    assert doubt[2] > 1000 * np.delete(doubt, 2).max()


@pytest.mark.parametrize("seed", range(5))
def test_the_step_is_as_good_as_slsqp_s(seed):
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
