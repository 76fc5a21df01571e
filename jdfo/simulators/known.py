"""Points that were evaluated before the run: from results, journals, tables or arrays."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.columns import Columns, from_records, rows_of, stacked
from jdfo.core.errors import InputError, warn
from jdfo.core.objective import one_bool
from jdfo.core.output import Counts, Output, numbered_columns
from jdfo.core.problem import Problem
from jdfo.files.tables.layout import PARTS, Layout, column_key, has_marker, listed
from jdfo.files.tables.table import read_table
from jdfo.simulators import journal_format
from jdfo.simulators.function import output_values
from jdfo.simulators.program import Program


class KnownPoints(NamedTuple):
    x: np.ndarray
    values: np.ndarray  # objectives and constraints side by side; not finite for a failure
    recorded: Columns  # the outputs by name, if the problem names them

    @staticmethod
    def concatenate(parts: list["KnownPoints"], n: int, width: int) -> "KnownPoints":
        parts = [part for part in parts if len(part.x)] or [
            KnownPoints(np.empty((0, n)), np.empty((0, width)), {})
        ]
        if len(parts) == 1:
            return parts[0]
        x, values = np.vstack([part.x for part in parts]), np.vstack([part.values for part in parts])
        return KnownPoints(x, values, stacked([(part.recorded, len(part.x)) for part in parts]))

    @staticmethod
    def from_entries(entries: list[journal_format.JournalEntry], n: int, width: int) -> "KnownPoints":
        x, values = [entry.x for entry in entries], [entry.outcome.values for entry in entries]
        recorded = from_records([entry.outcome.record for entry in entries])
        return KnownPoints(np.reshape(x, (-1, n)), np.reshape(values, (-1, width)), recorded)

    def select(self, rows: np.ndarray) -> "KnownPoints":
        """The points where the mask `rows` is true."""
        return (
            self if rows.all() else KnownPoints(self.x[rows], self.values[rows], rows_of(self.recorded, rows))
        )


class KnownLookup:
    """Finds known points by their bits. A dict would take several times the memory of the points."""

    def __init__(self, points: KnownPoints) -> None:
        self._points, self._taken = points, set[bytes]()
        keys = _keys(points.x)
        # Of a point's several rows, the first that did not fail counts.
        self._order = np.lexsort((~np.isfinite(points.values).all(axis=1), keys))
        self._keys = keys[self._order]

    def __bool__(self) -> bool:
        return bool(len(self._order))

    def take(self, x: np.ndarray) -> np.ndarray | None:
        """The point's outputs, only once: a solver without a cache means to evaluate a point again."""
        first, last = (int(np.searchsorted(self._keys, _keys(x), side)) for side in ("left", "right"))
        for row in self._order[first:last] if x.tobytes() not in self._taken else ():
            if self._points.x[row].tobytes() == x.tobytes():
                self._taken.add(x.tobytes())
                return self._points.values[row]
        return None


def _keys(x: np.ndarray) -> np.ndarray:
    """Equal for equal points, and seldom for others."""
    weights = np.sqrt(np.arange(2.0, x.shape[-1] + 2)) / x.shape[-1] ** 2
    return np.cumsum(x * weights, axis=-1)[..., -1].copy()  # rounds alike for one point and for many


def column_names(problem: Problem, counts: Counts) -> tuple[str, ...]:
    return problem._columns or numbered_columns(len(problem.integer), counts)


def layout_of(problem: Problem, counts: Counts) -> Layout:
    names, ends = column_names(problem, counts), np.cumsum([0, len(problem.integer), *counts])
    by_part = {part: names[start:end] for part, start, end in zip(PARTS, ends, ends[1:], strict=False)}
    layout = Layout(
        problem.name, by_part, named=bool(problem._columns), lower=problem.lower, upper=problem.upper
    )
    if not isinstance(problem, Program):
        return layout
    parser = problem.fun.parser
    printed = dict(zip(parser.columns, layout.of("fgh"), strict=True))
    in_order = tuple(printed.get(position, "") for position in range(len(parser.roles)))
    return layout._replace(printed=in_order, markers=parser.markers)


