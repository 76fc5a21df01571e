"""Things that users of similar libraries tripped over. The conformance suite holds 13, 17, 24, 27 and 28."""

import subprocess
import sys

import jax
import jax.extend.core
import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from tests.support import (
    LOWER,
    MULTIOBJECTIVE,
    SPHERES,
    UPPER,
    Logged,
    as_set,
    dominated,
    has_option,
    listed,
    solve_logged,
    solver_for,
    two_spheres,
)  # fmt: skip

pytestmark = pytest.mark.usefixtures("quick")
each_solver = pytest.mark.parametrize("name", MULTIOBJECTIVE)
CONSTRAINED = {"inequalities": 1}


@each_solver
@pytest.mark.parametrize("where", ["constraint", "objective"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_1_and_2_a_value_that_is_not_finite_fails_the_evaluation(name, where, value):
    def fun(x):
        spoilt = {where: value if x[0] > 0.5 else 0}
        return jdfo.Output(
            np.add(two_spheres(x), [0, spoilt.get("objective", 0)]), spoilt.get("constraint", 0) - 1
        )

    result, seen = solve_logged(fun, solver_for(name), problem=CONSTRAINED)
    np.testing.assert_array_equal(result.history.ok, seen[:, 0] <= 0.5)
    assert 0 < result.state.failures == np.sum(seen[:, 0] > 0.5)
    assert f"{result.state.failures} of 200 evaluations failed" in result.message
    for x in result.x, listed(solver_for(name).front(result.state))[0]:
        assert len(x) > 3
        assert np.all(x[:, 0] <= 0.5)


@each_solver
def test_2_a_constant_objective(name):
    result, _ = solve_logged(lambda x: (two_spheres(x - 0.3)[0], 5.0), solver_for(name), budget=1000)
    assert result.f[:, 0].max() < 1e-4
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(result.state))


@each_solver
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_6_a_fixed_variable_is_exact_and_costs_nothing(name, dtype):
    uncached = solver_for(name, cache=False)
    _, seen = solve_logged(two_spheres, uncached, [-2, 0.3], [2, 0.3], dtype=dtype)
    _, without_it = solve_logged(lambda x: two_spheres(np.append(x, 0.3)), uncached, [-2], [2], dtype=dtype)
    assert np.all(seen[:, 1] == 0.3)
    np.testing.assert_array_equal(seen[:, :1], without_it)


@each_solver
def test_6_all_fixed_is_one_evaluation(name):
    result, seen = solve_logged(
        two_spheres, solver_for(name), [0.6, 0.3], [1.4, 0.3], {"integer": [True, False]}
    )
    assert seen.tolist() == result.x.tolist() == [[1, 0.3]]
    assert result.status == jdfo.Status.NO_NEW_POINTS


@each_solver
@pytest.mark.parametrize("missing", [np.inf, None])
def test_7_an_unbounded_variable_needs_a_start(name, missing):
    def far_away(x):
        return two_spheres(x - [6, 0])

    with pytest.raises(jdfo.InputError, match=r"x\[0\] is unbounded.*x0"):
        solve_logged(far_away, solver_for(name), upper=[missing, 2])
    result, _ = solve_logged(far_away, solver_for(name), upper=[missing, 2], x0=[0, 0], budget=3000)
    assert np.all(result.f.min(axis=0) < 0.01)


@each_solver
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(("lower", "upper"), [(0.1, 0.7), (0.7, 1.1)])
def test_8_no_point_leaves_the_box(name, dtype, lower, upper):
    def roots(x, params):
        return jnp.sqrt(x[0] - params[0]), jnp.sqrt(params[1] - x[0])

    problem = jdfo.Problem(roots, [lower], [upper], params=np.array([lower, upper]))
    # Bounded crossover and mutation only ever approach a bound, so they start on both.
    x0 = [[upper], [lower]] if has_option(name, "mutation_index") else [upper]
    history = jdfo.minimize(problem, solver_for(name), budget=200, x0=x0, dtype=dtype).history
    assert history.ok.all()
    assert lower <= float(history.x.min()) < lower + 1e-6
    assert upper >= float(history.x.max()) > upper - 1e-6


@each_solver
def test_9_integers_are_whole_and_inside(name):
    result, seen = solve_logged(
        two_spheres, solver_for(name), [-1.5, -2], [2.5, 2], {"integer": [True, False]}
    )
    assert set(seen[:, 0]) <= {-1, 0, 1, 2}
    assert set(result.x[:, 0]) == {0, 1}


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {}) for name in MULTIOBJECTIVE]
    + [
        (name, {"globalization": "sufficient-decrease"})
        for name in MULTIOBJECTIVE
        if has_option(name, "globalization")
    ],
    ids=lambda value: value if isinstance(value, str) else "".join(value.values()) or "default",
)
def test_10_units_do_not_matter(name, options):
    solver, units = solver_for(name, **options), np.array([2.0**-20, 2.0**20])
    _, plain = solve_logged(two_spheres, solver)
    np.testing.assert_array_equal(solve_logged(lambda x: two_spheres(x) * units, solver)[1], plain)
    _, rescaled = solve_logged(lambda x: two_spheres(x / units), solver, LOWER * units, UPPER * units)
    np.testing.assert_array_equal(rescaled / units, plain)


