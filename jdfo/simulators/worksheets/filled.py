"""Reading a worksheet that someone has filled in."""

import enum
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import InputError, warn
from jdfo.core.output import Output, split_columns
from jdfo.core.problem import BlackBox
from jdfo.files.tables.layout import PARTS, Layout, listed
from jdfo.files.tables.numbers import parse_number
from jdfo.files.tables.table import STATE_COLUMNS, Table, read_table
from jdfo.files.writing import unescaped
from jdfo.simulators.layouts import layout_of

_ABANDONED = re.compile(r"abandon(ed)?|cancell?ed|skip(ped)?", re.IGNORECASE)
_WAITING = re.compile(r"running|waiting|pending|queued", re.IGNORECASE)
_DONE = re.compile(r"|ok|done|completed?|finished|success(ful)?", re.IGNORECASE)


class Kind(enum.Enum):
    RESULT = enum.auto()  # a failure is one too
    ABANDONED = enum.auto()


class FilledRow(NamedTuple):
    place: str  # begins an error's message
    kind: Kind
    x: np.ndarray
    values: np.ndarray  # the objectives and constraints; NaN for a failure
    output: Any  # as `Campaign.tell` takes it


def read_worksheet(path: Path, problem: BlackBox) -> list[FilledRow]:
    """The rows that have a result or are abandoned. Raises for the first one that is unclear."""
    layout = layout_of(problem, problem._counts)
    table = read_table(path, [layout], PARTS, every_row=True)
    if not len(table.lines):
        warn(f"{table.source} has no rows.")
    parts = table.points(layout, np.arange(len(table.lines))).parts
    outputs, names = np.hstack([parts[part] for part in "fgh"]), layout.of("fgh")
    fields, none = table.output_fields(layout), [""] * len(table.lines)
    state_columns = [column for name in STATE_COLUMNS if (column := table.text(name))]
    reasons, extras, rows = table.text("reason") or none, _extra_columns(table, layout), []
    for i, x in enumerate(parts["x"]):
        place = f"{table.source}, line {table.lines[i]}"
        state = next((column[i] for column in state_columns if column[i]), "")
        cells = {name: column[i] for name, column in zip(names, fields, strict=True)}
        if _ABANDONED.fullmatch(state):
            if any(cells.values()):
                raise InputError(f"{place}: the row is {state}, but has results. Clear one or the other.")
            _check_variables(place, x, layout)
            rows.append(FilledRow(place, Kind.ABANDONED, x, outputs[i], None))
        elif table.failed[i] or _is_complete(place, state, cells):
            _check_variables(place, x, layout)
            record = {name: each[i] for name, each in extras.items() if each[i] == each[i] and each[i] != ""}
            if table.failed[i] and record and reasons[i]:
                record["failure"] = unescaped(reasons[i])
            reason = unescaped(reasons[i]) or state or "marked as failed" if table.failed[i] else ""
            rows.append(FilledRow(place, Kind.RESULT, x, *_result(problem, outputs[i], record, reason)))
    return rows


def _check_variables(place: str, x: np.ndarray, layout: Layout) -> None:
    for variable in np.flatnonzero(np.isnan(x)).tolist():
        choices = layout.labels.get(variable)
        other = "not a number" if choices is None else f"none of its choices: {listed(choices.labels)}"
        raise InputError(f"{place}: {layout.names['x'][variable]} is empty, or is {other}.")


def _extra_columns(table: Table, layout: Layout) -> dict[str, np.ndarray]:
    extras = {
        name: column
        for name, column in table.other_columns(layout).items()
        if name.strip().lower() not in STATE_COLUMNS and any(each == each and each != "" for each in column)
    }
    if extras and not layout.has_records:
        warn(
            f"{table.source}: the columns {listed(list(extras))} are not recorded. To record them, name them "
            "in the problem file's `outputs`."
        )
    return extras if layout.has_records else {}


def _is_complete(place: str, state: str, cells: dict[str, str]) -> bool:
    """Whether a row that is not marked as failed has all its results."""
    if _WAITING.fullmatch(state):
        return False
    if not _DONE.fullmatch(state):
        raise InputError(
            f"{place}: the status {state[:40]!r} is unknown. Write failed, abandoned or nothing."
        )
    if missing := [name for name, cell in cells.items() if not cell]:
        if len(missing) < len(cells) or state:
            warn(f"{place} has no {listed(missing)} yet, so its point still waits.")
        return False
    for name, cell in cells.items():
        # A dash or a formula's error may mean "not yet", and a failure cannot be taken back.
        if cell.lower() != "nan" and (number := parse_number(cell)) is not None and np.isnan(number):
            raise InputError(
                f"{place}: {name} is {cell!r}. Leave it empty until there is a result, or write failed in "
                "the column status."
            )
    return True


def _result(
    problem: BlackBox, outputs: np.ndarray, extras: dict[str, Any], reason: str
) -> tuple[np.ndarray, Any]:
    if (named := problem._named) is None:
        return outputs, reason or Output(*(part[0] for part in split_columns(outputs[None], problem._counts)))
    record = dict(zip(problem._naming.of_outputs(problem._counts), outputs.tolist(), strict=True))
    values = named.values(record, "The row has")
    if reason and not extras:
        return values, reason
    return values, extras | record
