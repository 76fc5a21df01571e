"""Putting a source's evaluations in a problem's terms: its variables and outputs, by name and by label."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jdfo.core.columns import Columns
from jdfo.core.errors import InputError, warn
from jdfo.core.named_outputs import NamedOutputs
from jdfo.core.output import Counts, numbered_columns
from jdfo.core.problem import Problem
from jdfo.files.tables.layout import column_key, has_marker, listed
from jdfo.files.tables.numbers import parse_number
from jdfo.simulators.description import are_numbered, roles_of
from jdfo.simulators.known_sources import Source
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


def _as_numbers(fields: Sequence[object]) -> np.ndarray:
    return np.array([parse_number(each) if isinstance(each, str) else each for each in fields], np.float64)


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
    stored, values = source.outputs or own, source.values
    complete = np.ones(len(source.x), bool) if source.lacking is None else ~source.lacking
    if values is None:
        return _by_name(source.recorded, np.zeros(len(source.x), bool), complete, own, problem)
    if stored != own:
        raw, wants_names = _raw(source, stored), bool(problem._named or problem._columns)
        has_all = len(_positions(list(raw), own.required)) == len(own.required)
        if wants_names and (has_all or (source.has_names and problem._named is not None)):
            failed = ~np.isfinite(values).all(axis=1)
            return _by_name(
                raw, failed & ~_has_bad_output(raw, stored, markers), complete, own, problem, failed
            )
        if problem._named is not None:
            return _by_name(_as_objectives(source, own), np.zeros(len(values), bool), complete, own, problem)
        for kind, theirs, ours in zip(Counts._fields, stored.counts, counts, strict=True):
            if theirs != ours:
                raise InputError(f"{source.title} has {theirs} {kind}, but this problem has {ours}.")
        if source.has_names and wants_names and len(stored.required) == len(own.required):
            order = _order(source.title, stored.required, own.required)
            values = np.column_stack([_as_numbers_column(raw[stored.required[i]]) for i in order])
    if problem._named is None:
        values[has_marker(values, markers)] = np.nan
        return MatchedOutputs(
            values, {k: v for k, v in source.recorded.items() if k not in own.required}, complete
        )
    raw = _raw(source._replace(values=values), own)
    values[has_marker(np.column_stack([_as_numbers_column(raw[name]) for name in own.required]), markers)] = (
        np.nan
    )
    return MatchedOutputs(values, raw, complete)


def _raw(source: Source, stored: NamedOutputs) -> Columns:
    """Every output by name. A failure's record may hold numbers that its values do not."""
    assert source.values is not None
    raw = {name: column.copy() for name, column in raw_outputs(stored, source.values).items()}
    for name, column in source.recorded.items():
        is_numeric = name in raw and column.dtype != object
        raw[name] = np.where(np.isnan(column), raw[name], column) if is_numeric else column
    return raw


def _as_numbers_column(column: np.ndarray) -> np.ndarray:
    """Text becomes NaN."""
    if column.dtype != object:
        return column.astype(np.float64)
    return np.array([np.nan if isinstance(each, str) else each for each in column], np.float64)


def _has_bad_output(raw: Columns, outputs: NamedOutputs, markers: Sequence[float]) -> np.ndarray:
    needed = np.column_stack([_as_numbers_column(raw[name]) for name in outputs.required])
    return ~np.isfinite(needed).all(axis=1) | has_marker(needed, markers)


def _as_objectives(source: Source, own: NamedOutputs) -> Columns:
    """Outputs without names can only be the objectives, in order: a g does not say what it limits."""
    assert source.values is not None
    assert source.outputs is not None
    if own.required != own.objectives or source.outputs.counts != (len(own.objectives), 0, 0):
        names = listed(numbered_columns(0, source.outputs.counts))
        raise InputError(
            f"{source.title} has no names for its outputs, {names}, so they cannot be matched with "
            f"{listed(own.required)}. Give the points as a CSV file with those names."
        )
    return dict(zip(own.objectives, source.values.T, strict=True)) | source.recorded


def _by_name(
    raw: Columns, still_failed: np.ndarray, complete: np.ndarray, own: NamedOutputs, problem: Problem,
    failed: np.ndarray | bool = False,
) -> MatchedOutputs:  # fmt: skip
    """The objectives and constraints, computed anew. A row that `failed` stays known without its outputs."""
    names, rows = list(raw), len(complete)
    renamed = {names[position]: name for name, position in _positions(names, own.required).items()}
    raw, needed = {renamed.get(name, name): column for name, column in raw.items()}, {}
    for name in own.required:
        column = raw.get(name, np.full(rows, "", object))
        needed[name] = _as_numbers_column(column)
        if column.dtype == object:
            complete = complete & (failed | np.array([not isinstance(each, str) for each in column], bool))
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.hstack(own.output(needed))
    values[still_failed | has_marker(np.column_stack(list(needed.values())), markers_of(problem))] = np.nan
    others = {name: column for name, column in raw.items() if name not in needed}
    return MatchedOutputs(values, others if problem._named is None else needed | others, complete)
