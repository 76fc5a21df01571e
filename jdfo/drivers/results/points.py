"""Evaluated points on the host, and their tables."""

import functools
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.output import Counts, numbered_columns
from jdfo.files.writing import write_columns


@dataclass(frozen=True, eq=False, repr=False)
class Points:
    """Evaluated points, one in each row, in the user's units and signs.

    Attributes:
        x: The variables, `(k, n)`.
        f: The objectives, `(k, m)`.
        g: The inequality constraints; `(k, 0)` if there are none.
        h: The equality constraints, likewise.
    """

    x: np.ndarray
    f: np.ndarray
    g: np.ndarray
    h: np.ndarray
    _given_names: tuple[str, ...] | None = field(default=None, kw_only=True)

    def table(self) -> dict[str, np.ndarray]:
        """The columns `x1`…, `f1`…, `g1`… and `h1`…, or the problem's own names. `pandas.DataFrame` takes it.

        Examples:
            >>> import jdfo
            >>> list(jdfo.minimize(jdfo.problems.get("BNH"), "dms", budget=50).table())
            ['x1', 'x2', 'f1', 'f2', 'g1', 'g2']
        """
        return dict(zip(self._names, np.hstack([self.x, self.f, self.g, self.h]).T, strict=True))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `table()` to a file, with every digit. `minimize` takes that file as `known`."""
        if not isinstance(path, str | os.PathLike) or not Path(path).name:
            raise InputError(f"path must be a file's path, not {path!r}.")
        write_columns(Path(path).expanduser(), self.table())

    def __repr__(self) -> str:
        return f"{type(self).__name__}(x: {self.x.shape}, f: {self.f.shape})"

    @property
    def _names(self) -> tuple[str, ...]:
        n, *counts = (part.shape[1] for part in (self.x, self.f, self.g, self.h))
        return self._given_names or numbered_columns(n, Counts(*counts))

    @property
    def _objective_names(self) -> tuple[str, ...]:
        return self._names[self.x.shape[1] :][: self.f.shape[1]]

    def _rows(self, rows: np.ndarray) -> "Points":
        return Points(self.x[rows], self.f[rows], self.g[rows], self.h[rows], _given_names=self._given_names)


@dataclass(frozen=True, eq=False, repr=False)
class History(Points):
    """Every evaluation of a run, in order.

    Attributes:
        ok: `(k,)`, false where the evaluation failed. A call that raised has NaN for its outputs.
    """

    ok: np.ndarray
    _reasons: Mapping[int, str] = field(default_factory=dict)

    @functools.cached_property
    def reason(self) -> list[str]:
        """Why each evaluation failed, with the end of a program's output; empty where it is `ok`."""
        usual = "an output is NaN or infinite"
        return ["" if ok else self._reasons.get(row, usual) for row, ok in enumerate(self.ok.tolist())]

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `Points.table`, then `ok` and `reason`."""
        return super().table() | {"ok": self.ok.copy(), "reason": np.array(self.reason, object)}