@each_solver
def test_11_no_feasible_point(name):
    result, seen = solve_logged(
        lambda x: jdfo.Output(two_spheres(x), 1 + x[0] ** 2), solver_for(name), problem=CONSTRAINED
    )
    assert result.status == jdfo.Status.NO_FEASIBLE_POINT
    assert (result.x.shape, result.f.shape, result.g.shape) == ((0, 2), (0, 2), (0, 1))
    assert set(result.least_infeasible.g[:, 0]) == {np.min(1 + seen[:, 0] ** 2)}
    assert "least_infeasible" in result.message
    assert [len(front.f) for front in result.fronts] == [0]
    assert not solver_for(name).front(result.state).mask.any()


@each_solver
def test_12_an_infeasible_start(name):
    def fun(x):
        return jdfo.Output(two_spheres(x), 1 - x.sum())

    budget = 600 if has_option(name, "population") else 200
    result, seen = solve_logged(fun, solver_for(name), problem=CONSTRAINED, x0=[-2, -2], budget=budget)
    assert seen[0].tolist() == [-2, -2]
    assert len(result.x) > 5
    assert np.all(result.x.sum(axis=1) >= 1)
    assert np.all(result.f.min(axis=0) < [0.65, 0.05])  # the extremes are 0.5 and 0
    assert len(result.least_infeasible.x) == 0


@each_solver
def test_14_a_full_list_loses_nothing(name):
    solver = solver_for(name, capacity=8) if has_option(name, "capacity") else solver_for(name)
    result, seen = solve_logged(two_spheres, solver, budget=400)
    values = np.array([two_spheres(x) for x in seen])
    np.testing.assert_array_equal(result.history.f, values)
    assert as_set(result.x) == as_set(seen[~dominated(values, values)])
    assert len(result.x) > len(solver.front(result.state).mask)
    assert f"gave up {result.state.evicted} points" in result.message
    np.testing.assert_array_equal(listed(solver.front(result.state))[1].min(axis=0), values.min(axis=0))


@each_solver
def test_15_maximising_mirrors_minimising(name):
    plain, plain_seen = solve_logged(two_spheres, solver_for(name))
    result, seen = solve_logged(
        lambda x: np.multiply(two_spheres(x), [1, -1]), solver_for(name), problem={"maximize": [False, True]}
    )
    np.testing.assert_array_equal(seen, plain_seen)
    np.testing.assert_array_equal(result.f, plain.f * [1, -1])
    front = solver_for(name).front
    np.testing.assert_array_equal(listed(front(result.state))[1], listed(front(plain.state))[1] * [1, -1])


def test_16_a_transposed_batch_is_refused_with_both_shapes():
    def columns(x):
        return np.array([(x**2).sum(axis=1), ((x - 1) ** 2).sum(axis=1)])

    with pytest.raises(jdfo.InputError, match=r"shape \(2, 3\).*must be \(3, 2\)"):
        jdfo.minimize(jdfo.BlackBox(columns, LOWER, UPPER, objectives=2, vectorized=True), "dms", budget=200)
    rows = jdfo.BlackBox(lambda x: columns(x).T, LOWER, UPPER, objectives=2, vectorized=True)
    result = jdfo.minimize(rows, "dms", budget=200)
    np.testing.assert_array_equal(result.f, [two_spheres(x) for x in result.x])
    np.testing.assert_array_equal(result.history.x, solve_logged()[1])


@each_solver
def test_18_no_point_is_paid_for_twice(name):
    grid = {"lower": [0, 0], "upper": [2, 2], "problem": {"integer": True}, "budget": 100}
    result, seen = solve_logged(two_spheres, solver_for(name), **grid)
    assert len(seen) == len(as_set(seen)) <= 9
    assert result.status in (jdfo.Status.NO_NEW_POINTS, jdfo.Status.CONVERGED)
    assert as_set(result.x) == {(0, 0), (0, 1), (1, 0), (1, 1)}
    assert len(solve_logged(two_spheres, solver_for(name, cache=False), **grid)[1]) > 9


