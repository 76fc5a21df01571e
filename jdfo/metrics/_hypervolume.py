"""The exact hypervolume, and each point's part in it."""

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
    points, corner, inside = read_box(f, reference)
    return volume(front_of(points[inside]), corner)


def hypervolume_contributions(f: ArrayLike, reference: ArrayLike) -> np.ndarray:
    """For each row, the hypervolume that is lost if that row alone is removed.

    So each copy of a duplicate has 0, and a point gets no credit for what a dominated row also covers.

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
    points, corner, inside = read_box(f, reference)
    contributions = np.zeros(len(points))
    if inside.any():
        contributions[inside] = _exclusive(points[inside], corner)
    return contributions


def read_box(f: ArrayLike, reference: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, the reference, and the mask of the rows that span a box with it."""
    corner = as_point("reference", reference)
    points = as_points("f", f, len(corner), "reference")
    return points, corner, np.all(np.isfinite(points) & (points < corner), axis=1)


def volume(points: np.ndarray, corner: np.ndarray) -> float:
    """The hypervolume of finite points that are all below `corner`."""
    if not len(points):
        return 0.0
    return float(corner[0] - points.min() if len(corner) == 1 else moocore.hypervolume(points, ref=corner))


def _exclusive(points: np.ndarray, corner: np.ndarray) -> np.ndarray:
    best = nondominated(points)
    if len(corner) == 2 or (len(corner) == 3 and best.all()):
        return moocore.hv_contributions(points, ref=corner, ignore_dominated=len(corner) == 3)
    # Elsewhere moocore rounds contributions below a fixed size to zero, whatever the objectives' units.
    # Removing one point can uncover only the second layer.
    second = front_of(points[~best])
    layers, contributions = np.vstack([points[best], second]), np.zeros(len(points))
    for place, row in enumerate(np.flatnonzero(best)):
        overlaps = np.maximum(np.delete(layers, place, axis=0), points[row])
        if not np.all(overlaps == points[row], axis=1).any():
            contributions[row] = max(np.prod(corner - points[row]) - volume(overlaps, corner), 0.0)
    return contributions
