"""What the table reader needs to know of a problem."""

import numpy as np

from jdfo.core.output import Counts, numbered_columns
from jdfo.core.problem import Problem
from jdfo.files.tables.labels import Labels
from jdfo.files.tables.layout import PARTS, Layout
from jdfo.simulators.description import are_numbered, column_names
from jdfo.simulators.programs.program import Program


def layout_of(problem: Problem, counts: Counts) -> Layout:
    """With named outputs, the part g is the limited outputs themselves, and h is empty."""
    names, n, m = column_names(problem, counts), len(problem.integer), counts.objectives
    ends = np.cumsum([0, n, *(counts if problem._named is None else (m, len(names) - n - m, 0))])
    by_part = {part: names[start:end] for part, start, end in zip(PARTS, ends, ends[1:], strict=False)}
    has_names = problem._named is not None or names[n:] != numbered_columns(0, counts)
    layout = Layout(
        title=problem.name, names=by_part, lower=problem.lower, upper=problem.upper,
        named=PARTS if problem._columns else "x" * (not are_numbered(names[:n])) + "fgh" * has_names,
        labels=labels_of(problem), has_records=problem._named is not None, markers=markers_of(problem),
    )  # fmt: skip
    if not isinstance(problem, Program):
        return layout
    parser = problem.fun.parser
    if problem._named is not None:
        return layout._replace(printed=getattr(parser, "printed", None))
    printed = dict(zip(parser.columns, layout.of("fgh"), strict=True))
    return layout._replace(printed=tuple(printed.get(position, "") for position in range(len(parser.roles))))


def markers_of(problem: Problem) -> tuple[float, ...]:
    """The outputs that mean failure."""
    return problem.fun.parser.markers if isinstance(problem, Program) else ()


def labels_of(problem: Problem) -> dict[int, Labels]:
    """By column, for the choices that are not numbers."""
    choices = {} if problem._variables is None else problem._variables.choices
    return {
        column: Labels(choice._labels, once_positions=problem._choices_may_be_ordered)
        for column, choice in choices.items()
        if not choice._numeric
    }
