"""Sorting a solver's locally best points into fronts. docs/solvers/direct-search.md has the method."""

import jax
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from jdfo.core.algorithm import FindsLocalOptima, local_optima
from jdfo.core.space import Space
from jdfo.core.state import State
from jdfo.drivers.results.selection import best_rows
from jdfo.metrics import nondominated

# A connected component joins a front if this fraction of its points is on it, and not for one stray point.
_MAJORITY = 0.5
_MIN_POINTS = 4  # of a component that counts as a local front
_MAX_GLOBAL_POINTS = 2000
_PAIRS_AT_ONCE = 4_000_000  # bounds the memory of a distance matrix


def local_fronts_of(
    solver: FindsLocalOptima, state: State, x: np.ndarray, f: np.ndarray, global_front: np.ndarray
) -> list[np.ndarray]:
    """`local_fronts` for the end of a run, with `x` in the user's units."""
    optima, space = jax.device_get((local_optima(solver, state), state._run.space))
    with jax.enable_x64(True):
        scaled = _one_hot(np.asarray(space.from_user(x)), space)
    steps = np.full(len(x), np.inf)
    steps[KDTree(scaled).query(_one_hot(optima.x[optima.mask], space))[1]] = optima.step[optima.mask]
    return local_fronts(scaled, f, steps, global_front, float(optima.radius))


def _one_hot(scaled: np.ndarray, space: Space) -> np.ndarray:
    """With a column for each value of an unordered choice, so that any two values are 1 apart."""
    if not any(space.categories):
        return scaled
    codes = np.round(space.offset + space.scale * scaled)
    columns = [
        (codes[:, i, None] == np.arange(count)) / np.sqrt(2) if count else scaled[:, i, None]
        for i, count in enumerate(space.categories)
    ]
    return np.hstack(columns)


def local_fronts(
    x: np.ndarray, f: np.ndarray, steps: np.ndarray, global_front: np.ndarray, radius: float
) -> list[np.ndarray]:
    """The local fronts, best first, as row numbers.

    Args:
        x: All feasible evaluated points, scaled.
        f: Their objectives, to be minimised.
        steps: The step of each point that the solver holds to be locally best, and inf for the others.
        global_front: The rows that nothing dominates.
        radius: The radius of a neighbourhood.
    """
    # The work below is quadratic, and a long run's global front can hold most of its points.
    sample = global_front[:: 1 + len(global_front) // _MAX_GLOBAL_POINTS]
    rows = np.union1d(np.flatnonzero(np.isfinite(steps)), sample)
    dominated, flat = _compare_with_neighbours(rows, x, f, radius)
    rows, flat = rows[~dominated], flat[~dominated]
    component = _components(x[rows], radius)
    is_global = np.isin(rows, global_front)
    kept = (_fraction(component, is_global) < _MAJORITY) & ~is_global
    # A plateau is no front, unless the objectives ignore some variable, which makes every front flat.
    if np.mean(flat[is_global]) < _MAJORITY:
        kept &= _fraction(component, flat) < _MAJORITY
    # Where the global front is a curve or more, a few lone points are searches that stalled.
    if len(np.unique(f[global_front], axis=0)) >= _MIN_POINTS:
        kept &= np.bincount(component)[component] >= _MIN_POINTS
    rows, component, fronts = rows[kept], component[kept], []
    while len(rows):
        fraction = _fraction(component, nondominated(f[rows]))
        members = fraction >= min(_MAJORITY, fraction.max())
        fronts.append(best_rows(_finest(rows[members], x, steps, radius), x, f))
        rows, component = rows[~members], component[~members]
    return fronts


def _compare_with_neighbours(
    rows: np.ndarray, x: np.ndarray, f: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each of `rows`: whether a point within `radius` dominates it, and whether one ties with it."""
    dominated, flat = [], []
    for block in np.array_split(rows, min(len(rows), 1 + len(rows) * len(x) // _PAIRS_AT_ONCE)):
        distance = cdist(x[block], x)
        no_worse, equal = (distance <= radius * (1 + 1e-6)) & (distance > 0), True
        for column in f.T:
            no_worse &= column <= column[block, None]
            equal &= column == column[block, None]
        dominated.append(np.any(no_worse & ~equal, axis=1))
        flat.append(np.any(no_worse & equal, axis=1))
    return np.concatenate(dominated), np.concatenate(flat)


def _finest(rows: np.ndarray, x: np.ndarray, steps: np.ndarray, radius: float) -> np.ndarray:
    """The rows with a fine step, and the others only where no fine one is near."""
    fine = steps[rows] <= radius / 4
    return rows[fine | (KDTree(x[rows[fine]]).query(x[rows])[0] > 2 * radius)]


def _components(x: np.ndarray, radius: float) -> np.ndarray:
    """Each point's connected component, where points within `radius` are linked."""
    pairs = KDTree(x).query_pairs(radius, output_type="ndarray")
    links = coo_array((np.ones(len(pairs), bool), pairs.T), shape=(len(x), len(x)))
    return connected_components(links, directed=False)[1]


def _fraction(component: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """For each point, the fraction of its component that is flagged."""
    return np.bincount(component, flags)[component] / np.bincount(component)[component]
