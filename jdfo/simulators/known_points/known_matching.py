"""Putting a source's evaluations in a problem's terms: its variables and outputs, by name and by label."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jdfo.core.columns import Columns
from jdfo.core.errors import InputError, warn
from jdfo.core.named_outputs import NamedOutputs
from jdfo.core.output import Counts
from jdfo.core.problem import Problem
from jdfo.files.tables.layout import column_key, has_marker, listed
from jdfo.files.tables.numbers import parse_number
from jdfo.simulators.description import are_numbered, roles_of
from jdfo.simulators.known_points.known_sources import Source
from jdfo.simulators.layouts import labels_of, markers_of
from jdfo.simulators.roles import raw_outputs


class MatchedOutputs(NamedTuple):
    values: np.ndarray
    recorded: Columns
    complete: np.ndarray  # false for a row that lacks an output that the problem needs


def matched_variables(source: Source, problem: Problem) -> np.ndarray:
    """The points `(k, n)`, with NaN for a choice that the problem does not have."""
    n, labels = len(problem.integer), labels_of(problem)
    if source.x.shape[1] != n:
        raise InputError(f"{source.title} has {source.x.shape[1]} variables, but this problem has {n}.")
    if source.outputs is None:
        return source.x
    names, order = problem._naming.of_variables(n), list(range(n))
    if source.variables and (set(names) == set(source.variables) or not are_numbered(names)):
        order = _order(source.title, source.variables, names, quiet=are_numbered(source.variables))
    x = source.x[:, order]
    for column, stored in enumerate(order):
        if (theirs := source.labels.get(stored)) is not None:
            values = labels[column].matches(theirs) if column in labels else _as_numbers(theirs)
            x[:, column] = values[x[:, column].round().astype(int)]
        elif column in labels:
            distinct, rows = np.unique(x[:, column], return_inverse=True)
            place = f"{source.title}, {names[column]}"
            x[:, column] = labels[column].positions(list(map(repr, distinct.tolist())), place)[rows]
    return x


def _as_numbers(labels: Sequence[str]) -> np.ndarray:
    return np.array(list(map(parse_number, labels)), np.float64)


def _order(title: str, old: Sequence[str], new: Sequence[str], quiet: bool = False) -> list[int]:
    """The position in `old` of each of `new`. A column that kept its place may have been renamed."""
    found = _positions(old, new)
    order = [found.get(name, i) for i, name in enumerate(new)]
    renamed = [f"{old[i]} as {name}" for i, name in enumerate(new) if name not in found]
    if renamed and order != sorted(set(order)):
        raise InputError(
            f"{title} has the columns {listed(old)}, and they cannot be matched with the problem's: "
            f"{listed(new)}. Give the points as a CSV file with the new names."
        )
    if renamed and not quiet:
        warn(f"{title} has other names for some columns. They are read by position: {listed(renamed)}.")
    return order


def _positions(old: Sequence[str], new: Sequence[str]) -> dict[str, int]:
    """Of the names that `old` has: in the same spelling or, failing that, apart from case and spaces."""
    exact, wanted = {name: i for i, name in enumerate(old)}, set(new)
    similar = {column_key(name): i for name, i in exact.items() if name not in wanted}
    found = {name: exact[name] if name in exact else similar.pop(column_key(name), None) for name in new}
    return {name: position for name, position in found.items() if position is not None}


def matched_outputs(source: Source, problem: Problem, counts: Counts) -> MatchedOutputs:
    own, markers = roles_of(problem, counts).outputs, markers_of(problem)
    raw, values = _raw(source, source.outputs or own), source.values
    complete = np.ones(len(source.x), bool) if source.lacking is None else ~source.lacking
    if values is None or source.outputs not in (None, own):
        raw = raw if values is None else _renamed(source, raw, own, problem)
        values, has_numbers = _recomputed(source, raw, own, markers)
        complete &= has_numbers
    needed = {name: _numbers(raw, name, len(values)) for name in own.required}
    if markers:
        values[has_marker(np.column_stack(list(needed.values())), markers)] = np.nan
    others = {name: column for name, column in raw.items() if name not in needed}
    return MatchedOutputs(values, others if problem._named is None else needed | others, complete)


def _raw(source: Source, stored: NamedOutputs) -> Columns:
    """Every output by name. A failure's record may hold numbers that its values do not."""
    raw = {} if source.values is None else raw_outputs(stored, source.values.copy())
    for name, column in source.recorded.items():
        is_numeric = name in raw and column.dtype != object
        raw[name] = np.where(np.isnan(column), raw[name], column) if is_numeric else column
    return raw


