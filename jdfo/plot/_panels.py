"""The chart that `pairwise` draws: a panel for each pair of objectives."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jdfo.plot._axes import EMPTY_FRONT, PLAIN_TEXT, add_grid, add_notice, new_axes, printable
from jdfo.plot._charts import marker_style
from jdfo.plot._legend import add_legend, front_entries, make_room_beside, size_in_inches
from jdfo.plot._results import Group, all_runs
from jdfo.plot._series import FrontSeries

Panels = dict[tuple[int, int], Axes]  # by the objectives on the x and the y axis

# Sizes are in inches.
_ROW_SIZE = (11.4, 3.9)
_COLOUR_BAR_HEIGHT, _LEGEND_WIDTH = 0.6, 1.6  # what each adds to the row
_MATRIX_PANEL, _MAX_MATRIX_SIDE, _MATRIX_MARGIN = 2.4, 14.0, 0.8
_ROW_LABEL_WIDTH, _MATRIX_LABEL_WIDTH = 36, 18  # characters in a line
_ROW_TICKS, _MATRIX_TICKS = 7, 4  # the most intervals on an axis
_TICK_STEPS = (1, 2, 5, 10)
_PLAIN_POWERS = (-3, 4)  # outside these powers of ten, ticks share a factor, so that they stay short
_MATRIX_AREA_SHARE = 0.6  # markers are smaller in the matrix's small panels
_MIN_ROW_AREA = 11  # of a marker, in square points; a smaller one hardly shows its colour
_TRUE_SURFACE = "#e6e6e6"  # a projected true front fills an area, so it is paler than a curve
_COLOUR_MAP = ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, 256)))  # without the palest yellow


def pair_panels(series: list[FrontSeries], groups: list[Group], names: list[str]) -> Figure:
    """A new figure with the panels, any colour bars, and the legend."""
    objectives, is_matrix = len(names), len(names) > 3
    found = [front for front in series if front.kind != "true"]
    if objectives > 2:
        series = found + [front._replace(colour=_TRUE_SURFACE) for front in series if front.kind == "true"]
    coloured = objectives == 3 and len(found) == 1 and groups[0].label is None
    if coloured:
        series = [series[0]._replace(colour=to_hex(_COLOUR_MAP(0.5))), *series[1:]]  # for the legend
    entries = front_entries(series, groups)
    if objectives == 2 or not series:
        panels = {(0, 1): new_axes(2)}
    else:
        panels = _matrix(objectives) if is_matrix else _row(colour_bars=coloured, legend=bool(entries))
    names = [printable(name, _MATRIX_LABEL_WIDTH if is_matrix else _ROW_LABEL_WIDTH) for name in names]
    for (x, y), ax in panels.items():
        for front in series:
            style: dict[str, Any] = marker_style(front)
            style["s"] = style["s"] * _MATRIX_AREA_SHARE if is_matrix else max(style["s"], _MIN_ROW_AREA)
            if coloured and front.kind != "true":
                (left_out,) = {0, 1, 2} - {x, y}
                style |= _add_colour_bar(ax, front.f[:, left_out], names[left_out])
            else:
                style["color"] = front.colour
            ax.scatter(front.f[:, x], front.f[:, y], **style)
        _label_panel(ax, names[x], names[y], is_matrix=is_matrix)
    first, *_ = axes = list(panels.values())
    add_legend(first if is_matrix else axes[-1], entries, beside=True)
    if not any(len(run.fronts[0]) for run in all_runs(groups)):
        add_notice(axes[len(axes) // 2], EMPTY_FRONT, blank=not series)
    return first.figure.figure


def make_room_for_legend(figure: Figure, objectives: int) -> None:
    """A matrix has its legend in the empty cells of its first row. Otherwise it is beside the last panel."""
    if objectives <= 3 or len(figure.axes) == 1:
        for ax in figure.axes:
            make_room_beside(ax)
    elif (legend := figure.axes[0].get_legend()) is not None:
        legend.set_in_layout(False)
        (width, height), cell = size_in_inches(legend), _matrix_cell(objectives)
        figure.set_size_inches(
            figure.get_size_inches() * np.maximum([width / (cell * (objectives - 2)), height / cell], 1)
        )


def _row(*, colour_bars: bool, legend: bool) -> Panels:
    width, height = _ROW_SIZE
    size = width + _LEGEND_WIDTH * legend, height + _COLOUR_BAR_HEIGHT * colour_bars
    axes = Figure(figsize=size, layout="constrained").subplots(1, 3)
    return dict(zip([(0, 1), (0, 2), (1, 2)], axes, strict=True))


def _matrix_cell(objectives: int) -> float:
    return min(_MATRIX_PANEL, _MAX_MATRIX_SIDE / (objectives - 1))


def _matrix(objectives: int) -> Panels:
    cells = objectives - 1
    side = cells * _matrix_cell(objectives) + _MATRIX_MARGIN
    figure = Figure(figsize=(side, side), layout="constrained")
    grid = figure.add_gridspec(cells, cells)
    panels: Panels = {}
    for y in range(1, objectives):
        for x in range(y):
            shared = {"sharex": panels.get((x, x + 1)), "sharey": panels.get((0, y))}
            panels[x, y] = figure.add_subplot(grid[y - 1, x], **shared)
    return panels


def _label_panel(ax: Axes, x_name: str, y_name: str, *, is_matrix: bool) -> None:
    ax.set_xlabel(x_name, **PLAIN_TEXT)
    ax.set_ylabel(y_name, **PLAIN_TEXT)
    ax.locator_params(nbins=_MATRIX_TICKS if is_matrix else _ROW_TICKS, steps=_TICK_STEPS, min_n_ticks=3)
    ax.ticklabel_format(scilimits=_PLAIN_POWERS)
    add_grid(ax)
    if is_matrix:
        ax.tick_params(labelsize="small")
        ax.label_outer()


def _add_colour_bar(ax: Axes, values: np.ndarray, name: str) -> dict[str, Any]:
    """Add a bar above the panel, and return the arguments with which `Axes.scatter` uses its scale."""
    scale = ScalarMappable(Normalize(), _COLOUR_MAP)
    scale.set_array(np.ma.masked_invalid(values))
    ticks = MaxNLocator(_ROW_TICKS, steps=_TICK_STEPS)
    bar = ax.figure.colorbar(scale, ax=ax, location="top", aspect=30, pad=0.03, ticks=ticks)
    bar.set_label(name, **PLAIN_TEXT)
    bar.ax.ticklabel_format(axis="x", scilimits=_PLAIN_POWERS)
    return {"c": values, "cmap": _COLOUR_MAP, "norm": scale.norm}
