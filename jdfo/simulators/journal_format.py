"""The lines of a journal. docs/files.md describes them, and what is released must stay readable."""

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
OPENING = b'{"format": "jdfo-journal"'
MOST_BYTES, _LONGEST_LINE = 2 * 10**9, 10**8
_BYTE_ORDER_MARK, _BLANK = b"\xef\xbb\xbf", b" \t\r\n\0"


class Entry(NamedTuple):
    run: int
    x: np.ndarray
    outcome: Outcome


class Run(NamedTuple):
    call: dict[str, Any]
    earlier: int  # how many entries there were when it began


class Contents(NamedTuple):
    problem: dict[str, Any] | None  # None if the file is empty
    runs: list[Run]  # run 1 is the first
    entries: list[Entry]
    length: int  # in bytes, without a torn last line
    terminated: bool  # those end with a newline


def header_line(problem: dict[str, Any]) -> bytes:
    return _line({"format": "jdfo-journal", "version": VERSION, "problem": problem})


def run_line(number: int, call: dict[str, Any]) -> bytes:
    return _line({"run": number, "call": call})


def retry_line() -> bytes:
    return _line({"retry": True})


def entry_line(entry: Entry, counts: Counts) -> bytes:
    outcome, fields = entry.outcome, dict[str, Any](run=entry.run, x=entry.x.tolist())
    if outcome.reason:
        fields["error"] = outcome.reason
        if outcome.output:
            fields["output" if outcome.raised is None else "traceback"] = outcome.output
    else:
        values, ends = numbers(outcome.values), np.cumsum([0, *counts]).tolist()
        fields |= {kind: values[a:b] for kind, a, b in zip("fgh", ends, ends[1:], strict=False) if b > a}
    if not outcome.counted:
        fields["counted"] = False
    if outcome.extra:
        fields["extra"] = outcome.extra
    return _line(fields | {"seconds": round(outcome.seconds, 3)})


def numbers(values: Any) -> list[float | str]:
    """JSON has no NaN and no infinity, so those are strings."""
    return [each if math.isfinite(each) else str(each) for each in np.asarray(values, np.float64).tolist()]


def _line(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields, allow_nan=False).encode("ascii") + b"\n"


def is_journal(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return path.is_file() and b'"jdfo-journal"' in file.readline(4096)
    except OSError:
        return False


def read(path: Path) -> Contents:
    try:
        if not path.is_file():
            raise InputError(f"{path} is not an ordinary file, so it cannot be a journal.")
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path} is larger than a journal's limit of {MOST_BYTES // 10**9} GB.")
        with path.open("rb") as file:
            return _parsed(path, iter(lambda: file.readline(_LONGEST_LINE), b""))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _parsed(path: Path, lines: Iterator[bytes]) -> Contents:
    problem, length, terminated = None, 0, True
    runs: list[Run] = []
    entries: list[Entry] = []
    for number, line in enumerate(lines, 1):
        # After a power cut, a file may end in zeros.
        if text := line.removeprefix(_BYTE_ORDER_MARK).strip(_BLANK):
            try:
                fields = json.loads(text)
            except (ValueError, RecursionError):
                if _is_torn(text, problem is None) and not any(rest.strip(_BLANK) for rest in lines):
                    break
                fields = None
            if problem is None:
                problem = _problem_of(path, fields)
            else:
                try:
                    _add(fields, problem, runs, entries)
                except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
                    raise InputError(
                        f"{path}, line {number}: this is no line of a journal: {text[:60]!r}. Mend or delete "
                        "it; the other lines are then used."
                    ) from None
        length, terminated = length + len(line), line.endswith(b"\n")
    return Contents(problem, runs, entries, length, terminated)


def _is_torn(text: bytes, first: bool) -> bool:
    """Whether it may be the beginning of one line. Anything else may be worth too much to overwrite."""
    is_ours = OPENING.startswith(text[: len(OPENING)]) or not first
    return (
        is_ours and b"\r" not in text and text.count(b'"x":') <= 1 - first and len(text) < _LONGEST_LINE // 2
    )


def _problem_of(path: Path, header: Any) -> dict[str, Any]:
    if not isinstance(header, dict) or header.get("format") != "jdfo-journal":
        raise InputError(f"{path} is not a journal, and is left as it is. Give a new file's name.")
    version, problem = header.get("version"), header.get("problem")
    if version != VERSION:
        raise InputError(
            f"{path} has the format version {version!r}, and this jdfo reads only {VERSION}. Upgrade jdfo."
        )
    if not isinstance(problem, dict) or not all(
        isinstance(problem.get(size), int) for size in ("variables", *Counts._fields)
    ):
        raise InputError(f"{path}, line 1: the description of the problem is damaged.")
    return problem


def _add(fields: Any, problem: dict[str, Any], runs: list[Run], entries: list[Entry]) -> None:
    if "retry" in fields:
        floor = len(entries)
        while floor and not entries[floor - 1].outcome.ok:
            floor -= 1
        del entries[floor:]
        runs[:] = [run._replace(earlier=min(run.earlier, floor)) for run in runs]
        return
    if "call" in fields:
        runs.append(Run(dict(fields["call"]), len(entries)))
        return
    counts, reason = [problem[kind] for kind in Counts._fields], str(fields.get("error", ""))
    parts = [
        [math.nan] * count if reason else fields.get(kind, [])
        for kind, count in zip("fgh", counts, strict=True)
    ]
    x, values = np.array(fields["x"], float), np.array([*parts[0], *parts[1], *parts[2]], float)
    if x.shape != (problem["variables"],) or list(map(len, parts)) != counts or values.ndim != 1:
        raise ValueError
    outcome = Outcome(
        values, reason, str(fields.get("output", "")), counted=bool(fields.get("counted", True))
    )
    entries.append(Entry(int(fields["run"]), x, outcome))
