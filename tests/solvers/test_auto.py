"""Whole runs of the default solver, on problems whose fronts have closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from auto import rotated_ellipsoids
from tests.support import LOWER, SPHERES, UPPER, hypervolume_ratio, solve_logged, two_spheres

MOVES = ("extremes", "models", "restarts", "lines", "interpolation", "mutation", "crossover")
ALONG = np.linspace(0, 1, 1001)
UNIT_FRONT = np.column_stack([ALONG**2, (1 - ALONG) ** 2])  # of two spheres whose centres are 1 apart


def spheres_ratio(x):
    return hypervolume_ratio(np.array([two_spheres(point) for point in x]), 2 * UNIT_FRONT)


def test_it_is_the_default():
    default, named = jdfo.minimize(SPHERES, budget=200), jdfo.minimize(SPHERES, jdfo.Auto(), budget=200)
    np.testing.assert_array_equal(default.history.x, named.history.x)
    assert spheres_ratio(default.x) > 0.99


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("n", "batch", "budget", "least"), [(10, 1, 500, 0.95), (10, 8, 800, 0.95), (100, 1, 4000, 0.7)]
)
def test_it_finds_the_front_of_rotated_ellipsoids(n, batch, budget, least):
    result = jdfo.minimize(rotated_ellipsoids(n), jdfo.Auto(batch=batch), budget=budget, seed=1)
    assert hypervolume_ratio(result.f, UNIT_FRONT) > least


@pytest.mark.thorough
def test_the_poll_alone_converges_at_a_kink():
    def kinked(x):
        return jnp.abs(x[0] - x[1] - 0.3) + 0.5 * jnp.abs(x[0] + x[1] - 0.9)

    result = jdfo.minimize(jdfo.Problem(kinked, LOWER, UPPER), jdfo.Auto(without=MOVES), budget=1500)
    np.testing.assert_allclose(result.x[0], [0.6, 0.3], atol=1e-5)


@pytest.mark.thorough
def test_one_objective_follows_a_curved_valley():
    def rosenbrock(x):
        return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    result = jdfo.minimize(jdfo.Problem(rosenbrock, np.full(3, -2.0), 3.0), "auto", budget=1000)
    np.testing.assert_allclose(result.x[0], np.ones(3), atol=1e-3)


@pytest.mark.thorough
def test_lines_see_through_ripples():
    optimum = np.random.default_rng(0).uniform(-3, 3, 8)

    def rastrigin(x):
        return jnp.sum((x - optimum) ** 2 + 10 * (1 - jnp.cos(2 * np.pi * (x - optimum))))

    problem = jdfo.Problem(rastrigin, np.full(8, -5.0), 5.0)
    assert jdfo.minimize(problem, "auto", budget=2000).f.min() < 0.01
    assert jdfo.minimize(problem, jdfo.Auto(without=("lines",)), budget=2000).f.min() > 0.5


@pytest.mark.thorough
def test_five_objectives_reach_each_extreme_and_fill_the_simplex():
    corners = np.eye(5, 7) + 0.2
    problem = jdfo.Problem(lambda x: ((x - corners) ** 2).sum(axis=1), np.full(7, -3.0), 4.0)
    result = jdfo.minimize(problem, "auto", budget=1000)
    assert result.f.min(axis=0).max() < 1e-3
    shares = np.random.default_rng(0).dirichlet(np.ones(5), 1000)
    sampled = (((shares @ corners)[:, None] - corners) ** 2).sum(axis=2)
    found, best = (jdfo.metrics.hypervolume(f, np.full(5, 2.2)) for f in (result.f, sampled))
    assert found > 0.9 * best  # that of as many points, all on the Pareto set


@pytest.mark.thorough
def test_it_spreads_along_a_curved_equality():
    def on_a_sphere(x):
        return jdfo.Output(x[:2], h=jnp.sum(x**2) - 1)

    result = jdfo.minimize(jdfo.Problem(on_a_sphere, np.full(4, -2.0), 3.0), "auto", budget=1000)
    np.testing.assert_allclose(np.sum(result.x**2, axis=1), 1, atol=1e-4)
    arc = -np.column_stack([np.cos(ALONG * np.pi / 2), np.sin(ALONG * np.pi / 2)])
    assert hypervolume_ratio(result.f, arc) > 0.98


WALLS = {
    "inequality": lambda f, beyond: jdfo.Output(f, g=beyond),
    "yes or no": lambda f, beyond: jdfo.Output(f, g=float(beyond > 0)),
    "failure": lambda f, beyond: (np.nan, np.nan) if beyond > 0 else f,
    "penalty": lambda f, beyond: (1e6, 1e6) if beyond > 0 else f,
    "huge penalty": lambda f, beyond: (1e30, 1e30) if beyond > 0 else f,
}


@pytest.mark.thorough
@pytest.mark.parametrize("wall", WALLS)
def test_it_follows_a_wall_that_cuts_off_the_pareto_set(wall):
    def fun(x):
        return WALLS[wall](two_spheres(x), 0.5 + x[0] - x[1])

    counts = {"inequalities": 1} if wall in ("inequality", "yes or no") else {}
    box = jdfo.BlackBox(fun, LOWER, UPPER, objectives=2, **counts)
    fronts = [jdfo.minimize(box, "auto", budget=500, seed=seed).f for seed in range(5)]
    least = 0.94 if wall == "huge penalty" else 0.96  # a known weakness: the manual advises NaN
    assert np.median([hypervolume_ratio(f, 2 * UNIT_FRONT + 0.125) for f in fronts]) > least


@pytest.mark.thorough
def test_integers_and_reals_together():
    centre = np.array([3, -7, 11, 0.4, -0.3])

    def fun(x):
        z = x - centre
        away = jnp.sum((z[:4] + 0.4 * z[jnp.array([1, 2, 3, 0])]) ** 2)
        return away + z[4] ** 2, away + (z[4] - 1) ** 2

    problem = jdfo.Problem(fun, [-20, -20, -20, -2, -2], [20, 20, 20, 2, 2], integer=np.arange(5) < 3)
    result = jdfo.minimize(problem, "auto", budget=500)
    assert hypervolume_ratio(result.f, UNIT_FRONT) > 0.98


@pytest.mark.thorough
def test_mild_noise_leaves_the_points_near_the_true_front():
    random = np.random.default_rng(0)

    def noisy(x):
        return np.array(two_spheres(x)) * (1 + 0.01 * random.normal(size=2)) + 0.005 * random.normal(size=2)

    result, _ = solve_logged(noisy, "auto", np.full(6, -2.0), 3.0, budget=500)
    assert hypervolume_ratio(np.array([two_spheres(x) for x in result.x]), 6 * UNIT_FRONT) > 0.97


@pytest.mark.thorough
def test_known_points_feed_the_models():
    problem = rotated_ellipsoids(10)
    x = np.random.default_rng(0).uniform(-5, 5, (100, 10))
    known = x, np.array([problem.fun(row) for row in x])

    def extremes(**given):
        runs = [jdfo.minimize(problem, "auto", budget=40, seed=seed, **given) for seed in range(3)]
        return np.median([run.f.min(axis=0) for run in runs])

    assert extremes(known=known) < extremes() / 10


@pytest.mark.thorough
def test_no_point_is_tried_near_the_centre_or_the_diagonal_for_its_own_sake():
    runs = jdfo.minimize_many(rotated_ellipsoids(10), "auto", budget=100, seeds=range(10))
    x = np.vstack([run.history.x for run in runs])
    assert np.ptp(x, axis=1).min() > 1


def test_the_poll_cannot_be_left_out():
    with pytest.raises(jdfo.InputError, match=r"without.*'poll'"):
        jdfo.Auto(without=("models", "poll"))
