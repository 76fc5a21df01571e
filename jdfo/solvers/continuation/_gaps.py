"""The widest gap in the front, and where on its chord to put new points."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.reductions import fast_min, fast_sum, first_true, fused_reduce, masked_argmax, sum_of
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import clip_finite
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.solvers.continuation._geometry import norm
from jdfo.solvers.continuation._sqp import SQPState
from jdfo.solvers.continuation._starts import random_slots

# The curvature of a gap until a corrector has measured it, and that of one whose chord is of no use.
DEFAULT_CURVATURE, USELESS_CHORD = 0.25, 1e3
_MIN_CURVATURE_KEPT = 1 / 8  # an inflection measures as 0, so this share of the old curvature is kept
WIDTH_TOLERANCE = 1.5  # a gap narrower than this many spacings needs no further point
_SPLIT_DISTANCE = 0.9  # a point splits a gap if it is within this share of the gap's length of both ends
_REMEMBERED_FAILURES, _FAILURE_DISCOUNT = 32, 0.2  # each failure to fill a gap multiplies its width by this
_USABLE_CAPACITY = 0.8  # the share of the archive that an even spacing is planned to fill
_TIE_NOISE = 1e-3  # widths get this much relative noise, so that rounding does not decide ties
_SURFACE_CHORDS, _MAX_CHORD_POINTS = 12, 7  # the candidate gaps on a surface; the points on one chord


class Gap(NamedTuple):
    """A chord between two points of the front."""

    x: Array  # (2, n)
    f: Array  # (2, m)
    curvature: Array  # the chord's midpoint is expected to lie this times its squared length behind the front

    @staticmethod
    def between(archive: NondominatedArchive, one: Array, other: Array) -> "Gap":
        """The archive's step sizes hold curvatures. The newer end measured that of the gap which it split."""
        ends = jnp.stack([one, other])
        times, curvatures = take(archive.timestamp, ends), take(archive.step_size, ends)
        curvature = jnp.where(times[0] > times[1], curvatures[0], curvatures[1])
        return Gap(take(archive.x.data, ends), take(archive.f.T, ends), curvature)

    def length(self, unit: Array) -> Array:
        return clip_finite(norm((self.f[0] - self.f[1]) / unit))

    def is_split(self, archive: NondominatedArchive, among: Array, unit: Array) -> Array:
        """Whether one of the points `among` lies between its ends."""
        distances = norm((archive.f.T - self.f[:, None]) / unit)
        return jnp.any(among & jnp.all(distances < _SPLIT_DISTANCE * self.length(unit), axis=0))

    def measured_curvature(self, sqp: SQPState, unit: Array) -> Array:
        """The curvature, from what the corrector of a point on the chord has gained."""
        gain = jnp.min(clip_finite((sqp.start.f - sqp.iterate.f) / unit))
        least = _MIN_CURVATURE_KEPT * jnp.minimum(self.curvature, 1)
        curvature = jnp.maximum(clip_finite(gain / self.length(unit) ** 2), least)
        return jnp.where(sqp.start.feasible, curvature, USELESS_CHORD)


class FailedGaps(NamedTuple):
    """A ring buffer of the gaps that could not be filled, presumably because the front is broken there."""

    centres: Array  # (k, m)
    half_chords: Array  # (k, m)
    added: Array

    @staticmethod
    def empty(run: RunContext) -> "FailedGaps":
        zeros = jnp.zeros((_REMEMBERED_FAILURES, run.counts.objectives), run.space.dtype)
        return FailedGaps(zeros, zeros, jnp.zeros((), np.int32))

    def with_gap(self, gap: Gap, wanted: Array) -> "FailedGaps":
        slot = (wanted & (indices(_REMEMBERED_FAILURES) == self.added % _REMEMBERED_FAILURES))[:, None]
        centres = jnp.where(slot, gap.f[0] / 2 + gap.f[1] / 2, self.centres)
        half_chords = jnp.where(slot, gap.f[0] / 2 - gap.f[1] / 2, self.half_chords)
        return FailedGaps(centres, half_chords, self.added + wanted)

    def discount(self, centres: Array, lengths: Array, unit: Array) -> Array:
        """The factor for each gap's width, from the failures near it. `centres` is `(m, gaps)`."""
        radii = norm(self.half_chords / unit)
        near = _squared_distances(centres, self.centres.T, unit) < radii**2 / 2
        return _FAILURE_DISCOUNT ** fast_sum(near & (lengths[:, None] > radii)).astype(unit.dtype)


