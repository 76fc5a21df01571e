"""How far a front is from a reference front. Lower is better."""

from collections.abc import Callable

import moocore
import numpy as np
from numpy.typing import ArrayLike

from jdfo.core.errors import InputError
from jdfo.metrics._dominance import finite_rows
from jdfo.metrics._inputs import as_number, as_points

_MAX_MOOCORE_OBJECTIVES = 255


def gd(f: ArrayLike, reference_front: ArrayLike) -> float:
    """Generational distance: the mean Euclidean distance from a point to the nearest reference point.

    Args:
        f: `(k, m)`. Every finite row counts, repeated and dominated ones too. With none, the result is inf.
        reference_front: `(r, m)`. Rows that are not finite are left out.

    Examples:
        >>> import jdfo
        >>> jdfo.metrics.gd([[3, 4]], reference_front=[[0, 0], [3, 5]])
        1.0
    """
    return _measure(_mean_distance, f, reference_front)


def igd(f: ArrayLike, reference_front: ArrayLike) -> float:
    """Inverted generational distance: the mean distance from a reference point to the nearest point of `f`.

    `f` is `(k, m)` and `reference_front` `(r, m)`, as in `gd`.

    Examples:
        >>> import jdfo
        >>> jdfo.metrics.igd([[3, 4]], reference_front=[[0, 0], [3, 5]])
        3.0
    """
    return _measure(lambda points, targets: _mean_distance(targets, points), f, reference_front)


def igd_plus(f: ArrayLike, reference_front: ArrayLike) -> float:
    """`igd` with distances over only those objectives in which the point is worse than the reference point.

    Unlike `igd`, it never prefers a dominated front. `f` is `(k, m)` and `reference_front` `(r, m)`, as in
    `gd`.

    Examples:
        >>> import jdfo
        >>> jdfo.metrics.igd_plus([[3, 4]], reference_front=[[0, 0], [3, 5]])
        2.5
    """
    return _measure(moocore.igd_plus, f, reference_front)


def averaged_hausdorff(f: ArrayLike, reference_front: ArrayLike, p: float = 2) -> float:
    """The larger of `gd` and `igd`, each with the power mean (mean of d^p)^(1/p) in place of the mean.

    `f` is `(k, m)` and `reference_front` `(r, m)`, as in `gd`. `p` is at least 1; inf gives the Hausdorff
    distance.

    Examples:
        >>> import jdfo
        >>> jdfo.metrics.averaged_hausdorff([[0, 0]], reference_front=[[1, 0], [0, 7]])
        5.0
    """
    power = as_number("p", p)
    if power < 1:
        raise InputError(f"p must be at least 1, not {p}.")

    # moocore takes only integer powers, and with one objective it gives the value for p = 1.
    def power_mean(start: np.ndarray, end: np.ndarray) -> float:
        distances = _nearest_distances(start, end)
        largest = distances.max()
        if largest in (0, np.inf):
            return largest
        return largest * np.mean((distances / largest) ** power) ** (1 / power)

    return _measure(lambda a, b: max(power_mean(a, b), power_mean(b, a)), f, reference_front)


def additive_epsilon(f: ArrayLike, reference_front: ArrayLike) -> float:
    """The least amount to subtract from all of `f` so that each reference point is matched or dominated.

    It is negative if `f` is strictly better. `f` is `(k, m)` and `reference_front` `(r, m)`, as in `gd`.

    Examples:
        >>> import jdfo
        >>> jdfo.metrics.additive_epsilon([[3, 4]], reference_front=[[0, 0], [3, 5]])
        4.0
    """
    return _measure(moocore.epsilon_additive, f, reference_front)


def _mean_distance(start: np.ndarray, end: np.ndarray) -> float:
    if 1 < start.shape[1] <= _MAX_MOOCORE_OBJECTIVES:
        return moocore.igd(end, start)
    # Here moocore would expand the squares, which cancels the distances between points far from the origin.
    return _nearest_distances(start, end).mean()


def _nearest_distances(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    from scipy.spatial import KDTree  # slow to import

    return KDTree(end).query(start)[0]


def _measure(indicator: Callable[..., float], f: ArrayLike, reference_front: ArrayLike) -> float:
    targets = finite_rows(as_points("reference_front", reference_front))
    points = finite_rows(as_points("f", f, targets.shape[1], "reference_front"))
    if not len(points):
        return np.inf
    if not len(targets):
        raise InputError("reference_front has no finite row. Give at least one point to measure against.")
    return float(indicator(points, targets))
