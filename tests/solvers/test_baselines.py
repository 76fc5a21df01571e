"""Each baseline's own rules, against its paper or pymoo."""

import ast
import importlib
from pathlib import Path

import jax
import numpy as np
import pytest
from pymoo.algorithms.moo.nsga3 import ReferenceDirectionSurvival, associate_to_niches
from pymoo.algorithms.moo.rvea import APDSurvival
from pymoo.core.population import Population
from pymoo.problems import get_problem
from scipy import stats

import jdfo
from jdfo.extend import reference_vectors
from tests.references.baselines import hype_fitness, spea2_survivors
from tests.support import as_set, hypervolume_ratio, solve_logged, two_spheres

pytestmark = pytest.mark.usefixtures("x64")
SOLVERS = Path(jdfo.solvers.__file__).parent
EXAMPLES = [*SOLVERS.glob("baselines/_[a-z]*.py"), SOLVERS / "direct" / "_quadratic_search.py"]
CUBE = jdfo.Problem(lambda x: x, np.zeros(3), np.ones(3))
VECTORS = reference_vectors(3, 15)


@pytest.mark.parametrize("file", EXAMPLES, ids=lambda file: file.stem)
def test_it_uses_public_names_only(file):
    nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("jdfo")]
    assert {node.module for node in imports} - {"jdfo"} == {"jdfo.extend"}
    for node in imports:
        assert {alias.name for alias in node.names} <= set(importlib.import_module(node.module).__all__)
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)} | {"_replace"}
    assert {node.attr for node in nodes if isinstance(node, ast.Attribute) and node.attr[0] == "_"} <= own


def survivors(solver, f, budget=1000):
    """The rows of `f` that are in the population after one selection."""
    state, x = solver.init(CUBE, jax.random.key(0), budget=budget), np.random.default_rng(0).random(f.shape)
    points = jax.jit(solver.observe)(state, x, jdfo.Output(f))._algorithm.points
    kept = as_set(np.asarray(points.f)[np.asarray(points.ok)])
    return {i for i, row in enumerate(f) if tuple(row) in kept}


def cloud(seed, depth, count=40):
    """Points on the unit sphere, and up to `depth` behind it."""
    random = np.random.default_rng(seed)
    f = np.abs(random.standard_normal((count, 3)))
    return f / np.linalg.norm(f, axis=1, keepdims=True) * (1 + depth * random.random((count, 1)))


@pytest.mark.parametrize(("seed", "depth"), [(0, 0), (1, 0), (2, 0.2), (3, 9), (4, 30)])
def test_spea2_keeps_the_points_of_its_paper(seed, depth):
    f = cloud(seed, depth)
    assert survivors(jdfo.SPEA2(paper=True, population=15), f) == set(spea2_survivors(f, 15))


@pytest.mark.parametrize(("seed", "budget"), [(0, 1000), (1, 40), (2, 1)])
def test_rvea_keeps_the_points_that_pymoo_keeps(seed, budget):
    f = cloud(seed, 0.5)
    theirs = APDSurvival(VECTORS).do(
        get_problem("dtlz2"), Population.new(F=f), n_gen=len(f), n_max_gen=len(f) + budget
    )
    ours = survivors(jdfo.RVEA(paper=True, population=15), f, budget)
    assert as_set(f[list(ours)]) == as_set(theirs.get("F"))


def test_rvea_refills_the_places_of_empty_niches():
    f = cloud(0, 0.5)
    f[:, 0] = f[:, 1] + 0.01 * f[:, 0]
    alone, refilled = (survivors(jdfo.RVEA(paper=True, population=15, refill=on), f) for on in (False, True))
    assert alone < refilled
    assert len(refilled) == 15


@pytest.mark.parametrize(("scale", "least", "most"), [(True, 0.5, 2), (False, 1000, 1000)])
def test_with_scale_a_far_point_does_not_set_rveas_ranges(scale, least, most):
    solver, f = jdfo.RVEA(population=15, scale=scale, adaptation_period=1e-3), VECTORS.copy()
    far = f[:, 0] == 1
    f[far] *= 1000
    state, observe = solver.init(CUBE, jax.random.key(0), budget=20), jax.jit(solver.observe)
    for rows in ~far, far:
        state = observe(state, VECTORS, jdfo.Output(f), mask=rows)
    first, *others = state._algorithm.memory.ranges
    assert least <= first <= most
    np.testing.assert_allclose(others, 1)


