"""One call of an external program."""

import os
import re
import shutil
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from jdfo.core.output import Output
from jdfo.simulators.outcome import CannotEvaluateError, Outcome, failed
from jdfo.simulators.processes import Process, ProcessManager, describe_exit
from jdfo.simulators.protocol import OutputParser, input_text

MAX_OUTPUT_BYTES = 256 * 10**6
# How much of the end of the output is parsed, and how much of it is recorded with a failure.
_PARSED_BYTES, _RECORDED_BYTES = 16 * 10**6, 1000
_LOGS = "stdout.txt", "stderr.txt"
_POLL_SECONDS = 0.05
_PROGRAMMING_ERROR = re.compile(
    r"^(Attribute|Import|ModuleNotFound|Name|Syntax|Indentation|Type|FileNotFound)Error\b|can't open file",
    re.M,
)
# The exit statuses of a shell or a loader that cannot find or run something.
_NOT_RUNNABLE = (126, 127)


@dataclass(frozen=True, kw_only=True)
class Command:
    """A `Program`'s function."""

    argv: tuple[str, ...]
    folder: str
    own_folder: bool | str  # a path, if each call's folder is to be kept there
    integer: tuple[bool, ...]
    parser: OutputParser
    timeout: float | None

    def __call__(self, x: np.ndarray) -> Output:
        """Evaluate one point, as a run would. A failure is a `RuntimeError` with its reason."""
        (outcome,) = self.evaluate(None, np.asarray(x, np.float64).reshape(1, len(self.integer)))
        if not outcome.ok:
            raise RuntimeError(f"The evaluation failed: {outcome.description}")
        return Output(*np.split(outcome.values, np.cumsum(self.parser.counts[:2])))

    def identity(self) -> str:
        """Sweep folders store a digest of this text, so it must never change."""
        parser = f"roles={self.parser.roles}, places={self.parser.columns}, markers={self.parser.markers}"
        return f"({[os.path.basename(word) for word in self.argv]}, Reader({parser}))"

    def evaluate(self, manager: ProcessManager | None, x: np.ndarray) -> list[Outcome]:
        """Run the program once, on a block of points."""
        try:
            with ExitStack() as cleanup:
                return self._run(x, manager or cleanup.enter_context(ProcessManager()), cleanup)
        except OSError as error:
            about = f" ({error.filename})" if error.filename else ""
            raise CannotEvaluateError(
                f"Cannot run {self.argv[0]}: {error.strerror}{about}. Check that it exists and is "
                "executable, that a script begins with #!, and that the disk is not full."
            ) from None

    def _run(self, x: np.ndarray, manager: ProcessManager, cleanup: ExitStack) -> list[Outcome]:
        if isinstance(self.own_folder, str):
            os.makedirs(self.own_folder, exist_ok=True)
            scratch = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=self.own_folder))
        else:
            scratch = Path(tempfile.mkdtemp(dir=manager.scratch))
            cleanup.callback(shutil.rmtree, scratch, ignore_errors=True)
        points = scratch / "input.txt"
        points.write_text(input_text(x, self.integer), "ascii")
        out, err = (cleanup.enter_context((scratch / name).open("w+b")) for name in _LOGS)
        argv, cwd = [*self.argv, str(points)], scratch if self.own_folder else self.folder
        started = time.perf_counter()
        process = manager.start(argv, cwd=cwd, stdin=subprocess.DEVNULL, stdout=out, stderr=err)
        exceeded = _wait(process, manager, self.timeout, [out, err])
        seconds = (time.perf_counter() - started) / len(x)

        if (redirected := scratch / "input.txt.output").is_file():
            out = cleanup.enter_context(redirected.open("r+b"))
        stderr = _tail(err, _RECORDED_BYTES)
        outcomes = self.parser.outcomes("" if exceeded else _tail(out, _PARSED_BYTES), len(x))
        if exceeded or process.returncode:
            reason = exceeded or describe_exit(process.returncode)
            bug = process.returncode in _NOT_RUNNABLE or bool(_PROGRAMMING_ERROR.search(stderr))
            failure = failed(len(self.parser.columns), reason, kind=reason, bug=bug)
            outcomes = [failure._replace(counted=each.counted) for each in outcomes]
        output = f"{_tail(out, _RECORDED_BYTES).strip()}\n{stderr.strip()}".strip()
        return [each._replace(seconds=seconds, output=output if each.reason else "") for each in outcomes]


def _wait(process: Process, manager: ProcessManager, timeout: float | None, files: list[BinaryIO]) -> str:
    """Wait until the process and its group are gone. Returns the limit that it exceeded, if any."""
    exited, timed_out, deadline = threading.Event(), threading.Event(), time.monotonic() + (timeout or np.inf)

    def too_much_output() -> bool:
        return sum(os.fstat(file.fileno()).st_size for file in files) > MAX_OUTPUT_BYTES

    def watch() -> None:
        while not exited.wait(_POLL_SECONDS):
            if time.monotonic() > deadline:
                timed_out.set()
            if timed_out.is_set() or too_much_output():
                return manager.stop(process)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        process.wait()
    finally:
        exited.set()
        manager.stop(process)
        watcher.join()
    if too_much_output():
        return f"it printed more than the limit of {MAX_OUTPUT_BYTES // 10**6} MB"
    return f"timeout after {timeout:g} s" if timed_out.is_set() else ""


def _tail(file: BinaryIO, size: int) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - size, 0))
    return file.read(size).decode("utf-8-sig", "replace")
