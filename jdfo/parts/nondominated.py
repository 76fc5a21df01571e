"""A fixed-capacity archive of nondominated points that keeps track of its gaps without sorting."""

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import weakly_dominates
from jdfo.core.errors import InputError
from jdfo.core.state import Front
from jdfo.jaxutils.arrays import Buffer, indices, masked_set, out_of_place, tree_index
from jdfo.jaxutils.control import assume_true_unless_batched, batched_cond, batched_while, updated_if
from jdfo.jaxutils.reductions import (
    any_each,
    any_of,
    approx_argmax,
    fast_any,
    first_true,
    fused_reduce,
    max_of,
    min_of,
)
from jdfo.jaxutils.tree import pytree


def check_capacity(capacity: int | None, objectives: int) -> None:
    if capacity is not None and capacity <= objectives:
        raise InputError(
            f"capacity={capacity} cannot hold the extremes of {objectives} objectives and a point between "
            f"them. Use at least {objectives + 1}."
        )


class Eviction(NamedTuple):
    """The point that a full archive would give up for a new one."""

    slot: Array  # `capacity` if every point must stay
    utility: Array
    lowest: Array  # the archive's best value in each objective

    @staticmethod
    def of(f: Array, on_front: Array, utility: Array) -> "Eviction":
        """The least useful of `f` `(m, capacity)`, sparing the point `on_front` that leads each objective."""
        lowest, _ = fused_reduce(min_of(f, on_front[None]), max_of(f, on_front[None]))
        extremes = first_true(on_front & (f == lowest[:, None]))
        evictable = functools.reduce(jnp.logical_and, (indices(len(utility)) != each for each in extremes))
        slot = approx_argmax(evictable, -utility)
        return Eviction(slot=slot, utility=utility[slot], lowest=lowest)

    def admits(self, value: Array, utility: Array) -> Array:
        """Whether a new point takes the slot: if it is more useful, or the best in some objective."""
        return ~weakly_dominates(self.lowest, value) | (utility > self.utility)


def _isolation(down: Array, up: Array, unit: Array) -> Array:
    """From the distances to both neighbours, `(m, k)`: the scaled shorter one, summed over the objectives."""
    nearest = jnp.where((down > 0) & (up > 0), jnp.minimum(down, up), down + up)
    return sum(jnp.where(nearest < np.inf, nearest, 0) / unit[:, None], jnp.zeros((), unit.dtype))


