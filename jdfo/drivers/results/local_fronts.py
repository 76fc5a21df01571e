"""Sorting a solver's locally best points into fronts. docs/solvers/direct-search.md has the method."""

import jax
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from jdfo.core.algorithm import FindsLocalOptima, local_optima
from jdfo.core.state import State
from jdfo.drivers.results.selection import best_rows
from jdfo.metrics import nondominated

# A piece joins a front if this share of its points is on it. One stray end of a worse piece is not enough.
_SHARE = 0.5
_FEWEST_POINTS = 4
_MOST_GLOBAL_POINTS = 2000
_PAIRS_AT_ONCE = 4_000_000


def local_fronts_of(
    solver: FindsLocalOptima, state: State, x: np.ndarray, f: np.ndarray, global_front: np.ndarray
) -> list[np.ndarray]:
    """`local_fronts` for the end of a run, with `x` in the user's units."""
    optima, space = jax.device_get((local_optima(solver, state), state._run.space))
    scaled, steps = space.from_user(x), np.full(len(x), np.inf)
    steps[KDTree(scaled).query(optima.x[optima.mask])[1]] = optima.step[optima.mask]
    return local_fronts(scaled, f, steps, global_front, float(optima.radius))


def local_fronts(
    x: np.ndarray, f: np.ndarray, steps: np.ndarray, global_front: np.ndarray, reach: float
) -> list[np.ndarray]:
    """The local fronts, best first, as row numbers.

    Args:
        x: All feasible evaluated points, scaled.
        f: Their objectives, to be minimised.
        steps: The step of each point that the solver holds to be locally best, and inf for the others.
        global_front: The rows that nothing dominates.
        reach: The radius of a neighbourhood.
    """
    # The work below is quadratic, and a long run's global front can hold most of its points.
    sample = global_front[:: 1 + len(global_front) // _MOST_GLOBAL_POINTS]
    rows = np.union1d(np.flatnonzero(np.isfinite(steps)), sample)
    beaten, flat = _look_around(rows, x, f, reach)
    rows, flat = rows[~beaten], flat[~beaten]
    piece = _pieces(x[rows], reach)
    is_global = np.isin(rows, global_front)
    left = (_share(piece, is_global) < _SHARE) & ~is_global
    # A plateau is no front, unless the objectives ignore some variable, which makes every front flat.
    if np.mean(flat[is_global]) < 0.5:
        left &= _share(piece, flat) < 0.5
    # Where the global front is a curve or more, a few lone points are searches that stalled.
    if len(np.unique(f[global_front], axis=0)) >= _FEWEST_POINTS:
        left &= np.bincount(piece)[piece] >= _FEWEST_POINTS
    rows, piece, fronts = rows[left], piece[left], []
    while len(rows):
        share = _share(piece, nondominated(f[rows]))
        members = share >= min(_SHARE, share.max())
        fronts.append(best_rows(_finest(rows[members], x, steps, reach), x, f))
        rows, piece = rows[~members], piece[~members]
    return fronts


def _look_around(
    rows: np.ndarray, x: np.ndarray, f: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each of `rows`: whether a point within reach dominates it, and whether one has the same values."""
    beaten, flat = [], []
    for block in np.array_split(rows, min(len(rows), 1 + len(rows) * len(x) // _PAIRS_AT_ONCE)):
        distance = cdist(x[block], x)
        no_worse, equal = (distance <= reach * (1 + 1e-6)) & (distance > 0), True
        for column in f.T:
            no_worse &= column <= column[block, None]
            equal &= column == column[block, None]
        beaten.append(np.any(no_worse & ~equal, axis=1))
        flat.append(np.any(no_worse & equal, axis=1))
    return np.concatenate(beaten), np.concatenate(flat)


def _finest(rows: np.ndarray, x: np.ndarray, steps: np.ndarray, reach: float) -> np.ndarray:
    """The rows with a fine step, and the others only where no fine one is near."""
    fine = steps[rows] <= reach / 4
    return rows[fine | (KDTree(x[rows[fine]]).query(x[rows])[0] > 2 * reach)]


def _pieces(x: np.ndarray, reach: float) -> np.ndarray:
    """A label for each point, shared by all that are joined by a chain of steps within reach."""
    pairs = KDTree(x).query_pairs(reach, output_type="ndarray")
    links = coo_array((np.ones(len(pairs), bool), pairs.T), shape=(len(x), len(x)))
    return connected_components(links, directed=False)[1]


def _share(piece: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """For each point, the share of its piece that is flagged."""
    return np.bincount(piece, flags)[piece] / np.bincount(piece)[piece]
