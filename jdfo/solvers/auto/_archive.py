"""The front so far: what a new point adds to it, and where it has room for more."""

import functools
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import Buffer, indices, masked_set, tree_index, tree_where
from jdfo.jaxutils.control import batched_cond, batched_while
from jdfo.jaxutils.reductions import (
    approx_argmax,
    fast_max,
    first_true,
    fused_reduce,
    masked_argmax,
    max_of,
    min_of,
)
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts.contributions import exclusive_volume
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.solvers.auto._records import Gap, Point, coarse, finite

_MARGIN = 0.2  # the hypervolume's reference point lies this far beyond the front, in units of its range
_RAYS = 16
_EDGE_BONUS = 1.5
_PICKS = 3  # how many stale estimates of room one choice may correct
_SHRINKAGE = 0.9


class Scale(NamedTuple):
    """The objectives' units. They follow the front's range, but shrink slowly, since a front may collapse."""

    ideal: Array
    nadir: Array
    unit: Array  # 0 until the objective has varied

    @property
    def per_unit(self) -> Array:
        known = self.unit > jnp.finfo(self.unit.dtype).tiny
        return jnp.where(known, 1 / jnp.where(known, self.unit, 1), 0)

    def widened(self, extent: Array, wanted: Array) -> "Scale":
        return self._replace(unit=jnp.maximum(self.unit, jnp.where(wanted, coarse(finite(extent)), 0)))


