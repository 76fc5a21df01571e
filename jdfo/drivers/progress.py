"""Showing a run's progress, and handling Ctrl-C and SIGTERM."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from jdfo.core.problem import BlackBox
from jdfo.drivers.prepared import PreparedRun, ProgressCallback

_CAPTION_SECONDS = 0.1
_BAR_WITH_CAPTION = "{n_fmt}/{total_fmt} |{bar:10}| {elapsed}<{remaining}{postfix}"


class _DeferredInterrupts(threading.local):
    """A block in which a first interrupt is only noted, so that the evaluation being recorded is kept."""

    active = False

    def __enter__(self) -> None:
        self.active = True

    def __exit__(self, *_: object) -> None:
        self.active = False


interrupts_deferred = _DeferredInterrupts()


@contextmanager
def noting_interrupts(at_once: bool = False) -> Iterator[threading.Event]:
    """An event that Ctrl-C or SIGTERM sets, unless the program has a handler of its own.

    Python's own handler raises wherever the signal lands: between a chunk and its log, or in JAX's
    garbage-collection hook, which swallows it. So this one raises only `at_once`, or at a second press.
    """
    pressed = threading.Event()

    def note_press(*_: Any) -> None:
        second_press = pressed.is_set()
        pressed.set()
        if second_press or (at_once and not interrupts_deferred.active):
            raise KeyboardInterrupt

    with ExitStack() as cleanup:
        usual = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
        for number, handler in usual.items():
            if threading.current_thread() is threading.main_thread() and signal.getsignal(number) is handler:
                cleanup.callback(signal.signal, number, signal.signal(number, note_press))
        yield pressed


@contextmanager
def monitoring(
    runs: list[PreparedRun], progress: bool, caption: Callable[[], str] | None = None
) -> Iterator[ProgressCallback]:
    """A callback that moves the progress bar, and raises `KeyboardInterrupt` after Ctrl-C."""
    drawing, bar, captioned = threading.Lock(), None, 0.0

    def report(evaluations: int) -> None:
        nonlocal captioned
        if bar is not None:
            with drawing:
                if caption is not None and time.monotonic() - captioned > _CAPTION_SECONDS:
                    bar.set_postfix_str(caption(), refresh=False)
                    captioned = time.monotonic()
                bar.update(evaluations)
        if pressed.is_set():
            raise KeyboardInterrupt

    with ExitStack() as cleanup:
        if progress:
            from tqdm.auto import tqdm

            total = sum(int(prepared.spec.budget) for prepared in runs)
            style = {"ncols": 76} if caption is None else {"bar_format": _BAR_WITH_CAPTION, "miniters": 1}
            bar = cleanup.enter_context(tqdm(total=total, unit=" evaluations", leave=False, **style))
        may_hang = any(isinstance(prepared.problem, BlackBox) for prepared in runs)
        pressed = cleanup.enter_context(noting_interrupts(at_once=may_hang))
        yield report
