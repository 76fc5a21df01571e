"""Positive spanning sets, and the poll points that they give."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.reductions import fused_reduce, max_of, min_of

# Observed points that nearly coincide must not pass for a converged run. Six successes restore the step size.
_MAX_HALVINGS = 6


def coordinate_directions(n: int, dtype: np.dtype) -> Array:
    """The rows e_1, ..., e_n, -e_1, ..., -e_n."""
    return jnp.eye(2 * n, n, dtype=dtype) - jnp.eye(2 * n, n, -n, dtype=dtype)


def with_diagonal(directions: Array) -> Array:
    """The rows of `directions`, and then e = (1, ..., 1) and -e."""
    e = jnp.ones_like(directions[:1])
    return jnp.concatenate([directions, e, -e])


def signed_axes(rows: Array, n: int, dtype: np.dtype) -> Array:
    """Those rows of `coordinate_directions`."""
    row, column = rows[:, None], indices(n)[None]
    return (row == column).astype(dtype) - (row == column + n).astype(dtype)


DIRECTIONS = ("auto", "coordinate", "dense", "alternate")


def resolve_directions(option: str, run: RunContext) -> str:
    """One of `DIRECTIONS`, with "auto" decided: moves along the axes alone stall at a constraint."""
    if option != "auto":
        return option
    return "alternate" if run.constrained or run.feasible is not None else "coordinate"


def dense_directions(draw: Array, refinement: Array | None) -> Array:
    """An orthonormal basis and its negative, `(2n, n)`. As `draw` fills the unit cube, they fill the sphere.

    The basis is a Householder reflection, as in OrthoMADS. With `refinement`, the ratio of the step size to
    the initial one, it is rounded to the mesh.
    """
    basis = reflected(jnp.eye(len(draw), dtype=draw.dtype), 2 * draw - 1)
    if refinement is not None:
        basis = on_mesh(basis, refinement)
    return jnp.concatenate([basis, -basis])


def reflected(vectors: Array, axis: Array) -> Array:
    """The mirror images of `vectors`, `(..., n)`, in the plane that is normal to `axis`."""
    along = jnp.sum(vectors * axis, axis=-1, keepdims=True)
    return vectors - 2 * (along * axis) / jnp.maximum(jnp.sum(axis**2), jnp.finfo(axis.dtype).tiny)


def on_mesh(moves: Array, refinement: Array) -> Array:
    """Moves `(..., n)`, in units of the step size, rounded to a mesh that shrinks with its square.

    It is fine enough that a rounded orthonormal basis still spans the space.
    """
    spacing = jnp.minimum(refinement, 1) / 2 ** (2 * moves.shape[-1]).bit_length()
    spacing = jnp.maximum(spacing, jnp.finfo(moves.dtype).eps ** 2)
    return jnp.round(moves / spacing) * spacing


def expanded(step_size: Array, factor: Array | float, space: Space) -> Array:
    """The step size after a success. It stays as it is if it would outgrow the box, or overflow."""
    longest = jnp.minimum(jnp.max(space.upper - space.lower), jnp.finfo(space.dtype).max)
    return jnp.where(step_size * factor <= longest, step_size * factor, step_size)


def fitted_step_size(initial: Array, x: Array, mask: Array) -> Array:
    """A first step size for observed points `x` `(q, n)`: `initial`, halved until it fits their extent.

    A tight cluster shows the scale on which to search. A single point shows none, and gets `initial`.
    """
    lowest, highest = fused_reduce(min_of(x.T, mask[None]), max_of(x.T, mask[None]))
    extent = jnp.max(highest - lowest)
    step_sizes = initial * 0.5 ** np.arange(_MAX_HALVINGS + 1, dtype=x.dtype)
    return jnp.where(extent > 0, take(step_sizes, jnp.sum(step_sizes > extent)), initial)


def poll_moves(directions: Array, step_size: Array, space: Space) -> Array:
    """`step_size * directions`, rounded for integers. A move mainly along an integer is at least 1."""
    moves = step_size * directions
    if not any(space.integer):
        return moves
    largest = jnp.abs(directions) == jnp.max(jnp.abs(directions), axis=1, keepdims=True)
    whole = jnp.maximum(jnp.round(jnp.abs(moves) * space.scale), largest.astype(moves.dtype))
    return jnp.where(np.array(space.integer), jnp.sign(moves) * whole / space.scale, moves)
