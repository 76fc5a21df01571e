"""A problem's normalisation, reference point and reference front, which all of its runs share."""

from typing import Any, NamedTuple

import numpy as np

from jdfo import metrics
from jdfo.metrics._dominance import front_of
from jdfo.metrics._hypervolume import MAX_EXACT_OBJECTIVES
from jdfo.sweep._report._thinning import thinned
from jdfo.sweep._runs import objective_names, objective_signs

REFERENCE_COORDINATE = 1.1  # normalised; beyond the nadir, so that a front's extreme points add volume
MAX_REFERENCE_FRONT = 1000  # a joint front is thinned to this many points before distances are measured
# By the number of objectives, the most points for which hypervolumes are exact: in a run, which needs about
# 50 of them, and on the best known front, which needs one. docs/reports.md has the same table.
_MAX_EXACT_POINTS = {
    4: (10_000, 50_000), 5: (2000, 10_000), 6: (400, 2000), 7: (100, 400), 8: (50, 150), 9: (30, 80),
    10: (25, 60), **dict.fromkeys(range(11, MAX_EXACT_OBJECTIVES + 1), (14, 20)),
}  # fmt: skip


class ProblemReference(NamedTuple):
    names: list[str]  # of the objectives
    signs: np.ndarray  # -1 for a maximised objective; the user's values times these are minimised
    source: str  # of the normalisation: "true front", "joint front", or "none" if no point is known
    normalise: metrics.Normalisation  # from minimised values to the unit box
    volume: float  # the normalised hypervolume of the best known front
    approximate: bool  # whether this and the runs' hypervolumes are estimates
    front: np.ndarray  # minimised; distances are measured to these points

    @property
    def point(self) -> np.ndarray:
        """The hypervolume's reference point, normalised."""
        return np.full(len(self.signs), REFERENCE_COORDINATE)

    @property
    def zero_range(self) -> np.ndarray:
        """Which objectives have their nadir at their ideal, and so are not scaled."""
        return self.normalise.nadir == self.normalise.ideal

    def ideal_nadir_reference(self) -> np.ndarray:
        """The ideal, nadir and reference point, `(3, m)`, in the user's units and signs."""
        ideal, nadir = self.normalise.ideal, self.normalise.nadir
        reference = ideal + REFERENCE_COORDINATE * np.where(self.zero_range, 1.0, nadir - ideal)
        return np.array([ideal, nadir, reference]) * self.signs + 0.0  # no negative zero

    def ratio(self, volume: np.ndarray) -> np.ndarray:
        """The hypervolume ratio, rounded so that the order of a sum does not break a tie."""
        return np.minimum(volume / self.volume, 1.0).round(12) if self.volume else np.zeros_like(volume)


def problem_reference(
    problem: dict[str, Any], true_front: np.ndarray | None, fronts: list[np.ndarray], traces: list[np.ndarray]
) -> ProblemReference:
    """From a problem's description. `true_front` is in the user's signs; the runs' arrays are minimised."""
    signs, found = objective_signs(problem), front_of(np.vstack(fronts))
    true = found[:0] if true_front is None else front_of(true_front * signs)
    source, front = ("true front", true) if len(true) else ("joint front" if len(found) else "none", found)
    normalise = metrics.Normalisation.of(front)
    best = normalise(front_of(np.vstack([true, found])) if len(true) else found)
    approximate = _too_large_for_exact(best, [normalise(f) for f in traces])
    volume = metrics.hypervolume(best, np.full(len(signs), REFERENCE_COORDINATE), approximate=approximate)
    front = true if len(true) else thinned(found, MAX_REFERENCE_FRONT)
    return ProblemReference(
        names=objective_names(problem), signs=signs, source=source, normalise=normalise, volume=volume,
        approximate=approximate, front=front,
    )  # fmt: skip


def _too_large_for_exact(best: np.ndarray, traces: list[np.ndarray]) -> bool:
    """The arrays are normalised. Only points below the reference point count."""
    if best.shape[1] < min(_MAX_EXACT_POINTS):
        return False
    on_best, *in_runs = (np.all(f < REFERENCE_COORDINATE, axis=1).sum() for f in (best, *traces))
    most_in_run, most_on_best = _MAX_EXACT_POINTS.get(best.shape[1], (0, 0))
    return bool(on_best > most_on_best or max(in_runs) > most_in_run)
