"""The journal's file format, which docs/files.md describes. Every released version must stay readable."""

import json
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.named_outputs import Record
from jdfo.core.output import Counts
from jdfo.simulators.outcome import Outcome
from jdfo.simulators.roles import Roles, listed_outputs

VERSIONS = (1, 2)
ASKED, ABANDONED = "asked", "abandoned"
_HEADER_START = b'{"format": "jdfo-journal"'
_VERSION_1 = re.compile(rb'"version"\s*:\s*1')
_POINT_START = re.compile(rb'"x":\s*\[')
_POINT_OR_EVENT = re.compile(rb'"(x|asked|abandoned)":\s*(\[|null)')
MAX_BYTES, _MAX_LINE_BYTES = 2 * 10**9, 10**8
_MAX_SECONDS = 1e11  # over 3,000 years
_BYTE_ORDER_MARK, _BLANK = b"\xef\xbb\xbf", b" \t\r\n\0"
_MALFORMED = (AttributeError, InputError, LookupError, OverflowError, TypeError, ValueError)

Labels = dict[int, list[str]]  # by column, of the choices that are not numbers


class JournalEntry(NamedTuple):
    run: int
    x: np.ndarray
    outcome: Outcome
    id: int | None = None  # of the evaluation; it tells a stochastic problem's repeated points apart
    added: bool = False  # no solver asked for it


class JournalEvent(NamedTuple):
    """A point was handed out, or abandoned. An ask without a point is one that the solver could not meet."""

    run: int
    kind: str
    x: np.ndarray | None
    position: int  # the number of entries before it


class JournalRun(NamedTuple):
    call: dict[str, Any]
    first_entry: int  # the number of entries when this run began
    roles: Roles  # what the values of its entries are


class JournalContents(NamedTuple):
    problem: dict[str, Any] | None  # None if the file is empty
    runs: list[JournalRun]  # run 1 is the first
    entries: list[JournalEntry]
    length: int  # in bytes, without an incomplete last line
    terminated: bool  # whether those bytes end with a newline
    function: Any = None  # the last identity that it records
    version: int = VERSIONS[0]
    events: Sequence[JournalEvent] = ()


def roles_in(problem: dict[str, Any]) -> Roles:
    """Those of a header. They hold for each run that does not state its own."""
    if "outputs" in problem:
        return Roles.from_json(problem["outputs"])
    counts = Counts(*(problem[kind] for kind in Counts._fields))
    names = (problem.get("columns") or [])[problem["variables"] :]
    return Roles(listed_outputs(counts, names), tuple(problem.get("maximize", ())))


def variables_in(problem: dict[str, Any]) -> list[str] | None:
    """Their names, if the header has any."""
    if "domains" in problem:
        return [domain["name"] for domain in problem["domains"]]
    return (problem.get("columns") or [])[: problem["variables"]] or None


def labels_in(problem: dict[str, Any]) -> Labels:
    choices = enumerate(domain.get("choices") for domain in problem.get("domains", ()))
    return {column: each for column, each in choices if each and isinstance(each[0], str)}


def header_line(problem: dict[str, Any], version: int) -> bytes:
    return _line({"format": "jdfo-journal", "version": version, "problem": problem})


def domains_line(domains: list[dict[str, Any]]) -> bytes:
    return _line({"domains": domains})


def run_line(number: int, call: dict[str, Any]) -> bytes:
    return _line({"run": number, "call": call})


def retry_line() -> bytes:
    return _line({"retry": True})


def event_line(run: int, kind: str, x: np.ndarray | None, labels: Labels) -> bytes:
    return _line({"run": run, kind: None if x is None else _labelled(x, labels)})


def _labelled(x: np.ndarray, labels: Labels) -> list[Any]:
    return [labels[i][round(value)] if i in labels else value for i, value in enumerate(x.tolist())]


def entry_line(entry: JournalEntry, counts: Counts, labels: Labels, function: Any = None) -> bytes:
    outcome, fields = entry.outcome, dict[str, Any](run=entry.run, x=_labelled(entry.x, labels))
    if entry.added:
        fields["added"] = True
    if entry.id is not None:
        fields["id"] = entry.id
    if outcome.reason:
        fields["error"] = outcome.reason
        if outcome.output:
            fields["output" if outcome.exception is None else "traceback"] = outcome.output
    else:
        values, ends = json_numbers(outcome.values), np.cumsum([0, *counts]).tolist()
        fields |= {kind: values[a:b] for kind, a, b in zip("fgh", ends, ends[1:], strict=False) if b > a}
    if outcome.record is not None:
        fields["record"] = {name: _json_value(value) for name, value in outcome.record.items()}
    if not outcome.counted:
        fields["counted"] = False
    if outcome.extra:
        fields["extra"] = outcome.extra
    if math.isfinite(outcome.started):
        fields["started"] = round(outcome.started, 3)
    fields["seconds"] = round(outcome.seconds, 3)
    return _line(fields if function is None else fields | {"function": function})


