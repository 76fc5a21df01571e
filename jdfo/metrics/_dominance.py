"""Which points are nondominated: within one set, and among several fronts (purity)."""

from collections.abc import Iterable
from typing import Literal

import moocore
import numpy as np
from numpy.typing import ArrayLike

from jdfo.metrics._dominators import first_dominators
from jdfo.metrics._inputs import as_fronts, as_points, check_choice

# With more objectives, bitsets are faster than moocore's divide and conquer, which also stops at 255.
_MAX_MOOCORE_OBJECTIVES = 5
# From this many pairs, it pays to drop most of the dominated ones by a grid, before sorting the rest.
_SCREEN_FROM, _BINS, _PERIODS = 4096, 1024, 16


def nondominated(f: ArrayLike) -> np.ndarray:
    """Which rows no other row dominates. Equal rows all get the same answer.

    Args:
        f: `(k, m)`. A row that is not finite is a failed evaluation: it is False, and dominates nothing.

    Returns:
        A boolean `(k,)`.

    Examples:
        >>> import jdfo
        >>> jdfo.metrics.nondominated([[1, 3], [2, 2], [2, 2], [2, 3]])
        array([ True,  True,  True, False])
    """
    points = as_points("f", f)
    if np.isfinite(points).all():
        return _nondominated_mask(points, duplicates=True)
    mask = np.isfinite(points).all(axis=1)
    mask[mask] = _nondominated_mask(points[mask], duplicates=True)
    return mask


def purity(fronts: Iterable[ArrayLike], *, share: Literal["own", "joint"] = "own") -> np.ndarray:
    """For each front, the number of its points on the joint nondominated front, as a share. Higher is better.

    Args:
        fronts: Arrays `(k, m)`, each with its own k. Each stands for the set of its distinct, finite,
            nondominated rows. A point that several fronts hold counts for each.
        share: "own" divides by the front's size, as Direct MultiSearch's authors do. "joint" divides by the
            joint front's size, as MOGEN's do.

    Returns:
        `(len(fronts),)`. An empty front has 0.

    Examples:
        >>> import jdfo
        >>> fronts = [[[0, 4], [1, 3], [2, 2]], [[2, 3], [3, 1]]]
        >>> jdfo.metrics.purity(fronts), jdfo.metrics.purity(fronts, share="joint")
        (array([1. , 0.5]), array([0.75, 0.25]))
    """
    check_choice("share", share, "own", "joint")
    sets = [front_of(front) for front in as_fronts(fronts)]
    if not sets:
        return np.zeros(0)
    sizes, pool = np.array([len(front) for front in sets]), np.vstack(sets)
    on_joint = nondominated(pool)
    counts = np.bincount(np.repeat(np.arange(len(sets)), sizes)[on_joint], minlength=len(sets))
    return counts / np.maximum(sizes if share == "own" else len(front_of(pool[on_joint])), 1)


def finite_rows(points: np.ndarray) -> np.ndarray:
    return points if np.isfinite(points).all() else points[np.isfinite(points).all(axis=1)]


def front_of(points: np.ndarray) -> np.ndarray:
    """The distinct, finite, nondominated rows, sorted: equal sets give equal arrays, and so equal sums."""
    points = finite_rows(points)
    front = points[_nondominated_mask(points, duplicates=False)]
    if len(front) < 2:
        return front
    # With two objectives the first objective has no ties.
    return front[np.argsort(front[:, 0]) if front.shape[1] == 2 else np.lexsort(front.T[::-1])]


def nondominated_on_arrival(points: np.ndarray) -> np.ndarray:
    """Which rows no earlier row dominates or equals."""
    screens = points.shape[1] == 2 and np.isfinite(points).all()
    mask = _screened(points[:, 0], points[:, 1], _PERIODS) if screens else np.ones(len(points), bool)
    rows = np.flatnonzero(mask)
    # With time as one more objective, only an earlier point can dominate.
    mask[rows] = nondominated(np.column_stack([points[rows], rows]))
    return mask


def _screened(first: np.ndarray, second: np.ndarray, periods: int = 0) -> np.ndarray:
    """Which finite pairs might be nondominated: all but those that a point in a lower bin of `first` beats.

    With `periods`, the rows are divided into so many, and only an earlier period counts.
    """
    if len(first) < _SCREEN_FROM:
        return np.ones(len(first), bool)
    with np.errstate(all="ignore"):
        lowest = first.min()
        scale = _BINS / (first[second.argmin()] - lowest)  # the bins span the front
        if not 0 < scale < np.inf:
            return np.ones(len(first), bool)
        cell = np.minimum((first - lowest) * scale, _BINS).astype(np.intp)
    # Each point is entered one bin, and one period, after its own.
    table = np.full((periods + 1, _BINS + 2), np.inf)
    if periods:
        cell += np.arange(len(first)) * periods // len(first) * table.shape[1]
    np.minimum.at(table.ravel(), cell + 1 + (periods > 0) * table.shape[1], second)
    return second < np.minimum.accumulate(np.minimum.accumulate(table, axis=0), axis=1).ravel()[cell]


def _nondominated_pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """NumPy's vectorised sort makes this several times as fast as moocore, and every result needs it."""
    rows, mask = np.flatnonzero(_screened(first, second)), np.zeros(len(first), bool)
    order = rows[np.argsort(first[rows])]
    first, second = first[order], second[order]
    starts = np.flatnonzero(np.concatenate([[True], first[1:] != first[:-1]]))  # of the runs of equal values
    lowest = np.minimum.reduceat(second, starts)
    lowest[1:][lowest[1:] >= np.minimum.accumulate(lowest)[:-1]] = -np.inf  # which no point equals
    mask[order] = second == np.repeat(lowest, np.diff(starts, append=len(first)))
    return mask


def _nondominated_mask(points: np.ndarray, duplicates: bool) -> np.ndarray:
    """For finite rows. Without `duplicates`, only one of several equal rows is marked."""
    if not len(points):
        return np.zeros(0, bool)
    if points.shape[1] == 1:
        return points[:, 0] == points.min() if duplicates else np.arange(len(points)) == points.argmin()
    if points.shape[1] == 2 and duplicates:
        return _nondominated_pairs(*points.T)
    if points.shape[1] <= _MAX_MOOCORE_OBJECTIVES:
        return moocore.is_nondominated(points, keep_weakly=duplicates)
    ranks = np.array([np.unique(column, return_inverse=True)[1] for column in points.T])
    # In order of their sums of ranks, a row's dominators come before it and before its duplicates.
    sums = ranks.sum(axis=0)
    order = np.argsort(sums, kind="stable")
    first = order[first_dominators(ranks[:, order], ranks)]
    return sums[first] == sums if duplicates else first == np.arange(len(points))
