"""Two or three objectives, as points."""

from typing import Any

import numpy as np

from jdfo.plot._frame import LITERAL, add_grid, printable
from jdfo.plot._series import Series


def draw(ax: Any, series: list[Series], labels: list[str]) -> None:
    solid = len(labels) == 3
    for one in series:
        ax.scatter(
            *one.f.T, s=_area(one, solid), color=one.colour, linewidths=0, label=one.label, zorder=one.zorder,
            **({"depthshade": one.kind != "true"} if solid else {}),
        )  # fmt: skip
    ax.set_xlabel(printable(labels[0]), **LITERAL)
    ax.set_ylabel(printable(labels[1]), **LITERAL)
    if solid:
        ax.set_zlabel(printable(labels[2]), **LITERAL)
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


def _area(one: Series, solid: bool) -> float:
    if one.kind == "true":
        # A curve is wider than the points on it, so that it still shows where they cover it.
        return 5 if solid else 42
    return float(np.clip(110 / len(one.f) ** 0.4, 6, 40))
