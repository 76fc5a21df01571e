"""Parsing numbers, whatever their decimal mark. A column is one string, with a line for each row."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from jdfo.core.errors import InputError

# What a spreadsheet saves for a formula that failed. It is a missing number, not a comment.
FAILED_FORMULA = re.compile(r"#(n/a|(div/0|value|ref|num|null|spill|calc)!|name\?)", re.IGNORECASE)
_WORDS = dict.fromkeys(["", "-", "na", "n/a", "<na>", "null", "none"], np.nan)
_WORDS |= {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_CODE = re.compile(r"0\d|\d+[dD]\d+$")  # text, though it could be read as a number
_SPACES = " '’\xa0\u202f"
_OTHER_MARK = {".": ",", ",": "."}
# By mark: numbers such as 1,234, in which it could be a decimal mark or a thousands separator.
_AMBIGUOUS = {mark: re.compile(rf"^[+−-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$", re.MULTILINE) for mark in ".,"}
# By mark: the other numbers that have it once, and as their last mark.
_CERTAIN = {
    mark: re.compile(
        rf"^(?!{_AMBIGUOUS[mark].pattern})[-−+\d{other}{_SPACES}]*[{mark}][-−+\deEdD{_SPACES}]*$",
        re.MULTILINE,
    )
    for mark, other in _OTHER_MARK.items()
}
# By decimal mark: numbers with thousands separators, such as 1,234.5.
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}{_SPACES}]\d{{3}})+([{mark}]\d*)?")
    for mark, other in _OTHER_MARK.items()
}


def parse_number(field: str, decimal: str = ".") -> float | None:
    """NaN for a missing value, and None for text that is not a number. Fortran's 1D+00 is accepted."""
    text = field.strip().lower().replace("−", "-")
    if text in _WORDS or FAILED_FORMULA.fullmatch(text):
        return _WORDS.get(text, np.nan)
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    try:
        return None if "_" in text else float(text.replace(decimal, ".").replace("d", "e"))
    except ValueError:
        return None


def is_number(field: str) -> bool:
    return any(parse_number(field, mark) is not None for mark in ".,")


def parse_columns(
    columns: Sequence[str], may_be_text: np.ndarray, separator: str, where: Callable[[int, int], str]
) -> np.ndarray:
    """The numbers, `(rows, columns)`. `where(row, column)` begins an error's message."""
    values = np.empty((len(may_be_text), len(columns)))
    decimal = decimal_mark(columns, separator, where)
    for j, column in enumerate(columns if len(values) else ()):
        if "_" not in column and _OTHER_MARK[decimal] not in column:
            with suppress(ValueError):
                values[:, j] = [float(field or "nan") for field in column.replace(decimal, ".").split("\n")]
                continue
        for i, field in enumerate(column.split("\n")):
            if (value := parse_number(field, decimal)) is None and not may_be_text[i]:
                raise InputError(
                    f"{where(i, j)}: {field[:40]!r} is not a number. Write nan for an evaluation that "
                    "failed, or remove the line."
                )
            values[i, j] = np.nan if value is None else value
    return values


def parse_recorded(fields: Sequence[str], decimal: str) -> np.ndarray | None:
    """The numbers of a column that may hold anything. None if it is text, as "yes" and the code 007 are."""
    numbers = {field: parse_number(field, decimal) for field in set(fields)}
    words = {field for field in numbers if field and field.lower() in _WORDS}
    if None in numbers.values() or any(map(_CODE.match, numbers)):
        return None
    if words and (words == set(numbers) - {""} or not all(np.isnan(_WORDS[w.lower()]) for w in words)):
        return None
    return np.array([numbers[field] for field in fields], np.float64)


def decimal_mark(columns: Sequence[str], separator: str, where: Callable[[int, int], str]) -> str:
    """The mark that the fields use. Raises if they disagree, or if one like 1,234 stays ambiguous."""

    def first(patterns: dict[str, re.Pattern[str]], mark: str) -> tuple[int, int, str] | None:
        matches = ((j, patterns[mark].search(column)) for j, column in enumerate(columns) if mark in column)
        return min(((m.string.count("\n", 0, m.start()), j, m[0]) for j, m in matches if m), default=None)

    certain = {mark: place for mark in ".," if (place := first(_CERTAIN, mark))}
    default = "," if separator == ";" and first(_AMBIGUOUS, ",") else "."
    decimal = min(certain, key=certain.__getitem__, default=default)
    other = _OTHER_MARK[decimal]
    grouping = any(
        other in column and re.search(rf"[{other}]\d{{3}}[{decimal}]", column) for column in columns
    )
    if conflict := certain.get(other) or (None if grouping else first(_AMBIGUOUS, other)):
        raise InputError(
            f"{where(*conflict[:2])}: it is unclear whether the {other!r} in {conflict[2]!r} is a decimal "
            "mark. Use one decimal mark and no thousands separators."
        )
    return decimal
