"""The formulations of Audet, Savard and Zghal, and default weights. Objectives run along the last axis."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts import sampling


def product(f: Array, reference: Array) -> Array:
    """Minus the squared volume between `f` and the reference point, or 0 if `f` does not dominate it."""
    return -jnp.prod(jnp.maximum(reference - f, 0) ** 2, axis=-1)


def normalised(f: Array, reference: Array) -> Array:
    """The largest excess over the reference point."""
    return jnp.max(f - reference, axis=-1)


def distance(f: Array, reference: Array) -> Array:
    """The squared distance to the edge of the zone that dominates the reference point; negative inside it."""
    excess = f - reference
    return jnp.sum(jnp.maximum(excess, 0) ** 2, axis=-1) - jnp.minimum(jnp.max(excess, axis=-1), 0) ** 2


FORMULATIONS = {"product": product, "normalised": normalised, "distance": distance}


def evenly_spread(run: RunContext, index: Array) -> Array:
    """Point `index` of a low-discrepancy sequence in the unit cube of m - 1 dimensions."""
    shift = CounterRNG.of(run.key_data).bits("subproblems", (run.counts.objectives - 1,))
    return sampling.recurrence(2 * shift.astype(np.uint32), index, 1, run.space.dtype)[0]


def on_simplex(unit: Array) -> Array:
    """m weights that add up to 1, from m - 1 numbers of the unit cube. An even spread stays even."""
    weights: list[Array] = []
    rest = jnp.ones((), unit.dtype)
    for i, draw in enumerate(unit):
        kept = rest * draw ** (1 / (len(unit) - i))
        weights, rest = [*weights, rest - kept], kept
    return jnp.stack([*weights, rest])
