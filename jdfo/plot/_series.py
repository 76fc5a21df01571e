"""The sets of points in a picture, each with its label and colour."""

import colorsys
from typing import Literal, NamedTuple

import numpy as np

Colour = str | tuple[float, float, float]

_GLOBAL, _TRUE = "#14427a", "#c4c4c4"
_LOCAL = ("#e8710a", "#2a9d4b", "#d62f4b", "#9560c9", "#1cb5c9", "#8c564b", "#e87fc5", "#b0b01e")
NAMED_LOCAL_FRONTS = len(_LOCAL)
_HUE_STEP = (5**0.5 - 1) / 2  # the golden ratio spreads any number of hues evenly


class FrontSeries(NamedTuple):
    """One front. `rank` is its index in `result.fronts`, and a higher `zorder` is drawn on top."""

    kind: Literal["global", "local", "true"]
    rank: int
    label: str
    f: np.ndarray
    colour: Colour
    zorder: float


def front_series(fronts: list[np.ndarray], true_front: np.ndarray | None) -> list[FrontSeries]:
    """The fronts that have points, in the order of the legend."""
    noun, best = ("front", "Best front found") if fronts[0].shape[1] > 1 else ("optimum", "Best value found")
    series = [FrontSeries(kind="global", rank=0, label=best, f=fronts[0], colour=_GLOBAL, zorder=4)]
    for rank, f in enumerate(fronts[1:], 1):
        label, colour, zorder = f"Local {noun} {rank}", _local_colour(rank), 2.5 + 1 / rank
        series.append(FrontSeries(kind="local", rank=rank, label=label, f=f, colour=colour, zorder=zorder))
    if true_front is not None:
        label = f"True {noun}"
        series.append(FrontSeries(kind="true", rank=-1, label=label, f=true_front, colour=_TRUE, zorder=1))
    return [front for front in series if len(front.f)]


def _local_colour(rank: int) -> Colour:
    if rank <= NAMED_LOCAL_FRONTS:
        return _LOCAL[rank - 1]
    # These are paler than the fronts that the legend names.
    return colorsys.hls_to_rgb(rank * _HUE_STEP % 1, 0.72, 0.55)
