"""A sweep's progress bar, through which running work also learns that it should stop."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm.auto import tqdm

from jdfo.drivers.interrupts import noting_interrupts, winding_down

_BAR_FORMAT = "{percentage:3.0f}%|{bar}| {desc}, {elapsed} elapsed, {remaining} left"


class SweepProgress:
    """Shows the number of stored runs, and estimates the time left from evaluations. It is thread-safe."""

    def __init__(self, bar: tqdm, runs: int, interrupted: threading.Event) -> None:
        self._bar, self._runs, self._interrupted = bar, runs, interrupted
        self._lock, self._stopped, self._finished = threading.Lock(), False, 0

    def report(self, evaluations: int) -> None:
        """Advance, or raise `KeyboardInterrupt` if the work should stop."""
        if self._stopped or self._interrupted.is_set():
            winding_down.set()
            raise KeyboardInterrupt
        self.advance(evaluations)

    def advance(self, evaluations: int) -> None:
        with self._lock:
            self._bar.update(min(evaluations, self._bar.total - self._bar.n))

    def count_stored(self, runs: int) -> None:
        with self._lock:
            self._finished += runs
            self._bar.set_description_str(f"{self._finished:,} of {self._runs:,} runs", refresh=False)

    def stop(self) -> None:
        self._stopped = True


@contextmanager
def progress_bar(runs: int, budget: int, visible: bool) -> Iterator[SweepProgress]:
    """Raises `KeyboardInterrupt` at the end if Ctrl-C was pressed."""
    # A log file gets an update twice a minute.
    interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 30
    bar = tqdm(
        total=runs * budget, desc=f"0 of {runs:,} runs", bar_format=_BAR_FORMAT, ncols=76, smoothing=0,
        mininterval=interval, maxinterval=2 * interval + 10, miniters=1, disable=not visible,
    )  # fmt: skip
    with bar, noting_interrupts() as interrupted:
        yield SweepProgress(bar, runs, interrupted)
        if interrupted.is_set():
            raise KeyboardInterrupt
