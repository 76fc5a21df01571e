"""The sets of points in a picture, each with its label, colour and marker."""

import colorsys
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.colors import to_rgb

from jdfo.plot._palette import COLOURS, MARKERS
from jdfo.plot._results import Group, Run

Colour = str | tuple[float, float, float]

GLOBAL_COLOUR, _TRUE = "#14427a", "#c4c4c4"
_LOCAL = ("#e8710a", "#2a9d4b", "#d62f4b", "#9560c9", "#1cb5c9", "#8c564b", "#e87fc5", "#b0b01e")
NAMED_LOCAL_FRONTS = len(_LOCAL)
_HUE_STEP = (5**0.5 - 1) / 2  # the golden ratio spreads any number of hues evenly
_LOCAL_WHITE_SHARE = 0.6  # among several results, a local front has its result's colour, mixed with white


class FrontSeries(NamedTuple):
    """One front. `rank` is its index in `run.fronts`, and a higher `zorder` is drawn on top."""

    kind: Literal["global", "local", "true"]
    rank: int
    label: str
    f: np.ndarray
    colour: Colour
    zorder: float
    run: Run | None = None  # None for the true front
    group: int | None = None  # the position among several results
    marker: str = "o"


def front_series(groups: list[Group], true_front: np.ndarray | None) -> list[FrontSeries]:
    """The fronts that have points, in the order of the legend."""
    first = groups[0].runs[0]
    series = _of_one_result(first) if groups[0].label is None else _of_several_results(groups)
    if true_front is not None:
        series.append(true_series(true_front))
    return [front for front in series if len(front.f)]


def true_series(f: np.ndarray) -> FrontSeries:
    label = "True front" if f.shape[1] > 1 else "True optimum"
    return FrontSeries(kind="true", rank=-1, label=label, f=f, colour=_TRUE, zorder=1)


def group_style(position: int) -> tuple[Colour, str]:
    """The colour and marker of one of several results, which are the same in every kind of picture."""
    marker = MARKERS[position % len(MARKERS)]
    if position < len(COLOURS):
        return COLOURS[position], marker
    return colorsys.hls_to_rgb(position * _HUE_STEP % 1, 0.45, 0.6), marker


def _of_one_result(run: Run) -> list[FrontSeries]:
    noun, best = ("front", "Best front found") if run.objectives > 1 else ("optimum", "Best value found")
    series = [FrontSeries("global", 0, label=best, f=run.fronts[0], colour=GLOBAL_COLOUR, zorder=4, run=run)]
    for rank, f in enumerate(run.fronts[1:], 1):
        label, colour, zorder = f"Local {noun} {rank}", _local_colour(rank), 2.5 + 1 / rank
        series.append(FrontSeries("local", rank, label=label, f=f, colour=colour, zorder=zorder, run=run))
    return series


def _of_several_results(groups: list[Group]) -> list[FrontSeries]:
    series = []
    for position, group in enumerate(groups):
        colour, marker = group_style(position)
        for run in group.runs:
            f, *local = run.fronts
            # A front with fewer points lies on top, where a denser one cannot hide it.
            best = FrontSeries(
                "global", 0, label=group.label or "", f=f, colour=colour, zorder=4 + 1 / (2 + len(f)),
                run=run, group=position, marker=marker,
            )  # fmt: skip
            pale = best._replace(kind="local", label="", colour=_paler(colour), zorder=3)
            series += [best, *(pale._replace(rank=rank, f=f) for rank, f in enumerate(local, 1))]
    return series


def _local_colour(rank: int) -> Colour:
    if rank <= NAMED_LOCAL_FRONTS:
        return _LOCAL[rank - 1]
    # These are paler than the fronts that the legend names.
    return colorsys.hls_to_rgb(rank * _HUE_STEP % 1, 0.72, 0.55)


def _paler(colour: Colour) -> Colour:
    red, green, blue = (part + _LOCAL_WHITE_SHARE * (1 - part) for part in to_rgb(colour))
    return red, green, blue
