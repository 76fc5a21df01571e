"""The designs that the page holds, as the data of its script."""

import base64
import os
from contextlib import suppress
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.naming import apart_from
from jdfo.drivers.report.variables import variables_of
from jdfo.drivers.results.result import Result
from jdfo.files.writing import csv_cell
from jdfo.simulators.programs.kept_folders import folders_by_number

_MAX_BYTES = 7_500_000  # of the designs; the plotting library takes 5 MB more
_NUMBER_BYTES = 32 / 3  # a float64 in base64
_MIN_ROWS = 20
_FRONT_SHARE = 0.75  # of the rows that fit, if the front alone has more
_TEXT_SAMPLE = 2000  # rows from which a column's length of text is estimated
_MAX_STARTS, _MAX_REASON = 50, 400


class Kind(IntEnum):
    """The page's script has the same numbers."""

    FRONT = 0
    DOMINATED = 1
    INFEASIBLE = 2
    FAILED = 3


class Designs(NamedTuple):
    data: dict[str, Any]
    held: int
    front_held: int


def designs(result: Result) -> Designs:
    """If there are too many for the page, it holds the marked ones, the front first, and an even sample."""
    points, starts = result._points, _starts(result)
    kinds = np.where(points.ok, Kind.INFEASIBLE, Kind.FAILED)
    kinds[result._feasible_rows], kinds[result._front_rows] = Kind.DOMINATED, Kind.FRONT
    marked = [int(result._front_rows[result.knee()])] if len(result.f) else []
    best = result._front_rows[result._facts.minimised(result.f).argmin(axis=0)] if len(result.f) else []
    rows = _rows_held(result, np.array([*marked, *starts, *best, *_least_infeasible(result)], int))
    position = {row: i for i, row in enumerate(rows.tolist())}
    table, numbers = points._rows(rows).table(), evaluation_numbers(result)[rows]
    reasons = [
        result.history.reason[row][:_MAX_REASON] if row < len(result.history.x) else "" for row in rows
    ]
    first = marked or _least_infeasible(result) or rows[:1].tolist()
    data = {
        "columns": _columns(result, table),
        "kinds": _encoded(kinds[rows]),
        "numbers": _encoded(numbers),
        "reasons": _text(np.array(reasons, object)),
        "folders": _folders(result, numbers),
        "knee": position[marked[0]] if marked and len(result.f) > 2 and result.f.shape[1] > 1 else None,
        "first": position[first[0]] if first else None,
        "starts": [position[row] for row in starts],
        "startName": "Start" if _given_starts(result) else "First design",
    }
    return Designs(data, len(rows), int(np.sum(kinds[rows] == Kind.FRONT)))


def evaluation_numbers(result: Result) -> np.ndarray:
    """Each point's kept folder's number, or else its place in the history. NaN if it has neither."""
    points, made = result._points, len(result.history.x)
    column = points._recorded.get(result._facts.number_column or "")
    if column is not None and column.dtype != object:
        return column
    return np.where(np.arange(len(points.x)) < made, np.arange(1.0, len(points.x) + 1), np.nan)


def kept_folders(result: Result) -> dict[int, str]:
    """The names of those that still exist, by the evaluations' numbers."""
    with suppress(OSError):
        return {} if result._facts.kept_folders is None else folders_by_number(result._facts.kept_folders)
    return {}


def _given_starts(result: Result) -> list[int]:
    """A start is evaluated after rounding to the solver's scale, so it may differ in its last digits."""
    x, found = result._points.x, []
    slack = np.sqrt(np.finfo(x.dtype).eps) * np.abs(x).max(axis=0, initial=0)
    for start in result._facts.starts[:_MAX_STARTS]:
        with np.errstate(over="ignore"):
            found += np.flatnonzero(np.all(np.abs(x - start) <= slack, axis=1))[:1].tolist()
    return list(dict.fromkeys(found))


