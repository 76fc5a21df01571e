"""What every solver must do as a state machine: what it supports, and how it behaves under JAX.

A solver joins this suite, and test_hard_cases.py, by its row of `OBJECTIVES` in support.py. What the core
does in the same way for every solver is tested once, in core/.
"""

import functools
import re
import subprocess
import sys
import zlib
from typing import NamedTuple

import chex
import jax
import jax.extend.core
import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from tests.support import (
    ALWAYS_IN_FULL,
    ANY,
    LEARNING,
    LOWER,
    MULTIOBJECTIVE,
    OBJECTIVES,
    SEVERAL,
    UPPER,
    as_set,
    assert_no_nan,
    assert_same_run,
    dominated,
    each_solver,
    has_option,
    hypervolume_ratio,
    listed,
    objectives_for,
    problem_for,
    run_of,
    solve_plain,
    solver_for,
    stacked,
    step_to_the_end,
    two_spheres,
)

BUDGET = 120


def first_state(name, budget=BUDGET):
    return solver_for(name).init(problem_for(name), jax.random.key(0), budget=budget)


def test_the_table_has_a_row_for_every_solver():
    assert sorted(OBJECTIVES) == sorted(jdfo.solvers.names())


@pytest.mark.parametrize(
    ("name", "objectives"),
    [(name, m) for name in OBJECTIVES for m in (1, 2, 3, 5) if m not in OBJECTIVES[name]],
)
def test_an_unsupported_number_of_objectives_is_refused_by_name(name, objectives):
    solver, box = solver_for(name), jdfo.BlackBox(pytest.fail, LOWER, UPPER, objectives=objectives)
    with pytest.raises(jdfo.InputError, match=rf"{type(solver).__name__}|'{name}'") as refusal:
        jdfo.minimize(box, solver, budget=10)
    advised = set(re.findall(r"'([\w-]+)'", str(refusal.value))) & set(OBJECTIVES)
    assert any(objectives in OBJECTIVES[other] for other in advised), "it names a solver to use instead"


@pytest.mark.parametrize("name", OBJECTIVES)
def test_its_capabilities_agree_with_the_table(name):
    declared, expected = jdfo.solvers.get(name).capabilities, OBJECTIVES[name]
    assert declared.min_objectives == expected[0]
    assert declared.max_objectives == (None if expected in (SEVERAL, ANY) else expected[-1])
    assert not declared.jacobian, "it takes a black box"


def mixed(x, params):
    """Spheres with a linear constraint, the first of them negated. x[1] plays no part."""
    free = x[np.array([0, 2, 3])]
    f = (params["weights"] * (free - params["centres"][:, None]) ** 2).sum(axis=1)
    return jdfo.Output(f.at[0].multiply(-1), params["least_sum"] - free.sum())


def solve_mixed(name, objectives, integer_bounds=(-2, 2), weights=(1, 1, 1), least_sum=1.5, **run):
    """An integer, a fixed variable, two reals, a constraint, and a first objective that is maximised."""
    params = {
        "centres": np.linspace(0, 1, objectives),
        "weights": np.array(weights, float),
        "least_sum": float(least_sum),
    }
    problem = jdfo.Problem(
        mixed,
        [integer_bounds[0], 0.3, -2, -2],
        [integer_bounds[1], 0.3, 2, 2],
        params=params,
        integer=[True, False, False, False],
        maximize=[i == 0 for i in range(objectives)],
    )
    return jdfo.minimize(problem, solver_for(name), **run)


@pytest.mark.parametrize(
    ("name", "objectives"),
    [
        pytest.param(name, m, marks=() if name in ALWAYS_IN_FULL else pytest.mark.thorough)
        for name in OBJECTIVES
        for m in (1, 2, 5)
        if m in OBJECTIVES[name]
    ],
)
def test_it_solves_a_mixed_problem_with_each_supported_number_of_objectives(name, objectives):
    # With two objectives, test_hard_cases.py has the infeasible start.
    result = solve_mixed(name, objectives, budget=1000, x0=None if objectives == 2 else [-2, 0.3, -2, -2])
    seen, best = result.history.x, result.f[:, 0].argmax()
    assert result.f.shape[1] == objectives
    assert np.all(np.delete(result.x, 1, axis=1).sum(axis=1) >= 1.5)
    assert np.all(seen[:, 0] == np.round(seen[:, 0]))
    assert np.all(seen[:, 1] == 0.3)
    whole = result.x[best, 0]
    assert -result.f[best, 0] < whole**2 + max(1.5 - whole, 0) ** 2 / 2 + 0.3, "near the best for its integer"


