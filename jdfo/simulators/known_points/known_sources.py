"""Reading each source of `known=` into columns, with the names and labels that the source has."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.columns import Columns, from_records
from jdfo.core.errors import InputError, warn
from jdfo.core.named_outputs import NamedOutputs, as_records
from jdfo.core.output import Counts, Output
from jdfo.core.problem import Problem
from jdfo.core.variables.designs import as_points
from jdfo.files.tables.in_memory import flat_columns, grid_of, is_table
from jdfo.files.tables.layout import PARTS, Layout, find_columns
from jdfo.files.tables.numbers import is_number
from jdfo.files.tables.table import Table, read_table
from jdfo.simulators.description import roles_of
from jdfo.simulators.function import output_values
from jdfo.simulators.journals import journal_format
from jdfo.simulators.journals.journal_roles import missing_outputs, recomputed
from jdfo.simulators.layouts import layout_of
from jdfo.simulators.roles import listed_outputs


class Source(NamedTuple):
    """The evaluations of one source. Without `outputs`, they are in the problem's own terms already."""

    title: str
    x: np.ndarray  # (k, n); a choice that is not a number is its position
    values: np.ndarray | None  # objectives and constraints side by side, if the source has those
    recorded: Columns  # outputs by name, as the function returned them
    variables: Sequence[str] | None = None  # their names
    labels: Mapping[int, Sequence[str]] = {}  # by column of `x`
    outputs: NamedOutputs | None = None  # what `values` are
    has_names: bool = False  # whether the user named `outputs`
    lacking: np.ndarray | None = None  # the rows that have no number for an output that is now needed


def read_sources(known: Any, problem: Problem, counts: Counts) -> Iterator[Source]:
    if known is None:
        return
    layout = layout_of(problem, counts)
    for source in known if isinstance(known, list) and not _is_pair(known, layout) else [known]:
        if isinstance(source, str | os.PathLike):
            path = Path(source).expanduser()
            if journal_format.is_journal(path):
                yield from _from_journal(path, problem, counts, layout)
            else:
                yield _from_table(read_table(path, [layout], PARTS), layout)
        elif is_table(source):
            yield _from_table(Table("known", grid_of(source, "known"), [layout], PARTS), layout)
        elif hasattr(source, "history"):
            yield from read_sources([source.known, source.history], problem, counts)
        elif hasattr(source, "_naming") and hasattr(source, "f"):
            yield _from_points(source)
        elif all(hasattr(source, part) for part in PARTS):
            yield _from_pair(source.x, Output(source.f, source.g, source.h), problem, counts, layout)
        elif _is_pair(source, layout):
            yield _from_pair(source[0], source[1], problem, counts, layout)
        else:
            raise InputError(
                "known must be a Result, the path of a journal or a table, a dict of columns, a pair "
                f"(x, outputs), or a list of those, not {type(source).__name__}."
            )


def _is_pair(source: Any, layout: Layout) -> bool:
    """Whether it is `(x, outputs)`, as opposed to a list of two sources."""
    if not isinstance(source, tuple | list) or len(source) != 2:
        return False
    first = source[0]
    if is_table(first):
        return (
            isinstance(source, tuple) or "f" not in find_columns(list(flat_columns(first)), layout, "").found
        )
    if isinstance(first, tuple) and first and isinstance(source, list):
        with suppress(ValueError):
            return not (_holds_mappings(first[-1]) or isinstance(first[-1], Output) or np.ndim(first[0]) == 2)
    return not isinstance(first, str | os.PathLike) and not hasattr(first, "f")


def _holds_mappings(value: Any) -> bool:
    return is_table(value) or (isinstance(value, list | tuple) and any(map(is_table, value[:1])))


