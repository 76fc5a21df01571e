"""A quick estimate of how the hypervolume grows along a run, for any number of objectives."""

import functools

import numpy as np

_DIRECTIONS, _ROWS_AT_A_TIME = 2048, 128


def relative_volumes(points: np.ndarray, reference: float) -> np.ndarray:
    """The hypervolume up to each row, but for a constant factor. The points lie between 0 and `reference`.

    In polar coordinates about the reference point, it is the mean over directions of the m-th power of the
    distance that the dominated region reaches. The time is linear in the points and in the objectives.
    """
    m, sides = points.shape[1], (reference - points).astype(np.float32)
    reached, volumes = np.zeros(_DIRECTIONS, np.float32), []
    for start in range(0, len(points), _ROWS_AT_A_TIME):
        block = sides[start : start + _ROWS_AT_A_TIME]
        reach = np.full((len(block), _DIRECTIONS), np.inf, np.float32)
        for side, inverse in zip(block.T, _inverse_directions(m), strict=True):
            np.minimum(reach, side[:, None] * inverse, out=reach)
        rows, directions = np.nonzero(reach > reached)
        added = np.zeros(len(block))
        if len(rows):
            gaining = np.unique(directions)
            running = np.maximum.accumulate(np.vstack([reached[gaining], reach[:, gaining]]))
            # A unit vector reaches at most this far, so the power cannot overflow.
            added = np.diff(np.sum((running / (reference * np.sqrt(m))) ** np.float64(m), axis=1))
            reached[gaining] = running[-1]
        volumes.append(added)
    return np.cumsum(np.concatenate(volumes))


@functools.cache
def _inverse_directions(m: int) -> np.ndarray:
    """The reciprocals of unit vectors that are uniform in the positive orthant, `(m, directions)`."""
    normal = np.abs(np.random.default_rng(0).standard_normal((m, _DIRECTIONS)))
    return (np.linalg.norm(normal, axis=0) / normal).astype(np.float32)
