"""Populations of thousands: the same runs as by comparing all pairs, few sequential trips, and the limits."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from jax import lax

import jdfo
from jdfo import extend
from jdfo.core import inputs, steps
from jdfo.jaxutils import sorting
from tests.support import as_set, dominated
from tests.trips import with_trips

SMALL, LARGE, STEPS = 128, 1024, 8


def sphere(m):
    """DTLZ2 with two variables off the front, so that most points are soon nondominated."""
    return jdfo.problems.get("DTLZ2", n=m + 1, m=m)


class Uniform(extend.ListSolver):
    batch: int = 1

    def batch_size(self, n):
        return self.batch

    def propose(self, context, memory, front):
        return extend.sample(context.key, self.batch, context.space)


def sized(name, size):
    if name in ("list", "random"):
        return {"list": Uniform, "random": jdfo.RandomSearch}[name](batch=size, capacity=size // 8)
    first = {"start_size": size} if name == "mo-cma-es" else {}
    return jdfo.solvers.get(name, population=size, offspring=size, **first)


def most_trips(solver, m):
    """In one of the first steps: where every point is on the front, and where most begin behind it."""
    plain = sphere(m)

    def in_first_steps(depth):
        problem = jdfo.Problem(
            lambda x: plain.fun(x.at[m - 1 :].set(0.5 + depth * x[m - 1 :])), 0, [1] * (m + 1)
        )
        step = with_trips(lambda state: steps.step(solver, problem, state, looping=False)[0])
        state = solver.init(problem, jax.random.key(0), budget=10**5)
        state, trips = lax.scan(lambda now, _: step(now), state, length=STEPS)
        return state.evaluations, trips.max()

    evaluations, trips = jax.jit(lambda depths: lax.map(in_first_steps, depths))(np.float32([0, 0.5]))
    assert evaluations.min() > (STEPS - 3) * solver.batch_size(1)
    return trips.tolist()


def test_trips_are_counted_in_nested_loops_and_only_in_the_branch_that_is_taken():
    def function(n):
        def inner(total):
            return lax.scan(lambda total, one: (total + n * one, total), total, jnp.ones(4, int))[0]

        def body(carry):
            return carry[0] + 1, lax.cond(carry[0] < 2, jax.jit(inner), lambda same: same, carry[1])

        return lax.while_loop(lambda carry: carry[0] < n, body, (0, 0))[1]

    assert jax.jit(with_trips(function))(5) == (2 * 4 * 5, 5 + 2 * 4)


@pytest.mark.parametrize(
    ("name", "m"),
    [("nsga2", 2), ("sms-emoa", 2), ("list", 3)]
    + [
        pytest.param(*case, marks=pytest.mark.thorough)
        for case in [
            ("nsga2", 3), ("nsga3", 3), ("rvea", 3), ("hype", 3), ("vega", 2), ("moead", 3), ("mo-cma-es", 2),
            ("random", 2),
        ]
    ],
)  # fmt: skip
def test_the_trips_of_a_step_do_not_grow_with_the_batch(name, m):
    (few, _), (many, with_fronts) = (most_trips(sized(name, size), m) for size in (SMALL, LARGE))
    assert many <= (LARGE / SMALL) ** 0.5 * few
    assert max(many, with_fronts) < LARGE / 4


@pytest.mark.parametrize("m", [2, 3])
def test_ranking_makes_one_trip_for_each_front(m):
    f = np.random.default_rng(m).random((LARGE, m), np.float32)
    assert jax.jit(with_trips(extend.pareto_ranks))(f)[1] == len(set(moocore.pareto_rank(f)))


@pytest.mark.parametrize("name", ["sms-emoa", pytest.param("spea2", marks=pytest.mark.thorough)])
def test_a_method_that_removes_one_point_at_a_time_makes_a_few_trips_for_each(name):
    assert SMALL / 4 < max(most_trips(sized(name, SMALL), 3)) < 8 * SMALL


def stepped_constrained(x):
    """Many points have equal objectives, and some fail or are infeasible."""
    f = jnp.round(8 * jnp.stack([x[0] + x[2], x[1] - x[0], x[2] - x[1]]))
    return jdfo.Output(jnp.where(x[1] > 5, jnp.nan, f), [x[0] + x[1] - 8])


@pytest.mark.parametrize(
    ("name", "m"),
    [("nsga2", 2), ("nsga2", 3)]
    + [
        pytest.param(*case, marks=pytest.mark.thorough)
        for case in [("nsga2", 1), ("sms-emoa", 2), ("mo-cma-es", 3), ("nsga3", 3), ("list", 2)]
    ],
)
@pytest.mark.usefixtures("x64")
def test_sorting_gives_the_same_run_as_comparing_all_pairs(name, m, monkeypatch):
    def fun(x):
        f, g, _ = stepped_constrained(x)
        return jdfo.Output(f[:m], g)

    problem, solver, ends = jdfo.Problem(fun, 0, [6, 6, 1], integer=[True, True, False]), sized(name, 80), []
    spec = inputs.check_run(solver, problem, jax.random.key(1), 700, None)
    for limit in 0, 10**6:
        monkeypatch.setattr(sorting, "SORT_ABOVE", limit)
        monkeypatch.setattr(sorting, "SCAN_ABOVE", limit)
        state = jax.jit(lambda spec: steps.run(solver, problem, spec))(spec)
        ends.append((state._ledger.cache.tags.data, state._ledger.pending.x, state.evicted, state.failures))
    assert ends[0][-1] > 0
    jax.tree.map(np.testing.assert_array_equal, *ends)


@pytest.mark.optimised
def test_a_population_of_100_000_never_evaluates_a_point_twice_and_has_the_right_front():
    problem = jdfo.Problem(lambda x: jnp.stack([x[0], x[1] - x[0]]), 0, [999, 999], integer=[True, True])
    solver = jdfo.NSGA2(population=100_000)
    result = jdfo.minimize(problem, solver, budget=250_000)
    assert len(np.unique(result.history.x, axis=0)) == result.evaluations == 250_000
    front = jax.device_get(solver.front(result.state))
    assert as_set(front.f[front.mask]) == as_set(result.f)
    assert not dominated(result.f, result.f).any()


@pytest.mark.parametrize(
    ("solver", "budget", "slots"),
    [
        (jdfo.NSGA2(), 10**7, 2**16),
        (jdfo.NSGA2(population=10_000), 20_000, 2**16),
        (jdfo.NSGA2(population=10_000), 300_000, 2**20),
        (jdfo.NSGA2(population=1000), 10**9, 2**20),
        (jdfo.NSGA2(population=10_000, cache_size=64), 300_000, 64),
    ],
)
def test_the_default_cache_grows_with_the_batch_as_far_as_the_budget_needs(solver, budget, slots):
    state = jax.eval_shape(lambda: solver.init(sphere(2), jax.random.key(0), budget=budget))
    assert len(state._ledger.cache.tags.data) == slots


@pytest.mark.parametrize(
    ("solver", "m", "message"),
    [
        (jdfo.NSGA2(population=2**20 + 1), 2, "NSGA2 must add up to at most 2,097,152"),
        (jdfo.NSGA3(population=200_000), 3, "With 3 objectives.*NSGA3.*at most 262,144.*memory"),
        (jdfo.SPEA2(population=20_000), 2, "SPEA2.*at most 32,768"),
        (jdfo.HypE(population=20_000), 2, "HypE.*at most 32,768"),
    ],
)
def test_a_population_beyond_the_limit_is_refused_by_name(solver, m, message):
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.minimize(sphere(m), solver, budget=10)
