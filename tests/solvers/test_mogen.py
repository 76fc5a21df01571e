import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from jdfo.solvers.mogen._memories import OBSERVED
from tests.references import mogen as reference
from tests.support import SPHERES, as_set, hypervolume_ratio, listed, solve_logged, two_spheres

pytestmark = pytest.mark.usefixtures("x64")
VARIANTS = {
    "mogen-nm": [reference.NelderMead],
    "mogen-dds": [reference.DirectSearch],
    "mogen-mds": [reference.Multidirectional],
    "mogen": [reference.NelderMead, reference.DirectSearch, reference.Multidirectional],
}


def test_it_repeats_the_worked_example_of_the_paper():
    """Two iterations, one of Nelder-Mead and one of direct search, from its section 5.2."""

    def fun(x):
        return (x[0] - 1) ** 2 + (x[0] - x[1]) ** 2, (x[0] - x[1]) ** 2 + (x[1] - 3) ** 2

    methods = [jdfo.NelderMead(paper=True, initial_step=2), jdfo.DirectSearch(paper=True, initial_step=0.5)]
    solver = jdfo.MOGEN(paper=True, capacity=8, methods=methods)
    problem = jdfo.Problem(fun, [-5] * 2, [5] * 2)

    def archive_after(evaluations):
        """In the order of the queue: each point, its values, and its method's simplex or step."""
        result = jdfo.minimize(problem, solver, budget=evaluations, x0=[[2, 2], [0.75, 1.5]])
        points, memories = result.state._algorithm.archive, result.state._algorithm.memories
        entries = []
        for slot in sorted(np.flatnonzero(points.mask), key=lambda slot: points.timestamp[slot]):
            nelder_mead, direct = memories.at(slot)
            state = [as_set(nelder_mead.simplex.vertices.x), float(direct.step), None][memories.method[slot]]
            entries.append((points.x.data[slot].tolist(), points.f[:, slot].tolist(), state))
        return result.history.x.tolist(), entries

    simplex = {(2, 2), (1.5, 1), (0, 2)}
    assert archive_after(6)[1] == [
        ([0.75, 1.5], [0.625, 2.8125], None),
        ([1.5, 1], [0.5, 4.25], simplex),
        ([2, 2], [1, 1], simplex),
    ]
    evaluated, archive = archive_after(7)
    assert evaluated == [[2, 2], [0.75, 1.5], [0, 2], [2, 0], [0, 4], [1.5, 1], [1.25, 1.5]]
    assert archive == [([2, 2], [1, 1], simplex), ([1.25, 1.5], [0.125, 2.3125], 1.0)]


@functools.cache
def compiled_function(name):
    return jax.jit(jdfo.problems.get(name).fun)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", ["SP1", "Far1", "MOP3", "lovison4", "VFM1", "Kursawe"])
@pytest.mark.thorough
def test_it_evaluates_the_points_of_the_numpy_transcription(name, variant):
    problem, budget = jdfo.problems.get(name), 300
    # On the diagonal of a symmetric problem, values tie exactly, and rounding would decide.
    lower, upper = problem.lower + 0.013 * np.arange(1, len(problem.lower) + 1), problem.upper
    compiled, solver = compiled_function(name), jdfo.solvers.get(variant, paper=True, capacity=budget)

    def fun(x):
        """A point that is reached again by other moves differs in its last digit. Its values must not."""
        return compiled(x.round(9))

    result, seen = solve_logged(fun, solver, lower, upper, {"objectives": problem.objectives}, budget=budget)
    points, archive = reference.mogen(fun, lower, upper, budget, VARIANTS[variant])
    assert len(points) == budget
    np.testing.assert_allclose(seen, points, rtol=0, atol=1e-10)
    np.testing.assert_allclose(
        np.sort(listed(solver.front(result.state))[1], axis=0),
        np.sort([y.f for y in archive], axis=0),
        atol=1e-9,
    )


def by_sum(a, b):
    return a[0] - a[1] < b[0] - b[1]


def by_distance_from_the_ideal(a, b, archive):
    ideal = jnp.array([jnp.nanmin(archive[:, 0]), jnp.nanmax(archive[:, 1])])
    return ((a - ideal) * np.array([1, -1])).max() < ((b - ideal) * np.array([1, -1])).max()


