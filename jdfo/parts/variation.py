"""Variation operators on scaled variables. Children lie in the box, whose sides may be infinite."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices, out_of_place
from jdfo.jaxutils.control import batched_while
from jdfo.jaxutils.reductions import any_each
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts.choices import differ, switched, with_choices_of


def integer_step(space: Space) -> Array:
    """The scaled length of a step of 1 for each integer variable, and 0 for the others."""
    return jnp.where(np.array(space.integer), 1 / space.scale, 0) if any(space.integer) else 0 * space.scale


def uniform_points(rng: CounterRNG, count: int, space: Space) -> Array:
    """Points of the sampling region, `(count, n)`."""
    return spread_over(rng.uniform("points", (count, space.n), space.dtype), space)


def spread_over(unit: Array, space: Space) -> Array:
    """The unit cube's points in the sampling region. An integer's end values get as much as the others."""
    cell = integer_step(space)
    return space.clip(space.low - cell / 2 + unit * (space.width + cell))


def simulated_binary(
    rng: CounterRNG,
    own: Array,
    other: Array,
    second: np.ndarray | bool,
    rate: Array,
    index: Array,
    space: Space,
) -> Array:
    """Deb and Agrawal's crossover (SBX), in its bounded form.

    A pair crosses with probability `rate`, and then each variable with probability 1/2. The
    children swap an unordered choice that crosses.

    Args:
        own: `(..., pairs, n)`, the parent whose uncrossed variables each child keeps.
        other: The other parent.
        second: Whether the child is the second of its pair. Along the leading axes, children share their
            draws, and the second lands on the side that the first leaves free.
        index: The distribution index. The larger it is, the closer children stay to their parents.
    """
    shape, dtype = own.shape[-2:], own.dtype
    bits, u = rng.bits("crossed variables", shape), rng.uniform("spread", shape, dtype)
    upwards = (bits & 1 == 1) ^ second
    middle, half_gap = (own + other) / 2, jnp.abs(own - other) / 2
    crossed = (bits & 2 == 2) & (rng.uniform("crossed pairs", (shape[0], 1), dtype) < rate) & (half_gap > 0)
    room = jnp.maximum(jnp.where(upwards, space.upper - middle, middle - space.lower), half_gap)
    # The spread's distribution is cut off where the child would leave the box.
    # Powers take most of the time, but one with the exponent 0 is quick.
    share = u * (2 - (half_gap / jnp.where(half_gap > 0, room, 1)) ** jnp.where(crossed, index + 1, 0))
    exponent = jnp.where(crossed, jnp.where(share <= 1, 1, -1) / (index + 1), 0)
    spread = jnp.where(share <= 1, share, 2 - share) ** exponent
    child = space.clip(middle + jnp.where(upwards, spread, -spread) * half_gap)
    return jnp.where(crossed, with_choices_of(other, child, space), own)


def differential(
    rng: CounterRNG, base: Array, plus: Array, minus: Array, rate: Array, weight: Array, space: Space
) -> Array:
    """Differential evolution's `base + weight * (plus - minus)`, in each variable with probability `rate`.

    One variable always moves. One that would leave the box stops at the bound. An unordered choice takes the
    value of `plus` if that differs from `minus`.
    """
    count, n = base.shape
    forced = rng.below("forced variable", (count, 1), n) == indices(n)
    crossed = forced | (rng.uniform("crossed variables", base.shape, base.dtype) < rate)
    moved = space.clip(base + weight * (plus - minus))
    if any(space.categories):
        moved = with_choices_of(jnp.where(differ(plus, minus, space), plus, base), moved, space)
    return jnp.where(crossed, moved, base)


def polynomial(rng: CounterRNG, x: Array, rate: Array, index: Array, space: Space) -> Array:
    """Deb and Goyal's mutation, in its bounded form, of each variable with probability `rate`.

    An integer that mutates moves by at least 1, or one with few values would never change. An unordered
    choice takes any other value.
    """
    count, n = x.shape

    def next_variable(rng: CounterRNG, last: Array) -> Array:
        skipped = jnp.log(rng.uniform("skip", (count,), x.dtype)) / jnp.log1p(-jnp.minimum(rate, 1))
        return last + 1 + jnp.where(rate > 0, jnp.minimum(skipped, n), n).astype(np.int32)

    # Few variables mutate and powers are slow, so each pass skips to the next one in every row.
    def mutate(carry: tuple[CounterRNG, Array, Array]) -> tuple[CounterRNG, Array, Array]:
        rng, mutated, variable = carry
        value = jnp.take_along_axis(x, variable[:, None], axis=1, mode="clip")[:, 0]
        value = _mutated(value, rng.uniform("mutation", (count,), x.dtype), variable, index, space)
        values = value[:, None]
        if any(space.categories):
            values = with_choices_of(switched(x, rng.bits("choice", x.shape), space), values, space)
        mutated = jnp.where(indices(n) == variable[:, None], values, out_of_place(mutated))
        return rng.next(), mutated, next_variable(rng, variable)

    start = rng.split("mutation"), x, next_variable(rng, jnp.full(count, -1, np.int32))
    return batched_while(lambda carry: any_each(carry[2] < n)[0], mutate, start)[1]


def _mutated(value: Array, u: Array, variable: Array, index: Array, space: Space) -> Array:
    lower, upper, width, min_length = (
        side.at[variable].get(mode="clip")
        for side in (space.lower, space.upper, space.width, integer_step(space))
    )
    upwards, tail = u > 0.5, 2 * jnp.minimum(u, 1 - u)
    room = jnp.where(upwards, upper - value, value - lower) / jnp.where(width > 0, width, 1)
    beyond = jnp.maximum(1 - room, 0) ** (index + 1)
    length = jnp.maximum(width * (1 - (tail + (1 - tail) * beyond) ** (1 / (index + 1))), min_length)
    return jnp.clip(value + jnp.where(upwards, length, -length), lower, upper)
