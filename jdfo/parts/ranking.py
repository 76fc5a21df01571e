"""Nondominated ranks and crowding distances.

Objectives run along the first axis, `(m, size)`. Values are first turned into ordinal ranks, because XLA
vectorises a minimum of integers and not one of floats. A small set is ranked by comparing all pairs. A large
one is sorted if it has two objectives, and gets a table of one bit for each pair if it has more.
"""

import functools
import operator
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.core.dominance import dominates, weakly_dominates
from jdfo.jaxutils import sorting
from jdfo.jaxutils.arrays import indices, out_of_place, take
from jdfo.jaxutils.control import batched_while
from jdfo.jaxutils.reductions import (
    bitwise_or_of,
    fast_any,
    fast_sum,
    fused_reduce,
    masked_argmax,
    max_of,
    min_of,
    sum_of,
)
from jdfo.jaxutils.sorting import (
    count_before,
    first_of_run,
    inverse_permutation,
    order_by,
    ordinal_ranks,
    sorted_positions,
)

_WORD_BITS = 32
# XLA's running minimum is not vectorised, so it is taken over the minima of blocks of this many points.
_POINTS_PER_BLOCK = 8
# With three objectives or more, the table for this many points takes 8.6 GB.
_MAX_POINTS_IN_TABLE = 2**18
# A shuffle of more points would have too few random bits beside each index.
MAX_POINTS = 2**21

# Maps a mask of points to those of them that no other among them dominates.
_Filter = Callable[[Array], Array]


def max_points(objectives: int) -> int:
    """The most points that can be ranked."""
    return MAX_POINTS if objectives <= 2 else _MAX_POINTS_IN_TABLE


def table_bytes(points: int, objectives: int) -> int:
    """The memory that ranking needs for all pairs of points."""
    return 0 if objectives <= 2 else points**2 // 8


def nondominated(f: Array, mask: Array) -> Array:
    """Which points in `mask` no other there dominates."""
    if len(mask) <= sorting.SORT_ABOVE:
        return mask & ~fast_any(dominates(f[:, None], f[..., None]) & mask[None])
    return pareto_ranks(ordinal_ranks(f), mask, 1) == 0


def is_extreme(ordinal: Array, mask: Array) -> Array:
    """Which points are the best of `mask` in some objective. Of several that tie, only the first is."""
    best = masked_argmax(jnp.broadcast_to(mask, ordinal.shape), -ordinal)
    return functools.reduce(operator.or_, (indices(len(mask)) == index for index in best))


def pareto_ranks(ordinal: Array, mask: Array, wanted: Array | int) -> Array:
    """Each point's front, from 0, among those in `mask`.

    Fronts are peeled off until they hold `wanted` points. All other points get the rank `size`.
    """
    if len(ordinal) == 1:
        return _ranks_of_one_objective(ordinal[0], mask, wanted)
    if len(mask) <= sorting.SORT_ABOVE:
        return _peeled(_filter_by_pairs(ordinal), mask, wanted)
    if len(ordinal) == 2:
        return _ranks_of_two_objectives(ordinal, mask, wanted)
    return _peeled(_filter_by_bitsets(ordinal), mask, wanted)


def _peeled(first_front: _Filter, mask: Array, wanted: Array | int) -> Array:
    size = len(mask)

    def unfinished(carry: tuple[Array, Array]) -> Array:
        rank, _ = carry
        ranked, left = fused_reduce(sum_of(rank < size), sum_of(mask & (rank == size)))
        return (ranked < wanted) & (left > 0)

    def peel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rank, front = carry
        return jnp.where(first_front(mask & (rank == size)) & unfinished(carry), front, rank), front + 1

    return batched_while(unfinished, peel, (jnp.full(size, size, np.int32), jnp.zeros((), np.int32)))[0]


def _filter_by_pairs(ordinal: Array) -> _Filter:
    size, sums = ordinal.shape[1], functools.reduce(operator.add, ordinal)

    def first_front(left: Array) -> Array:
        others = jnp.where(left, ordinal, size)
        lower_sum = functools.reduce(operator.add, others) < sums[:, None]
        return left & (fast_sum(weakly_dominates(others[:, None], ordinal[..., None]) & lower_sum) == 0)

    return first_front


def _filter_by_bitsets(ordinal: Array) -> _Filter:
    """The pairs are compared once, into a bitset of each point's dominators."""
    size, sums = ordinal.shape[1], functools.reduce(operator.add, ordinal)

    def by_bit(rows: Array) -> Array:
        """`(bit, ..., word)`. What pads the last words is never `left`."""
        padded = jnp.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, -size % _WORD_BITS)])
        return jnp.moveaxis(padded.reshape(*rows.shape[:-1], _WORD_BITS, -1), -2, 0)

    # A point dominates another if it is at least as good in each objective, and lower in their sum.
    others, limits = by_bit(jnp.vstack([ordinal, sums])), jnp.vstack([ordinal, sums - 1])[..., None]
    bits = np.uint32(1) << np.arange(_WORD_BITS, dtype=np.uint32)
    # Unrolled over the bits, this is one kernel that is vectorised along the words.
    terms = (jnp.where(weakly_dominates(others[i, :, None], limits), bit, 0) for i, bit in enumerate(bits))
    dominators = functools.reduce(operator.or_, terms)

    def first_front(left: Array) -> Array:
        words = fast_sum(jnp.where(by_bit(left).T, bits[None], 0))
        return left & (fused_reduce(bitwise_or_of(dominators & words[None]))[0] == 0)

    return first_front


