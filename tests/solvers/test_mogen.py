import jax
import numpy as np
import pytest

import jdfo
from tests.references import mogen as reference
from tests.support import SPHERES, as_set, listed, solve_logged

pytestmark = pytest.mark.usefixtures("x64", "quick")
VARIANTS = {
    "mogen-nm": [reference.NelderMead],
    "mogen-dds": [reference.DirectSearch],
    "mogen-mds": [reference.Multidirectional],
    "mogen": [reference.NelderMead, reference.DirectSearch, reference.Multidirectional],
}


def test_the_two_worked_iterations_of_section_5_2():
    def fun(x):
        return (x[0] - 1) ** 2 + (x[0] - x[1]) ** 2, (x[0] - x[1]) ** 2 + (x[1] - 3) ** 2

    methods = [jdfo.NelderMead(paper=True, initial_step=2), jdfo.DirectSearch(paper=True, initial_step=0.5)]
    solver, problem = (
        jdfo.MOGEN(paper=True, capacity=8, methods=methods),
        jdfo.Problem(fun, [-5] * 2, [5] * 2),
    )

    def archive_after(evaluations):
        """In the order of the queue: each point, its values, and its method's simplex or step."""
        result = jdfo.minimize(problem, solver, budget=evaluations, x0=[[2, 2], [0.75, 1.5]])
        points, memories = result.state._algorithm.archive, result.state._algorithm.memories
        entries = []
        for slot in sorted(np.flatnonzero(points.mask), key=lambda slot: points.timestamp[slot]):
            simplex, compass = memories.at(slot)
            state = [as_set(simplex.simplex.vertices.x), float(compass.step), None][memories.owner[slot]]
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


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", ["SP1", "Far1", "MOP3", "lovison4", "VFM1", "Kursawe"])
@pytest.mark.thorough
def test_it_evaluates_the_points_of_the_numpy_transcription(name, variant):
    problem, budget = jdfo.problems.get(name), 300
    # On the diagonal of a symmetric problem, values tie exactly, and rounding would decide.
    lower, upper = problem.lower + 0.013 * np.arange(1, len(problem.lower) + 1), problem.upper
    compiled, solver = jax.jit(problem.fun), jdfo.solvers.get(variant, paper=True, capacity=budget)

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


def test_without_a_cache_a_simplex_does_not_flip_between_tied_points_for_ever():
    # It once spent 20,000 evaluations on 25 points here.
    solver = jdfo.solvers.get("mogen-nm", paper=True, capacity=256)
    result = jdfo.minimize(jdfo.problems.get("dms/I2"), solver, budget=2000)
    assert len(np.unique(result.history.x, axis=0)) > 800
    assert len(result.f) > 100


@pytest.mark.parametrize("order", ["fifo", "random", "weighted"])
def test_each_order_spreads_along_the_front(order):
    f = jdfo.minimize(SPHERES, jdfo.MOGEN(order=order, methods=["mads", "direct-search"]), budget=1000).f
    assert len(f) > 50
    assert np.all(f.min(axis=0) < 0.01)


def test_directional_search_moves_along_a_curved_constraint():
    assert len(jdfo.minimize(jdfo.problems.get("TNK"), "mogen-dds", budget=1000, x0=[1, 1]).f) > 20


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