def read_known(known: Any, problem: Problem, counts: Counts) -> tuple[KnownPoints, int]:
    """The known points that are valid for the problem, and the number of those that are not."""
    sources = [] if known is None else known if isinstance(known, list) and not _is_pair(known) else [known]
    parts = [_read(source, problem, counts) for source in sources]
    every = KnownPoints.concatenate(parts, len(problem.integer), sum(counts))
    x = every.x
    every.values[has_marker(every.values, layout_of(problem, counts).markers)] = np.nan
    inside = np.isfinite(x) & (x >= problem.lower) & (x <= problem.upper)
    usable = np.all(inside & ((x == np.round(x)) | ~np.array(problem.integer)), axis=1)
    if problem._keyed_feasible is not None:
        usable[usable] = [one_bool(np.asarray(problem._keyed_feasible(point.copy()))) for point in x[usable]]
    return every.select(usable), int(np.sum(~usable))


def _is_pair(source: Any) -> bool:
    """Whether it is `(x, output)`, as opposed to a list of two sources."""
    if not isinstance(source, tuple | list) or len(source) != 2:
        return False
    first = source[0]
    is_source = isinstance(first, str | os.PathLike) or hasattr(first, "f")
    return not is_source and not (isinstance(first, tuple) and first and np.ndim(first[0]) == 2)


def _read(source: Any, problem: Problem, counts: Counts) -> KnownPoints:
    n = len(problem.integer)
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        return (_from_journal if journal_format.is_journal(path) else _from_table)(path, problem, counts)
    if hasattr(source, "history"):
        parts = [_read(part, problem, counts) for part in (source.known, source.history)]
        return KnownPoints.concatenate(parts, n, sum(counts))
    names = source._naming.columns if hasattr(source, "_naming") else None
    if all(hasattr(source, part) for part in "xfgh"):
        source = source.x, Output(source.f, source.g, source.h)
    if not _is_pair(source):
        raise InputError(
            "known must be a Result, the path of a journal or a table, a pair "
            f"(x, jdfo.Output(f, g, h)), or a list of those, not {type(source).__name__}."
        )
    return _by_name(as_known_points(source[0], source[1], n, counts, "known has"), names, problem, "known")


def checked_points(x: Any, n: int, who: str) -> np.ndarray:
    """One point, `(n,)`, or several. Errors begin with `who`."""
    try:
        points = np.array(x, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{who} an x that is not an array of numbers.") from None
    if points.ndim not in (1, 2) or points.shape[-1] != n:
        raise InputError(f"{who} an x of shape {points.shape}. Give one point, ({n},), or several, (k, {n}).")
    return points


def as_known_points(x: Any, output: Any, n: int, counts: Counts, who: str) -> KnownPoints:
    """Checked known points, from one point or from several. Errors begin with `who`."""
    points = checked_points(x, n, who)
    values = output_values(output, counts, points.shape[:-1], who)
    return KnownPoints(points.reshape(-1, n), values.reshape(-1, sum(counts)), {})


def _from_journal(path: Path, problem: Problem, counts: Counts) -> KnownPoints:
    n, contents = len(problem.integer), journal_format.read(path)
    for size, value in ({"variables": n} | counts._asdict()).items():
        if contents.problem is not None and contents.problem[size] != value:
            raise InputError(f"{path} has {contents.problem[size]} {size}, but this problem has {value}.")
    points = KnownPoints.from_entries(contents.entries, n, sum(counts))
    return _by_name(points, (contents.problem or {}).get("columns"), problem, str(path))


def _by_name(points: KnownPoints, names: Any, problem: Problem, source: str) -> KnownPoints:
    """The points with their columns in the problem's order. A column that kept its place may be renamed."""
    if not names or not problem._columns:
        return points
    old, new, n = list(map(column_key, names)), list(map(column_key, problem._columns)), points.x.shape[1]
    order = [old.index(key) if key in old else i for i, key in enumerate(new)]
    renamed = [f"{names[i]} as {name}" for i, name in enumerate(problem._columns) if new[i] not in old]
    if (renamed and order != sorted(set(order))) or max(order[:n]) >= n:
        raise InputError(
            f"{source} has the columns {listed(names)}, and they cannot be matched with the problem's: "
            f"{listed(problem._columns)}. Give the points as a CSV file with the new names."
        )
    if renamed:
        warn(f"{source} has other names for some columns. They are read by position: {listed(renamed)}.")
    return KnownPoints(points.x[:, order[:n]], points.values[:, np.subtract(order[n:], n)], {})


def _from_table(path: Path, problem: Problem, counts: Counts) -> KnownPoints:
    layout = layout_of(problem, counts)
    table = read_table(path, [layout], PARTS)
    parts, evaluated = table.points(layout, np.arange(len(table.lines)))
    if not evaluated.any():
        warn(f"{path} holds no evaluated point.")
    return KnownPoints(parts["x"], np.hstack([parts[part] for part in "fgh"]), {}).select(evaluated)
