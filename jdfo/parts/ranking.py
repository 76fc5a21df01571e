"""Nondominated ranks and crowding distances of a small set, by comparing all pairs.

Objectives run along the first axis, `(m, size)`. Values are first turned into ordinal ranks,
because XLA vectorises a minimum of integers and not one of floats. Nothing is sorted.
"""

import functools
import operator

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import weakly_dominates
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.control import batched_while
from jdfo.jaxutils.reductions import fast_sum, fused_reduce, max_of, min_of, sum_of

# The most points whose ordinal ranks and indices fit one int32 together.
MAX_POINTS = 2**15


def ordinal_ranks(f: Array) -> Array:
    """For each value, how many in its row are lower."""
    return fast_sum(f[..., None, :] < f[..., None])


def pareto_ranks(ordinal: Array, mask: Array, wanted: Array | int) -> Array:
    """Each point's front, from 0, among those in `mask`.

    Fronts are peeled off until they hold `wanted` points. All other points get the rank `size`.
    """
    size, sums = len(mask), functools.reduce(operator.add, ordinal)

    def unfinished(carry: tuple[Array, Array]) -> Array:
        rank, _ = carry
        ranked, left = fused_reduce(sum_of(rank < size), sum_of(mask & (rank == size)))
        return (ranked < wanted) & (left > 0)

    def peel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rank, front = carry
        left = mask & (rank == size)
        others = jnp.where(left, ordinal, size)
        lower_sum = functools.reduce(operator.add, others) < sums[:, None]
        dominators = fast_sum(weakly_dominates(others[:, None], ordinal[..., None]) & lower_sum)
        return jnp.where(left & (dominators == 0) & unfinished(carry), front, rank), front + 1

    return batched_while(unfinished, peel, (jnp.full(size, size, np.int32), jnp.zeros((), np.int32)))[0]


def crowding(f: Array, ordinal: Array, rank: Array) -> Array:
    """Deb's crowding distance within each front: infinite at the ends, and ignoring a constant objective."""
    size = len(rank)
    index_bits = (size - 1).bit_length()
    key, same_front = (ordinal << index_bits) | indices(size), rank == rank[:, None]
    others, own = key[:, None], key[..., None]
    found = _, _, first, last = fused_reduce(
        max_of(others, same_front & (others < own)), min_of(others, same_front & (others > own)),
        min_of(others, same_front), max_of(others, same_front),
    )  # fmt: skip
    # Halved, the difference of two finite values is finite.
    rows = np.arange(len(f), dtype=np.int32)[:, None] * size
    below, above, lowest, highest = (
        (f / 2).ravel().at[rows + (end & (2**index_bits - 1))].get(mode="clip") for end in found
    )
    at_end, span = (key == first) | (key == last), highest - lowest
    gaps = jnp.where(span > 0, jnp.where(at_end, np.inf, (above - below) / jnp.where(span > 0, span, 1)), 0)
    return functools.reduce(operator.add, gaps)


def sorted_positions(key: Array) -> Array:
    """Where each integer would stand if its row were sorted. Ties keep their order."""
    index = indices(key.shape[-1])
    return fast_sum(key[..., None, :] < key[..., None] + (index < index[:, None]))


def survival_order(rank: Array, merit: Array) -> Array:
    """Each point's position, from 0: by lowest rank, then highest merit, then lowest index."""
    return sorted_positions(rank * len(rank) + ordinal_ranks(-merit))


def inverse_permutation(position: Array, count: int) -> Array:
    """The index that holds each of the first `count` positions, row by row."""
    index = indices(position.shape[-1])
    return fast_sum(jnp.where(position[..., None, :] == indices(count)[:, None], index, 0))
