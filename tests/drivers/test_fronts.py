"""`Result.fronts` on problems built to have known local fronts: f = (x1, level(x) * shape(x1))."""

import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from tests.support import SPHERES, dominated

pytestmark = pytest.mark.optimised  # the runs are long


def valleys(offset, centres, depths, width):
    """A smooth landscape with a valley of each depth at each centre."""
    return 3 - jnp.max(jnp.asarray(depths) * jnp.exp(-(((offset - jnp.asarray(centres)) / width) ** 2)))


def fronts_of(fun, n=2, solver="multiglods", budget=15_000, **problem):
    results = jdfo.minimize_many(
        jdfo.Problem(fun, [0] * n, [1] * n, **problem), solver, budget=budget, seeds=range(3)
    )
    for result in results:
        for front in result.fronts:
            f = np.where(problem.get("maximize", False), -front.f, front.f)
            assert not dominated(f, f).any()
    return [result.fronts for result in results]


def assert_follow(fronts, offset, centres, within):
    assert len(fronts) == len(centres)
    for front, centre in zip(fronts, centres, strict=True):
        assert np.quantile(np.abs(offset(front.x.T) - centre), 0.95) < within
        assert np.ptp(front.x[:, 0]) > 0.8


@pytest.mark.parametrize(("apart", "radius"), [(0.125, None), (0.06, 0.03)])
@pytest.mark.thorough
def test_fronts_close_in_the_variables(apart, radius):
    def fun(x):
        return x[0], (valleys(x[1], [0.5, 0.5 + apart], [1, 2], apart / 2) + jnp.abs(x[1] - 0.5)) * (2 - x[0])

    for fronts in fronts_of(fun, solver=jdfo.MultiGLODS(radius=radius), budget=25_000):
        assert_follow(fronts, lambda x: x[1], [0.5 + apart, 0.5], apart / 8)


@pytest.mark.thorough
def test_fronts_close_in_the_objectives():
    def fun(x):
        return x[0], valleys(x[1], [0.2, 0.5, 0.8], [1.98, 2, 1.96], 0.1) * (2 - x[0])

    for fronts in fronts_of(fun):
        assert_follow(fronts, lambda x: x[1], [0.5, 0.2, 0.8], 0.01)


@pytest.mark.thorough
def test_curved_fronts_whose_ranges_overlap():
    def offset(x):
        return x[1] - 0.25 * jnp.sin(5 * x[0])

    def fun(x):
        return x[0], valleys(offset(x), [0.3, 0.7], [1.5, 2], 0.1) * (2 - x[0])

    for fronts in fronts_of(fun):
        assert_follow(fronts, offset, [0.7, 0.3], 0.02)


def test_each_disconnected_front_stays_one_front_and_maximising_changes_nothing():
    def fun(x):
        gaps = 0.09 - jnp.minimum(jnp.abs(x[0] - 0.3), jnp.abs(x[0] - 0.7))
        return jdfo.Output([x[0], -valleys(x[1], [0.25, 0.75], [2, 1.5], 0.15) * (2 - x[0])], g=gaps)

    for fronts in fronts_of(fun, maximize=[False, True]):
        assert_follow(fronts, lambda x: x[1], [0.25, 0.75], 0.02)
        for front in fronts:
            assert set(np.digitize(front.x[:, 0], [0.3, 0.7])) == {0, 1, 2}


def test_the_five_pieces_of_zdt3_are_one_global_front():
    problem = jdfo.problems.get("ZDT3", n=2)
    for result in jdfo.minimize_many(problem, "multiglods", budget=10_000, seeds=range(3)):
        best, *local = result.fronts
        assert np.sum(np.diff(np.sort(best.f[:, 0])) > 0.05) == 4
        # Wherever f2 falls along x2 = 0, points are locally optimal, even if an earlier piece beats them.
        for front in local:
            nudged = np.array([problem.fun(x - [1e-4, 0]) for x in front.x])
            assert front.x[:, 1].max() < 1e-3
            assert np.mean(nudged[:, 1] > front.f[:, 1]) > 0.9
            assert dominated(front.f, best.f).all()


@pytest.mark.thorough
def test_a_variable_that_changes_nothing_hides_no_front():
    def fun(x):
        return x[0], valleys(x[1], [0.25, 0.75], [2, 1], 0.2) * (2 - x[0])

    for fronts in fronts_of(fun, n=3, solver=jdfo.MultiGLODS(radius=0.25)):
        assert_follow(fronts, lambda x: x[1], [0.25, 0.75], 0.05)


@pytest.mark.parametrize("solver", ["dms", "multiglods"])
@pytest.mark.parametrize("budget", [1, 300, 5000])
def test_a_convex_problem_has_one_front(solver, budget):
    result = jdfo.minimize(SPHERES, solver, budget=budget)
    (front,) = result.fronts
    np.testing.assert_array_equal(front.x, result.x)
