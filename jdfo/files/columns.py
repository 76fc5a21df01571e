"""Reading named columns of numbers from a CSV file, whatever its separator, decimal mark and encoding."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jdfo.core.errors import InputError
from jdfo.files.table import parse_number
from jdfo.files.text import read_text

MAX_BYTES = 100 * 10**6
_SEPARATORS = ",;\t| "
_HEADER_LINES = 200  # how many lines are searched for the header
_BOOLEANS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
# By mark: numbers such as 1,234, in which it could be a decimal mark or a thousands separator.
_AMBIGUOUS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}
# By decimal mark: numbers with thousands separators, such as 1,234.5.
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '’\xa0\u202f]\d{{3}})+([{decimal}]\d*)?")
    for decimal, other in (".,", ",.")
}


class Columns(NamedTuple):
    numbers: np.ndarray  # NaN where a field is empty or an optional column is absent
    empty: np.ndarray


class _Field(NamedTuple):
    text: str
    line: int
    column: str


def column_key(name: str) -> str:
    """A column's name as it is compared: without case, spaces, underscores or a leading # or apostrophe."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("#'")


def read_columns(
    path: Path, required: Sequence[str], optional: Sequence[str], refused: Sequence[str]
) -> Columns:
    """The required columns and then the optional ones. Others are ignored, unless they are `refused`."""
    lines = read_text(path, legacy=True, limit=MAX_BYTES).split("\n")
    start, separator, header = _find_header(path, lines, required)
    names = [*required, *optional]
    for name in (name for name in refused if column_key(name) in header):
        raise InputError(
            f"{path}, line {start + 1}: the problem has no {name}. Its columns are {_abbreviated(required)}."
        )
    for name in (name for name in names if header.count(column_key(name)) > 1):
        raise InputError(f"{path}, line {start + 1}: the column {name} appears twice. Remove one.")
    indices = [header.index(column_key(name)) if column_key(name) in header else None for name in names]
    fields = [
        _Field("" if index is None else row[index], line, name)
        for line, row in _data_rows(
            path, lines, start, separator, header, max(filter(None, indices), default=0)
        )
        for name, index in zip(names, indices, strict=True)
    ]
    if not any(re.match(r"[-−+.,]*\d(?!/)", field.text) for field in fields[: len(required)]):
        del fields[: len(names)]  # a row of units
    decimal = _decimal_mark(path, fields, separator)
    numbers = np.array([_parse_field(path, field, decimal) for field in fields]).reshape(-1, len(names))
    return Columns(numbers, np.array([not field.text for field in fields], bool).reshape(numbers.shape))


def _abbreviated(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 12 else [*names[:8], "...", *names[-3:]])


def _column_keys(line: str, separator: str) -> list[str]:
    try:
        fields = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    fields = fields[1:] if fields[:1] == ["#"] and separator == " " else fields  # NumPy's header is a comment
    return [column_key(field) for field in fields]


def _find_header(path: Path, lines: list[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
    """The header's line index, its separator, and the keys of its columns."""
    wanted = {column_key(name): name for name in required}
    fewest_missing, closest_line = list(wanted.values()), 0
    for number, line in enumerate(lines[:_HEADER_LINES]):
        for separator in _SEPARATORS:
            header = _column_keys(line, separator)
            # A unit may follow a name, as in "mass (kg)".
            header = [field if field in wanted else re.sub(r"[(\[].*[)\]]$", "", field) for field in header]
            if not (missing := [name for key, name in wanted.items() if key not in header]):
                return number, separator, header
            if len(missing) < len(fewest_missing):
                fewest_missing, closest_line = missing, number + 1
    if closest_line:
        raise InputError(f"{path}, line {closest_line}: the header lacks {_abbreviated(fewest_missing)}.")
    raise InputError(
        f"{path} has no header. Add a first line with the column names: {_abbreviated(required)}."
    )


def _data_rows(
    path: Path, lines: list[str], start: int, separator: str, header: list[str], last_needed: int
) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line number. Empty rows, comments and repeats of the header are skipped."""
    header_keys = _column_keys(lines[start], separator)
    text = io.StringIO("\n".join(line.strip(" ") for line in lines[start + 1 :]))
    reader, lines_read = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=True), 0
    try:
        for fields in reader:
            line, lines_read, row = (
                start + 2 + lines_read,
                reader.line_num,
                [field.strip() for field in fields],
            )
            is_comment = row and row[0].startswith("#") and not any(row[1:])
            if not any(row) or is_comment or _column_keys(lines[line - 1], separator) == header_keys:
                continue
            if any(row[len(header) :]) or len(row) <= last_needed:
                raise InputError(
                    f"{path}, line {line}: {len(row)} fields, but the header has {len(header)}. If numbers "
                    "have decimal commas, separate the fields with semicolons."
                )
            yield line, row
    except csv.Error as error:
        raise InputError(
            f"{path}, line {start + 2 + lines_read}: {error}. Check its quotation marks."
        ) from None


def _decimal_mark(path: Path, fields: list[_Field], separator: str) -> str:
    """The decimal mark that the fields use. Raises if they disagree, or if one like 1,234 stays ambiguous."""
    certain: dict[str, _Field] = {}
    ambiguous: dict[str, _Field] = {}
    for field in fields:
        if (mark := max(".,", key=field.text.rfind)) in field.text and field.text.count(mark) == 1:
            if _AMBIGUOUS[mark].fullmatch(field.text):
                ambiguous.setdefault(mark, field)
            elif re.fullmatch(r"[-−+\d.,eEdD '’\xa0\u202f]+", field.text):
                certain.setdefault(mark, field)
    default = "," if separator == ";" and "," in ambiguous else "."
    decimal = next(iter(certain), default)
    other = "," if decimal == "." else "."
    grouping = any(other in field.text and decimal in field.text for field in fields)
    if conflict := certain.get(other) or (None if grouping else ambiguous.get(other)):
        raise InputError(
            f"{path}, line {conflict.line}, column {conflict.column}: it is unclear whether the {other!r} in "
            f"{conflict.text!r} is a decimal mark. Use one decimal mark and no thousands separators."
        )
    return decimal


def _parse_field(path: Path, field: _Field, decimal: str) -> float:
    text = _BOOLEANS.get(field.text.lower(), field.text).replace("−", "-")
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    if "_" in text or (value := parse_number(text, decimal == ",")) is None:
        raise InputError(
            f"{path}, line {field.line}, column {field.column}: {field.text[:40]!r} is not a number. "
            "Write nan for an evaluation that failed, or remove the line."
        )
    return value
