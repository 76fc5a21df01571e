"""Reading a file into a `Table`, and taking a problem's points from it."""

import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jdfo.core.columns import Columns
from jdfo.core.errors import InputError, warn
from jdfo.core.naming import RESERVED_COLUMNS
from jdfo.core.output import NOT_FINITE
from jdfo.files.tables import workbook
from jdfo.files.tables.header import named_grid
from jdfo.files.tables.headerless import positional_grid
from jdfo.files.tables.layout import PARTS, Layout, bare_name, column_key, find_columns, has_marker, listed
from jdfo.files.tables.numbers import decimal_mark, is_number, parse_columns, parse_number, parse_recorded
from jdfo.files.tables.rows import SUMMARY_LABEL, Grid, Row
from jdfo.files.text import read_text
from jdfo.files.writing import unescaped

MAX_BYTES = 100 * 10**6
_ROWS_AT_A_TIME = 5000  # only so many rows are held as lists of fields
_STATE_COLUMNS = ("state", "status")
_FAILED = re.compile(r"fail(ed|ure)?|error|crash(ed)?|timeout|timed out|killed|diverged", re.IGNORECASE)
_UNFINISHED = re.compile(r"running|waiting|pending|queued|pruned|cancell?ed|abandoned", re.IGNORECASE)
_INDEX = re.compile(r"#|index|level_0|unnamed: ?\d+", re.IGNORECASE)
_OPTUNAS_OWN = re.compile(r"number|state|duration|datetime_\w+|system_attrs_.*|g\d+")
# The reasons that a program's parser gives when a needed output is at fault.
_BLAMED_OUTPUT = re.compile(
    r"[^;]*? has no output '(?P<missing>[^']+)'|(?P<invalid>.+?) (?:is |has no value)"
)
_LINE_BREAK = "\r"  # stands for one within a field; the text has no other


class TablePoints(NamedTuple):
    parts: dict[str, np.ndarray]  # those of x, f, g and h that the table has; a failure's outputs are NaN
    evaluated: np.ndarray  # false for a row whose outputs are all empty, and that is not marked as failed


