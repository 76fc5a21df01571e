"""The critical-difference diagram: mean ranks on an axis, and bars over those that are not told apart."""

import math

from matplotlib.figure import Figure

from jdfo.sweep._report._canvas import TEXT_SIZE, add_axes, fitting_size, text_width
from jdfo.sweep._report._friedman import FriedmanTest
from jdfo.sweep._report._styles import SolverStyle

# The layout, in inches. Heights count down from the axis.
_AXIS_WIDTH, _ABOVE_AXIS, _TITLE, _CRITICAL_BAR = 3.2, 0.82, -0.66, -0.34
_TICK, _BAR_SPACING, _ROW, _OVERHANG, _GAP = 0.04, 0.075, 0.19, 0.15, 0.05
_MAX_TICKS = 12


def diagram(title: str, test: FriedmanTest, styles: dict[str, SolverStyle]) -> Figure:
    """The better half of the solvers are named on the left, and the others on the right."""
    ranks, groups, count = list(test.mean_ranks.values()), test.groups(), len(test.mean_ranks)
    labels = [f"{styles[solver].label} ({rank:.2f})" for solver, rank in test.mean_ranks.items()]
    on_left = math.ceil(count / 2)
    left, right = (
        max(map(text_width, side)) + _OVERHANG + 3 * _GAP for side in (labels[:on_left], labels[on_left:])
    )
    first_row = (len(groups) + 1) * _BAR_SPACING + _ROW / 2
    width, depth = left + _AXIS_WIDTH + right, first_row + (on_left - 0.3) * _ROW
    figure = Figure(figsize=(width, _ABOVE_AXIS + depth))
    ax = add_axes(figure, 0, 0, width, _ABOVE_AXIS + depth)
    ax.set(xlim=(-left, _AXIS_WIDTH + right), ylim=(depth, -_ABOVE_AXIS))
    ax.set_axis_off()

    def at(rank: float) -> float:
        # With few problems, the critical difference is longer than the range of ranks.
        return _AXIS_WIDTH * (rank - 1) / max(count - 1, test.critical_difference)

    size = fitting_size(title, width - 2 * _GAP, TEXT_SIZE + 1)
    ax.text(width / 2 - left, _TITLE, title, ha="center", fontsize=size)
    ax.plot([0, at(count)], [0, 0], color="0.2", linewidth=0.8)
    for tick in range(1, count + 1, math.ceil(count / _MAX_TICKS)):
        ax.plot([at(tick)] * 2, [0, -_TICK], color="0.2", linewidth=0.8)
        ax.text(at(tick), -2 * _TICK, str(tick), ha="center")
    end = at(1 + test.critical_difference)
    ax.plot([0, end], [_CRITICAL_BAR] * 2, color="0.2", linewidth=0.8, marker="|", markersize=5)
    ax.text(0, _CRITICAL_BAR - 2 * _TICK, f"CD = {test.critical_difference:.2f}")
    for i, (solver, rank) in enumerate(test.mean_ranks.items()):
        is_left = i < on_left
        y, x = (
            first_row + _ROW * (i if is_left else count - 1 - i),
            -_OVERHANG if is_left else at(count) + _OVERHANG,
        )
        ax.plot([at(rank), at(rank), x], [0, y, y], color=styles[solver].colour, linewidth=1.1)
        ax.text(
            x + (-_GAP if is_left else _GAP), y, labels[i], ha="right" if is_left else "left", va="center"
        )
    for row, (first, last) in enumerate(groups, 1):
        ends = [at(ranks[first]) - _TICK, at(ranks[last]) + _TICK]
        ax.plot(ends, [row * _BAR_SPACING] * 2, color="black", linewidth=2.6, solid_capstyle="butt")
    return figure
