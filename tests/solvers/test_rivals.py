"""The evolutionary solvers' and AMOSA's own rules, against pymoo and the papers' formulas."""

import jax
import moocore
import numpy as np
import pytest
from pymoo.core.population import Population
from pymoo.decomposition.pbi import PBI
from pymoo.decomposition.tchebicheff import Tchebicheff
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding
from pymoo.problems import get_problem
from scipy.special import expit

import jdfo
from jdfo.core.options import number
from jdfo.jaxutils.arrays import Buffer
from jdfo.solvers.evolutionary import _acceptance, _strategy
from tests.support import SPHERES, as_set, hypervolume_ratio, listed

pytestmark = pytest.mark.usefixtures("x64")
RIVALS = ["nsga2", "moead", "sms-emoa", "mo-cma-es", "amosa"]
BOX = jdfo.Problem(lambda x: x[:2], np.zeros(3), np.ones(3))
CONSTRAINED_BOX = jdfo.Problem(lambda x: jdfo.Output(x[:2], g=x[2]), np.zeros(3), np.ones(3))


def members_after(solver, problem, *outputs):
    """The values that a solver holds after it is told these, whatever it asked."""
    state = solver.init(problem, jax.random.key(0), budget=1000)
    for output in outputs:
        state = solver.tell(solver.ask(state)[0], output)
    return np.asarray(state._algorithm.members.f).T


@pytest.mark.parametrize("feasible_share", [1.0, 0.8, 0.3])
def test_nsga2_keeps_the_points_that_pymoo_keeps(feasible_share):
    random = np.random.default_rng(7)
    f, g = random.random((60, 2)), random.random((60, 1)) - feasible_share
    halves = (jdfo.Output(f[rows], g[rows]) for rows in (slice(30), slice(30, 60)))
    ours = members_after(jdfo.NSGA2(population=30, cache=False), CONSTRAINED_BOX, *halves)
    theirs = RankAndCrowding().do(get_problem("tnk"), Population.new(F=f, G=g), n_survive=30, seed=0)
    assert as_set(ours) == as_set(theirs.get("F"))


def test_sms_emoa_drops_the_point_that_adds_least():
    along = np.random.default_rng(2).random(13)
    f = np.c_[along, 5 * (1 - along) ** 2]
    solver = jdfo.SMSEMOA(paper=True, population=12)
    kept = members_after(solver, BOX, *(jdfo.Output(row[None]) for row in f))
    least = moocore.hv_contributions(f, ref=f.max(axis=0) + 1).argmin()
    assert as_set(f) - as_set(kept) == {tuple(f[least])}


@pytest.mark.parametrize(("decomposition", "peer"), [("tchebycheff", Tchebicheff()), ("pbi", PBI(theta=5.0))])
def test_moead_replaces_as_pymoos_decompositions_say(decomposition, peer):
    count, random = 9, np.random.default_rng(3)
    weights = np.c_[np.arange(count), np.arange(count)[::-1]] / (count - 1)
    first, child = random.uniform(1, 2, (count, 2)), np.array([[1.3, 1.25]])
    solver = jdfo.MOEAD(paper=True, population=count, neighbours=count, decomposition=decomposition)
    told = [jdfo.Output(row[None]) for row in np.vstack([first, child])]
    before, after = members_after(solver, BOX, *told[:-1]), members_after(solver, BOX, *told)
    ideal = np.vstack([first, child]).min(axis=0)
    held, offered = (peer.do(f, weights, ideal_point=ideal).ravel() for f in (before, child))
    assert 0 < np.sum(offered < held) < count
    np.testing.assert_array_equal(after, np.where((offered < held)[:, None], child, before))

    limited = jdfo.MOEAD(paper=True, population=count, decomposition=decomposition, replacements=1)
    assert np.all(members_after(limited, BOX, *told)[1:-1] == child, axis=1).sum() == 1


