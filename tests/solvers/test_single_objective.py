import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import jdfo
from tests.support import SPHERES, Logged, as_set, solve_logged, two_spheres

each_method = pytest.mark.parametrize("name", ["direct-search", "nelder-mead", "multidirectional", "mads"])
ONE = {"objectives": 1}


@pytest.mark.parametrize("start", [[-1.2, 1.0], [-1.2, 1.0, 0.7, -0.4, 1.6]])
def test_nelder_mead_follows_scipy_on_rosenbrock(start):
    n, theirs = len(start), Logged(scipy.optimize.rosen)
    simplex = start + 0.3 * np.eye(n + 1, n, -1)
    options = {"initial_simplex": simplex, "maxfev": 100 * n, "xatol": 0, "fatol": 0}
    scipy.optimize.minimize(theirs, start, method="Nelder-Mead", options=options)
    solver = jdfo.NelderMead(paper=True, initial_step=0.3, min_step=0)
    _, ours = solve_logged(scipy.optimize.rosen, solver, [-9] * n, [99] * n, ONE, x0=start, budget=100 * n)
    np.testing.assert_allclose(ours, theirs.x, rtol=0, atol=1e-9)


def test_multidirectional_search_reflects_expands_and_shrinks():
    def points(**options):
        solver = jdfo.Multidirectional(paper=True, **options)
        return solve_logged(lambda x: x @ x, solver, [-9, -9], [9, 9], ONE, x0=[3, 2], budget=60)[1].tolist()

    built, reflected, expanded = [[3, 2], [2, 2], [3, 1]], [[1, 2], [1, 3]], [[0, 2], [0, 4]]
    # (0, 2) is now best. Neither reflection improves on it, so the simplex shrinks.
    in_vain, shrunk = [[-2, 2], [0, 0]], [[-4, 2], [0, -2]]
    assert points()[:11] == built + reflected + expanded + in_vain + shrunk
    assert points() == points(batch="vertex")


@pytest.mark.parametrize("n", [2, 6])
def test_mads_passes_a_kink_at_which_coordinate_search_stalls(n):
    """On the diagonal, no axis leads downhill."""
    problem = jdfo.Problem(lambda x: jnp.abs(x).max(), [-2] * n, [2] * n)
    run = {"budget": 3000, "x0": [1.5] * n}
    stalled = jdfo.minimize(problem, "direct-search", **run)
    assert (stalled.status, stalled.f[0, 0]) == (jdfo.Status.CONVERGED, 1.5)
    assert max(jdfo.minimize(problem, "mads", seed=seed, **run).f[0, 0] for seed in range(5)) < 1e-6


def test_mads_follows_a_curved_valley():
    problem = jdfo.Problem(
        lambda x: jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2), [-2] * 4, [2] * 4
    )
    results = [jdfo.minimize(problem, "mads", seed=seed, budget=3000, x0=[1.5] * 4) for seed in range(5)]
    assert np.median([each.f[0, 0] for each in results]) < 1e-5


def ball_or_wall(x, wall):
    """Two problems that share compiled code. The wall's infeasible region is 1 < x[0] < 3."""
    g = jnp.where(wall, jnp.minimum(0.01, 1 - jnp.abs(x[0] - 2)), x @ x - 3)
    return jdfo.Output(jnp.where(wall, x @ x, x.sum()), g)


@pytest.mark.parametrize("poll", ["opportunistic", "complete"])
@pytest.mark.parametrize("barrier", ["progressive", "extreme"])
def test_mads_solves_a_constrained_problem_from_an_infeasible_start(barrier, poll):
    """A linear function on a ball, as in Audet and Dennis's papers. The least value is -3."""
    problem = jdfo.Problem(ball_or_wall, [-5] * 3, [5] * 3, params=False)
    result = jdfo.minimize(problem, jdfo.MADS(barrier=barrier, poll=poll), budget=5000, x0=[4, 4, 4])
    assert result.history.g[0, 0] > 0 >= result.g[0, 0]
    assert result.f[0, 0] == pytest.approx(-3, abs=1e-3)


