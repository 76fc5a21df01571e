"""A problem's fronts: a panel for each solver, since good fronts would hide each other."""

import itertools
import math
import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jdfo.core.formatting import distinguishable, typeset
from jdfo.sweep._report._attainment import Surfaces
from jdfo.sweep._report._canvas import LIGHT_GREY, add_axes, fitting_size, text_width
from jdfo.sweep._report._reference import ProblemReference
from jdfo.sweep._report._styles import SolverStyle, shortened
from jdfo.sweep._report._thinning import thinned

_PANEL_WIDTH, _PANEL_HEIGHT, _HEADING = 2.3, 2.3, 0.28  # in inches, like all lengths in this file
_MAX_FIGURE_WIDTH = 9.3
_AXIS_SPACING = 0.5  # of parallel coordinates; closer axes are not all labelled
_SHARED_VIEW_MARGIN = 1.0  # the shared axis limits reach at most this far past the nadir, normalised
_MAX_OUTLIER_SHARE = 0.1  # a front with more of its points outside those limits gets its own
_MAX_LINES = 120
_MAX_NAME_CHARACTERS = 22  # of an objective
_EDGE_LABEL_WIDTH = 0.55  # the room for an objective's name in three dimensions
_UPRIGHT_CHARACTERS = 8  # a longer name is turned to lie along a vertical edge
_RANGE_GREY = "0.6"
_SMALL_TEXT, _TWO_LINE_TEXT = 7, 5.5
_MAX_COORDINATE = 1e300  # beyond it, Matplotlib's own arithmetic overflows
# Projects the unit cube as seen from beyond its worst corner: f1 runs to the left, f2 to the right and f3 up.
_PROJECTION = np.array([[-0.62, -0.36], [0.78, -0.28], [0.0, 0.9]])


class Panel(NamedTuple):
    """`f` is in the user's signs, and `subtitle` goes under the solver's name."""

    style: SolverStyle
    f: np.ndarray
    subtitle: str


def fronts(title: str, panels: list[Panel], reference: ProblemReference) -> Figure:
    """For two or more objectives."""
    objectives = len(reference.signs)
    draw = {2: _scatter_2d, 3: _scatter_3d}.get(objectives, _parallel_coordinates)
    width = max(_PANEL_WIDTH, min(_AXIS_SPACING * objectives, _MAX_FIGURE_WIDTH))
    figure, corners = _grid(title, len(panels), width)
    background, sets = _clipped(reference.front * reference.signs), [_clipped(panel.f) for panel in panels]
    near = [np.all(reference.normalise(f * reference.signs) <= 1 + _SHARED_VIEW_MARGIN, axis=1) for f in sets]
    shared = np.vstack([background, *(f[inside] for f, inside in zip(sets, near, strict=True))])
    for corner, panel, f, inside in zip(corners, panels, sets, near, strict=True):
        subtitle, view, outliers = panel.subtitle, shared, int(np.sum(~inside))
        if outliers > _MAX_OUTLIER_SHARE * len(f):
            subtitle, view = f"{subtitle}; wider view", np.vstack([background, f])
        elif outliers:
            subtitle, f = f"{subtitle}; some out of view", f[inside]
        ax = _panel_axes(figure, corner, width, panel.style.label, subtitle, has_ticks=objectives == 2)
        draw(ax, panel._replace(f=f), background, _limits(view), _objective_names(reference))
    return figure


