"""Reading the true front that a config gives for a problem."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.output import Counts
from jdfo.core.problem import Problem
from jdfo.files.config import ConfigValue
from jdfo.files.tables.table import read_table
from jdfo.files.writing import slug
from jdfo.problems._given_fronts import attach_front
from jdfo.simulators.layouts import layout_of

_PLACEHOLDER = re.compile(r"\{problem\}", re.IGNORECASE)


def is_pattern(given: ConfigValue) -> bool:
    """Whether it names another file for each problem."""
    return isinstance(given.value, str | Path) and bool(_PLACEHOLDER.search(str(given.value)))


def with_front_from(given: ConfigValue, problem: Problem, counts: Counts, name: str) -> Problem:
    """`given` is the points, or their file, in whose path `name` stands for {problem}."""
    with given.checking() as front:
        if not isinstance(front, str | Path):
            return attach_front(problem, counts, front)
        text = str(front) if isinstance(front, Path) else given.string("a file's path")
        path = given.resolve_path(_PLACEHOLDER.sub(lambda _: slug(name), text))
        if not path.is_file():
            raise InputError(f"There is no file {path}. Paths are relative to the config's folder.")
        points = _read_array(path) if path.suffix.lower() == ".npy" else _read_points(path, problem, counts)
        try:
            return attach_front(problem, counts, points)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _read_array(path: Path) -> Any:
    try:
        return np.load(path, allow_pickle=False)
    except (EOFError, OSError, ValueError):
        raise InputError(f"Cannot read {path} as an array of numbers, such as np.save writes.") from None


def _read_points(path: Path, problem: Problem, counts: Counts) -> np.ndarray:
    layout = layout_of(problem, counts)
    table = read_table(path, [layout], "f")
    parts = table.points(layout, np.arange(len(table.lines))).parts
    for row, column in np.argwhere(~np.isfinite(parts["f"])):
        raise InputError(
            f"{path}, line {table.lines[row]}: {layout.names['f'][column]} has no finite value, so this is "
            "not a point of the true front. Fix or delete the line."
        )
    for row in np.flatnonzero(_violations(parts, problem) > problem.tolerance):
        raise InputError(
            f"{path}, line {table.lines[row]}: this point violates a constraint, so it is not on the true "
            "front. Delete the line or, if that is a rounding error, the constraints' columns."
        )
    return parts["f"]


def _violations(parts: dict[str, np.ndarray], problem: Problem) -> np.ndarray:
    """Each row's largest, among the constraints that the table has."""
    none = parts["f"][:, :0]
    g, h = parts.get("g", none), parts.get("h", none)
    if (named := problem._named) is not None:  # g holds the limited outputs themselves
        columns = dict(zip(named.required, np.hstack([parts["f"], g]).T, strict=False))
        limited = [(columns[name], low, high) for name, low, high in named.limits if name in columns]
        g = np.column_stack([none, *(np.maximum(low - each, each - high) for each, low, high in limited)])
    return np.max(np.hstack([g, abs(h)]), axis=1, initial=0)
