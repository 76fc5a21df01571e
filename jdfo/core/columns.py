"""Named outputs as the columns of a table. A column holds floats, or objects if any value is text."""

from collections.abc import Mapping, Sequence

import numpy as np

from jdfo.core.named_outputs import Record

Columns = dict[str, np.ndarray]


def from_records(records: Sequence[Record | None]) -> Columns:
    """A value that a record lacks is NaN among numbers, and empty among texts."""
    present = [record or {} for record in records]
    columns = {}
    for name in {name: None for record in present for name in record}:
        values = [record.get(name) for record in present]
        if any(isinstance(value, str) for value in values):
            columns[name] = np.array(["" if value is None else value for value in values], object)
        else:
            columns[name] = np.array([np.nan if value is None else value for value in values], np.float64)
    return columns


def stacked(parts: Sequence[tuple[Mapping[str, np.ndarray], int]]) -> Columns:
    """Several tables, each with its number of rows, one below the other."""
    columns = {}
    for name in {name: None for table, _ in parts for name in table}:
        is_text = any(table[name].dtype == object for table, _ in parts if name in table)
        blank, dtype = ("", object) if is_text else (np.nan, np.float64)
        pieces = [table[name] if name in table else np.full(rows, blank, dtype) for table, rows in parts]
        columns[name] = np.concatenate(pieces, dtype=object if is_text else None)
    return columns


def rows_of(columns: Mapping[str, np.ndarray], rows: np.ndarray) -> Columns:
    return {name: column[rows] for name, column in columns.items()}
