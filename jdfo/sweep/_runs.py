"""One run of a sweep, and the file that holds a group of them."""

import json
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import InputError, one_line, whole_number
from jdfo.files.writing import atomic_write, unique_slug
from jdfo.metrics import nondominated

FAILED, IMPORTED = "failed", "imported"
# Runs that ended so hold no value, and a second try may replace them.
VOID = (FAILED, "all failed")


class Key(NamedTuple):
    """What tells one run from every other in a folder."""

    solver: str
    problem: str
    seed: int
    start: int | None


class Record(NamedTuple):
    """A finished run in memory. `Run` documents the fields, and `arrays` holds evaluation, f and x."""

    key: Key
    status: str
    evaluations: int | None
    failures: int | None
    points: int
    seconds: float | None
    reason: str
    arrays: dict[str, np.ndarray]

    @staticmethod
    def failed(key: Key, reason: str) -> "Record":
        return Record(key, FAILED, 0, 0, 0, None, reason, {})


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A stored run. Its arrays are read from the folder when asked for, in the user's units and signs.

    Attributes:
        solver: The solver's label.
        problem: The problem's label.
        seed: The seed.
        start: The start's number, from 1, if the config lists starts; otherwise None.
        status: How it ended: a `Status` in words, "failed" or "imported".
        evaluations: How many were made; None for an imported front that does not say.
        failures: How many of them failed; None for an imported front.
        points: The size of the last front.
        seconds: The time taken while sharing the machine, compiling aside; None if unknown.
        reason: Why it failed, or found no front; otherwise empty.
    """

    solver: str
    problem: str
    seed: int
    start: int | None
    status: str
    evaluations: int | None
    failures: int | None
    points: int
    seconds: float | None
    reason: str
    _file: Path
    _place: int
    _signs: np.ndarray
    _variables: int

    def __repr__(self) -> str:
        return f"Run({self.solver!r} on {self.problem!r}, seed {self.seed}, {self.status})"

    def trace(self) -> tuple[np.ndarray, np.ndarray]:
        """Every point that was on the front when it came: its evaluation's number from 1, and f, `(k, m)`."""
        if not self.points:
            return np.zeros(0, np.int32), np.zeros((0, len(self._signs)))
        with _opened(self._file) as arrays:
            return arrays[f"{self._place}.evaluation"], arrays[f"{self._place}.f"].astype(np.float64)

    def front(self, budget: int | None = None) -> np.ndarray:
        """The distinct nondominated objectives, `(k, m)`, among the first `budget` evaluations, or all."""
        evaluation, f = self.trace()
        if budget is not None:
            f = f[evaluation <= whole_number("budget", budget, 0)]
        return f[nondominated(f * self._signs)]

    def x(self) -> np.ndarray | None:
        """The variables of `front()`, row for row; None for a front that was imported without them."""
        if not self.points:
            return np.zeros((0, self._variables))
        with _opened(self._file) as arrays:
            return arrays.get(f"{self._place}.x")

    @property
    def _key(self) -> Key:
        return Key(self.solver, self.problem, self.seed, self.start)


def front_history(f: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the increasing row numbers `rows` of a minimised `f`: those that no earlier one covers, and those of
    them that nothing dominates in the end."""
    # With time as one more objective, only an earlier point can dominate.
    arrivals = rows[nondominated(np.column_stack([f[rows], rows]))]
    return arrivals, arrivals[nondominated(f[arrivals])]


def write_group(folder: Path, records: Sequence[Record], made_with: dict[str, str]) -> Path:
    rows = [
        record.key._asdict() | {name: getattr(record, name) for name in Record._fields[1:-1]}
        for record in records
    ]
    arrays: dict[str, Any] = {
        f"{place}.{name}": array
        for place, record in enumerate(records)
        for name, array in record.arrays.items()
    }
    index = json.dumps({"runs": rows, "made_with": made_with}).encode()
    first, identity = records[0].key, json.dumps([(record.key, record.status) for record in records])
    path = folder / f"{unique_slug(f'{first.solver}-{first.problem}', identity)}.npz"
    with atomic_write(path) as file:
        np.savez(file, index=np.frombuffer(index, np.uint8), **arrays)
    return path


def read_group(path: Path, problems: dict[str, dict[str, Any]]) -> tuple[list[Run], dict[str, str]]:
    """The runs in a file, and the versions and device that made them."""
    with _opened(path) as arrays:
        index = json.loads(arrays["index"].tobytes())
        runs = [
            Run(
                **row,
                _file=path,
                _place=place,
                _signs=np.where(problems[row["problem"]]["maximize"], -1.0, 1.0),
                _variables=problems[row["problem"]]["variables"],
            )
            for place, row in enumerate(index["runs"])
        ]
        return runs, index["made_with"]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            yield arrays
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is damaged, or belongs to another sweep ({one_line(error)}). "
            "Move it away, and the sweep will make its runs again."
        ) from None
