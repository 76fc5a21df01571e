"""A fixed-capacity archive of nondominated points that keeps track of its gaps without sorting."""

import functools
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import weakly_dominates
from jdfo.core.errors import InputError
from jdfo.core.state import Front
from jdfo.jaxutils.arrays import Buffer, indices, masked_set
from jdfo.jaxutils.control import batched_cond, batched_while
from jdfo.jaxutils.reductions import any_of, approx_argmax, first_of, first_true, fused_reduce, max_of, min_of
from jdfo.jaxutils.tree import pytree


def check_capacity(capacity: int | None, objectives: int) -> None:
    if capacity is not None and capacity <= objectives:
        raise InputError(
            f"capacity={capacity} cannot hold the extremes of {objectives} objectives and a point between "
            f"them. Use at least {objectives + 1}."
        )


def slot_to_evict(f: Array, on_front: Array, utility: Array, value: Array, own_utility: Array) -> Array:
    """The least useful slot of a full archive `f` `(m, capacity)`, or `capacity` if a new point is no better.

    The point `on_front` with each objective's best value is never evicted, and a new best always gets in.
    """
    capacity = len(utility)
    lowest, _ = fused_reduce(min_of(f, on_front[None]), max_of(f, on_front[None]))
    extremes = first_true(on_front & (f == lowest[:, None]))
    evictable = functools.reduce(jnp.logical_and, (indices(capacity) != extreme for extreme in extremes))
    slot, new_best = approx_argmax(evictable, -utility), ~weakly_dominates(lowest, value)
    return jnp.where(new_best | (own_utility > utility[slot]), slot, capacity)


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

    @staticmethod
    def empty(capacity: int, n: int, m: int, dtype: np.dtype) -> "NondominatedArchive":
        values, zero = jnp.zeros((m, capacity), dtype), jnp.zeros((), np.int32)
        x, mask = Buffer(jnp.zeros((capacity, n), dtype)), jnp.zeros(capacity, bool)
        return NondominatedArchive(
            x=x, f=values, step_size=values[0], mask=mask, timestamp=jnp.zeros(capacity, np.int32),
            below=values, above=values, clock=zero, evicted=zero,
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
        return replace(self, step_size=jnp.where(which, step_size, self.step_size))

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
            value = f.at[row].get(mode="clip")
            archive, taken = archive._offer(x.at[row].get(mode="clip"), value, row < len(x), margin)
            waiting &= (indices(len(x)) > row) & ~(taken & weakly_dominates(value - margin, f.T))
            return archive, waiting, first_true(waiting)

        start = self, offered, first_true(offered)
        return batched_while(lambda carry: carry[2] < len(x), offer_next, start)[0]

    def _offer(
        self, x: Array, value: Array, offered: Array, margin: Array
    ) -> tuple["NondominatedArchive", Array]:
        capacity = len(self.mask)
        dominated = self.mask & weakly_dominates(value, self.f)
        refused, slot = fused_reduce(
            any_of(self.mask & weakly_dominates(self.f - margin[:, None], value)),
            first_of(~self.mask | dominated),
        )
        overflows = offered & ~refused & (slot == capacity)
        slot = batched_cond(overflows, lambda: self._most_crowded(value), slot)
        taken = offered & ~refused & (slot < capacity)
        here = taken & (indices(capacity) == slot)
        leaving = taken & self.mask & (dominated | here)
        # With two objectives the dominated points lie next to the new one, so linking that in unlinks them.
        emptied = leaving & ~dominated if len(value) < 3 else leaving
        archive = replace(self, mask=self.mask & ~leaving)._unlinked(emptied)
        archive = replace(
            archive,
            x=archive.x.put(slot, x, taken),
            f=masked_set(archive.f, slot, value, taken),
            mask=archive.mask | here,
            timestamp=masked_set(archive.timestamp, slot, archive.clock, taken),
            clock=archive.clock + taken,
            evicted=archive.evicted + overflows,
        )
        return archive._relinked(value, taken), taken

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
            links = jnp.where(f == jnp.where(needed, away, np.nan), of_neighbour, links)
            return jnp.where(f == jnp.where(needed, value, np.nan), own, links)

        below, above = updated(self.below, lower, higher), updated(self.above, higher, lower)
        return replace(self, below=below, above=above)

    def _most_crowded(self, value: Array) -> Array:
        """The most crowded slot, or `capacity` if a new point with this value would be more crowded still."""

        def isolation(down: Array, up: Array) -> Array:
            """The scaled distance to the nearer neighbour, summed over the objectives."""
            nearest = jnp.where((down > 0) & (up > 0), jnp.minimum(down, up), down + up)
            return sum(jnp.where(nearest < np.inf, nearest, 0) / unit, jnp.zeros((), unit.dtype))

        unit = self.span()[:, None]
        lower, higher, _ = self._neighbours(value)
        isolations = isolation(self.f - self.below, self.above - self.f)
        own_isolation = isolation(value[:, None] - lower, higher - value[:, None])[0]
        return slot_to_evict(self.f, self.mask, isolations, value, own_isolation)
