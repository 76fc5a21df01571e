"""A mapping of columns or a pandas DataFrame, as the rows of a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jdfo.core.errors import InputError
from jdfo.files.tables.header import with_optunas_constraints
from jdfo.files.tables.rows import Grid


def is_table(value: Any) -> bool:
    return isinstance(value, Mapping) or (hasattr(value, "keys") and hasattr(value, "to_dict"))


def flat_columns(table: Any) -> dict[str, np.ndarray]:
    """The entries of arrays and inner mappings are `a[0]` and `a.b`. With any scalar, it is one row."""
    leaves = _leaves(table, "")
    is_row = any(not leaf.ndim for leaf in leaves.values())
    columns = {}
    for name, leaf in leaves.items():
        rows = leaf[None] if is_row else leaf
        for index in np.ndindex(rows.shape[1:]):
            columns[name + "".join(f"[{i}]" for i in index)] = rows[:, *index]
    return columns


def _leaves(table: Any, prefix: str) -> dict[str, np.ndarray]:
    leaves: dict[str, np.ndarray] = {}
    for key, value in table.items():
        name = prefix + ("_".join(filter(None, map(str, key))) if isinstance(key, tuple) else str(key))
        if isinstance(value, Mapping):
            leaves |= _leaves(value, f"{name}.")
        else:
            leaves[name] = np.asarray(value, object)
    return leaves


def grid_of(table: Any, source: str) -> Grid:
    """Its lines are numbered as in a CSV file of the table."""
    columns = flat_columns(table)
    if len(lengths := {len(column): name for name, column in columns.items()}) > 1:
        sizes = " and ".join(f"{length} values of {name}" for length, name in lengths.items())
        raise InputError(f"{source} has {sizes}. Its columns must have the same length.")
    fields = [list(map(_field, column.tolist())) for column in columns.values()]
    text = frozenset(
        i for i, column in enumerate(columns.values()) if all(isinstance(v, str) for v in column)
    )
    rows = enumerate(map(list, zip(*fields, strict=True)), 2)
    return with_optunas_constraints(Grid(list(columns), line=1, separator=",", rows=rows, text=text))


def _field(value: Any) -> str:
    value = value.item() if getattr(value, "shape", None) == () else value
    return "" if value is None else str(value)