@each_solver(MULTIOBJECTIVE)
def test_it_finds_each_optimal_value_of_an_integer(name):
    result = solve_mixed(name, 2, integer_bounds=(-1.5, 2.5), weights=(1, 1, 0), least_sum=-10, budget=200)
    assert set(result.history.x[:, 0]) <= {-1, 0, 1, 2}
    assert set(result.x[:, 0]) == {0, 1}


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("budget", [1, 2, 7, 101])
def test_it_spends_a_budget_that_ends_inside_a_batch(name, budget):
    result, seen = solve_plain(name, budget=budget)
    assert len(seen) == result.evaluations == result.state.evaluations == budget
    assert result.status == jdfo.Status.BUDGET_SPENT
    np.testing.assert_array_equal(result.history.x, seen)


@pytest.mark.parametrize("name", OBJECTIVES)
def test_it_survives_a_tough_function(name):
    """Noise, and one call in five raising or giving NaN, an infinity or -1e30. The point is the seed."""
    m = objectives_for(name)

    def tough(x):
        random = np.random.default_rng(zlib.crc32(x.tobytes()))
        f, fault = np.array(two_spheres(x)[:m]) * (1 + 0.2 * random.standard_normal(m)), random.integers(20)
        if fault == 0:
            raise RuntimeError("the mesh is inverted")
        if fault < 4:
            f[random.integers(m)] = (np.nan, np.inf, -1e30)[fault - 1]
        return f

    result, seen = solve_plain(name, tough, budget=400)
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


@each_solver()
@pytest.mark.parametrize("dtype", ["float32", pytest.param("float64", marks=pytest.mark.optimised)])
def test_it_finds_a_known_front_from_a_corner(name, dtype):
    result = jdfo.minimize(problem_for(name), name, budget=2000, x0=[-1.9, 1.7], dtype=dtype)
    assert result.f.dtype == dtype
    if objectives_for(name) == 1:
        assert result.f[0, 0] < 1e-8
    elif name in LEARNING:
        along = np.linspace(0, 1, 1000)
        assert hypervolume_ratio(result.f, 2 * np.c_[along, 1 - along] ** 2) > 0.99
    x, f = listed(jdfo.solvers.get(name).front(result.state))
    assert not dominated(f, f).any()
    np.testing.assert_allclose(f, [two_spheres(point)[: f.shape[1]] for point in x], atol=1e-5)


@each_solver()
def test_steps_in_jax_agree_with_ask_and_tell_on_a_black_box(name, x64):
    solver = solver_for(name)
    stepped = step_to_the_end(solver, problem_for(name), first_state(name))
    told = solve_plain(name, budget=BUDGET, seed=0)[0].state
    assert (stepped.status, stepped.evaluations) == (told.status, told.evaluations)
    chex.assert_trees_all_close(stepped._algorithm, told._algorithm, rtol=1e-12, atol=1e-12)


