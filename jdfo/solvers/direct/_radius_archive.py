"""MultiGLODS's archive, in which a point competes only with those whose comparison radius reaches it."""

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
from jdfo.jaxutils.tree import pytree, static
from jdfo.parts.nondominated import Eviction

# Up to this many variables, a distance is summed term by term, which compiles to one vectorised pass.
_MAX_UNROLLED = 128
# Allowances for rounding: relative, on a squared distance; and on a radius, in units of the resolution.
_RELATIVE_SLACK, _RADIUS_SLACK = 1e-4, 8
_SAME_CHOICE = 1e-6  # the scaled codes of two values are further apart than this
# In a full archive, the weights on the spacing of a globally nondominated point and of an inactive one.
_NONDOMINATED_WEIGHT, _INACTIVE_WEIGHT = 2, 1 / 8


class MergeRules(NamedTuple):
    """How one batch enters the archive."""

    from_poll: Array
    centre: Array  # the poll centre's timestamp
    step_size: Array  # what a new point gets, unless it inherits
    radius: Array
    inherit: bool  # whether a search point takes the step size and radius of a neighbour that it dominates
    admit_ties: bool  # whether a point may join a neighbour with the same values
    forcing: Array | None  # (m,): a point must dominate another by this times the other's squared step size
    resolution: Array  # distances below it are rounding errors


