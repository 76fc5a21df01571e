"""Figures with a line for each solver: profiles, and hypervolume against evaluations."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jdfo.sweep._report._canvas import TEXT_SIZE, add_axes, fitting_size, text_width
from jdfo.sweep._report._styles import SolverStyle, shortened

Lines = dict[SolverStyle, tuple[np.ndarray, np.ndarray]]

# The layout, in inches.
_WIDTH, _LEFT, _RIGHT, _TOP, _PLOT_HEIGHT, _BELOW = 4.3, 0.62, 0.3, 0.32, 2.15, 0.48
_LEGEND_ROW, _LEGEND_KEY = 0.175, 0.56
_MARKERS_PER_LINE, _MARKERS_IF_CROWDED, _CROWDED_LINES = 5, 3, 7
_STRETCH = 1e-3  # a stretched axis is linear in log τ below this, and logarithmic in log τ above
_MAX_FACTOR = 1e6
# In order of preference. A tick is dropped if it is too close to an earlier one.
_TICK_FACTORS = (1, 10, 1e3, 1e6, 2, 100, 1.1, 1.01, 1.001, 1e4, 5, 1.5, 3, 1.2, 20, 50)
_MIN_SHORTFALL = 1e-6


def performance_profile(title: str, lines: Lines, *, stretched: bool) -> Figure:
    """`stretched` widens the axis near 1, for costs that differ by a fraction of a percent."""

    def position(factor: np.ndarray | float) -> np.ndarray:
        return np.arcsinh(np.log(factor) / _STRETCH) if stretched else np.log(factor)

    figure, ax = _axes_with_legend(title, "Factor τ from the best solver", "Share of problems", list(lines))
    largest = np.clip(max(x[-1] for x, _ in lines.values()), 1.1 if stretched else 2, _MAX_FACTOR)
    end = 1.06 * float(position(largest))
    ticks: dict[float, str] = {}
    for factor in _TICK_FACTORS:
        at = float(position(factor))
        if at <= end and all(abs(at - other) > end / 9 for other in ticks):
            ticks[at] = _tick_label(factor)
    _draw_steps(ax, {style: (position(x), y) for style, (x, y) in lines.items()}, 0, end)
    ax.set_xticks(list(ticks), list(ticks.values()))
    _share_axis(ax)
    return figure


def data_profile(title: str, lines: Lines, budget: int, *, linear: bool) -> Figure:
    figure, ax = _axes_with_legend(title, "Evaluations", "Share of problems solved", list(lines))
    if linear:
        _draw_steps(ax, lines, 0, 1.015 * budget)
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter("{x:,.0f}")
    else:
        earliest = min((x[1] for x, _ in lines.values() if len(x) > 1), default=budget)
        start = 10 ** max(math.floor(math.log10(min(0.9 * earliest, budget / 10))), 0)
        placed = {style: (np.log10(np.maximum(x, start)), y) for style, (x, y) in lines.items()}
        _draw_steps(ax, placed, *_evaluations_axis(ax, start, budget))
    _share_axis(ax)
    return figure


def curves(title: str, ylabel: str, counts: np.ndarray, bands: dict[SolverStyle, np.ndarray]) -> Figure:
    """Each band is `(3, len(counts))`: the bottom of a shaded area, the line, and the top."""
    figure, ax = _axes_with_legend(title, "Evaluations", ylabel, list(bands))
    for style, (low, _, high) in bands.items():
        if np.any(high > low):
            ax.fill_between(np.log10(counts), low, high, color=style.colour, alpha=0.16, linewidth=0)
    _draw_curves(ax, counts, {style: band[1] for style, band in bands.items()})
    _share_axis(ax)
    return figure


def shortfall(title: str, ylabel: str, counts: np.ndarray, ratios: dict[SolverStyle, np.ndarray]) -> Figure:
    figure, ax = _axes_with_legend(title, "Evaluations", ylabel, list(ratios))
    powers = {style: np.log10(np.maximum(1 - ratio, _MIN_SHORTFALL)) for style, ratio in ratios.items()}
    _draw_curves(ax, counts, powers)
    lowest = min(math.floor(min(values.min() for values in powers.values())), -1)
    ticks = range(lowest, 1)
    ax.set_yticks(ticks, [f"{10.0**power:g}" if power > -4 else f"1e−{-power}" for power in ticks])
    ax.set_ylim(1.03 * lowest, -0.03 * lowest)
    return figure


def _axes_with_legend(title: str, xlabel: str, ylabel: str, styles: list[SolverStyle]) -> tuple[Figure, Axes]:
    """Empty axes, above a legend in as many columns as fit."""
    widest = max((style.label for style in styles), key=text_width)
    size = fitting_size(widest, _WIDTH - _LEGEND_KEY - 0.2)
    rows = math.ceil(len(styles) / max(int((_WIDTH - 0.1) / (text_width(widest, size) + _LEGEND_KEY)), 1))
    above_legend, legend = _TOP + _PLOT_HEIGHT + _BELOW, rows * _LEGEND_ROW + 0.1
    figure = Figure(figsize=(_WIDTH, above_legend + legend))
    ax = add_axes(figure, _LEFT, _TOP, _WIDTH - _LEFT - _RIGHT, _PLOT_HEIGHT)
    title = shortened(title, 64)
    ax.set_title(title, loc="left", fontsize=fitting_size(title, _WIDTH - _LEFT - 0.05, TEXT_SIZE + 1))
    ax.set(xlabel=xlabel, ylabel=ylabel)
    # With fixed label positions, Matplotlib need not measure every tick label.
    ax.xaxis.set_label_coords(0.5, -0.115)
    ax.yaxis.set_label_coords(-0.125, 0.5)
    ax.grid()
    key = figure.legend(
        [Line2D([], [], **style.line()) for style in styles], ["label"] * len(styles), loc="upper center",
        bbox_to_anchor=(0.5, legend / (above_legend + legend)), ncols=math.ceil(len(styles) / rows),
        frameon=False, fontsize=size, handlelength=3, handletextpad=0.5, columnspacing=1.1, borderpad=0,
        borderaxespad=0.2, labelspacing=0.4,
    )  # fmt: skip
    # Set afterwards, because some releases drop a label that starts with an underscore.
    for text, style in zip(key.get_texts(), styles, strict=True):
        text.set_text(style.label)
    return figure, ax


def _share_axis(ax: Axes) -> None:
    ax.set_ylim(-0.03, 1.03)
    ax.set_yticks([0, 0.25, 0.5, 0.75, 1], ["0", "0.25", "0.5", "0.75", "1"])


def _evaluations_axis(ax: Axes, start: int, budget: int) -> tuple[float, float]:
    """A logarithmic axis that ends with a tick at the budget. Returns its ends, as powers of ten."""
    low, high = math.log10(start), math.log10(max(budget, 2))
    steps = (1, 2, 5) if high - low < 1.7 else (1, 3) if high - low < 2.8 else (1,)
    round_counts = [step * 10**power for power in range(math.ceil(high)) for step in steps]
    ticks = [count for count in round_counts if start <= count < budget / 10 ** ((high - low) / 7)] + [budget]
    ax.set_xticks(np.log10(ticks), map(_tick_label, ticks))
    return low, high + 0.015 * (high - low)


def _tick_label(value: float) -> str:
    return f"{value:,.10g}"


def _draw_steps(ax: Axes, lines: Lines, start: float, end: float) -> None:
    for i, (style, (x, y)) in enumerate(lines.items()):
        x, y = np.append(x[x <= end], end), np.append(y[x <= end], y[x <= end][-1])
        marked = _marker_positions(i, len(lines), start, end)
        heights = y[np.searchsorted(x, marked, side="right") - 1]
        _draw_line(ax, style, i, (np.repeat(x, 2)[1:], np.repeat(y, 2)[:-1]), (marked, heights))
    ax.set_xlim(start - 0.01 * (end - start), end)


def _draw_curves(ax: Axes, counts: np.ndarray, values: dict[SolverStyle, np.ndarray]) -> None:
    x = np.log10(counts)
    for i, (style, y) in enumerate(values.items()):
        marked = _marker_positions(i, len(values), x[0], x[-1])
        _draw_line(ax, style, i, (x, y), (marked, np.interp(marked, x, y)))
    ax.set_xlim(*_evaluations_axis(ax, int(counts[0]), int(counts[-1])))


def _marker_positions(index: int, lines: int, start: float, end: float) -> np.ndarray:
    """Staggered, so that lines which coincide still show their markers."""
    count = _MARKERS_PER_LINE if lines < _CROWDED_LINES else _MARKERS_IF_CROWDED
    return start + (end - start) * (np.arange(count) + (index + 0.5) / lines) / count


def _draw_line(
    ax: Axes, style: SolverStyle, index: int, path: tuple[np.ndarray, ...], marks: tuple[np.ndarray, ...]
) -> None:
    """Earlier lines lie on top, and all markers above all lines."""
    ax.plot(*path, **style.line(marker="none", zorder=3 - index / 100))
    ax.plot(*marks, **style.line(linestyle="none", zorder=4 - index / 100))