@pytree
class NondominatedArchive:
    """Mutually nondominated points with distinct values.

    Attributes:
        x: `(capacity, n)`.
        f: `(m, capacity)`.
        step_size: Each point's step size, for the solver to set.
        mask: Which slots hold a point.
        timestamp: The value of `clock` when the point entered, or was last moved to the end.
        below: `(m, capacity)`, the next lower archived value in each objective, or else the point's own.
        above: The next higher one, likewise.
        clock: The next timestamp.
        evicted: How many nondominated points were dropped or refused for lack of room.
        eviction: While it is full, its most crowded point. Most new points are refused, and leave it valid.
        unit: While it is full, its `span`.
    """

    x: Buffer
    f: Array
    step_size: Array
    mask: Array
    timestamp: Array
    below: Array
    above: Array
    clock: Array
    evicted: Array
    eviction: Eviction
    unit: Array

    @staticmethod
    def empty(capacity: int, n: int, m: int, dtype: np.dtype) -> "NondominatedArchive":
        values, zero = jnp.zeros((m, capacity), dtype), jnp.zeros((), np.int32)
        x, mask = Buffer(jnp.zeros((capacity, n), dtype)), jnp.zeros(capacity, bool)
        return NondominatedArchive(
            x=x, f=values, step_size=values[0], mask=mask, timestamp=jnp.zeros(capacity, np.int32),
            below=values, above=values, clock=zero, evicted=zero,
            eviction=Eviction(slot=zero, utility=values[0, 0], lowest=values[:, 0]), unit=jnp.ones(m, dtype),
        )  # fmt: skip

    def as_front(self) -> Front:
        return Front(self.x.data, self.f.T, self.mask)

    def cleared(self, flag: Array) -> "NondominatedArchive":
        return replace(self, mask=self.mask & ~flag)

    def without(self, slots: Array) -> "NondominatedArchive":
        return replace(self, mask=self.mask & ~slots)._unlinked(self.mask & slots)

    def span(self) -> Array:
        """The range of each objective over the archive, `(m,)`, or 1 where it has none."""
        lowest, highest = fused_reduce(min_of(self.f, self.mask[None]), max_of(self.f, self.mask[None]))
        span = highest - lowest
        return jnp.where(span > 0, jnp.minimum(span, jnp.finfo(span.dtype).max), 1)

    def largest_gaps(self, unit: Array) -> Array:
        """Each point's largest distance to a neighbour, over the objectives, each divided by its `unit`."""
        gaps = jnp.maximum(self.f - self.below, self.above - self.f) * (1 / unit)[:, None]
        return functools.reduce(jnp.maximum, gaps)

    def with_step_size(self, which: Array, step_size: Array) -> "NondominatedArchive":
        return replace(self, step_size=jnp.where(which, step_size, out_of_place(self.step_size)))

    def move_to_end(self, which: Array) -> "NondominatedArchive":
        """Give the one slot in the mask `which` the newest timestamp."""
        return replace(self, timestamp=jnp.where(which, self.clock, self.timestamp), clock=self.clock + 1)

    def merge(self, x: Array, f: Array, offered: Array, margin: Array) -> "NondominatedArchive":
        """Offer the rows of `x` `(q, n)` and `f` `(q, m)`, one at a time.

        A point is refused if a member, improved by `margin` `(m,)`, weakly dominates it. Otherwise it
        replaces the members that it dominates. The new members have a timestamp of at least the old `clock`.
        """

        def offer_next(carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
            archive, waiting, row = carry
            wanted = assume_true_unless_batched(row < len(x))
            taken, overflows = archive._accepts(tree_index(f, row), wanted, margin)

            def insert(before: tuple[Any, Array]) -> tuple[Any, Array]:
                point, value = tree_index((x, f), row)
                inserted = before[0]._inserted(point, value, assume_true_unless_batched(taken))
                return inserted, before[1] & ~weakly_dominates(value - margin, f.T)

            archive, waiting = updated_if(taken, insert, (archive, waiting))
            following = first_true(waiting & (indices(len(x)) > row))
            return replace(archive, evicted=archive.evicted + overflows), waiting, following

        start = self, offered, first_true(offered)
        return batched_while(lambda carry: carry[2] < len(x), offer_next, start)[0]

    def with_eviction(self) -> "NondominatedArchive":
        """Bring `eviction` and `unit` up to date, after points have entered."""

        def most_crowded() -> tuple[Eviction, Array]:
            unit = self.span()
            isolations = _isolation(self.f - self.below, self.above - self.f, unit)
            return Eviction.of(self.f, self.mask, isolations), unit

        eviction, unit = batched_cond(~fast_any(~self.mask), most_crowded, (self.eviction, self.unit))
        return replace(self, eviction=eviction, unit=unit)

    def _accepts(self, value: Array, offered: Array, margin: Array) -> tuple[Array, Array]:
        """Whether a new point enters; and whether it or a member is dropped for lack of room."""
        refused, has_room = any_each(
            self.mask & weakly_dominates(self.f - margin[:, None], value),
            ~self.mask | weakly_dominates(value, self.f),
        )
        lower, higher, _ = self._neighbours(value)
        isolation = _isolation(value[:, None] - lower, higher - value[:, None], self.unit)[0]
        evicts = self.eviction.admits(value, isolation) & (self.eviction.slot < len(self.mask))
        return offered & ~refused & (has_room | evicts), offered & ~refused & ~has_room

    def _inserted(self, x: Array, value: Array, taken: Array) -> "NondominatedArchive":
        """The archive with a point that it accepts. Under `vmap`, the caller discards it unless `taken`."""
        capacity, dominated = len(self.mask), weakly_dominates(value, self.f)
        free = first_true(~self.mask | dominated)
        slot = jnp.where(free < capacity, free, self.eviction.slot)
        here = indices(capacity) == slot
        leaving = self.mask & (dominated | here)
        # With two objectives the dominated points lie next to the new one, so linking that in unlinks them.
        emptied = leaving & ~dominated if len(value) < 3 else leaving
        archive = replace(self, mask=self.mask & ~leaving)._unlinked(taken & emptied)
        archive = replace(
            archive,
            x=archive.x.put(slot, x, taken),
            f=masked_set(archive.f, slot, value, taken),
            mask=archive.mask | here,
            timestamp=masked_set(archive.timestamp, slot, archive.clock, taken),
            clock=archive.clock + 1,
        )
        return archive._relinked(value, taken).with_eviction()

    def _unlinked(self, emptied: Array) -> "NondominatedArchive":
        """Link the neighbours of the `emptied` slots to each other."""

        def unlink_next(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            below, above, slot = carry
            value = self.f.at[:, slot].get(mode="clip")
            archive = replace(self, below=below, above=above)._relinked(value, slot < len(emptied))
            return archive.below, archive.above, first_true(emptied & (indices(len(emptied)) > slot))

        start = (self.below, self.above, first_true(emptied))
        below, above, _ = batched_while(lambda carry: carry[2] < len(emptied), unlink_next, start)
        return replace(self, below=below, above=above)

    def _neighbours(self, value: Array) -> tuple[Array, ...]:
        """The members' nearest values below and above `value`, and whether one equals it; each `(m, 1)`."""
        f, mask, value = self.f, self.mask[None], value[:, None]
        found = fused_reduce(
            max_of(f, mask & (f < value)), min_of(f, mask & (f > value)), any_of(mask & (f == value))
        )
        return tuple(column[:, None] for column in found)

    def _relinked(self, value: Array, needed: Array) -> "NondominatedArchive":
        """Update `below` and `above` around a value that has just entered or left."""
        lower, higher, present = self._neighbours(value)
        f, value = self.f, value[:, None]

        def updated(links: Array, towards: Array, away: Array) -> Array:
            # Only the last two lines work on every slot. Nothing equals NaN, so unless `needed` none changes.
            of_neighbour = jnp.where(present, value, jnp.where(jnp.isinf(towards), away, towards))
            own = jnp.where(jnp.isinf(towards), value, towards)
            links = jnp.where(f == jnp.where(needed, away, np.nan), of_neighbour, out_of_place(links))
            return jnp.where(f == jnp.where(needed, value, np.nan), own, links)

        below, above = updated(self.below, lower, higher), updated(self.above, higher, lower)
        return replace(self, below=below, above=above)
