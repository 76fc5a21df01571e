"""The legend: its entries for fronts, and its place."""

import math
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D

from jdfo.plot._axes import PLAIN_TEXT
from jdfo.plot._results import Group
from jdfo.plot._series import NAMED_LOCAL_FRONTS, Colour, FrontSeries, group_style

_MAX_ROWS = 16  # a longer legend gets more columns
_MAX_SHARED_MARKERS = 3  # in an entry that stands for several fronts
_FREE_WIDTH = 1.8  # inches that a new figure has for a legend; it grows for a wider one
_MAX_HEIGHT_SHARE = 0.7  # of a new figure; it grows for a taller legend


class Entry(NamedTuple):
    label: str
    handle: Any  # an artist, or a tuple of them


def front_entries(series: list[FrontSeries], groups: list[Group]) -> list[Entry]:
    """None if there is only the global front of one result."""
    if groups[0].label is not None:
        return _entries_of_several_results(series, groups)
    if all(front.kind == "global" for front in series):
        return []
    later = [front for front in series if front.rank > NAMED_LOCAL_FRONTS]
    entries = []
    for front in series:
        if front.rank <= NAMED_LOCAL_FRONTS or len(later) == 1:
            entries.append(Entry(front.label, _marker(front.colour)))
        elif front is later[0]:
            entries.append(Entry(f"{len(later)} more, paler", _shared_markers(later)))
    return entries


def group_label(group: Group, feasible: int) -> str:
    """The label, with a remark unless all of the group's runs found a feasible point."""
    if feasible == len(group.runs):
        return group.label or ""
    remark = f"{feasible} of {len(group.runs)} runs feasible" if feasible else "no feasible point"
    return f"{group.label} ({remark})"


def _entries_of_several_results(series: list[FrontSeries], groups: list[Group]) -> list[Entry]:
    entries = [
        Entry(group_label(group, sum(len(run.fronts[0]) > 0 for run in group.runs)), _marker(*group_style(i)))
        for i, group in enumerate(groups)
    ]
    if local := list({front.group: front for front in series if front.kind == "local"}.values()):
        noun = "fronts" if local[0].f.shape[1] > 1 else "optima"
        entries.append(Entry(f"Local {noun}, paler", _shared_markers(local)))
    return entries + [Entry(front.label, _marker(front.colour)) for front in series if front.kind == "true"]


def _marker(colour: Colour, marker: str = "o") -> Line2D:
    return Line2D([], [], linestyle="none", marker=marker, color=colour)


def _shared_markers(series: list[FrontSeries]) -> tuple[Line2D, ...]:
    return tuple(_marker(front.colour, front.marker) for front in series[:_MAX_SHARED_MARKERS])


def add_legend(
    ax: Axes, entries: list[Entry], *, beside: bool, title: str | None = None, overlaid: bool = False
) -> None:
    """A legend, if there are entries. The artists of a tuple are side by side, unless `overlaid`."""
    if not entries:
        return
    place: dict[str, Any] = {"loc": "best"}
    if beside:
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
    legend = ax.legend(
        [entry.handle for entry in entries], [""] * len(entries), ncols=math.ceil(len(entries) / _MAX_ROWS),
        handler_map={tuple: HandlerTuple(ndivide=1 if overlaid else None)}, fontsize="small", title=title,
        title_fontsize="small", alignment="left", **place,
    )  # fmt: skip
    # Set afterwards, so that Matplotlib gives no meaning to a leading underscore.
    for text, entry in zip(legend.get_texts(), entries, strict=True):
        text.set(text=entry.label, **PLAIN_TEXT)


def size_in_inches(legend: Legend) -> tuple[float, float]:
    box = legend.get_window_extent()
    return box.width / legend.figure.dpi, box.height / legend.figure.dpi


def make_room_beside(ax: Axes) -> None:
    """Enlarge a new figure if the legend beside `ax` would squeeze the axes, or be cut off."""
    if (legend := ax.get_legend()) is None:
        return
    figure, (width, height) = ax.figure.figure, size_in_inches(legend)
    figure.set_figwidth(figure.get_figwidth() + max(width - _FREE_WIDTH, 0))
    figure.set_figheight(max(figure.get_figheight(), height / _MAX_HEIGHT_SHARE))
