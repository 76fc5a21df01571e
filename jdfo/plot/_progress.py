"""One objective: the best value so far, and where each optimum was found."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jdfo.plot._frame import LITERAL, add_grid, printable
from jdfo.plot._inputs import Solved
from jdfo.plot._series import Series

_LONG_RUN = 200
_WIDE_RATIO = 1e3


def draw(ax: Axes, series: list[Series], label: str, result: Solved) -> None:
    history = getattr(result, "history", None)
    shown = [one.f[:, 0] for one in series]
    for one in series:
        if one.kind == "true":
            for value in np.unique(one.f):
                ax.axhline(value, color=one.colour, linewidth=4, label=one.label, zorder=one.zorder)
            continue
        points = result.fronts[one.rank].x
        found_at = np.full(len(one.f), one.rank + 1) if history is None else _evaluations(points, history.x)
        ax.scatter(found_at, one.f[:, 0], color=one.colour, label=one.label, zorder=one.zorder)
        if one.kind == "global" and history is not None:
            evaluations, best = _best_so_far(result, one.f[0, 0])
            ax.step(evaluations, best, where="post", color=one.colour, label="Best so far")
            shown.append(best)
    if history is not None and len(history.f) > _LONG_RUN:
        ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if shown and 0 < (values := np.concatenate(shown)).min() < values.max() / _WIDE_RATIO:
        ax.set_yscale("log")
    ax.set_xlabel("Rank" if history is None else "Evaluations")
    ax.set_ylabel(printable(label), **LITERAL)
    add_grid(ax)


def _evaluations(points: np.ndarray, evaluated: np.ndarray) -> list[float]:
    """The number of the evaluation that first reached each point."""
    numbers = {tuple(point): number for number, point in reversed(list(enumerate(evaluated.tolist(), 1)))}
    return [numbers.get(tuple(point), np.nan) for point in np.asarray(points).tolist()]


def _best_so_far(result: Any, optimum: float) -> tuple[np.ndarray, np.ndarray]:
    """From the first feasible evaluation to the end of the run."""
    f = np.asarray(result.history.f)[:, 0]
    rows = getattr(result, "_feasible_rows", np.flatnonzero(np.isfinite(f)))
    # The optimum is the best feasible value, so it tells which way is better.
    better = np.maximum if optimum > f[rows].min() else np.minimum
    best = better.accumulate(f[rows])
    return np.append(rows + 1, len(f)), np.append(best, best[-1])
