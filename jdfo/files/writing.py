"""Writing files that are whole or absent, and in which a user's text stays text."""

import csv
import hashlib
import io
import os
import re
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jdfo.core.errors import InputError

UNFINISHED = ".unfinished"
_LONGEST_NAME = 48


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the name `path` only once it is complete and on the disk."""
    draft = path.with_name(f".{secrets.token_hex(8)}{UNFINISHED}")
    try:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode("utf-8", "backslashreplace"))


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """None is an empty cell. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    write_text(path, "".join(map(_line, (header, *rows))))


def write_columns(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    """As `write_csv`, and several times as fast for columns of numbers. A bool is 1 or 0."""
    rows = zip(*map(_cells, columns.values()), strict=True)
    write_text(path, _line(list(columns)) + "".join(",".join(row) + "\n" for row in rows))


def _line(cells: Sequence[Any]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(_inert, cells))
    return text.getvalue()


def _cells(column: np.ndarray) -> list[str]:
    if column.dtype.kind not in "biuf":
        return [_line([text])[:-1] if text else "" for text in column]
    if column.dtype.kind != "f":
        return list(map(str, column.astype(int).tolist()))
    # Finding a float's shortest exact digits is slow, and a search repeats most of its coordinates.
    bits, places = np.unique(column.astype(np.float64).view(np.int64), return_inverse=True)
    return np.array(list(map(repr, bits.view(np.float64).tolist())), object)[places].tolist()


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r", " ")  # the writer would leave it unquoted
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def plain_name(text: str) -> str:
    """The letters and digits of `text`, fit for a file's name."""
    return re.sub(r"\W+", "-", text)[:_LONGEST_NAME].strip("-") or "unnamed"


def unique_name(text: str, identity: str | None = None) -> str:
    """A file's name that recalls `text`, and differs for each `identity`, whatever the file system's case."""
    digest = hashlib.sha256((identity or text).encode("utf-8", "backslashreplace")).hexdigest()
    return f"{plain_name(text)}-{digest[:12]}"