class Archive(NamedTuple):
    """The feasible nondominated points or, until there is one, the point of least violation.

    Attributes:
        outputs: `(capacity, outputs + 1)`, each member's outputs and its violation.
        room: That of each member's widest gap, when it was last measured.
        failures: How often a move from the member, or from its ancestors, has gained next to nothing.
        polled: How many poll points each member has had.
    """

    points: NondominatedArchive
    outputs: Buffer
    room: Array
    failures: Array
    polled: Array
    scale: Scale

    @staticmethod
    def empty(run: RunContext, capacity: int) -> "Archive":
        m, dtype = run.counts.objectives, run.space.dtype
        points, zeros = NondominatedArchive.empty(capacity, run.space.n, m, dtype), jnp.zeros(m, dtype)
        outputs = Buffer(jnp.zeros((capacity, sum(run.counts) + 1), dtype))
        return Archive(
            points, outputs, points.step_size, points.timestamp, points.timestamp, Scale(zeros, zeros, zeros)
        )

    def member(self, slot: Array) -> Point:
        outputs = tree_index(self.outputs.data, slot)
        return Point(tree_index(self.points.x.data, slot), outputs[:-1], outputs[-1])

    def values(self, slot: Array) -> Array:
        return tree_index(self.points.f, slot, axis=1)

    def relative_to(self, f: Array) -> Array:
        """The members' values less `f`, in units, `(m, capacity)`."""
        return (self.points.f - f[:, None]) * self.scale.per_unit[:, None]

    def best_by(self, weights: Array) -> Array:
        """The slot of the member with the least weighted sum of objectives, each in its unit."""
        sums = sum(
            weight * row for weight, row in zip(weights, self.relative_to(self.scale.ideal), strict=True)
        )
        return approx_argmax(self.points.mask, -finite(jnp.asarray(sums)))

    def lag(self, f: Array) -> Array:
        """By how many units `f` must improve in every objective to escape the members; negative if it has."""
        lead = -functools.reduce(jnp.maximum, self.relative_to(f))
        return fast_max(finite(lead), self.points.mask)

    def gap_at(self, slot: Array, preference: Array) -> Gap:
        """One of a member's gaps: in each objective's direction, that to the nearest neighbour."""
        m, capacity = self.points.f.shape
        offsets = self.relative_to(self.values(slot))
        lowest, squares = functools.reduce(jnp.minimum, offsets), sum(row * row for row in offsets)
        candidates = self.points.mask & (indices(capacity) != slot) & (offsets == lowest)
        nearest = approx_argmax(candidates, jnp.broadcast_to(-finite(jnp.asarray(squares)), offsets.shape))
        found, to = nearest < capacity, jnp.take(offsets, nearest, axis=1, mode="clip")
        room = -to.min(axis=0) * to.max(axis=0) * jnp.sqrt(jnp.sum(to * to, axis=0)) ** max(m - 2, 0)
        room = jnp.where(found, coarse(finite(room)), 0)
        alone, edge = ~found.any(), ~found.all()
        mate = jnp.where(alone, slot, tree_index(nearest, masked_argmax(found, room * preference)))
        return Gap(slot, mate, jnp.where(alone, 1, room.max() * jnp.where(edge, _EDGE_BONUS, 1)), edge)

    def pick(self, rng: CounterRNG) -> tuple[Array, Gap]:
        """A wide gap where few moves have failed, and `room` with what the search corrected."""
        (m, capacity), dtype = self.points.f.shape, self.room.dtype
        luck = (1 + rng.uniform("luck", (capacity,), dtype)) ** 3 / (1 + self.failures.astype(dtype))
        preference = rng.uniform("side", (m,), dtype) ** 2

        # New points only narrow a gap, so a stale estimate is too high, and only the leader needs measuring.
        def examine(carry: tuple[Array, Gap, Array]) -> tuple[Array, Gap, Array]:
            room, earlier, left = carry
            gap = self.gap_at(approx_argmax(self.points.mask, room * luck), preference)
            stale = (gap.room < 0.6 * tree_index(room, gap.parent)) & (left > 0)
            room = masked_set(room, gap.parent, gap.room, left > 0)
            return room, tree_where(left > 0, gap, earlier), jnp.where(stale, left - 1, 0)

        zero = jnp.zeros((), np.int32)
        start = self.room, Gap(zero, zero, jnp.zeros((), dtype), jnp.array(False)), zero + _PICKS
        return batched_while(lambda carry: carry[2] > 0, examine, start)[:2]

    def blamed(self, slot: Array, wanted: Array) -> "Archive":
        return self._replace(
            failures=masked_set(self.failures, slot, tree_index(self.failures, slot) + 1, wanted)
        )

    def gain(self, f: Array, offered: Array) -> Array:
        """The hypervolume that `f` would add, in units."""

        def measure() -> Array:
            nadir = jnp.maximum(self.scale.nadir, f)
            scale = self.scale.widened(nadir - jnp.minimum(self.scale.ideal, f), offered)
            others, reference = self._replace(scale=scale).relative_to(f), (nadir - f) * scale.per_unit
            volume = exclusive_volume(others, self.points.mask, 0 * f, reference + _MARGIN, _RAYS)
            return coarse(jnp.clip(finite(volume), 0, 1))

        return batched_cond(offered, measure, jnp.zeros((), f.dtype))

    def merged(self, point: Point, f: Array, offered: Array, step: Array, failures: Array) -> "Archive":
        """With `point` in it, unless a member covers `f`, the values to compare it by."""
        points = self.points.merge(point.x[None], f[None], offered[None], jnp.zeros_like(f))
        taken = points.clock > self.points.clock
        slot = first_true(points.mask & (points.timestamp == self.points.clock))
        archive = self._replace(
            points=replace(points, step_size=masked_set(points.step_size, slot, step, taken)),
            outputs=self.outputs.put(slot, jnp.append(point.outputs, point.violation), taken),
            failures=masked_set(self.failures, slot, failures, taken),
            polled=masked_set(self.polled, slot, 0 * failures, taken),
        )
        wanted = taken & (point.violation == 0)
        scale, room = batched_cond(wanted, lambda: archive._rescaled(slot), (self.scale, self.room))
        return archive._replace(scale=scale, room=room)

    def _rescaled(self, newcomer: Array) -> tuple[Scale, Array]:
        f, mask, old = self.points.f, self.points.mask[None], self.scale
        ideal, nadir = fused_reduce(min_of(f, mask), max_of(f, mask))
        # One objective has no range, so its unit follows the size of its improvements.
        span = finite(nadir - ideal if len(f) > 1 else old.ideal - ideal)
        unit = jnp.where(span > 0, coarse(jnp.maximum(span, _SHRINKAGE * old.unit)), old.unit)
        scale = Scale(ideal, nadir, finite(unit, old.unit))
        room = jnp.minimum(self.room * coarse(finite(jnp.prod(old.unit * scale.per_unit), 1)), 1e6)
        own = self._replace(scale=scale).gap_at(newcomer, jnp.ones_like(unit)).room
        return scale, masked_set(room, newcomer, own, jnp.array(True))
