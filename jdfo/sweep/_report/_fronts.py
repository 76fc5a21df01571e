"""A problem's fronts: a panel for each solver, since good fronts would hide each other."""

import itertools
import math
import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jdfo.core.wording import told_apart, typeset
from jdfo.sweep._report._canvas import FAINT, add_axes, fitting_size, text_width
from jdfo.sweep._report._looks import Look, shortened
from jdfo.sweep._report._thinning import thinned
from jdfo.sweep._report._yardstick import Yardstick

_PANEL_WIDTH, _PANEL_HEIGHT, _HEADING = 2.3, 2.3, 0.28
_NEAR = 1.0  # how many ranges past the nadir the shared view may reach
_STRAYS = 0.1  # the share of a front that may lie outside the shared view
_LINES_DRAWN = 120
_SMALL = 7
_LARGEST = 1e300  # beyond it, Matplotlib's own arithmetic overflows
# The unit cube on paper, seen from beyond its worst corner: f1 runs to the left, f2 to the right and f3 up.
_PROJECTION = np.array([[-0.62, -0.36], [0.78, -0.28], [0.0, 0.9]])


class Panel(NamedTuple):
    """`f` is in the user's signs, and `remark` goes under the solver's name."""

    look: Look
    f: np.ndarray
    remark: str


def fronts(title: str, panels: list[Panel], stick: Yardstick) -> Figure:
    """For two or more objectives."""
    objectives = len(stick.signs)
    draw = {2: _plane, 3: _cube}.get(objectives, _parallel)
    width = max(_PANEL_WIDTH, min(0.5 * objectives, 7))
    columns = min(
        len(panels), 2 if len(panels) == 4 else 4 if len(panels) in (7, 8) or len(panels) > 9 else 3
    )
    columns = min(columns, int(9.3 / width))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(columns * width, rows * _PANEL_HEIGHT + _HEADING))
    _write(figure, 0.08, 0.2, shortened(title, 64), columns * width - 0.16, 9.5)
    behind = np.clip(stick.front * stick.signs, -_LARGEST, _LARGEST)
    sets = [np.clip(panel.f, -_LARGEST, _LARGEST) for panel in panels]
    near = [np.all(stick.normalise(f * stick.signs) <= 1 + _NEAR, axis=1) for f in sets]
    shared = np.vstack([behind, *(f[inside] for f, inside in zip(sets, near, strict=True))])
    for i, (panel, f, inside) in enumerate(zip(panels, sets, near, strict=True)):
        left, top = i % columns * width, i // columns * _PANEL_HEIGHT + _HEADING
        remark, view, strays = panel.remark, shared, int(np.sum(~inside))
        if strays > _STRAYS * len(f):
            remark, view = f"{remark}; wider view", np.vstack([behind, f])
        elif strays:
            remark, f = f"{remark}; some out of view", f[inside]
        _write(figure, left + width / 2, top + 0.14, panel.look.label, width - 0.12, 8.5, ha="center")
        _write(figure, left + width / 2, top + 0.28, remark, width - 0.12, _SMALL, ha="center", color="0.35")
        box = (0.6, 0.44, width - 0.75, 1.44) if objectives == 2 else (0.1, 0.36, width - 0.2, 1.88)
        ax = add_axes(figure, left + box[0], top + box[1], *box[2:])
        draw(ax, panel._replace(f=f), behind, _limits(view), _names(stick))
    return figure


def best_values(title: str, panels: list[Panel], stick: Yardstick) -> Figure:
    """For one objective: a row for each solver, in which `f` holds each run's best value."""
    labels = [textwrap.fill(panel.look.label, 24) for panel in panels]
    margin = max(text_width(line) for label in labels for line in label.splitlines()) + 0.25
    height = 0.32 * len(panels) + 0.1
    figure = Figure(figsize=(margin + 3.3, height + 0.85))
    _write(figure, 0.08, 0.2, shortened(title, 64), margin + 3.1, 9.5)
    ax = add_axes(figure, margin, 0.35, 3.0, height)
    ax.axvline(np.clip(stick.landmarks()[0, 0], -_LARGEST, _LARGEST), color=FAINT, linewidth=3)
    for row, panel in enumerate(panels):
        rows = row + np.linspace(-0.3, 0.3, len(panel.f) + 2)[1:-1]
        values = np.clip(panel.f[:, 0], -_LARGEST, _LARGEST)
        ax.plot(values, rows, **panel.look.line(linestyle="none"))
    ax.set_yticks(range(len(panels)), labels)
    ax.set(ylim=(len(panels) - 0.5, -0.5), xlabel=f"Best {_names(stick)[0]} of each run")
    ax.locator_params(axis="x", nbins=4)
    ax.grid(axis="y")
    return figure


def _write(
    figure: Figure, left: float, down: float, text: str, room: float, size: float, **style: str
) -> None:
    width, height = figure.get_size_inches()
    figure.text(left / width, 1 - down / height, text, style, fontsize=fitting_size(text, room, size))


