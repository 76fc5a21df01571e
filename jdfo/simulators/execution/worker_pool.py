"""Running a Python function in worker processes.

The standard library's pools do not fit: they either fork or refuse lambdas, they cannot stop a call that
hangs, and when one worker dies, every running call fails.
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jdfo.core.errors import one_line
from jdfo.simulators.execution.processes import Process, ProcessManager, describe_exit
from jdfo.simulators.execution.serialization import serialize
from jdfo.simulators.execution.worker import READY
from jdfo.simulators.function import FunctionTask
from jdfo.simulators.outcome import CannotEvaluateError, CaughtException, Outcome, failed


class WorkerPool:
    """A task that hands each block to an idle worker, or to a new one. It is thread-safe."""

    def __init__(self, task: FunctionTask, timeout: float | None, manager: ProcessManager | None) -> None:
        self._payload, self._width, self._x64 = serialize(task), sum(task.counts), task.x64
        self._timeout, self._manager = timeout, manager
        self._idle: list[Process] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": []}

    def __call__(self, x: np.ndarray) -> list[Outcome]:
        if self._manager is not None:
            return self._evaluate(x, self._manager)
        # The pool was sent to an executor's process, where it starts a worker for each call.
        with ProcessManager() as manager:
            try:
                return self._evaluate(x, manager)
            finally:
                self.shut_down(manager)

    def shut_down(self, manager: ProcessManager) -> None:
        while self._idle:
            _stop_worker(self._idle.pop(), manager)

    def _evaluate(self, x: np.ndarray, manager: ProcessManager) -> list[Outcome]:
        worker, timed_out = self._acquire(manager), threading.Event()

        def on_timeout() -> None:
            timed_out.set()
            manager.stop(worker)

        timer = threading.Timer(self._timeout or threading.TIMEOUT_MAX, on_timeout)
        try:
            if self._timeout:
                timer.start()
            reply = _request(worker, b"+" + pickle.dumps(x))
        except BaseException:
            _stop_worker(worker, manager)
            raise
        finally:
            timer.cancel()
        if reply is None or timed_out.is_set():
            _stop_worker(worker, manager)
            died = f"the worker died: {describe_exit(worker.returncode)}"
            reason = f"timeout after {self._timeout:g} s" if timed_out.is_set() else died
            return [failed(self._width, reason, kind=reason)] * len(x)
        self._idle.append(worker)
        if isinstance(reply, CaughtException):
            raise reply.error
        return reply

    def _acquire(self, manager: ProcessManager) -> Process:
        with suppress(IndexError):
            while (worker := self._idle.pop()).poll() is not None:
                _stop_worker(worker, manager)
            return worker
        try:
            worker = manager.start(
                [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                env=os.environ | {"JAX_ENABLE_X64": str(int(self._x64))},
            )  # fmt: skip
        except OSError as error:
            message = f"Cannot start a worker: {error.strerror}. Use fewer workers."
            raise CannotEvaluateError(message) from None
        if (reply := _request(worker, pickle.dumps((sys.path, self._payload)))) != READY:
            _stop_worker(worker, manager)
            why = describe_exit(worker.returncode) if reply is None else one_line(reply.error)
            raise CannotEvaluateError(
                f"A worker could not load the function ({why}). Make its module importable, or give "
                "workers=concurrent.futures.ThreadPoolExecutor(N)."
            )
        return worker


def _request(worker: Process, message: bytes) -> Any:
    """The worker's reply, or None if it has died."""
    assert worker.stdin is not None
    assert worker.stdout is not None
    try:
        worker.stdin.write(message)
        worker.stdin.flush()
        return pickle.load(worker.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        with suppress(subprocess.TimeoutExpired):
            worker.wait(1)  # so that the exit status is its own, and not that of our signal
        return None


def _stop_worker(worker: Process, manager: ProcessManager) -> None:
    manager.stop(worker)
    for pipe in worker.stdin, worker.stdout:
        with suppress(OSError):
            pipe.close()  # type: ignore[union-attr]
