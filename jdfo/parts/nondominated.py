"""A fixed-capacity list of nondominated points that keeps track of its gaps without sorting."""

import functools
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import weakly_dominates
from jdfo.core.errors import InputError
from jdfo.core.state import Front
from jdfo.jaxutils.arrays import Buffer, indices, masked_set
from jdfo.jaxutils.control import batched_cond, batched_while
from jdfo.jaxutils.reductions import any_of, first_of, first_true, fused_reduce, max_of, min_of
from jdfo.jaxutils.tree import pytree
from jdfo.parts.eviction import slot_to_give_up


def check_capacity(capacity: int | None, objectives: int) -> None:
    if capacity is not None and capacity <= objectives:
        raise InputError(
            f"capacity={capacity} cannot hold the extremes of {objectives} objectives and a point between "
            f"them. Use at least {objectives + 1}."
        )


@pytree
class NondominatedArchive:
    """Mutually nondominated points with distinct values.

    Attributes:
        x: `(capacity, n)`.
        f: `(m, capacity)`.
        step: Each point's step size, for the solver to set.
        mask: Which slots hold a point.
        stamp: The list order: a later point has a larger stamp.
        below: `(m, capacity)`, the next lower value in the list, objective by objective, or the point's own.
        above: The next higher one, likewise.
        clock: The next stamp.
        evicted: How many nondominated points were given up or turned away for lack of room.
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
            x, values, values[0], mask, jnp.zeros(capacity, np.int32), values, values, zero, zero
        )

    def as_front(self) -> Front:
        return Front(self.x.data, self.f.T, self.mask)

    def cleared(self, flag: Array) -> "NondominatedArchive":
        return replace(self, mask=self.mask & ~flag)

    def span(self) -> Array:
        """The range of each objective over the list, `(m,)`, or 1 where it has none."""
        lowest, highest = fused_reduce(min_of(self.f, self.mask[None]), max_of(self.f, self.mask[None]))
        span = highest - lowest
        return jnp.where(span > 0, jnp.minimum(span, jnp.finfo(span.dtype).max), 1)

    def largest_gaps(self, unit: Array) -> Array:
        """Each point's largest distance to a neighbour, over the objectives, each divided by its `unit`."""
        gaps = jnp.maximum(self.f - self.below, self.above - self.f) * (1 / unit)[:, None]
        return functools.reduce(jnp.maximum, gaps)

    def move_to_end(self, which: Array) -> "NondominatedArchive":
        """Give the one slot in the mask `which` the last place in the list order."""
        return replace(self, timestamp=jnp.where(which, self.clock, self.timestamp), clock=self.clock + 1)

    def merge(self, x: Array, f: Array, offered: Array, margin: Array) -> "NondominatedArchive":
        """Offer the rows of `x` `(q, n)` and `f` `(q, m)`, one at a time.

        A point is refused if a member, made better by `margin` `(m,)`, covers it. Otherwise it replaces the
        members that it dominates. The newcomers are those whose stamp is at least the old `clock`.
        """

        def offer_next(
            carry: tuple[NondominatedArchive, Array, Array],
        ) -> tuple[NondominatedArchive, Array, Array]:
            points, waiting, row = carry
            value = f.at[row].get(mode="clip")
            points, taken = points._offer(x.at[row].get(mode="clip"), value, row < len(x), margin)
            waiting &= (indices(len(x)) > row) & ~(taken & weakly_dominates(value - margin, f.T))
            return points, waiting, first_true(waiting)

        return batched_while(
            lambda carry: carry[2] < len(x), offer_next, (self, offered, first_true(offered))
        )[0]

    def _offer(
        self, x: Array, value: Array, offered: Array, margin: Array
    ) -> tuple["NondominatedArchive", Array]:
        capacity = len(self.mask)
        beaten = self.mask & weakly_dominates(value, self.f)
        refused, slot = fused_reduce(
            any_of(self.mask & weakly_dominates(self.f - margin[:, None], value)),
            first_of(~self.mask | beaten),
        )
        crowded_out = offered & ~refused & (slot == capacity)
        slot = batched_cond(crowded_out, lambda: self._least_useful(value), slot)
        taken = offered & ~refused & (slot < capacity)
        here = taken & (indices(capacity) == slot)
        leaving = taken & self.mask & (beaten | here)
        # With two objectives the beaten points lie next to the newcomer, whose links then cover their holes.
        points = replace(self, mask=self.mask & ~leaving)._closed(
            leaving & ~beaten if len(value) < 3 else leaving
        )
        points = replace(
            points,
            x=points.x.put(slot, x, taken),
            f=masked_set(points.f, slot, value, taken),
            mask=points.mask | here,
            timestamp=masked_set(points.timestamp, slot, points.clock, taken),
            clock=points.clock + taken,
            evicted=points.evicted + crowded_out,
        )
        return points._relinked(value, taken), taken

    def _closed(self, holes: Array) -> "NondominatedArchive":
        """Link up the neighbours of the slots `holes`, which have just been emptied."""

        def close_next(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            below, above, slot = carry
            value = self.f.at[:, slot].get(mode="clip")
            points = replace(self, below=below, above=above)._relinked(value, slot < len(holes))
            return points.below, points.above, first_true(holes & (indices(len(holes)) > slot))

        start = (self.below, self.above, first_true(holes))
        below, above, _ = batched_while(lambda carry: carry[2] < len(holes), close_next, start)
        return replace(self, below=below, above=above)

    def _neighbours(self, value: Array) -> tuple[Array, ...]:
        """The members' nearest values below and above `value`, and whether one equals it; each `(m, 1)`."""
        f, mask, value = self.f, self.mask[None], value[:, None]
        found = fused_reduce(
            max_of(f, mask & (f < value)), min_of(f, mask & (f > value)), any_of(mask & (f == value))
        )
        return tuple(column[:, None] for column in found)

    def _relinked(self, value: Array, needed: Array) -> "NondominatedArchive":
        """Mend `below` and `above` around a value that has just entered or left."""
        lower, higher, present = self._neighbours(value)
        f, value = self.f, value[:, None]

        def mended(links: Array, towards: Array, away: Array) -> Array:
            # All but the last two choices are made once, not for each slot. Nothing equals NaN.
            passed_on = jnp.where(present, value, jnp.where(jnp.isinf(towards), away, towards))
            own = jnp.where(jnp.isinf(towards), value, towards)
            links = jnp.where(f == jnp.where(needed, away, np.nan), passed_on, links)
            return jnp.where(f == jnp.where(needed, value, np.nan), own, links)

        return replace(self, below=mended(self.below, lower, higher), above=mended(self.above, higher, lower))

    def _least_useful(self, value: Array) -> Array:
        """The slot to give up for a newcomer: the most crowded, or none if the newcomer is more so."""

        def elbow_room(down: Array, up: Array) -> Array:
            nearest = jnp.where((down > 0) & (up > 0), jnp.minimum(down, up), down + up)
            return sum(jnp.where(nearest < np.inf, nearest, 0) / unit, jnp.zeros((), unit.dtype))

        unit = self.span()[:, None]
        lower, higher, _ = self._neighbours(value)
        room = elbow_room(self.f - self.below, self.above - self.f)
        own_room = elbow_room(value[:, None] - lower, higher - value[:, None])[0]
        return slot_to_give_up(self.f, self.mask, room, value, own_room)
