"""The largest hole in the front, and how finely the budget lets it be filled."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.reductions import fast_min, fast_sum, first_true, fused_reduce, masked_argmax, sum_of
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.solvers.continuation._scouts import random_slots
from jdfo.solvers.continuation._spots import finite, norm

_REMEMBERED = 32
_CANDIDATES = 12
# Each failure to fill a gap makes it count as this much smaller.
_DISCOUNT = 0.2


class Gap(NamedTuple):
    """A chord between two points of the front."""

    x: Array  # (2, n)
    f: Array  # (2, m)
    bend: Array  # its middle is expected to lie this many times its squared length behind the front

    def length(self, unit: Array) -> Array:
        return finite(norm((self.f[0] - self.f[1]) / unit))

    def is_split(self, points: NondominatedArchive, among: Array, unit: Array) -> Array:
        """Whether one of these points lies between its ends."""
        distances = norm((points.f.T - self.f[:, None]) / unit)
        return jnp.any(among & jnp.all(distances < 0.9 * self.length(unit), axis=0))


class Voids(NamedTuple):
    """The last few gaps that could not be filled, because the front is broken there."""

    centres: Array  # (k, m)
    extents: Array  # (k, m), from one end to the other
    added: Array

    @staticmethod
    def none(run: RunContext) -> "Voids":
        zeros = jnp.zeros((_REMEMBERED, run.counts.objectives), run.space.dtype)
        return Voids(zeros, zeros, jnp.zeros((), np.int32))

    def with_gap(self, gap: Gap, wanted: Array) -> "Voids":
        here = (wanted & (indices(_REMEMBERED) == self.added % _REMEMBERED))[:, None]
        centre, extent = gap.f[0] / 2 + gap.f[1] / 2, gap.f[0] / 2 - gap.f[1] / 2
        return Voids(
            jnp.where(here, centre, self.centres), jnp.where(here, extent, self.extents), self.added + wanted
        )

    def discount(self, centres: Array, lengths: Array, unit: Array) -> Array:
        """What to multiply the sizes of gaps by. `centres` is `(m, gaps)`."""
        halves = norm(self.extents / unit)
        apart = sum(((centres[i, :, None] - self.centres[:, i]) / unit[i]) ** 2 for i in range(len(unit)))
        failures = fast_sum((apart < halves**2 / 2) & (lengths[:, None] > halves))
        return _DISCOUNT ** failures.astype(unit.dtype)


class Hole(NamedTuple):
    gap: Gap
    width: Array  # how far apart the points are there, in units, after any discount
    affordable: Array  # the even spacing that the evaluations left would give
    listable: Array  # the finest one that the list has room for

    @property
    def resolved(self) -> Array:
        """Whether the front is as fine as the list can hold it."""
        return self.width < 1.5 * self.listable

    @property
    def spacing(self) -> Array:
        return jnp.where(self.resolved, self.affordable, jnp.maximum(self.affordable, self.listable))


def _gap(points: NondominatedArchive, one: Array, other: Array) -> Gap:
    ends = jnp.stack([one, other])
    stamps, bends = points.timestamp.at[ends].get(mode="clip"), points.step_size.at[ends].get(mode="clip")
    # The newer end was found inside an older, longer gap, and measured its bend.
    bend = jnp.where(stamps[0] > stamps[1], bends[0], bends[1])
    return Gap(points.x.data.at[ends].get(mode="clip"), points.f.T.at[ends].get(mode="clip"), bend)


def largest_hole(
    rng: CounterRNG, points: NondominatedArchive, voids: Voids, unit: Array, left: Array
) -> Hole:
    """The gap to fill next, with `left` evaluations to spend on all of them."""
    hole = (_on_curve if len(unit) == 2 else _on_surface)(rng, points, voids, unit, left)
    return Hole(hole.gap, finite(hole.width), finite(hole.affordable), finite(hole.listable))


def _on_curve(rng: CounterRNG, points: NondominatedArchive, voids: Voids, unit: Array, left: Array) -> Hole:
    capacity, following = len(points.mask), jnp.stack([points.above[0], points.below[1]])
    lengths = jnp.where(points.mask, norm((following - points.f).T / unit), 0)
    widths = lengths * voids.discount(points.f / 2 + following / 2, lengths, unit)
    # Chance settles ties, which rounding would. A full list forgets what was filled, so chance decides more.
    chance = jnp.where(points.evicted > 0, 1, 1e-3) * rng.uniform("gap", (capacity,), unit.dtype)
    slot = masked_argmax(points.mask, widths * (1 + chance))
    other = first_true(points.mask & (points.f[0] == following[0].at[slot].get(mode="clip")))
    spacing = jnp.zeros((), unit.dtype)
    for _ in range(3):
        length, gaps = fused_reduce(sum_of(jnp.where(widths > spacing, widths, 0)), sum_of(widths > spacing))
        spacing = length / jnp.maximum(left + gaps, 1)
    listable = fast_sum(widths) / (0.8 * capacity)
    return Hole(_gap(points, slot, other), widths.at[slot].get(mode="clip"), spacing, listable)


def _on_surface(rng: CounterRNG, points: NondominatedArchive, voids: Voids, unit: Array, left: Array) -> Hole:
    """Of a few chords between near points, the one whose middle is furthest from every point."""
    capacity, m = len(points.mask), len(unit)

    def squared_distances(f: Array) -> Array:
        return sum(
            (((f[i, :, None] - points.f[i]) / unit[i]) ** 2 for i in range(m)), jnp.zeros((), unit.dtype)
        )

    count = fast_sum(points.mask).astype(unit.dtype)
    ones = random_slots(rng, "chord", points, _CANDIDATES)
    starts = points.f.at[:, ones].get(mode="clip")
    # The nearest of a random few: from two of them for one chord, to a tenth of all for another.
    few = 2 * jnp.maximum(count / 20, 1) ** jnp.linspace(0, 1, _CANDIDATES, dtype=unit.dtype)[:, None]
    drawn = rng.uniform("partners", (_CANDIDATES, capacity), unit.dtype) * count < few + 2
    others = masked_argmax(
        points.mask & (indices(capacity) != ones[:, None]), drawn, -squared_distances(starts)
    )
    ends = points.f.at[:, others].get(mode="clip")
    middles, lengths = starts / 2 + ends / 2, norm((starts - ends).T / unit)
    clearances = jnp.sqrt(fast_min(squared_distances(middles), points.mask[None]))
    widths = jnp.where(others < capacity, 2 * clearances * voids.discount(middles, lengths, unit), 0)
    pick = masked_argmax(jnp.ones(_CANDIDATES, bool), widths)
    width = widths[pick]
    affordable, listable = (
        width * (count / more) ** (1 / (m - 1)) for more in (count + left, 0.8 * capacity)
    )
    return Hole(_gap(points, ones[pick], others[pick]), width, affordable, listable)
