"""Four or more objectives, as parallel coordinates: one line for each point, one scale for each axis."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jdfo.core.wording import told_apart
from jdfo.plot._frame import LITERAL, printable
from jdfo.plot._series import Series


def draw(ax: Axes, series: list[Series], labels: list[str]) -> None:
    if not series:
        return
    positions = np.arange(len(labels))
    everything = np.concatenate([one.f for one in series])
    low, high = everything.min(axis=0), everything.max(axis=0)
    for one in series:
        heights = np.divide(one.f - low, high - low, out=np.full(one.f.shape, 0.5), where=high > low)
        lines = np.stack(np.broadcast_arrays(positions, heights), axis=-1)
        opacity = float(np.clip(4 / len(lines) ** 0.5, 0.06, 0.9)) * (0.6 if one.kind == "true" else 1)
        ax.add_collection(
            LineCollection(
                list(lines), colors=[one.colour], alpha=opacity, linewidths=0.5 + opacity, label=one.label,
                zorder=one.zorder,
            )
        )  # fmt: skip
    for position, ends in enumerate(zip(low, high, strict=True)):
        ax.plot([position, position], [0, 1], color="0.2", linewidth=0.9, marker="_", zorder=5)
        bottom, top = told_apart(*ends)
        ax.text(position, -0.02, bottom, ha="center", va="top", fontsize="small")
        ax.text(position, 1.015, top, ha="center", va="bottom", fontsize="small")
    ax.set_xticks(positions, [printable(label, width=12) for label in labels], **LITERAL)
    ax.set(xlim=(-0.3, len(labels) - 0.7), ylim=(-0.07, 1.08), yticks=[], frame_on=False)
    ax.tick_params(axis="x", length=0)
