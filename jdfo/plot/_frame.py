"""What surrounds the data: the figure, the legend and the text."""

import textwrap
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D

from jdfo.core.errors import InputError
from jdfo.plot._series import NAMED_LOCAL_FRONTS, Series

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_GRID = "0.92"


def printable(text: object, width: int = 48) -> str:
    """A user's text in a few lines, without the control characters and surrogates that no font can draw."""
    lines = ("".join(c if c.isprintable() else " " for c in line) for line in str(text).splitlines())
    return "\n".join(textwrap.fill(line, width, max_lines=3, placeholder="…") for line in lines)


def new_axes(objectives: int) -> Axes:
    size = (9.0, 6.0) if objectives == 3 else (min(max(7.6, 2.5 + 0.9 * objectives), 30), 4.8)
    figure = Figure(figsize=size, layout="constrained")
    with rc_context({"grid.color": _GRID}):  # 3-D axes take that colour from nowhere else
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
    ax.grid(color=_GRID)
    ax.set_axisbelow(True)


def add_legend(ax: Axes, series: list[Series], *, beside: bool) -> None:
    """Name the fronts, unless the global one is alone. The later local fronts share one entry."""
    if all(one.kind == "global" for one in series):
        return
    later = [one for one in series if one.rank > NAMED_LOCAL_FRONTS]
    entries: dict[str, Any] = {}
    for one in series:
        if one.rank <= NAMED_LOCAL_FRONTS or len(later) == 1:
            entries[one.label] = _swatch(one)
        elif one is later[0]:
            entries[f"{len(later)} more, paler"] = tuple(map(_swatch, later[:3]))
    place: dict[str, Any] = {"loc": "best"}
    if beside:
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
    handlers = {tuple: HandlerTuple(ndivide=None)}
    ax.legend(list(entries.values()), list(entries), handler_map=handlers, fontsize="small", **place)


def _swatch(one: Series) -> Line2D:
    return Line2D([], [], linestyle="none", marker="o", color=one.colour)


def say_empty(ax: Axes, *, blank: bool) -> None:
    if blank:
        ax.set_axis_off()
    # The plain method places text in the plane of the picture, on 3-D axes too.
    Axes.text(
        ax, 0.5, 0.5, "The front is empty:\nno feasible point was found.", transform=ax.transAxes,
        ha="center", va="center", fontsize="large", zorder=10, backgroundcolor=(1, 1, 1, 0.8),
    )  # fmt: skip
