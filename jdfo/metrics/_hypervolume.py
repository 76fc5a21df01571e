"""The exact hypervolume, and each point's contribution to it."""

import moocore
import numpy as np
from numpy.typing import ArrayLike

from jdfo.metrics._dominance import front_of, nondominated
from jdfo.metrics._inputs import as_point, as_points


def hypervolume(f: ArrayLike, reference: ArrayLike) -> float:
    """The volume that the points dominate, up to a reference point. All objectives are minimised.

    Args:
        f: `(k, m)`. Rows that are not finite, or not below the reference in every objective, add nothing.
        reference: `(m,)`. Fronts compare only under the same reference.

    Examples:
        >>> import jdfo
        >>> jdfo.metrics.hypervolume([[1, 3], [2, 2], [3, 1]], reference=[4, 4])
        6.0
    """
    points, ref, inside = read_arguments(f, reference)
    return volume(front_of(points[inside]), ref)


def hypervolume_contributions(f: ArrayLike, reference: ArrayLike) -> np.ndarray:
    """For each row, the hypervolume that is lost if that row alone is removed.

    So each copy of a duplicate has 0, and volume that a dominated row also covers does not count.

    Args:
        f: `(k, m)`. Rows that are not finite, or not below the reference in every objective, have 0.
        reference: `(m,)`.

    Returns:
        `(k,)`.

    Examples:
        >>> import jdfo
        >>> jdfo.metrics.hypervolume_contributions([[1, 3], [2, 2], [2, 2], [3, 0]], reference=[4, 4])
        array([1., 0., 0., 2.])
    """
    points, ref, inside = read_arguments(f, reference)
    contributions = np.zeros(len(points))
    if inside.any():
        contributions[inside] = _contributions(points[inside], ref)
    return contributions


def read_arguments(f: ArrayLike, reference: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, the reference point, and the mask of the finite rows that are strictly below it."""
    ref = as_point("reference", reference)
    points = as_points("f", f, len(ref), "reference")
    return points, ref, np.all(np.isfinite(points) & (points < ref), axis=1)


def volume(points: np.ndarray, ref: np.ndarray) -> float:
    """The hypervolume of finite points that are all below `ref`."""
    if not len(points):
        return 0.0
    return float(ref[0] - points.min() if len(ref) == 1 else moocore.hypervolume(points, ref=ref))


def _contributions(points: np.ndarray, ref: np.ndarray) -> np.ndarray:
    best = nondominated(points)
    if len(ref) == 2 or (len(ref) == 3 and best.all()):
        return moocore.hv_contributions(points, ref=ref, ignore_dominated=len(ref) == 3)
    # Elsewhere moocore rounds contributions below a fixed size to zero, whatever the objectives' units.
    # Removing one point can expose only points of the second nondominated layer.
    second = front_of(points[~best])
    layers, contributions = np.vstack([points[best], second]), np.zeros(len(points))
    for i, row in enumerate(np.flatnonzero(best)):
        overlaps = np.maximum(np.delete(layers, i, axis=0), points[row])
        if not np.all(overlaps == points[row], axis=1).any():
            contributions[row] = max(np.prod(ref - points[row]) - volume(overlaps, ref), 0.0)
    return contributions
