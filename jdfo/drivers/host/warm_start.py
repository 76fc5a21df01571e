"""Using known points: which of them a solver starts from, and finding one again."""

import numpy as np

from jdfo.core.objective import split_columns, violation
from jdfo.core.state import RunSpec
from jdfo.metrics import nondominated
from jdfo.simulators.known import Known


def best_spread(known: Known, spec: RunSpec, count: int) -> np.ndarray:
    """At most `count` distinct points that worked: the best ranks, spread out; or the least infeasible."""
    known = known.rows(np.all(np.isfinite(known.values), axis=1))
    known = known.rows(np.sort(np.unique(known.x, axis=0, return_index=True)[1]))
    output = split_columns(known.values, spec.counts)
    with np.errstate(over="ignore"):
        missed = np.asarray(violation(output, spec.tolerance))
    left, f = np.flatnonzero(missed == 0), np.where(spec.maximize, -output.f, output.f)
    chosen: list[int] = []
    while len(left) and len(chosen) < count:
        first = nondominated(f[left])
        chosen += left[first][_spread(f[left[first]], count - len(chosen))].tolist()
        left = left[~first]
    infeasible = np.argsort(missed, kind="stable")[np.sum(missed == 0) :]
    return known.x[[*chosen, *infeasible][:count]]


def _spread(f: np.ndarray, count: int) -> list[int]:
    """Each objective's best row, and then always the one furthest from those taken."""
    scaled = f / np.maximum(np.abs(f).max(axis=0), 1e-300)
    scaled /= np.maximum(np.ptp(scaled, axis=0), 1e-300)
    extremes, distances, taken = list(dict.fromkeys(f.argmin(axis=0).tolist())), np.full(len(f), np.inf), []
    for i in range(min(count, len(f))):
        taken.append(extremes[i] if i < len(extremes) else int(distances.argmax()))
        distances = np.minimum(distances, np.abs(scaled - scaled[taken[-1]]).sum(axis=1))
        distances[taken[-1]] = -1
    return taken


class Recall:
    """The outputs of known points. As in the cache, points that differ by a rounding error are the same."""

    def __init__(self, known: Known, spec: RunSpec, repeatable: bool) -> None:
        with np.errstate(over="ignore"):
            width = np.subtract(spec.upper, spec.lower, dtype=np.float64)
        bounded = np.isfinite(width) & (width > 0)
        self._dtype, self._origin = spec.dtype, np.where(bounded, spec.lower, 0)
        self._cell = np.where(bounded & ~np.array(spec.integer), width * 2.0**-44, 0)
        self._repeatable, self._values = repeatable, known.values
        # Of a point's rows, the first that worked counts.
        order = np.argsort(~np.all(np.isfinite(known.values), axis=1), kind="stable")[::-1]
        self._rows = dict(zip(self._keys(known.x[order]), order.tolist(), strict=True))

    def __bool__(self) -> bool:
        return bool(self._rows)

    def find(self, x: np.ndarray) -> list[np.ndarray | None]:
        """For each row. A solver without a cache means to evaluate a point again, so it is told only once."""
        look_up = self._rows.get if self._repeatable else self._rows.pop
        return [None if (row := look_up(key, None)) is None else self._values[row] for key in self._keys(x)]

    def _keys(self, x: np.ndarray) -> list[bytes]:
        x, gridded = x.astype(self._dtype).astype(np.float64), self._cell > 0
        cells = (
            np.where(gridded, np.floor((x - self._origin) / np.where(gridded, self._cell, 1) + 0.5), x) + 0.0
        )
        return [row.tobytes() for row in cells]
