"""Which points are nondominated."""

import moocore
import numpy as np
from numpy.typing import ArrayLike

from jdfo.metrics._inputs import as_points


def nondominated(f: ArrayLike) -> np.ndarray:
    """Which rows no other row dominates. Equal rows stand or fall together.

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
        return _unbeaten(points, copies=True)
    mask = np.isfinite(points).all(axis=1)
    mask[mask] = _unbeaten(points[mask], copies=True)
    return mask


def finite_rows(points: np.ndarray) -> np.ndarray:
    return points if np.isfinite(points).all() else points[np.isfinite(points).all(axis=1)]


def front_of(points: np.ndarray) -> np.ndarray:
    """The distinct, finite, nondominated rows, sorted: equal sets give equal arrays, and so equal sums."""
    points = finite_rows(points)
    front = points[_unbeaten(points, copies=False)]
    if len(front) < 2:
        return front
    # With two objectives the first has no ties.
    return front[np.argsort(front[:, 0]) if front.shape[1] == 2 else np.lexsort(front.T[::-1])]


def _unbeaten(points: np.ndarray, copies: bool) -> np.ndarray:
    """The mask of nondominated rows among finite ones; of equal rows all, or without `copies` only one."""
    if not len(points):
        return np.zeros(0, bool)
    if points.shape[1] == 1:
        return points[:, 0] == points.min() if copies else np.arange(len(points)) == points.argmin()
    return moocore.is_nondominated(points, keep_weakly=copies)
