"""Subsampling a large front evenly, by keeping one point in each cell of a grid."""

import numpy as np

_MAX_CELLS_PER_AXIS = 2**20
_REFINEMENT = 1.4  # the grid is refined by this factor until its occupied cells are half the points wanted


def thinned(f: np.ndarray, most: int) -> np.ndarray:
    """At most `most` rows, spread evenly however crowded parts of `f` are, with each objective's extremes."""
    if len(f) <= most:
        return f
    halves = f / 2  # their range cannot overflow
    low, span = halves.min(axis=0), np.ptp(halves, axis=0)
    unit = (halves - low) / np.where(span > 0, span, 1.0)
    extremes = np.union1d(f.argmin(axis=0), f.argmax(axis=0))[:most]
    # Incommensurable weights hash a cell's coordinates to one float, for any number of objectives.
    weights = np.pi ** np.linspace(1, 0, f.shape[1], endpoint=False) + np.e ** -np.arange(f.shape[1])
    cells = most ** (1 / max(f.shape[1] - 1, 1)) / 2
    while True:
        rows = np.sort(np.unique((np.floor(unit * cells) * weights).sum(axis=1), return_index=True)[1])
        if len(rows) >= most / 2 or cells > _MAX_CELLS_PER_AXIS:
            break
        cells *= _REFINEMENT
    kept = np.linspace(0, len(rows) - 1, min(len(rows), most - len(extremes))).round().astype(int)
    return f[np.union1d(rows[kept], extremes)]
