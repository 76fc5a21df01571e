"""The random numbers and the operators, by their distributions. Every draw is seeded."""

import jax
import numpy as np
import pytest
from pymoo.operators.crossover.sbx import cross_sbx
from pymoo.operators.mutation.pm import mut_pm
from scipy import stats

from jdfo.core.space import make_space
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts import variation

pytestmark = pytest.mark.usefixtures("x64")
COUNT, DOUBLE = 20_000, np.dtype(float)
LOWER, UPPER = np.array([0.0, -3.0]), np.array([1.0, 5.0])
ONE, TWO = np.tile([0.02, 1.0], (COUNT, 1)), np.tile([0.4, 4.9], (COUNT, 1))


def rng(seed=0):
    return CounterRNG.of(np.uint32([0, seed]))


def box(integer=(False, False)):
    return make_space(LOWER, UPPER, (False, False), integer, None, scaled=False)


def compiled(function):
    """What `function()` returns. One program compiles sooner than each of its operations would."""
    return jax.device_get(jax.jit(function)())


def assert_alike(ours, theirs):
    for column in range(ours.shape[1]):
        assert stats.ks_2samp(ours[:, column], theirs[:, column]).pvalue > 1e-3


def test_draws_have_their_distributions():
    uniform, normal = compiled(
        lambda: [draw("a", (COUNT,), DOUBLE) for draw in (rng().uniform, rng().normal)]
    )
    below, permutations = compiled(
        lambda: (rng().below("a", (COUNT,), 7), rng().permutations("a", (COUNT, 4)))
    )
    assert stats.kstest(uniform, "uniform").pvalue > 1e-3
    assert stats.kstest(normal, "norm").pvalue > 1e-3
    assert stats.chisquare(np.bincount(below, minlength=7)).pvalue > 1e-3
    orders, counts = np.unique(permutations, axis=0, return_counts=True)
    assert len(orders) == 24
    assert stats.chisquare(counts).pvalue > 1e-3


def test_labels_seeds_and_steps_are_independent():
    def draw():
        sources = [(rng(), "a"), (rng(), "b"), (rng(1), "a"), (rng().next(), "a"), (rng().split("a"), "a")]
        return [source.uniform(label, (COUNT,), DOUBLE) for source, label in sources]

    draws = np.array(compiled(draw))
    correlations = np.corrcoef(np.vstack([draws[:, 1:], draws[:1, :-1]]))
    assert np.abs(correlations - np.eye(6)).max() < 4 / COUNT**0.5
    over_time = compiled(
        lambda: jax.lax.scan(lambda d, _: (d.next(), d.uniform("a", (), DOUBLE)), rng(), length=COUNT)[1]
    )
    assert stats.kstest(over_time, "uniform").pvalue > 1e-3


def test_crossover_is_distributed_as_pymoos():
    parents, second = np.stack([ONE, TWO]), np.array([False, True])[:, None, None]
    ours = compiled(
        lambda: variation.simulated_binary(rng(), parents, parents[::-1], second, 1.0, 3.0, box())
    )
    half = np.full((COUNT, 1), 0.5)
    theirs = cross_sbx(parents, LOWER, UPPER, 6 * half, half, half, random_state=np.random.default_rng(0))
    assert_alike(np.hstack(ours), np.hstack(theirs))
    assert_alike(np.abs(ours[0] - ours[1]), np.abs(theirs[0] - theirs[1]))


def test_mutation_is_distributed_as_pymoos():
    ours = compiled(lambda: variation.polynomial(rng(), ONE, 0.3, 5.0, box()))
    index, rate = np.full(COUNT, 5.0), np.full(COUNT, 0.3)
    theirs = mut_pm(ONE, LOWER, UPPER, index, rate, False, random_state=np.random.default_rng(0))
    assert_alike(ours, theirs)
    assert np.mean(np.all(ours != ONE, axis=1)) == pytest.approx(0.3**2, abs=0.01)


def test_integers_are_sampled_evenly_and_mutate_by_at_least_one():
    space = jax.jit(lambda: box(integer=(False, True)))()
    whole = compiled(lambda: space.snap(variation.uniform_points(rng(), COUNT, space)))[:, 1].astype(int)
    assert stats.chisquare(np.bincount(whole + 3, minlength=9)).pvalue > 1e-3
    mutated = compiled(lambda: variation.polynomial(rng(), ONE, 1.0, 100.0, space))
    assert np.abs(mutated[:, 1] - 1).min() >= 1


def test_differential_moves_one_variable_at_least_and_stops_at_the_bounds():
    children = compiled(lambda: variation.differential(rng(), ONE, ONE, TWO, 0.0, 0.5, box()))
    kinds, counts = np.unique(children.round(12), axis=0, return_counts=True)
    assert kinds.tolist() == [[0, 1], [0.02, -0.95]]
    assert stats.chisquare(counts).pvalue > 1e-3
