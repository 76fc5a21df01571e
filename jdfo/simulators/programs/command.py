"""One call of an external program."""

import itertools
import os
import re
import shutil
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.named_outputs import Record
from jdfo.core.naming import apart_from
from jdfo.core.output import Output
from jdfo.core.variables.designs import as_points
from jdfo.core.variables.structure import Variables
from jdfo.files.tables.layout import listed
from jdfo.files.text import decode_leniently
from jdfo.simulators.execution.processes import Process, ProcessManager, describe_exit
from jdfo.simulators.outcome import CannotEvaluateError, Outcome, failed, with_retries
from jdfo.simulators.programs.call_files import INPUT, LOGS, REDIRECTED, CallFiles
from jdfo.simulators.programs.input_values import InputColumn
from jdfo.simulators.programs.kept_folders import make_folder, reserve_numbers
from jdfo.simulators.programs.named_parsers import NamedParser, ResultParser
from jdfo.simulators.programs.protocol import OutputParser, input_text
from jdfo.simulators.programs.template import FieldOverflowError

MAX_OUTPUT_BYTES = 256 * 10**6
# How much of the end of the output is parsed, and how much of it is recorded with a failure.
_PARSED_BYTES, _RECORDED_BYTES = 16 * 10**6, 1000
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
    variables: Variables | None
    inputs: tuple[InputColumn, ...]
    files: CallFiles
    parser: OutputParser
    timeout: float | None
    number_column: str  # the name under which a kept folder's number is recorded
    redirected: bool | None = None  # whether the outputs are in INPUT.output; by default, if that exists

    def __call__(self, x: Any) -> Output | Record:
        """Evaluate one point or design, as a run would. A failure is a `RuntimeError` with its reason."""
        (outcome,) = self.evaluate(None, self._checked_point(x))
        if not outcome.ok:
            raise RuntimeError(f"The evaluation failed: {outcome.description}")
        if isinstance(self.parser, NamedParser) and outcome.record is not None:
            return outcome.record
        return Output(*np.split(outcome.values, np.cumsum(self.parser.counts[:2])))

    def identity(self) -> str:
        """Sweep folders store a digest of this text, so it must never change."""
        return f"({[os.path.basename(word) for word in self.argv]}, {self.parser.identity()})"

    def evaluate(self, manager: ProcessManager | None, x: np.ndarray, retries: int = 0) -> list[Outcome]:
        """Run the program once on a block of points, and then again on each point that failed."""
        try:
            with nullcontext(manager) if manager else ProcessManager() as running:
                kept = self.own_folder if isinstance(self.own_folder, str) else None
                first = 0 if kept is None else reserve_numbers(Path(kept), len(x))
                outcomes = with_retries(
                    lambda rows: self._call(running, x[rows], first + int(rows[0])),
                    retries,
                    np.arange(len(x)),
                )
        except OSError as error:
            about = f" ({error.filename})" if error.filename else ""
            raise CannotEvaluateError(
                f"Cannot run {self.argv[0]}: {error.strerror or error}{about}. Check that it exists and is "
                "executable, that a script begins with #!, and that the disk is not full."
            ) from None
        return outcomes if kept is None else list(map(self._numbered, outcomes, itertools.count(first)))

    def _checked_point(self, x: Any) -> np.ndarray:
        point, n = np.asarray(as_points(self.variables, x, "x"), np.float64), len(self.inputs)
        if point.size != n:
            raise InputError(f"x has shape {point.shape}. Give one point, ({n},).")
        point = point.reshape(1, n)
        for i in () if self.variables is None else np.flatnonzero(~self.variables.nearest(point)[1]):
            raise InputError(f"x has {point[0, i]} for {self.inputs[i].name}, which is none of its values.")
        return point

    def _numbered(self, outcome: Outcome, number: int) -> Outcome:
        record, column = dict(outcome.record or {}), self.number_column
        if column in record:
            record[apart_from(column, [column])] = record.pop(column)
        return outcome._replace(record=record | {column: float(number)})

    def _call(self, manager: ProcessManager, x: np.ndarray, number: int) -> list[Outcome]:
        with ExitStack() as cleanup:
            if isinstance(self.own_folder, str):
                scratch = make_folder(Path(self.own_folder), number, len(x))
            else:
                scratch = Path(tempfile.mkdtemp(dir=manager.scratch))
                cleanup.callback(shutil.rmtree, scratch, ignore_errors=True)
            try:
                self.files.place(scratch, list(map(InputColumn.value, self.inputs, x[0].tolist())))
            except FieldOverflowError as error:
                return [failed(sum(self.parser.counts), str(error), kind="field overflow")]
            return self._run(x, manager, scratch, cleanup)

    def _run(
        self, x: np.ndarray, manager: ProcessManager, scratch: Path, cleanup: ExitStack
    ) -> list[Outcome]:
        argv, cwd = list(self.argv), scratch if self.own_folder else self.folder
        if not self.files.templates:
            (scratch / INPUT).write_text(input_text(x, self.inputs), "utf-8")
            argv.append(str(scratch / INPUT))
        out: BinaryIO
        out, err = (cleanup.enter_context((scratch / name).open("w+b")) for name in LOGS)
        started = time.perf_counter()
        process = manager.start(argv, cwd=cwd, stdin=subprocess.DEVNULL, stdout=out, stderr=err)
        exceeded = _wait(process, manager, self.timeout, [out, err])
        seconds = (time.perf_counter() - started) / len(x)

        redirected = (scratch / REDIRECTED).is_file() if self.redirected is None else self.redirected
        source = self.files.result or (REDIRECTED if redirected else None)
        if source is not None and not (scratch / source).is_file():
            outcomes = [self._missing(source, scratch)] * len(x)
        else:
            results = out if source is None else cleanup.enter_context((scratch / source).open("rb"))
            outcomes = self.parser.outcomes("" if exceeded else self._text(results), len(x))
            out = out if self.files.result else results
        stderr = _tail(err, _RECORDED_BYTES)
        if exceeded or process.returncode:
            reason = exceeded or describe_exit(process.returncode)
            bug = process.returncode in _NOT_RUNNABLE or bool(_PROGRAMMING_ERROR.search(stderr))
            failure = failed(sum(self.parser.counts), reason, kind=reason, bug=bug)
            outcomes = [failure._replace(counted=each.counted) for each in outcomes]
        output = f"{_tail(out, _RECORDED_BYTES).strip()}\n{stderr.strip()}".strip()
        return [each._replace(seconds=seconds, output=output if each.reason else "") for each in outcomes]

    def _text(self, file: BinaryIO) -> str:
        """A named value may be anywhere in a long log. A line of values is at its end."""
        if isinstance(self.parser, ResultParser):
            return decode_leniently(_last_bytes(file, MAX_OUTPUT_BYTES))
        return _tail(file, _PARSED_BYTES)

    def _missing(self, name: str, scratch: Path) -> Outcome:
        placed = {INPUT, *LOGS, *(Path(each).parts[0] for each in self.files.names)}
        written = sorted(set(os.listdir(scratch)) - placed)
        reason = f"it wrote no {name} in the folder of its call" + f", only {listed(written)}" * bool(written)
        if os.path.exists(other := os.path.join(self.folder, name)):
            reason += f" ({other} is not read, since it may be another call's)"
        return failed(sum(self.parser.counts), reason, kind="no result file")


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


def _last_bytes(file: BinaryIO, size: int) -> bytes:
    length = file.seek(0, os.SEEK_END)
    file.seek(max(length - size, 0))
    return file.read(min(length, size))


def _tail(file: BinaryIO, size: int) -> str:
    return _last_bytes(file, size).decode("utf-8-sig", "replace")