def _json_value(value: float | str | None) -> Any:
    """In a record, the string "nan" is text, so a number that is not finite is wrapped."""
    if value is None or isinstance(value, str):
        return value
    return float(value) if math.isfinite(value) else {"number": str(float(value))}


def _recorded_value(stored: Any) -> float | str | None:
    if stored is None or isinstance(stored, str):
        return stored
    return float(stored["number"] if isinstance(stored, dict) else stored)


def _time(stored: Any, default: float) -> float:
    """Times are only shown, so a damaged one does not keep an evaluation from being used."""
    return float(stored) if isinstance(stored, int | float) and 0 <= stored < _MAX_SECONDS else default


def upgrade(path: Path) -> None:
    """Make a journal of version 1 one of version 2. Only one byte changes, so a crash cannot tear it."""
    with path.open("r+b") as file:
        for line in file:
            if match := _VERSION_1.search(line):
                file.seek(file.tell() - len(line) + match.end() - 1)
                file.write(b"2")
                file.flush()
                os.fsync(file.fileno())
                return


def json_numbers(values: Any) -> list[float | str]:
    """JSON has no NaN and no infinity, so those are strings."""
    return [each if math.isfinite(each) else str(each) for each in np.asarray(values, np.float64).tolist()]


def _line(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields, allow_nan=False).encode("ascii") + b"\n"


