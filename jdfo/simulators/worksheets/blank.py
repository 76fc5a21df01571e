"""Writing a worksheet."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jdfo.core.columns import Columns
from jdfo.core.errors import InputError
from jdfo.core.problem import BlackBox
from jdfo.files.tables.layout import column_key
from jdfo.files.tables.table import MAX_BYTES, STATE_COLUMNS
from jdfo.files.text import read_text
from jdfo.files.writing import unescaped


def blank_worksheet(problem: BlackBox, x: np.ndarray, recorded: Sequence[str] = ()) -> Columns:
    """The points, then empty columns for the outputs, the `recorded` ones and the status."""
    variables = problem._naming.variables
    columns = x.T if variables is None else variables.table(x).values()
    table = dict(zip(problem._naming.of_variables(x.shape[1]), columns, strict=True))
    empty = [*problem._naming.of_outputs(problem._counts), *recorded]
    taken = set(map(column_key, [*table, *empty]))
    empty += [name for name in STATE_COLUMNS if name not in taken][-1:]
    return table | {name: np.full(len(x), "", object) for name in empty}


def check_replaceable(path: Path, problem: BlackBox) -> None:
    """A worksheet may replace only one in which nothing is filled in."""
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return
    variables = list(problem._naming.of_variables(len(problem.integer)))
    try:
        header, *rows = csv.reader(read_text(path, legacy=True, limit=MAX_BYTES).splitlines())
    except (ValueError, csv.Error):
        header, rows = [], []
    n = len(variables)
    if list(map(unescaped, header[:n])) != variables or any(any(row[n:]) for row in rows):
        raise InputError(f"{path} exists, and is not a blank worksheet. Give another name, or move it.")
