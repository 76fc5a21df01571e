"""What all charts share: the figure and axes, the grid, the legend and the labels."""

import textwrap
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D

from jdfo.core.errors import InputError
from jdfo.plot._series import NAMED_LOCAL_FRONTS, FrontSeries

PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_GRID_COLOUR = "0.92"


def printable(text: object, width: int = 48) -> str:
    """The text wrapped to a few lines, without control characters and surrogates, which no font can draw."""
    lines = ("".join(c if c.isprintable() else " " for c in line) for line in str(text).splitlines())
    return "\n".join(textwrap.fill(line, width, max_lines=3, placeholder="…") for line in lines)


def new_axes(objectives: int) -> Axes:
    size = (9.0, 6.0) if objectives == 3 else (min(max(7.6, 2.5 + 0.9 * objectives), 30), 4.8)
    figure = Figure(figsize=size, layout="constrained")
    with rc_context({"grid.color": _GRID_COLOUR}):  # the only way to set it for 3-D axes
        return figure.add_subplot(projection="3d" if objectives == 3 else None)


def check_axes(ax: Any, objectives: int) -> Axes:
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax must be one Matplotlib Axes, as from figure.add_subplot(), not {type(ax).__name__}."
        )
    if (ax.name == "3d") != (objectives == 3):
        remedy = 'figure.add_subplot(projection="3d")' if objectives == 3 else "figure.add_subplot()"
        raise InputError(f"ax has the wrong projection for {objectives} objectives. Make it with {remedy}.")
    return ax


def add_grid(ax: Axes) -> None:
    ax.grid(color=_GRID_COLOUR)
    ax.set_axisbelow(True)


def add_legend(ax: Axes, series: list[FrontSeries], *, beside: bool) -> None:
    """A legend, unless there is only the global front. Local fronts beyond the first few share one entry."""
    if all(front.kind == "global" for front in series):
        return
    later = [front for front in series if front.rank > NAMED_LOCAL_FRONTS]
    entries: dict[str, Any] = {}
    for front in series:
        if front.rank <= NAMED_LOCAL_FRONTS or len(later) == 1:
            entries[front.label] = _legend_marker(front)
        elif front is later[0]:
            entries[f"{len(later)} more, paler"] = tuple(map(_legend_marker, later[:3]))
    place: dict[str, Any] = {"loc": "best"}
    if beside:
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
    handlers = {tuple: HandlerTuple(ndivide=None)}
    ax.legend(list(entries.values()), list(entries), handler_map=handlers, fontsize="small", **place)


def _legend_marker(front: FrontSeries) -> Line2D:
    return Line2D([], [], linestyle="none", marker="o", color=front.colour)


def add_empty_notice(ax: Axes, *, blank: bool) -> None:
    if blank:
        ax.set_axis_off()
    # The plain method places text in the plane of the picture, on 3-D axes too.
    Axes.text(
        ax, 0.5, 0.5, "The front is empty:\nno feasible point was found.", transform=ax.transAxes,
        ha="center", va="center", fontsize="large", zorder=10, backgroundcolor=(1, 1, 1, 0.8),
    )  # fmt: skip
