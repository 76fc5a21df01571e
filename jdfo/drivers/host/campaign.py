"""Ask and tell by hand."""

import os
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.output import Counts
from jdfo.core.problem import Problem
from jdfo.core.solver import Solver
from jdfo.core.status import Status
from jdfo.core.variables.designs import as_points
from jdfo.drivers.host.resuming import RunArguments, open_run
from jdfo.drivers.minimize import precision
from jdfo.drivers.results.result import Result
from jdfo.files.tables.layout import has_marker
from jdfo.problems._adapters import as_problem
from jdfo.simulators.execution.workers import Workers
from jdfo.simulators.function import named_outcomes, output_values
from jdfo.simulators.journals.journal import Journal
from jdfo.simulators.known_points.known_sources import checked_points
from jdfo.simulators.layouts import markers_of
from jdfo.simulators.outcome import CannotEvaluateError, Outcome, failed

# A told point may be this share of the box from the asked one, as after being written down with four digits.
_MATCH_TOLERANCE = 1e-3


class Campaign:
    """A run whose points you evaluate yourself, in a laboratory or a queue, at any pace and in any order.

    With a journal, the same arguments give the same campaign again after a restart, with the same points
    still waiting.

    Args:
        problem: Its function is never called, so a `BlackBox` may have None for one.
        workers: How many points you can evaluate at once. Batches grow to suit, where the method allows.

    The other arguments are those of `minimize`.

    Examples:
        >>> import jdfo
        >>> campaign = jdfo.Campaign(jdfo.BlackBox(None, [-2], [2], objectives=2), "dms", budget=30)
        >>> while not campaign.done:
        ...     for x in campaign.ask():
        ...         campaign.tell(x, [x[0] ** 2, (x[0] - 1) ** 2])
        >>> campaign.result().evaluations
        30
    """

    def __init__(
        self,
        problem: Problem | Any,
        solver: Solver | str | None = None,
        *,
        budget: int,
        seed: int = 0,
        x0: Any = None,
        workers: int = 1,
        journal: str | os.PathLike[str] | None = None,
        known: Any = None,
    ) -> None:
        problem = as_problem(problem)
        with precision("float64"):
            arguments = RunArguments.of(
                problem, solver, budget, seed, x0, known, Workers.of(workers).number, "float64"
            )
            self._journal = None if journal is None else Journal(journal, problem, arguments.counts)
            with self._locked():
                self._run = open_run(arguments, self._journal)

    @property
    def done(self) -> bool:
        """Whether the run has ended. `result().message` says why."""
        return self._run.done

    def ask(self) -> np.ndarray:
        """The points that wait for their outputs, `(k, n)`. New ones come once all of these are told.

        `problem.design(x)` gives a row in the terms of the problem's `variables`.
        """
        return self._run.x[list(self._run.waiting)]

    def tell(self, x: Any, output: Any) -> None:
        """Give the outputs of one waiting point, `(n,)`, or of several, `(k, n)`.

        Args:
            x: As `ask` gave it, or as its design. If it has been rounded, the nearest waiting point is meant.
            output: The objectives, an `Output`, or a dict of named outputs; with a row for each point if
                there are several. NaN is a failure. So is a string, which is kept as its reason.
        """
        run = self._run
        points, outcomes = _told(run.prepared.problem, run.prepared.spec.counts, x, output)
        rows = self._rows_of(points)
        with precision("float64"), self._locked():
            try:
                run.keep(rows, outcomes)
            except CannotEvaluateError as error:
                run.forget(rows)
                raise OSError(f"{error} Tell these points again once there is room.") from None
            run.advance()

    def result(self) -> Result:
        """The front and the history so far."""
        with precision("float64"):
            return self._run.result(Status.RUNNING)

    def __repr__(self) -> str:
        return f"Campaign({self._run.prepared.problem!r}, {len(self._run.waiting)} points waiting)"

    def _locked(self) -> AbstractContextManager[None]:
        return nullcontext() if self._journal is None else self._journal.locked()

    def _rows_of(self, points: np.ndarray) -> list[int]:
        problem, waiting, rows = self._run.prepared.problem, list(self._run.waiting), []
        for point in points:
            width = np.subtract(problem.upper, problem.lower)
            unit = np.where(np.isfinite(width) & (width > 0), width, np.maximum(np.abs(point), 1))
            if problem._variables is not None:  # on a log scale, the box's side would be far too coarse
                unit = np.where(
                    problem._variables.by_column(lambda leaf: leaf.log),
                    np.maximum(point, problem.lower),
                    unit,
                )
            every = np.max(np.abs(self._run.x - point) / unit, axis=1, initial=0)
            distances = every[waiting]
            # Neither another waiting point nor one that was told already may be about as near.
            nearest = np.min(distances, initial=np.inf)
            if not nearest <= _MATCH_TOLERANCE or (nearest > 0 and np.sum(every <= 2 * nearest) > 1):
                raise InputError(
                    f"{point.tolist()} is not clearly one of the {len(waiting)} points that wait. Tell each "
                    "point of ask() once, with all its digits. Other points can be given as `known`."
                )
            rows.append(waiting.pop(int(distances.argmin())))
        return rows


def _told(problem: Problem, counts: Counts, x: Any, output: Any) -> tuple[np.ndarray, list[Outcome]]:
    """The points `(k, n)`, and their outcomes."""
    who, n = "tell got", len(problem.integer)
    points = checked_points(as_points(problem._variables, x, "tell's x"), n, who)
    rows = len(points) if points.ndim == 2 else None
    if isinstance(output, str) or (isinstance(output, float) and np.isnan(output) and problem._named):
        reason = output if isinstance(output, str) else ""
        outcomes = [failed(sum(counts), reason or "it failed")] * len(points.reshape(-1, n))
    elif problem._named is not None:
        outcomes = named_outcomes(problem._named, output, rows, who)
        for outcome in outcomes:
            needed = [[(outcome.record or {})[name] for name in problem._named.required]]
            if has_marker(np.array(needed, float), markers_of(problem)).any():
                outcome.values[:] = np.nan
    else:
        values = output_values(output, counts, points.shape[:-1], who).reshape(-1, sum(counts))
        values[has_marker(values, markers_of(problem))] = np.nan
        outcomes = [Outcome(row) for row in values]
    return points.reshape(-1, n), outcomes
