"""MultiGLODS's list, in which a point competes only with those whose comparison radius reaches it."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import covers, dominates
from jdfo.core.fold import best, first, fold
from jdfo.core.loop import repeat_while, when_needed
from jdfo.core.masked import Rows, indices
from jdfo.core.tree import pytree


class Rules(NamedTuple):
    """How one batch enters the list."""

    first_step: Array  # for a point in a region not yet explored
    first_radius: Array
    poll_step: Array  # the centre's step; 0 for a batch that is not a poll
    centre: Array  # the centre's stamp
    forcing: Array | None  # (m,): a point must beat another by this times the other's squared step
    resolution: Array  # distances below it are rounding errors
    ties: bool  # whether a point may join a neighbour with the same values


@pytree
class Neighbourhoods:
    """Points with a step and a comparison radius. An inactive one is still compared, but never polled.

    Attributes:
        x: `(n, capacity)`.
        f: `(m, capacity)`.
        leading: Whether no point of the list, near or far, dominates this one.
        stamp: The list order: a later point has a larger stamp.
        clock: The next stamp.
        evicted: How many points were given up or turned away for lack of room.
    """

    x: Rows
    f: Array
    step: Array
    radius: Array
    mask: Array
    active: Array
    leading: Array
    stamp: Array
    clock: Array
    evicted: Array

    @staticmethod
    def empty(capacity: int, n: int, m: int, dtype: np.dtype) -> "Neighbourhoods":
        x, f = Rows(jnp.zeros((n, capacity), dtype)), jnp.zeros((m, capacity), dtype)
        none, zero = jnp.zeros(capacity, bool), jnp.zeros((), np.int32)
        return Neighbourhoods(x, f, f[0], f[0], none, none, none, jnp.zeros(capacity, np.int32), zero, zero)

    def cleared(self, flag: Array) -> "Neighbourhoods":
        return replace(self, mask=self.mask & ~flag, active=self.active & ~flag, leading=self.leading & ~flag)

    def merge(self, x: Array, f: Array, offered: Array, rules: Rules) -> "Neighbourhoods":
        """Algorithm 2.2 of the paper, for the rows of `x` `(q, n)` and `f` `(q, m)`, one at a time."""

        def offer_next(carry: tuple[Neighbourhoods, Array]) -> tuple[Neighbourhoods, Array]:
            points, waiting = carry
            row = first(waiting)
            point, value = x.at[row].get(mode="clip"), f.at[row].get(mode="clip")
            return points._offer(point, value, row < len(waiting), rules), waiting & (indices(len(waiting)) > row)

        return repeat_while(lambda carry: jnp.any(carry[1]), offer_next, (self, offered))[0]

    def _offer(self, x: Array, value: Array, offered: Array, rules: Rules) -> "Neighbourhoods":
        capacity, polled = len(self.mask), rules.poll_step > 0
        distance = jnp.sqrt(jnp.sum((self.x.data - x[:, None]) ** 2, axis=0))
        # Lattice points lie exactly on each other's circles, so rounding must not decide.
        reach = self.radius + 8 * rules.resolution * np.sqrt(len(x)).item()
        near = self.mask & ((distance <= reach) | (polled & (self.stamp == rules.centre)))
        margin = 0 if rules.forcing is None else rules.forcing[:, None] * self.step**2
        beaten = near & dominates(value[:, None] + margin, self.f)
        outdone = self.mask & (dominates if rules.ties else covers)(self.f, value)

        alone, active = ~jnp.any(near), ~jnp.any(near & outdone)
        repeated = jnp.any(self.mask & (distance <= rules.resolution / 2))
        merges = jnp.any(beaten & self.active)
        wanted = offered & ~repeated & (alone | merges | (active & (rules.forcing is None)))

        heir = best(beaten, self.step, -self.stamp)
        step = self.step.at[heir].get(mode="fill", fill_value=0)
        step, radius = jnp.where(step > 0, step, rules.first_step), jnp.where(step > 0, self.radius[heir], rules.first_radius)
        step, radius = jnp.where(polled, rules.poll_step, step), jnp.where(polled, rules.poll_step, radius)

        still_active = self.active & ~(wanted & beaten)
        slot = first(~self.mask)
        crowded_out = wanted & (slot == capacity)
        worth = jnp.where(merges | ~jnp.any(outdone & ~near) & alone, np.inf, radius)
        slot = when_needed(crowded_out, lambda: self._least_useful(still_active, value, worth), slot)
        taken = wanted & (slot < capacity)
        here = taken & (indices(capacity) == slot)
        return Neighbourhoods(
            x=self.x.write_column(slot, x, taken),
            f=jnp.where(here, value[:, None], self.f),
            step=jnp.where(here, step, self.step),
            radius=jnp.where(here, radius, self.radius),
            mask=self.mask | here,
            active=jnp.where(here, active, still_active),
            leading=jnp.where(here, ~jnp.any(outdone), self.leading & ~(taken & dominates(value, self.f))),
            stamp=jnp.where(here, self.clock, self.stamp),
            clock=self.clock + taken,
            evicted=self.evicted + crowded_out,
        )

    def _least_useful(self, active: Array, value: Array, radius: Array) -> Array:
        """The slot to give up for a newcomer with `radius`, or none if every member is worth more.

        A point is worth its radius: the smaller it is, the closer its neighbours and the less ground it
        guards. An inactive one is worth a sixteenth of that. Each objective's best point always stays.
        """
        capacity = len(self.mask)
        worth = jnp.where(active, self.radius, self.radius / 16)
        champion = jnp.any(indices(capacity) == jax.vmap(lambda f: best(self.leading, -f))(self.f)[:, None], axis=0)
        slot = best(~champion, -worth, -self.stamp)
        new_best = jnp.any(value < jnp.min(self.f, axis=1))
        return jnp.where(new_best | (radius > worth[slot]), slot, capacity)