@pytest.mark.parametrize("rate", [0.1, 0.6], ids=["learning", "stalled"])
def test_a_child_inherits_the_papers_step_and_covariance(rate):
    n, random = 4, np.random.default_rng(4)
    factor, path, move = random.normal(size=(n, n)), random.normal(size=n), random.normal(size=n)
    factor *= n**0.5 / np.linalg.norm(factor)
    matrices = {"factor": Buffer(factor), "inverse": Buffer(np.linalg.inv(factor))}
    parent = _strategy.Strategy(step_size=0.3, success_rate=rate, path=path, **matrices)
    parent = jax.tree.map(lambda part: np.array(part)[None], parent)
    child = jax.tree.map(lambda part: np.asarray(part[0]), jax.jit(_strategy.inherited)(parent, move[None]))

    target, c_c, c_cov = 1 / (5 + 1 / 2), 2 / (n + 2), 2 / (n**2 + 6)
    c_p, covariance = target / (2 + target), factor @ factor.T
    rate = (1 - c_p) * rate + c_p
    step = 0.3 * np.exp((rate - target) / (1 + n / 2) / (1 - target))
    path = (1 - c_c) * path + (rate < 0.44) * (c_c * (2 - c_c)) ** 0.5 * move
    covariance += c_cov * (np.outer(path, path) + (rate >= 0.44) * c_c * (2 - c_c) * covariance - covariance)

    factor, inverse = child.factor.data, child.inverse.data
    np.testing.assert_allclose(child.step_size**2 * factor @ factor.T, step**2 * covariance)
    np.testing.assert_allclose(child.step_size * child.path, step * path)
    np.testing.assert_allclose(factor @ inverse, np.eye(n), atol=1e-12)
    assert child.success_rate == pytest.approx(rate)


@pytest.mark.optimised
def test_mo_cma_es_learns_a_rotated_valley():
    rotation = np.linalg.qr(np.random.default_rng(5).normal(size=(5, 5)))[0]
    shape = np.logspace(0, 3, 5)[:, None] * rotation
    problem = jdfo.Problem(lambda x: ((shape @ (x - 0.3)) ** 2).sum(), [-100] * 5, [100] * 5)
    solver = jdfo.MOCMAES(population=2, offspring=1, initial_step=0.002)
    assert jdfo.minimize(problem, solver, budget=4000, x0=np.eye(2, 5)).f[0, 0] < 1e-9


@pytest.mark.parametrize(
    ("current", "new", "archived", "accept", "fall_back"),
    [
        # The archive is (0, 4), (2, 2), (4, 0), so both ranges are 4.
        pytest.param([2.5, 2], [3, 4], False, expit(-(3 / 4 + 2 / 16 + 1 / 16) / 3 / 0.5), 0, id="worse"),
        pytest.param([0, 4], [3, 3], False, expit(-1 / 16 / 0.5), 0, id="beaten by the archive"),
        pytest.param([0, 4], [1, 3], True, 1, 0, id="nondominated"),
        pytest.param([4, 4], [3, 3], False, 1 - expit(1 / 16), expit(1 / 16), id="better, but beaten"),
        pytest.param([2, 2], [1, 1], True, 1, 0, id="better"),
    ],
)
def test_amosa_follows_the_papers_cases(current, new, archived, accept, fall_back):
    archive, mask = np.array([[0.0, 2, 4, -9], [4, 2, 0, -9]]), np.array([True, True, True, False])
    outcome = jax.jit(_acceptance.acceptance_of)(archive, mask, *np.array([current, new], float), 0.5)
    assert outcome.nondominated == archived
    assert [float(outcome.accept), float(outcome.fall_back)] == pytest.approx([accept, fall_back])


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {"paper": True}) for name in RIVALS]
    + [("moead", {"variation": "de"}), ("nsga2", {"offspring": 7})],
    ids=lambda value: value if isinstance(value, str) else "-".join(value),
)
@pytest.mark.thorough
@pytest.mark.optimised
def test_other_settings_find_the_front_too(name, options):
    solver, along = jdfo.solvers.get(name, **options), np.linspace(0, 1, 1000)
    front = listed(solver.front(jdfo.minimize(SPHERES, solver, budget=5000).state))[1]
    assert hypervolume_ratio(front, 2 * np.c_[along, 1 - along] ** 2) > 0.98


@pytest.mark.parametrize(
    ("solver", "complaint"),
    [
        (jdfo.NSGA2(population=2), "Use at least 3"),
        (jdfo.MOEAD(population=40_000), "at most 32,768"),
        (jdfo.AMOSA(capacity=10, clusters=9), "Raise capacity"),
    ],
)
def test_sizes_that_cannot_work_are_refused(solver, complaint):
    with pytest.raises(jdfo.InputError, match=complaint):
        jdfo.minimize(SPHERES, solver, budget=10)


def test_an_option_cannot_hide_a_method():
    with pytest.raises(jdfo.InputError, match="option step of Walker"):

        class Walker(jdfo.AMOSA):
            step: float = number(default=1.0)