@pytree
class RadiusArchive:
    """Points with a step size and a comparison radius. An inactive one is still compared, but never polled.

    Attributes:
        x: `(n, capacity)`.
        f: `(m, capacity)`.
        spacing: The distance to the nearest other point, at most the radius. For an active point, only the
            active ones count.
        polled: Whether the point has been a poll centre.
        nondominated: Whether no archived point, near or far, dominates this one.
        timestamp: The value of `clock` when the point entered.
        count: How many slots are in use. They are the first ones.
        clock: The next timestamp.
        evicted: How many points were dropped or refused for lack of room.
        unordered: The variables that are unordered choices. Different values of one are 1 apart.
    """

    x: Buffer
    f: Array
    step_size: Array
    radius: Array
    spacing: Array
    active: Array
    polled: Array
    nondominated: Array
    timestamp: Array
    count: Array
    clock: Array
    evicted: Array
    unordered: tuple[int, ...] = static(default=())

    @staticmethod
    def empty(
        capacity: int, n: int, m: int, dtype: np.dtype, unordered: tuple[int, ...] = ()
    ) -> "RadiusArchive":
        x, f = Buffer(jnp.zeros((n, capacity), dtype)), jnp.zeros((m, capacity), dtype)
        none, zero = jnp.zeros(capacity, bool), jnp.zeros((), np.int32)
        return RadiusArchive(
            x=x, f=f, step_size=f[0], radius=f[0], spacing=f[0], active=none, polled=none, nondominated=none,
            timestamp=jnp.zeros(capacity, np.int32), count=zero, clock=zero, evicted=zero,
            unordered=unordered,
        )  # fmt: skip

    @property
    def mask(self) -> Array:
        return indices(self.timestamp.shape[-1]) < self.count[..., None]

    def cleared(self, flag: Array) -> "RadiusArchive":
        active, nondominated = self.active & ~flag, self.nondominated & ~flag
        return replace(self, count=jnp.where(flag, 0, self.count), active=active, nondominated=nondominated)

    def merge(self, x: Array, f: Array, offered: Array, rules: MergeRules) -> "RadiusArchive":
        """Algorithm 2.2 of the paper, for the rows of `x` `(q, n)` and `f` `(q, m)`, one at a time."""

        def offer_next(carry: tuple[RadiusArchive, Array]) -> tuple[RadiusArchive, Array]:
            archive, row = carry
            point, value = x.at[row].get(mode="clip"), f.at[row].get(mode="clip")
            following = first_true(offered & (indices(len(x)) > row))
            return archive._offer(point, value, row < len(x), rules), following

        return batched_while(lambda carry: carry[1] < len(x), offer_next, (self, first_true(offered)))[0]

    def might_deactivate(self, x: Array, f: Array, centre: Array, rules: MergeRules) -> Array:
        """Which of the poll points might dominate an active neighbour. It has no false negatives.

        One pass serves the whole poll. It bounds each distance from that of the centre, taking the largest
        component of the move exactly, which is all there is to a coordinate move.
        """
        if self.unordered:
            return jnp.ones(len(x), bool)
        move = x - centre[None]
        axis = masked_argmax(jnp.ones(move.shape, bool), jnp.abs(move))
        along = jnp.take_along_axis(move, axis[:, None], axis=1, mode="clip")
        aside = jnp.sqrt(fast_sum(jnp.where(indices(len(centre))[None] == axis[:, None], 0, move) ** 2))
        distance = self._distances(centre)[None]
        towards = along * (centre[axis][:, None] - self.x.data.at[axis].get(mode="clip"))
        squared = (distance**2 + along**2) * (1 - _RELATIVE_SLACK) + 2 * towards
        near = squared <= (self._reach(rules)[None] + aside[:, None]) ** 2
        return any_each(self.active[None] & near & dominates(f.T[:, :, None], self.f[:, None, :]))[0]

    def _distances(self, x: Array) -> Array:
        if self.unordered:
            offsets, is_choice = self.x.data - x[:, None], np.isin(range(len(x)), self.unordered)[:, None]
            return jnp.sqrt(
                jnp.sum(jnp.where(is_choice, jnp.abs(offsets) > _SAME_CHOICE, offsets**2), axis=0)
            )
        if len(x) > _MAX_UNROLLED:
            return jnp.sqrt(jnp.sum((self.x.data - x[:, None]) ** 2, axis=0))
        return jnp.sqrt(functools.reduce(jnp.add, ((self.x.data[i] - x[i]) ** 2 for i in range(len(x)))))

    def _reach(self, rules: MergeRules) -> Array:
        # Lattice points lie exactly on each other's circles, so rounding must not decide.
        return self.radius + _RADIUS_SLACK * rules.resolution * len(self.x.data) ** 0.5

    def _offer(self, x: Array, value: Array, offered: Array, rules: MergeRules) -> "RadiusArchive":
        capacity, distance = len(self.timestamp), self._distances(x)
        is_centre = rules.from_poll & (self.timestamp == rules.centre)
        near = self.mask & ((distance <= self._reach(rules)) | is_centre)
        margin = 0 if rules.forcing is None else rules.forcing[:, None] * self.step_size[None] ** 2
        worse = near & dominates(value[:, None] + margin, self.f)
        better = self.mask & (dominates if rules.admit_ties else weakly_dominates)(self.f, value)
        same = self.mask & (distance <= rules.resolution / 2)
        any_near, locally_dominated, any_worse, deactivates, dominated, duplicate = any_each(
            near, near & better, worse, worse & self.active, better, same
        )
        useful = ~any_near | deactivates | (~locally_dominated & (rules.forcing is None))
        wanted = offered & ~duplicate & useful

        def inherited() -> tuple[Array, Array]:
            slot = masked_argmax(worse, self.step_size, -self.timestamp)
            return self.step_size[slot], self.radius[slot]

        step_size, radius = rules.step_size, rules.radius
        if rules.inherit:
            inherits = wanted & any_worse & ~rules.from_poll
            step_size, radius = batched_cond(inherits, inherited, (step_size, radius))

        active = self.active & ~(wanted & worse)
        spacing = jnp.minimum(radius, batched_cond(wanted, lambda: fast_min(distance, active), radius))
        overflows = wanted & (self.count == capacity)
        own_utility = jnp.where(deactivates, np.inf, _utility(spacing, ~locally_dominated, ~dominated))

        def least_useful() -> Array:
            utility = _utility(self.spacing, active, self.nondominated)
            eviction = Eviction.of(self.f, self.nondominated, utility)
            return jnp.where(eviction.admits(value, own_utility), eviction.slot, capacity)

        slot = batched_cond(overflows, least_useful, self.count)
        taken = wanted & (slot < capacity)
        here = taken & (indices(capacity) == slot)
        crowded = taken & (~locally_dominated | ~active) & (distance < self.spacing)
        return RadiusArchive(
            x=self.x.put(slot, x, taken, axis=1),
            f=masked_set(self.f, slot, value, taken),
            step_size=masked_set(self.step_size, slot, step_size, taken),
            radius=masked_set(self.radius, slot, radius, taken),
            spacing=jnp.where(here, spacing, jnp.where(crowded, distance, self.spacing)),
            polled=masked_set(self.polled, slot, jnp.array(False), taken),
            active=jnp.where(here, ~locally_dominated, active),
            nondominated=jnp.where(here, ~dominated, self.nondominated & ~(taken & dominates(value, self.f))),
            timestamp=masked_set(self.timestamp, slot, self.clock, taken),
            count=self.count + (taken & ~overflows),
            unordered=self.unordered,
            clock=self.clock + taken,
            evicted=self.evicted + overflows,
        )


def _utility(spacing: Array, active: Array, nondominated: Array) -> Array:
    """An active point stands for a stretch of front; an inactive one keeps new searches out of a region."""
    return spacing * jnp.where(active, jnp.where(nondominated, _NONDOMINATED_WEIGHT, 1), _INACTIVE_WEIGHT)
