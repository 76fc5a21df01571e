"""Whole runs of the default solver, on problems whose fronts have closed forms.

Compiling takes most of the time, so functions of one shape share a `Problem`, and `params` picks one.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from auto import rotated_ellipsoids
from tests.support import LOWER, UPPER, hypervolume_ratio, listed, two_spheres

MOVES = ("extremes", "models", "restarts", "lines", "interpolation", "mutation", "crossover", "global-models")
ALONG = np.linspace(0, 1, 1001)
UNIT_FRONT = np.column_stack([ALONG**2, (1 - ALONG) ** 2])  # of two spheres whose centres are 1 apart


def spheres_with_wall(x, params):
    """Beyond the wall, both objectives are `value`."""
    return jnp.where(params["offset"] + x[0] - x[1] > 0, params["value"], jnp.stack(two_spheres(x)))


def spheres_with_constraint(x, binary):
    beyond = 0.5 + x[0] - x[1]
    return jdfo.Output(two_spheres(x), g=jnp.where(binary, beyond > 0, beyond))


def walled(value, offset=0.5):
    return jdfo.Problem(spheres_with_wall, LOWER, UPPER, params={"offset": offset, "value": value})


WALLS = {
    "inequality": jdfo.Problem(spheres_with_constraint, LOWER, UPPER, params=np.False_),
    "yes or no": jdfo.Problem(spheres_with_constraint, LOWER, UPPER, params=np.True_),
    "failure": walled(np.nan),
    "penalty": walled(1e6),
    "huge penalty": walled(1e30),
}


def test_it_is_the_default():
    problem = walled(np.nan, offset=-np.inf)
    default, named = jdfo.minimize(problem, budget=200), jdfo.minimize(problem, jdfo.Auto(), budget=200)
    np.testing.assert_array_equal(default.history.x, named.history.x)
    assert hypervolume_ratio(np.array([two_spheres(x) for x in default.x]), 2 * UNIT_FRONT) > 0.99


@pytest.mark.parametrize("wall", WALLS)
def test_it_follows_a_wall_that_cuts_off_the_pareto_set(wall):
    fronts = [jdfo.minimize(WALLS[wall], "auto", budget=500, seed=seed).f for seed in range(5)]
    least = 0.94 if wall == "huge penalty" else 0.96  # a known weakness: the manual advises NaN
    assert np.median([hypervolume_ratio(f, 2 * UNIT_FRONT + 0.125) for f in fronts]) > least


ELLIPSOIDS = rotated_ellipsoids(10)


def ellipsoids_or_noisy_spheres(x, noisy):
    """The noise is 1% of each value, plus 0.005. It is drawn from a hash of the point."""
    u = jnp.sin(x @ np.random.default_rng(0).normal(size=(10, 8)) * 1e9) * 1e4 % 1
    radii, angles = u.reshape(2, 2, 2)
    relative, absolute = jnp.sqrt(-2 * jnp.log1p(-radii)) * jnp.cos(2 * np.pi * angles)
    spheres = jnp.stack(two_spheres(x)) * (1 + 0.01 * relative) + 0.005 * absolute
    return jnp.where(noisy, spheres, jnp.stack(ELLIPSOIDS.fun(x)))


def run_in_ten_variables(budget, seed, noisy=False, known=None):
    """The final state. With or without known points, `resume` is the same compiled code."""
    lower, upper = (-2.0, 3.0) if noisy else (-5.0, 5.0)
    problem = jdfo.Problem(ellipsoids_or_noisy_spheres, np.full(10, lower), upper, params=np.bool_(noisy))
    solver = jdfo.Auto()
    state = solver.init(problem, jax.random.key(seed), budget=budget)
    return solver.resume(problem, state if known is None else solver.observe(state, *known), budget=budget)


def front_of(state):
    return listed(jdfo.Auto().front(state))


@pytest.mark.usefixtures("x64")
class TestInTenVariables:
    def test_it_finds_the_front_of_rotated_ellipsoids(self):
        _, f = front_of(run_in_ten_variables(budget=500, seed=1))
        assert hypervolume_ratio(f, UNIT_FRONT) > 0.95

    def test_mild_noise_leaves_the_points_near_the_true_front(self):
        front, _ = front_of(run_in_ten_variables(budget=500, seed=0, noisy=True))
        assert hypervolume_ratio(np.array([two_spheres(x) for x in front]), 10 * UNIT_FRONT) > 0.97

    def test_known_points_feed_the_models(self):
        x = np.random.default_rng(0).uniform(-5, 5, (100, 10))

        def extremes(known):
            fronts = [front_of(run_in_ten_variables(40, seed, known=known))[1] for seed in range(3)]
            return np.median([f.min(axis=0) for f in fronts])

        assert extremes((x, jdfo.Output(np.array([ELLIPSOIDS.fun(row) for row in x])))) < extremes(None) / 10

    def test_no_point_is_tried_near_the_centre_or_the_diagonal_for_its_own_sake(self):
        for seed in range(10):
            history = run_in_ten_variables(budget=100, seed=seed)._algorithm.history
            assert history.added == 100
            assert np.ptp(10 * np.asarray(history.x.data)[:100], axis=1).min() > 1  # the box has sides of 10


@pytest.mark.parametrize(
    ("n", "batch", "budget", "least"),
    [(10, 8, 800, 0.95), pytest.param(100, 1, 4000, 0.7, marks=pytest.mark.optimised)],
)
def test_it_finds_that_front_in_batches_and_in_many_variables(n, batch, budget, least):
    result = jdfo.minimize(rotated_ellipsoids(n), jdfo.Auto(batch=batch), budget=budget, seed=1)
    assert hypervolume_ratio(result.f, UNIT_FRONT) > least


@pytest.mark.optimised
def test_the_poll_alone_converges_at_a_kink():
    def kinked(x):
        return jnp.abs(x[0] - x[1] - 0.3) + 0.5 * jnp.abs(x[0] + x[1] - 0.9)

    result = jdfo.minimize(jdfo.Problem(kinked, LOWER, UPPER), jdfo.Auto(without=MOVES), budget=1500)
    np.testing.assert_allclose(result.x[0], [0.6, 0.3], atol=1e-5)


def rosenbrock_or_rastrigin(x, multimodal):
    """Rosenbrock's valley lies in the first three variables, and the others add a sphere."""
    z = x - np.random.default_rng(0).uniform(-3, 3, 8)
    rosenbrock = jnp.sum(100 * (x[1:3] - x[:2] ** 2) ** 2 + (1 - x[:2]) ** 2) + jnp.sum((x[3:] - 1) ** 2)
    return jnp.where(multimodal, jnp.sum(z**2 + 10 * (1 - jnp.cos(2 * np.pi * z))), rosenbrock)