def test_nsga3_keeps_the_point_nearest_to_each_vector_in_any_units():
    decoys = np.random.default_rng(0).dirichlet(np.ones(3), 25)
    f = np.vstack([decoys, VECTORS]) * [1e-3, 1, 1e3] + [5, -2, 0]
    assert survivors(jdfo.NSGA3(population=15), f) == set(range(25, 40))


@pytest.mark.parametrize(("seed", "depth"), [(0, 0), (1, 0.3), (2, 3)])
def test_nsga3_fills_the_niches_as_pymoo_does(seed, depth):
    """Which of several equally empty niches gets a point is random, so the counts are sorted."""
    f, survival = cloud(seed, depth) ** [1, 4, 8], ReferenceDirectionSurvival(VECTORS)
    theirs = survival.do(get_problem("dtlz2"), Population.new(F=f), n_survive=15, seed=0).get("F")
    ours = f[list(survivors(jdfo.NSGA3(paper=True, population=15), f))]
    ends = survival.norm.ideal_point, survival.norm.nadir_point
    counts = [
        np.bincount(associate_to_niches(kept, VECTORS, *ends)[0], minlength=15) for kept in (ours, theirs)
    ]
    assert sorted(counts[0]) == sorted(counts[1])


@pytest.mark.parametrize("k", [1, 3, 8])
def test_hype_estimates_the_fitness_of_its_paper(k):
    f, alive = cloud(0, 0.3, count=10), np.arange(10) >= 2
    reference = f.max(axis=0) + 0.5 * np.ptp(f, axis=0)
    estimate = jdfo.HypE(samples=2**15, depth=10)._fitness(jax.random.key(0), f, np.ones(10, bool))(alive, k)
    exact = hype_fitness(f[alive], reference, k) / np.prod(reference - f.min(axis=0))
    np.testing.assert_allclose(estimate, [0, 0, *exact], rtol=0.02, atol=5e-5)


def test_hype_removes_the_least_fit_point_again_and_again():
    f, kept = cloud(1, 0, count=10), list(range(10))
    while len(kept) > 6:
        kept.pop(hype_fitness(f[kept], f.max(axis=0) + 0.5 * np.ptp(f, axis=0), len(kept) - 6).argmin())
    assert survivors(jdfo.HypE(paper=True, population=6, samples=2**15, depth=10), f) == set(kept)


@pytest.mark.parametrize("choice", ["equal", "random"])
def test_vega_chooses_parents_by_one_objective_in_proportion_to_fitness(choice):
    """Without variation, the children are the parents. They replace the population."""
    solver = jdfo.VEGA(
        paper=True, population=4, offspring=900, crossover_rate=0, mutations=0, objective_choice=choice
    )
    f = np.array([[0, 1, 1], [0.75, 1, 1], [1, 0, 1], [1, 1, 0]])
    state = solver.observe(solver.init(CUBE, jax.random.key(0), budget=5000), f, jdfo.Output(f))
    state, batch = solver.ask(state)
    counts = np.all(np.asarray(batch.x)[:, None] == f, axis=2).sum(axis=0)
    assert stats.chisquare(counts, [240, 60, 300, 300]).pvalue > 0.01
    assert (counts[2:].tolist() == [300, 300]) == (choice == "equal")
    assert np.all(solver.tell(state, jdfo.Output(np.full((900, 3), 9.0)))._algorithm.points.f == 9)


@pytest.mark.parametrize("sampler", ["uniform", "sobol"])
def test_random_search_evaluates_the_starts_and_then_fills_the_box(sampler):
    _, seen = solve_logged(solver=jdfo.RandomSearch(sampler=sampler), x0=[[1, 1], [0, 2]], budget=258)
    assert seen[:2].tolist() == [[1, 1], [0, 2]]
    cells, *_ = np.histogram2d(*seen[2:].T, bins=4, range=[[-2, 2]] * 2)
    assert stats.chisquare(cells.ravel()).pvalue > 0.01
    assert np.all(cells == 16) == (sampler == "sobol")


