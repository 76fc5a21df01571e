"""The front of two objectives that depend on a position and a distance g, under constraints on them.

At each position, the best feasible point has g = 1 or lies on the boundary of a constraint. So the front
follows from the roots of the boundaries' equations along g, and no search over the variables is needed.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jdfo.problems._fronts import CONSTRAINT_TOLERANCE

_DISTANCES = np.linspace(1, 2.5, 25)  # brackets for the roots; no front lies farther out
_BISECTIONS = 48  # from a bracket's width down to rounding errors
_THINNING = 4  # the refinement finds the ends of pieces, so fewer positions will do
_REFINEMENTS, _SUBDIVISIONS = 5, 32  # at each end of a piece, from steps of 1e-4 down to 1e-11


class Landscape(NamedTuple):
    """The functions work entry by entry, on arrays of NumPy or of JAX.

    Attributes:
        objectives: From the position and g to f1 and f2.
        boundaries: From f1 and f2 to values that each change sign at one boundary.
        constraints: From those values to the constraints. By default they are the constraints.
        upper: The largest position. The least is 0.
        isolated: The positions at which a single point is feasible, with g = 1.
    """

    objectives: Callable[[Any, Any], Sequence[Any]]
    boundaries: Callable[[Any, Any], Sequence[Any]]
    constraints: Callable[..., Sequence[Any]] | None = None
    upper: float = 1.0
    isolated: tuple[float, ...] = ()

    def constraints_at(self, f: Sequence[Any]) -> Sequence[Any]:
        values = self.boundaries(*f)
        return values if self.constraints is None else self.constraints(*values)


def front_points(t: np.ndarray, landscape: Landscape) -> np.ndarray:
    """The nondominated feasible points at the positions `t * upper`, and at more near the ends of pieces."""
    import moocore  # Slow to import, and few callers need it.

    positions = np.union1d(landscape.upper * np.append(t[::_THINNING], 1), landscape.isolated)
    at, f = _feasible_candidates(landscape, positions)
    for _ in range(_REFINEMENTS):
        kept = moocore.is_nondominated(f)
        at, f = at[kept], f[kept]
        ends = np.flatnonzero(np.diff(np.isin(positions, at)))
        added = np.linspace(positions[ends], positions[ends + 1], _SUBDIVISIONS + 1)[1:-1].ravel()
        more_at, more_f = _feasible_candidates(landscape, added)
        positions, at, f = np.union1d(positions, added), np.append(at, more_at), np.vstack([f, more_f])
    return f


def _feasible_candidates(landscape: Landscape, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The feasible points with g = 1 or on a boundary: their positions, `(k,)`, and objectives, `(k, 2)`."""

    def signs(position: np.ndarray, g: np.ndarray) -> np.ndarray:
        return np.array(landscape.boundaries(*landscape.objectives(position, g))) > 0

    on_grid = signs(*np.meshgrid(positions, _DISTANCES, indexing="ij"))
    boundary, row, bracket = np.nonzero(np.diff(on_grid, axis=2))
    low, high, sign_at_low = _DISTANCES[bracket], _DISTANCES[bracket + 1], on_grid[boundary, row, bracket]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_below = signs(positions[row], middle)[boundary, np.arange(len(row))] == sign_at_low
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    at = np.append(positions, positions[row])
    f = landscape.objectives(at, np.append(np.ones_like(positions), high))
    feasible = np.all(np.array(landscape.constraints_at(f)) <= CONSTRAINT_TOLERANCE, axis=0)
    return at[feasible], np.column_stack(f)[feasible]