@pytest.mark.parametrize(
    ("compare", "score"),
    [
        pytest.param(by_sum, lambda f, archived: f.sum(), marks=pytest.mark.thorough),
        (by_distance_from_the_ideal, lambda f, archived: np.max(f - np.min(archived, axis=0))),
    ],
)
def test_a_given_comparison_steers_the_methods_as_in_the_transcription(compare, score):
    """The solver's second objective is negated and maximised."""

    def fun(x):
        return np.array(two_spheres(x.round(9) * [1, 1.7] + [0.31, 0]))

    def comparison(archived, iteration):
        return lambda a, b: score(a.f, archived) < score(b.f, archived)

    solver = jdfo.solvers.get("mogen-dds", paper=True, capacity=100, compare=compare)
    _, seen = solve_logged(
        lambda x: fun(x) * [1, -1], solver, problem={"maximize": [False, True]}, budget=100
    )
    run = fun, np.full(2, -2.0), np.full(2, 2.0), 100, VARIANTS["mogen-dds"]
    np.testing.assert_allclose(seen, reference.mogen(*run, comparison)[0], rtol=0, atol=1e-10)
    assert not np.allclose(seen, reference.mogen(*run)[0])


@pytest.mark.parametrize(
    ("compare", "message"),
    [
        (lambda a, b: a[0] - b[0], "must return a bool"),
        (lambda a, b, archive: a < b, "one bool for two arrays"),
        (lambda a: a[0] < 0, "compare could not be traced"),
    ],
)
def test_an_unusable_comparison_is_refused(compare, message):
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.minimize(SPHERES, jdfo.solvers.get("mogen-dds", compare=compare), budget=10)


def quadratics(x, params):
    offsets = x - params["centres"]
    return (offsets[:, :, None] * params["hessians"] * offsets[:, None]).sum(axis=(1, 2))


@pytest.mark.thorough
@pytest.mark.optimised
@pytest.mark.parametrize("condition", [10, 100])
def test_nelder_mead_reaches_the_front_of_two_rotated_quadratics_from_a_corner(condition):
    """A simplex that is never rebuilt goes flat, and on some of these ends with a ratio of 0."""
    for seed in range(8):
        random = np.random.default_rng(seed)
        turns = np.linalg.qr(random.standard_normal((2, 5, 5)))[0]
        hessians, centres = turns * np.geomspace(1, condition, 5) @ turns.mT, random.uniform(-1, 1, (2, 5))
        params, pulls = {"hessians": hessians, "centres": centres}, (hessians @ centres[..., None])[..., 0]
        weights = np.linspace([0, 1], [1, 0], 300)
        optima = [np.linalg.solve(np.tensordot(w, hessians, 1), w @ pulls) for w in weights]
        problem = jdfo.Problem(quadratics, [-5] * 5, [5] * 5, params=params)
        result = jdfo.minimize(problem, "mogen-nm", budget=4000, x0=[5, -5, 5, -5, 5], seed=seed)
        assert hypervolume_ratio(result.f, np.array([quadratics(x, params) for x in optima])) > 0.98


def test_without_a_cache_a_simplex_does_not_flip_between_tied_points_for_ever():
    solver = jdfo.solvers.get("mogen-nm", paper=True, capacity=256)
    result = jdfo.minimize(jdfo.problems.get("dms/I2"), solver, budget=2000)
    assert len(np.unique(result.history.x, axis=0)) > 800
    assert len(result.f) > 100


@pytest.mark.parametrize(
    ("order", "methods"),
    [("fifo", "direct-search"), ("random", "direct-search"), ("weighted", ["mads", "direct-search"])],
)
def test_each_order_spreads_along_the_front(order, methods):
    f = jdfo.minimize(SPHERES, jdfo.MOGEN(order=order, methods=methods), budget=1000).f
    assert len(f) > 50
    assert np.all(f.min(axis=0) < 0.01)


def test_directional_search_moves_along_a_curved_constraint():
    assert len(jdfo.minimize(jdfo.problems.get("TNK"), "mogen-dds", budget=1000, x0=[1, 1]).f) > 20


@pytest.mark.thorough
def test_points_observed_during_an_iteration_do_not_inherit_its_memory():
    solver, x = jdfo.solvers.get("mogen-nm"), np.array([0.9, 0.9])

    def method_at(state, x):
        mogen = state._algorithm
        (slot,) = np.flatnonzero(mogen.archive.mask & (mogen.archive.f[0] == two_spheres(x)[0]))
        return mogen.memories.method[slot]

    state = solver.init(SPHERES, jax.random.key(0), budget=50, x0=[0.1, 0.1])
    state = solver.step(SPHERES, solver.step(SPHERES, state))  # the start, and a vertex of its simplex
    state = solver.observe(state, x, jdfo.Output(np.array(two_spheres(x))))
    started_at = state._algorithm.iteration.started_at
    while state._algorithm.iteration.started_at == started_at:
        state = solver.step(SPHERES, state)
    assert method_at(state, x) == OBSERVED
    assert (state._algorithm.memories.method == 0).any()


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ([], "methods is empty"),
        (["dms"], "cannot hold DMS.*'nelder-mead'"),
        ("nelder-meed", "nelder-mead"),
        ([jdfo.MADS(compare=lambda a, b: a[0] < b[0])], "its own comparison"),
    ],
)
def test_unusable_methods_are_refused(methods, message):
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.MOGEN(methods=methods)
