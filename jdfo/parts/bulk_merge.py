"""Offering a large batch to a `NondominatedArchive` at once, without a loop over its rows."""

import functools
import operator
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.control import batched_while
from jdfo.jaxutils.reductions import fast_sum, fused_reduce, max_of, min_of
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.sorting import (
    count_before,
    first_equal,
    inverse_permutation,
    ordinal_ranks,
    sorted_positions,
    true_indices,
)
from jdfo.parts.neighbours import Neighbours
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.parts.ranking import is_extreme, pareto_ranks


def merge_at_once(archive: NondominatedArchive, x: Array, f: Array, offered: Array) -> NondominatedArchive:
    """As `archive.merge` without a margin. Unless some must be evicted, the same points result."""
    capacity, mask = len(archive.mask), jnp.concatenate([archive.mask, offered])
    pool = jnp.where(mask, jnp.concatenate([archive.f, f.T], axis=1), 0)
    ordinal = ordinal_ranks(pool)
    # Of equal points, a member stays, or else the first row enters.
    front = (pareto_ranks(ordinal, mask, 1) == 0) & (first_equal(list(ordinal), mask) == indices(len(mask)))
    excess = jnp.maximum(fast_sum(front) - capacity, 0)
    kept = _thinned(pool, ordinal, front, excess)
    stays, enters = kept[:capacity], kept[capacity:]

    entered, turn = fast_sum(enters), count_before(~stays)
    new, row = ~stays & (turn < entered), take(true_indices(enters), turn)
    values = jnp.where(new, take(f, row).T, archive.f)
    below, above = _next_values(values, stays | new)
    return replace(
        archive, x=archive.x.write(indices(capacity), take(x, row), new), f=values, mask=stays | new,
        timestamp=jnp.where(new, archive.clock + turn, archive.timestamp), below=below, above=above,
        clock=archive.clock + entered, evicted=archive.evicted + excess,
    ).with_eviction()  # fmt: skip


def _thinned(f: Array, ordinal: Array, alive: Array, excess: Array) -> Array:
    """`alive` less `excess` of its most crowded points. The best in each objective stays.

    Each round considers the more crowded half of those that must go. It never removes two neighbours, since
    that could open a wide gap.
    """
    size, halves = len(alive), f / 2  # whose differences are finite
    lowest, highest = fused_reduce(min_of(halves, alive[None]), max_of(halves, alive[None]))
    span = jnp.where(highest > lowest, highest - lowest, 1)[:, None]
    removable = ~is_extreme(ordinal, alive)

    def remove(
        carry: tuple[Array, Neighbours, Array, CounterRNG],
    ) -> tuple[Array, Neighbours, Array, CounterRNG]:
        alive, neighbours, excess, rng = carry
        down, up = (
            jnp.where(link < size, jnp.abs(jnp.take_along_axis(halves, link, 1, mode="clip") - halves), 0)
            for link in neighbours
        )
        crowding = functools.reduce(operator.add, down / span + up / span)
        considered = sorted_positions(jnp.where(alive & removable, crowding, np.inf)) < (excess + 1) // 2
        # Random priorities take a fixed share of them in each round, even from an evenly spaced front.
        priority = jnp.where(considered, rng.distinct("priority", (1, size))[0] - np.int32(2**31 - 1), 1)
        removed = considered & neighbours.local_minima(priority)
        return alive & ~removed, neighbours.without(removed), excess - fast_sum(removed), rng.next()

    start = alive, Neighbours.of(ordinal, alive), excess, CounterRNG(jnp.uint32(0), jnp.uint32(0))
    return batched_while(lambda carry: carry[2] > 0, remove, start)[0]


def _next_values(f: Array, mask: Array) -> tuple[Array, Array]:
    """`NondominatedArchive.below` and `above`."""
    size, values = len(mask), jnp.where(mask, f, np.inf)
    lower, higher = ordinal_ranks(values), ordinal_ranks(jnp.where(mask, -f, np.inf))
    order = inverse_permutation(sorted_positions(lower, below=size), size)
    ascending = jnp.take_along_axis(values, order, axis=1, mode="clip")
    below, above = (
        jnp.where(mask & (count > 0), jnp.take_along_axis(ascending, place, axis=1, mode="clip"), f)
        for count, place in ((lower, lower - 1), (higher, fast_sum(mask) - higher))
    )
    return below, above