def attainment(title: str, surfaces: dict[SolverStyle, Surfaces], reference: ProblemReference) -> Figure:
    """For two objectives: a panel for each solver, and then one with all their medians."""
    figure, corners = _grid(title, len(surfaces) + (len(surfaces) > 1), _PANEL_WIDTH)
    background = _clipped(reference.front * reference.signs)

    def panel(name: str, subtitle: str, shown: np.ndarray) -> tuple[Axes, np.ndarray]:
        """Axes that show these minimised points, and a minimised point beyond their worst corner."""
        ax = _panel_axes(figure, corners.pop(0), _PANEL_WIDTH, name, subtitle, has_ticks=True)
        limits = _limits(np.vstack([background, _clipped(shown * reference.signs)]))
        ax.plot(*background.T, linestyle="none", marker="o", markersize=2.4, color=LIGHT_GREY, zorder=0.6)
        _frame_2d(ax, limits, _objective_names(reference))
        return ax, (limits * reference.signs).max(axis=0) + np.ptp(limits, axis=0)

    def steps(f: np.ndarray, beyond: np.ndarray) -> np.ndarray:
        """The staircase through a surface's corners, in the user's signs. Without any, it is `beyond`."""
        f = np.minimum(_clipped(f), beyond) if len(f) else beyond[None]
        x, y = np.append(np.repeat(f[:, 0], 2), beyond[0]), np.append(beyond[1], np.repeat(f[:, 1], 2))
        return np.column_stack([x, y]) * reference.signs

    views = {style: own.median if len(own.median) else own.best for style, own in surfaces.items()}
    near = {s: np.all(reference.normalise(f) <= 1 + _SHARED_VIEW_MARGIN, axis=1) for s, f in views.items()}
    remote = [s for s, f in views.items() if np.sum(~near[s]) > _MAX_OUTLIER_SHARE * len(f)]
    shared = np.vstack([reference.front, *(f[near[s]] for s, f in views.items() if s not in remote)])
    for style, own in surfaces.items():
        view, is_remote = views[style], style in remote
        subtitle = "best, median and worst" if len(own.worst) else "some runs have no front"
        ax, beyond = panel(style.label, subtitle + "; wider view" * is_remote, view if is_remote else shared)
        best, median, worst = (steps(f, beyond) for f in own)
        band = np.vstack([best, worst[::-1]])
        ax.fill(*band.T, color=style.colour, alpha=0.25, linewidth=0)
        ax.plot(*median.T, color=style.colour, linewidth=1.1)
    if corners:
        is_partial = 0 < len(remote) < len(views)
        view = shared if is_partial or not remote else np.vstack([*views.values()])
        ax, beyond = panel("All solvers", "medians" + "; some out of view" * is_partial, view)
        for style, own in reversed(surfaces.items()):
            ax.plot(*steps(own.median, beyond).T, color=style.colour, linewidth=0.9)
    return figure


def best_values(title: str, panels: list[Panel], reference: ProblemReference) -> Figure:
    """For one objective: a row for each solver, in which `f` holds each run's best value."""
    labels = [textwrap.fill(panel.style.label, 24) for panel in panels]
    margin = max(text_width(line) for label in labels for line in label.splitlines()) + 0.25
    height = 0.32 * len(panels) + 0.1
    figure = Figure(figsize=(margin + 3.3, height + 0.85))
    _add_text(figure, 0.08, 0.2, shortened(title, 64), margin + 3.1, 9.5)
    ax = add_axes(figure, margin, 0.35, 3.0, height)
    ax.axvline(_clipped(reference.ideal_nadir_reference()[0, 0]), color=LIGHT_GREY, linewidth=3)
    for row, panel in enumerate(panels):
        rows = row + np.linspace(-0.3, 0.3, len(panel.f) + 2)[1:-1]
        ax.plot(_clipped(panel.f[:, 0]), rows, **panel.style.line(linestyle="none"))
    ax.set_yticks(range(len(panels)), labels)
    ax.set(ylim=(len(panels) - 0.5, -0.5), xlabel=f"Best {_objective_names(reference)[0]} of each run")
    ax.locator_params(axis="x", nbins=4)
    ax.grid(axis="y")
    return figure


