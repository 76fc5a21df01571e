"""Each solver's label, colour, dashes and marker, which are the same in every figure."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jdfo.plot._palette import COLOURS, MARKERS

# The numbers of colours, dashes and markers are coprime, so the first 660 styles all differ.
_DASHES = ((), (5, 1.6), (1.2, 1.3), (6, 1.4, 1.2, 1.4), (2.8, 2.2))
_MAX_LABEL_LENGTH = 44


class SolverStyle(NamedTuple):
    """`label` is short enough for a legend, and differs from every other."""

    label: str
    colour: str
    dashes: tuple[float, ...]
    marker: str

    def line(self, **changes: Any) -> dict[str, Any]:
        """The arguments for Matplotlib's `plot`."""
        return {
            "color": self.colour, "linestyle": (0, self.dashes) if self.dashes else "-", "linewidth": 1.4,
            "marker": self.marker, "markersize": 4.6, "markerfacecolor": "white", "markeredgewidth": 1.0,
            **changes,
        }  # fmt: skip


def solver_styles(solvers: Sequence[str]) -> dict[str, SolverStyle]:
    """By position in the sweep, so that neither the ranking nor a solver added later changes a style."""
    labels = [shortened(solver, _MAX_LABEL_LENGTH) for solver in solvers]
    return {
        solver: SolverStyle(
            label=label if labels.count(label) == 1 else f"{label} #{i + 1}",
            colour=COLOURS[i % len(COLOURS)], dashes=_DASHES[i % len(_DASHES)],
            marker=MARKERS[i % len(MARKERS)],
        )
        for i, (solver, label) in enumerate(zip(solvers, labels, strict=True))
    }  # fmt: skip


def shortened(text: str, longest: int) -> str:
    """One printable line. The middle is cut, since related labels often differ at the end."""
    line = "".join(character if character.isprintable() else " " for character in text)
    tail = longest // 2
    return line if len(line) <= longest else f"{line[: longest - tail - 1]}…{line[-tail:]}"
