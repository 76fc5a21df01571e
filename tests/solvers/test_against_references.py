"""The solvers evaluate the same points, in the same order, as the NumPy transcriptions of the papers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import qmc

import jdfo
from tests.references.dms import dms
from tests.references.multiglods import multiglods
from tests.support import as_set

pytestmark = pytest.mark.usefixtures("x64")


def compare(problem, solver, reference, budget, x0=None, **settings):
    """The solver's archive and the reference's entries, once their points have been compared.

    Both see one compiled function, so that rounding cannot break a tie in different ways.
    """
    fun = jax.jit(problem.fun)
    objectives = np.size(fun(problem.lower))
    box = jdfo.BlackBox(fun, problem.lower, problem.upper, objectives=objectives)
    result = jdfo.minimize(box, solver, budget=budget, x0=x0)
    state = jax.device_get(result.state)
    # The solver has not been told a last batch that the budget cut short, so the reference stops before it.
    pending = state._ledger.pending
    untold = np.sum(pending.open & (pending.id >= 0) & ~pending.waiting)
    starts = {} if x0 is None else {"x0": np.array(x0)}
    points, entries = reference(fun, problem.lower, problem.upper, budget - untold, **starts, **settings)
    assert len(points) > 50
    np.testing.assert_allclose(result.history.x[: result.evaluations - untold], points, rtol=0, atol=1e-13)
    return state._algorithm.archive, entries


@pytest.mark.parametrize("name", ["SP1", "Far1", "CAM2", "Deb218", "MOP2", "Sch1", "ZDT3", "DTLZ2"])
def test_dms_with_the_slides_settings(name):
    solver = jdfo.DMS(paper=True, capacity=1500)
    archive, entries = compare(jdfo.problems.get(name), solver, dms, 1500)
    np.testing.assert_allclose(
        sorted(as_set(archive.f.T[archive.mask])), sorted(y.f for y in entries), atol=1e-12
    )


@pytest.mark.parametrize(
    ("name", "options", "settings"),
    [
        (
            "SP1",
            {"order": "gap", "cache": True, "expansion": 2},
            {"order": "gap", "cache": True, "expansion": 2},
        ),
        ("VFM1", {"order": "gap"}, {"order": "gap"}),
        ("Kursawe", {"poll": "opportunistic"}, {"opportunistic": True}),
        ("Far1", {"globalization": "sufficient-decrease", "forcing": 0.3}, {"forcing": 0.3}),
    ],
)
@pytest.mark.thorough
def test_dms_variants(name, options, settings):
    compare(jdfo.problems.get(name), jdfo.DMS(paper=True, capacity=500, **options), dms, 500, **settings)


@pytest.mark.parametrize("poll", ["complete", pytest.param("opportunistic", marks=pytest.mark.thorough)])
def test_dms_with_the_diagonal_directions_and_expansion_after_two_successes(poll):
    options = {"directions": "diagonal", "expansion": 2, "expand_after": "two-successes", "poll": poll}
    settings = {"diagonals": True, "expansion": 2, "two_successes": True, "opportunistic": poll != "complete"}
    solver = jdfo.DMS(paper=True, capacity=500, **options)
    for name in "SP1", "Far1", "MOP3", "SSFYY1":
        archive, entries = compare(jdfo.problems.get(name), solver, dms, 500, **settings)
        assert sorted(archive.step_size[archive.mask]) == sorted(entry.step for entry in entries)


def test_dms_with_starts_and_a_search_step():
    offsets = np.array([[2.2, 1.9], [-0.8, -1.3], [3.1, -3.0]])

    def search(key, centre, step, front):
        return centre + step * jnp.asarray(offsets)

    starts = [[4.5, -0.75], [0.25, 4.0], [-1.0, -1.0], [3.0, 0.5], [0.5, 0.125]]
    solver = jdfo.DMS(paper=True, capacity=500, search=search)
    compare(jdfo.problems.get("SP1"), solver, dms, 500, x0=starts, search=lambda x, step: x + step * offsets)


@pytest.mark.parametrize("name", ["Deb213", "Deb218", "CAM1", "CAM2", "Far1", "Kursawe", "ZDT4", "DTLZ1"])
def test_multiglods_with_the_papers_settings(name):
    solver = jdfo.MultiGLODS(paper=True, capacity=1200)
    archive, entries = compare(jdfo.problems.get(name), solver, multiglods, 1200)
    for field in "radius", "active":
        expected = [getattr(y, field) for y in entries]
        assert getattr(archive, field)[: len(entries)].tolist() == expected


@pytest.mark.parametrize(
    ("options", "settings"),
    [
        ({"initial_step": 0.125, "expansion": 2}, {"step": 0.125, "expansion": 2}),
        ({"poll": "opportunistic", "sampler": "halton"}, {"opportunistic": True, "sampler": qmc.Halton}),
        (
            {
                "globalization": "sufficient-decrease",
                "forcing": 0.1,
                "trigger": "steps",
                "initial_step": 0.25,
            },
            {"forcing": 0.1, "trigger": "steps", "step": 0.25},
        ),
    ],
)
def test_multiglods_variants(options, settings):
    solver = jdfo.MultiGLODS(paper=True, capacity=1200, **options)
    compare(jdfo.problems.get("Far1"), solver, multiglods, 1200, **settings)


def test_glods():
    def camel(x):
        return (
            (4 - 2.1 * x[0] ** 2 + x[0] ** 4 / 3) * x[0] ** 2 + x[0] * x[1] + 4 * (x[1] ** 2 - 1) * x[1] ** 2
        )

    settings = {"step": 1.0, "expansion": 2, "min_step": 1e-6, "opportunistic": True, "trigger": "steps"}
    problem = jdfo.Problem(camel, [-3, -2], [3, 2.5])
    compare(problem, jdfo.GLODS(paper=True, min_step=1e-6), multiglods, 2000, glods=True, **settings)


@pytest.mark.parametrize(("solver", "reference"), [(jdfo.DMS, dms), (jdfo.MultiGLODS, multiglods)])
def test_the_compiled_loop_follows_the_reference_across_chunks(solver, reference):
    problem = jdfo.problems.get("SP1")
    points, _ = reference(jax.jit(problem.fun), problem.lower, problem.upper, 1000)
    result = jdfo.minimize(problem, solver(paper=True, capacity=1000), budget=1000)
    np.testing.assert_array_equal(result.history.x, points)
