"""The chart that `convergence` draws: a line for each group of runs, and a band for several runs."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jdfo.plot._axes import PLAIN_TEXT, add_grid, add_notice, printable, scale_evaluations, scale_values
from jdfo.plot._charts import true_optima
from jdfo.plot._legend import Entry, add_legend, group_label
from jdfo.plot._progress import Curve, best_value_curves, hypervolume_curves, hypervolume_label
from jdfo.plot._results import Group
from jdfo.plot._series import GLOBAL_COLOUR, group_style, true_series
from jdfo.plot._traces import Trace

_BAND_OPACITY = 0.18
_MARKERS_ON_A_LINE = 6
_RATIO_LIMITS = (-0.03, 1.03)
_LEAD_IN = 2  # a logarithmic x axis starts this factor before the first hypervolume above 0


def progress_chart(
    ax: Axes,
    groups: list[Group],
    traces: list[list[Trace]],
    *,
    true_front: np.ndarray | None,
    names: list[str],
    beside: bool,
) -> None:
    """`traces` has a list for each group. The legend is `beside` the axes, or else inside them."""
    curves = best_value_curves(traces) if len(names) == 1 else hypervolume_curves(traces, true_front)
    every = [trace for own in traces for trace in own]
    from_zero = any(curve.evaluations[0] == 0 for curve in curves)
    scale_evaluations(ax, max(trace.length for trace in every), from_zero=from_zero)
    start = _first_rise(curves) / _LEAD_IN if len(names) > 1 and ax.get_xscale() == "log" else 0
    entries = []
    for position, (group, own, curve) in enumerate(zip(groups, traces, curves, strict=True)):
        handle = _add_curve(ax, curve, group, position, start)
        if group.label is not None:
            entries.append(Entry(group_label(group, sum(len(trace.f) > 0 for trace in own)), handle))
    shown = np.concatenate([part for curve in curves for part in (curve.low, curve.high)])
    if len(names) == 1:
        if true_front is not None:
            true_optima(ax, true := true_series(true_front))
            entries.append(Entry(true.label, ax.lines[-1]))
            shown = np.append(shown, true_front)
        scale_values(ax, shown[np.isfinite(shown)])
        ax.set_ylabel(printable(f"{names[0]}, best so far"), **PLAIN_TEXT)
    else:
        ax.set_ylim(_RATIO_LIMITS)
        ax.set_ylabel(hypervolume_label(len(names), len(every), has_true_front=true_front is not None))
    if start > 1:
        ax.set_xlim(left=start)
    ax.set_xlabel("Evaluations")
    add_grid(ax)
    title = "Median and quartiles" if len(every) > len(groups) else None
    add_legend(ax, entries, beside=beside, title=title, overlaid=True)
    if not any(len(trace.f) for trace in every):
        add_notice(ax, "No feasible point was found.", blank=true_front is None)
    elif len(names) > 1 and true_front is not None and not shown.any():
        add_notice(ax, "The points are too far from the\ntrue front to have a hypervolume.", blank=False)


def _first_rise(curves: list[Curve]) -> int:
    """The first count at which a line or band is above 0, or 0 if none ever is."""
    counts = np.concatenate([curve.evaluations[curve.high > 0] for curve in curves])
    return int(counts.min()) if len(counts) else 0


def _add_curve(ax: Axes, curve: Curve, group: Group, position: int, start: float) -> Any:
    """Draw one group, with markers from the count `start` on, and return its handle for the legend."""
    colour, marker = (GLOBAL_COLOUR, "o") if group.label is None else group_style(position)
    # The end always has a marker, which is all that shows of a single evaluation.
    marked = _spaced_rows(ax, curve.evaluations, start, 1 if group.label is None else _MARKERS_ON_A_LINE)
    (line,) = ax.step(
        curve.evaluations, curve.median, where="post", color=colour, marker=marker, markevery=marked,
        markersize=5, label=group.label,
    )  # fmt: skip
    if len(group.runs) == 1:
        return line
    band = ax.fill_between(
        curve.evaluations, curve.low, curve.high, step="post", color=colour, alpha=_BAND_OPACITY, linewidth=0
    )
    return band, line


def _spaced_rows(ax: Axes, evaluations: np.ndarray, start: float, count: int) -> list[int]:
    """Up to `count` rows that are evenly spaced along the x axis from `start`, including the last."""
    positions = ax.xaxis.get_transform().transform(evaluations.astype(float))
    first = positions[np.searchsorted(evaluations, min(start, evaluations[-1]))]
    targets = np.linspace(positions[-1], first, count, endpoint=False)
    return np.unique(np.searchsorted(positions, targets)).tolist()
