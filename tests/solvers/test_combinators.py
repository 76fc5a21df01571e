"""`Chain`, `Portfolio` and `Restart`. The conformance suite runs each with its default members."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import combinators
import jdfo
from jdfo.extend import ListSolver, read_state, sample
from jdfo.sweep._config import open_config
from tests.support import LOWER, SPHERES, UPPER, as_set, dominated, listed, run_of, solve_logged

NSGA2 = jdfo.NSGA2(population=10)


class Marking(ListSolver):
    """It proposes points whose second variable is its mark, and counts those of others that it is given."""

    mark: float = 0.5
    batches: float = 1e9

    def batch_size(self, n):
        return 4

    def begin(self, context):
        return {"own": 0, "observed": 0}

    def propose(self, context, memory, front):
        return sample(context.key, 4, context.space).at[:, 1].set(self.mark)

    def update(self, context, memory, points, kept):
        return memory | {"own": memory["own"] + points.ok.sum()}

    def absorb(self, context, memory, points, kept):
        return memory | {"observed": memory["observed"] + points.ok.sum()}

    def has_converged(self, context, memory):
        return memory["own"] >= 4 * self.batches


def marked(solver, budget):
    """The result, and the mark of each point after the start."""
    result, seen = solve_logged(solver=solver, lower=[0, 0], upper=[1, 1], x0=[1, 0], budget=budget)
    return result, seen[1:, 1].tolist()


def test_a_chain_gives_each_member_its_share_and_every_earlier_point():
    chain = jdfo.Chain([Marking(mark=mark) for mark in (0.25, 0.5, 0.75)], shares=[3, 1, 6])
    result, marks = marked(chain, 500)
    assert marks == [0.25] * 149 + [0.5] * 50 + [0.75] * 300
    assert [memory["observed"] for memory in read_state(chain, result.state)] == [1, 150, 200]


def test_a_member_that_converges_leaves_its_share_to_the_next():
    chain = jdfo.Chain(
        [Marking(mark=0.25, batches=2), Marking(), Marking(mark=0.75, batches=5)], shares=[1] * 3
    )
    result, marks = marked(chain, 300)
    assert marks == [0.25] * 8 + [0.5] * 191 + [0.75] * 20
    assert result.status == jdfo.Status.CONVERGED


def test_a_portfolio_takes_turns_by_its_shares_and_passes_on_every_point():
    portfolio = jdfo.Portfolio([Marking(mark=0.25), Marking()], shares=[1, 3], turn=20)
    result, marks = marked(portfolio, 401)
    assert marks[:104] == [0.25] * 20 + [0.5] * 64 + [0.25] * 20, "with the start, 21 to 64 is 1 to 3"
    assert abs(marks.count(0.25) - 100) <= 20
    seen = [memory["own"] + memory["observed"] for memory in read_state(portfolio, result.state)]
    last_turn = marks[::-1].index(0.25)
    assert seen == [401 - last_turn, 401]
    assert last_turn <= 64, "an idle member lags by at most one turn of the other"


@pytest.mark.parametrize("first", [NSGA2, jdfo.DMS(scale=False)], ids=["nsga2", "unscaled"])
def test_a_chain_begins_as_its_first_member_alone_and_repeats_no_point(first):
    _, alone = solve_logged(solver=first, budget=100)
    result, chained = solve_logged(solver=jdfo.Chain([first, "dms"]), budget=200)
    np.testing.assert_allclose(chained[:90], alone[:90], atol=1e-12)  # the last batch is cut
    assert len(as_set(chained)) == 200
    f = result.history.f[:100]
    front = chained[:100][~dominated(f, f)]
    moved = ~np.isclose(chained[100:104, None], front, rtol=0, atol=1e-12)
    assert (moved.sum(axis=2) == 1).any(axis=1).all(), "the second polls around the first one's front"
    assert as_set(result.x) & as_set(chained[100:]), "and adds to it"


def wells(x):
    """Two fronts. The better one lies around x[1] = 1.5, in a narrow well."""
    depth = jnp.minimum(1 + (x[1] + 1) ** 2, 20 * (x[1] - 1.5) ** 2)
    return x[0] ** 2 + depth, (x[0] - 1) ** 2 + depth


@pytest.mark.thorough
def test_restarts_leave_a_local_front():
    local, problem = jdfo.DMS(initial_step=0.02), jdfo.Problem(wells, LOWER, UPPER)
    alone, restarted = (
        jdfo.minimize(problem, solver, budget=5000, x0=[0, -1]) for solver in (local, jdfo.Restart(local))
    )
    assert alone.f.min() >= 1
    assert restarted.f.min(axis=0).max() < 0.01
    np.testing.assert_array_equal(restarted.history.x[:100], alone.history.x[:100])


def test_a_restart_follows_convergence_or_the_period():
    """Each run begins with a start, which has no mark."""
    for options, length in ({"batches": 3}, 13), ({}, 21):
        _, marks = marked(jdfo.Restart(Marking(**options), period=20), 100)
        assert [i + 1 for i, mark in enumerate(marks) if mark != 0.5] == list(range(length, 100, length))


@pytest.mark.thorough
def test_they_nest_and_their_shares_can_be_vmapped(x64):
    def nested(share):
        inner = jdfo.Portfolio([jdfo.Restart(jdfo.DMS(capacity=32), period=30), NSGA2])
        return jdfo.Chain([inner, Marking()], shares=[share, 1 - share])

    run = jax.jit(jax.vmap(lambda share: nested(share).run(SPHERES, jax.random.key(0), budget=200)))
    states = run(jnp.array([0.2, 0.6]))
    assert read_state(nested(0.5), states)[1]["own"].tolist() == [160, 80]
    alone = jdfo.minimize(SPHERES, nested(0.6), budget=200)
    np.testing.assert_allclose(
        listed(nested(0.6).front(run_of(states, 1)))[1], listed(nested(0.6).front(alone.state))[1]
    )


@pytest.mark.thorough
@pytest.mark.optimised
def test_a_chain_of_nsga2_and_continuation_beats_both_under_vmap():
    ratios = combinators.ratios(range(1, 9))
    chained = ratios.pop("chain")
    for alone in ratios.values():
        assert np.all(np.quantile(chained, [0, 0.5]) > np.quantile(alone, [0, 0.5]) + 0.1)


def test_a_sweep_config_holds_nested_combinators_and_a_grid_of_shares(tmp_path):
    (tmp_path / "study.toml").write_text("""