def _ranks_of_one_objective(ordinal: Array, mask: Array, wanted: Array | int) -> Array:
    size = len(mask)
    lower = ordinal_ranks(jnp.where(mask, ordinal, size))
    distinct_lower = take(count_before(jnp.zeros(size, bool).at[lower].set(True)), lower)
    return jnp.where(mask & (lower < wanted), distinct_lower, size)


def _ranks_of_two_objectives(ordinal: Array, mask: Array, wanted: Array | int) -> Array:
    """In the order of the first objective, a front is the points that lower the minimum of the second."""
    size = len(mask)
    ordinal = jnp.where(mask, ordinal, size)
    order = order_by(*ordinal, below=size + 1)
    first, second = take(ordinal, order, axis=1)
    original = first_of_run(first, second)  # it stands for the points that equal it
    copies = jnp.zeros(size, np.int32).at[original].add(1)
    rank = _peeled_in_order(jnp.where(copies > 0, second, size), copies, jnp.minimum(wanted, fast_sum(mask)))
    return jnp.zeros_like(rank).at[order].set(take(rank, original))


def _peeled_in_order(second: Array, copies: Array, wanted: Array) -> Array:
    """The ranks of distinct points that are sorted by their first objective, and then by their second.

    `second` is the second objective, or `size` for a point to leave out. Each point counts `copies` times
    towards `wanted`, which must not exceed the total, or the loop would never end.
    Once a point has a rank, its entry is `size + 1 + rank`, so that it no longer lowers the minimum.
    """
    size = len(second)

    def by_place_in_block(array: Array, padding: int) -> list[Array]:
        """The first point of every block, the second point of every block, and so on."""
        padded = jnp.pad(array, (0, -size % _POINTS_PER_BLOCK), constant_values=padding)
        return list(padded.reshape(-1, _POINTS_PER_BLOCK).T)

    counts = by_place_in_block(copies, 0)

    def peel(carry: tuple[list[Array], Array, Array]) -> tuple[list[Array], Array, Array]:
        entries, front, ranked = carry
        entries, peeled = [out_of_place(each) for each in entries], []
        block_minima = functools.reduce(jnp.minimum, entries)
        lowest = jnp.pad(lax.cummin(block_minima)[:-1], (1, 0), constant_values=size)
        # Under `vmap`, a set with enough ranked points must not change. A minimum of 0 ranks no point.
        lowest = jnp.where(ranked < wanted, jnp.minimum(lowest, size), 0)
        for each in entries:
            peeled.append(jnp.where(each < lowest, size + 1 + front, each))
            lowest = jnp.minimum(lowest, each)
        with_rank = (jnp.where(each > size, count, 0) for each, count in zip(peeled, counts, strict=True))
        return peeled, front + 1, fast_sum(functools.reduce(operator.add, with_rank))

    start = by_place_in_block(second, size), jnp.zeros((), np.int32), jnp.zeros((), np.int32)
    entries = jnp.stack(batched_while(lambda carry: carry[2] < wanted, peel, start)[0], axis=1).ravel()[:size]
    return jnp.where(entries > size, entries - size - 1, size)


def crowding(f: Array, ordinal: Array, rank: Array) -> Array:
    """Deb's crowding distance within each front: infinite at the ends, and ignoring a constant objective.

    The ranks are from 0 to `size`.
    """
    find = _neighbours_by_pairs if len(rank) <= sorting.SORT_ABOVE else _neighbours_by_sorting
    found = _, _, first, last = find(ordinal, rank)
    # Halved, the difference of two finite values is finite.
    rows, own = np.arange(len(f), dtype=np.int32)[:, None] * len(rank), indices(len(rank))
    below, above, lowest, highest = ((f / 2).ravel().at[rows + end].get(mode="clip") for end in found)
    at_end, span = (own == first) | (own == last), highest - lowest
    gaps = jnp.where(span > 0, jnp.where(at_end, np.inf, (above - below) / jnp.where(span > 0, span, 1)), 0)
    return functools.reduce(operator.add, gaps)


def _neighbours_by_pairs(ordinal: Array, rank: Array) -> list[Array]:
    """For each objective and point: the points before and after it in its front, the first, and the last."""
    index_bits = (len(rank) - 1).bit_length()
    key, same_front = (ordinal << index_bits) | indices(len(rank)), rank == rank[:, None]
    others, own = key[:, None], key[..., None]
    found = fused_reduce(
        max_of(others, same_front & (others < own)), min_of(others, same_front & (others > own)),
        min_of(others, same_front), max_of(others, same_front),
    )  # fmt: skip
    return [end & (2**index_bits - 1) for end in found]


def _neighbours_by_sorting(ordinal: Array, rank: Array) -> list[Array]:
    size = len(rank)
    order = order_by(jnp.broadcast_to(rank, ordinal.shape), ordinal, below=size + 1)
    position, counts = inverse_permutation(order, size), jnp.zeros(size + 1, np.int32).at[rank].add(1)
    end = take(lax.cumsum(counts), rank)[None]
    places = position - 1, position + 1, end - take(counts, rank), end - 1
    return [jnp.take_along_axis(order, place, axis=1, mode="clip") for place in places]


def survival_order(rank: Array, merit: Array) -> Array:
    """Each point's position, from 0: by lowest rank (at most `size`), then highest merit, then index."""
    size, by_merit = len(rank), ordinal_ranks(-merit)
    if size <= sorting.SORT_ABOVE:
        return sorted_positions(rank * size + by_merit, below=size * (size + 1))
    return inverse_permutation(order_by(rank, by_merit, below=size + 1), size)
