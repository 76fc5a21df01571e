"""The `Algorithm` protocol, evaluation ids, and the core's part of `observe` and `resume`."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from jdfo.core import steps
from jdfo.drivers.compiled import devices
from jdfo.extend import Algorithm, Capabilities, ListSolver, Proposal
from tests.support import LOWER, SPHERES, UPPER, as_set, listed, two_spheres

pytestmark = pytest.mark.usefixtures("x64")
ROWS, CAPACITY = 4, 600
KEY = np.zeros(2, np.uint32)


class Record(NamedTuple):
    asks: jax.Array
    batches: jax.Array
    count: jax.Array
    x: jax.Array
    f: jax.Array
    id: jax.Array


class Raster(Algorithm):
    """Proposes the points (k / 64, 1/2) of the unit box in order, and records every row that is `ok`."""

    def batch_size(self, n):
        return ROWS

    def on_init(self, run):
        f = jnp.zeros((CAPACITY, run.counts.objectives))
        return Record(0, 0, 0, jnp.zeros((CAPACITY, run.space.n)), f, jnp.zeros(CAPACITY, int))

    def on_ask(self, run, state):
        x = jnp.full((ROWS, run.space.n), 0.5).at[:, 0].set((ROWS * state.batches + jnp.arange(ROWS)) / 64)
        return state._replace(asks=state.asks + 1), Proposal(x, jnp.ones(ROWS, bool))

    def on_tell(self, run, state, trials):
        state = self.on_observe(run, state, trials)._replace(batches=state.batches + 1)
        return state, state.batches == 5

    def on_observe(self, run, state, trials):
        slots = jnp.where(trials.ok, state.count + jnp.cumsum(trials.ok) - 1, CAPACITY)
        rows = {name: getattr(state, name).at[slots].set(getattr(trials, name)) for name in ("x", "f", "id")}
        return state._replace(count=state.count + trials.ok.sum(), **rows)

    def on_front(self, state):
        return jdfo.Front(state.x, state.f, jnp.arange(CAPACITY) < state.count)


def raster(*k):
    return np.c_[-2 + np.array(k) / 16, np.zeros(len(k))]


def values(x):
    return np.array([two_spheres(point) for point in np.asarray(x)])


def recorded(state):
    return listed(Raster().front(state))[0]


def test_every_built_in_solver_is_an_algorithm():
    assert all(isinstance(jdfo.solvers.get(name), Algorithm) for name in jdfo.solvers.names())


def test_an_algorithm_of_the_users_runs_compiled_and_on_the_host():
    for problem in SPHERES, jdfo.BlackBox(two_spheres, LOWER, UPPER, objectives=2):
        result = jdfo.minimize(problem, Raster(), budget=100)
        np.testing.assert_array_equal(result.history.x, raster(*range(20)))
        assert (result.status, int(result.state.evicted)) == (jdfo.Status.CONVERGED, 0)


def test_ids_count_the_evaluations_and_results_may_come_in_any_order():
    solver, tell = Raster(), jax.jit(steps.tell_by_id)
    state = solver.step(SPHERES, solver.init(SPHERES, KEY, budget=100))
    state, batch = solver.ask(state)
    whole, outputs, charged = solver.tell(state, values(batch.x)), values(batch.x), np.ones(2, bool)
    # The second pair has a result that came already, and the third an id that was never given out.
    for ids, waiting in ([7, 5], [4, 6]), ([5, 4], [6]), ([99, 6], None):
        state = tell(solver, state, np.array(ids, np.int32), outputs[np.array(ids) % ROWS], charged)
        if waiting:
            assert (state.evaluations, state._algorithm.batches) == (8 - len(waiting), 1)
            again = solver.ask(state)[1]
            np.testing.assert_array_equal(again.x[again.mask], raster(*waiting))
    chex.assert_trees_all_equal(state, whole)
    assert state._algorithm.id[:8].tolist() == list(range(8))


def test_a_batch_that_the_budget_cuts_is_in_the_front_and_resume_finishes_it():
    solver = Raster()
    cut = solver.run(SPHERES, KEY, budget=6)
    np.testing.assert_array_equal(recorded(cut), raster(*range(6)))
    resumed = solver.resume(SPHERES, cut, budget=11)
    np.testing.assert_array_equal(recorded(resumed), raster(*range(11)))
    chex.assert_trees_all_equal(resumed, solver.run(SPHERES, KEY, budget=11))
    assert solver.resume(SPHERES, resumed, budget=3).evaluations == 11


def test_a_run_that_converges_with_its_last_evaluation_stays_converged():
    spent = Raster().run(SPHERES, KEY, budget=20)
    resumed = Raster().resume(SPHERES, spent, budget=50)
    assert (spent.status, resumed.status) == (jdfo.Status.BUDGET_SPENT, jdfo.Status.CONVERGED)
    assert resumed.evaluations == 20


@pytest.mark.parametrize("problem", [SPHERES, jdfo.BlackBox(two_spheres, LOWER, UPPER, objectives=2)])
def test_a_results_state_resumes(problem):
    result = jdfo.minimize(problem, Raster(), budget=6)
    chex.assert_trees_all_equal(result.state._algorithm, Raster().run(SPHERES, KEY, budget=6)._algorithm)
    np.testing.assert_array_equal(
        recorded(Raster().resume(SPHERES, result.state, budget=11)), raster(*range(11))
    )


@pytest.mark.parametrize("vmapped", [False, True])
def test_a_results_state_is_exact_when_idle_steps_precede_the_last_batch(vmapped, monkeypatch):
    monkeypatch.setattr(devices, "vmaps_runs", lambda: vmapped)
    refuses_two_batches = jdfo.Problem(two_spheres, LOWER, UPPER, feasible=lambda x: abs(x[0] + 1.53) > 0.25)
    (result,) = jdfo.minimize_many(refuses_two_batches, Raster(), budget=6, seeds=[0])
    np.testing.assert_array_equal(result.history.x, raster(0, 1, 2, 3, 12, 13))
    assert (result.state._algorithm.asks, result.state._algorithm.batches) == (4, 3)


def test_observed_points_are_not_evaluated_again_even_if_they_failed():
    solver, x = Raster(), raster(1, 2, 6, 6)
    f = values(x)
    f[1] = np.nan
    state = solver.observe(solver.init(SPHERES, KEY, budget=7), x, jdfo.Output(f))
    state = solver.resume(SPHERES, state, budget=7)
    np.testing.assert_array_equal(recorded(state), raster(1, 6, 0, 3, 4, 5, 7, 8, 9))
    assert (state.evaluations, state.failures) == (7, 0)


def test_observing_between_ask_and_tell_loses_neither():
    """The cache has one bucket, so the observed points take the ways that the batch was to get."""
    solver, x = Raster(cache_size=16), raster(40, 41, 42, 43)
    state, batch = solver.ask(solver.init(SPHERES, KEY, budget=100))
    state = solver.tell(solver.observe(state, x, values(x)), values(batch.x))
    for again in x, np.asarray(batch.x):
        state = solver.observe(state, again, values(again))
    np.testing.assert_array_equal(listed(solver.front(state))[0], raster(40, 41, 42, 43, 0, 1, 2, 3))


def test_any_number_of_points_can_be_observed():
    solver, x = Raster(), np.random.default_rng(0).uniform(-2, 2, (2 * steps.OBSERVED_ROWS + 3, 2))
    state = solver.init(SPHERES, KEY, budget=5)
    assert solver.observe(state, x[:0], np.zeros((0, 2))) is state
    state = solver.observe(solver.observe(state, x[0], two_spheres(x[0])), x, values(x))
    np.testing.assert_allclose(recorded(state), x, atol=1e-15)


@pytest.mark.parametrize("kind", [jdfo.Problem, lambda *a, **k: jdfo.BlackBox(*a, objectives=2, **k)])
def test_points_that_the_problem_does_not_admit_are_left_out(kind):
    problem = kind(
        lambda x: two_spheres(x[:2]), [-2, -2, 3], [2, 2, 3], integer=[False, True, False],
        maximize=[False, True], feasible=lambda x: x[0] < 1.5,
    )  # fmt: skip
    x = [[-2, 1, 3], [-2.1, 1, 3], [0, 0.5, 3], [0, 1, 4], [1.75, 0, 3], [np.nan, 0, 3], [1, 2, 3]]
    f = np.arange(14.0).reshape(7, 2)
    state = Raster().observe(Raster().init(problem, KEY, budget=5), x, f)
    points, objectives = listed(Raster().front(state))
    assert (as_set(points), as_set(objectives)) == ({(-2, 1, 3), (1, 2, 3)}, {(0, 1), (12, 13)})


def test_a_feasible_observation_changes_the_status_of_a_run_that_found_none():
    problem = jdfo.Problem(lambda x: jdfo.Output(two_spheres(x), g=1 - x[1]), LOWER, UPPER)
    state = Raster().run(problem, KEY, budget=4)
    assert state.status == jdfo.Status.NO_FEASIBLE_POINT
    assert Raster().observe(state, [0, 1], jdfo.Output([1, 1], g=0)).status == jdfo.Status.BUDGET_SPENT


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: Raster().observe(s, np.zeros((3, 5)), np.zeros((3, 2))), r"x has shape \(3, 5\)"),
        (lambda s: Raster().observe(s, "near", np.zeros((3, 2))), "x must be an array of numbers"),
        (lambda s: Raster().observe(s, np.zeros((3, 2)), np.zeros((2, 3))), r"objectives \(f\) of shape"),
        (
            lambda s: Raster().observe(s, np.zeros((2, 2)), np.zeros((2, 2)), mask=[0, 1]),
            "mask must hold a bool",
        ),
        (lambda s: Raster().resume(SPHERES, s, budget=0), "budget must be at least 1"),
        (lambda s: Raster().resume(jdfo.Problem(two_spheres, [0] * 3, 1), s, budget=9), "has 3 variables"),
        (lambda s: Raster().resume(jdfo.BlackBox(None, LOWER, UPPER, objectives=2), s, budget=9), "BlackBox"),
        (lambda s: Raster().resume(SPHERES, jax.tree.map(lambda a: a[None], s), budget=9), "jax.vmap"),
        (lambda s: jdfo.Auto().resume(SPHERES, s, budget=9), "state comes from another solver"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(jdfo.InputError, match=message):
        call(Raster().init(SPHERES, KEY, budget=5))


def test_an_algorithms_mistakes_and_limits_are_named():
    class TooFewRows(Raster):
        def on_ask(self, run, state):
            return state, Proposal(jnp.zeros((1, 2)), jnp.ones(1, bool))

    class Grows(Raster):
        def on_tell(self, run, state, trials):
            return state._replace(id=trials.id), False

    class Scalar(Raster):
        capabilities = property(lambda self: Capabilities(max_objectives=1, alternative="'dms'"))

    for solver, message in (
        (TooFewRows(), r"TooFewRows.on_ask must return .* shape \(4, 2\)"),
        (Grows(), "Grows.on_tell must keep the structure and shapes"),
        (Scalar(), "Scalar takes at most 1 objective, not 2. Use 'dms'"),
    ):
        with pytest.raises(jdfo.InputError, match=message):
            solver.run(SPHERES, KEY, budget=5)


def test_a_list_solver_may_have_options_named_like_the_newer_methods():
    class Older(ListSolver):
        observe: bool = True
        resume: int = 3

        def propose(self, context, memory, front):
            return jax.random.uniform(context.key, (1, 2))

    known = np.array([[0.5, 0.5]]), jdfo.Output(np.array([[0.5, 0.5]]))
    assert jdfo.minimize(SPHERES, Older(resume=4), budget=5, known=known).evaluations == 5
