"""Hypervolume contributions, and the greedy removal of the points that contribute least.

A point's contribution is the volume that it alone dominates. Objectives run along the first axis.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.control import batched_cond, batched_while
from jdfo.jaxutils.reductions import fast_min, fast_sum, fused_reduce, masked_argmax, max_of, min_of, sum_of
from jdfo.jaxutils.sorting import inverse_permutation, sorted_positions
from jdfo.parts.neighbours import Neighbours
from jdfo.parts.ranking import is_extreme

# With four or more objectives, a contribution is estimated along this many rays.
_RAYS = 64
# The reference point's largest distance, in ranges of the front. Further out, volumes would overflow.
_MAX_OFFSET = 1e6

# Maps the mask of a nondominated set, and the index of one of its points, to that point's contribution.
Contribution = Callable[[Array, Array], Array]


def contribution_function(f: Array, ordinal: Array, reference: Array, rays: int = _RAYS) -> Contribution:
    """Contributions among the points `f` `(m, size)`: exact for three objectives, and estimated for more."""
    if len(f) == 3:
        return _staircases(f, ordinal, reference)
    return lambda alive, point: exclusive_volume(
        f, alive & (indices(len(alive)) != point), _at(f, point), reference, rays
    )


_at = functools.partial(take, axis=-1)


def rectangles(f: Array, neighbours: Neighbours, reference: Array) -> Array:
    """Two objectives: all contributions, from the points' neighbours in the first."""
    right, top = jnp.concatenate([f, reference[:, None]], axis=1)
    return (take(right, neighbours.after[0]) - f[0]) * (take(top, neighbours.before[0]) - f[1])


def _staircases(f: Array, ordinal: Array, reference: Array) -> Contribution:
    """Three objectives, in time linear in the set's size.

    The sorted values cut space into cells. Across the first axis, a slice of a point's own region is a
    rectangle that shrinks from slice to slice, less a fixed staircase that comes from the points which are
    better in the first objective. Of several equal points, the first gets the volume that they share.
    """
    size, position = f.shape[1], sorted_positions(ordinal, below=f.shape[1])
    order = inverse_permutation(position, size)
    value = jnp.concatenate([jnp.take_along_axis(f, order, axis=1, mode="clip"), reference[:, None]], axis=1)
    width = value[:, 1:] - value[:, :-1]
    # Four limits, each from a sweep along one axis, in which points better on a second axis bound the third.
    swept, better, bounded = np.array([[0, 0, 1, 2], [2, 1, 0, 0], [1, 2, 2, 1]], np.int32)
    sweep = order[swept]
    sweep_better, sweep_bounded = (
        jnp.take_along_axis(position[axis], sweep, axis=1, mode="clip") for axis in (better, bounded)
    )

    def contribution(alive: Array, point: Array) -> Array:
        own, corner = _at(position, point)[:, None], _at(f, point)
        bounds = jnp.where(_at(alive, sweep) & (sweep_better < own[better]), sweep_bounded, size)
        limits = lax.cummin(jnp.maximum(bounds, own[bounded]), axis=1)
        wide, high, stair_height, stair_width = limits
        sides = jnp.where(indices(size) >= own, width, 0)
        steps = jnp.stack([_at(value[2], stair_height) - corner[2], _at(value[1], stair_width) - corner[1]])
        left_of, below = lax.cumsum(sides[1:] * steps, axis=1)
        whole = (_at(value[1], wide) - corner[1]) * (_at(value[2], high) - corner[2])
        cut = _at(left_of, wide - 1) + _at(below, high - 1) - left_of[-1]
        clear = (high <= _at(stair_height, wide - 1)) | (wide == own[1]) | (high == own[2])
        return fast_sum(sides[0] * jnp.where(clear, whole, cut))

    return contribution


