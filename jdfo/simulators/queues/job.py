"""A job's folder, and the code that runs in it on a compute node. That imports this, so it avoids JAX."""

import os
import pickle
import shutil
import signal
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jdfo.core.errors import one_line
from jdfo.files.writing import atomic_write
from jdfo.simulators.execution.processes import CallScope
from jdfo.simulators.outcome import CannotEvaluateError, CaughtException, Outcome

Reply = list[Outcome] | CaughtException
_ID, _LOG, _RESULT, _STARTS, _TERMINATED = "id", "log.txt", "result.pickle", "starts", "terminated"
_LOG_BYTES = 2000
# Slurm signals a job's processes one by one, so a program may die of it before the job learns why.
_SIGNAL_DELAY_SECONDS = 0.5


def succeeded(reply: Reply | None) -> bool:
    return isinstance(reply, list) and all(outcome.ok for outcome in reply)


@dataclass(frozen=True)
class JobFolder:
    """All that a job and its run tell each other. Its name begins with the key of the job's points."""

    path: Path

    @property
    def key(self) -> str:
        return self.path.name.partition("-")[0]

    @property
    def log(self) -> Path:
        return self.path / _LOG

    def job_id(self) -> str:
        return self._read(_ID).decode()

    def record_id(self, job_id: str) -> None:
        with atomic_write(self.path / _ID) as file:
            file.write(job_id.encode())

    def starts(self) -> int:
        """More than one if Slurm has requeued the job."""
        return len(self._read(_STARTS))

    def was_terminated(self) -> bool:
        return bool(self._read(_TERMINATED))

    def reply(self) -> Reply | None:
        with suppress(Exception):  # it is missing, or from another version
            return pickle.loads(self._read(_RESULT))
        return None

    def log_tail(self) -> str:
        with suppress(OSError), self.log.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _LOG_BYTES, 0))
            lines = file.read().decode(errors="replace").splitlines()
            return "\n".join(line for line in lines if not line.startswith("submitit INFO")).strip()
        return ""

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def _read(self, name: str) -> bytes:
        # Listing comes first, because NFS remembers for a while that it could not open a file.
        with suppress(OSError):
            if name in os.listdir(self.path):
                return (self.path / name).read_bytes()
        return b""


class _Terminated(BaseException):
    """Slurm is ending the job."""


def run_job(folder: JobFolder, import_path: list[str], x64: bool, task: bytes, x: np.ndarray) -> None:
    """Evaluate a block of points. A job that Slurm ends leaves no reply, so no point is blamed for that."""

    def on_sigterm(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        with suppress(OSError):
            (folder.path / _TERMINATED).write_bytes(b"+")
        raise _Terminated

    if succeeded(folder.reply()):  # it was requeued just as it finished
        return
    for name in _RESULT, _TERMINATED:
        (folder.path / name).unlink(missing_ok=True)
    sys.path[:], os.environ["JAX_ENABLE_X64"] = import_path, str(int(x64))
    try:
        signal.signal(signal.SIGTERM, on_sigterm)
        with (folder.path / _STARTS).open("ab") as starts:
            starts.write(b"+")
        reply = _evaluate(folder, task, x)
        if not succeeded(reply):
            time.sleep(_SIGNAL_DELAY_SECONDS)
        if not folder.was_terminated():  # a function may have caught the exception
            with atomic_write(folder.path / _RESULT) as file:
                pickle.dump(reply, file)
            return
    except _Terminated:
        pass
    sys.exit(128 + signal.SIGTERM)


def _evaluate(folder: JobFolder, payload: bytes, x: np.ndarray) -> Reply:
    try:
        task = pickle.loads(payload)
    except Exception as error:
        message = f"A job could not load the function ({one_line(error)}). Make its module importable there."
        return CaughtException(CannotEvaluateError(message))
    try:
        with CallScope(folder.path):
            return task(x)
    except (Exception, SystemExit, KeyboardInterrupt) as error:
        return CaughtException(error)
