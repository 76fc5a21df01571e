"""Picking the nondominated rows, on the host."""

import numpy as np

from jdfo.metrics import nondominated


def best_rows(rows: np.ndarray, x: np.ndarray, f: np.ndarray) -> np.ndarray:
    """Those of the distinct `rows` that are nondominated, each point once, ordered by objectives."""
    if not len(rows):
        return rows
    rows = rows[nondominated(f)[rows] if len(rows) == len(f) else nondominated(f[rows])]
    ordered = rows[np.argsort(f[rows, 0])]
    if np.all(f[ordered[1:], 0] > f[ordered[:-1], 0]):  # as is usual, and then far quicker
        return ordered
    rows = rows[np.lexsort(f[rows].T[::-1])]
    if np.any(np.all(f[rows[1:]] == f[rows[:-1]], axis=1)):
        _, kept = np.unique(np.hstack([x[rows], f[rows]]), axis=0, return_index=True)
        rows = rows[np.sort(kept)]
    return rows