def bowl(x):
    return x @ x, x @ x + 1


def test_dmulti_mads_halves_its_frame_after_a_failed_poll_that_spans_the_space():
    result, seen = solve_logged(bowl, jdfo.DMultiMADS(min_step=1e-3), x0=[0, 0])
    assert result.status == jdfo.Status.CONVERGED
    polls = seen[1:].reshape(-1, 3, 2)
    assert len(polls) == 7, "0.1 / 2**7 is the first size below min_step"
    for number, poll in enumerate(polls):
        assert 0.5 < np.abs(poll).max() / (0.4 / 2**number) < 1.5
        assert np.all(np.linalg.solve(poll[:2].T, -poll[2]) > 0), "a positive basis"


def test_dmulti_mads_goes_on_along_a_successful_move():
    _, seen = solve_logged(bowl, jdfo.DMultiMADS(initial_step=0.01), x0=[1.5, 1.5])
    first = np.flatnonzero(np.sum(seen**2, axis=1) < 4.5)[0]
    np.testing.assert_allclose(seen[first + 1] - seen[first], 3 * (seen[first] - seen[0]))


@pytest.mark.parametrize("barrier", ["progressive", "extreme"])
def test_only_the_progressive_barrier_polls_around_infeasible_points(barrier):
    """From the start, a band of infeasible points hides a better feasible region."""

    def banded(x):
        return jdfo.Output([x[0], x[0] + 1], min(1.45 - x[0], (x[0] - 0.7) / 10))

    solver, problem = jdfo.DMultiMADS(barrier=barrier), {"inequalities": 1}
    result, _ = solve_logged(banded, solver, [-2], [2], problem, x0=[1.5])
    assert result.f[0, 0] == pytest.approx(-2 if barrier == "progressive" else 1.45, abs=1e-3)


def test_dfmo_doubles_its_step_while_the_points_are_nondominated():
    solver = jdfo.DFMO(initial_step=1 / 64)
    _, seen = solve_logged(two_spheres, solver, x0=[0, 0], budget=8)
    # Along the first axis, (2, 0) is the first that is dominated. Then it is the second axis's turn.
    assert seen[1:].tolist() == [[1 / 16, 0], [1 / 8, 0], [1 / 4, 0], [1 / 2, 0], [1, 0], [2, 0], [0, 1 / 16]]


def test_dfmo_ends_on_the_boundary_from_an_infeasible_start():
    result, _ = solve_logged(
        lambda x: jdfo.Output(bowl(x), 1 - x[0]),
        "dfmo",
        problem={"inequalities": 1},
        x0=[-1.3, 1],
        budget=2000,
    )
    assert result.status == jdfo.Status.CONVERGED
    np.testing.assert_allclose(result.x[0], [1, 0], atol=1e-4)


def test_the_quadratic_search_descends_narrow_valleys_in_which_polling_is_slow():
    hessian, centres = np.array([[50.5, 49.5], [49.5, 50.5]]), np.array([[0.31, -0.47], [-0.83, 0.59]])

    def valleys(x):
        return [(x - centre) @ hessian @ (x - centre) for centre in centres]

    plain, searching = (
        solve_logged(valleys, jdfo.DMS(search=search), x0=[1.7, 0.2], budget=100)[0].f
        for search in (None, "quadratic")
    )
    front = np.array([valleys(x) for x in np.linspace(*centres, 500)])
    assert hypervolume_ratio(searching, front) > hypervolume_ratio(plain, front)
    assert searching.min(axis=0).max() < plain.min(axis=0).max() / 10


def test_mads_refuses_the_quadratic_search_by_name():
    with pytest.raises(jdfo.InputError, match="MADS takes no SearchStep"):
        jdfo.MADS(search="quadratic")


@pytest.mark.parametrize("name", ["dfmo", "dmulti-mads"])
def test_a_long_run_of_points_that_need_no_evaluation_does_not_begin_the_poll_again(name):
    """From the corner, most trial points are clipped onto it or were tried before."""
    solver = jdfo.solvers.get(name, min_step=0.06)
    result, _ = solve_logged(bowl, solver, np.zeros(120), np.ones(120), x0=np.zeros(120), budget=1000)
    assert result.status == jdfo.Status.CONVERGED
