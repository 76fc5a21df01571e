"""Appending a run's evaluations to its journal."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import filelock
import numpy as np

from jdfo.core.errors import InputError, warn
from jdfo.core.identity.identity import Identity, in_use, in_words
from jdfo.core.output import Counts
from jdfo.core.problem import Problem, per_entry
from jdfo.files.digests import params_digest
from jdfo.simulators import journal_format
from jdfo.simulators.journal_format import JournalContents, JournalEntry
from jdfo.simulators.known import layout_of
from jdfo.simulators.outcome import CannotEvaluateError
from jdfo.simulators.problem_identity import identity_of, is_deliberate, python_parts

# An fsync takes milliseconds, so evaluations that are faster than this share one.
_SYNC_SECONDS = 0.05


def describe(problem: Problem, counts: Counts) -> dict[str, Any]:
    """What must stay the same throughout a journal. The code may change, as after a bug fix."""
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


def lock_of(path: Path) -> Path:
    real = path.resolve()
    return real.with_name(f".{real.name}.lock")


class Journal:
    """Nothing is written until the first evaluation, so a refused call leaves the file unchanged."""

    def __init__(self, path: Any, problem: Problem, counts: Counts) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"journal must be a file's path, not {path!r}.")
        self.path = Path(path).expanduser().absolute()
        self._counts, self._problem = counts, describe(problem, counts)
        self._printed = layout_of(problem, counts).printed
        self._order: list[int] | None = None  # each output's position in the file, if that differs
        self._function: Any = None  # an identity to write with the next evaluation
        self._file: BinaryIO | None = None
        self._size: int | None = None  # as this object last left it
        self._last_sync, self._unwritten = 0.0, b""
        self.contents = JournalContents(problem=None, runs=[], entries=[], length=0, terminated=True)

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Keep other writers out."""
        with ExitStack() as cleanup:
            try:
                if os.path.exists(self.path) and not self.path.is_file():
                    raise OSError(0, "It is not an ordinary file")
                self.path.resolve().parent.mkdir(parents=True, exist_ok=True)
                cleanup.enter_context(filelock.FileLock(lock_of(self.path), timeout=0))
            except filelock.Timeout:
                message = f"Another run is writing {self.path}. Wait for it, or give another journal."
                raise InputError(message) from None
            except OSError as error:
                raise self._unwritable(error) from None
            yield

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Open the file for writing. On the first use, read it too."""
        with self.exclusive(), ExitStack() as cleanup:
            try:
                self._file = cleanup.enter_context(self.path.open("ab", buffering=0))
            except OSError as error:
                raise self._unwritable(error) from None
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

    def is_unchanged(self, problem: Problem, accept_changes: bool) -> bool:
        """Whether the file is a readable journal of this problem, with no change in its function."""
        try:
            self._read()
        except InputError:
            return False
        stored = Identity.from_json(self.contents.function)
        return accept_changes or (
            stored is not None and not identity_of(problem).changes_since(stored).certain
        )

    @contextmanager
    def recording_function(self, problem: Problem, accept_changes: bool) -> Iterator[str]:
        """Compare the function with the one that made the stored evaluations. Yields any warning."""
        identity, stored = identity_of(problem), Identity.from_json(self.contents.function)
        changed, unknown = identity.changes_since(stored) if stored and self.contents.entries else ([], [])
        if not accept_changes and (deliberate := list(filter(is_deliberate, changed))):
            raise InputError(
                f"There is a change in {in_words(deliberate)} since {self.path} was written. If its "
                "evaluations still hold, go on with --accept-changes, or accept_changes=True in Python. "
                "Otherwise give another journal or output folder."
            )
        warning = ""
        if not accept_changes and (changed or unknown):
            warning = (
                f"There {'is' if changed else 'may be'} a change in {in_words(changed or unknown)} since "
                f"{self.path} was written. Its evaluations are still used. If the results would differ now, "
                "give another journal or output folder."
            )
            warn(warning)
        self._function = None if identity == stored else identity._asdict()
        with in_use(**python_parts(problem)):
            yield warning

    def begin_run(self, call: dict[str, Any]) -> int:
        """The number of a new run. Its record is written together with its first evaluation."""
        number = len(self.contents.runs) + 1
        self._unwritten += journal_format.run_line(number, call)
        return number

    def add(self, entries: list[JournalEntry]) -> None:
        entries = entries if self._order is None else _reordered(entries, np.argsort(self._order))
        lines = b"".join(
            journal_format.entry_line(entry, self._counts, None if i else self._function)
            for i, entry in enumerate(entries)
        )
        self._append(lines, sum(entry.outcome.seconds for entry in entries) > _SYNC_SECONDS)
        self._function = None

    def discard_failures(self) -> None:
        """Discard the failures since the last success: they were due to a broken black box."""
        with suppress(CannotEvaluateError):
            self._append(journal_format.retry_line(), True)

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(f"Cannot write the journal {self.path}: {error.strerror}.")

    def _read(self) -> None:
        self.contents = journal_format.read(self.path)
        self._length, stored = self.contents.length, self.contents.problem
        self._unwritten = b"\n" * (not self.contents.terminated)
        if stored is None:
            self._length, self._unwritten = 0, journal_format.header_line(self._problem)
            return
        if order := self._order_in(stored):
            self._order, maximize = order, stored["maximize"]
            self.contents = self.contents._replace(entries=_reordered(self.contents.entries, order))
            stored = stored | {"columns": None, "maximize": [maximize[i] for i in order[: len(maximize)]]}
        for key, value in self._problem.items():
            unnamed = key in ("name", "columns") and None in (value, stored.get(key))
            if stored.get(key) != value and not unnamed:
                raise InputError(
                    f"{self.path} is the journal of another problem: it has {key} = {stored.get(key)!r}, and "
                    f"this one has {value!r}. Give another journal. If the function is the same, give "
                    "the old one as `known` too."
                )

    def _order_in(self, stored: dict[str, Any]) -> list[int] | None:
        """The stored position of each output, if the journal has the program's outputs in another order."""
        own, theirs, n = self._problem["columns"], stored.get("columns"), self._problem["variables"]
        if not own or not theirs or own == theirs or own[:n] != theirs[:n] or sorted(own) != sorted(theirs):
            return None
        order = [theirs.index(name) - n for name in own[n:]]
        kinds = np.repeat(range(len(self._counts)), self._counts)
        # Journals without an identity store the printed order, so any other order means other outputs.
        printed = sorted(filter(None, self._printed or ()), key=lambda name: kinds[own.index(name) - n])
        same_program = self.contents.function is not None or printed == theirs[n:]
        same_sizes = all(stored[size] == self._problem[size] for size in Counts._fields)
        return order if same_program and same_sizes and np.array_equal(kinds[order], kinds) else None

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


def _reordered(entries: list[JournalEntry], order: Any) -> list[JournalEntry]:
    return [
        each._replace(outcome=each.outcome._replace(values=each.outcome.values[order])) for each in entries
    ]
