"""The hypervolume, and each point's contribution to it."""

import moocore
import numpy as np
from numpy.typing import ArrayLike

from jdfo.core.errors import InputError
from jdfo.metrics._dominance import front_of, nondominated
from jdfo.metrics._inputs import as_point, as_points, check_flag
from jdfo.metrics._sampling import estimated_volume

MAX_EXACT_OBJECTIVES = 31  # moocore's limit
# By the number of objectives, the most points for which moocore alone is faster than slicing first.
_MAX_UNSLICED = {6: 76, 7: 44, 8: 28, 9: 20, 10: 16, 11: 14}
_MAX_INCLUSION_EXCLUSION = 12  # moocore is fast for this many points in any number of objectives


def hypervolume(f: ArrayLike, reference: ArrayLike, *, approximate: bool = False) -> float:
    """The volume that the points dominate, up to a reference point. All objectives are minimised.

    Args:
        f: `(k, m)`. Rows that are not finite, or not below the reference in every objective, add nothing.
        reference: `(m,)`. Fronts compare only under the same reference.
        approximate: Whether to estimate the volume, to within 1%. The same front always gives the same
            estimate. The exact volume takes seconds for 100 points in 10 objectives, and soon hours.

    Raises:
        InputError: If there are more than 31 objectives, and `approximate` is not set.

    Examples:
        >>> import jdfo
        >>> jdfo.metrics.hypervolume([[1, 3], [2, 2], [3, 1]], reference=[4, 4])
        6.0
        >>> wide = [[0] * 39 + [0.5], [0.5] + [0] * 39]
        >>> round(jdfo.metrics.hypervolume(wide, reference=[1] * 40, approximate=True), 2)
        0.75
    """
    points, ref, inside = read_arguments(f, reference)
    measure = estimated_volume if check_flag("approximate", approximate) else volume
    return measure(front_of(points[inside]), ref)


def hypervolume_contributions(f: ArrayLike, reference: ArrayLike) -> np.ndarray:
    """For each row, the hypervolume that is lost if that row alone is removed.

    So each copy of a duplicate has 0, and volume that a dominated row also covers does not count.

    Args:
        f: `(k, m)`. Rows that are not finite, or not below the reference in every objective, have 0.
        reference: `(m,)`.

    Returns:
        `(k,)`.

    Raises:
        InputError: If there are more than 31 objectives.

    Examples:
        >>> import jdfo
        >>> jdfo.metrics.hypervolume_contributions([[1, 3], [2, 2], [2, 2], [3, 0]], reference=[4, 4])
        array([1., 0., 0., 2.])
    """
    points, ref, inside = read_arguments(f, reference)
    if len(ref) > MAX_EXACT_OBJECTIVES and inside.sum() > 1:
        raise InputError(
            f"f has {len(ref)} objectives, and contributions to the hypervolume take at most "
            f"{MAX_EXACT_OBJECTIVES}. hypervolume(f, reference, approximate=True) estimates the whole volume."
        )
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
    """The exact hypervolume of finite points that are all below `ref`."""
    if not len(points):
        return 0.0
    if len(ref) == 1:
        return float(ref[0] - points.min())
    if len(ref) > MAX_EXACT_OBJECTIVES:
        raise InputError(
            f"f has {len(ref)} objectives, and the exact hypervolume takes at most {MAX_EXACT_OBJECTIVES}. "
            "Pass approximate=True to estimate it."
        )
    if len(ref) < min(_MAX_UNSLICED) or len(points) <= _MAX_UNSLICED.get(len(ref), _MAX_INCLUSION_EXCLUSION):
        return float(moocore.hypervolume(points, ref=ref))
    return _sliced_volume(points, ref)


def _sliced_volume(points: np.ndarray, ref: np.ndarray) -> float:
    """A step of the WFG algorithm: along the first objective, each point adds its exclusive section."""
    points = points[np.argsort(points[:, 0], kind="stable")]
    rest = points[:, 1:]
    sections = np.prod(ref[1:] - rest, axis=1)
    for i in range(1, len(rest)):
        overlaps = np.maximum(rest[:i], rest[i])
        if len(overlaps) > _MAX_INCLUSION_EXCLUSION:
            overlaps = overlaps[moocore.is_nondominated(overlaps)]
        sections[i] -= volume(overlaps, ref[1:])
    return float(np.sum(sections * (ref[0] - points[:, 0])))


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
