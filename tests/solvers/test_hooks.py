"""What a user's `ListSolver`, `GeneticAlgorithm` and `SearchStep` are told, and `read_state`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from jdfo.extend import GeneticAlgorithm, ListSolver, SearchStep, option, read_state, sample
from tests.support import LOWER, SPHERES, UPPER, as_set, two_spheres

LIMITED = jdfo.Problem(lambda x: jdfo.Output(two_spheres(x), x - 1, 0 * x[0]), LOWER, UPPER)


class Recording(ListSolver):
    """It samples, stores what it is told, and converges after `batches`."""

    batches: float = option(5.0, above=0)
    HISTORY_SIZE = 4

    def batch_size(self, n):
        return 3

    def begin(self, context):
        counts = jnp.array([context.objectives, context.inequalities, context.equalities])
        told = {"constraints": jnp.zeros((3, 3)), "history": context.history.f, "spent": jnp.zeros(2, int)}
        return {"counts": counts, "starts": context.starts, "updates": 0, "absorbed": 0, **told}

    def propose(self, context, memory, front):
        return sample(context.key, 3, context.space)

    def update(self, context, memory, points, kept):
        history, spent = context.history, jnp.array([context.evaluations, context.budget], int)
        told = {"constraints": context.constraints, "history": history.f[jnp.argsort(history.number)]}
        return memory | told | {"updates": memory["updates"] + 1, "spent": spent}

    def absorb(self, context, memory, points, kept):
        return memory | {"absorbed": memory["absorbed"] + points.ok.sum()}

    def has_converged(self, context, memory):
        return memory["updates"] >= self.batches


def test_a_list_solver_learns_of_its_run_and_can_end_it():
    result = jdfo.minimize(LIMITED, Recording(), budget=100, x0=[[0, 1], [-2, 0]])
    memory, history = read_state(Recording(), result.state), result.history
    assert (result.status, result.evaluations) == (jdfo.Status.CONVERGED, 17)
    assert memory["counts"].tolist() == [2, 2, 1]
    assert memory["starts"].tolist() == [[0.5, 0.75], [0, 0.5]]
    assert (memory["spent"].tolist(), memory["absorbed"]) == ([17, 100], 2)
    np.testing.assert_array_equal(memory["constraints"], np.c_[history.g, history.h][-3:])
    np.testing.assert_array_equal(memory["history"], history.f[-4:])


class BySum(GeneticAlgorithm):
    def begin(self, context):
        return 0

    def survival(self, context, generations, points):
        return generations + 1, points.f.sum(axis=1)


def test_a_genetic_algorithm_keeps_the_lowest_costs_and_the_extremes():
    solver = BySum(population=10, cache=False)
    result = jdfo.minimize(SPHERES, solver, budget=300)
    f, members = result.history.f, np.asarray(result.state._algorithm.points.f)
    assert as_set(members) == as_set(f[[*np.argsort(f.sum(axis=1))[:8], *f.argmin(axis=0)]])
    assert read_state(solver, result.state) == 30


class Extrapolation(SearchStep):
    """It goes on from the oldest point of the history through the centre, and counts its successes."""

    factor: float = 0.5
    HISTORY_SIZE = 8

    def begin(self, context):
        return jnp.zeros(2, int)

    def propose(self, context, memory, centre, step):
        history = context.history
        oldest = history.x[jnp.argmin(jnp.where(history.ok, history.number, 2**30))]
        return (centre.x + self.factor * (centre.x - oldest) + 1e-3 * step)[None]

    def update(self, context, memory, points, success):
        return memory + jnp.array([points.ok.sum(), success], int), True


def test_a_search_step_keeps_a_memory_and_reads_the_history():
    solver = jdfo.DMS(search=Extrapolation(factor=0.25))
    result = jdfo.minimize(SPHERES, solver, budget=200, x0=[-2, 2])
    tried, successes = read_state(solver, result.state)
    assert 0 < successes < tried < 200
    assert repr(solver) == "DMS(search=Extrapolation(factor=0.25))"
    x = result.history.x
    continuations = 1.25 * x[:, None] - 0.25 * x
    assert sum(np.abs(continuations - point).max(axis=2).min() < 0.002 for point in x) >= tried / 2


def test_the_state_of_a_built_in_solver_is_private():
    state = jdfo.NSGA3().init(SPHERES, jax.random.key(0), budget=1)
    with pytest.raises(jdfo.InputError, match=r"NSGA3\(\) is private"):
        read_state(jdfo.NSGA3(), state)


def test_a_chain_gives_the_state_of_each_member_of_the_users():
    chain = jdfo.Chain(["random", BySum()])
    assert read_state(chain, chain.init(SPHERES, jax.random.key(0), budget=1)) == (None, 0)


def with_hooks(base, **hooks):
    return type("Mine", (base,), hooks)()


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (with_hooks(BySum, survival=lambda *a: a[-1].f[:, 0]), "Mine.survival must return"),
        (with_hooks(BySum, survival=lambda *a: (0, a[-1].f)), "one for each row"),
        (with_hooks(BySum, select=lambda *a: jnp.arange(3)), "must return 100 indices"),
        (with_hooks(BySum, breed=lambda *a: jnp.zeros(2)), r"Mine.breed returned points of shape \(2,\)"),
        (jdfo.DMS(search=with_hooks(Extrapolation, count=lambda *a: 2)), r"shape \(2, 2\)"),
        (jdfo.DMS(search=with_hooks(Extrapolation, update=lambda *a: a[2])), "Mine.update must return"),
    ],
)
def test_a_mistake_in_a_hook_is_explained(solver, message):
    with pytest.raises(jdfo.InputError, match=message):
        jax.eval_shape(lambda key: solver.run(SPHERES, key, budget=10), jax.random.key(0))