def _grid(title: str, panels: int, width: float) -> tuple[Figure, list[tuple[float, float]]]:
    """A figure with its title, and the top left corner of each panel."""
    preferred = 2 if panels == 4 else 4 if panels in (7, 8) or panels > 9 else 3
    columns = min(panels, preferred, int(_MAX_FIGURE_WIDTH / width))
    figure = Figure(figsize=(columns * width, math.ceil(panels / columns) * _PANEL_HEIGHT + _HEADING))
    _add_text(figure, 0.08, 0.2, shortened(title, 64), columns * width - 0.16, 9.5)
    return figure, [(i % columns * width, i // columns * _PANEL_HEIGHT + _HEADING) for i in range(panels)]


def _panel_axes(
    figure: Figure, corner: tuple[float, float], width: float, name: str, subtitle: str, has_ticks: bool
) -> Axes:
    (left, top), max_width = corner, width - 0.12
    _add_text(figure, left + width / 2, top + 0.14, name, max_width, 8.5, ha="center")
    _add_text(
        figure, left + width / 2, top + 0.28, subtitle, max_width, _SMALL_TEXT, ha="center", color="0.35"
    )
    if has_ticks:
        return add_axes(figure, left + 0.6, top + 0.44, width - 0.75, 1.44)
    return add_axes(figure, left + 0.1, top + 0.36, width - 0.2, 1.88)


def _clipped(values: Any) -> Any:
    return np.clip(values, -_MAX_COORDINATE, _MAX_COORDINATE)


def _add_text(
    figure: Figure, left: float, top: float, text: str, max_width: float, size: float, **style: str
) -> None:
    width, height = figure.get_size_inches()
    figure.text(left / width, 1 - top / height, text, style, fontsize=fitting_size(text, max_width, size))


def _objective_names(reference: ProblemReference) -> list[str]:
    pairs = zip(reference.names, reference.signs, strict=True)
    return [shortened(name, _MAX_NAME_CHARACTERS) + " (max)" * bool(sign < 0) for name, sign in pairs]


def _fitted(name: str, max_width: float, size: float) -> tuple[str, float]:
    """An objective's name on one or two lines, and the font size at which it fits."""
    spaces = [i for i, character in enumerate(name) if character == " "]
    if text_width(name, size) <= max_width or not spaces:
        return name, fitting_size(name, max_width, size)
    middle = min(spaces, key=lambda i: abs(2 * i - len(name)))
    lines = name[:middle], name[middle + 1 :]
    return "\n".join(lines), min(fitting_size(line, max_width, _TWO_LINE_TEXT) for line in lines)


def _limits(points: np.ndarray) -> np.ndarray:
    """The lower and upper axis limits, `(2, m)`. They differ even if all points are equal."""
    low, high = points.min(axis=0), points.max(axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    padding = np.where(high - low > 1e-12 * size, 0, np.where(size > 0, 0.05 * size, 0.5))
    return np.array([low - padding, high + padding])


def _draw_points(
    ax: Axes, panel: Panel, points: np.ndarray, background: np.ndarray, background_size: float
) -> None:
    size = float(np.clip(11 / max(len(points), 1) ** 0.28, 1.9, 5))
    style: dict[str, Any] = {"linestyle": "none", "markeredgewidth": 0, "clip_on": False}
    ax.plot(
        *background.T,
        marker="o",
        markersize=background_size if len(background) > 9 else 9,
        color=LIGHT_GREY,
        **style,
    )
    ax.plot(*points.T, marker=panel.style.marker, markersize=size, color=panel.style.colour, **style)


def _scatter_2d(ax: Axes, panel: Panel, background: np.ndarray, limits: np.ndarray, names: list[str]) -> None:
    _draw_points(ax, panel, panel.f, background, 4.6)
    _frame_2d(ax, limits, names)


def _frame_2d(ax: Axes, limits: np.ndarray, names: list[str]) -> None:
    padded = limits + np.outer([-0.05, 0.05], limits[1] - limits[0])
    ax.set(xlim=padded[:, 0], ylim=padded[:, 1], xlabel=names[0], ylabel=names[1])
    ax.xaxis.set_label_coords(0.5, -0.15)
    ax.yaxis.set_label_coords(-0.28, 0.5)
    ax.locator_params(nbins=3)
    ax.tick_params(labelsize=_SMALL_TEXT, pad=2)
    for axis in ax.xaxis, ax.yaxis:
        axis.get_offset_text().set_fontsize(_SMALL_TEXT - 1)


def _scatter_3d(ax: Axes, panel: Panel, background: np.ndarray, limits: np.ndarray, names: list[str]) -> None:
    """Projected here: Matplotlib's 3-D axes take several times as long to draw."""
    for first, second in itertools.combinations(np.eye(3), 2):
        wall = np.array([0 * first, first, first + second, second, 0 * first]) @ _PROJECTION
        ax.plot(*wall.T, color="0.6", linewidth=0.5)
    _draw_points(
        ax,
        panel,
        _to_unit_box(panel.f, limits) @ _PROJECTION,
        _to_unit_box(background, limits) @ _PROJECTION,
        2.2,
    )
    # Each objective is labelled along an outer edge: the edge's start, the text's offset and its alignment.
    edges = (
        ([0, 1, 0], (0.06, -0.11), "left"),
        ([1, 0, 0], (-0.05, -0.12), "right"),
        ([1, 0, 0], (-0.04, 0.03), "right"),
    )
    for axis, (start, step, side) in enumerate(edges):
        low, high = _end_labels(*limits[:, axis])
        name, name_size = _fitted(names[axis], _EDGE_LABEL_WIDTH, _SMALL_TEXT + 1)
        turn = 90 * (axis == 2 and len(name) > _UPRIGHT_CHARACTERS)
        for along, text in (0.04, low), (0.5, name), (0.9, high):
            x, y = (start + along * np.eye(3)[axis]) @ _PROJECTION + step
            size, rotation = (name_size, turn) if along == 0.5 else (_SMALL_TEXT, 0)
            ax.text(x, y, text, ha=side, va="center", fontsize=size, rotation=rotation, linespacing=1)
    ax.set(xlim=(-1.08, 1.16), ylim=(-0.82, 0.92))
    ax.set_axis_off()


def _parallel_coordinates(
    ax: Axes, panel: Panel, background: np.ndarray, limits: np.ndarray, names: list[str]
) -> None:
    places = np.arange(len(names))
    for f, colour, opacity in (background, LIGHT_GREY, 0.7), (panel.f, panel.style.colour, 0.55):
        heights = _to_unit_box(thinned(f, _MAX_LINES), limits)
        # One path, broken between points, is far quicker than a path for each.
        broken = np.column_stack([heights, np.full(len(heights), np.nan)])
        x = np.tile(np.append(places, np.nan), len(heights))
        ax.plot(x, broken.ravel(), color=colour, alpha=opacity, linewidth=0.4 if len(f) > 20 else 1)
    # With many objectives a run's lines hide the grey ones, so their range is also drawn on top.
    ends = _to_unit_box(np.array([background.min(axis=0), background.max(axis=0)]), limits)
    ax.vlines(places, *ends, color=_RANGE_GREY, linewidth=3.5, zorder=3)
    ax.vlines(places, 0, 1, color="0.3", linewidth=0.6, zorder=4)
    for place in places[:: math.ceil(len(places) * _AXIS_SPACING / _MAX_FIGURE_WIDTH)]:
        low, high = _end_labels(*limits[:, place])
        for y, text in (1.05, high), (-0.06, low):
            ax.text(place, y, text, ha="center", va="center", fontsize=_SMALL_TEXT - 0.5)
        name, size = _fitted(names[place], 0.9 * _AXIS_SPACING, _SMALL_TEXT - 0.5)
        ax.text(place, -0.16, name, ha="center", va="center", fontsize=size, linespacing=1)
    ax.set(xlim=(-0.4, len(names) - 0.6), ylim=(-0.22, 1.11))
    ax.set_axis_off()


def _to_unit_box(f: np.ndarray, limits: np.ndarray) -> np.ndarray:
    return (f - limits[0]) / (limits[1] - limits[0])


def _end_labels(low: float, high: float) -> list[str]:
    """The labels of an axis's ends. A value too close to 0 to see the difference is written as 0."""
    ends = (0.0 if abs(end) < 2e-3 * (high - low) else end for end in (low, high))
    return list(map(typeset, distinguishable(*ends)))
