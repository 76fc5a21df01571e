"""The kinds of chart that `front` draws. The number of objectives decides which."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jdfo.core.formatting import distinguishable
from jdfo.plot._axes import PLAIN_TEXT, add_grid, printable, scale_evaluations, scale_values
from jdfo.plot._results import Run
from jdfo.plot._series import FrontSeries
from jdfo.plot._traces import found_at, read_trace

_MIN_AREA, _MIN_SHAPED_AREA = 6, 14  # of a marker, in square points; a shape needs more to be recognised
_SHAPED_OPACITY = 0.85  # one result's markers show through another's
_VERTEX_SPREAD = 0.16  # the results' markers stand side by side within this share of the gap between axes


def optima(ax: Axes, series: list[FrontSeries], label: str, runs: list[Run]) -> None:
    """One objective: the best value so far, and the evaluation at which each optimum was found."""
    by_rank = not all(run.has_history for run in runs)
    shown, from_zero = [np.zeros(0), *(front.f[:, 0] for front in series)], False
    for front in series:
        if front.run is None:
            true_optima(ax, front)
            continue
        x = np.full(len(front.f), front.rank + 1) if by_rank else found_at(front.run, front.rank)
        style: dict[str, Any] = {"color": front.colour, "label": front.label, "zorder": front.zorder}
        ax.scatter(x, front.f[:, 0], marker=front.marker, **style)
        if front.rank == 0 and not by_rank and len((trace := read_trace(front.run)).f):
            start = max(np.count_nonzero(trace.evaluation == 0) - 1, 0)  # the known points count as one
            best = trace.signs * np.minimum.accumulate(trace.f[:, 0])[start:]
            steps = np.append(trace.evaluation[start:], trace.length), np.append(best, best[-1])
            ax.step(*steps, where="post", color=front.colour, label="Best so far")
            shown.append(best)
            from_zero |= trace.has_known
    last = 0 if by_rank else max(len(run.source.history.f) for run in runs)
    scale_evaluations(ax, last, from_zero=from_zero)
    scale_values(ax, np.concatenate(shown))
    ax.set_xlabel("Rank" if by_rank else "Evaluations")
    ax.set_ylabel(printable(label), **PLAIN_TEXT)
    add_grid(ax)


def true_optima(ax: Axes, front: FrontSeries) -> None:
    for value in np.unique(front.f):
        ax.axhline(value, color=front.colour, linewidth=4, label=front.label, zorder=front.zorder)


def scatter(ax: Any, series: list[FrontSeries], labels: list[str]) -> None:
    """Two or three objectives."""
    is_3d = len(labels) == 3
    for front in series:
        shading = {"depthshade": front.kind != "true"} if is_3d else {}
        ax.scatter(*front.f.T, color=front.colour, **marker_style(front, is_3d=is_3d), **shading)
    ax.set_xlabel(printable(labels[0]), **PLAIN_TEXT)
    ax.set_ylabel(printable(labels[1]), **PLAIN_TEXT)
    if is_3d:
        ax.set_zlabel(printable(labels[2]), **PLAIN_TEXT)
        # Sorting by depth would put the true front before the found one.
        ax.computed_zorder = False
        # A front faces the diagonal. Looking nearly along it shows the surface spread out.
        ax.view_init(elev=26, azim=38)
        ax.set_box_aspect((1, 1, 0.9), zoom=0.9)
        ax.locator_params(nbins=5)
        for axis in ax.xaxis, ax.yaxis, ax.zaxis:
            axis.set_pane_color((1, 1, 1, 0))
    else:
        add_grid(ax)


def marker_style(front: FrontSeries, *, is_3d: bool = False) -> dict[str, Any]:
    """The arguments of `Axes.scatter`, apart from the colour."""
    return {
        "s": _marker_area(front, is_3d), "marker": front.marker, "linewidths": 0, "label": front.label,
        "zorder": front.zorder, "alpha": None if front.group is None else _SHAPED_OPACITY,
    }  # fmt: skip


def _marker_area(front: FrontSeries, is_3d: bool) -> float:
    if front.kind == "true":
        # Larger than the found points, so that it still shows where they cover it.
        return 5 if is_3d else 42
    return float(
        np.clip(110 / len(front.f) ** 0.4, _MIN_AREA if front.group is None else _MIN_SHAPED_AREA, 40)
    )


def parallel_coordinates(ax: Axes, series: list[FrontSeries], labels: list[str]) -> None:
    """Four or more objectives: a line for each point, and an axis with its own scale for each objective."""
    if not series:
        return
    positions = np.arange(len(labels))
    everything = np.concatenate([front.f for front in series])
    low, high = everything.min(axis=0), everything.max(axis=0)
    groups = 1 + max(front.group or 0 for front in series)
    for front in series:
        heights = np.divide(front.f - low, high - low, out=np.full(front.f.shape, 0.5), where=high > low)
        shift = 0 if front.group is None else _VERTEX_SPREAD * ((front.group + 0.5) / groups - 0.5)
        lines = np.stack(np.broadcast_arrays(positions + shift, heights), axis=-1)
        opacity = float(np.clip(4 / len(lines) ** 0.5, 0.06, 0.9)) * (0.6 if front.kind == "true" else 1)
        style: dict[str, Any] = {"colors": [front.colour], "label": front.label, "zorder": front.zorder}
        ax.add_collection(LineCollection(list(lines), alpha=opacity, linewidths=0.5 + opacity, **style))
        if front.group is not None:
            ax.scatter(lines[..., 0], lines[..., 1], color=front.colour, **marker_style(front)).set_label("")
    for position, ends in enumerate(zip(low, high, strict=True)):
        ax.plot([position, position], [0, 1], color="0.2", linewidth=0.9, marker="_", zorder=5)
        bottom, top = distinguishable(*ends)
        ax.text(position, -0.02, bottom, ha="center", va="top", fontsize="small")
        ax.text(position, 1.015, top, ha="center", va="bottom", fontsize="small")
    ax.set_xticks(positions, [printable(label, width=12) for label in labels], **PLAIN_TEXT)
    ax.set(xlim=(-0.3, len(labels) - 0.7), ylim=(-0.07, 1.08), yticks=[], frame_on=False)
    ax.tick_params(axis="x", length=0)