class Table:
    """The rows of a file that hold evaluations. Each column is one string, to save memory."""

    def __init__(self, source: str, grid: Grid, layouts: Sequence[Layout], required: str) -> None:
        self.source, self.ordered, self._grid, self._required = source, grid.ordered, grid, required
        own = {column_key(name) for layout in layouts for name in layout.of(layout.named)}
        self._keys = ["" if (key := column_key(field)) in own else key for field in grid.header]
        found = [find_columns(grid.header, layout, required).found for layout in layouts]
        self._used = sorted({index for parts in found for indices in parts.values() for index in indices})
        self._outputs = [index for parts in found for part in "fgh" for index in parts.get(part, ())]
        self._labels: dict[int, set[str]] = {}  # by column
        for layout, parts in zip(layouts, found, strict=True):
            for variable, each in layout.labels.items() if "x" in parts else ():
                self._labels.setdefault(parts["x"][variable], set()).update(map(str.casefold, each.labels))
        self._is_optunas = "state" in grid.header and any(f.startswith("params_") for f in grid.header)
        self._is_history = "ok" in grid.header and "reason" in grid.header
        # With named outputs, any column of text may be one that the function returned.
        self._has_records = any(layout.has_records for layout in layouts) and not self._is_optunas
        self._states = [i for i, key in enumerate(self._keys) if key in _STATE_COLUMNS]
        self._states *= not (self._has_records and self._is_history)
        self._overruled: list[int] = []  # the lines whose state is taken for a recorded output
        self._parsed: dict[tuple[int, ...], np.ndarray] = {}
        if not self._outputs and grid.line:
            missing = find_columns(grid.header, layouts[0], required).missing
            raise InputError(f"{source}, line {grid.line}: the header lacks {listed(missing)}.")
        pieces, lines, rows = list[list[str]](), list[int](), self._evaluations()
        while some := list(itertools.islice(rows, _ROWS_AT_A_TIME)):
            lines += [line for line, _ in some]
            pieces.append([_joined(column) for column in zip(*(row for _, row in some), strict=True)])
        self.lines = np.array(lines, int)
        self._columns = ["\n".join(piece.pop(0) for piece in pieces) for _ in grid.header]
        self._drop_summaries()
        self._failed = self._failed_by_state()
        if (ok := self.numbers("ok")) is not None:
            self._failed |= ok == 0

    def text(self, name: str) -> list[str] | None:
        """The fields of the column with that name, if there is one."""
        return None if (index := self._index(name)) is None else self._fields(index)

    def numbers(self, name: str) -> np.ndarray | None:
        return None if (index := self._index(name)) is None else self._parse([index])[:, 0]

    def other_columns(self, layout: Layout) -> Columns:
        """Those that hold recorded outputs: not the problem's own, an index, or a tool's bookkeeping."""
        others, numeric = {}, [index for index in self._used if index not in self._labels]
        decimal = decimal_mark(
            [self._columns[i] for i in numeric], self._grid.separator, self._where(numeric)
        )
        for index, field in enumerate(self._grid.header):
            is_index = not field or (index < self._used[0] and _INDEX.fullmatch(field))
            is_bookkeeping = is_index or (self._is_optunas and _OPTUNAS_OWN.fullmatch(field))
            if index in self._used or is_bookkeeping or index in map(self._index, RESERVED_COLUMNS):
                continue
            name = bare_name(field) if self._is_optunas else unescaped(field)
            if (short := name.removesuffix(" (output)")) in (*layout.of(PARTS), *RESERVED_COLUMNS):
                name = short
            fields = self._fields(index)
            values = None if index in self._grid.text else parse_recorded(fields, decimal)
            if values is None:
                values = np.array([unescaped(each).replace(_LINE_BREAK, "\n") for each in fields], object)
            elif index == 0 and len(values) > 1 and values[0] in (0, 1) and np.all(np.diff(values) == 1):
                continue  # the rows' numbers
            others[name] = values
        return others

    def points(self, layout: Layout, rows: np.ndarray) -> TablePoints:
        """Those rows, as points of the problem."""
        grid, columns = self._grid, find_columns(self._grid.header, layout, self._required)
        place = f"{self.source}, line {grid.line}"
        for index in columns.surplus:
            if not len(rows) or not self._empty(index)[rows].all():
                names = listed(layout.of(PARTS))
                raise InputError(
                    f"{place}: the problem has no {grid.header[index]}. Its columns are {names}."
                )
        if columns.missing:
            raise InputError(f"{place}: the header lacks {listed(columns.missing)}.")
        for name in columns.repeated:
            raise InputError(f"{place}: the column {name} appears twice. Remove one.")
        indices = [index for indices in columns.found.values() for index in indices]
        labels = layout.labels if "x" in columns.found else {}
        values = self._parse([index for i, index in enumerate(indices) if i not in labels])[rows]
        for variable, each in sorted(labels.items()):
            fields, name = self._fields(indices[variable]), layout.names["x"][variable]
            positions = each.positions([fields[row] for row in rows], f"{self.source}, column {name}")
            values = np.insert(values, variable, positions, axis=1)
        ends = np.cumsum([len(indices) for indices in columns.found.values()])
        parts = dict(zip(columns.found, np.split(values, ends[:-1], axis=1), strict=True))
        outputs = values[:, len(columns.found.get("x", ())) :]
        failed = self._failed
        if layout.has_records and self._is_history:  # the output that failed may no longer be needed
            failed = failed & ~self._failed_on_an_output()
        outputs[failed[rows] | has_marker(outputs, layout.markers)] = np.nan
        empty = [self._empty(index) for part in "fgh" for index in columns.found.get(part, ())]
        if "x" in parts and not grid.line and grid.ordered:
            self._check_position_of_variables(parts["x"], layout)
        return TablePoints(parts, evaluated=(self._failed | ~np.all(empty, axis=0))[rows])

    def _index(self, name: str) -> int | None:
        """Of the column with that key; among several, of the one that is spelt so."""
        found = [i for i, key in enumerate(self._keys) if key == name]
        return min(found, key=lambda i: self._grid.header[i] != name, default=None)

    def _fields(self, index: int) -> list[str]:
        return self._columns[index].split("\n")[: len(self.lines)]

    def _failed_on_an_output(self) -> np.ndarray:
        """The rows of a history whose reason blames an output that has no number, and not the call."""
        reasons = list(map(unescaped, self.text("reason") or ()))
        blamed = np.array([reason == NOT_FINITE for reason in reasons], bool)
        columns = {unescaped(field): index for index, field in enumerate(self._grid.header)}
        fields = functools.cache(self._fields)
        for row in np.flatnonzero(self._failed & ~blamed):
            match = _BLAMED_OUTPUT.match(reasons[row])
            if match and (name := match["invalid"] or match["missing"]) in columns:
                number = parse_number(fields(columns[name])[row])
                blamed[row] = number is None or not np.isfinite(number)
        return blamed

    def _failed_by_state(self) -> np.ndarray:
        failed = np.zeros(len(self.lines), bool)
        for index in self._states:
            failed |= self._matching(self._fields(index), _FAILED) & ~np.isin(self.lines, self._overruled)
        if self._overruled:
            warn(
                f"{self.source}: the lines {listed(list(map(str, self._overruled)))} have every output, so "
                "they are used, whatever their state or status. To reject one, give it 0 in a column `ok`."
            )
        return failed

    def _is_unfinished(self, line: int, row: list[str]) -> bool:
        unfinished = any(_UNFINISHED.fullmatch(row[index]) for index in self._states)
        if self._has_records and (unfinished or any(_FAILED.fullmatch(row[i]) for i in self._states)):
            numbers = [parse_number(row[i].replace(",", "")) for i in self._outputs]
            if np.isfinite(np.array(numbers, np.float64)).all():
                self._overruled.append(line)
                return False
        return unfinished

    def _evaluations(self) -> Iterator[Row]:
        """The rows, all of one length, without units, repeated headers, notes and unfinished trials."""
        header, named = self._grid.header, bool(self._grid.line)
        width, keys = len(header), list(map(column_key, header))
        least = width if self._grid.separator == " " or not named else max(self._used) + 1
        numeric = [index for index in self._used if index not in self._labels]
        model = "the header"
        for count, (line, row) in enumerate(self._grid.rows):
            model = model if named or count else f"line {line}"
            if named and (len(row) <= numeric[0] or not row[numeric[0]].lstrip("-")[:1].isdigit()):
                is_note = len(self._used) > 1 and sum(map(bool, row)) == 1 and not is_number(max(row))
                if is_note or list(map(column_key, row[:width])) == keys:
                    continue
            if named and not count and len(row) >= least and _are_units([row[i] for i in numeric]):
                continue
            if len(row) != width:
                if (len(row) < least and not SUMMARY_LABEL.match(row[0])) or any(row[width:]):
                    raise InputError(
                        f"{self.source}, line {line}: {len(row)} fields, but {model} has {width}. If numbers "
                        "have decimal commas, separate the fields with semicolons."
                    )
                row = (row + [""] * width)[:width]
            if not self._states or not self._is_unfinished(line, row):
                yield line, row

    def _drop_summaries(self) -> None:
        """Drop the rows labelled "Total", "mean" and so on, first in the row or in a spare column."""
        summary, before = np.zeros(len(self.lines), bool), np.ones(len(self.lines), bool)
        for index, column in enumerate(self._columns if self._grid.line else ()):
            empty = self._empty(index)
            if (before.any() or empty.any()) and SUMMARY_LABEL.search(column):
                labelled = self._matching(column.split("\n"), SUMMARY_LABEL)
                if labels := self._labels.get(index):
                    labelled &= [field.casefold() not in labels for field in self._fields(index)]
                is_spare = bool(np.all(labelled | empty) and empty.any())
                if self._has_records:  # such a word may be an output, unless it comes only at the end
                    is_spare = is_spare and not self._is_history and all(labelled[np.argmax(labelled) :])
                summary |= labelled & (before | is_spare)
            before &= empty
        if summary.any():
            lines = listed(list(map(str, self.lines[summary])))
            if summary.all():
                raise InputError(f"{self.source} has only summaries, such as means, and no points.")
            warn(f"{self.source}: summaries, such as a total or a mean, were skipped in the lines {lines}.")
            self._columns = ["\n".join(itertools.compress(c.split("\n"), ~summary)) for c in self._columns]
            self.lines = self.lines[~summary]
        self._check_last_label()

    def _check_last_label(self) -> None:
        """After numbered rows, a row with a word in place of its number may be a summary in any language."""
        numbers, _, last = self._columns[0].rpartition("\n")
        if 0 not in self._used and re.fullmatch(r"[^\W\d][\D]*", last) and re.fullmatch(r"[\d\n]+", numbers):
            raise InputError(
                f"{self.source}, line {self.lines[-1]}: it is unclear whether the row {last[:40]!r} is a "
                "point or a summary. Give it a number like the others, or remove it."
            )

    def _check_position_of_variables(self, x: np.ndarray, layout: Layout) -> None:
        outside = np.any((x < layout.lower) | (x > layout.upper), axis=1)
        if outside.sum() > len(x) / 2:
            raise InputError(
                f"{self.source} has no header, and its first columns are mostly outside the variables' "
                f"bounds. Name the columns in a first line: {listed(layout.of(PARTS))}."
            )

    def _matching(self, fields: list[str] | None, pattern: re.Pattern[str]) -> np.ndarray:
        matches = {field: bool(pattern.fullmatch(field)) for field in set(fields or ())}
        return (
            np.array([matches[field] for field in fields], bool)
            if fields
            else np.zeros(len(self.lines), bool)
        )

    def _empty(self, index: int) -> np.ndarray:
        if "\n\n" not in f"\n{self._columns[index]}\n":
            return np.zeros(len(self.lines), bool)
        return np.array([not field for field in self._columns[index].split("\n")[: len(self.lines)]], bool)

    def _where(self, indices: list[int]) -> Callable[[int, int], str]:
        def where(row: int, column: int) -> str:
            name = self._grid.header[indices[column]] if self._grid.line else indices[column] + 1
            return f"{self.source}, line {self.lines[row]}, column {name}"

        return where

    def _parse(self, indices: list[int]) -> np.ndarray:
        if (key := tuple(indices)) not in self._parsed:
            columns = [self._columns[index] for index in indices]
            self._parsed[key] = parse_columns(
                columns, self._failed, self._grid.separator, self._where(indices)
            )
        return self._parsed[key]