@pytest.mark.parametrize(
    ("names", "compiling"),
    [
        pytest.param(
            ["dms", "multiglods", "nsga2"], "nullcontext", marks=pytest.mark.optimised, id="optimised"
        ),
        pytest.param(MULTIOBJECTIVE, "quick_compiler", id="every solver"),
    ],
)
@pytest.mark.thorough
def test_20_a_seed_gives_the_same_run_in_another_process(names, compiling, request):
    program = f"""
from contextlib import nullcontext
import jdfo
from tests.support import quick_compiler, solver_for
def fun(x):
    return jdfo.Output([x @ x, (x - 1) @ (x - 1)], g=float(x.sum() < 2.5))
box = jdfo.BlackBox(fun, [-2, -2], [2, 2], objectives=2, inequalities=1)
with {compiling}():
    runs = [jdfo.minimize(box, solver_for(s), budget=200, seed=seed) for s in {names} for seed in (3, 4)]
logs = [run.history.x.tobytes().hex() for run in runs]
if __name__ == "__main__":
    print(*logs)
"""
    here = {"__name__": "here"}
    exec(program, here)
    there = subprocess.run(
        [sys.executable, "-c", program],
        capture_output=True,
        text=True,
        check=True,
        cwd=request.config.rootpath,
    )
    assert there.stdout.split() == here["logs"]
    assert all(a != b for a, b in zip(here["logs"][::2], here["logs"][1::2], strict=True))
    assert all(len(run.x) for run in here["runs"]), "a yes-or-no constraint is met"


@pytest.mark.parametrize("double", [False, True])
@pytest.mark.parametrize("given", [np.float32, np.float64, np.int64])
def test_25_the_working_precision_does_not_follow_the_start(double, given):
    with jax.enable_x64(double):
        state = jdfo.DMS().run(SPHERES, jax.random.key(0), budget=50, x0=np.array([1, -1], given))
        assert jdfo.DMS().front(state).x.dtype == ("float64" if double else "float32")
        assert jdfo.minimize(SPHERES, "dms", budget=50, x0=np.array([1, -1], given)).x.dtype == "float64"
        assert jax.config.jax_enable_x64 == double


def test_25_a_run_stops_when_steps_no_longer_change_x():
    bowl = jdfo.Problem(lambda x: jnp.abs(x - 0.3).sum(), LOWER, UPPER)
    result = jdfo.minimize(bowl, jdfo.DMS(min_step=1e-12, cache=False), budget=5000, dtype="float32")
    assert result.status == jdfo.Status.CONVERGED
    assert result.f[0, 0] < 1e-5
    assert np.sum(np.all(result.history.x == result.x[0], axis=1)) < 10


def test_25_a_hosts_doubles_are_kept():
    logged = Logged(lambda x: np.add(two_spheres(x), [1e-13, 1e300]))
    history = jdfo.minimize(
        jdfo.BlackBox(logged, LOWER, UPPER, objectives=2), "dms", budget=50, dtype="float32"
    ).history
    assert logged.x.dtype == history.f.dtype == np.float64
    np.testing.assert_array_equal(history.f, [logged.fun(x) for x in history.x])


def equations(jaxpr):
    yield from jaxpr.eqns
    for inner in jax.extend.core.subjaxprs(jaxpr):
        yield from equations(inner)


@each_solver
def test_26_under_vmap_no_step_copies_a_large_buffer(name):
    """The timing itself is in experiments/speed.py. Here: the points and the cache never meet a `select`."""
    has_list, n = has_option(name, "capacity"), 5
    solver = solver_for(name, capacity=16_000) if has_list else solver_for(name)
    problem = jdfo.Problem(two_spheres, [-2] * n, [2] * n)
    run = jax.vmap(lambda key: solver.run(problem, key, budget=100))
    selected = {
        equation.outvars[0].aval.shape
        for equation in equations(jax.make_jaxpr(run)(jax.random.split(jax.random.key(0), 3)).jaxpr)
        if equation.primitive.name == "select_n"
    }
    assert (3, 16_000 if has_list else solver._batch_size(n)) in selected
    assert not selected & {(3, 16_000, n), (3, n, 16_000), (3, solver.cache_size, 2)}
