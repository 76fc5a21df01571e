"""The nondominated archive of `Auto`: the hypervolume that a new point adds, and the gaps between members."""

import functools
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import weakly_dominates
from jdfo.core.run import RunContext
from jdfo.core.space import Space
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
from jdfo.jaxutils.rounding import finite_or, round_mantissa
from jdfo.parts.choices import separations
from jdfo.parts.contributions import exclusive_volume
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.parts.points import Point
from jdfo.parts.surrogate import side_lengths

_REFERENCE_MARGIN = 0.2  # the hypervolume's reference point lies this many units beyond the nadir
_RAYS = 16  # for the estimate of a hypervolume contribution
_EDGE_BONUS = 1.5  # multiplies the volume of a gap at the edge of the front
_STALE_RATIO = 0.6  # a gap that has shrunk below this share of its stored volume is drawn again,
_MAX_DRAWS = 3  # up to this many draws in all
_MAX_GAP_VOLUME = 1e6  # keeps the stored volumes finite when the units shrink
_MIN_UNIT_RATIO = 0.9  # a unit shrinks no faster for each new member, since a front may collapse for a while


def distance(a: Array, b: Array, space: Space) -> Array:
    """The distance between two points, in sides of the box."""
    return round_mantissa(jnp.sqrt(jnp.sum(separations(a, b, side_lengths(space), space) ** 2)))


class ObjectiveScale(NamedTuple):
    """The front's corners, and a unit for each objective, which follows its range over the front."""

    ideal: Array
    nadir: Array
    unit: Array  # 0 until the objective has varied

    @property
    def per_unit(self) -> Array:
        """The factors that normalise the objectives."""
        known = self.unit > jnp.finfo(self.unit.dtype).tiny
        return jnp.where(known, 1 / jnp.where(known, self.unit, 1), 0)

    def widened(self, extent: Array, wanted: Array) -> "ObjectiveScale":
        extent = jnp.where(wanted, round_mantissa(finite_or(extent)), 0)
        return self._replace(unit=jnp.maximum(self.unit, extent))


class FrontGap(NamedTuple):
    """The space between two neighbouring members, which are given by their slots."""

    parent: Array
    neighbour: Array  # the parent itself, if it is the only member
    volume: Array  # roughly the hypervolume that could be gained there
    at_edge: Array  # the parent has no neighbour on some side

    @staticmethod
    def none(dtype: np.dtype) -> "FrontGap":
        slot = jnp.zeros((), np.int32)
        return FrontGap(parent=slot, neighbour=slot, volume=jnp.zeros((), dtype), at_edge=jnp.array(False))