def _names(stick: Yardstick) -> list[str]:
    return [f"f{i}{' (max)' * bool(sign < 0)}" for i, sign in enumerate(stick.signs, 1)]


def _limits(points: np.ndarray) -> np.ndarray:
    """`(2, m)`, apart even where the points are not."""
    low, high = points.min(axis=0), points.max(axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    padding = np.where(high - low > 1e-12 * size, 0, np.where(size > 0, 0.05 * size, 0.5))
    return np.array([low - padding, high + padding])


def _dots(ax: Axes, panel: Panel, points: np.ndarray, behind: np.ndarray, size_behind: float) -> None:
    size = float(np.clip(11 / max(len(points), 1) ** 0.28, 1.9, 5))
    style: dict[str, Any] = {"linestyle": "none", "markeredgewidth": 0, "clip_on": False}
    ax.plot(*behind.T, marker="o", markersize=size_behind if len(behind) > 9 else 9, color=FAINT, **style)
    ax.plot(*points.T, marker=panel.look.marker, markersize=size, color=panel.look.colour, **style)


def _plane(ax: Axes, panel: Panel, behind: np.ndarray, limits: np.ndarray, names: list[str]) -> None:
    _dots(ax, panel, panel.f, behind, 4.6)
    padded = limits + np.outer([-0.05, 0.05], limits[1] - limits[0])
    ax.set(xlim=padded[:, 0], ylim=padded[:, 1], xlabel=names[0], ylabel=names[1])
    ax.xaxis.set_label_coords(0.5, -0.15)
    ax.yaxis.set_label_coords(-0.28, 0.5)
    ax.locator_params(nbins=3)
    ax.tick_params(labelsize=_SMALL, pad=2)
    for axis in ax.xaxis, ax.yaxis:
        axis.get_offset_text().set_fontsize(_SMALL - 1)


def _cube(ax: Axes, panel: Panel, behind: np.ndarray, limits: np.ndarray, names: list[str]) -> None:
    """Projected here: Matplotlib's 3-D axes take several times as long to draw."""
    for first, second in itertools.combinations(np.eye(3), 2):
        wall = np.array([0 * first, first, first + second, second, 0 * first]) @ _PROJECTION
        ax.plot(*wall.T, color="0.6", linewidth=0.5)
    _dots(ax, panel, _unit(panel.f, limits) @ _PROJECTION, _unit(behind, limits) @ _PROJECTION, 2.2)
    # Each scale runs along an outer edge: where it starts, and the step from it to its text.
    edges = (
        ([0, 1, 0], (0.06, -0.11), "left"),
        ([1, 0, 0], (-0.05, -0.12), "right"),
        ([1, 0, 0], (-0.04, 0.03), "right"),
    )
    for axis, (start, step, side) in enumerate(edges):
        low, high = _end_labels(*limits[:, axis])
        for along, text in (0.04, low), (0.5, names[axis]), (0.9, high):
            x, y = (start + along * np.eye(3)[axis]) @ _PROJECTION + step
            ax.text(x, y, text, ha=side, va="center", fontsize=_SMALL + (along == 0.5))
    ax.set(xlim=(-1.08, 1.16), ylim=(-0.82, 0.92))
    ax.set_axis_off()


def _parallel(ax: Axes, panel: Panel, behind: np.ndarray, limits: np.ndarray, names: list[str]) -> None:
    places = np.arange(len(names))
    for f, colour, opacity in (behind, FAINT, 0.7), (panel.f, panel.look.colour, 0.55):
        heights = _unit(thinned(f, _LINES_DRAWN), limits)
        # One path, broken between points, is far quicker than a path for each.
        broken = np.column_stack([heights, np.full(len(heights), np.nan)])
        x = np.tile(np.append(places, np.nan), len(heights))
        ax.plot(x, broken.ravel(), color=colour, alpha=opacity, linewidth=0.4 if len(f) > 20 else 1)
    ax.vlines(places, 0, 1, color="0.3", linewidth=0.6)
    for place in places[:: math.ceil(len(places) / 14)]:
        low, high = _end_labels(*limits[:, place])
        for y, text in (1.05, high), (-0.06, low), (-0.16, names[place]):
            ax.text(place, y, text, ha="center", va="center", fontsize=_SMALL - 0.5)
    ax.set(xlim=(-0.4, len(names) - 0.6), ylim=(-0.22, 1.11))
    ax.set_axis_off()


def _unit(f: np.ndarray, limits: np.ndarray) -> np.ndarray:
    return (f - limits[0]) / (limits[1] - limits[0])


def _end_labels(low: float, high: float) -> list[str]:
    """What the eye cannot tell from 0 shows as 0."""
    ends = (0.0 if abs(end) < 2e-3 * (high - low) else end for end in (low, high))
    return list(map(typeset, told_apart(*ends)))
