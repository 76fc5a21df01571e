"""Known Pareto fronts: describing them, and sampling evenly spread points from them."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jdfo.core.output import as_output

# Parts of a curve may be dominated. This many samples locate the ends of the nondominated parts.
_CURVE_SAMPLES = 2**16
# A Pareto set on the boundary of a constraint violates it by rounding errors.
CONSTRAINT_TOLERANCE = 1e-12
# A lattice with less than this share of the points asked for is filled up with random ones.
_MIN_LATTICE_SHARE = 0.9
# As shares of a curve's extent: a longer step separates two pieces, and a shorter piece is a single point.
_MIN_GAP, _MIN_PIECE = 1e-2, 1e-6


class KnownFront(NamedTuple):
    """A front, given as candidate points of which the feasible nondominated ones are kept.

    Attributes:
        candidates: For a curve, `candidates(t, *constants)` with `t` a vector running from 0 to 1. For a
            surface, `candidates(count, *constants)`. Either returns one row for each candidate.
        constants: The other arguments of `candidates`. They must be hashable.
        is_curve: Whether the front has one dimension. If so, the first objective must order it.
        is_pareto_set: Whether the rows are variables, still to be evaluated, rather than objectives.
        keeps_ends: Whether a sample of a curve has the ends of every piece, and so every isolated point.
        evaluated_by: The function that the Pareto set belongs to, if that is not the problem's own.
    """

    candidates: Callable[..., np.ndarray]
    constants: tuple[Any, ...]
    is_curve: bool
    is_pareto_set: bool
    keeps_ends: bool = False
    evaluated_by: Callable[..., Any] | None = None

    def sample(self, fun: Callable[..., Any], points: int) -> np.ndarray:
        """About `points` rows of objectives in float64, in order of the first."""
        argument = _chebyshev_points(max(_CURVE_SAMPLES, 8 * points)) if self.is_curve else points
        with jax.enable_x64(True):
            rows = self.candidates(argument, *self.constants)
            f = _feasible_values(self.evaluated_by or fun, rows) if self.is_pareto_set else rows
        f = _sorted_front(f)
        if not self.is_curve:
            return f
        return _spread_with_ends(f, points) if self.keeps_ends else _spread_evenly(f, points)


class GivenFront(NamedTuple):
    """A user's points, in their own signs. As bytes they are hashable, which a pytree's structure must be."""

    data: bytes
    objectives: int

    def sample(self, fun: Any, points: int) -> np.ndarray:
        """All of the points."""
        return np.frombuffer(self.data).reshape(-1, self.objectives).copy()


def curve(objectives: Callable[..., np.ndarray], *constants: Any) -> KnownFront:
    """The front along `objectives(t, *constants)`."""
    return KnownFront(objectives, constants, is_curve=True, is_pareto_set=False)


def surface(objectives: Callable[..., np.ndarray], *constants: Any) -> KnownFront:
    """The front that `objectives(count, *constants)` covers."""
    return KnownFront(objectives, constants, is_curve=False, is_pareto_set=False)


def pieces(objectives: Callable[..., np.ndarray], *constants: Any) -> KnownFront:
    """As `curve`, for a front with pieces so short that evenly spaced points could miss them."""
    return curve(objectives, *constants)._replace(keeps_ends=True)


def scalable(objectives: Callable[..., np.ndarray], m: int, *constants: Any) -> KnownFront:
    """The front that `objectives(count, m, *constants)` covers. For two objectives it is a curve."""
    return curve(_densely, objectives, m, *constants) if m == 2 else surface(objectives, m, *constants)


def image_of(pareto_set: KnownFront) -> KnownFront:
    """The front whose Pareto set is this `curve` or `surface`, read as variables and not as objectives."""
    return pareto_set._replace(is_pareto_set=True)


def image_of_paths(*paths: Sequence[Any]) -> KnownFront:
    """The front whose Pareto set lies on polylines, each given by its vertices."""
    return image_of(curve(_along_segments, *(pair for path in paths for pair in itertools.pairwise(path))))


def image_of_triangle(*corners: tuple[float, ...]) -> KnownFront:
    """The front whose Pareto set is the triangle with these corners."""
    return image_of(surface(_in_triangle, corners))


def _sorted_front(f: np.ndarray) -> np.ndarray:
    """The distinct rows of `f` that no other dominates, in order of the first column."""
    import moocore  # Slow to import, and few callers need it.

    kept = f[moocore.is_nondominated(f)]
    return kept[np.argsort(kept[:, 0], kind="stable")]


def running_minimisers(function: Callable[[np.ndarray], Any], fractions: np.ndarray) -> np.ndarray:
    """The quantiles `fractions` of the t in [0, 1] at which `function` is lower than at all smaller t."""
    t = np.linspace(0, 1, _CURVE_SAMPLES + 1)
    minimisers = _sorted_front(np.column_stack([t, function(t)]))[:, 0]
    return minimisers[np.rint(fractions * (len(minimisers) - 1)).astype(int)]


def simplex(count: int, m: int) -> np.ndarray:
    """About `count` rows of `m` weights that sum to one, the corners among them."""
    divisions = 1
    while math.comb(divisions + m, m - 1) <= count:
        divisions += 1
    cuts = np.array(list(itertools.combinations_with_replacement(range(divisions + 1), m - 1))) / divisions
    return np.diff(np.sort(_fill_up(cuts, count), axis=1), axis=1, prepend=0, append=1)


def cube(count: int, dimensions: int) -> np.ndarray:
    """About `count` points of the unit cube, its lowest and highest corner among them."""
    side = int((count + 0.5) ** (1 / dimensions))
    if side < 2:
        return _fill_up(np.outer([0.0, 1.0], np.ones(dimensions)), count)
    return _fill_up(np.array(list(itertools.product(np.linspace(0, 1, side), repeat=dimensions))), count)


def sphere(count: int, radii: tuple[float, ...]) -> np.ndarray:
    """About `count` points on the positive part of the ellipsoid with these `radii`."""
    weights = simplex(count, len(radii))
    return weights / np.linalg.norm(weights, axis=1, keepdims=True) * radii


def _fill_up(lattice: np.ndarray, count: int) -> np.ndarray:
    # In many dimensions each lattice is several times larger than the last, so none may be near `count`.
    if len(lattice) >= _MIN_LATTICE_SHARE * count:
        return lattice
    return np.vstack([lattice, np.random.RandomState(0).rand(count - len(lattice), lattice.shape[1])])


def _chebyshev_points(steps: int) -> np.ndarray:
    # On [0, 1]. They are dense at both ends, where a square root in an objective stretches the front.
    return (1 - np.cos(np.linspace(0, np.pi, steps + 1))) / 2


def _densely(t: np.ndarray, objectives: Callable[..., np.ndarray], *constants: Any) -> np.ndarray:
    return objectives(len(t), *constants)


def _along_segments(t: np.ndarray, *segments: tuple[Any, Any]) -> np.ndarray:
    return np.vstack([np.add(start, np.outer(t, np.subtract(end, start))) for start, end in segments])


def _in_triangle(count: int, corners: tuple[tuple[float, ...], ...]) -> np.ndarray:
    return simplex(count, len(corners)) @ np.array(corners)


def _feasible_values(fun: Callable[..., Any], x: np.ndarray) -> np.ndarray:
    f, *constraints = as_output(jax.jit(jax.vmap(fun))(x))
    g, h = (np.zeros((len(x), 0)) if part is None else np.asarray(part) for part in constraints)
    return np.asarray(f)[np.all(np.hstack([g, abs(h)]) <= CONSTRAINT_TOLERANCE, axis=1)]


def _spread_evenly(f: np.ndarray, points: int) -> np.ndarray:
    """About `points` of the ordered rows of a curve, equally far apart along it, with both ends."""
    extent = np.ptp(f, axis=0)
    steps = np.linalg.norm(np.diff(f, axis=0) / np.where(extent > 0, extent, 1), axis=1)
    # A jump between two pieces of the front must not use up points.
    arc_length = np.concatenate([[0], np.cumsum(np.minimum(steps, 1 / points))])
    chosen = np.searchsorted(arc_length, np.linspace(0, arc_length[-1], points))
    return f[np.unique(chosen)]


def _spread_with_ends(f: np.ndarray, points: int) -> np.ndarray:
    """Up to about `points` ordered rows of a curve: the ends of its pieces, and evenly spaced others."""
    steps = np.linalg.norm(np.diff(f, axis=0) / np.ptp(f, axis=0), axis=1)
    arc_length = np.concatenate([[0], np.cumsum(np.where(steps > _MIN_GAP, 0, steps))])
    parts = np.split(np.arange(len(f)), np.flatnonzero(steps > _MIN_GAP) + 1)
    # Short pieces get no more than their share of the extent, or they would outweigh isolated points in IGD.
    spacing, chosen = max(arc_length[-1], 1) / max(points - len(parts), 1), []
    for rows in parts:
        along = arc_length[rows]
        length = along[-1] - along[0]
        count = 1 + max(int(length / spacing), 1) if length > _MIN_PIECE else 1
        chosen.append(rows[np.searchsorted(along, np.linspace(along[0], along[-1], count))])
    return f[np.unique(np.concatenate(chosen))]
