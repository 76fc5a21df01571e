"""When a run's evaluations took place."""

import heapq
from typing import NamedTuple

import numpy as np

from jdfo.drivers.results.points import History

# A time without any evaluation is a pause, as before a run is resumed, if it is longer than both of these.
_MIN_PAUSE_SECONDS, _MIN_PAUSE_CALLS = 60.0, 20
_ROUNDING_SECONDS = 0.002  # a journal's times are rounded to milliseconds


class Timeline(NamedTuple):
    """Times are in seconds since the first evaluation began, without the pauses."""

    starts: np.ndarray  # by row of the history; NaN where it is not known
    seconds: np.ndarray
    paused: float
    is_measured: bool  # if not, only the calls' lengths are known, and they are laid end to end

    @property
    def elapsed(self) -> np.ndarray:
        """When the first 0, 1, 2, ... evaluations had all ended."""
        return np.fmax.accumulate(np.append(0, self.starts + self.seconds))

    def lanes(self, rows: np.ndarray) -> np.ndarray:
        """For each row, the number of a worker. A call goes to the first one that is free."""
        lanes, free, busy = np.zeros(len(rows), int), list[int](), list[tuple[float, int]]()
        for i in np.argsort(self.starts[rows], kind="stable").tolist():
            start = self.starts[rows[i]]
            while busy and busy[0][0] <= start + _ROUNDING_SECONDS:
                heapq.heappush(free, heapq.heappop(busy)[1])
            lanes[i] = heapq.heappop(free) if free else len(busy)
            heapq.heappush(busy, (start + self.seconds[rows[i]], lanes[i]))
        return lanes


def timeline(history: History) -> Timeline | None:
    """None if the run recorded no times."""
    if history._times is None or not len(history.x):
        return None
    starts, seconds = history._times.T
    if not np.isfinite(starts).any():
        return Timeline(np.cumsum(seconds) - seconds, seconds, 0.0, False) if seconds.any() else None
    order = np.argsort(starts)[: np.isfinite(starts).sum()]
    gaps = np.append(0, starts[order][1:] - np.maximum.accumulate((starts + seconds)[order])[:-1])
    # Results that are told by hand have no length, and the time between them is the work.
    longest = max(_MIN_PAUSE_SECONDS, _MIN_PAUSE_CALLS * np.median(seconds)) if seconds.any() else np.inf
    pauses, shifted = np.cumsum(np.where(gaps > longest, gaps, 0)), np.full(len(starts), np.nan)
    shifted[order] = starts[order] - starts[order[0]] - pauses
    return Timeline(shifted, seconds, float(pauses[-1]), True)
