"""Positive spanning sets, and the poll points that they give."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.space import Space


def coordinate_directions(n: int, dtype: np.dtype) -> Array:
    """The rows e_1, ..., e_n, -e_1, ..., -e_n."""
    return jnp.eye(2 * n, n, dtype=dtype) - jnp.eye(2 * n, n, -n, dtype=dtype)


def dense_directions(draw: Array, refinement: Array | None) -> Array:
    """An orthonormal basis and its negative, `(2n, n)`. As `draw` fills the unit cube, they fill the sphere.

    The basis is a Householder reflection, as in OrthoMADS. With `refinement`, the ratio of the step to the
    initial one, it is rounded to a lattice that shrinks faster than the step, and is fine enough that the
    directions still span the space.
    """
    n, dtype, axis = len(draw), draw.dtype, 2 * draw - 1
    basis = jnp.eye(n, dtype=dtype) - 2 * jnp.outer(axis, axis) / jnp.maximum(
        jnp.sum(axis**2), jnp.finfo(dtype).tiny
    )
    if refinement is not None:
        spacing = jnp.minimum(refinement, 1) / 2 ** (2 * n).bit_length()
        basis = jnp.round(basis / spacing) * spacing
    return jnp.concatenate([basis, -basis])


def poll_moves(directions: Array, step: Array, space: Space) -> Array:
    """`step * directions`, with whole moves for integers. A move along mainly an integer is at least 1."""
    moves = step * directions
    if not any(space.integer):
        return moves
    leading = jnp.abs(directions) == jnp.max(jnp.abs(directions), axis=1, keepdims=True)
    whole = jnp.maximum(jnp.round(jnp.abs(moves) * space.scale), leading.astype(moves.dtype))
    return jnp.where(np.array(space.integer), jnp.sign(moves) * whole / space.scale, moves)