def _numbers(raw: Columns, name: str, rows: int) -> np.ndarray:
    """An output, with NaN where it is missing or is text."""
    if (column := raw.get(name, np.full(rows, np.nan))).dtype != object:
        return column.astype(np.float64, copy=False)
    return np.array([np.nan if isinstance(each, str) else each for each in column], np.float64)


def _renamed(source: Source, raw: Columns, own: NamedOutputs, problem: Problem) -> Columns:
    """The source's outputs under the problem's names: by name if both have names, and else by position."""
    assert source.outputs is not None
    stored, names = source.outputs, list(raw)
    found = {name: names[position] for name, position in _positions(names, own.required).items()}
    has_all, is_named = len(found) == len(own.required), problem._named is not None
    if not ((is_named and source.has_names) or (has_all and (is_named or problem._columns))):
        if is_named and (own.required != own.objectives or stored.counts != (len(own.objectives), 0, 0)):
            raise InputError(
                f"{source.title} has no names for its outputs, {listed(stored.required)}, so they cannot be "
                f"matched with {listed(own.required)}. Give the points as a CSV file with those names."
            )
        return _by_position(source, raw, own, bool(source.has_names and problem._columns))
    new_names = {old: new for new, old in found.items()}
    return {new_names.get(name, name): column for name, column in raw.items()}


def _by_position(source: Source, raw: Columns, own: NamedOutputs, both_named: bool) -> Columns:
    assert source.outputs is not None
    assert source.values is not None
    stored = source.outputs
    # Limits on the objectives need no columns of their own.
    wanted = Counts(len(own.objectives), 0, 0) if own.required == own.objectives else own.counts
    for kind, theirs, ours in zip(Counts._fields, stored.counts, wanted, strict=True):
        if theirs != ours:
            raise InputError(f"{source.title} has {theirs} {kind}, but this problem has {ours}.")
    columns = list(source.values.T.copy())
    if both_named and len(stored.required) == len(own.required):
        columns = [raw[stored.required[i]] for i in _order(source.title, stored.required, own.required)]
    others = {name: column for name, column in raw.items() if name not in stored.required}
    return others | dict(zip(own.required, columns, strict=True))


def _recomputed(
    source: Source, raw: Columns, own: NamedOutputs, markers: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """The objectives and constraints; and false for a row that lacks an output, unless it fails anyway."""
    rows = len(source.x)
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.hstack(own.output({name: _numbers(raw, name, rows) for name in own.required}))
    missing = np.column_stack([_is_missing(raw, name, rows) for name in own.required])
    failed = np.any(~_are_usable(raw, own.required, rows, markers) & ~missing, axis=1)
    if source.values is not None and source.outputs is not None:
        before = _are_usable(_raw(source, source.outputs), source.outputs.required, rows, markers)
        # If the outputs do not show why an evaluation failed, the call itself did.
        call_failed = ~np.isfinite(source.values).all(axis=1) & before.all(axis=1)
        values[call_failed] = np.nan
        failed |= call_failed | ~before.any(axis=1)
    return values, failed | ~missing.any(axis=1)


def _is_missing(raw: Columns, name: str, rows: int) -> np.ndarray:
    if name not in raw or raw[name].dtype != object:
        return np.full(rows, name not in raw)
    return np.array([isinstance(each, str) for each in raw[name]], bool)


def _are_usable(raw: Columns, names: Sequence[str], rows: int, markers: Sequence[float]) -> np.ndarray:
    """For each row and output."""
    columns = [_numbers(raw, name, rows) for name in names]
    return np.column_stack([np.isfinite(each) & ~has_marker(each[:, None], markers) for each in columns])
