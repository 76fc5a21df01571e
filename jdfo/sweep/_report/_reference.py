"""A problem's normalisation, reference point and reference front, which all of its runs share."""

from typing import NamedTuple

import numpy as np

from jdfo import metrics
from jdfo.sweep._report._thinning import thinned

REFERENCE_COORDINATE = 1.1  # normalised; beyond the nadir, so that a front's extreme points add volume
MAX_REFERENCE_FRONT = 1000  # a joint front is thinned to this many points before distances are measured


class ProblemReference(NamedTuple):
    signs: np.ndarray  # -1 for a maximised objective; the user's values times these are minimised
    source: str  # of the normalisation: "true front", "joint front", or "none" if no point is known
    normalise: metrics.Normalisation  # from minimised values to the unit box
    volume: float  # the normalised hypervolume of the best known front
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
    signs: np.ndarray, true_front: np.ndarray | None, fronts: list[np.ndarray]
) -> ProblemReference:
    """`true_front` is in the user's signs, and the runs' `fronts` are minimised."""
    found = distinct_front(np.vstack(fronts))
    true = found[:0] if true_front is None else distinct_front(true_front * signs)
    source, front = ("true front", true) if len(true) else ("joint front" if len(found) else "none", found)
    normalise = metrics.Normalisation.of(front)
    volume = metrics.hypervolume(
        normalise(np.vstack([true, found])), np.full(len(signs), REFERENCE_COORDINATE)
    )
    front = true if len(true) else thinned(found, MAX_REFERENCE_FRONT)
    return ProblemReference(signs=signs, source=source, normalise=normalise, volume=volume, front=front)


def distinct_front(f: np.ndarray) -> np.ndarray:
    """The nondominated rows, each once, sorted."""
    front = f[metrics.nondominated(f)]
    front = front[np.lexsort(front.T[::-1])]
    return front[np.r_[True, (front[1:] != front[:-1]).any(axis=1)]] if len(front) else front
