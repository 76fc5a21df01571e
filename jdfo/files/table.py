"""Reading a table of numbers that another optimizer or a spreadsheet wrote, with or without a header."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jdfo.core.errors import InputError
from jdfo.files.text import read_text

_MISSING = {"", "na", "n/a", "null", "none"}
# What a spreadsheet saves for a formula that failed. It is a missing number, not a comment.
_FAILED_FORMULA = re.compile(r"#(n/a|(div/0|value|ref|num|null)!|name\?)", re.IGNORECASE)
# A line with several fields, one of which is f0 or f1.
_OBJECTIVE_HEADER = re.compile(r"\bf_?[01]\b\W+\w|\w\W+f_?[01]\b", re.IGNORECASE)


class Table(NamedTuple):
    """Fields as text, with the line number of each row."""

    path: Path
    header: list[str] | None  # in lower case
    rows: list[list[str]]
    lines: list[int]
    decimal_comma: bool

    @property
    def width(self) -> int:
        return len(self.header or (self.rows[0] if self.rows else ()))

    def numbers(self, columns: list[int]) -> np.ndarray:
        """Those columns, `(rows, columns)`. An empty field is NaN."""
        values = np.empty((len(self.rows), len(columns)))
        for i, row in enumerate(self.rows):
            for j, column in enumerate(columns):
                if (value := parse_number(row[column], self.decimal_comma)) is None:
                    raise InputError(
                        f"{self.path}, line {self.lines[i]}, column {column + 1}: "
                        f"{row[column]!r} is not a number."
                    )
                values[i, j] = value
        return values


def read_table(path: Path) -> Table:
    """Fields are separated by commas, semicolons, tabs or spaces. A # begins a comment line."""
    numbered = [(i, line) for i, line in enumerate(read_text(path).split("\n"), 1) if line.strip(" \t,;")]
    comments = []
    while numbered and (_is_comment(numbered[0][1]) or re.match("sep=.$", numbered[0][1])):
        comments.append(numbered.pop(0))
    numbered = _without_title([(i, line) for i, line in numbered if not _is_comment(line)])
    # NumPy writes its header as a comment.
    if comments and _OBJECTIVE_HEADER.search(last := comments[-1][1].lstrip("# ")):
        as_header = [(comments[-1][0], last), *numbered]
        if not numbered or len({len(_fields(line, _separator(as_header))) for _, line in as_header[:2]}) == 1:
            numbered = as_header
    separator = _separator(numbered)
    rows, lines = [_fields(line, separator) for _, line in numbered], [i for i, _ in numbered]
    for row, line in zip(rows, lines, strict=True):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{path}, line {line}: {len(row)} fields, but line {lines[0]} has {len(rows[0])}."
            )
    while rows and not any(row[-1] for row in rows):
        rows = [row[:-1] for row in rows]
    decimal_comma = separator != ","
    header = None
    if rows and _is_header(rows[0], decimal_comma):
        header, rows, lines = [field.casefold() for field in rows[0]], rows[1:], lines[1:]
    return Table(path=path, header=header, rows=rows, lines=lines, decimal_comma=decimal_comma)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") and not _FAILED_FORMULA.match(line.lstrip())


def _without_title(numbered: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Drop the lines above the header, which is the last line before the numbers that names an objective."""
    start = 0
    for index, (_, line) in enumerate(numbered):
        if _OBJECTIVE_HEADER.search(line):
            start = index
        elif all(parse_number(field, True) is not None for field in re.split(r'[\s,;"]+', line)):
            break
    return numbered[start:]


def _is_header(row: list[str], decimal_comma: bool) -> bool:
    from_pandas = row[:2] == ["", "0"]  # its index, and numbered columns
    return from_pandas or all(parse_number(field, decimal_comma) is None for field in row if field)


def _separator(numbered: list[tuple[int, str]]) -> str:
    first = re.sub(r'"[^"]*"', "", numbered[0][1]) if numbered else ""
    return next((mark for mark in ";\t," if mark in first), " ")


def _fields(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.translate({ord(bracket): " " for bracket in '()[]"'}).split()
    try:
        return [
            field.strip() for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]


def parse_number(field: str, decimal_comma: bool) -> float | None:
    """NaN for a missing value, and None for text that is not a number. Fortran's 1D+00 is accepted."""
    text = field.lower().replace("−", "-")
    if text in _MISSING or _FAILED_FORMULA.fullmatch(text):
        return np.nan
    try:
        return float((text.replace(",", ".") if decimal_comma else text).replace("d", "e"))
    except ValueError:
        return None
