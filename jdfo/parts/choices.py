"""Distances and moves for unordered choices. Two values are equal or different, and nothing else."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.space import Space

_CHOICE_DISTANCE = 0.25  # between two different values, in sides of the box


def unordered(space: Space) -> np.ndarray:
    """Which of the solver's variables are unordered choices."""
    return np.array(space.categories) > 0


def with_choices_of(source: Array, x: Array, space: Space) -> Array:
    """`x`, with the unordered choices of `source`."""
    return jnp.where(unordered(space), source, x) if any(space.categories) else x


def codes_of(x: Array, space: Space) -> Array:
    """The number of each unordered choice's value, and 0 for the other variables."""
    return jnp.where(unordered(space), space.code_of(x), 0).astype(np.int32)


def switched(x: Array, draws: Array, space: Space) -> Array:
    """`x` with another value for every unordered choice. `draws` are random whole numbers, 0 or more."""
    counts = np.maximum(np.array(space.categories, np.int32), 2)
    codes = (codes_of(x, space) + 1 + draws % (counts - 1)) % counts
    return with_choices_of(space.scaled(codes.astype(x.dtype)), x, space)


def differ(a: Array, b: Array, space: Space) -> Array:
    """For each variable, whether it is an unordered choice with different values in `a` and `b`."""
    return unordered(space) & (jnp.abs(a - b) * space.scale > 0.5)


def separations(a: Array, b: Array, sides: Array, space: Space) -> Array:
    """`(a - b) / sides`, except that all different values of an unordered choice are equally far apart."""
    if not any(space.categories):
        return (a - b) / sides
    return with_choices_of(_CHOICE_DISTANCE * differ(a, b, space).astype(sides.dtype), (a - b) / sides, space)