def is_journal(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return path.is_file() and b'"jdfo-journal"' in file.read(4096)
    except OSError:
        return False


def read(path: Path, since: int = 0) -> JournalContents:
    """The entries and events in the first `since` bytes are left out."""
    try:
        if not path.is_file():
            raise InputError(f"{path} is not an ordinary file, so it cannot be a journal.")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is larger than the journal size limit of {MAX_BYTES // 10**9} GB.")
        with path.open("rb") as file:
            return _parse(path, iter(lambda: file.readline(_MAX_LINE_BYTES), b""), since)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _parse(path: Path, lines: Iterator[bytes], since: int) -> JournalContents:
    reader, length, terminated = None, 0, True
    for number, line in enumerate(lines, 1):
        is_left_out = length < since and reader is not None and _POINT_OR_EVENT.search(line)
        # After a power cut, a file may end in zeros.
        if not is_left_out and (text := line.removeprefix(_BYTE_ORDER_MARK).strip(_BLANK)):
            try:
                fields = json.loads(text)
            except (ValueError, RecursionError):
                if not line.endswith(b"\n") and _is_incomplete(text, reader is None):
                    break
                fields = None
            if reader is None:
                reader = _reader_for(path, fields)
            else:
                try:
                    reader.add(fields)
                except _MALFORMED:
                    raise InputError(
                        f"{path}, line {number}: invalid journal record {text[:60]!r}. Fix or delete that "
                        "line, and the others can be used."
                    ) from None
        length, terminated = length + len(line), line.endswith(b"\n")
    if reader is None:
        return JournalContents(problem=None, runs=[], entries=[], length=length, terminated=terminated)
    return JournalContents(
        problem=reader.problem, runs=reader.runs, entries=reader.entries, length=length,
        terminated=terminated, function=reader.function, version=reader.version, events=reader.events,
    )  # fmt: skip


def _is_incomplete(text: bytes, first: bool) -> bool:
    """Whether the text could be one interrupted write. Nothing else may be overwritten."""
    points = len(_POINT_START.findall(text))
    one_record = b"\r" not in text and points <= 1 - first and len(text) < _MAX_LINE_BYTES // 2
    return one_record and (not first or _HEADER_START.startswith(text[: len(_HEADER_START)]))


def _reader_for(path: Path, header: Any) -> "_Reader":
    if not isinstance(header, dict) or header.get("format") != "jdfo-journal":
        raise InputError(
            f"{path} is not a journal: its first line is no journal's header. It was not changed. For a new "
            "journal, give the path of a new file."
        )
    if isinstance(version := header.get("version"), int) and version not in VERSIONS:
        raise InputError(
            f"{path} has format version {version!r}, but jdfo reads up to {VERSIONS[-1]}. Upgrade jdfo."
        )
    try:
        return _Reader(header["problem"], version)
    except _MALFORMED:
        raise InputError(f"{path}, line 1: the journal's header is damaged.") from None


def _are_names(columns: Any, count: int) -> bool:
    is_list = isinstance(columns, list) and len(columns) == count
    return is_list and all(isinstance(name, str) for name in columns)


class _Reader:
    """Takes the lines after the header. A line that is not valid raises one of `_MALFORMED`."""

    def __init__(self, problem: dict[str, Any], version: Any) -> None:
        sizes, columns = [problem[size] for size in ("variables", *Counts._fields)], problem.get("columns")
        if version not in VERSIONS or not all(isinstance(size, int) for size in sizes):
            raise ValueError
        if (columns and not _are_names(columns, sum(sizes))) or sum(sizes) > _MAX_LINE_BYTES:
            raise ValueError
        self.problem, self.version, self.function = problem, version, None
        self.runs, self.entries = list[JournalRun](), list[JournalEntry]()
        self.events: list[JournalEvent] = []
        self._roles, self._positions = roles_in(problem), dict[int, dict[str, int]]()
        self._counts = {0: list(self._roles.outputs.counts)}  # by run; 0 stands for one without its line
        if "domains" in problem:
            self._domains(problem)
        # Each kind of line, by the key that marks it. The first that fits is taken.
        self._kinds: dict[str, Callable[[dict[str, Any]], None]] = {
            "retry": self._retry, "call": self._run, "domains": self._domains, "x": self._evaluation,
            ASKED: self._event, ABANDONED: self._event,
        }  # fmt: skip

    def add(self, fields: dict[str, Any]) -> None:
        self.function = fields.get("function", self.function)
        for key, read in self._kinds.items():
            if key in fields:
                return read(fields)
        raise ValueError

    def _retry(self, _: dict[str, Any]) -> None:
        kept = len(self.entries)
        while kept and not self.entries[kept - 1].outcome.ok:
            kept -= 1
        del self.entries[kept:]
        self.runs = [run._replace(first_entry=min(run.first_entry, kept)) for run in self.runs]
        self.events = [event._replace(position=min(event.position, kept)) for event in self.events]

    def _run(self, fields: dict[str, Any]) -> None:
        call = dict(fields["call"])
        roles = Roles.from_json(call["outputs"]) if "outputs" in call else self._roles
        self.runs.append(JournalRun(call, len(self.entries), roles))
        self._counts[len(self.runs)] = list(roles.outputs.counts)

    def _domains(self, fields: dict[str, Any]) -> None:
        self.problem = self.problem | {"domains": fields["domains"]}
        if not _are_names(variables_in(self.problem), self.problem["variables"]):
            raise ValueError
        labels = labels_in(self.problem).items()
        self._positions = {column: {label: i for i, label in enumerate(each)} for column, each in labels}

    def _point(self, x: list[Any]) -> np.ndarray:
        for column, positions in self._positions.items():
            x[column] = positions[x[column]]
        if (point := np.array(x, float)).shape != (self.problem["variables"],):
            raise ValueError
        return point

    def _event(self, fields: dict[str, Any]) -> None:
        kind = ASKED if ASKED in fields else ABANDONED
        x = None if fields[kind] is None else self._point(fields[kind])
        self.events.append(JournalEvent(int(fields["run"]), kind, x, len(self.entries)))

    def _evaluation(self, fields: dict[str, Any]) -> None:
        run, x, reason = int(fields["run"]), self._point(fields["x"]), str(fields.get("error", ""))
        counts = self._counts.get(run, self._counts[0])
        parts = [[math.nan] * k for k in counts] if reason else [fields.get(kind, []) for kind in "fgh"]
        values = np.array([*parts[0], *parts[1], *parts[2]], float)
        if list(map(len, parts)) != counts or values.ndim != 1:
            raise ValueError
        record: Record | None = fields.get("record")
        if record is not None:
            record = {name: _recorded_value(value) for name, value in record.items()}
        output, counted = str(fields.get("output", "")), bool(fields.get("counted", True))
        outcome = Outcome(
            values, reason, output=output, counted=counted, record=record,
            seconds=_time(fields.get("seconds"), 0.0), started=_time(fields.get("started"), math.nan),
        )  # fmt: skip
        number = int(fields["id"]) if "id" in fields else None
        self.entries.append(JournalEntry(run, x, outcome, number, bool(fields.get("added"))))
