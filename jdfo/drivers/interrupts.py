"""Handling Ctrl-C and SIGTERM, so that a run keeps its evaluations and a script still ends."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from jdfo.core.errors import warn

# A second Ctrl-C within this time is meant for the script, and not for one run.
_REPEAT_SECONDS = 5.0
_ECHO_SECONDS = 0.05  # a wrapper such as `timeout` passes on the signal that the terminal has sent already
_TERMINATED = 128 + signal.SIGTERM  # the exit status that a shell reports


class _DeferredInterrupts(threading.local):
    """A block in which a first interrupt is only noted, so that the evaluation being recorded is kept."""

    active = False

    def __enter__(self) -> None:
        self.active = True

    def __exit__(self, *_: object) -> None:
        self.active = False


class _SignalHistory:
    """The signals that earlier runs of this process took in."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.terminated, self.last_ctrl_c = False, -float("inf")


interrupts_deferred, signal_history = _DeferredInterrupts(), _SignalHistory()
# Set once interrupted work has begun to wind down and store what it has.
winding_down = threading.Event()


def exit_if_terminated() -> None:
    """SIGTERM asks the process to end. The run that got it returned its result, but no other may start."""
    if signal_history.terminated:
        warn("No further run starts, because the process got SIGTERM.")
        raise SystemExit(_TERMINATED)


@contextmanager
def noting_interrupts(at_once: bool = False) -> Iterator[threading.Event]:
    """An event that Ctrl-C or SIGTERM sets, unless the program has a handler of its own.

    Python's own handler raises wherever the signal lands: between a chunk and its log, or in JAX's
    garbage-collection hook, which swallows it. So this one raises only `at_once`, or at a second signal.
    After a repeated Ctrl-C, the block ends with `KeyboardInterrupt` whatever it has caught.
    """
    pressed, repeated = threading.Event(), False

    def note_signal(number: int, _: Any) -> None:
        nonlocal repeated
        second = pressed.is_set()
        if second and time.monotonic() - signal_history.last_ctrl_c < _ECHO_SECONDS:
            return
        pressed.set()
        if number == signal.SIGINT:
            repeated |= time.monotonic() - signal_history.last_ctrl_c < _REPEAT_SECONDS
            signal_history.last_ctrl_c = time.monotonic()
        else:
            signal_history.terminated = True
        if second or (at_once and not interrupts_deferred.active):
            winding_down.set()
            raise KeyboardInterrupt

    with ExitStack() as cleanup:
        usual = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
        for number, handler in usual.items():
            if threading.current_thread() is threading.main_thread() and signal.getsignal(number) is handler:
                cleanup.callback(signal.signal, number, signal.signal(number, note_signal))
        yield pressed
    if repeated:
        raise KeyboardInterrupt
    if pressed.is_set() and signal_history.terminated:
        warn("The process got SIGTERM, so this run was cut short.")
