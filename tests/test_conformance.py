"""What every solver must do. A solver joins this suite by being in `jdfo.solvers.names()`."""

import functools
import zlib
from dataclasses import replace

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from tests.support import (
    LOWER,
    UPPER,
    as_set,
    dominated,
    hypervolume_ratio,
    listed,
    objectives_for,
    run_of,
    solve_logged,
    solver_for,
    stacked,
    two_spheres,
)  # fmt: skip

pytestmark = [pytest.mark.parametrize("name", jdfo.solvers.names()), pytest.mark.usefixtures("quick")]
KEY = functools.partial(jax.random.key, 0)
BUDGET = 120


@functools.cache
def function_for(name):
    """Two spheres; `params` is added to the objectives, so NaN makes every evaluation fail."""
    return lambda x, params: jnp.stack(two_spheres(x)[: objectives_for(name)]) + params


def problem_for(name, params=0.0):
    return jdfo.Problem(function_for(name), LOWER, UPPER, params=params)


def fingerprints(state):
    tags = np.asarray(state._ledger.cache.tags.data)
    return tags[tags[:, 1] != 0]


def without_fingerprints(state):
    return replace(state, _ledger=replace(state._ledger, cache=None))


def assert_same_run(a, b):
    chex.assert_trees_all_equal(a.status, b.status)
    chex.assert_trees_all_equal(a.evaluations, b.evaluations)
    chex.assert_trees_all_close(*map(without_fingerprints, (a, b)), rtol=1e-12, atol=1e-12)
    known, also_known = (as_set(fingerprints(state)) for state in (a, b))
    assert len(known) == len(also_known)
    # A last digit that another compilation rounds otherwise changes about one fingerprint in a hundred.
    assert len(known - also_known) <= len(known) // 30


def assert_no_nan(state):
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(state))


@pytest.mark.usefixtures("x64")
def test_ask_and_tell_step_run_and_minimize_agree(name):
    solver, problem = solver_for(name), problem_for(name)
    told = stepped = solver.init(problem, KEY(), budget=BUDGET)
    asked = []
    while not told.done:
        told, batch = solver.ask(told)
        asked += list(np.asarray(batch.x)[np.asarray(batch.mask)])
        values = np.array([two_spheres(x)[: objectives_for(name)] for x in np.asarray(batch.x)])
        values[~np.asarray(batch.mask)] = -1e9  # must be ignored
        told = solver.tell(told, jdfo.Output(values))
        stepped = solver.step(problem, stepped)
    assert_same_run(told, stepped)
    assert_same_run(told, solver.run(problem, KEY(), budget=BUDGET))
    result = jdfo.minimize(problem, solver, budget=BUDGET, seed=0)
    assert_same_run(told, result.state)
    np.testing.assert_allclose(result.history.x, asked, rtol=0, atol=1e-14)


@pytest.mark.usefixtures("x64")
@pytest.mark.thorough
def test_it_runs_without_jit(name):
    solver, problem = solver_for(name), problem_for(name)
    eager = compiled = solver.init(problem, KEY(), budget=BUDGET)
    for _ in range(3):
        compiled = solver.step(problem, compiled)
        with jax.disable_jit():
            eager = solver.step(problem, eager)
    assert eager.evaluations > 0
    assert_same_run(eager, compiled)