class WidestGap(NamedTuple):
    """The gap to fill next, and the spacing to aim for. Lengths are in units."""

    gap: Gap
    width: Array  # how far apart the points are there, after any discount
    budget_spacing: Array  # the even spacing that the remaining evaluations would give
    archive_spacing: Array  # the finest one that the archive has room for

    @property
    def resolved(self) -> Array:
        """Whether the front is as fine as the archive can hold it."""
        return self.width < WIDTH_TOLERANCE * self.archive_spacing

    @property
    def spacing(self) -> Array:
        return jnp.maximum(self.budget_spacing, jnp.where(self.resolved, 0, self.archive_spacing))

    def worth_correcting(self, unit: Array, jacobian_cost: int) -> Array:
        """Whether a corrector of two Jacobians gains more hypervolume than as many new points would."""
        gap, m = self.gap, len(unit)
        gain = gap.curvature * gap.length(unit) ** (m + 1)
        return (gain > jacobian_cost * self.spacing**m / 2) | (gap.curvature >= USELESS_CHORD)

    def chord_positions(
        self, rng: CounterRNG, unit: Array, rows: int, single: Array, archive_full: Array
    ) -> tuple[Array, Array]:
        """Shares of the chord that leave whole multiples of the final spacing, and which rows have one."""
        length = self.gap.length(unit)
        parts = clip_finite(length / (self.spacing if len(unit) == 2 else self.width / 2))
        # Both roundings are off centre, because an exact half is common and must not be a tie.
        parts = jnp.maximum(jnp.floor(parts + 0.501), 2)
        count = jnp.where(single, 1, jnp.minimum(parts - 1, min(rows, _MAX_CHORD_POINTS)))
        number = indices(rows).astype(unit.dtype) + 1
        # A full archive, or a gap that has failed before, would give the same points again.
        jitter = archive_full | (self.width < length / 2)
        shift = jitter * (rng.uniform("share", (), unit.dtype) - 0.5) / (count + 1 + 2 * single)
        return jnp.floor(number * parts / (count + 1) + 0.25) / parts + shift, number <= count


def _squared_distances(f: Array, others: Array, unit: Array) -> Array:
    """Between each column of `f` and each column of `others`."""
    squares = (((f[i, :, None] - others[i]) / unit[i]) ** 2 for i in range(len(unit)))
    return sum(squares, jnp.zeros((), unit.dtype))


def widest_on_curve(
    rng: CounterRNG, archive: NondominatedArchive, failed: FailedGaps, unit: Array, remaining: Array
) -> WidestGap:
    """The longest chord between two consecutive points."""
    capacity, next_f = len(archive.mask), jnp.stack([archive.above[0], archive.below[1]])
    lengths = jnp.where(archive.mask, norm((next_f - archive.f).T / unit), 0)
    widths = lengths * failed.discount(archive.f / 2 + next_f / 2, lengths, unit)
    # A full archive forgets what was filled, so the choice is then far more random.
    noise = jnp.where(archive.evicted > 0, 1, _TIE_NOISE) * rng.uniform("gap", (capacity,), unit.dtype)
    slot = masked_argmax(archive.mask, widths * (1 + noise))
    other = first_true(archive.mask & (archive.f[0] == take(next_f[0], slot)))
    # Only gaps wider than the spacing get points, so the spacing is found by fixed-point iteration.
    spacing = jnp.zeros((), unit.dtype)
    for _ in range(3):
        length, gaps = fused_reduce(sum_of(jnp.where(widths > spacing, widths, 0)), sum_of(widths > spacing))
        spacing = length / jnp.maximum(remaining + gaps, 1)
    return WidestGap(
        gap=Gap.between(archive, slot, other),
        width=clip_finite(take(widths, slot)),
        budget_spacing=clip_finite(spacing),
        archive_spacing=clip_finite(fast_sum(widths) / (_USABLE_CAPACITY * capacity)),
    )


def widest_on_surface(
    rng: CounterRNG, archive: NondominatedArchive, failed: FailedGaps, unit: Array, remaining: Array
) -> WidestGap:
    """Of a few random chords between near points, the one whose midpoint is furthest from every point."""
    capacity, m, count = len(archive.mask), len(unit), fast_sum(archive.mask).astype(unit.dtype)
    slots = random_slots(rng, "chord", archive, _SURFACE_CHORDS)
    starts = take(archive.f, slots, axis=1)
    # A chord ends at the nearest point of a random subset, whose size runs from a few to a tenth of all.
    sizes = 2 * jnp.maximum(count / 20, 1) ** jnp.linspace(0, 1, _SURFACE_CHORDS, dtype=unit.dtype)[:, None]
    subsets = rng.uniform("partners", (_SURFACE_CHORDS, capacity), unit.dtype) * count < sizes + 2
    others = archive.mask & (indices(capacity) != slots[:, None])
    partners = masked_argmax(others, subsets, -_squared_distances(starts, archive.f, unit))
    ends = take(archive.f, partners, axis=1)
    midpoints, lengths = starts / 2 + ends / 2, norm((starts - ends).T / unit)
    clearances = jnp.sqrt(fast_min(_squared_distances(midpoints, archive.f, unit), archive.mask[None]))
    widths = jnp.where(partners < capacity, 2 * clearances * failed.discount(midpoints, lengths, unit), 0)
    best = masked_argmax(jnp.ones(_SURFACE_CHORDS, bool), widths)
    return WidestGap(
        gap=Gap.between(archive, slots[best], partners[best]),
        width=clip_finite(widths[best]),
        budget_spacing=clip_finite(widths[best] * (count / (count + remaining)) ** (1 / (m - 1))),
        archive_spacing=clip_finite(widths[best] * (count / (_USABLE_CAPACITY * capacity)) ** (1 / (m - 1))),
    )
