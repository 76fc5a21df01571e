"""A sweep's progress bar, and its signal to stop."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm.auto import tqdm

from jdfo.drivers.progress import noting_interrupts

_LOOK = "{percentage:3.0f}%|{bar}| {desc}, {elapsed} gone, {remaining} left"


class Progress:
    """Counts evaluations for the time left, and runs for the reader. Any thread may call it."""

    def __init__(self, bar: tqdm, runs: int, pressed: threading.Event) -> None:
        self._bar, self._runs, self._pressed = bar, runs, pressed
        self._lock, self._stopped, self._finished = threading.Lock(), False, 0

    def report(self, evaluations: int) -> None:
        """Advance, or raise `KeyboardInterrupt` if the work should stop."""
        if self._stopped or self._pressed.is_set():
            raise KeyboardInterrupt
        self.advance(evaluations)

    def advance(self, evaluations: int) -> None:
        with self._lock:
            self._bar.update(min(evaluations, self._bar.total - self._bar.n))

    def stored(self, runs: int) -> None:
        with self._lock:
            self._finished += runs
            self._bar.set_description_str(f"{self._finished:,} of {self._runs:,} runs", refresh=False)

    def stop(self) -> None:
        self._stopped = True


@contextmanager
def showing(runs: int, budget: int, visible: bool) -> Iterator[Progress]:
    """Raises `KeyboardInterrupt` at the end if Ctrl-C was pressed."""
    # A log file gets an update twice a minute.
    pause = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 30
    bar = tqdm(
        total=runs * budget, desc=f"0 of {runs:,} runs", bar_format=_LOOK, ncols=76, smoothing=0,
        mininterval=pause, maxinterval=2 * pause + 10, miniters=1, disable=not visible,
    )  # fmt: skip
    with bar, noting_interrupts() as pressed:
        yield Progress(bar, runs, pressed)
        if pressed.is_set():
            raise KeyboardInterrupt
