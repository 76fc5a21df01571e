"""A line of progress now and then, for a log file, where a progress bar would be of no use."""

import datetime
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

import numpy as np

from jdfo.drivers.prepared import PreparedRun
from jdfo.drivers.progress import best_values
from jdfo.drivers.stopping import rules as stopping

# The pause between lines doubles from the first to the longest.
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 10.0, 300.0
_writer: ContextVar[Callable[[str], None] | None] = ContextVar("writer", default=None)


@contextmanager
def progress_lines_to(write: Callable[[str], None]) -> Iterator[None]:
    """`write` gets the lines of the runs that `minimize` makes in this block."""
    token = _writer.set(write)
    try:
        yield
    finally:
        _writer.reset(token)


@contextmanager
def logging_progress(
    prepared: PreparedRun, values_so_far: Callable[[], np.ndarray], rules: stopping.StoppingRules
) -> Iterator[None]:
    """A thread writes the lines, so that they also come during one long evaluation."""
    if (write := _writer.get()) is None:
        yield
        return
    ended, started, resumed = threading.Event(), stopping.clock(), len(values_so_far())

    def keep_writing() -> None:
        pause = _FIRST_PAUSE_SECONDS
        while not ended.wait(pause):
            with suppress(RuntimeError):  # the run recorded an evaluation just as they were read
                values = values_so_far()
                write(
                    progress_line(prepared, values, resumed, stopping.clock() - started, rules.seconds_left())
                )
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    thread = threading.Thread(target=keep_writing, daemon=True)
    thread.start()
    token = _writer.set(None)  # the user's function may make runs of its own
    try:
        yield
    finally:
        _writer.reset(token)
        ended.set()
        thread.join()


def progress_line(
    prepared: PreparedRun, values: np.ndarray, resumed: int, seconds: float, limit: float
) -> str:
    """The first `resumed` evaluations were not made in these `seconds`. `limit` is what `max_time` leaves."""
    budget, made = int(prepared.spec.budget), len(values) - resumed
    left = min(seconds / made * (budget - len(values)) if made > 0 else np.inf, limit)
    parts = [f"{len(values):,} of {budget:,} evaluations after {_duration(seconds)}"]
    parts += [best_values(prepared, values)] if len(values) else []
    return "; ".join(parts + ([f"about {_duration(left)} left"] if left < np.inf else []))


def _duration(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(min(max(seconds, 0), datetime.timedelta.max.days))))
