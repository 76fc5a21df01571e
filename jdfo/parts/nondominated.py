"""A fixed-capacity list of nondominated points that keeps track of its gaps without sorting."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import covers
from jdfo.core.loop import repeat_while, when_needed
from jdfo.core.masked import Rows, best, first, indices
from jdfo.core.tree import pytree


@pytree
class NondominatedList:
    """Mutually nondominated points with distinct values.

    Attributes:
        x: `(capacity, n)`.
        f: `(m, capacity)`.
        step: Each point's step size, for the solver to set.
        mask: Which slots hold a point.
        stamp: The list order: a later point has a larger stamp.
        below: `(m, capacity)`, the next lower value in the list, objective by objective, or -inf.
        above: The next higher one, or inf.
        clock: The next stamp.
        evicted: How many nondominated points were given up or turned away for lack of room.
    """

    x: Rows
    f: Array
    step: Array
    mask: Array
    stamp: Array
    below: Array
    above: Array
    clock: Array
    evicted: Array

    @staticmethod
    def empty(capacity: int, n: int, m: int, dtype: np.dtype) -> "NondominatedList":
        values, zero = jnp.zeros((m, capacity), dtype), jnp.zeros((), np.int32)
        x, mask = Rows(jnp.zeros((capacity, n), dtype)), jnp.zeros(capacity, bool)
        return NondominatedList(x, values, values[0], mask, jnp.zeros(capacity, np.int32), values, values, zero, zero)

    def cleared(self, flag: Array) -> "NondominatedList":
        return replace(self, mask=self.mask & ~flag)

    def span(self) -> Array:
        """The range of each objective over the list, `(m,)`, or 1 where it has none."""
        highest = jnp.max(jnp.where(self.mask, self.f, -np.inf), axis=1)
        span = highest - jnp.min(jnp.where(self.mask, self.f, np.inf), axis=1)
        return jnp.where(span > 0, jnp.minimum(span, jnp.finfo(span.dtype).max), 1)

    def largest_gaps(self, unit: Array) -> Array:
        """Each point's largest distance to a neighbour, over the objectives, each divided by its `unit`."""
        down = jnp.where(self.below > -np.inf, self.f - self.below, 0)
        up = jnp.where(self.above < np.inf, self.above - self.f, 0)
        return jnp.max(jnp.maximum(down, up) / unit[:, None], axis=0)

    def move_to_end(self, which: Array) -> "NondominatedList":
        """Give the one slot in the mask `which` the last place in the list order."""
        return replace(self, stamp=jnp.where(which, self.clock, self.stamp), clock=self.clock + 1)

    def merge(self, x: Array, f: Array, offered: Array, margin: Array) -> "NondominatedList":
        """Offer the rows of `x` `(q, n)` and `f` `(q, m)`, one at a time.

        A point is refused if a member, made better by `margin` `(m,)`, covers it. Otherwise it replaces the
        members that it dominates. The newcomers are those whose stamp is at least the old `clock`.
        """

        def offer_next(carry: tuple[NondominatedList, Array]) -> tuple[NondominatedList, Array]:
            points, waiting = carry
            row = first(waiting)
            value = f.at[row].get(mode="clip")
            points, taken = points._offer(x.at[row].get(mode="clip"), value, row < len(waiting), margin)
            return points, waiting & (indices(len(waiting)) > row) & ~(taken & covers(value - margin, f.T))

        return repeat_while(lambda carry: jnp.any(carry[1]), offer_next, (self, offered))[0]

    def _offer(self, x: Array, value: Array, offered: Array, margin: Array) -> tuple["NondominatedList", Array]:
        capacity = len(self.mask)
        slots = indices(capacity)
        beaten = self.mask & covers(value, self.f)
        wanted = offered & ~jnp.any(self.mask & covers(self.f - margin[:, None], value))
        slot = first(~self.mask | beaten)
        crowded_out = wanted & (slot == capacity)
        slot = when_needed(crowded_out, lambda: self._least_useful(value), slot)
        taken = wanted & (slot < capacity)
        here = taken & (slots == slot)
        points = self._without(taken & self.mask & (beaten | here))
        points = replace(
            points,
            x=points.x.write(slot, x, taken),
            f=jnp.where(here, value[:, None], points.f),
            mask=points.mask | here,
            stamp=jnp.where(here, points.clock, points.stamp),
            clock=points.clock + taken,
            evicted=points.evicted + crowded_out,
        )
        return points._relinked(value, taken), taken

    def _without(self, leaving: Array) -> "NondominatedList":
        def close_next_hole(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            below, above, holes = carry
            slot = first(holes)
            value = self.f.at[:, slot].get(mode="clip")
            points = replace(rest, below=below, above=above)._relinked(value, slot < len(holes))
            return points.below, points.above, holes & (indices(len(holes)) > slot)

        rest = replace(self, mask=self.mask & ~leaving)
        below, above, _ = repeat_while(lambda c: jnp.any(c[2]), close_next_hole, (self.below, self.above, leaving))
        return replace(rest, below=below, above=above)

    def _neighbours(self, value: Array) -> tuple[Array, Array, Array]:
        """The members' nearest values below and above `value`, and whether one equals it; each `(m, 1)`."""
        value = value[:, None]
        below = jnp.max(jnp.where(self.mask & (self.f < value), self.f, -np.inf), axis=1, keepdims=True)
        above = jnp.min(jnp.where(self.mask & (self.f > value), self.f, np.inf), axis=1, keepdims=True)
        return below, above, jnp.any(self.mask & (self.f == value), axis=1, keepdims=True)

    def _relinked(self, value: Array, needed: Array) -> "NondominatedList":
        """Mend `below` and `above` around a value that has just entered or left."""
        lower, higher, present = self._neighbours(value)
        value = value[:, None]
        at, under, over = (needed & (self.f == level) for level in (value, lower, higher))
        below = jnp.where(at, lower, jnp.where(over, jnp.where(present, value, lower), self.below))
        above = jnp.where(at, higher, jnp.where(under, jnp.where(present, value, higher), self.above))
        return replace(self, below=below, above=above)

    def _least_useful(self, value: Array) -> Array:
        """The slot to give up for a newcomer: the most crowded, or none if the newcomer is more so.

        The holder of each objective's best value is never given up, and a new best always gets in.
        """

        def elbow_room(f: Array, below: Array, above: Array) -> Array:
            nearest = jnp.minimum(f - below, above - f)
            return jnp.sum(jnp.where(nearest < np.inf, nearest, 0) / unit, axis=0)

        unit, capacity = self.span()[:, None], len(self.mask)
        lower, higher, present = self._neighbours(value)
        room = elbow_room(self.f, self.below, self.above)
        champion = jnp.any(indices(capacity) == jax.lax.argmin(self.f, 1, np.int32)[:, None], axis=0)
        slot = best(~champion, -room)
        new_best = jnp.any((lower == -np.inf) & ~present)
        return jnp.where(new_best | (elbow_room(value[:, None], lower, higher)[0] > room[slot]), slot, capacity)