problems = ["SP1"]
budget = 10
[[solvers]]
name = "chain"
shares = [[1, 1, 2], [2, 1, 1]]
solvers = ["random", { name = "restart", solver = "dms" }, { name = "nsga2", population = 10 }]
""")
    with open_config(tmp_path / "study.toml") as config:
        first, second = config.solvers.values()
    members = ["random", jdfo.Restart("dms"), NSGA2]
    assert repr(second.solver) == repr(jdfo.Chain(members, shares=[2, 1, 1]))
    assert first.label == "chain(solvers=[random, restart, nsga2(population=10)], shares=[1.0, 1.0, 2.0])"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jdfo.Chain([]), "must be a list of solvers"),
        (lambda: jdfo.Chain("dms", "nsga2"), "only solvers by position"),
        (lambda: jdfo.Chain([jdfo.DMS]), r"DMS\(\), and not the class"),
        (lambda: jdfo.Portfolio(["dms", 3]), "cannot hold 3"),
        (lambda: jdfo.Portfolio(["dms"], shares=[1, 2]), "2 entries, but Portfolio has 1"),
        (lambda: jdfo.Chain(shares=[1, 0]), "above 0"),
        (lambda: jdfo.minimize(SPHERES, jdfo.Chain(["dms", "mads"]), budget=9), "another member than MADS"),
        (
            lambda: jdfo.minimize(SPHERES, jdfo.Restart(jdfo.DMS(start="line")), budget=9),
            "at the same points",
        ),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(jdfo.InputError, match=message):
        make()