@pytest.mark.usefixtures("x64")
def test_each_run_of_a_batch_matches_its_solo_run(name):
    """Hard cases 27 and 28: an ordinary run, one that ends at once, and one whose objective is all NaN."""
    solver = solver_for(name)
    keys, budgets = jax.random.split(KEY(), 3), np.array([BUDGET, 1, BUDGET // 2])
    problems = [problem_for(name), problem_for(name), problem_for(name, np.nan)]
    states = jax.vmap(lambda problem, key, budget: solver.run(problem, key, budget=budget))(
        stacked(*problems), keys, budgets
    )
    assert states.status.tolist() == [jdfo.Status.BUDGET_SPENT] * 2 + [jdfo.Status.ALL_FAILED]
    assert_no_nan(states)
    for i, problem in enumerate(problems):
        assert_same_run(run_of(states, i), solver.run(problem, keys[i], budget=budgets[i]))
    assert np.any(solver.front(states).mask, axis=1).tolist() == [True, True, False]


@pytest.mark.usefixtures("x64")
def test_a_finished_run_is_frozen(name):
    solver, problem = solver_for(name), problem_for(name)
    finished = solver.run(problem, KEY(), budget=30)
    chex.assert_trees_all_equal(solver.step(problem, finished), finished)
    asked, batch = solver.ask(finished)
    assert not batch.mask.any()
    values = np.full((len(batch.x), objectives_for(name)), -1.0)
    chex.assert_trees_all_equal(solver.tell(asked, jdfo.Output(values)), finished)


@pytest.mark.usefixtures("x64")
def test_a_copy_of_the_state_resumes_exactly(name):
    solver, problem = solver_for(name), problem_for(name)
    state = solver.init(problem, KEY(), budget=BUDGET)
    for _ in range(7):
        state = solver.step(problem, state)
    assert not state.done
    leaves, structure = jax.tree.flatten(state)
    resumed, fresh_solver = structure.unflatten([np.array(leaf) for leaf in leaves]), solver_for(name)
    while not state.done:
        state, resumed = solver.step(problem, state), fresh_solver.step(problem, resumed)
    chex.assert_trees_all_equal(state, resumed)


def test_the_objective_is_traced_once_and_nothing_recompiles(name):
    """Hard case 24, in float32."""
    chex.clear_trace_counter()
    fun = chex.assert_max_traces(lambda x: function_for(name)(x, 0.0), n=1)
    step = jax.jit(chex.assert_max_traces(lambda solver, problem, state: solver.step(problem, state), n=1))
    for seed, reach, budget in (0, 2, 50), (1, 3.5, 5000):
        problem, solver = jdfo.Problem(fun, [-reach] * 2, [reach] * 2), solver_for(name)
        first = state = solver.init(problem, jax.random.key(seed), budget=budget)
        for _ in range(10):
            state = step(solver, problem, state)
        assert state.evaluations > 0
        assert jax.tree.map(jax.typeof, jax.tree.leaves(state)) == jax.tree.map(
            jax.typeof, jax.tree.leaves(first)
        )
        assert {leaf.dtype for leaf in jax.tree.leaves(state) if leaf.dtype.kind == "f"} == {
            np.dtype("float32")
        }


@pytest.mark.parametrize("double", [False, True])
def test_it_lowers_for_cuda_under_strict_promotion(name, double):
    def fun(x):
        return jdfo.Output(jnp.tanh(function_for(name)(x, 0.0)), g=x[0], h=x[1] - x[2])

    problem = jdfo.Problem(fun, [-2, -2, 0, 1], [2, 2, 5, 1], integer=[False, False, True, False])
    run = jax.vmap(lambda key: solver_for(name).run(problem, key, budget=100).evaluations)
    with jax.enable_x64(double), jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        module = jax.export.export(jax.jit(run), platforms=["cuda"])(jax.random.split(KEY(), 2)).mlir_module()
    assert module.count("stablehlo.tanh") == 1, "the objective has one call site"
    assert ("f64" in module) == double


@pytest.mark.parametrize("budget", [1, 2, 7, 101])
def test_the_budget_is_exact(name, budget):
    """Hard case 17. Four variables make DMS's batch 8 points, and a population is 10."""
    m = objectives_for(name)
    result, seen = solve_logged(
        lambda x: two_spheres(x)[:m], solver_for(name), [-2] * 4, [2] * 4, {"objectives": m}, budget=budget
    )
    assert len(seen) == result.evaluations == result.state.evaluations == budget
    assert result.status == jdfo.Status.BUDGET_SPENT
    np.testing.assert_array_equal(result.history.x, seen)


def test_it_survives_a_tough_function(name):
    """Noise, and one call in five raising or giving NaN, an infinity or -1e30. A point fixes its own fate."""
    m = objectives_for(name)

    def tough(x):
        random = np.random.default_rng(zlib.crc32(x.tobytes()))
        f, fate = np.array(two_spheres(x)[:m]) * (1 + 0.2 * random.standard_normal(m)), random.integers(20)
        if fate == 0:
            raise RuntimeError("the mesh is inverted")
        if fate < 4:
            f[random.integers(m)] = (np.nan, np.inf, -1e30)[fate - 1]
        return f

    result, seen = solve_logged(tough, solver_for(name), [-2] * 4, [2] * 4, {"objectives": m}, budget=400)
    history = result.history
    assert result.evaluations == len(seen)
    assert result.status in (jdfo.Status.BUDGET_SPENT, jdfo.Status.CONVERGED)
    assert 0 < result.state.failures == np.sum(~history.ok) < len(seen) / 3
    good = history.f[history.ok]
    assert as_set(result.f) == as_set(good[~dominated(good, good)])
    assert as_set(listed(solver_for(name).front(result.state))[1]) <= as_set(good)
    assert np.all(np.abs(seen) <= 2)
    assert "RuntimeError: the mesh is inverted" in result.message
    assert_no_nan(result.state)


@pytest.mark.parametrize("dtype", ["float32", pytest.param("float64", marks=pytest.mark.optimised)])
def test_it_finds_a_known_front_from_a_corner(name, dtype):
    result = jdfo.minimize(problem_for(name), name, budget=2000, x0=[-1.9, 1.7], dtype=dtype)
    assert result.f.dtype == dtype
    if objectives_for(name) == 1:
        assert result.f[0, 0] < 1e-8
    else:
        along = np.linspace(0, 1, 1000)
        assert hypervolume_ratio(result.f, 2 * np.c_[along, 1 - along] ** 2) > 0.99
    x, f = listed(jdfo.solvers.get(name).front(result.state))
    assert not dominated(f, f).any()
    np.testing.assert_allclose(f, [two_spheres(point)[: f.shape[1]] for point in x], atol=1e-5)


@pytest.mark.parametrize("objectives", [1, 2, 5])
def test_each_pairing_works_or_is_refused(name, objectives):
    """Hard case 13: a constraint, an integer, and few or many objectives."""
    centres = np.linspace(0, 1, objectives)

    def fun(x):
        return jdfo.Output(((x[None] - centres[:, None]) ** 2).sum(axis=1), g=1.5 - x.sum())

    problem = {"objectives": objectives, "inequalities": 1, "integer": [True, False, False]}
    try:
        result, seen = solve_logged(
            fun, solver_for(name), [-2] * 3, [2] * 3, problem, budget=1000, x0=[-2, -2, -2]
        )
    except jdfo.InputError as refusal:
        advised = [other for other in jdfo.solvers.names() if other != name and repr(other) in str(refusal)]
        assert advised, "a refusal names a solver to use instead"
        return
    assert result.f.shape[1] == objectives
    assert np.all(result.x.sum(axis=1) >= 1.5)
    assert np.all(seen[:, 0] == np.round(seen[:, 0]))
    whole = result.x[0, 0]
    assert result.f[0, 0] < whole**2 + max(1.5 - whole, 0) ** 2 / 2 + 0.3, "near the best for its integer"
