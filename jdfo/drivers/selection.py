"""Picking the nondominated rows, on the host."""

import moocore
import numpy as np


def nondominated(f: np.ndarray) -> np.ndarray:
    """Which rows of `f` `(k, m)` no other row dominates. Equal rows stand or fall together."""
    if not len(f):
        return np.zeros(0, bool)
    if f.shape[1] == 1:
        return f[:, 0] == f.min()
    return moocore.is_nondominated(f, keep_weakly=True)


def best_rows(rows: np.ndarray, x: np.ndarray, f: np.ndarray) -> np.ndarray:
    """Those of the row numbers `rows` that are nondominated, each point once, ordered by objectives."""
    rows = rows[nondominated(f[rows])]
    rows = rows[np.lexsort(f[rows].T[::-1])]
    if np.any(np.all(f[rows[1:]] == f[rows[:-1]], axis=1)):
        _, kept = np.unique(np.hstack([x[rows], f[rows]]), axis=0, return_index=True)
        rows = rows[np.sort(kept)]
    return rows
