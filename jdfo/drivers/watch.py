"""Showing a run's progress, and hearing Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from jdfo.core.problem import BlackBox
from jdfo.drivers.job import Job, Report


@contextmanager
def watching(jobs: list[Job], progress: bool) -> Iterator[Report]:
    """A `Report` that moves the progress bar, and raises `KeyboardInterrupt` once Ctrl-C has been pressed.

    Python's own handler raises wherever the signal lands: between a chunk and its log, or in JAX's
    garbage-collection hook, which swallows it. So it is only noted, unless a black box may be hanging or the
    user insists.
    """
    presses, drawing, bar = 0, threading.Lock(), None

    def note_press(*_: Any) -> None:
        nonlocal presses
        presses += 1
        if presses > 1 or isinstance(jobs[0].problem, BlackBox):
            raise KeyboardInterrupt

    def report(evaluations: int) -> None:
        if bar is not None:
            with drawing:
                bar.update(evaluations)
        if presses:
            raise KeyboardInterrupt

    with ExitStack() as cleanup:
        if progress:
            from tqdm.auto import tqdm

            total = sum(int(job.launch.budget) for job in jobs)
            bar = cleanup.enter_context(tqdm(total=total, unit=" evaluations", leave=False, ncols=76))
        on_main_thread = threading.current_thread() is threading.main_thread()
        if on_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            cleanup.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, note_press))
        yield report
