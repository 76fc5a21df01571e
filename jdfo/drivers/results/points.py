"""Evaluated points on the host, and their tables."""

import functools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jdfo.core.columns import Columns, from_records, rows_of, stacked
from jdfo.core.errors import InputError
from jdfo.core.naming import Naming, apart_from
from jdfo.core.output import NOT_FINITE, Counts, split_columns
from jdfo.files.writing import write_columns
from jdfo.simulators.outcome import Outcome


@dataclass(frozen=True, eq=False, repr=False)
class Points:
    """Evaluated points, one in each row, in the user's units and signs.

    Attributes:
        x: The variables, `(k, n)`. A choice that is not a number is its position in the list.
        f: The objectives, `(k, m)`.
        g: The inequality constraints; `(k, 0)` if there are none. Each side of each of `limits` is one,
            `low - value` or `value - high`.
        h: The equality constraints, likewise.
    """

    x: np.ndarray
    f: np.ndarray
    g: np.ndarray
    h: np.ndarray
    _naming: Naming = field(default_factory=Naming, kw_only=True)
    _recorded: Columns = field(default_factory=dict, kw_only=True)  # by name; objectives may be left out

    def design(self, row: int) -> Any:
        """What the function was given for that row: the structure of `variables`, or else the vector.

        Examples:
            >>> import jdfo
            >>> variables = {"wood": jdfo.Choice(["oak", "ash"]), "ribs": jdfo.Integer(0, 4)}
            >>> cost = lambda x: len(x["wood"]) * (x["ribs"] - 2) ** 2 + (x["wood"] == "oak")
            >>> problem = jdfo.BlackBox(cost, variables=variables, objectives=1)
            >>> jdfo.minimize(problem, "dms", budget=10).design(0)
            {'wood': 'ash', 'ribs': 2}
        """
        if (
            isinstance(row, bool)
            or not isinstance(row, int | np.integer)
            or not -len(self.x) <= row < len(self.x)
        ):
            raise InputError(f"row must be the number of one of the {len(self.x)} rows, not {row!r}.")
        return self._naming.design(self.x[row].copy())

    def table(self) -> dict[str, np.ndarray]:
        """The columns `x1`…, `f1`…, `g1`… and `h1`…, or the problem's own names. `pandas.DataFrame` takes it.

        Choices are shown by their labels. With named outputs, the objectives are followed by the outputs
        that have limits, as their values, and then by the recorded ones.

        Examples:
            >>> import jdfo
            >>> list(jdfo.minimize(jdfo.problems.get("BNH"), "dms", budget=50).table())
            ['x1', 'x2', 'f1', 'f2', 'g1', 'g2']
        """
        variables, names = self._naming.variables, self._variable_names
        columns = self.x.T.copy() if variables is None else variables.table(self.x).values()
        table = dict(zip(names, columns, strict=True))
        return table | {apart_from(name, table): column.copy() for name, column in self._outputs.items()}

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `table()` to a file, with every digit. `minimize` takes that file as `known`."""
        if not isinstance(path, str | os.PathLike) or not Path(path).name:
            raise InputError(f"path must be a file's path, not {path!r}.")
        write_columns(Path(path).expanduser(), self.table())

    def __repr__(self) -> str:
        return f"{type(self).__name__}(x: {self.x.shape}, f: {self.f.shape})"

    @property
    def _counts(self) -> Counts:
        return Counts(*(part.shape[1] for part in (self.f, self.g, self.h)))

    @property
    def _variable_names(self) -> tuple[str, ...]:
        return self._naming.of_variables(self.x.shape[1])

    @property
    def _output_names(self) -> tuple[str, ...]:
        return self._naming.of_outputs(self._counts)

    @property
    def _objective_names(self) -> tuple[str, ...]:
        return self._output_names[: self.f.shape[1]]

    @property
    def _outputs(self) -> Columns:
        """Every output by name."""
        if self._naming.outputs is None:
            listed = zip(self._output_names, [*self.f.T, *self.g.T, *self.h.T], strict=True)
            return dict(listed) | self._recorded
        outputs = dict(zip(self._objective_names, self.f.T, strict=True))
        for name, column in outputs.items():  # an evaluation that failed on another output may have this one
            if name in self._recorded and self._recorded[name].dtype != object:
                outputs[name] = np.where(np.isnan(column), self._recorded[name], column).astype(column.dtype)
        limited = {name: np.full(len(self.x), np.nan) for name in self._output_names if name not in outputs}
        return (
            outputs | limited | {name: each for name, each in self._recorded.items() if name not in outputs}
        )

    def _rows(self, rows: np.ndarray) -> "Points":
        parts = (part[rows] for part in (self.x, self.f, self.g, self.h))
        return Points(*parts, _naming=self._naming, _recorded=rows_of(self._recorded, rows))


@dataclass(frozen=True, eq=False, repr=False)
class History(Points):
    """Every evaluation of a run, in order.

    Attributes:
        ok: `(k,)`, false where the evaluation failed. A call that raised has NaN for its outputs.
    """

    ok: np.ndarray
    _reasons: Mapping[int, str] = field(default_factory=dict)
    _times: np.ndarray | None = (
        None  # `(k, 2)`: each one's start, which may be NaN, and its length in seconds
    )

    @functools.cached_property
    def reason(self) -> list[str]:
        """Why each evaluation failed, with the end of a program's output; empty where it is `ok`."""
        return ["" if ok else self._reasons.get(row, NOT_FINITE) for row, ok in enumerate(self.ok.tolist())]

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `Points.table`, then `ok` and `reason`."""
        return super().table() | {"ok": self.ok.copy(), "reason": np.array(self.reason, object)}


def history_of(
    x: np.ndarray, values: np.ndarray, recorded: Columns, counts: Counts, naming: Naming,
    reasons: Mapping[int, str] | None = None, times: np.ndarray | None = None,
) -> History:  # fmt: skip
    """`values` holds the objectives and the constraints side by side."""
    ok, output = np.all(np.isfinite(values), axis=1), split_columns(values, counts)
    return History(x, *output, ok, reasons or {}, times, _naming=naming, _recorded=recorded)


def history_from(x: Any, outcomes: Sequence[Outcome], n: int, counts: Counts, naming: Naming) -> History:
    values = np.reshape([each.values for each in outcomes], (len(outcomes), sum(counts)))
    return history_of(
        np.reshape(x, (len(outcomes), n)), values, from_records([each.record for each in outcomes]), counts,
        naming, {row: each.description for row, each in enumerate(outcomes) if each.reason},
        np.reshape([(each.started, each.seconds) for each in outcomes], (-1, 2)),
    )  # fmt: skip


def joined(first: History, second: History) -> History:
    """One below the other."""
    if not len(second.x):
        return first
    x, f, g, h, ok = (
        np.concatenate([getattr(first, part), getattr(second, part)]) for part in ("x", "f", "g", "h", "ok")
    )
    reasons = {**first._reasons, **{len(first.x) + row: text for row, text in second._reasons.items()}}
    times = (
        None if first._times is None or second._times is None else np.vstack([first._times, second._times])
    )
    recorded = stacked([(part._recorded, len(part.x)) for part in (first, second) if len(part.x)])
    return History(x, f, g, h, ok, reasons, times, _naming=first._naming, _recorded=recorded)