class GapArchive(NamedTuple):
    """The feasible nondominated points or, until there is one, the point of least violation."""

    points: NondominatedArchive
    outputs: Buffer  # each member's objectives, constraints and violation
    gap_volumes: Array  # of each member's widest gap, when it was last measured
    failures: Array  # how many moves from the member, or from its ancestors, gained almost nothing
    scale: ObjectiveScale

    @staticmethod
    def empty(run: RunContext, capacity: int) -> "GapArchive":
        m, dtype = run.counts.objectives, run.space.dtype
        return GapArchive(
            points=NondominatedArchive.empty(capacity, run.space.n, m, dtype),
            outputs=Buffer(jnp.zeros((capacity, sum(run.counts) + 1), dtype)),
            gap_volumes=jnp.zeros(capacity, dtype),
            failures=jnp.zeros(capacity, np.int32),
            scale=ObjectiveScale(*[jnp.zeros(m, dtype)] * 3),
        )

    def member(self, slot: Array) -> Point:
        x, row = tree_index((self.points.x.data, self.outputs.data), slot)
        m = len(self.scale.unit)
        return Point(x=x, f=row[:m], violation=row[-1], constraints=row[m:-1])

    @property
    def has_feasible(self) -> Array:
        return self.member(first_true(self.points.mask)).feasible

    def values(self, slot: Array) -> Array:
        """What a member is compared by: its objectives or, if it is infeasible, its violation m times."""
        return tree_index(self.points.f, slot, axis=1)

    def dominators(self, f: Array) -> Array:
        """Which slots hold a member that weakly dominates `f`."""
        return self.points.mask & weakly_dominates(self.points.f, f)

    def relative_to(self, f: Array) -> Array:
        """The members' values minus `f`, in units, `(m, capacity)`."""
        return (self.points.f - f[:, None]) * self.scale.per_unit[:, None]

    def best_by(self, weights: Array) -> Point:
        """The member with the least weighted sum of normalised objectives."""
        sums = sum(w * row for w, row in zip(weights, self.relative_to(self.scale.ideal), strict=True))
        return self.member(approx_argmax(self.points.mask, -finite_or(jnp.asarray(sums))))

    def distance_behind(self, f: Array) -> Array:
        """By how many units `f` must improve in every objective to be nondominated; negative if it is."""
        return fast_max(finite_or(-functools.reduce(jnp.maximum, self.relative_to(f))), self.points.mask)

    def spread_members(self, rng: CounterRNG, count: int) -> Array:
        """The slots of a few members: for each of some random weightings of the objectives, the best."""
        offsets = self.relative_to(self.scale.ideal)
        weights = rng.uniform("spread members", (count, len(offsets), 1), offsets.dtype) ** 2
        merits = finite_or(jnp.max(weights * offsets, axis=1))
        return approx_argmax(jnp.broadcast_to(self.points.mask, merits.shape), -merits)

    def gap_length(self, gap: FrontGap, space: Space) -> Array:
        """The distance between a gap's ends; for a lone member, the length of the step that found it."""
        between = distance(self.member(gap.parent).x, self.member(gap.neighbour).x, space)
        return jnp.where(between > 0, between, tree_index(self.points.step_size, gap.parent))

    def draw_gap(self, rng: CounterRNG) -> tuple[Array, FrontGap]:
        """The updated `gap_volumes`, and a random gap. Wide gaps with few failures are the likeliest."""
        (m, capacity), dtype = self.points.f.shape, self.gap_volumes.dtype
        weights = (1 + rng.uniform("luck", (capacity,), dtype)) ** 3 / (1 + self.failures.astype(dtype))
        side_weights = rng.uniform("side", (m,), dtype) ** 2

        # New points only narrow a gap, so a stored volume is an upper bound. Only the largest is measured.
        def measure(carry: tuple[tuple[Array, FrontGap], Array]) -> tuple[tuple[Array, FrontGap], Array]:
            (volumes, earlier), left = carry
            gap = self._gap_at(approx_argmax(self.points.mask, volumes * weights), side_weights)
            stale = (gap.volume < _STALE_RATIO * tree_index(volumes, gap.parent)) & (left > 0)
            volumes = masked_set(volumes, gap.parent, gap.volume, left > 0)
            return (volumes, tree_where(left > 0, gap, earlier)), jnp.where(stale, left - 1, 0)

        start = (self.gap_volumes, FrontGap.none(dtype)), jnp.full((), _MAX_DRAWS, np.int32)
        return batched_while(lambda carry: carry[1] > 0, measure, start)[0]

    def _gap_at(self, slot: Array, side_weights: Array) -> FrontGap:
        """A member has a gap towards each objective, up to its nearest neighbour. This is the widest."""
        m, capacity = self.points.f.shape
        offsets = self.relative_to(self.values(slot))
        lowest, squares = functools.reduce(jnp.minimum, offsets), sum(row * row for row in offsets)
        candidates = self.points.mask & (indices(capacity) != slot) & (offsets == lowest)
        nearest = approx_argmax(candidates, jnp.broadcast_to(-finite_or(jnp.asarray(squares)), offsets.shape))
        found, to = nearest < capacity, jnp.take(offsets, nearest, axis=1, mode="clip")
        volumes = -to.min(axis=0) * to.max(axis=0) * jnp.sqrt(jnp.sum(to * to, axis=0)) ** max(m - 2, 0)
        volumes = jnp.where(found, round_mantissa(finite_or(volumes)), 0)
        alone, at_edge = ~found.any(), ~found.all()
        neighbour = jnp.where(alone, slot, tree_index(nearest, masked_argmax(found, volumes * side_weights)))
        volume = jnp.where(alone, 1, volumes.max() * jnp.where(at_edge, _EDGE_BONUS, 1))
        return FrontGap(parent=slot, neighbour=neighbour, volume=volume, at_edge=at_edge)

    def with_failure(self, slot: Array, wanted: Array) -> "GapArchive":
        failures = masked_set(self.failures, slot, tree_index(self.failures, slot) + 1, wanted)
        return self._replace(failures=failures)

    def hypervolume_gain(self, f: Array, wanted: Array) -> Array:
        """The normalised hypervolume that `f` would add; 0 unless `wanted`."""

        def measure() -> Array:
            nadir = jnp.maximum(self.scale.nadir, f)
            scale = self.scale.widened(nadir - jnp.minimum(self.scale.ideal, f), wanted)
            others, reference = self._replace(scale=scale).relative_to(f), (nadir - f) * scale.per_unit
            volume = exclusive_volume(others, self.points.mask, 0 * f, reference + _REFERENCE_MARGIN, _RAYS)
            return round_mantissa(jnp.clip(finite_or(volume), 0, 1))

        return batched_cond(wanted, measure, jnp.zeros((), f.dtype))

    def merged(
        self, point: Point, values: Array, offered: Array, step_size: Array, failures: Array
    ) -> "GapArchive":
        """With `point` if it is `offered`, unless a member weakly dominates its `values`."""
        points = self.points.merge(point.x[None], values[None], offered[None], jnp.zeros_like(values))
        taken = points.clock > self.points.clock
        slot = first_true(points.mask & (points.timestamp == self.points.clock))
        archive = self._replace(
            points=replace(points, step_size=masked_set(points.step_size, slot, step_size, taken)),
            outputs=self.outputs.put(slot, jnp.append(point.outputs, point.violation), taken),
            failures=masked_set(self.failures, slot, failures, taken),
        )
        unchanged = self.scale, self.gap_volumes
        scale, volumes = batched_cond(taken & point.feasible, lambda: archive._rescaled(slot), unchanged)
        return archive._replace(scale=scale, gap_volumes=volumes)

    def _rescaled(self, newcomer: Array) -> tuple[ObjectiveScale, Array]:
        """The scale and the gaps' volumes after a new member has entered."""
        f, mask, old = self.points.f, self.points.mask[None], self.scale
        ideal, nadir = fused_reduce(min_of(f, mask), max_of(f, mask))
        # A single objective has no range, so its unit follows the size of its improvements.
        span = finite_or(nadir - ideal if len(f) > 1 else old.ideal - ideal)
        unit = jnp.where(span > 0, round_mantissa(jnp.maximum(span, _MIN_UNIT_RATIO * old.unit)), old.unit)
        scale = ObjectiveScale(ideal, nadir, finite_or(unit, old.unit))
        volumes = self.gap_volumes * round_mantissa(finite_or(jnp.prod(old.unit * scale.per_unit), 1))
        own = self._replace(scale=scale)._gap_at(newcomer, jnp.ones_like(unit)).volume
        return scale, masked_set(jnp.minimum(volumes, _MAX_GAP_VOLUME), newcomer, own, jnp.array(True))