@each_solver()
def test_each_run_of_a_batch_matches_its_solo_run(name, x64):
    """An ordinary run, one that ends at once, and one whose objective is all NaN."""
    solver = solver_for(name)
    keys, budgets = jax.random.split(jax.random.key(0), 3), np.array([BUDGET, 1, BUDGET // 2])
    problems = [problem_for(name), problem_for(name), problem_for(name, np.nan)]
    states = jax.vmap(lambda problem, key, budget: solver.run(problem, key, budget=budget))(
        stacked(*problems), keys, budgets
    )
    assert states.status.tolist() == [jdfo.Status.BUDGET_SPENT] * 2 + [jdfo.Status.ALL_FAILED]
    assert_no_nan(states)
    for i, problem in enumerate(problems):
        alone = step_to_the_end(solver, problem, solver.init(problem, keys[i], budget=budgets[i]))
        assert_same_run(run_of(states, i), alone)
    assert [np.any(solver.front(run_of(states, i)).mask) for i in range(3)] == [True, True, False]


@each_solver()
def test_a_step_leaves_a_finished_run_as_it_is(name, x64):
    solver, problem = solver_for(name), problem_for(name)
    finished = step_to_the_end(solver, problem, first_state(name, budget=30))
    chex.assert_trees_all_equal(solver.step(problem, finished), finished)


@each_solver()
def test_a_copy_of_the_state_continues_exactly(name, x64):
    solver, problem, state = solver_for(name), problem_for(name), first_state(name)
    for _ in range(7):
        state = solver.step(problem, state)
    assert not state.done
    copy = jax.tree.map(np.array, state)
    chex.assert_trees_all_equal(
        step_to_the_end(solver, problem, state), step_to_the_end(solver_for(name), problem, copy)
    )


@pytest.mark.thorough
@pytest.mark.parametrize("name", OBJECTIVES)
def test_it_runs_without_jit(name, x64):
    solver, problem = solver_for(name), problem_for(name)
    eager = compiled = first_state(name)
    for _ in range(3):
        compiled = solver.step(problem, compiled)
        with jax.disable_jit():
            eager = solver.step(problem, eager)
    assert eager.evaluations > 0
    assert_same_run(eager, compiled)


@each_solver()
def test_a_step_is_traced_once_and_keeps_the_types_of_the_state(name):
    """In float32, with what no other test gives every solver: three objectives, `feasible` and no cache."""
    m = max(set(OBJECTIVES[name]) & {1, 2, 3})
    chex.clear_trace_counter()
    fun = chex.assert_max_traces(lambda x: (*two_spheres(x), x[0])[:m], n=1)
    step = jax.jit(chex.assert_max_traces(lambda solver, problem, state: solver.step(problem, state), n=1))

    def feasible(x):
        return x.sum() > 0

    for seed, reach, budget in (0, 2, 50), (1, 3.5, 5000):
        problem = jdfo.Problem(fun, [-reach] * 2, [reach] * 2, feasible=feasible)
        solver = solver_for(name, cache=False)
        init = functools.partial(solver.init, problem, budget=budget, x0=[[1, 1], [0, 1], [1, 0]])
        first = jax.eval_shape(init, jax.random.key(seed))
        second = jax.eval_shape(step, solver, problem, first)
        assert jax.tree.leaves(second) == jax.tree.leaves(first)
        assert {leaf.dtype.name for leaf in jax.tree.leaves(second) if leaf.dtype.kind == "f"} == {"float32"}


RUNS, FREE_VARIABLES, LARGE_CAPACITY = 3, 5, 16_000


class BatchedProgram(NamedTuple):
    objective_calls: int
    has_float64: bool
    selected_shapes: set


@functools.cache
def batched_program(name, double):
    """Facts about `vmap(solver.run)`, lowered for CUDA while JAX refuses to promote ranks and types."""

    def fun(x):
        return jdfo.Output(jnp.tanh(problem_for(name).fun(x, 0.0)), g=x[0], h=x[1] - x[2])

    problem = jdfo.Problem(
        fun, [-2, -2, 0, 1, 0, 0], [2, 2, 5, 1, 1, 1], integer=(np.arange(6) == 2).tolist()
    )
    solver = solver_for(name, capacity=LARGE_CAPACITY) if has_option(name, "capacity") else solver_for(name)
    run = jax.jit(jax.vmap(lambda key: solver.run(problem, key, budget=100).evaluations))
    with jax.enable_x64(double), jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        keys = jax.random.split(jax.random.key(0), RUNS)
        module = jax.export.export(run, platforms=["cuda"])(keys).mlir_module()
        selects = [each for each in equations(run.trace(keys).jaxpr) if each.primitive.name == "select_n"]
    return BatchedProgram(
        objective_calls=module.count("stablehlo.tanh"),
        has_float64="f64" in module,
        selected_shapes={each.outvars[0].aval.shape for each in selects},
    )


def equations(jaxpr):
    yield from jaxpr.eqns
    for inner in jax.extend.core.subjaxprs(jaxpr):
        yield from equations(inner)


@each_solver()
@pytest.mark.parametrize("double", [False, True])
def test_it_lowers_for_cuda_under_strict_promotion(name, double):
    program = batched_program(name, double)
    assert program.objective_calls == 1
    assert program.has_float64 == double


@each_solver(MULTIOBJECTIVE)
def test_under_vmap_no_step_copies_a_large_buffer(name):
    """A `select` copies its operands, so the points and the cache must never meet one."""
    solver, selected = solver_for(name), batched_program(name, False).selected_shapes
    rows = LARGE_CAPACITY if has_option(name, "capacity") else solver.batch_size(FREE_VARIABLES)
    assert (RUNS, rows) in selected, "the masks do meet one"
    points = {(RUNS, LARGE_CAPACITY, FREE_VARIABLES), (RUNS, FREE_VARIABLES, LARGE_CAPACITY)}
    assert not selected & {*points, (RUNS, solver.cache_size, 2)}


SEEDED_RUNS = """
import contextlib, math
from tests.support import quick_compiler, solve_plain, two_spheres

def in_one_corner(x):  # so that every solver has to draw points at random
    return two_spheres(x) if x[0] - x[1] > 2.5 else (math.nan, math.nan)

with quick_compiler() if {quick} else contextlib.nullcontext():
    histories = [solve_plain({name!r}, in_one_corner, seed=seed)[1].tobytes().hex() for seed in (3, 4)]
"""


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "quick_code"),
    [(name, True) for name in MULTIOBJECTIVE]
    + [pytest.param(name, False, marks=pytest.mark.optimised) for name in ("dms", "multiglods", "nsga2")],
)
def test_a_seed_gives_the_same_run_in_another_process(name, quick_code, request):
    if not quick_code:
        request.getfixturevalue("no_shared_cache")  # so the other process compiles for itself
    program, here = SEEDED_RUNS.format(name=name, quick=quick_code), {}
    exec(program, here)
    command = [sys.executable, "-c", program + "print(*histories)"]
    first, second = subprocess.check_output(command, text=True, cwd=request.config.rootpath).split()
    assert [first, second] == here["histories"]
    assert first != second
