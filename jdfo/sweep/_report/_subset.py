"""Choosing k points of a front greedily: each is the one that adds the most hypervolume to those before."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from jdfo.metrics._directions import _inverse_directions

# With more objectives, the undominated region splits into too many boxes, and the gains are estimated.
MAX_EXACT_OBJECTIVES = 4
_BLOCK_VALUES = 2**21  # of an intermediate array
_TINY = 1e-150  # keeps the ratio of two volumes positive and finite
_MARGIN = 0.1  # the reference point for points beyond the usual one is this share of their range past them
_MAX_COORDINATE = 1e6  # normalised; more remote points are taken to be here, so that no volume overflows


def subset_rows(f: np.ndarray, size: int, reference: float) -> np.ndarray:
    """At most `size` rows of a normalised front, in increasing order.

    Points beyond `reference` add no volume, so they only fill the places that are left.
    """
    if len(f) <= size:
        return np.arange(len(f))
    f = np.clip(f, -_MAX_COORDINATE, _MAX_COORDINATE)
    is_inside = np.all(f < reference, axis=1)
    inside, outside = np.flatnonzero(is_inside), np.flatnonzero(~is_inside)
    if len(inside) >= size:
        return np.sort(inside[_greedy(reference - f[inside], size)])
    worst, span = f[outside].max(axis=0), np.ptp(f[outside], axis=0)
    sides = worst + _MARGIN * np.where(span > 0, span, 1.0) - f[outside]
    return np.union1d(inside, outside[_greedy(sides, size - len(inside))])


def _greedy(sides: np.ndarray, size: int) -> list[int]:
    """Each point dominates the box from the origin to its row of `sides`."""
    order = _exact_order if sides.shape[1] <= MAX_EXACT_OBJECTIVES else _estimated_order
    return list(islice(order(sides / sides.max(axis=0)), size))


def _exact_order(sides: np.ndarray) -> Iterator[int]:
    """The part of the unit cube that no chosen point dominates is kept as disjoint boxes."""
    gains, m = sides.prod(axis=1), sides.shape[1]
    lower, upper = np.zeros((1, m)), np.ones((1, m))
    while True:
        yield (row := int(gains.argmax()))
        corner, gains[row] = sides[row], -np.inf
        is_cut = np.all(lower < corner, axis=1)
        low, high = lower[is_cut], upper[is_cut]
        lowers, uppers = [lower[~is_cut]], [upper[~is_cut]]
        for axis in range(m):
            beyond = high[:, axis] > corner[axis]
            lowers.append(np.where(np.arange(m) == axis, corner, low[beyond]))
            uppers.append(high[beyond])
            high[:, axis] = np.minimum(high[:, axis], corner[axis])
        lower, upper = np.vstack(lowers), np.vstack(uppers)
        # From `low` to `high` are now the boxes that the point has taken.
        for block in _blocks(len(low), len(sides)):
            shared = np.ones((len(sides), len(low[block])))
            for side, start, end in zip(sides.T, low[block].T, high[block].T, strict=True):
                shared *= np.clip(side[:, None], start, end) - start
            gains -= shared.sum(axis=1)


def _estimated_order(sides: np.ndarray) -> Iterator[int]:
    """In polar coordinates, a volume is the mean over directions of the m-th power of how far it reaches."""
    m = sides.shape[1]
    inverses = _inverse_directions(m)

    def volumes(points: np.ndarray, directions: np.ndarray) -> np.ndarray:
        reach = np.full((len(points), len(directions)), np.inf)
        for side, inverse in zip(points.T, inverses[:, directions], strict=True):
            np.minimum(reach, side[:, None] * inverse, out=reach)
        return (reach / np.sqrt(m)) ** m

    every = np.arange(inverses.shape[1])
    covered = np.zeros(len(every))
    gains = np.sum([volumes(sides, every[b]).sum(axis=1) for b in _blocks(len(every), len(sides))], axis=0)
    # A point's own volume is known, so the error of its estimate is divided out of the point's gain.
    corrections = np.maximum(sides.prod(axis=1), _TINY) / np.maximum(gains, _TINY)
    while True:
        yield (row := int((corrections * gains).argmax()))
        own, gains[row] = volumes(sides[row : row + 1], every)[0], -np.inf
        gaining = np.flatnonzero(own > covered)
        for directions in (gaining[block] for block in _blocks(len(gaining), len(sides))):
            before = covered[directions]
            gains -= (np.clip(volumes(sides, directions), before, own[directions]) - before).sum(axis=1)
        covered = np.maximum(covered, own)


def _blocks(columns: int, rows: int) -> Iterator[slice]:
    step = max(_BLOCK_VALUES // rows, 1)
    return (slice(start, start + step) for start in range(0, columns, step))
