"""The output folder of `jdfo solve`, which is checked before the run, and the files in it."""

import itertools
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from jdfo.cli._deadline import last_actions
from jdfo.core.columns import Columns, rows_of, stacked
from jdfo.core.errors import InputError
from jdfo.core.formatting import counted
from jdfo.core.problem import Problem
from jdfo.drivers.results.points import Points
from jdfo.drivers.results.result import Result
from jdfo.drivers.stored import loading
from jdfo.drivers.stored.snapshot import IN_FOLDER, Place, size_of, write_snapshot
from jdfo.files.writing import slug, write_columns
from jdfo.problems._given_fronts import true_front_of
from jdfo.simulators.programs.program import Program

FRONT, HISTORY, LOCAL_FRONTS, LEAST_INFEASIBLE, PICTURE = FILES = (
    "front.csv", "history.csv", "local_fronts.csv", "least_infeasible.csv", "front.png",
)  # fmt: skip
JOURNAL = loading.JOURNAL


def folder_of_file(problem_file: str) -> str:
    """Always the same for a problem file, so that every command finds its journal."""
    return str(Path(problem_file).parent / "out" / Path(problem_file).stem)


def write_tables(
    folder: Path, result: Result, problem: Problem, extend_history: bool, with_reasons: bool = False
) -> None:
    """Write the run's CSV files, and remove an earlier run's others.

    With `extend_history`, the history begins with the known points, among which is the file that it replaces.
    """
    for name in LOCAL_FRONTS, LEAST_INFEASIBLE, PICTURE, IN_FOLDER:
        (folder / name).unlink(missing_ok=True)
    history = _with_known(result, problem.stochastic) if extend_history else result.history.table()
    if not with_reasons and not isinstance(problem, Program):
        del history["reason"]
    tables = {HISTORY: history, FRONT: result.table()}
    if len(result.least_infeasible.f):
        tables[LEAST_INFEASIBLE] = result.least_infeasible.table()
    if local := result.fronts[1:]:
        numbered = [{"front": np.full(len(each.f), i), **each.table()} for i, each in enumerate(local, 1)]
        tables[LOCAL_FRONTS] = stacked([(table, len(table["front"])) for table in numbered])
    for name, table in tables.items():
        write_columns(folder / name, result._facts.with_whole_numbers(table))


def keep_result(folder: Path, result: Result) -> None:
    """For `jdfo.load`, if the run's journal is not in the folder. One that is there is an earlier run's."""
    write_snapshot(folder / IN_FOLDER, result, Place(size_of(folder / JOURNAL), 0))


def _with_known(result: Result, stochastic: bool) -> Columns:
    """The known points that the history lacks, and then the history. Their recorded outputs may differ."""

    def keys(points: Points) -> list[bytes]:
        """Each evaluation of a noisy function counts, even at the same point."""
        return [row.tobytes() for row in (np.hstack([points.x, points.f]) if stochastic else points.x)]

    first = {key: row for row, key in reversed(list(enumerate(keys(result.known))))}
    rows = np.array(sorted(first[key] for key in first.keys() - set(keys(result.history))), int)
    known, history = rows_of(result.known.table(), rows), result.history.table()
    table = stacked([(known, len(rows)), (history, len(result.history.x))])
    return {name: table[name] for name in sorted(table, key=lambda name: name in ("ok", "reason"))}


def plot_arguments(result: Result, problem: Problem, solver: str) -> dict[str, Any]:
    """The arguments of `plot.front`, reduced to NumPy arrays so that unpickling them needs no JAX."""
    shown = SimpleNamespace(fronts=[SimpleNamespace(x=front.x, f=front.f) for front in result.fronts])
    if result.f.shape[1] == 1:
        shown.history = SimpleNamespace(x=result.history.x, f=result.history.f)
        shown._points = SimpleNamespace(x=result._points.x, f=result._points.f)
        shown._feasible_rows, shown._maximize = result._feasible_rows, result._maximize
    named = zip(result._objective_names, result._maximize, strict=True)
    return {
        "result": shown,
        "true_front": true_front_of(problem),
        "title": f"{problem.name}: {solver}, {counted(result.evaluations, 'evaluation')}",
        "labels": [name + " (maximised)" * maximised for name, maximised in named],
    }


@contextmanager
def output_folder(start: Path, out: str | None, names: Iterable[str], files: Iterable[str]) -> Iterator[Path]:
    """A folder in which `files` can be written: `out`, or else a new one in out/, named by joining `names`.

    `out` is relative to `start`. Folders created here are removed if the block leaves them empty.
    """
    if out == "":
        raise InputError("--out is empty. Give a folder, or leave the flag out.")
    folder = start / ("out" if out is None else os.path.expanduser(out))
    created = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]

    def remove_if_empty() -> None:
        for path in created:
            with suppress(OSError):
                path.rmdir()

    last_actions.append(remove_if_empty)
    try:
        try:
            if folder.is_file():
                raise NotADirectoryError(0, "It is a file")
            folder.mkdir(parents=True, exist_ok=True)
            if out is None:
                folder = _make_numbered(folder, "-".join(map(slug, names)))
                created.insert(0, folder)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise InputError(
                f"Cannot write to the folder {out or 'out'}: {error.strerror}. Give another with --out."
            ) from None
        for name in files:
            _check_replaceable(folder / name)
        yield folder
    finally:
        last_actions.remove(remove_if_empty)
        remove_if_empty()


def _make_numbered(parent: Path, name: str) -> Path:
    folder, numbers = parent / name, itertools.count(2)
    while True:
        # mkdir is atomic, so two runs that start together cannot choose the same folder.
        with suppress(FileExistsError):
            folder.mkdir()
            return folder
        folder = parent / f"{name}-{next(numbers)}"


def _check_replaceable(path: Path) -> None:
    try:
        path.open("r+b").close()
    except FileNotFoundError:
        pass
    except OSError as error:
        raise InputError(
            f"Cannot replace {path}: {error.strerror}. Close or move it, or give another folder with --out."
        ) from None
