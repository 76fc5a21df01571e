"""Measuring how long workers wait for the slowest call of each batch."""

import heapq
from collections.abc import Sequence

_MAX_IDLE_SHARE = 0.3
_MIN_CALL_SECONDS = 0.01  # with shorter calls on average, the workers wait for jdfo and not for each other


class IdleWorkers:
    """It replays the calls' own durations, so compiling and the workers' start are no part of the measure."""

    def __init__(self, workers: int) -> None:
        self._workers, self._calls, self._busy, self._elapsed = workers, 0, 0.0, 0.0
        self._last: Sequence[float] = ()

    def add_batch(self, seconds: Sequence[float]) -> None:
        """Its calls, in the order of starting. The last batch never counts, as the run's end may cut it."""
        ends = [0.0] * min(self._workers, len(self._last))
        for call in self._last:
            heapq.heapreplace(ends, ends[0] + call)
        self._calls += len(self._last)
        self._busy += sum(self._last)
        self._elapsed += max(ends, default=0.0)
        self._last = seconds

    def note(self, any_order: bool) -> str:
        """For the result's message. `any_order` is whether the solver can run asynchronously."""
        if not self._calls or self._busy < _MIN_CALL_SECONDS * self._calls:
            return ""
        if (idle := 1 - self._busy / (self._workers * self._elapsed)) <= _MAX_IDLE_SHARE:
            return ""
        advice = (
            "With asynchronous=True, or --asynchronous, a worker that finishes gets a new point at once."
            if any_order
            else "This solver needs whole batches."
        )
        cause = "waiting for a batch to end"
        return f"The {self._workers} workers were idle for {idle:.0%} of the time, {cause}. {advice}"
