"""Noticing that a run's hypervolume has stopped growing."""

import numpy as np

from jdfo import metrics
from jdfo.metrics._directions import relative_volumes

MIN_GAIN = 1e-3  # the share of the hypervolume that counts as noticeable
_REFERENCE = 1.1  # in each objective, where the front spans 0 to 1
# Points far out would hide all progress among the rest. So the hypervolume is also measured up to this
# quantile of the front, and on the scale of its core. A gain on any scale counts. The core is what remains
# after halving the front so many times, each time keeping the points with the least sum of scaled objectives.
_TRIMMED_QUANTILE, _HALVINGS = 0.9, 2
# A front of one point has no extent. So an objective's scale is at least `_MIN_SCALE` of the distance from
# its best value to the lower quartile of the first `_EARLY_POINTS` feasible points.
_MIN_SCALE, _EARLY_POINTS, _EARLY_QUANTILE = 1e-3, 20, 0.25
_MAX_TESTS = 4  # in `patience` evaluations; a gain that stays near `MIN_GAIN` would need one after each
_MAX_EXACT_OBJECTIVES = 3


class Patience:
    """Whether the last `patience` evaluations have added less than `MIN_GAIN` of the hypervolume.

    Nothing is computed before `deadline`, the first count of evaluations at which that can be so. Each test
    moves it to `patience` after the last noticeable gain, or a little later. All objectives are minimised.
    """

    def __init__(self, patience: int, evaluations: int, front: np.ndarray) -> None:
        """The count begins after so many `evaluations`, which gave that `front`."""
        self._patience, self._front = patience, front.astype(np.float64)
        self.since = evaluations  # `_front` is that of so many evaluations
        self._early, self._tested = self._front[:0], evaluations

    @property
    def deadline(self) -> int:
        return max(self.since + self._patience, self._tested + self._patience // _MAX_TESTS)

    def has_run_out(self, f: np.ndarray) -> bool:
        """`f` holds the evaluations after `since`, with NaN for those that are not feasible."""
        rows = np.flatnonzero(np.isfinite(f).all(axis=1))
        if not len(self._front):  # the count begins with the first feasible point
            self._accept(f[: rows[0] + 1] if len(rows) else f)
            return False
        self._tested = self.since + len(f)
        early = np.vstack([self._early, f[rows[:_EARLY_POINTS]]])[:_EARLY_POINTS]
        needed = self._evaluations_needed(f[rows], rows + 1, np.vstack([early, self._front[:1]]))
        self._accept(f[:needed])
        return len(f) - needed >= self._patience

    def _accept(self, f: np.ndarray) -> None:
        self.since += len(f)
        f = f[np.isfinite(f).all(axis=1)]
        self._early = np.vstack([self._early, f[:_EARLY_POINTS]])[:_EARLY_POINTS]
        self._front = _front_of(np.vstack([self._front, f]))

    def _evaluations_needed(self, f: np.ndarray, numbers: np.ndarray, early: np.ndarray) -> int:
        """After how many of the new evaluations the hypervolume was within `MIN_GAIN` of the present one."""
        # Halving keeps the difference of any two finite values finite.
        points, early = np.vstack([self._front, f]) / 2, early / 2
        numbers = np.concatenate([np.zeros(len(self._front), int), numbers])
        both = np.vstack([points[: len(self._front)], _front_of(points)])
        ideal = both.min(axis=0)
        least = _MIN_SCALE * (np.quantile(early, _EARLY_QUANTILE, axis=0, method="lower") - ideal)
        needed = 0
        trimmed = np.quantile(both, _TRIMMED_QUANTILE, axis=0, method="lower")
        for nadir in both.max(axis=0), trimmed, _core(both, ideal).max(axis=0):
            scale = np.maximum(nadir - ideal, least)
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                scaled = np.where(points > ideal, (points - ideal) / scale, 0.0)
            inside = np.all(scaled < _REFERENCE, axis=1)
            if np.any(numbers[inside]):
                needed = max(needed, _first_near_the_end(scaled[inside], numbers[inside]))
        return needed


def _front_of(f: np.ndarray) -> np.ndarray:
    return np.unique(f[metrics.nondominated(f)], axis=0)


def _core(front: np.ndarray, ideal: np.ndarray) -> np.ndarray:
    for _ in range(_HALVINGS):
        extent = front.max(axis=0) - ideal
        sums = np.sum((front - ideal) / np.where(extent > 0, extent, 1), axis=1)
        front = front[sums <= np.median(sums)]
    return front


def _first_near_the_end(points: np.ndarray, numbers: np.ndarray) -> int:
    """The number of the first row with which the hypervolume is within `MIN_GAIN` of that of all rows."""
    if points.shape[1] > _MAX_EXACT_OBJECTIVES:
        volumes = relative_volumes(points, _REFERENCE)
        return int(numbers[np.argmax(volumes >= (1 - MIN_GAIN) * volumes[-1])])
    reference = np.full(points.shape[1], _REFERENCE)
    target = (1 - MIN_GAIN) * metrics.hypervolume(points, reference)
    return int(metrics.evaluations_to_hypervolume(points, reference, target, evaluation=numbers + 1)) - 1
