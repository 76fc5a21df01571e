"""A sweep's runs, in memory and stored, and the .npz file that holds a group of them."""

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
from jdfo.metrics._dominance import nondominated, nondominated_on_arrival

MAX_SEED = 2**63 - 1
FAILED, IMPORTED = "failed", "imported"
# Runs with these statuses have no result, and a retry replaces them.
FAILED_STATUSES = (FAILED, "all failed")
POPULATION = "population"  # the name of an array that a run has if the config asks for it


class RunKey(NamedTuple):
    """Identifies a run within a folder."""

    solver: str
    problem: str
    seed: int
    start: int | None


class RunRecord(NamedTuple):
    """A finished run that is not stored yet. `Run` documents the fields; the defaults are a failed run's."""

    key: RunKey
    arrays: dict[str, np.ndarray]  # evaluation, f, x, and those that format 2 adds
    status: str = FAILED
    evaluations: int | None = 0
    failures: int | None = 0
    points: int = 0
    seconds: float | None = None
    reason: str = ""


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
        seconds: The wall time without compilation, while other runs share the machine; None if unknown.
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
    _index: int  # among the runs in its file
    _signs: np.ndarray
    _variables: int
    _population_at: tuple[Path, int] | None  # a file and an index; those of a repeat, if it was added later

    def __repr__(self) -> str:
        return f"Run({self.solver!r} on {self.problem!r}, seed {self.seed}, {self.status})"

    def trace(self) -> tuple[np.ndarray, np.ndarray]:
        """Every point that was nondominated when evaluated: its evaluation number from 1, and f, `(k, m)`."""
        if not self.points:
            return np.zeros(0, np.int32), np.zeros((0, len(self._signs)))
        with _open_npz(self._file) as arrays:
            return arrays[f"{self._index}.evaluation"], arrays[f"{self._index}.f"].astype(np.float64)

    def front(self, budget: int | None = None) -> np.ndarray:
        """The distinct nondominated objectives, `(k, m)`, among the first `budget` evaluations, or all."""
        evaluation, f = self.trace()
        if budget is not None:
            f = f[evaluation <= whole_number("budget", budget, 0)]
        return f[nondominated(f * self._signs)]

    def x(self) -> np.ndarray | None:
        """The variables of `front()`, row for row; None for a front that was imported without them.

        As in `Result.x`, a choice that is not a number is its position. `problem.design` gives the values.
        """
        if not self.points:
            return np.zeros((0, self._variables))
        with _open_npz(self._file) as arrays:
            return arrays.get(f"{self._index}.x")

    def population(self) -> np.ndarray | None:
        """The objectives of the final population, `(k, m)`: those of `solver.front(state)` at the run's end.

        These are the feasible nondominated points that the solver itself kept, whereas `front()` has those of
        all evaluations. It is None for an imported front, and unless the config has `populations = true`.
        """
        if not self.points:
            return np.zeros((0, len(self._signs)))
        if self._population_at is None:
            return None
        file, index = self._population_at
        with _open_npz(file) as arrays:
            return arrays[f"{index}.{POPULATION}"].astype(np.float64)

    def _array(self, name: str) -> np.ndarray:
        with _open_npz(self._file) as arrays:
            return arrays[f"{self._index}.{name}"]

    @property
    def _lacks_population(self) -> bool:
        """Whether repeating the run would add one."""
        return self._population_at is None and self.points > 0 and self.status != IMPORTED

    @property
    def _key(self) -> RunKey:
        return RunKey(solver=self.solver, problem=self.problem, seed=self.seed, start=self.start)


def objective_signs(problem: dict[str, Any]) -> np.ndarray:
    """From a problem's description: -1 for each maximised objective, and 1 for the others."""
    return np.where(problem["maximize"], -1.0, 1.0)


def objective_names(problem: dict[str, Any]) -> list[str]:
    """From a problem's description."""
    numbered = [f"f{i + 1}" for i in range(problem["objectives"])]
    return problem["outputs"]["objectives"] if "outputs" in problem else numbered


def front_history(
    f: np.ndarray, rows: np.ndarray, front: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Which of `rows` were nondominated when evaluated, and which still are at the end.

    `f` is minimised and in the order of evaluation, and `rows` are increasing indices into it. It saves
    time to give those of them that are nondominated, as `front`.
    """
    entered = rows[nondominated_on_arrival(f[rows])]
    return entered, entered[nondominated(f[entered]) if front is None else np.isin(entered, front)]


def write_group(folder: Path, records: Sequence[RunRecord], made_with: dict[str, str]) -> Path:
    rows: list[dict[str, Any]] = []
    arrays: dict[str, Any] = {}
    for i, record in enumerate(records):
        fields = record._asdict()
        arrays |= {f"{i}.{name}": array for name, array in fields.pop("arrays").items()}
        rows.append(fields.pop("key")._asdict() | fields)
    index = json.dumps({"runs": rows, "made_with": made_with}).encode()
    first, identity = records[0].key, json.dumps([(record.key, record.status) for record in records])
    identity += POPULATION * any(
        POPULATION in record.arrays for record in records
    )  # a repeat must not replace the first file
    path = folder / f"{unique_slug(f'{first.solver}-{first.problem}', identity)}.npz"
    with atomic_write(path) as file:
        np.savez(file, index=np.frombuffer(index, np.uint8), **arrays)
    return path


def read_group(path: Path, problems: dict[str, dict[str, Any]]) -> tuple[list[Run], dict[str, str]]:
    """The runs in a file, and the versions and device that made them."""
    with _open_npz(path) as arrays:
        index = json.loads(arrays["index"].tobytes())
        runs, names = [], set(arrays.files)
        for i, row in enumerate(index["runs"]):
            problem = problems[row["problem"]]
            run = Run(
                **row, _file=path, _index=i, _signs=objective_signs(problem), _variables=problem["variables"],
                _population_at=(path, i) if f"{i}.{POPULATION}" in names else None,
            )  # fmt: skip
            runs.append(run)
        return runs, index["made_with"]


@contextmanager
def _open_npz(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            yield arrays
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is damaged, or belongs to another sweep ({one_line(error)}). "
            "Remove it, and run the sweep again to redo its runs."
        ) from None
