"""Starting and stopping child processes. Each has its own process group, and none outlives the run."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Self

import psutil

from jdfo.simulators.outcome import CannotEvaluateError

Process = subprocess.Popen[bytes]
# The time between SIGTERM and SIGKILL, in which a program can clean up, such as by releasing its licence.
_GRACE_SECONDS = 1.0


class CallScope:
    """A context manager around a call on another machine. It collects the managers that the call opens."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder  # for their scratch folders, in place of the temporary folder
        self.managers: list[ProcessManager] = []

    def __enter__(self) -> Self:
        self._token = _scope.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _scope.reset(self._token)


_scope: ContextVar[CallScope | None] = ContextVar("scope", default=None)


class ProcessManager:
    """A context manager. It uses `subprocess`, because running Python in a fork of a JAX process can hang."""

    def __init__(self) -> None:
        self._running: set[Process] = set()
        self._lock = threading.Lock()
        self._closed = False

    def __enter__(self) -> Self:
        scope = _scope.get() or CallScope()
        self.scratch = Path(tempfile.mkdtemp(prefix="jdfo-", dir=scope.folder))
        script = Path(__file__).with_name("watchdog.py")
        self._watchdog = subprocess.Popen(
            [sys.executable, "-I", "-S", script, self.scratch],
            stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, bufsize=0, start_new_session=True,
        )  # fmt: skip
        scope.managers.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        self.stop_all()
        self._watchdog.communicate()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # unpickles as None: another process needs its own manager

    def start(self, command: Sequence[str], **settings: Any) -> Process:
        with self._lock:
            if self._closed:
                raise CannotEvaluateError("The run has ended.")
            process = subprocess.Popen(command, start_new_session=True, **settings)
            self._running.add(process)
            self._notify_watchdog(process.pid)
        return process

    def stop(self, *processes: Process) -> None:
        """Terminate the processes, if they are still running, and their descendants."""
        descendants = []
        for process in processes:
            if process.poll() is None:
                descendants += _descendants(process)
                _signal_group(process, signal.SIGTERM)
        for i, process in enumerate(processes):
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE_SECONDS / (i + 1))
            with self._lock:
                if process in self._running:
                    _signal_group(process, getattr(signal, "SIGKILL", signal.SIGTERM))
                    self._running.remove(process)
                    self._notify_watchdog(-process.pid)
            process.wait()
        # Windows has no process groups, and elsewhere a child may have left its group, as MPI's do.
        for descendant in descendants:
            with suppress(psutil.Error):
                descendant.kill()

    def stop_all(self) -> None:
        with self._lock:
            self._closed, running = True, list(self._running)
        self.stop(*running)

    def set_final_commands(self, commands: Sequence[Sequence[str]]) -> None:
        """The watchdog runs these when the manager closes or this process dies."""
        self._send(json.dumps(commands).encode())

    def _notify_watchdog(self, signed_pid: int) -> None:
        self._send(b"%+d" % signed_pid)

    def _send(self, line: bytes) -> None:
        assert self._watchdog.stdin is not None
        with suppress(OSError, ValueError):
            self._watchdog.stdin.write(line + b"\n")


def _descendants(process: Process) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return psutil.Process(process.pid).children(recursive=True)
    return []


def _signal_group(process: Process, number: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, number) if hasattr(os, "killpg") else process.kill()


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"exit status {status}"
    return f"killed by {signal.Signals(-status).name if -status in list(signal.Signals) else -status}"