one_objective = functools.partial(jdfo.Problem, rosenbrock_or_rastrigin)


def test_one_objective_follows_a_curved_valley():
    result = jdfo.minimize(one_objective(np.full(8, -2.0), 3.0, params=np.False_), "auto", budget=1000)
    np.testing.assert_allclose(result.x[0], np.ones(8), atol=1e-3)


def test_lines_escape_regularly_spaced_local_minima():
    problem = one_objective(np.full(8, -5.0), 5.0, params=np.True_)
    assert jdfo.minimize(problem, "auto", budget=2000).f.min() < 0.01
    assert jdfo.minimize(problem, jdfo.Auto(without=("lines",)), budget=2000).f.min() > 0.5


def test_five_objectives_reach_each_extreme_and_fill_the_simplex():
    corners = np.eye(5, 7) + 0.2
    problem = jdfo.Problem(lambda x: ((x - corners) ** 2).sum(axis=1), np.full(7, -3.0), 4.0)
    result = jdfo.minimize(problem, "auto", budget=1000)
    assert result.f.min(axis=0).max() < 1e-3
    shares = np.random.default_rng(0).dirichlet(np.ones(5), 1000)
    sampled = (((shares @ corners)[:, None] - corners) ** 2).sum(axis=2)
    found, best = (jdfo.metrics.hypervolume(f, np.full(5, 2.2)) for f in (result.f, sampled))
    assert found > 0.9 * best  # that of as many points, all on the Pareto set


def test_it_spreads_along_a_curved_equality():
    def on_a_sphere(x):
        return jdfo.Output(x[:2], h=jnp.sum(x**2) - 1)

    result = jdfo.minimize(jdfo.Problem(on_a_sphere, np.full(4, -2.0), 3.0), "auto", budget=1000)
    np.testing.assert_allclose(np.sum(result.x**2, axis=1), 1, atol=1e-4)
    arc = -np.column_stack([np.cos(ALONG * np.pi / 2), np.sin(ALONG * np.pi / 2)])
    assert hypervolume_ratio(result.f, arc) > 0.98


def test_integers_and_reals_together():
    centre = np.array([3, -7, 11, 0.4, -0.3])

    def fun(x):
        z = x - centre
        away = jnp.sum((z[:4] + 0.4 * z[jnp.array([1, 2, 3, 0])]) ** 2)
        return away + z[4] ** 2, away + (z[4] - 1) ** 2

    problem = jdfo.Problem(fun, [-20, -20, -20, -2, -2], [20, 20, 20, 2, 2], integer=np.arange(5) < 3)
    result = jdfo.minimize(problem, "auto", budget=500)
    assert hypervolume_ratio(result.f, UNIT_FRONT) > 0.98


def test_the_poll_cannot_be_left_out():
    with pytest.raises(jdfo.InputError, match=r"without.*'poll'"):
        jdfo.Auto(without=("models", "poll"))


@pytest.mark.thorough
def test_with_hundreds_of_variables_it_finds_feasible_points_and_survives_failures():
    def fun(x):
        f = jnp.stack([x[0], 1 - x[0] + jnp.mean((x[1:] - 0.3) ** 2)])
        return jdfo.Output(jnp.where(x[1] > 0.9, jnp.nan, f), [0.6 - x[2]])

    result = jdfo.minimize(jdfo.Problem(fun, np.zeros(140), 1.0), budget=400, x0=np.full(140, 0.5))
    assert len(result.f) > 5
    assert result.f.sum(axis=1).min() < 1.04  # the start has 1.04, and is infeasible
