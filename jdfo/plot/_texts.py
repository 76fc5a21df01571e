"""The user's texts in one picture, and the fonts that they need."""

from typing import NamedTuple

from jdfo.plot._axes import printable
from jdfo.plot._fonts import Fallbacks, fallbacks_for
from jdfo.plot._results import Group

_TITLE_WIDTH, _LEGEND_WIDTH = 64, 32  # characters in a line


class Texts(NamedTuple):
    heading: str
    names: list[str]
    groups: list[Group]
    fallbacks: Fallbacks


def drawable_texts(title: str | None, names: list[str], groups: list[Group]) -> Texts:
    """The title, the objectives' names and the groups' labels, in a form that the fallback fonts can draw."""
    heading = "" if title is None else printable(title, _TITLE_WIDTH)
    labels = [printable(group.label or "", _LEGEND_WIDTH) for group in groups]
    fallbacks = fallbacks_for("".join([heading, *names, *labels]))
    return Texts(
        heading=fallbacks.drawable(heading),
        names=[fallbacks.drawable(name) for name in names],
        groups=[
            group if group.label is None else group._replace(label=fallbacks.drawable(label))
            for group, label in zip(groups, labels, strict=True)
        ],
        fallbacks=fallbacks,
    )
