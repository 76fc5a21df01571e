"""A result in a few lines, for a terminal or a notebook."""

import html
import textwrap
from collections.abc import Sequence

import numpy as np

from jdfo.core.formatting import aligned, counted
from jdfo.drivers.results.points import Points

Rows = list[tuple[str, str]]

_MAX_LOCAL_FRONTS = 4
_MAX_OBJECTIVES = 4
_MESSAGE_WIDTH = 84
_POINTS_SHOWN, _COLUMNS_SHOWN = 7, 12


def shape(points: Points) -> str:
    sizes = {"variable": points.x, "objective": points.f, "constraint": np.hstack([points.g, points.h])}
    return ", ".join(counted(part.shape[1], noun) for noun, part in sizes.items() if part.shape[1])


def of_fronts(fronts: Sequence[Points]) -> Rows:
    if not len(fronts[0].f):
        return [("Front", "empty")]
    shown, left_out = fronts[: 1 + _MAX_LOCAL_FRONTS], fronts[1 + _MAX_LOCAL_FRONTS :]
    lines = aligned([[counted(len(front.f), "point"), *_ranges(front)] for front in shown]).splitlines()
    rows = [(f"Local front {i}" if i else "Front", line) for i, line in enumerate(lines)]
    if left_out:
        points = counted(sum(len(front.f) for front in left_out), "point")
        rows.append(("", f"and {counted(len(left_out), 'more local front')}, with {points}"))
    return rows


def _ranges(front: Points) -> list[str]:
    cells = []
    for name, column in zip(front._objective_names, front.f.T[:_MAX_OBJECTIVES], strict=False):
        low, high = f"{column.min():.4g}", f"{column.max():.4g}"
        cells.append(f"{name} = {column.min():.7g}" if low == high else f"{name} = {low} to {high}")
    if (more := front.f.shape[1] - _MAX_OBJECTIVES) > 0:
        cells.append(f"and {more} more")
    return cells


def as_text(rows: Rows) -> str:
    """The status and the progress are wrapped, since they are sentences."""

    def lines(label: str, text: str) -> list[str]:
        if label not in ("Status", "Progress"):
            return [text]
        return textwrap.wrap(text, _MESSAGE_WIDTH, break_long_words=False, break_on_hyphens=False)

    return aligned(
        [("" if i else label, line) for label, text in rows for i, line in enumerate(lines(label, text))]
    )


def as_html(rows: Rows, front: Points) -> str:
    """The rows, above a table of a few points from one end of the front to the other."""
    facts = "".join(_html_row(label, [text], "left") for label, text in rows)
    if not len(front.f):
        return f"<table>{facts}</table>"
    shown = np.unique(np.linspace(0, len(front.f) - 1, _POINTS_SHOWN).round().astype(int))
    table, objectives = front._rows(shown).table(), front._objective_names
    names = [*objectives, *(name for name in table if name not in objectives)]
    more, names = ["…"] * (len(names) > _COLUMNS_SHOWN), names[:_COLUMNS_SHOWN]
    header = "".join(
        f'<th style="text-align: right">{html.escape(name)}</th>' for name in ["row", *names, *more]
    )
    body = "".join(
        _html_row(str(row), [*(_cell(table[name][i]) for name in names), *more], "right")
        for i, row in enumerate(shown)
    )
    return f"<table>{facts}</table><table><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table>"


def _cell(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.5g}"


def _html_row(label: str, cells: Sequence[str], side: str) -> str:
    texts = [("th", label), *(("td", cell) for cell in cells)]
    style = f"text-align: {side}; white-space: pre-wrap"
    inner = "".join(f'<{tag} style="{style}">{html.escape(text)}</{tag}>' for tag, text in texts)
    return f"<tr>{inner}</tr>"
