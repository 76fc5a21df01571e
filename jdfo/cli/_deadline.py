"""Ending the process soon after Ctrl-C, even while its main thread is in compiled code.

Python runs a signal handler only between two of its instructions, so a thread watches for the signal itself.
"""

import os
import signal
import socket
import threading
import time
from collections.abc import Callable

from jdfo.cli._console import ExitStatus, print_message
from jdfo.drivers.interrupts import winding_down

_GRACE_SECONDS = 1.0
_POLL_SECONDS = 0.02
# What to call if the process is ended by force, which skips every `finally`.
last_actions: list[Callable[[], None]] = []


def with_deadline(command: Callable[[], int]) -> int:
    """The command's exit status. After a signal, it has a second to end, or to begin storing its results."""
    if threading.current_thread() is not threading.main_thread():
        return command()
    signals, wakeup = socket.socketpair()
    wakeup.setblocking(False)
    signal.set_wakeup_fd(wakeup.detach())
    statuses: list[int] = []
    threading.Thread(target=_watch, args=(signals, statuses), daemon=True).start()
    statuses.append(command())
    return statuses[0]


def _watch(signals: socket.socket, statuses: list[int]) -> None:
    while signals.recv(1)[0] not in (signal.SIGINT, signal.SIGTERM):
        pass
    deadline = time.monotonic() + _GRACE_SECONDS
    while time.monotonic() < deadline or (not statuses and winding_down.is_set()):
        time.sleep(_POLL_SECONDS)
    if not statuses:
        for action in last_actions:
            action()
        print_message("interrupted.")
    os._exit(statuses[0] if statuses else ExitStatus.INTERRUPTED)
