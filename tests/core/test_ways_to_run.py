"""`ask` and `tell`, `step`, `run` and `minimize` give one run, in the precision that was asked for."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from tests.core.lattice import LatticeSearch, search
from tests.support import LOWER, SPHERES, UPPER, assert_same_run, run_of, two_spheres


@pytest.mark.parametrize("solver", [LatticeSearch(), jdfo.DMS()], ids=repr)
def test_ask_and_tell_step_run_and_minimize_agree(solver, x64):
    key, budget, asked = jax.random.key(0), 70, []
    told = stepped = solver.init(SPHERES, key, budget=budget)
    while not told.done:
        told, batch = solver.ask(told)
        x, mask = jax.device_get(batch)
        asked += list(x[mask])
        values = np.array([two_spheres(point) for point in x])
        values[~mask] = -1e9  # must be ignored
        told = solver.tell(told, jdfo.Output(values))
        stepped = solver.step(SPHERES, stepped)
    assert_same_run(told, stepped)
    assert_same_run(told, solver.run(SPHERES, key, budget=budget))
    result = jdfo.minimize(SPHERES, solver, budget=budget, seed=0)
    assert_same_run(told, result.state)
    np.testing.assert_allclose(result.history.x, asked, rtol=0, atol=1e-14)


def test_a_batch_of_states_has_a_front_each():
    solver, key = LatticeSearch(), jax.random.key(0)
    states = jax.vmap(lambda budget: solver.run(SPHERES, key, budget=budget))(np.array([3, 10]))
    for i in range(2):
        chex.assert_trees_all_equal(run_of(solver.front(states), i), solver.front(run_of(states, i)))


def test_a_new_seed_box_or_budget_traces_nothing_again():
    chex.clear_trace_counter()
    fun = chex.assert_max_traces(lambda x: two_spheres(x), n=1)
    step = jax.jit(chex.assert_max_traces(lambda solver, problem, state: solver.step(problem, state), n=1))
    for seed, reach, budget in (0, 2, 50), (1, 3.5, 5000):
        problem, solver = jdfo.Problem(fun, [-reach] * 2, [reach] * 2), LatticeSearch()
        state = solver.init(problem, jax.random.key(seed), budget=budget)
        for _ in range(10):
            state = step(solver, problem, state)
        assert state.evaluations > 0


@pytest.mark.parametrize("double", [False, True])
@pytest.mark.parametrize("given", [np.float32, np.float64, np.int64])
def test_the_working_precision_does_not_follow_the_start(double, given):
    solver, x0 = LatticeSearch(), np.array([1, -1], given)
    with jax.enable_x64(double):
        front = jax.eval_shape(
            lambda key: solver.front(solver.run(SPHERES, key, budget=50, x0=x0)), jax.random.key(0)
        )
        assert front.x.dtype == ("float64" if double else "float32")
        assert jdfo.minimize(SPHERES, solver, budget=50, x0=x0).x.dtype == "float64"
        assert jax.config.jax_enable_x64 == double


def test_in_float32_a_run_stops_when_steps_no_longer_change_x():
    bowl = jdfo.Problem(lambda x: jnp.abs(x - 0.3).sum(), LOWER, UPPER)
    result = jdfo.minimize(bowl, jdfo.DMS(min_step=1e-12, cache=False), budget=5000, dtype="float32")
    assert result.status == jdfo.Status.CONVERGED
    assert result.f[0, 0] < 1e-5
    assert np.sum(np.all(result.history.x == result.x[0], axis=1)) < 10


def test_in_float32_a_black_box_still_gets_and_gives_doubles():
    def fun(x):
        return np.add(two_spheres(x), [1e-13, 1e300])

    result, seen = search(fun, dtype="float32")
    assert seen.dtype == result.history.f.dtype == np.float64
    np.testing.assert_array_equal(result.history.f, [fun(x) for x in result.history.x])
