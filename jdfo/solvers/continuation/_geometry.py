"""Lengths and steps in the box of the variables."""

import jax.numpy as jnp
from jax import Array

from jdfo.core.rules.projection import local_rules
from jdfo.core.space import Space
from jdfo.jaxutils.reductions import dot
from jdfo.jaxutils.rounding import round_mantissa, round_rows, row_spacing


def norm(vectors: Array) -> Array:
    return jnp.sqrt(dot(vectors, vectors))


def box_size(space: Space) -> Array:
    """The longest side of the box, which is 1 if the variables are scaled. Step sizes are shares of it."""
    size = jnp.max(space.width)
    return jnp.where(size > 0, size, 1)


def apply_step(space: Space, x: Array, step: Array) -> Array:
    """`x` plus the rounded `step`, inside the box and with whole integers. A step onto a bound is exact."""
    moved, rounding_error = x + round_rows(step), row_spacing(step)
    moved = jnp.where((step < 0) & (moved < space.lower + rounding_error), space.lower, moved)
    moved = jnp.where((step > 0) & (moved > space.upper - rounding_error), space.upper, moved)
    return space.clip(space.snap(moved))


def linearised_inequalities(space: Space, x: Array) -> tuple[Array, Array] | None:
    """The rules as `normals @ step <= slacks`, or None. Projection alone deals with the equalities."""
    if space.region is None:
        return None
    local = local_rules(space, space.code_of(x))
    normals = jnp.where(
        local.equality[:, None], 0, local.gradients / jnp.where(space.width > 0, space.width, 1)
    )
    return round_rows(normals), round_mantissa(jnp.maximum(-local.values, 0), bits=20)
