"""Positive spanning sets, and the poll points that they give."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.rules.projection import local_rules
from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.control import batched_while
from jdfo.jaxutils.reductions import fused_reduce, masked_argmax, max_of, min_of
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import finite_or, round_mantissa
from jdfo.parts.choices import switched, unordered, with_choices_of

# Observed points that nearly coincide must not pass for a converged run. Six successes restore the step size.
_MAX_HALVINGS = 6
_MIN_PIVOT = 1e-6  # a direction with a smaller part along a normal is parallel to the constraint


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
    has_boundary = run.constrained or run.feasible is not None or run.space.region is not None
    return "alternate" if has_boundary else "coordinate"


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
    sides = space.upper - space.lower
    if space.region is not None:  # it may be far smaller than the box
        sides = jnp.where(jnp.isfinite(sides), space.width, sides)
    longest = jnp.minimum(jnp.max(sides), jnp.finfo(space.dtype).max)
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
    whole = jnp.maximum(jnp.round(jnp.abs(moves) * space.scale), _largest(directions).astype(moves.dtype))
    return jnp.where(np.array(space.integer), jnp.sign(moves) * whole / space.scale, moves)


def _largest(directions: Array) -> Array:
    return jnp.abs(directions) == jnp.max(jnp.abs(directions), axis=1, keepdims=True)


def with_polled_choices(
    points: Array, centre: Array, directions: Array, rng: CounterRNG, space: Space
) -> Array:
    """A direction mainly along an unordered choice gives it another value, at random. Others leave it."""
    if not any(space.categories):
        return points
    draws = rng.bits("polled choices", (space.n,)) // 2 + (directions < 0)
    return with_choices_of(
        jnp.where(_largest(directions), switched(centre, draws, space), centre), points, space
    )


def conforming(basis: Array, x: Array, step_size: Array, space: Space) -> Array:
    """The rows of `basis` `(n, n)`, turned to conform to the rules and bounds within a step of `x`.

    Each such constraint gets one row that leaves it, and all the others become parallel to it. The rows and
    their negatives then generate the cone of feasible directions (Lewis and Torczon, SIAM Journal on
    Optimization 10 (2000) 917-941). Of dependent constraints, the nearest count.
    """
    if space.region is None:
        return basis
    local, n = local_rules(space, space.code_of(x)), space.n
    gradients = local.gradients / jnp.where(space.width > 0, space.width, 1)
    norms = local._replace(gradients=gradients).norms
    to_rules = jnp.where(norms > 0, jnp.where(local.equality, -1, jnp.abs(local.values) / norms), np.inf)
    to_bounds = jnp.where(unordered(space), np.inf, jnp.minimum(x - space.lower, space.upper - x))
    normals = jnp.vstack([finite_or(gradients / norms[:, None]), jnp.eye(n, dtype=x.dtype)])
    distances = round_mantissa(jnp.append(to_rules, to_bounds))
    near = (distances <= step_size) & jnp.any(to_rules <= step_size)

    def eliminate(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rows, unused, left = carry
        constraint = masked_argmax(left, -distances)
        along = jnp.sum(rows * take(normals, constraint), axis=1)
        pivot = masked_argmax(unused, round_mantissa(jnp.abs(along)))
        independent = jnp.any(left) & (pivot < n) & (jnp.abs(take(along, pivot)) > _MIN_PIVOT)
        is_pivot = independent & (indices(n) == pivot)
        factors = jnp.where(independent & ~is_pivot, along / take(along, pivot), 0)
        rows -= factors[:, None] * take(rows, pivot)
        return rows, unused & ~is_pivot, left & (indices(len(left)) != constraint)

    rows = batched_while(lambda carry: jnp.any(carry[2]), eliminate, (basis, jnp.ones(n, bool), near))[0]
    # The largest entry keeps its size, so that a step along two integers still changes both.
    rows *= jnp.max(jnp.abs(basis), axis=1, keepdims=True) / jnp.max(jnp.abs(rows), axis=1, keepdims=True)
    return jnp.where(jnp.abs(rows) < _MIN_PIVOT, 0, rows)


def poll_directions(rows: Array, mirror: Array, x: Array, step_size: Array, space: Space) -> Array:
    """Some of the 2n signed axes, reflected in the plane normal to `mirror`, and conforming to the rules."""
    axes = signed_axes(rows, space.n, space.dtype)
    if space.region is None:
        return reflected(axes, mirror)
    basis = conforming(reflected(jnp.eye(space.n, dtype=space.dtype), mirror), x, step_size, space)
    return jnp.sum(axes[:, :, None] * basis, axis=1)