def _starts(result: Result) -> list[int]:
    return _given_starts(result) or np.flatnonzero(result.history.ok)[:1].tolist()


def _least_infeasible(result: Result) -> list[int]:
    closest = result.least_infeasible.x[:1]
    same = result._points.ok & np.all(result._points.x == closest, axis=1) if len(closest) else []
    return np.flatnonzero(same)[:1].tolist()


def _rows_held(result: Result, needed: np.ndarray) -> np.ndarray:
    """The front in its own order, and then the others in the order of evaluation."""
    points, front = result._points, result._front_rows
    sample = _evenly(np.arange(len(points.x)), _TEXT_SAMPLE)
    table, reasons = points._rows(sample).table(), result.history.reason
    texts = [each.tolist() for each in table.values() if each.dtype == object]
    texts.append([reasons[row][:_MAX_REASON] for row in sample if row < len(reasons)])
    # A text is held twice if it is written differently in a CSV file, and JSON may escape each character.
    text_bytes = sum(2 * len(ascii(text)) + 5 * str(text).count("<") for each in texts for text in set(each))
    room = max(
        int(_MAX_BYTES / ((len(table) + 5) * _NUMBER_BYTES + text_bytes / max(len(sample), 1))), _MIN_ROWS
    )
    others = np.setdiff1d(np.arange(len(points.x)), front)
    kept = _evenly(front, max(int(_FRONT_SHARE * room), room - len(others)))
    chosen = np.concatenate([needed, kept, _evenly(others, room - len(kept))])
    return np.concatenate([front[np.isin(front, chosen)], others[np.isin(others, chosen)]])


def _evenly(rows: np.ndarray, count: int) -> np.ndarray:
    return rows if len(rows) <= count else rows[np.linspace(0, len(rows) - 1, count).round().astype(int)]


def _columns(result: Result, table: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    """In the order of front.csv."""
    variables, m = variables_of(result), result.f.shape[1]
    about: list[dict[str, Any]] = [
        {"role": "variable", "log": each.log, "order": each.choice._labels if each.choice else ()}
        for each in variables
    ]
    about += [{"role": "objective", "maximised": each} for each in result._maximize]
    about += [{"role": "constraint"} for _ in result._output_names[m:]]
    about += [{"role": "recorded"} for _ in range(len(table) - len(about))]
    number_column = result._facts.number_column and apart_from(
        result._facts.number_column, result._variable_names
    )
    columns = []
    for (name, values), column in zip(table.items(), about, strict=True):
        order = column.pop("order", ())
        if name == number_column and values.dtype != object:
            column["role"] = "number"
        content = _text(values, order) if values.dtype == object else {"values": _encoded(values)}
        columns.append({"name": name, "header": csv_cell(name), **column, **content})
    return columns


def _text(values: np.ndarray, order: tuple[str, ...] = ()) -> dict[str, Any]:
    """Each value is a position in `labels`. `cells` has those that a CSV file writes in another way."""
    texts = list(map(str, values))
    originals = dict.fromkeys(order) | dict(zip(texts, values, strict=True))
    positions = {text: i for i, text in enumerate(originals)}
    cells = {
        i: csv_cell(text if value is None else value) for i, (text, value) in enumerate(originals.items())
    }
    return {
        "values": _encoded(np.array([positions[text] for text in texts])),
        "labels": list(originals),
        "cells": {i: cell for (i, cell), text in zip(cells.items(), originals, strict=True) if cell != text},
    }


def _folders(result: Result, numbers: np.ndarray) -> dict[str, Any] | None:
    if not (names := kept_folders(result)):
        return None
    column = np.array([names.get(number, "") for number in numbers.tolist()], object)
    return {"parent": os.path.join(str(result._facts.kept_folders), ""), **_text(column)}


def _encoded(values: np.ndarray) -> str:
    return base64.b64encode(np.ascontiguousarray(values, "<f8").tobytes()).decode("ascii")