def exclusive_volume(f: Array, others: Array, corner: Array, reference: Array, rays: int) -> Array:
    """The volume that `corner` dominates and the points of `f` `(m, size)` in the mask `others` do not.

    It is an estimate from the lengths of fixed rays through that region, stretched to fit its box.
    """
    m = len(f)
    inverse_rays = 1 / np.abs(np.random.RandomState(0).standard_normal((m, rays)))
    inverse_rays *= np.linalg.norm(1 / inverse_rays, axis=0)
    to_box = inverse_rays.min(axis=0)
    weights = (to_box**m / np.sum(to_box**m)).astype(f.dtype)
    inverse_rays = (inverse_rays / to_box).astype(f.dtype)
    integer_type = np.int64 if f.dtype == np.float64 else np.int32

    offsets = jnp.maximum(f - corner[:, None], 0)
    nearest = fast_min(offsets, others & (offsets >= functools.reduce(lax.add, offsets)))
    box = jnp.minimum(nearest, reference - corner)
    offsets = offsets / jnp.where(box > 0, box, 1)[:, None]
    blocked = functools.reduce(lax.max, (offsets[j][None] * inverse_rays[j][:, None] for j in range(m)))
    # Floats that are not negative are in the same order as their bits.
    bits = fast_min(lax.bitcast_convert_type(jnp.minimum(blocked, 1), integer_type), others)
    lengths = jnp.where(bits < np.iinfo(integer_type).max, lax.bitcast_convert_type(bits, f.dtype), 1)
    return functools.reduce(lax.mul, box) * fast_sum(weights * lengths**m)


def least_contributors(
    f: Array, ordinal: Array, rank: Array, keep: Array | int, offset: Array, scale: bool
) -> Array:
    """Which points to remove from the last front, one at a time, so that `keep` ranked ones are left.

    The reference point lies `offset` beyond that front's worst values, in units of its range if `scale`.
    The best point in each objective goes last.
    """
    size = len(rank)
    last, ranked = fused_reduce(max_of(rank, rank < size), sum_of(rank < size))
    front = rank == last

    def remove() -> Array:
        lowest, highest = fused_reduce(min_of(f / 2, front[None]), max_of(f / 2, front[None]))
        varies = highest > lowest
        span = jnp.where(varies, highest - lowest, 1)
        scaled = jnp.where(front & varies[:, None], f / 2 / span[:, None], 0)
        margin = offset if scale else jnp.minimum(offset / 2 / span, _MAX_OFFSET)
        reference, excess = jnp.where(varies, highest / span, 0) + margin, ranked - keep
        lower_bound = jnp.where(is_extreme(ordinal, front), jnp.finfo(f.dtype).max, jnp.zeros(size, f.dtype))
        if len(f) == 1:  # the points are equal
            return front & (sorted_positions(jnp.where(front, lower_bound, np.inf)) < excess)
        if len(f) == 2:
            return front & ~_survivors_in_rounds(scaled, ordinal, reference, front, lower_bound, excess)
        contribution = contribution_function(scaled, ordinal, reference)
        return front & ~_survivors(contribution, front, lower_bound, excess)

    return batched_cond(ranked > keep, remove, jnp.zeros(size, bool))


def _survivors_in_rounds(
    f: Array, ordinal: Array, reference: Array, alive: Array, lower_bound: Array, excess: Array
) -> Array:
    """Two objectives: the same points as removing one at a time leaves, in far fewer steps.

    A removal raises only its neighbours' contributions. So a point that is among the `excess` least, and
    less than both of its neighbours, is sure to be removed before they are.
    """

    def remove(carry: tuple[Array, Neighbours, Array]) -> tuple[Array, Neighbours, Array]:
        alive, neighbours, excess = carry
        contributions = jnp.clip(rectangles(f, neighbours, reference), lower_bound, jnp.finfo(f.dtype).max)
        place = sorted_positions(jnp.where(alive, contributions, np.inf))
        removed = alive & (place < excess) & neighbours.local_minima(place)
        return alive & ~removed, neighbours.without(removed), excess - fast_sum(removed)

    start = alive, Neighbours.of(ordinal[:1], alive), excess
    return batched_while(lambda carry: carry[2] > 0, remove, start)[0]


def _survivors(contribution: Contribution, alive: Array, lower_bound: Array, excess: Array) -> Array:
    """Removing a point lowers no other's contribution, so only the least lower bound is recomputed."""

    def examine(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        alive, lower_bound, excess = carry
        point = masked_argmax(alive, -lower_bound)
        current = jnp.minimum(contribution(alive, point), jnp.finfo(lower_bound.dtype).max)
        here, grown = (indices(len(alive)) == point) & (excess > 0), current > _at(lower_bound, point)
        lower_bound = jnp.where(here & grown, current, lower_bound)
        return alive & ~(here & ~grown), lower_bound, excess - ((excess > 0) & ~grown)

    return batched_while(lambda carry: carry[2] > 0, examine, (alive, lower_bound, excess))[0]
