"""The journal's file format, which docs/files.md describes. Every released version must stay readable."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.output import Counts
from jdfo.simulators.outcome import Outcome

VERSION = 1
_HEADER_START = b'{"format": "jdfo-journal"'
MAX_BYTES, _MAX_LINE_BYTES = 2 * 10**9, 10**8
_BYTE_ORDER_MARK, _BLANK = b"\xef\xbb\xbf", b" \t\r\n\0"


class JournalEntry(NamedTuple):
    run: int
    x: np.ndarray
    outcome: Outcome


class JournalRun(NamedTuple):
    call: dict[str, Any]
    first_entry: int  # the number of entries when this run began


class JournalContents(NamedTuple):
    problem: dict[str, Any] | None  # None if the file is empty
    runs: list[JournalRun]  # run 1 is the first
    entries: list[JournalEntry]
    length: int  # in bytes, without an incomplete last line
    terminated: bool  # whether those bytes end with a newline
    function: Any = None  # the last identity that it records


def header_line(problem: dict[str, Any]) -> bytes:
    return _line({"format": "jdfo-journal", "version": VERSION, "problem": problem})


def run_line(number: int, call: dict[str, Any]) -> bytes:
    return _line({"run": number, "call": call})


def retry_line() -> bytes:
    return _line({"retry": True})


def entry_line(entry: JournalEntry, counts: Counts, function: Any = None) -> bytes:
    outcome, fields = entry.outcome, dict[str, Any](run=entry.run, x=entry.x.tolist())
    if outcome.reason:
        fields["error"] = outcome.reason
        if outcome.output:
            fields["output" if outcome.exception is None else "traceback"] = outcome.output
    else:
        values, ends = json_numbers(outcome.values), np.cumsum([0, *counts]).tolist()
        fields |= {kind: values[a:b] for kind, a, b in zip("fgh", ends, ends[1:], strict=False) if b > a}
    if not outcome.counted:
        fields["counted"] = False
    if outcome.extra:
        fields["extra"] = outcome.extra
    fields["seconds"] = round(outcome.seconds, 3)
    return _line(fields if function is None else fields | {"function": function})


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


def read(path: Path) -> JournalContents:
    try:
        if not path.is_file():
            raise InputError(f"{path} is not an ordinary file, so it cannot be a journal.")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is larger than the journal size limit of {MAX_BYTES // 10**9} GB.")
        with path.open("rb") as file:
            return _parse(path, iter(lambda: file.readline(_MAX_LINE_BYTES), b""))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _parse(path: Path, lines: Iterator[bytes]) -> JournalContents:
    problem, length, terminated, function = None, 0, True, None
    runs: list[JournalRun] = []
    entries: list[JournalEntry] = []
    for number, line in enumerate(lines, 1):
        # After a power cut, a file may end in zeros.
        if text := line.removeprefix(_BYTE_ORDER_MARK).strip(_BLANK):
            try:
                fields = json.loads(text)
            except (ValueError, RecursionError):
                if not line.endswith(b"\n") and _is_incomplete(text, problem is None):
                    break
                fields = None
            if problem is None:
                problem = _parse_header(path, fields)
            else:
                try:
                    _parse_record(fields, problem, runs, entries)
                    function = fields.get("function", function)
                except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
                    raise InputError(
                        f"{path}, line {number}: invalid journal record {text[:60]!r}. Fix or delete that "
                        "line, and the others can be used."
                    ) from None
        length, terminated = length + len(line), line.endswith(b"\n")
    return JournalContents(problem, runs, entries, length=length, terminated=terminated, function=function)


def _is_incomplete(text: bytes, first: bool) -> bool:
    """Whether the text could be one interrupted write. Nothing else may be overwritten."""
    one_record = b"\r" not in text and text.count(b'"x":') <= 1 - first and len(text) < _MAX_LINE_BYTES // 2
    return one_record and (not first or _HEADER_START.startswith(text[: len(_HEADER_START)]))


def _parse_header(path: Path, header: Any) -> dict[str, Any]:
    if not isinstance(header, dict) or header.get("format") != "jdfo-journal":
        raise InputError(
            f"{path} is not a journal: its first line is no journal's header. It was not changed. For a new "
            "journal, give the path of a new file."
        )
    version, problem = header.get("version"), header.get("problem")
    if isinstance(version, int) and version != VERSION:
        raise InputError(f"{path} has format version {version!r}, but jdfo reads {VERSION}. Upgrade jdfo.")
    sizes = "variables", *Counts._fields
    if (
        version != VERSION
        or not isinstance(problem, dict)
        or not all(isinstance(problem.get(size), int) for size in sizes)
        or not _are_names(problem.get("columns"), sum(problem[size] for size in sizes))
    ):
        raise InputError(f"{path}, line 1: the journal's header is damaged.")
    return problem


def _are_names(columns: Any, count: int) -> bool:
    is_list = isinstance(columns, list) and len(columns) == count
    return not columns or (is_list and all(isinstance(name, str) for name in columns))


def _parse_record(
    fields: Any, problem: dict[str, Any], runs: list[JournalRun], entries: list[JournalEntry]
) -> None:
    if "retry" in fields:
        kept = len(entries)
        while kept and not entries[kept - 1].outcome.ok:
            kept -= 1
        del entries[kept:]
        runs[:] = [run._replace(first_entry=min(run.first_entry, kept)) for run in runs]
        return
    if "call" in fields:
        runs.append(JournalRun(dict(fields["call"]), len(entries)))
        return
    counts, reason = [problem[kind] for kind in Counts._fields], str(fields.get("error", ""))
    parts = [[math.nan] * count for count in counts] if reason else [fields.get(kind, []) for kind in "fgh"]
    x, values = np.array(fields["x"], float), np.array([*parts[0], *parts[1], *parts[2]], float)
    if x.shape != (problem["variables"],) or list(map(len, parts)) != counts or values.ndim != 1:
        raise ValueError
    output, counted = str(fields.get("output", "")), bool(fields.get("counted", True))
    entries.append(
        JournalEntry(int(fields["run"]), x, Outcome(values, reason, output=output, counted=counted))
    )
