"""MultiGLODS's list, in which a point competes only with those whose comparison radius reaches it."""

import functools
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import dominates, weakly_dominates
from jdfo.jaxutils.arrays import Buffer, indices, masked_set
from jdfo.jaxutils.control import batched_cond, batched_while
from jdfo.jaxutils.reductions import any_each, fast_min, fast_sum, first_true, masked_argmax
from jdfo.jaxutils.tree import pytree
from jdfo.parts.eviction import slot_to_give_up


class Rules(NamedTuple):
    """How one batch enters the list."""

    polled: Array  # whether the batch comes from a poll
    centre: Array  # the poll centre's stamp
    step_size: Array  # what a newcomer gets, unless it inherits
    radius: Array
    inherit: bool  # whether a search point takes the step and radius of the neighbours that it beats
    ties: bool  # whether a point may join a neighbour with the same values
    forcing: Array | None  # (m,): a point must beat another by this times the other's squared step
    resolution: Array  # distances below it are rounding errors


@pytree
class Neighbourhoods:
    """Points with a step and a comparison radius. An inactive one is still compared, but never polled.

    Attributes:
        x: `(n, capacity)`.
        f: `(m, capacity)`.
        step: Each point's step size.
        radius: How far it reaches in comparisons.
        spacing: How near another point has come, at most the radius. Only active points crowd an active one.
        polled: Whether the point has been a poll centre.
        leading: Whether no point of the list, near or far, dominates this one.
        stamp: The list order: a later point has a larger stamp.
        count: How many slots are in use. They are the first ones.
        clock: The next stamp.
        evicted: How many points were given up or turned away for lack of room.
    """

    x: Buffer
    f: Array
    step_size: Array
    radius: Array
    spacing: Array
    active: Array
    polled: Array
    leading: Array
    timestamp: Array
    count: Array
    clock: Array
    evicted: Array

    @staticmethod
    def empty(capacity: int, n: int, m: int, dtype: np.dtype) -> "Neighbourhoods":
        x, f = Buffer(jnp.zeros((n, capacity), dtype)), jnp.zeros((m, capacity), dtype)
        none, zero = jnp.zeros(capacity, bool), jnp.zeros((), np.int32)
        return Neighbourhoods(
            x, f, f[0], f[0], f[0], none, none, none, jnp.zeros(capacity, np.int32), zero, zero, zero
        )

    @property
    def mask(self) -> Array:
        return indices(self.timestamp.shape[-1]) < self.count[..., None]

    def cleared(self, flag: Array) -> "Neighbourhoods":
        return replace(
            self,
            count=jnp.where(flag, 0, self.count),
            active=self.active & ~flag,
            leading=self.leading & ~flag,
        )

    def merge(self, x: Array, f: Array, offered: Array, rules: Rules) -> "Neighbourhoods":
        """Algorithm 2.2 of the paper, for the rows of `x` `(q, n)` and `f` `(q, m)`, one at a time."""

        def offer_next(carry: tuple[Neighbourhoods, Array]) -> tuple[Neighbourhoods, Array]:
            points, row = carry
            point, value = x.at[row].get(mode="clip"), f.at[row].get(mode="clip")
            following = first_true(offered & (indices(len(x)) > row))
            return points._offer(point, value, row < len(x), rules), following

        return batched_while(lambda carry: carry[1] < len(x), offer_next, (self, first_true(offered)))[0]

    def could_merge(self, x: Array, f: Array, centre: Array, rules: Rules) -> Array:
        """Which of the poll points might dominate an active neighbour. It errs only towards yes.

        One pass serves the whole poll. It bounds each distance from that of the centre, taking the largest
        component of the move exactly, which is all there is to a coordinate move.
        """
        move = x - centre[None]
        axis = masked_argmax(jnp.ones(move.shape, bool), jnp.abs(move))
        along = jnp.take_along_axis(move, axis[:, None], axis=1, mode="clip")
        aside = jnp.sqrt(fast_sum(jnp.where(indices(len(centre))[None] == axis[:, None], 0, move) ** 2))
        distance = self._distances(centre)[None]
        towards = along * (centre[axis][:, None] - self.x.data.at[axis].get(mode="clip"))
        squared = (distance**2 + along**2) * (1 - 1e-4) + 2 * towards
        near = squared <= (self._reach(rules)[None] + aside[:, None]) ** 2
        return any_each(self.active[None] & near & dominates(f.T[:, :, None], self.f[:, None, :]))[0]

    def _distances(self, x: Array) -> Array:
        if len(x) > 128:
            return jnp.sqrt(jnp.sum((self.x.data - x[:, None]) ** 2, axis=0))
        # Written out, the sum is one vectorised pass over the list.
        return jnp.sqrt(functools.reduce(jnp.add, ((self.x.data[i] - x[i]) ** 2 for i in range(len(x)))))

    def _reach(self, rules: Rules) -> Array:
        # Lattice points lie exactly on each other's circles, so rounding must not decide.
        return self.radius + 8 * rules.resolution * len(self.x.data) ** 0.5

    def _offer(self, x: Array, value: Array, offered: Array, rules: Rules) -> "Neighbourhoods":
        capacity, polled = len(self.timestamp), rules.polled
        distance = self._distances(x)
        near = self.mask & ((distance <= self._reach(rules)) | (polled & (self.timestamp == rules.centre)))
        margin = 0 if rules.forcing is None else rules.forcing[:, None] * self.step_size[None] ** 2
        beaten = near & dominates(value[:, None] + margin, self.f)
        outdone = self.mask & (dominates if rules.ties else weakly_dominates)(self.f, value)
        repeated = self.mask & (distance <= rules.resolution / 2)
        compared, loses, wins, merges, trails, repeats = any_each(
            near, near & outdone, beaten, beaten & self.active, outdone, repeated
        )
        wanted = offered & ~repeats & (~compared | merges | (~loses & (rules.forcing is None)))

        def of_largest_beaten() -> tuple[Array, Array]:
            slot = masked_argmax(beaten, self.step_size, -self.timestamp)
            return self.step_size[slot], self.radius[slot]

        step_size, radius = rules.step_size, rules.radius
        if rules.inherit:
            step_size, radius = batched_cond(wanted & wins & ~polled, of_largest_beaten, (step_size, radius))

        active = self.active & ~(wanted & beaten)
        spacing = jnp.minimum(radius, batched_cond(wanted, lambda: fast_min(distance, active), radius))
        crowded_out = wanted & (self.count == capacity)
        worth = jnp.where(merges, np.inf, _worth(spacing, ~loses, ~trails))
        slot = batched_cond(crowded_out, lambda: self._least_useful(active, value, worth), self.count)
        taken = wanted & (slot < capacity)
        here = taken & (indices(capacity) == slot)
        crowded = taken & (~loses | ~active) & (distance < self.spacing)
        return Neighbourhoods(
            x=self.x.put(slot, x, taken, axis=1),
            f=masked_set(self.f, slot, value, taken),
            step_size=masked_set(self.step_size, slot, step_size, taken),
            radius=masked_set(self.radius, slot, radius, taken),
            spacing=jnp.where(here, spacing, jnp.where(crowded, distance, self.spacing)),
            polled=masked_set(self.polled, slot, jnp.array(False), taken),
            active=jnp.where(here, ~loses, active),
            leading=jnp.where(here, ~trails, self.leading & ~(taken & dominates(value, self.f))),
            timestamp=masked_set(self.timestamp, slot, self.clock, taken),
            count=self.count + (taken & ~crowded_out),
            clock=self.clock + taken,
            evicted=self.evicted + crowded_out,
        )

    def _least_useful(self, active: Array, value: Array, own_worth: Array) -> Array:
        worth = _worth(self.spacing, active, self.leading)
        return slot_to_give_up(self.f, self.leading, worth, value, own_worth)


def _worth(spacing: Array, active: Array, leading: Array) -> Array:
    """A point is of use for the stretch of front that it stands for or, if inactive, the ground it guards."""
    return spacing * jnp.where(active, jnp.where(leading, 2, 1), 1 / 8)