def checked_points(x: Any, n: int, who: str) -> np.ndarray:
    """One point, `(n,)`, or several. Errors begin with `who`."""
    try:
        points = np.array(x, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{who} an x that is not an array of numbers.") from None
    if points.ndim not in (1, 2) or points.shape[-1] != n:
        raise InputError(f"{who} an x of shape {points.shape}. Give one point, ({n},), or several, (k, {n}).")
    return points


def _from_pair(x: Any, given: Any, problem: Problem, counts: Counts, layout: Layout) -> Source:
    who, n, named = "known has", len(problem.integer), roles_of(problem, counts).outputs
    points = checked_points(_as_array(x, problem, layout), n, who)
    rows, x = len(points) if points.ndim == 2 else None, points.reshape(-1, n)
    # For outputs that are a list, a DataFrame with other names in its header counts as an array.
    is_array = hasattr(given, "to_numpy") and not set(named.required) <= set(getattr(given, "keys", list)())
    is_array = is_array and (problem._named is None or given.ndim == 1)
    if _holds_mappings(given) and not is_array:
        records = as_records(named, list(given) if isinstance(given, tuple) else given, rows, who)
        if records:
            named.check_present({name: None for record in records for name in record}, who)
        lacking = np.array([bool(missing_outputs(record, named)) for record in records], bool)
        return Source("known", x, None, from_records(records), lacking=lacking)
    is_objectives = not isinstance(given, Output) or all(part is None for part in given[1:])
    if is_objectives and problem._named is not None and named.required == named.objectives:
        f = output_values(given, Counts(counts.objectives, 0, 0), points.shape[:-1], who)
        return Source("known", x, None, dict(zip(named.objectives, np.atleast_2d(f).T, strict=True)))
    if is_objectives and problem._named is not None:
        named.as_mapping(given, who)  # raises, with the dict that is needed
    return Source(
        "known", x, output_values(given, counts, points.shape[:-1], who).reshape(-1, sum(counts)), {}
    )


def _as_array(x: Any, problem: Problem, layout: Layout) -> Any:
    """From designs or from columns."""
    if problem._variables is None:
        has_columns = is_table(x) and all(name in x for name in layout.names["x"])
        return np.transpose([x[name] for name in layout.names["x"]]) if has_columns else x
    choices = [problem._variables.choices[column] for column in layout.labels]
    labels = {text for each in choices for text in (*each._labels, *each.choices) if isinstance(text, str)}
    return as_points(problem._variables, _without_other_labels(x, labels) if labels else x, "known's x")


def _without_other_labels(x: Any, labels: set[str]) -> Any:
    """With NaN for each text that is no label, so that its point is left out like any invalid one."""
    if isinstance(x, str):
        return x if x in labels or is_number(x) else np.nan
    if is_table(x):
        return {key: _without_other_labels(x[key], labels) for key in x.keys()}  # noqa: SIM118
    is_text = getattr(getattr(x, "dtype", None), "kind", "") in ("O", "U") and np.ndim(x)
    if type(x) is list or is_text:
        return [_without_other_labels(each, labels) for each in x]
    return x


def _from_table(table: Table, layout: Layout) -> Source:
    parts, evaluated = table.points(layout, np.arange(len(table.lines)))
    if not evaluated.any():
        warn(f"{table.source} holds no evaluated point.")
    rows = slice(None) if evaluated.all() else evaluated
    outputs = np.hstack([parts[part] for part in "fgh"])[rows]
    if not layout.has_records:
        return Source(table.source, parts["x"][rows], outputs, {})
    recorded = dict(zip(layout.of("fgh"), outputs.T, strict=True))
    others = {
        name: column[rows] for name, column in table.other_columns(layout).items() if name not in recorded
    }
    return Source(table.source, parts["x"][rows], None, recorded | others)


def _from_points(points: Any) -> Source:
    naming, parts = points._naming, (points.f, points.g, points.h)
    counts = Counts(*(part.shape[1] for part in parts))
    choices = {} if naming.variables is None else naming.variables.choices
    return Source(
        title="known", x=np.asarray(points.x, np.float64), values=np.hstack(parts, dtype=np.float64),
        recorded=points._recorded, variables=naming.of_variables(points.x.shape[1]),
        labels={column: choice._labels for column, choice in choices.items() if not choice._numeric},
        outputs=naming.outputs or listed_outputs(counts, naming.of_outputs(counts)),
        has_names=bool(naming.outputs or naming.columns),
    )  # fmt: skip


def _from_journal(path: Path, problem: Problem, counts: Counts, layout: Layout) -> Iterator[Source]:
    contents = journal_format.read(path)
    if (header := contents.problem) is None:
        return
    stored, own = journal_format.roles_in(header).outputs, roles_of(problem, counts).outputs
    has_names = "outputs" in header or bool(header.get("columns"))
    # The entries of a journal with records may each have other outputs, so they are matched one by one.
    has_records = "outputs" in header or any(run.roles.outputs != stored for run in contents.runs)
    outputs = own if has_records and "f" in layout.named else stored
    entries, lacking = recomputed(contents, outputs, layout.markers)
    yield Source(
        title=str(path), x=np.reshape([entry.x for entry in entries], (-1, header["variables"])),
        values=np.reshape([entry.outcome.values for entry in entries], (-1, sum(outputs.counts))),
        recorded=from_records([entry.outcome.record for entry in entries]),
        variables=journal_format.variables_in(header), labels=journal_format.labels_in(header),
        outputs=outputs, has_names=has_names or outputs is own, lacking=lacking,
    )  # fmt: skip
