"""Appending a run's evaluations to its journal."""

import itertools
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
from jdfo.core.problem import Problem
from jdfo.simulators.description import roles_of, rules_of
from jdfo.simulators.journals import journal_format, journal_header
from jdfo.simulators.journals.journal_format import JournalContents, JournalEntry
from jdfo.simulators.journals.journal_roles import recomputed
from jdfo.simulators.known_points.known import left_out_note
from jdfo.simulators.layouts import markers_of
from jdfo.simulators.outcome import CannotEvaluateError
from jdfo.simulators.problem_identity import identity_of, is_deliberate, python_parts

# An fsync takes milliseconds, so evaluations that are faster than this share one.
_SYNC_SECONDS = 0.05


def lock_of(path: Path) -> Path:
    real = path.resolve()
    return real.with_name(f".{real.name}.lock")


class Journal:
    """Nothing is written until a point is asked or evaluated, so a refused call leaves the file as it is."""

    def __init__(self, path: Any, problem: Problem, counts: Counts) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"journal must be a file's path, not {path!r}.")
        self.path = Path(path).expanduser().absolute()
        self.note = ""  # on the stored evaluations that the problem cannot use
        self._counts, self._problem = counts, problem
        self._header = journal_header.describe(problem, counts)
        self._labels = journal_format.labels_in(self._header)
        self._roles = roles_of(problem, counts)  # with the names and the order that the file has
        self._order: list[int] | None = None  # each output's position in the file, if that differs
        self._version: int | None = None  # of the file; None until it has a header
        self._needs_version_2 = "domains" in self._header
        self._function: Any = None  # an identity to write with the next evaluation
        self._file: BinaryIO | None = None
        self._size: int | None = None  # as this object last left it
        self._last_sync, self._unwritten = 0.0, b""
        self.contents = JournalContents(problem=None, runs=[], entries=[], length=0, terminated=True)

    @contextmanager
    def exclusive(self, wait: float = 0) -> Iterator[None]:
        """Keep other writers out. If there is one, `wait` so many seconds for it."""
        with ExitStack() as cleanup:
            try:
                if os.path.exists(self.path) and not self.path.is_file():
                    raise OSError(0, "It is not an ordinary file")
                self.path.resolve().parent.mkdir(parents=True, exist_ok=True)
                cleanup.enter_context(filelock.FileLock(lock_of(self.path), timeout=wait))
            except filelock.Timeout:
                message = f"Another run is writing {self.path}. Wait for it, or give another journal."
                raise InputError(message) from None
            except OSError as error:
                raise self._unwritable(error) from None
            yield

    @contextmanager
    def locked(self, wait: float = 0) -> Iterator[bool]:
        """Open the file for writing. Yields whether it had to be read: at first, and after another writer."""
        with self.exclusive(wait), ExitStack() as cleanup:
            try:
                self._file = cleanup.enter_context(self.path.open("ab", buffering=0))
            except OSError as error:
                raise self._unwritable(error) from None
            size = os.fstat(self._file.fileno()).st_size
            if changed := size != self._size:
                self._read()
            self._size = size
            try:
                yield changed
            finally:
                with suppress(OSError):
                    os.fsync(self._file.fileno())
                if self._size is not None:
                    self._size = os.fstat(self._file.fileno()).st_size

    @property
    def length(self) -> int:
        """How many bytes of the file are complete records."""
        return self._length

    @property
    def order(self) -> list[int] | None:
        """Each output's position in the file, if that differs from the problem's."""
        return self._order

    def read_again_next_time(self) -> None:
        self._size = None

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
        usual = journal_format.roles_in(self.contents.problem or self._header)
        call = call | {"outputs": self._roles.to_json()}
        if self._problem._named is None and self._roles == usual:
            del call["outputs"]
        self._needs_version_2 |= "outputs" in call
        self._unwritten += journal_format.run_line(number, call)
        return number

    def add(self, entries: list[JournalEntry]) -> None:
        entries = entries if self._order is None else _reordered(entries, np.argsort(self._order))
        lines = b"".join(
            journal_format.entry_line(entry, self._counts, self._labels, None if i else self._function)
            for i, entry in enumerate(entries)
        )
        self._needs_version_2 |= any(entry.outcome.record is not None or entry.added for entry in entries)
        self._append(lines, sum(entry.outcome.seconds for entry in entries) > _SYNC_SECONDS)
        self._function = None

    def note_event(self, run: int, kind: str, x: np.ndarray | None) -> None:
        self._needs_version_2 = True
        self._append(journal_format.event_line(run, kind, x, self._labels), False)

    def discard_failures(self) -> None:
        """Discard the failures since the last success: they were due to a broken black box."""
        with suppress(CannotEvaluateError):
            self._append(journal_format.retry_line(), True)

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(f"Cannot write the journal {self.path}: {error.strerror}.")

    def _read(self) -> None:
        self.contents = contents = journal_format.read(self.path)
        self._length, stored = contents.length, contents.problem
        self._unwritten = b"\n" * (not contents.terminated)
        if stored is None:
            self._length, self._unwritten, self._version = 0, b"", None
            return
        self._version = contents.version
        self._roles, self._order = journal_header.match(self.path, contents, self._problem, self._header)
        if "domains" in self._header and "domains" not in stored:
            self._unwritten += journal_format.domains_line(self._header["domains"])
        self._adapt_contents()

    def _adapt_contents(self) -> None:
        """Put the entries in the problem's terms. Only runs with its roles keep `outputs` in their call."""
        contents, own = self.contents, roles_of(self._problem, self._counts).to_json()
        entries, lacking = recomputed(contents, self._roles.outputs, markers_of(self._problem))
        rules, refused = rules_of(self._problem), np.zeros(len(entries), bool)
        older = {number for number, run in enumerate(contents.runs, 1) if run.call.get("require") != rules}
        if rules and (rows := [i for i, entry in enumerate(entries) if entry.run in older]):
            refused[rows] = self._problem._violated_rules(np.array([entries[i].x for i in rows])) >= 0
        kept = ~(lacking | refused)
        entries, before = list(itertools.compress(entries, kept)), np.cumsum([0, *kept]).tolist()
        runs = [
            run._replace(
                call=run.call | {"outputs": own if run.roles == self._roles else None},
                first_entry=before[run.first_entry],
            )
            for run in contents.runs
        ]
        entries = entries if self._order is None else _reordered(entries, self._order)
        events = [event._replace(position=before[event.position]) for event in contents.events]
        self.contents = contents._replace(runs=runs, entries=entries, events=events)
        self.note = left_out_note(self._problem, int(np.sum(refused & ~lacking)), int(lacking.sum()))

    def _append(self, lines: bytes, sync_now: bool) -> None:
        assert self._file is not None
        version = 2 if self._needs_version_2 else self._version or 1
        header = b"" if self._version else journal_format.header_line(self._header, version)
        data = memoryview(header + self._unwritten + lines)
        try:
            if self._version not in (None, version):
                journal_format.upgrade(self.path)
                self._version = version
            if self._file.seek(0, os.SEEK_END) > self._length:
                self._file.truncate(self._length)  # drop an incomplete last line
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
            self._length, self._unwritten, self._version = self._length + len(data), b"", version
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