def read_table(path: Path, layouts: Sequence[Layout], required: str) -> Table:
    """A table of points of one of these problems. It must have the `required` parts among x, f, g and h."""
    if not workbook.is_workbook(path):
        return _table_in(str(path), read_text(path, legacy=True, limit=MAX_BYTES), layouts, required)
    tables, errors = [], []
    for title, text in workbook.sheets_of(path, MAX_BYTES).items():
        try:
            source = f"{path}, sheet {title!r}"
            if grid := named_grid(source, text, layouts, required):
                tables.append((source, grid))
            elif text.strip(",\n"):
                errors.append((source, text))
        except InputError:
            errors.insert(0, (source, text))
    if len(tables) > 1:
        sheets = listed([source.removeprefix(f"{path}, sheet ") for source, _ in tables])
        raise InputError(f"{path} has points in the sheets {sheets}. Hide all but one, or save each as CSV.")
    if tables:
        return Table(*tables[0], layouts, required)
    return _table_in(*(errors[0] if errors else (str(path), "")), layouts, required)


def _table_in(source: str, text: str, layouts: Sequence[Layout], required: str) -> Table:
    grid = named_grid(source, text, layouts, required)
    if grid is None and len(layouts) > 1:
        raise InputError(f"{source}: Name the problem with {{problem}}, a problem key or a problem column.")
    return Table(source, grid or positional_grid(source, text, layouts[0], required), layouts, required)


def _are_units(fields: list[str]) -> bool:
    """Whether none begins like a number, as 1/s does not. A first row of failures is data."""
    words = [field for field in fields if field not in ("", "-")]
    is_failure = all(map(is_number, words)) and bool(words)
    return not is_failure and not any(re.match(r"[-−+.,]*\d(?!/)", field) for field in fields)


def _joined(fields: Sequence[str]) -> str:
    text = "\n".join(fields)
    if text.count("\n") < len(fields):
        return text
    return "\n".join(field.replace("\n", _LINE_BREAK) for field in fields)
