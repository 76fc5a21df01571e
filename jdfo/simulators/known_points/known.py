"""Points that were evaluated before the run: from results, journals, tables or arrays."""

from typing import Any, NamedTuple

import numpy as np

from jdfo.core.columns import Columns, from_records, rows_of, stacked
from jdfo.core.formatting import counted
from jdfo.core.objective import one_bool
from jdfo.core.output import Counts
from jdfo.core.problem import Problem
from jdfo.simulators.journals import journal_format
from jdfo.simulators.known_points.known_matching import matched_outputs, matched_variables
from jdfo.simulators.known_points.known_sources import read_sources


class KnownPoints(NamedTuple):
    x: np.ndarray
    values: np.ndarray  # objectives and constraints side by side; not finite for a failure
    recorded: Columns  # the outputs by name, if the problem names them

    @staticmethod
    def concatenate(parts: list["KnownPoints"], n: int, width: int) -> "KnownPoints":
        parts = [part for part in parts if len(part.x)] or [
            KnownPoints(np.empty((0, n)), np.empty((0, width)), {})
        ]
        if len(parts) == 1:
            return parts[0]
        x, values = np.vstack([part.x for part in parts]), np.vstack([part.values for part in parts])
        return KnownPoints(x, values, stacked([(part.recorded, len(part.x)) for part in parts]))

    @staticmethod
    def from_entries(entries: list[journal_format.JournalEntry], n: int, width: int) -> "KnownPoints":
        x, values = [entry.x for entry in entries], [entry.outcome.values for entry in entries]
        recorded = from_records([entry.outcome.record for entry in entries])
        return KnownPoints(np.reshape(x, (-1, n)), np.reshape(values, (-1, width)), recorded)

    def select(self, rows: np.ndarray) -> "KnownPoints":
        """The points where the mask `rows` is true."""
        return (
            self if rows.all() else KnownPoints(self.x[rows], self.values[rows], rows_of(self.recorded, rows))
        )


class KnownLookup:
    """Finds known points by their bits. A dict would take several times the memory of the points."""

    def __init__(self, points: KnownPoints) -> None:
        self._points, self._taken = points, set[bytes]()
        keys = _keys(points.x)
        # Of a point's several rows, the first that did not fail counts.
        self._order = np.lexsort((~np.isfinite(points.values).all(axis=1), keys))
        self._keys = keys[self._order]

    def __bool__(self) -> bool:
        return bool(len(self._order))

    def take(self, x: np.ndarray) -> np.ndarray | None:
        """The point's outputs, only once: a solver without a cache means to evaluate a point again."""
        first, last = (int(np.searchsorted(self._keys, _keys(x), side)) for side in ("left", "right"))
        for row in self._order[first:last] if x.tobytes() not in self._taken else ():
            if self._points.x[row].tobytes() == x.tobytes():
                self._taken.add(x.tobytes())
                return self._points.values[row]
        return None


def _keys(x: np.ndarray) -> np.ndarray:
    """Equal for equal points, and seldom for others."""
    weights = np.sqrt(np.arange(2.0, x.shape[-1] + 2)) / x.shape[-1] ** 2
    return np.cumsum(x * weights, axis=-1)[..., -1].copy()  # rounds alike for one point and for many


def read_known(known: Any, problem: Problem, counts: Counts) -> tuple[KnownPoints, str]:
    """The known points that are valid for the problem, and a note on those that are not."""
    parts, lacking = [], 0
    for source in read_sources(known, problem, counts):
        x = matched_variables(source, problem)
        values, recorded, complete = matched_outputs(source, problem, counts)
        parts.append(KnownPoints(x, values, recorded).select(complete))
        lacking += int(np.sum(~complete))
    every = KnownPoints.concatenate(parts, len(problem.integer), sum(counts))
    x, usable = valid_points(problem, every.x)
    if problem._keyed_feasible is not None:
        usable[usable] = [one_bool(np.asarray(problem._keyed_feasible(point.copy()))) for point in x[usable]]
    return every._replace(x=x).select(usable), left_out_note(problem, int(np.sum(~usable)), lacking)


def valid_points(problem: Problem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`x` with its steps and choices exact, and which of its rows the variables and the rules allow."""
    x, close = (x, True) if problem._variables is None else problem._variables.nearest(x)
    inside = close & np.isfinite(x) & (x >= problem.lower) & (x <= problem.upper)
    valid = np.all(inside & ((x == np.round(x)) | ~np.array(problem.integer)), axis=1)
    if problem._region is not None:
        valid[valid] = problem._violated_rules(x[valid]) < 0
    return x, valid


def left_out_note(problem: Problem, invalid: int, lacking: int) -> str:
    """On the known points that the problem does not allow, and those without an output that it needs."""
    leaves = () if problem._variables is None else problem._variables.leaves
    causes = [
        "outside the bounds",
        "not whole in an integer variable",
        *["off a step"] * any(leaf.grids for leaf in leaves),
        *["not among the choices"] * any(leaf.choice for leaf in leaves),
        *["against `require`"] * (problem._region is not None),
    ]
    reasons = (
        (invalid, f"being {', '.join(causes)}, or refused by `feasible`"),
        (lacking, "having no number for an objective or a limited output"),
    )
    return " ".join(
        f"{counted(count, 'known point')} {'was' if count == 1 else 'were'} left out, for {why}."
        for count, why in reasons
        if count
    )