@pytest.mark.parametrize(
    "solver",
    [
        lambda barrier: jdfo.MADS(barrier=barrier, initial_step=0.02),
        lambda barrier: jdfo.DMS(barrier=barrier, initial_step=0.02, expansion=1),
    ],
    ids=["mads", "dms"],
)
def test_only_the_progressive_barrier_crosses_a_wall(solver):
    problem = jdfo.Problem(ball_or_wall, [-1, -2, -2], [4, 2, 2], params=True)
    extreme, progressive = (
        jdfo.minimize(problem, solver(barrier), budget=1000, x0=[3.13, 0.1, 0])
        for barrier in ("extreme", "progressive")
    )
    assert extreme.f[0, 0] == pytest.approx(9, abs=0.01)
    assert progressive.f[0, 0] < 1e-6


def test_a_poll_of_mads_is_orthogonal_on_the_mesh_and_new_each_time():
    solver = jdfo.MADS(paper=True, poll="complete")
    _, seen = solve_logged(lambda x: x @ x, solver, [-9] * 3, [9] * 3, ONE, x0=[0, 0, 0], budget=37)
    bases = set()
    for failures, poll in enumerate(seen[1:].reshape(6, 6, 3)):
        frame, mesh = 0.5**failures, 0.25**failures / 8
        np.testing.assert_array_equal(poll[:3], -poll[3:])
        np.testing.assert_array_equal(poll % mesh, 0)
        np.testing.assert_allclose(poll[:3] @ poll[:3].T / frame**2, np.eye(3), atol=2 * mesh / frame)
        bases |= as_set([poll[0] / frame])
    assert len(bases) == 6


def test_mads_tries_its_search_step_first_and_keeps_integers_whole():
    solver = jdfo.MADS(speculate=False, search=lambda key, centre, step, front: jnp.array([[7.0, 2.5]]))
    result, seen = solve_logged(
        lambda x: np.abs(x - [7.2, 2.6]).sum(),
        solver,
        [0, 0],
        [20, 20],
        ONE | {"integer": [True, False]},
        x0=[0, 0],
    )
    np.testing.assert_allclose(seen[1], [7, 2.5], atol=0.13)
    np.testing.assert_array_equal(seen[:, 0] % 1, 0)
    np.testing.assert_allclose(result.x, [[7, 2.6]], atol=1e-3)


@each_method
@pytest.mark.thorough
def test_a_comparison_takes_the_place_of_the_objective(name):
    solver = jdfo.solvers.get(name, compare=lambda a, b: a[0] - 3 * a[1] < b[0] - 3 * b[1])
    _, compared = solve_logged(
        lambda x: np.multiply(two_spheres(x), [1, -1]), solver, problem={"maximize": [False, True]}, budget=80
    )
    _, summed = solve_logged(lambda x: np.dot(two_spheres(x), [1, 3]), name, problem=ONE, budget=80)
    np.testing.assert_array_equal(compared, summed)


@pytest.mark.parametrize("name", ["direct-search", "multidirectional"])
def test_the_cache_saves_evaluations_and_changes_no_point(name):
    def run(cache):
        solver = jdfo.solvers.get(name, cache=cache, restart=False, min_step=1e-3)
        return solve_logged(
            lambda x: np.hypot(*(x.round(9) - [2.5, 0.337])), solver, problem=ONE, x0=[0, 0], budget=2000
        )[1]

    cached, uncached = run(True).round(9), run(False).round(9)
    assert len(cached) == len(as_set(cached)) < len(uncached)
    assert as_set(cached) == as_set(uncached)


@each_method
def test_two_objectives_are_refused_with_the_solver_to_use(name):
    with pytest.raises(
        jdfo.InputError, match=r"takes at most 1 objective, not 2\. Use .*'(mogen-\w+|bimads)'"
    ):
        jdfo.minimize(SPHERES, name, budget=10)


@pytest.mark.parametrize(
    ("compare", "message"),
    [(lambda a, b: a[0] - b[0], "must return a bool"), (lambda a, b: bool(a[0] < b[0]), "written in JAX")],
)
def test_an_unusable_comparison_is_refused(compare, message):
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.MADS(compare=compare).run(SPHERES, jax.random.key(0), budget=10)
