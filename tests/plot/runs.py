"""Results made from given values, without a solver."""

from types import SimpleNamespace

import moocore
import numpy as np


def run_of(f, *, known=(), feasible=None, maximize=False):
    """`f` is the history. `feasible` has a flag for each of its rows, and then for each known point."""
    f = np.asarray(f, float)
    points = np.vstack([f, np.reshape(known, (-1, f.shape[1]))])
    x, maximize = np.arange(len(points))[:, None], np.broadcast_to(maximize, f.shape[1])
    rows = np.flatnonzero(np.isfinite(points).all(axis=1) & (True if feasible is None else feasible))
    best = rows[moocore.is_nondominated(np.where(maximize, -1, 1) * points[rows])] if len(rows) else rows
    return SimpleNamespace(
        fronts=[SimpleNamespace(x=x[best], f=points[best])], history=SimpleNamespace(x=x[: len(f)], f=f),
        _points=SimpleNamespace(x=x, f=points), _feasible_rows=rows, _maximize=tuple(maximize),
    )  # fmt: skip
