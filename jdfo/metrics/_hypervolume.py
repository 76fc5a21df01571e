"""The exact hypervolume, on the host."""

import moocore
import numpy as np
from numpy.typing import ArrayLike

from jdfo.core.errors import InputError


def hypervolume(f: ArrayLike, reference: ArrayLike) -> float:
    """The volume that the points dominate, up to a reference point. All objectives are minimised.

    Args:
        f: `(k, m)`. Rows that are not finite, or not below the reference in every objective, add nothing.
        reference: `(m,)`. Fronts compare only under the same reference.

    Example:
        >>> import jdfo
        >>> jdfo.metrics.hypervolume([[1, 3], [2, 2], [3, 1]], reference=[4, 4])
        6.0
    """
    points, corner = np.asarray(f, np.float64), np.asarray(reference, np.float64)
    if corner.ndim != 1 or not corner.size or not np.all(np.isfinite(corner)):
        raise InputError(f"reference must hold one finite number for each objective, not {reference!r}.")
    if points.shape == (0,):
        return 0.0
    if points.ndim != 2 or points.shape[1] != len(corner):
        raise InputError(
            f"f has shape {points.shape}. With this reference it must be (k, {len(corner)}): one row a point."
        )
    points = points[np.all(np.isfinite(points) & (points < corner), axis=1)]
    if not len(points):
        return 0.0
    return float(corner[0] - points.min() if len(corner) == 1 else moocore.hypervolume(points, ref=corner))
