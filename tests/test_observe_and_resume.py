"""`observe` and `resume`, for every solver, under `jit` and `vmap`. Each solver compiles one shape."""

import functools
from types import SimpleNamespace

import chex
import jax
import numpy as np
import pytest

import jdfo
from tests.support import as_set, dominated, each_solver, listed, objectives_for, run_of, solver_for

pytestmark = [each_solver(), pytest.mark.usefixtures("x64")]
PLANS_BY_BUDGET = {
    "bimads", "multimads", "weighted-sum", "epsilon-constraint", "tchebycheff", "geometric-mean",
    "continuation", "directed-search", "zigzag", "amosa", "rvea", "chain",
}  # fmt: skip
# Their fronts need not improve: random search learns nothing, and VEGA's children replace their parents.
NOT_IMPROVING = {"random", "vega"}
N, RUNS, OBSERVED = 4, 3, 30
CENTRES = np.array([[7.0, -6.0, 5.0, 3.0], [8.0, -5.0, 6.0, 3.5]])


def outputs(x, m):
    """Distances to two close points. Only a small ball around them is feasible: 0.25% of the box."""
    squares = ((x[..., None, :] - CENTRES) ** 2).sum(axis=-1)
    return jdfo.Output(squares[..., :m], g=squares[..., 0] - 9)


@functools.cache
def batched(name):
    solver, m = solver_for(name), objectives_for(name)
    problem = jdfo.Problem(lambda x: outputs(x, m), [-10] * N, [10] * N)

    def each(function):
        return jax.jit(jax.vmap(function))

    def observe(state, x, mask):
        return solver.observe(state, x, outputs(x, m), mask=mask)

    keys = jax.random.split(jax.random.key(0), RUNS)
    return SimpleNamespace(
        init=functools.partial(each(lambda key, budget: solver.init(problem, key, budget=budget)), keys),
        resume=each(lambda state, budget: solver.resume(problem, state, budget=budget)),
        observe=each(observe),
        front=each(solver.front),
    )


def near_the_front(seed):
    """Feasible points for each run, none of them optimal, and then one that is but must be ignored."""
    x = CENTRES.mean(axis=0) + np.random.default_rng(seed).uniform(0.1, 0.6, (RUNS, OBSERVED, N)) * [
        1,
        -1,
        1,
        -1,
    ]
    x[:, -1] = CENTRES[0]
    return x, np.broadcast_to(np.arange(OBSERVED) < OBSERVED - 1, (RUNS, OBSERVED))


def checked_front(name, states, i):
    x, f = listed(run_of(batched(name).front(states), i))
    assert len(f)
    assert not dominated(f, f).any()
    true = outputs(x, objectives_for(name))
    np.testing.assert_allclose(f, true.f, atol=1e-9)
    assert np.all(true.g <= 0)
    return x, f


def test_a_resumed_run_is_the_longer_run(name):
    runs, first, total = batched(name), np.array([1, 37, 150]), np.array([120, 201, 203])
    assert solver_for(name).capabilities.plans_by_budget == (name in PLANS_BY_BUDGET)
    stopped = runs.resume(runs.init(first), first)
    assert stopped.done.all()
    assert stopped.evaluations.tolist() == first.tolist()
    chex.assert_trees_all_equal(runs.resume(stopped, first), stopped)
    resumed = runs.resume(stopped, total)
    assert resumed.done.all()
    assert np.all((resumed.evaluations == total) | (resumed.status == 2))
    if name not in PLANS_BY_BUDGET:
        chex.assert_trees_all_equal(resumed, runs.resume(runs.init(total), total))


def test_observed_points_are_free_and_the_run_goes_on_from_them(name):
    runs, budget, (x, mask) = batched(name), np.full(RUNS, 60), near_the_front(0)
    states = runs.observe(runs.init(budget), x, mask)
    assert not states.evaluations.any()
    assert not states.done.any()
    chex.assert_trees_all_equal(runs.observe(states, x, mask), states)
    ended = runs.resume(states, budget)
    for i in range(RUNS):
        given = outputs(x[i, :-1], objectives_for(name)).f
        _, f = checked_front(name, states, i)
        assert as_set(f.round(9)) <= as_set(given.round(9))
        np.testing.assert_allclose(f.min(axis=0), given.min(axis=0))
        # From anywhere else, 60 evaluations seldom find a feasible point, let alone one that adds volume.
        _, f = checked_front(name, ended, i)
        before, after = (jdfo.metrics.hypervolume(each, given.max(axis=0)) for each in (given, f))
        assert after > before or name in NOT_IMPROVING


def test_points_observed_later_are_used_too(name):
    """The first budgets end before any feasible point is found or after it, and in the middle of a batch."""
    runs, first, (x, mask) = batched(name), np.array([3, 21, 203]), near_the_front(1)
    stopped = runs.resume(runs.init(first), first)
    chex.assert_trees_all_equal(runs.observe(stopped, x, np.zeros_like(mask)), stopped)
    states = runs.observe(stopped, x, mask)
    assert states.evaluations.tolist() == stopped.evaluations.tolist()
    ended = runs.resume(states, first + 300)
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(ended))
    for i in range(RUNS):
        given = outputs(x[i, :-1], objectives_for(name)).f
        assert np.all(checked_front(name, states, i)[1].min(axis=0) <= given.min(axis=0) + 1e-9)
        _, f = checked_front(name, ended, i)
        assert dominated(given[~dominated(given, given)], f).any() or name in NOT_IMPROVING
