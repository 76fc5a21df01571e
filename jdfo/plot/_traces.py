"""A run's feasible points, in the order in which it found them."""

from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import InputError
from jdfo.plot._results import Run


class Trace(NamedTuple):
    evaluation: np.ndarray  # (k,), never decreasing; 0 for a known point
    f: np.ndarray  # (k, m), minimised
    signs: np.ndarray  # (m,), -1 for a maximised objective
    length: int  # of the history

    @property
    def has_known(self) -> bool:
        return bool(np.any(self.evaluation == 0))


def check_histories(runs: list[Run]) -> None:
    for run in runs:
        if not run.has_history:
            raise InputError(
                f"{run.name}, of type {type(run.source).__name__}, has no `history`. convergence needs a "
                "Result, as from jdfo.minimize; jdfo.plot.front draws points alone."
            )
        shape = np.shape(run.source.history.f)
        if len(shape) != 2 or shape[1] != run.objectives:
            raise InputError(f"{run.name}.history.f has shape {shape}. It must be (k, {run.objectives}).")


def check_directions(runs: list[Run], traces: list[Trace]) -> None:
    for run, trace in zip(runs, traces, strict=True):
        if not np.array_equal(trace.signs, traces[0].signs):
            raise InputError(
                f"{runs[0].name} and {run.name} do not maximise the same objectives, so they have no "
                "common scale. Draw them in separate pictures."
            )


def read_trace(run: Run) -> Trace:
    """Unless the result says otherwise, every finite row of its history is feasible."""
    f, length = np.asarray(_points(run).f, float), len(run.source.history.f)
    rows = np.flatnonzero(np.isfinite(f).all(axis=1))
    rows = np.intersect1d(rows, getattr(run.source, "_feasible_rows", rows)).astype(int)
    evaluation = _evaluation_numbers(rows, length)
    order, signs = np.argsort(evaluation, kind="stable"), _signs(run, f[rows])
    return Trace(evaluation=evaluation[order], f=signs * f[rows[order]], signs=signs, length=length)


def found_at(run: Run, rank: int) -> list[float]:
    """The number of the evaluation that first reached each point of a front."""
    x = np.asarray(_points(run).x)
    numbers = _evaluation_numbers(np.arange(len(x)), len(run.source.history.f))
    last_first = np.argsort(-numbers)
    first = dict(zip(map(tuple, x[last_first].tolist()), numbers[last_first].tolist(), strict=True))
    return [first.get(tuple(point), np.nan) for point in np.asarray(run.source.fronts[rank].x).tolist()]


def _points(run: Run) -> Any:
    """The history, and then any known points."""
    return getattr(run.source, "_points", run.source.history)


def _evaluation_numbers(rows: np.ndarray, length: int) -> np.ndarray:
    return np.where(rows < length, rows + 1, 0)


def _signs(run: Run, feasible: np.ndarray) -> np.ndarray:
    maximize = getattr(run.source, "_maximize", None)
    if maximize is None and run.objectives == 1 and len(feasible) and len(run.fronts[0]):
        # The optimum is the best feasible value, so it shows whether the objective is maximised.
        maximize = run.fronts[0][0] > feasible.min()
    return np.ones(run.objectives) if maximize is None else np.where(maximize, -1.0, 1.0)
