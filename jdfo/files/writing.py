"""Atomic writes, CSV files that are safe to open in a spreadsheet, and safe file names."""

import csv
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
from jdfo.core.identity.bytecode import digest

TEMPORARY_SUFFIX = ".unfinished"
_MAX_SLUG_LENGTH = 48
_FORMULA = re.compile(r"'*\s*[=+@-]")  # text that looks escaped is escaped again, so that it reads back


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A temporary file that is synced to disk and renamed to `path` when the block ends without error."""
    temporary = path.with_name(f".{secrets.token_hex(8)}{TEMPORARY_SUFFIX}")
    try:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with temporary.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode("utf-8", "backslashreplace"))


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """None is an empty cell. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    write_text(path, "".join(map(_csv_line, (header, *rows))))


def write_columns(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    """As `write_csv`, and several times as fast for columns of numbers. A bool is 1 or 0."""
    write_text(path, columns_as_csv(columns))


def columns_as_csv(columns: Mapping[str, np.ndarray]) -> str:
    rows = zip(*map(_format_column, columns.values()), strict=True)
    return _csv_line(list(columns)) + "".join(",".join(row) + "\n" for row in rows)


def csv_cell(value: Any) -> str:
    """One field, quoted and escaped as in `columns_as_csv`."""
    return _csv_line([value])[:-1] if value not in ("", None) else ""


def _csv_line(cells: Sequence[Any]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(_escape_formula, cells))
    return text.getvalue()


def _format_column(column: np.ndarray) -> list[str]:
    if column.dtype.kind not in "biuf":
        return list(map(csv_cell, column))
    if column.dtype.kind != "f":
        return list(map(str, column.astype(int).tolist()))
    # Finding a float's shortest exact digits is slow, and a search repeats most of its coordinates.
    bits, inverse = np.unique(column.astype(np.float64).view(np.int64), return_inverse=True)
    return np.array(list(map(repr, bits.view(np.float64).tolist())), object)[inverse].tolist()


def _escape_formula(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r", " ")  # the writer would leave it unquoted
    return f"'{cell}" if _FORMULA.match(cell) else cell


def unescaped(field: str) -> str:
    """A CSV file's field without the apostrophe that keeps it from being a formula."""
    return field[1:] if field.startswith("'") and _FORMULA.match(field) else field


def slug(text: str) -> str:
    """A file name made of the letters and digits of `text`."""
    return re.sub(r"\W+", "-", text)[:_MAX_SLUG_LENGTH].strip("-") or "unnamed"


def unique_slug(text: str, identity: str | None = None) -> str:
    """The slug of `text` and a hash of `identity`, so that names differ on case-insensitive systems too."""
    return f"{slug(text)}-{digest(identity or text)[:12]}"
