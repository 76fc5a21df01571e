"""The gaps in a front: the largest, and how even they are."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from jdfo.core.errors import InputError
from jdfo.metrics._dominance import finite_rows
from jdfo.metrics._inputs import as_extremes, as_points, check_choice

Extremes = Sequence[ArrayLike] | ArrayLike | None
Distance = Literal["per-objective", "euclidean"]


def gamma(f: ArrayLike, extremes: Extremes = None, *, distance: Distance = "per-objective") -> float:
    """The largest gap between neighbours in any objective, the two gaps to the extremes included.

    Lower is better. No points give inf; one point gives its larger gap to an extreme.

    Args:
        f: `(k, m)`. Every finite row counts, repeated and dominated ones too.
        extremes: `(lowest, highest)`, each `(m,)`; by default the front's own. Fronts compare only under the
            same extremes. Where the front reaches past one, that end gap is 0.
        distance: "per-objective" sorts and measures each objective by itself. "euclidean", for two
            objectives, walks along the front from `(lowest[0], highest[1])` to `(highest[0], lowest[1])`.

    Examples:
        >>> import jdfo
        >>> jdfo.metrics.gamma([[1, 3], [2, 2], [3, 1]], extremes=([0, 0], [3, 7]))
        4.0
    """
    gaps = _gaps(f, extremes, distance)
    return np.inf if gaps is None else float(gaps.max())


def delta(f: ArrayLike, extremes: Extremes = None, *, distance: Distance = "per-objective") -> float:
    """How uneven the gaps are, in the worst objective. 0 means evenly spaced from one extreme to the other.

    With the end gaps d_0 and d_k, and the inner gaps d_i of mean d, an objective has
    (d_0 + d_k + sum |d_i - d|) / (d_0 + d_k + sum d_i), or 0 if all its gaps are 0. No points give inf; one
    point gives 1, or 0 if it is both extremes. The arguments are those of `gamma`.

    Examples:
        >>> import jdfo
        >>> jdfo.metrics.delta([[0, 4], [1, 2], [4, 0]])
        0.5
    """
    gaps = _gaps(f, extremes, distance)
    if gaps is None:
        return np.inf
    inner, length = gaps[1:-1], gaps.sum(axis=0)
    deviation = gaps[0] + gaps[-1] + np.abs(inner - inner.sum(axis=0) / max(len(inner), 1)).sum(axis=0)
    return float(np.max(deviation / np.where(length > 0, length, 1.0)))


def _gaps(f: ArrayLike, extremes: Extremes, distance: Distance) -> np.ndarray | None:
    """The k + 1 gaps in a column for each objective, or in one Euclidean column. None if k is 0."""
    check_choice("distance", distance, "per-objective", "euclidean")
    points = finite_rows(as_points("f", f))
    ends = None if extremes is None else as_extremes(extremes, points.shape[1])
    if distance == "euclidean" and points.shape[1] not in (0, 2):
        raise InputError(
            f"distance='euclidean' needs two objectives, and f has {points.shape[1]}. Use 'per-objective'."
        )
    if not len(points):
        return None
    lowest, highest = points.min(axis=0), points.max(axis=0)
    if ends is not None:
        lowest, highest = np.minimum(lowest, ends[0]), np.maximum(highest, ends[1])
    if distance == "per-objective":
        return np.diff(np.vstack([lowest, np.sort(points, axis=0), highest]), axis=0)
    ordered = points[np.lexsort((-points[:, 1], points[:, 0]))]
    steps = np.diff(np.vstack([[lowest[0], highest[1]], ordered, [highest[0], lowest[1]]]), axis=0)
    return np.hypot(steps[:, :1], steps[:, 1:])
