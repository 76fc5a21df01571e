"""The kinds of chart. The number of objectives decides which is drawn."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from jdfo.core.formatting import distinguishable
from jdfo.plot._axes import PLAIN_TEXT, add_grid, printable
from jdfo.plot._inputs import ResultLike
from jdfo.plot._series import FrontSeries

_LOG_X_EVALUATIONS = 200  # longer runs get a logarithmic x axis
_LOG_Y_RATIO = 1e3  # positive values that span a wider ratio get a logarithmic y axis


def convergence(ax: Axes, series: list[FrontSeries], label: str, result: ResultLike) -> None:
    """One objective: the best value so far, and the evaluation at which each optimum was found."""
    history = getattr(result, "history", None)
    shown = [front.f[:, 0] for front in series]
    for front in series:
        if front.kind == "true":
            for value in np.unique(front.f):
                ax.axhline(value, color=front.colour, linewidth=4, label=front.label, zorder=front.zorder)
            continue
        points = result.fronts[front.rank].x
        found_at = (
            np.full(len(front.f), front.rank + 1) if history is None else _evaluations(points, history.x)
        )
        ax.scatter(found_at, front.f[:, 0], color=front.colour, label=front.label, zorder=front.zorder)
        if front.kind == "global" and history is not None:
            evaluations, best = _best_so_far(result, front.f[0, 0])
            ax.step(evaluations, best, where="post", color=front.colour, label="Best so far")
            shown.append(best)
    if history is not None and len(history.f) > _LOG_X_EVALUATIONS:
        ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if shown and 0 < (values := np.concatenate(shown)).min() < values.max() / _LOG_Y_RATIO:
        ax.set_yscale("log")
    ax.set_xlabel("Rank" if history is None else "Evaluations")
    ax.set_ylabel(printable(label), **PLAIN_TEXT)
    add_grid(ax)


def _evaluations(points: np.ndarray, evaluated: np.ndarray) -> list[float]:
    """The number of the evaluation that first reached each point."""
    numbers = {tuple(point): number for number, point in reversed(list(enumerate(evaluated.tolist(), 1)))}
    return [numbers.get(tuple(point), np.nan) for point in np.asarray(points).tolist()]


def _best_so_far(result: Any, optimum: float) -> tuple[np.ndarray, np.ndarray]:
    """From the first feasible evaluation to the end of the run."""
    f = np.asarray(result.history.f)[:, 0]
    rows = getattr(result, "_feasible_rows", np.flatnonzero(np.isfinite(f)))
    # The optimum is the best feasible value, so it shows whether the objective is maximised.
    better = np.maximum if optimum > f[rows].min() else np.minimum
    best = better.accumulate(f[rows])
    return np.append(rows + 1, len(f)), np.append(best, best[-1])


def scatter(ax: Any, series: list[FrontSeries], labels: list[str]) -> None:
    """Two or three objectives."""
    is_3d = len(labels) == 3
    for front in series:
        shading = {"depthshade": front.kind != "true"} if is_3d else {}
        style = {"color": front.colour, "label": front.label, "zorder": front.zorder}
        ax.scatter(*front.f.T, s=_marker_area(front, is_3d), linewidths=0, **style, **shading)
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


def _marker_area(front: FrontSeries, is_3d: bool) -> float:
    if front.kind == "true":
        # Larger than the found points, so that it still shows where they cover it.
        return 5 if is_3d else 42
    return float(np.clip(110 / len(front.f) ** 0.4, 6, 40))


def parallel_coordinates(ax: Axes, series: list[FrontSeries], labels: list[str]) -> None:
    """Four or more objectives: a line for each point, and an axis with its own scale for each objective."""
    if not series:
        return
    positions = np.arange(len(labels))
    everything = np.concatenate([front.f for front in series])
    low, high = everything.min(axis=0), everything.max(axis=0)
    for front in series:
        heights = np.divide(front.f - low, high - low, out=np.full(front.f.shape, 0.5), where=high > low)
        lines = np.stack(np.broadcast_arrays(positions, heights), axis=-1)
        opacity = float(np.clip(4 / len(lines) ** 0.5, 0.06, 0.9)) * (0.6 if front.kind == "true" else 1)
        style: dict[str, Any] = {"colors": [front.colour], "label": front.label, "zorder": front.zorder}
        ax.add_collection(LineCollection(list(lines), alpha=opacity, linewidths=0.5 + opacity, **style))
    for position, ends in enumerate(zip(low, high, strict=True)):
        ax.plot([position, position], [0, 1], color="0.2", linewidth=0.9, marker="_", zorder=5)
        bottom, top = distinguishable(*ends)
        ax.text(position, -0.02, bottom, ha="center", va="top", fontsize="small")
        ax.text(position, 1.015, top, ha="center", va="bottom", fontsize="small")
    ax.set_xticks(positions, [printable(label, width=12) for label in labels], **PLAIN_TEXT)
    ax.set(xlim=(-0.3, len(labels) - 0.7), ylim=(-0.07, 1.08), yticks=[], frame_on=False)
    ax.tick_params(axis="x", length=0)
