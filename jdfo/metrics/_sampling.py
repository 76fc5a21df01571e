"""Estimating the hypervolume by adaptive importance sampling. The points are finite and below `ref`.

Each point spans a box with the reference point. A sample counts for the first box that holds it, so one pass
gives the volume that every point adds. Volumes are kept as logarithms, since many objectives overflow them.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jdfo.metrics._dominators import first_dominators

# A stage samples until its standard error is this share of the volume. The formula is that of independent
# samples, and so overstates the error of Sobol's.
_STANDARD_ERROR = 0.0015
_EXACT_POINTS = 14  # for the first points, inclusion and exclusion is faster than sampling
# A stage ends before the volume, or the space to sample, exceeds the volume at its start by these factors.
_MAX_GROWTH, _MAX_UNIT = 3.0, 256.0
_MIN_BATCH, _MAX_BATCH = 2**12, 2**15
_PILOT_BATCHES = 3  # they only fit the density
_UNIFORM_SHARE = 0.5  # of the samples; the rest come from the product density
_UNSEEN_HITS = 2  # the error counts this many more hits of the largest weight, for regions that were missed
_BINS = 12  # in each objective of the product density
_SOBOL_BITS, _QUANTILE_BITS = 30, 14


def estimated_volume(front: np.ndarray, ref: np.ndarray) -> float:
    # With the large boxes first, the later stages have little to add.
    largest_first = np.argsort(-np.log(_box_sides(front, ref)).sum(axis=0), kind="stable")
    return float(estimated_volumes(front[largest_first], ref)[-1])


def estimated_volumes(points: np.ndarray, ref: np.ndarray) -> np.ndarray:
    """The volume of the first i points, for i from 0 to all. It never decreases.

    Each stage has samples of its own, so that a small volume early in a run is as accurate as the last.
    """
    sides = _box_sides(points, ref)
    log_volumes, start = np.full(len(points) + 1, -np.inf), min(len(points), _EXACT_POINTS)
    with np.errstate(divide="ignore", over="ignore"):
        log_volumes[1 : start + 1] = np.logaddexp.accumulate(list(_log_additions(sides[:, :start])))
        while start < len(points):
            end = _stage_end(sides, start, log_volumes[start])
            log_volumes[start + 1 : end + 1] = _stage(sides[:, :end], start, log_volumes[start])
            start = end
        return np.exp(log_volumes)


def _box_sides(points: np.ndarray, ref: np.ndarray) -> np.ndarray:
    """`(m, k)`, positive and finite."""
    with np.errstate(over="ignore"):
        return np.minimum(ref - points, np.finfo(float).max / 2).T


def _log_additions(sides: np.ndarray) -> Iterator[float]:
    """The logarithm of the volume that each box adds to the earlier ones, by inclusion and exclusion."""
    intersections, signs = np.full((1, len(sides)), np.inf), np.ones(1)
    for box in sides.T:
        within = np.minimum(intersections, box)
        yield np.log(box).sum() + np.log(max(np.sum(signs * np.prod(within / box, axis=1)), 0.0))
        intersections, signs = np.vstack([intersections, within]), np.append(signs, -signs)


def _stage_end(sides: np.ndarray, start: int, log_before: float) -> int:
    log_boxes = np.log(sides[:, start:]).sum(axis=0)
    log_bounds = np.log(np.maximum.accumulate(sides[:, start:], axis=1)).sum(axis=0)
    log_least = max(log_before, log_boxes[0])  # the volume after the stage's first box is at least this
    log_units = np.minimum(log_bounds, np.logaddexp.accumulate(log_boxes))
    size = np.count_nonzero(log_units <= log_least + np.log(_MAX_UNIT))
    mixture = _Mixture(sides[:, : start + size], start)
    hits = mixture.sample(_MIN_BATCH)
    log_added = np.log(np.bincount(hits.box, hits.weight, size).cumsum() / _MIN_BATCH) + mixture.log_unit
    fits = np.logaddexp(log_before, log_added) <= log_least + np.log(_MAX_GROWTH)
    return start + max(int(np.count_nonzero(fits)), 1)


def _stage(sides: np.ndarray, start: int, log_before: float) -> np.ndarray:
    """The logarithm of the volume up to each box from `start` on."""
    mixture, size = _Mixture(sides, start), sides.shape[1] - start
    for _ in range(_PILOT_BATCHES):
        mixture.fit(mixture.sample(_MIN_BATCH))
    before, sums, squares, count = np.exp(log_before - mixture.log_unit), np.zeros(size), np.zeros(size), 0
    while True:
        batch = min(max(count, _MIN_BATCH), _MAX_BATCH)
        hits = mixture.sample(batch)
        sums += np.bincount(hits.box, hits.weight, size).cumsum()
        squares += np.bincount(hits.box, hits.weight**2, size).cumsum()
        count += batch
        errors = np.sqrt(squares - sums**2 / count + _UNSEEN_HITS / _UNIFORM_SHARE**2) / count
        if np.all(errors <= _STANDARD_ERROR * (before + sums / count)):
            return np.logaddexp(log_before, np.log(sums / count) + mixture.log_unit)
        if count.bit_count() == 1:
            mixture.fit(hits)


class _Hits(NamedTuple):
    """The samples that add volume."""

    box: np.ndarray  # the one that each counts for, numbered within the stage
    weight: np.ndarray  # the reciprocal of the density
    cells: np.ndarray  # `(m, hits)`


class _Mixture:
    """A density in two parts that covers the boxes from `start` on.

    The uniform part bounds every weight. It draws from the boxes, as Karp and Luby do, or from their bounding
    box if that is smaller than their sum. The smaller of the two is the unit of volume. The other part is a
    product of histograms, fitted to the hits as in VEGAS.

    The sides cut each objective into cells. Both are ranked from the longest side, so a box holds a sample
    if it weakly dominates the sample's cells.
    """

    def __init__(self, sides: np.ndarray, start: int) -> None:
        self.sides, self.start, self.rng = sides, start, np.random.default_rng(start)
        self.sources = sides[:, start:]
        log_volumes, bounds = np.log(self.sources).sum(axis=0), self.sources.max(axis=1, keepdims=True)
        if np.log(bounds).sum() < np.logaddexp.reduce(log_volumes):
            self.sources, log_volumes = bounds, np.log(bounds).sum(axis=0)
        self.log_unit = np.logaddexp.reduce(log_volumes)
        self.source_cdf = np.cumsum(np.exp(log_volumes - self.log_unit))
        order = np.argsort(-sides, axis=1, kind="stable")
        self.ranks = np.argsort(order, axis=1)
        self.edges = -np.take_along_axis(sides, order, axis=1)  # negated, so that they increase
        reached = np.logical_or.accumulate(order >= start, axis=1)
        self.widths = np.diff(self.edges, axis=1, append=0) * reached
        self.histograms = np.zeros(sides.shape)
        self._set_product(self.widths)

    def sample(self, count: int) -> _Hits:
        sobol = _sobol(len(self.sides) + 1)
        digital_shift = self.rng.integers(2**_SOBOL_BITS, size=len(sobol), dtype=np.int32)
        split = round(_UNIFORM_SHARE * count)
        choices = (sobol[-1, :split] ^ digital_shift[-1]) / 2**_SOBOL_BITS
        picked = np.searchsorted(self.source_cdf[:-1], choices)
        cells = np.empty((len(self.sides), count), np.int32)
        for i, row in enumerate(cells):
            bits = sobol[i, :count] ^ digital_shift[i]
            lengths = self.sources[i].take(picked) * (bits[:split] / 2**_SOBOL_BITS)
            row[:split] = np.searchsorted(self.edges[i], -lengths, side="right") - 1
            row[split:] = self.quantiles[i].take(bits[split:] >> (_SOBOL_BITS - _QUANTILE_BITS))
        first = first_dominators(self.ranks, cells)
        adds = (self.start <= first) & (first < self.sides.shape[1])
        if len(self.source_cdf) > 1:
            # Any box that holds a point may draw it. With only the first box's draws, the density is uniform.
            adds[:split] = first[:split] == self.start + picked
        cells = cells.compress(adds, axis=1)
        product = np.exp(sum(map(np.take, self.log_densities, cells)) + self.log_unit)
        density = _UNIFORM_SHARE + (1 - _UNIFORM_SHARE) * product
        return _Hits(box=first[adds] - self.start, weight=1 / density, cells=cells)

    def fit(self, hits: _Hits) -> None:
        if not hits.weight.any():
            return
        masses = np.zeros(self.sides.shape)
        for mass, histogram, cells, widths in zip(
            masses, self.histograms, hits.cells, self.widths, strict=True
        ):
            histogram += np.bincount(cells, hits.weight, len(histogram))
            below = np.append(0, np.cumsum(histogram[:-1])) / histogram.sum()
            bins = np.minimum(_BINS * below, _BINS - 1).astype(int)
            np.divide(widths, np.bincount(bins, widths)[bins], out=mass, where=widths > 0)
            mass *= np.bincount(bins, histogram)[bins]
        self._set_product(masses)

    def _set_product(self, masses: np.ndarray) -> None:
        """`masses` are in proportion to each cell's probability."""
        masses = masses / masses.sum(axis=1, keepdims=True)
        self.log_densities = np.log(masses) - np.log(np.where(self.widths > 0, self.widths, 1))
        levels = (np.arange(2**_QUANTILE_BITS) + 0.5) / 2**_QUANTILE_BITS
        self.quantiles = [np.searchsorted(cdf, levels).astype(np.int32) for cdf in masses.cumsum(axis=1)]


@functools.lru_cache(maxsize=4)
def _sobol(dimensions: int) -> np.ndarray:
    """`(dimensions, _MAX_BATCH)`, as integers."""
    from scipy.stats import qmc  # slow to import

    uniform = qmc.Sobol(dimensions, bits=_SOBOL_BITS, rng=0).random(_MAX_BATCH)
    return (uniform.T * 2**_SOBOL_BITS).astype(np.int32, order="C")
