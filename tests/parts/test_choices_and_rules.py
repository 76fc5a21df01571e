"""The parts that deal with unordered choices and with known constraints."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.stats import chisquare

import jdfo
from jdfo.core.rules.region import Region
from jdfo.core.rules.rules import read_rules
from jdfo.core.space import make_space
from jdfo.jaxutils.arrays import Buffer
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts import gaussian_process, variation
from jdfo.parts.choices import codes_of, separations
from jdfo.parts.directions import conforming, with_polled_choices
from jdfo.parts.step_constraints import Failures

RNG = CounterRNG(np.uint32(1), np.uint32(2))
VALUES = 6


def unit_box(n):
    return make_space(jnp.zeros(n), jnp.ones(n), (False,) * n, (False,) * n, None, True)


@pytest.fixture
def space(x64):
    variables = {"kind": jdfo.Choice(list("abcdef")), "a": jdfo.Real(0, 1), "b": jdfo.Real(0, 1)}
    box = jax.tree.map(jnp.asarray, jdfo.BlackBox(None, variables=variables, objectives=1)._box)
    return box.space(None)


def mutated(x, space):
    return variation.polynomial(RNG, x, jnp.array(1.0), jnp.array(20.0), space)


def polled(x, space):
    rngs = CounterRNG(np.arange(len(x), dtype=np.uint32) * 7919, np.zeros(len(x), np.uint32)).next()
    return jax.vmap(lambda rng: with_polled_choices(x[:1], x[0], jnp.eye(1, 3), rng, space)[0])(rngs)


@pytest.mark.parametrize("move", [mutated, polled])
def test_a_changed_choice_takes_every_other_value_equally_often(move, space):
    x = jnp.tile(jnp.array([0.2, 0.5, 0.5]), (100_000, 1))
    counts = np.bincount(jax.jit(lambda: codes_of(move(x, space), space))()[:, 0], minlength=VALUES)
    assert counts[1] == 0
    assert chisquare(np.delete(counts, 1)).pvalue > 0.01


def test_crossover_makes_no_value_between_the_parents_and_all_values_are_equally_far(space):
    own, other = jnp.zeros((500, 3)), jnp.ones((500, 3))
    children = jax.jit(lambda: variation.simulated_binary(RNG, own, other, False, 1.0, 2.0, space))()
    assert set(np.unique(children[:, 0])) == {0, 1}
    assert len(np.unique(children[:, 1])) > 100
    values = np.outer(np.linspace(0, 1, VALUES), [1, 0, 0])
    apart = np.asarray(separations(values[:, None], values, jnp.ones(3), space))[..., 0]
    np.testing.assert_array_equal(apart, apart[0, 1] * (1 - np.eye(VALUES)))


def test_conforming_directions_generate_the_cone_of_feasible_directions(x64):
    normals = np.array([[1.0, 2, 1, 3], [1, -1, 0, 0], [0, 0, -1, 0]])  # the last is a bound
    x = np.array([0.2, 0.2, 0, 0.1])
    rules = read_rules(["x @ [1, 2, 1, 3] <= 0.9", "x1 <= x2", "x4 <= 0.9"], None, x)
    space = dataclasses.replace(unit_box(4), region=Region(x, None, None, None, rules))
    turn = jax.jit(lambda x: conforming(jnp.eye(4), x, 0.01, space))
    directions = np.vstack([turn(x), -turn(x)])
    feasible = directions[np.all(directions @ normals.T < 1e-12, axis=1)]
    wanted = np.random.default_rng(0).normal(size=(300, 4))
    wanted = wanted[np.all(wanted @ normals.T <= 0, axis=1)]
    assert len(wanted) > 10
    assert max(nnls(feasible.T, direction)[1] for direction in wanted) < 1e-9
    np.testing.assert_array_equal(turn(np.array([0.05, 0.2, 0, 0.1])), np.eye(4), "far from the rules")


def test_a_boundary_is_learned_from_refused_points(x64):
    normal, points = np.array([2, 1, 2]) / 3, np.random.default_rng(0).uniform(0.3, 0.7, (256, 3))
    heights = (points - 0.5) @ normal
    points -= np.outer(heights - 0.003 * np.sign(heights), normal)  # all are 0.003 from the plane
    refusals = Failures(Buffer(jnp.asarray(points[heights > 0])), jnp.sum(heights > 0))
    centre, accepted = 0.5 - 0.05 * normal, points[heights < 0]
    row = jax.jit(lambda: refusals.boundary(unit_box(3), accepted, len(accepted), centre, jnp.full(3, 0.1)))()
    np.testing.assert_allclose(row.normals[0], normal, atol=0.01)
    assert row.slacks[0] == pytest.approx(0.5, abs=0.03)


def test_a_gaussian_process_learns_what_matters_and_shares_it_among_choices(space):
    def truth(x):  # spans four decades, and does not depend on b
        return np.exp(np.array([0, 3, 1, 4, 2, 0.5])[np.round(5 * x[:, 0]).astype(int)] + 5 * x[:, 1])

    x, used = np.random.default_rng(0).random((2, 60, 3)), np.arange(60) < 40
    x[..., 0] = np.floor(x[..., 0] * VALUES) / 5
    y = np.where(used, truth(x[0]), np.nan)

    @jax.jit
    def fitted(hyper):
        model, hyper = gaussian_process.fit(space, x[0], y, used, used & False, hyper, noisy=False)
        return model, hyper, *model.predict(space, np.vstack(x))

    hyper = gaussian_process.Hyperparameters.first(space)
    for _ in range(10):
        model, hyper, mean, deviation = fitted(hyper)
    errors = np.abs(model.warping.backward(mean) / truth(np.vstack(x)) - 1)
    assert errors[:40].max() < 0.01, "it interpolates"
    assert np.median(errors[60:]) < 0.05
    assert hyper.values[2] < hyper.values[1] - 3
    off = np.abs(model.warping.forward(truth(x[1])) - mean[60:]) / deviation[60:]
    assert np.mean(off < 3) > 0.9
