"""Appending a run's evaluations to its journal."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import filelock

from jdfo.core.errors import InputError
from jdfo.core.output import Counts
from jdfo.core.problem import Problem, per_entry
from jdfo.files.digests import params_digest
from jdfo.simulators import journal_format
from jdfo.simulators.journal_format import JournalContents, JournalEntry
from jdfo.simulators.outcome import CannotEvaluateError

# An fsync takes milliseconds, so evaluations that are faster than this share one.
_SYNC_SECONDS = 0.05


def describe(problem: Problem, counts: Counts) -> dict[str, Any]:
    """What identifies a problem. Its code is left out, so that the journal stays valid after a bug fix."""
    function = getattr(problem.fun, "__name__", "problem").strip("<>")
    return {
        "name": None if problem.name == function else problem.name,
        "variables": len(problem.integer),
        **counts._asdict(),
        "lower": journal_format.json_numbers(problem.lower),
        "upper": journal_format.json_numbers(problem.upper),
        "integer": list(problem.integer),
        "maximize": list(per_entry("maximize", problem.maximize, counts.objectives, "objective")),
        "params": None if problem.params is None else params_digest(problem.params),
        "columns": problem._columns and list(problem._columns),
    }


class Journal:
    """Nothing is written until the first evaluation, so a refused call leaves the file unchanged."""

    def __init__(self, path: Any, problem: Problem, counts: Counts) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"journal must be a file's path, not {path!r}.")
        self.path = Path(path).expanduser().absolute()
        self._counts, self._problem = counts, describe(problem, counts)
        self._file: BinaryIO | None = None
        self._size: int | None = None  # as this object last left it
        self._last_sync, self._unwritten = 0.0, b""
        self.contents = JournalContents(problem=None, runs=[], entries=[], length=0, terminated=True)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Lock the file for writing. On the first use, read it too."""
        with ExitStack() as cleanup:
            try:
                if os.path.exists(self.path) and not self.path.is_file():
                    raise OSError(0, "It is not an ordinary file")
                real = self.path.resolve()
                real.parent.mkdir(parents=True, exist_ok=True)
                cleanup.enter_context(filelock.FileLock(real.with_name(f".{real.name}.lock"), timeout=0))
                self._file = cleanup.enter_context(self.path.open("ab", buffering=0))
            except filelock.Timeout:
                message = f"Another run is writing {self.path}. Wait for it, or give another journal."
                raise InputError(message) from None
            except OSError as error:
                raise InputError(f"Cannot write the journal {self.path}: {error.strerror}.") from None
            size = os.fstat(self._file.fileno()).st_size
            if self._size is None:
                self._read()
            elif size != self._size:
                raise InputError(f"Another run has written to {self.path}. Create the Campaign again.")
            self._size = size
            try:
                yield
            finally:
                with suppress(OSError):
                    os.fsync(self._file.fileno())
                self._size = os.fstat(self._file.fileno()).st_size

    def begin_run(self, call: dict[str, Any]) -> int:
        """The number of a new run. Its record is written together with its first evaluation."""
        number = len(self.contents.runs) + 1
        self._unwritten += journal_format.run_line(number, call)
        return number

    def add(self, entries: list[JournalEntry]) -> None:
        lines = b"".join(journal_format.entry_line(entry, self._counts) for entry in entries)
        self._append(lines, sum(entry.outcome.seconds for entry in entries) > _SYNC_SECONDS)

    def discard_failures(self) -> None:
        """Discard the failures since the last success: they were due to a broken black box."""
        with suppress(CannotEvaluateError):
            self._append(journal_format.retry_line(), True)

    def _read(self) -> None:
        self.contents = journal_format.read(self.path)
        self._length, stored = self.contents.length, self.contents.problem
        self._unwritten = b"\n" * (not self.contents.terminated)
        if stored is None:
            self._length, self._unwritten = 0, journal_format.header_line(self._problem)
            return
        for key, value in self._problem.items():
            unnamed = key in ("name", "columns") and None in (value, stored.get(key))
            if stored.get(key) != value and not unnamed:
                raise InputError(
                    f"{self.path} is the journal of another problem: it has {key} = {stored.get(key)!r}, and "
                    f"this one has {value!r}. Give another journal. If the function is the same, give "
                    "the old one as `known` too."
                )

    def _append(self, lines: bytes, sync_now: bool) -> None:
        assert self._file is not None
        data = memoryview(self._unwritten + lines)
        try:
            if self._file.seek(0, os.SEEK_END) > self._length:
                self._file.truncate(self._length)  # drop an incomplete last line
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
            self._length, self._unwritten = self._length + len(data), b""
            if sync_now or time.monotonic() - self._last_sync > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._last_sync = time.monotonic()
        except OSError as error:
            message = f"Cannot write the journal {self.path}: {error.strerror}. Its records are intact."
            raise CannotEvaluateError(message) from None
