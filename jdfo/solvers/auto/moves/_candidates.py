"""The search for the point that maximises an acquisition function: a few rounds of an evolution strategy."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.core.rules.projection import project
from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import round_mantissa
from jdfo.parts.choices import switched, unordered, with_choices_of
from jdfo.parts.surrogate import side_lengths
from jdfo.parts.variation import integer_step, uniform_points
from jdfo.solvers.auto.moves._move import shifted

CANDIDATES = 96  # in each round
_ROUNDS, _SURVIVORS = 6, 8
_UNIFORM_SHARE = 0.25  # of the first round
# A child lies on the line through two parents, at these rates, or takes some variables of the second.
_LINE_RATE, _CROSSOVER_RATE = 0.25, 0.25
_LINE_SPREAD = 0.6  # the deviation of its position on that line
_MAX_SIGMA, _MIN_SIGMA_RATIO = 0.5, 0.02  # a mutation's deviation is log-uniform, in sides of the box
_SIGMA_DECAY = 0.6  # that ratio shrinks so in every round
_BOUND_RATE = 0.2  # how often a mutation goes to the bounds
_SWITCH_RATE = 0.6  # how many unordered choices change, on average


class Limits(NamedTuple):
    """Where the search may go."""

    reach: Array  # how far from the start that a candidate descends from, in sides of the box
    forced: Array  # (n,), which variables have prescribed `values`
    values: Array


class _Parents(NamedTuple):
    x: Array
    start: Array  # of each one's ancestors
    score: Array


def best_candidate(
    space: Space, rng: CounterRNG, acquisition: Callable[[Array], Array], starts: Array, limits: Limits
) -> Array:
    """The best point found from `starts` `(CANDIDATES, n)`. It meets the rules if any candidate does."""

    def search(carry: tuple[CounterRNG, _Parents], number: Array) -> tuple[tuple[CounterRNG, _Parents], None]:
        rng, parents = carry
        x, usable = _admitted(space, rng, _children(space, rng, parents.x, number), parents.start, limits)
        scores = jnp.where(usable, acquisition(x), -np.inf).astype(np.float32)
        scores = jnp.append(parents.score, scores)
        scores, best = lax.top_k(scores, _SURVIVORS)
        rows = jnp.tile(best, CANDIDATES // _SURVIVORS)
        x, starts = (
            jnp.vstack([old[:_SURVIVORS], new]) for old, new in ((parents.x, x), [parents.start] * 2)
        )
        return (rng.next(), _Parents(take(x, rows), take(starts, rows), scores)), None

    first = _Parents(starts, starts, jnp.full(_SURVIVORS, -np.inf, np.float32))
    return lax.scan(search, (rng.split("candidates"), first), indices(_ROUNDS))[0][1].x[0]


def _children(space: Space, rng: CounterRNG, x: Array, number: Array) -> Array:
    shape, dtype = x.shape, x.dtype
    kind, exponent, rate, bound_draw = rng.uniform("kinds", (4, len(x), 1), dtype)
    normals, variable_draws = rng.normal("step", shape, dtype), rng.uniform("moved", shape, dtype)
    other = take(x, rng.below("mate", (len(x),), len(x)))
    ratio = _MIN_SIGMA_RATIO * _SIGMA_DECAY ** number.astype(dtype)
    sigma = jnp.maximum(_MAX_SIGMA * ratio**exponent * side_lengths(space), integer_step(space))
    steps = jnp.where(bound_draw < _BOUND_RATE, jnp.sign(normals) * space.width, normals * sigma)
    moved = (variable_draws < rate**2) | (variable_draws == variable_draws.min(axis=1, keepdims=True))
    mated = jnp.any(other != x, axis=1, keepdims=True)
    on_line, crossed = mated & (kind < _LINE_RATE), mated & (kind > 1 - _CROSSOVER_RATE)
    steps = jnp.where(on_line, _LINE_SPREAD * normals[:, :1] * (other - x), jnp.where(moved, steps, 0))
    children = shifted(x, steps)
    if any(space.categories):
        switches = rng.uniform("switch", shape, dtype) < _SWITCH_RATE / int(unordered(space).sum())
        choices = jnp.where(switches, switched(x, rng.bits("value", shape), space), x)
        children = with_choices_of(choices, children, space)
    children = jnp.where(crossed, jnp.where(moved, other, x), children)
    uniform = (number == 0) & (indices(len(x))[:, None] < _UNIFORM_SHARE * len(x))
    return jnp.where(uniform, uniform_points(rng, len(x), space), children)


def within_reach(space: Space, x: Array, start: Array, reach: Array) -> Array:
    """`x`, pulled towards `start` until no variable differs by more than `reach` sides of the box."""
    offsets = with_choices_of(0 * x, x - start, space)
    share = reach / jnp.max(jnp.abs(offsets) / side_lengths(space), axis=-1, keepdims=True)
    return jnp.where(share < 1, with_choices_of(x, shifted(start, round_mantissa(share) * offsets), space), x)


def _admitted(space: Space, rng: CounterRNG, x: Array, starts: Array, limits: Limits) -> tuple[Array, Array]:
    """The candidates within the limits and the rules, and for which that succeeded."""
    x = within_reach(space, space.clip(x), starts, limits.reach)
    x, usable = space.snap(jnp.where(limits.forced, limits.values, x)), jnp.ones(len(x), bool)
    if space.region is None:
        return x, usable
    code, usable = project(space, space.code_of(x), usable, rng)
    return space.clip(space.scaled(code)), usable
