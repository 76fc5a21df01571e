"""The files that a run leaves."""

import csv
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from jdfo import plot
from jdfo.core.problem import Problem
from jdfo.drivers.result import Points, Result
from jdfo.problems import Benchmark

FRONT, HISTORY, LOCAL_FRONTS, LEAST_INFEASIBLE, PICTURE = FILES = (
    "front.csv", "history.csv", "local_fronts.csv", "least_infeasible.csv", "front.png",
)  # fmt: skip


def write_tables(folder: Path, result: Result) -> None:
    """Replace an earlier run's files by this one's tables."""
    for name in LOCAL_FRONTS, LEAST_INFEASIBLE, PICTURE:
        (folder / name).unlink(missing_ok=True)
    columns = [f"{part}{i + 1}" for part in "xfgh" for i in range(getattr(result, part).shape[1])]
    evaluations = zip(_rows(result.history), result.history.ok, strict=True)
    _write(folder / HISTORY, [*columns, "ok"], ([*row, int(ok)] for row, ok in evaluations))
    _write(folder / FRONT, columns, _rows(result))
    if len(result.least_infeasible.f):
        _write(folder / LEAST_INFEASIBLE, columns, _rows(result.least_infeasible))
    if local := result.fronts[1:]:
        numbered = ([number, *row] for number, front in enumerate(local, 1) for row in _rows(front))
        _write(folder / LOCAL_FRONTS, ["front", *columns], numbered)


def write_picture(folder: Path, result: Result, problem: Problem, solver: str) -> None:
    maximised = np.broadcast_to(problem.maximize, result.f.shape[1])
    figure = plot.front(
        result,
        true_front=problem.true_front() if isinstance(problem, Benchmark) else None,
        title=f"{problem.name}: {solver}, {result.evaluations:,} evaluation{'s' * (result.evaluations != 1)}",
        labels=[f"f{i} (maximised)" if flag else f"f{i}" for i, flag in enumerate(maximised, 1)],
    )
    with warnings.catch_warnings():
        # A character of the title that the font lacks shows as a box, which says enough.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(folder / PICTURE, dpi=150)


def _rows(points: Points) -> Iterator[list[float]]:
    """As Python floats, which print with the fewest digits that read back exactly."""
    return (row.tolist() for row in np.hstack([points.x, points.f, points.g, points.h]))


def _write(path: Path, header: list[str], rows: Iterable[list[float]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
