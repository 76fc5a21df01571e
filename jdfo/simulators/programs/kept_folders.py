"""Numbering the folders of `own_folder=path`. The numbers go on from run to run, and none is used twice."""

import itertools
import os
import re
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import filelock

from jdfo.files.tables.layout import column_key

_COUNTER = ".last-number"  # so that deleting a folder does not free its number
_NUMBERED = re.compile(r"(?:(?P<first>\d{6,})-)?(?P<last>\d{6,})(?P<retried>-try\d+)?")
_MAX_BLOCK = 10**5  # a folder of the user's may have a name that looks like a far larger block's
_POLL_SECONDS = 0.005
_in_this_process = threading.Lock()  # threads wait here in turn, and other processes poll the file's lock


def number_column(taken: Iterable[str]) -> str:
    """The tables' column for the numbers, beside the problem's own columns."""
    return "evaluation number" if "evaluation" in map(column_key, taken) else "evaluation"


def reserve_numbers(parent: Path, count: int) -> int:
    """The first of so many consecutive numbers."""
    parent.mkdir(parents=True, exist_ok=True)
    with (
        _in_this_process,
        filelock.FileLock(parent / f"{_COUNTER}.lock").acquire(poll_interval=_POLL_SECONDS),
    ):
        used = [int(match["last"]) for name in os.listdir(parent) if (match := _NUMBERED.fullmatch(name))]
        with suppress(FileNotFoundError, ValueError):
            used.append(int((parent / _COUNTER).read_bytes()))
        last = max(used, default=0)
        (parent / _COUNTER).write_text(f"{last + count}\n", "ascii")
    return last + 1


def folders_by_number(parent: str) -> dict[int, str]:
    """The name of each evaluation's folder. A point that was tried again by itself has its own."""
    matches = [each for each in map(_NUMBERED.fullmatch, os.listdir(parent)) if each and not each["retried"]]
    return {
        number: match[0]
        for match in sorted(matches, key=lambda each: each["first"] is None)
        for number in range(int(match["first"] or match["last"]), int(match["last"]) + 1)[:_MAX_BLOCK]
    }


def make_folder(parent: Path, first: int, count: int) -> Path:
    """`000007`, or `000007-000010` for a block. An earlier try is renamed to `000007-try1`."""
    folder = parent / "-".join(f"{number:06}" for number in sorted({first, first + count - 1}))
    if os.path.lexists(folder):
        tries = (Path(f"{folder}-try{number}") for number in itertools.count(1))
        folder.rename(next(path for path in tries if not os.path.lexists(path)))
    folder.mkdir(parents=True)
    return folder
