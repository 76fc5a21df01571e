"""Picking the nondominated rows, on the host."""

import numpy as np

from jdfo.metrics import nondominated


def best_rows(rows: np.ndarray, x: np.ndarray, f: np.ndarray) -> np.ndarray:
    """Those of the row numbers `rows` that are nondominated, each point once, ordered by objectives."""
    rows = rows[nondominated(f[rows])]
    rows = rows[np.lexsort(f[rows].T[::-1])]
    if np.any(np.all(f[rows[1:]] == f[rows[:-1]], axis=1)):
        _, kept = np.unique(np.hstack([x[rows], f[rows]]), axis=0, return_index=True)
        rows = rows[np.sort(kept)]
    return rows
