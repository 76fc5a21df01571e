"""What all charts share: the figure and axes, the grid, the scales and the labels."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jdfo.core.errors import InputError

PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
EMPTY_FRONT = "The front is empty:\nno feasible point was found."
_GRID_COLOUR = "0.92"
_LOG_X_EVALUATIONS = 200  # longer runs get a logarithmic x axis
_LOG_Y_RATIO = 1e3  # positive values that span a wider ratio get a logarithmic y axis
_ZERO_TO_ONE_DECADES = 0.3  # the length from evaluation 0 to 1 on a logarithmic axis


def printable(text: object, width: int = 48) -> str:
    """The text wrapped to a few lines, without control characters and surrogates, which no font can draw."""
    lines = ("".join(c if c.isprintable() else " " for c in line) for line in str(text).splitlines())
    return "\n".join(textwrap.fill(line, width, max_lines=3, placeholder="…") for line in lines)


def new_axes(objectives: int) -> Axes:
    size = (9.0, 6.0) if objectives == 3 else (min(max(7.6, 2.5 + 0.9 * objectives), 30), 4.8)
    figure = Figure(figsize=size, layout="constrained")
    with rc_context({"grid.color": _GRID_COLOUR}):  # the only way to set it for 3-D axes
        return figure.add_subplot(projection="3d" if objectives == 3 else None)


def check_axes(ax: Any, chart: str, *, is_3d: bool) -> Axes:
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax must be one Matplotlib Axes, as from figure.add_subplot(), not {type(ax).__name__}."
        )
    if (ax.name == "3d") != is_3d:
        remedy = 'figure.add_subplot(projection="3d")' if is_3d else "figure.add_subplot()"
        raise InputError(f"ax has the wrong projection for {chart}. Make it with {remedy}.")
    return ax


def add_grid(ax: Axes) -> None:
    ax.grid(color=_GRID_COLOUR)
    ax.set_axisbelow(True)


def scale_evaluations(ax: Axes, last: int, *, from_zero: bool) -> None:
    """Set the x axis for counts up to `last`. `from_zero` keeps evaluation 0 on a logarithmic axis."""
    if last <= _LOG_X_EVALUATIONS:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif from_zero:
        ax.set_xscale("symlog", linthresh=1, linscale=_ZERO_TO_ONE_DECADES, subs=range(2, 10))
    else:
        ax.set_xscale("log")


def scale_values(ax: Axes, values: np.ndarray) -> None:
    """Set the y axis for these values of one objective."""
    if len(values) and 0 < values.min() < values.max() / _LOG_Y_RATIO:
        ax.set_yscale("log")


def add_notice(ax: Axes, text: str, *, blank: bool) -> None:
    if blank:
        ax.set_axis_off()
    # The plain method places text in the plane of the picture, on 3-D axes too.
    Axes.text(
        ax, 0.5, 0.5, text, transform=ax.transAxes,
        ha="center", va="center", fontsize="large", zorder=10, backgroundcolor=(1, 1, 1, 0.8),
    )  # fmt: skip
