"""The sets of points in a picture, each with its name and look."""

import colorsys
from typing import Literal, NamedTuple

import numpy as np

Colour = str | tuple[float, float, float]

_GLOBAL, _TRUE = "#14427a", "#c4c4c4"
_LOCAL = ("#e8710a", "#2a9d4b", "#d62f4b", "#9560c9", "#1cb5c9", "#8c564b", "#e87fc5", "#b0b01e")
NAMED_LOCAL_FRONTS = len(_LOCAL)
_GOLDEN_TURN = (5**0.5 - 1) / 2


class Series(NamedTuple):
    """One front. `rank` is its place in `result.fronts`, and one with a higher `zorder` is drawn on top."""

    kind: Literal["global", "local", "true"]
    rank: int
    label: str
    f: np.ndarray
    colour: Colour
    zorder: float


def styled(fronts: list[np.ndarray], true_front: np.ndarray | None) -> list[Series]:
    """The fronts that have points, in the order of the legend."""
    noun, best = ("front", "Best front found") if fronts[0].shape[1] > 1 else ("optimum", "Best value found")
    series = [Series("global", 0, best, fronts[0], _GLOBAL, 4)]
    for rank, f in enumerate(fronts[1:], 1):
        series.append(Series("local", rank, f"Local {noun} {rank}", f, _local_colour(rank), 2.5 + 1 / rank))
    if true_front is not None:
        series.append(Series("true", -1, f"True {noun}", true_front, _TRUE, 1))
    return [one for one in series if len(one.f)]


def _local_colour(rank: int) -> Colour:
    if rank <= NAMED_LOCAL_FRONTS:
        return _LOCAL[rank - 1]
    # Neighbours get distant hues, and all are paler than the fronts that the legend names.
    return colorsys.hls_to_rgb(rank * _GOLDEN_TURN % 1, 0.72, 0.55)
