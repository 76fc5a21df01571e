"""Recognising a choice's labels in a table, after a spreadsheet or pandas may have respelt them."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jdfo.core.errors import warn
from jdfo.files.tables.numbers import parse_number
from jdfo.files.writing import unescaped

_WRITTEN_POSITION = re.compile(r"\d+[.,]0")  # as jdfo writes a whole float


class Labels(NamedTuple):
    labels: tuple[str, ...]
    once_positions: bool = False  # whether jdfo's earlier tables hold the positions, as for pymoo's choices

    def matches(self, fields: Sequence[str]) -> np.ndarray:
        """The position of the label that each field spells, or NaN. The closest spelling counts."""
        tables = []
        for spelling in _SPELLINGS:
            keys = list(map(spelling, self.labels))
            tables.append({key: i for i, key in enumerate(keys) if key is not None and keys.count(key) == 1})

        def position(field: str) -> float:
            found = (table.get(spelling(field)) for table, spelling in zip(tables, _SPELLINGS, strict=True))
            return next((each for each in found if each is not None), math.nan)

        known = {field: position(field) for field in set(fields)}
        return np.array([known[field] for field in fields], np.float64)

    def positions(self, fields: Sequence[str], where: str) -> np.ndarray:
        """As `matches`, but a column of numbers that are no labels is read as the positions themselves."""
        matched, distinct = self.matches(fields), set(fields) - {""}
        numbers = {field: _as_number(field) for field in distinct}
        if not distinct or not all(number in range(len(self.labels)) for number in numbers.values()):
            return matched
        given = np.array([numbers.get(field, math.nan) for field in fields], np.float64)
        if np.isnan(matched).all() and not any(isinstance(_as_number(each), float) for each in self.labels):
            return given
        if not self.once_positions or np.array_equal(given, matched, equal_nan=True):
            return matched
        if all(map(_WRITTEN_POSITION.fullmatch, distinct)) or np.isnan(matched[~np.isnan(given)]).any():
            return given
        warn(f"{where}: the numbers could be options or their indices. They are read as the options.")
        return matched


def _as_number(field: str) -> float | str | None:
    """Every way to write a missing value is one key, since pandas saves the label None as an empty field."""
    number = parse_number(text := unescaped(field))
    number = parse_number(text, ",") if number is None else number
    return "missing" if number is not None and math.isnan(number) else number


def _loosely(field: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", unescaped(field)).casefold().split())


_SPELLINGS: tuple[Callable[[str], object], ...] = (str, unescaped, _loosely, _as_number)
