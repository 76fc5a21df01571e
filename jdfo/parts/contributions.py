"""Hypervolume contributions, and the greedy removal of the points that contribute least.

A point's contribution is the volume that it alone dominates. Objectives run along the first axis.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.control import batched_cond, batched_while
from jdfo.jaxutils.reductions import fast_min, fast_sum, fused_reduce, masked_argmax, max_of, min_of, sum_of
from jdfo.parts.ranking import inverse_permutation, sorted_positions

RAYS = 64

# Maps the mask of a nondominated set, and the index of one of its points, to that point's contribution.
Measure = Callable[[Array, Array], Array]


def measure(f: Array, ordinal: Array, reference: Array) -> Measure:
    """Contributions among the points `f` `(m, size)`: exact for up to three objectives, estimated beyond."""
    if len(f) == 1:
        return lambda alive, point: jnp.zeros((), f.dtype)
    return {2: _rectangle, 3: _staircases}.get(len(f), _rays)(f, ordinal, reference)


_at = functools.partial(take, axis=-1)


def _rectangle(f: Array, ordinal: Array, reference: Array) -> Measure:
    """Two objectives: the rectangle between a point's neighbours."""
    size = f.shape[1]
    index_bits = (size - 1).bit_length()
    key = (ordinal[0] << index_bits) | indices(size)

    def contribution(alive: Array, point: Array) -> Array:
        own = _at(key, point)
        after, before = fused_reduce(min_of(key, alive & (key > own)), max_of(key, alive & (key < own)))
        right = jnp.where(after < size << index_bits, _at(f[0], after & (2**index_bits - 1)), reference[0])
        top = jnp.where(before >= 0, _at(f[1], before & (2**index_bits - 1)), reference[1])
        return (right - _at(f[0], point)) * (top - _at(f[1], point))

    return contribution


def _running(combine: Callable[[Array, Array], Array], start: Array, rows: Array) -> Array:
    """A cumulative reduction of the last axis. As a scan this small, XLA makes it one plain loop."""
    return lax.scan(lambda so_far, column: (combine(so_far, column),) * 2, start, rows.T)[1].T


def _staircases(f: Array, ordinal: Array, reference: Array) -> Measure:
    """Three objectives, in time linear in the set's size.

    The sorted values cut space into cells. Across the first axis, a slice of a point's own region is a
    rectangle that shrinks from slice to slice, less a fixed staircase that comes from the points which are
    better in the first objective. Of several equal points, the first gets the volume that they share.
    """
    size, position = f.shape[1], sorted_positions(ordinal)
    order = inverse_permutation(position, size)
    value = jnp.concatenate([jnp.take_along_axis(f, order, axis=1, mode="clip"), reference[:, None]], axis=1)
    width = value[:, 1:] - value[:, :-1]
    # Four limits, each found by walking one axis: points better on a second axis bound the third.
    walked, better, bounded = np.array([[0, 0, 1, 2], [2, 1, 0, 0], [1, 2, 2, 1]], np.int32)
    met = order[walked]
    met_better, met_bounded = (
        jnp.take_along_axis(position[axis], met, axis=1, mode="clip") for axis in (better, bounded)
    )

    def contribution(alive: Array, point: Array) -> Array:
        own, corner = _at(position, point)[:, None], _at(f, point)
        bounds = jnp.where(_at(alive, met) & (met_better < own[better]), met_bounded, size)
        limits = _running(lax.min, jnp.full(4, size, np.int32), jnp.maximum(bounds, own[bounded]))
        wide, high, stair_height, stair_width = limits
        sides = jnp.where(indices(size) >= own, width, 0)
        steps = jnp.stack([_at(value[2], stair_height) - corner[2], _at(value[1], stair_width) - corner[1]])
        left_of, below = _running(lax.add, jnp.zeros(2, f.dtype), sides[1:] * steps)
        whole = (_at(value[1], wide) - corner[1]) * (_at(value[2], high) - corner[2])
        cut = _at(left_of, wide - 1) + _at(below, high - 1) - left_of[-1]
        clear = (high <= _at(stair_height, wide - 1)) | (wide == own[1]) | (high == own[2])
        return fast_sum(sides[0] * jnp.where(clear, whole, cut))

    return contribution


def _rays(f: Array, ordinal: Array, reference: Array) -> Measure:
    def contribution(alive: Array, point: Array) -> Array:
        return exclusive_volume(f, alive & (indices(len(alive)) != point), _at(f, point), reference, RAYS)

    return contribution


def exclusive_volume(f: Array, others: Array, corner: Array, reference: Array, rays: int) -> Array:
    """The volume that `corner` dominates and the points of `f` `(m, size)` in the mask `others` do not.

    It is an estimate from the lengths of fixed rays through that region, stretched to fit its box.
    """
    m = len(f)
    slowness = 1 / np.abs(np.random.RandomState(0).standard_normal((m, rays)))
    slowness *= np.linalg.norm(1 / slowness, axis=0)
    to_box = slowness.min(axis=0)
    weights = (to_box**m / np.sum(to_box**m)).astype(f.dtype)
    slowness = (slowness / to_box).astype(f.dtype)
    whole_type = np.int64 if f.dtype == np.float64 else np.int32

    lead = jnp.maximum(f - corner[:, None], 0)
    nearest = fast_min(lead, others & (lead >= functools.reduce(lax.add, lead)))
    box = jnp.minimum(nearest, reference - corner)
    lead = lead / jnp.where(box > 0, box, 1)[:, None]
    blocked = functools.reduce(lax.max, (lead[j][None] * slowness[j][:, None] for j in range(m)))
    # Floats that are not negative are in the same order as their bits.
    bits = fast_min(lax.bitcast_convert_type(jnp.minimum(blocked, 1), whole_type), others)
    share = jnp.where(bits < np.iinfo(whole_type).max, lax.bitcast_convert_type(bits, f.dtype), 1)
    return functools.reduce(lax.mul, box) * fast_sum(weights * share**m)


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
        beyond = offset if scale else jnp.minimum(offset / 2 / span, 1e6)
        contribution = measure(scaled, ordinal, jnp.where(varies, highest / span, 0) + beyond)
        champions = masked_argmax(jnp.broadcast_to(front, f.shape), -ordinal)
        is_champion = functools.reduce(lax.bitwise_or, (indices(size) == index for index in champions))
        at_least = jnp.zeros(size, f.dtype)
        if len(f) == 2:
            at_least = jax.vmap(contribution, (None, 0))(front, indices(size))
        at_least = jnp.where(is_champion, jnp.finfo(f.dtype).max, at_least)
        return front & ~_survivors(contribution, front, at_least, ranked - keep)

    return batched_cond(ranked > keep, remove, jnp.zeros(size, bool))


def _survivors(contribution: Measure, alive: Array, at_least: Array, excess: Array) -> Array:
    """Removing a point lowers no other's contribution, so only the least needs to be brought up to date."""

    def examine(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        alive, at_least, excess = carry
        point = masked_argmax(alive, -at_least)
        current = jnp.minimum(contribution(alive, point), jnp.finfo(at_least.dtype).max)
        here, grown = (indices(len(alive)) == point) & (excess > 0), current > _at(at_least, point)
        return (
            alive & ~(here & ~grown),
            jnp.where(here & grown, current, at_least),
            excess - ((excess > 0) & ~grown),
        )

    return batched_while(lambda carry: carry[2] > 0, examine, (alive, at_least, excess))[0]
