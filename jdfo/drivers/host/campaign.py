"""Ask and tell by hand."""

import itertools
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, whole_number
from jdfo.core.formatting import counted
from jdfo.core.inputs import check_starts
from jdfo.core.output import Counts
from jdfo.core.problem import Problem
from jdfo.core.solver import Solver
from jdfo.core.status import Status
from jdfo.core.variables.designs import as_points
from jdfo.drivers.host.overlapping import OverlappingRun
from jdfo.drivers.host.resuming import RunArguments, open_overlapping_run, still_pending
from jdfo.drivers.host.snapshots import keep_snapshot
from jdfo.drivers.minimize import precision
from jdfo.drivers.problem_file_settings import DEFAULT, resolved
from jdfo.drivers.results.result import Result
from jdfo.files.tables.layout import has_marker
from jdfo.problems._adapters import as_problem
from jdfo.simulators.execution.workers import Workers
from jdfo.simulators.function import named_outcomes, output_values
from jdfo.simulators.journals import journal_format
from jdfo.simulators.journals.journal import Journal
from jdfo.simulators.known_points.known_sources import checked_points
from jdfo.simulators.layouts import markers_of
from jdfo.simulators.outcome import CannotEvaluateError, Outcome, ending_now, failed

# A told point may be this share of the box from the asked one, as after being written down with four digits.
_MATCH_TOLERANCE = 1e-3
_WAIT_SECONDS = 60  # for another process to finish with the journal; it may have to compile the solver


class Campaign:
    """A run whose points you evaluate yourself, in a laboratory or a queue, at any pace and in any order.

    With a journal, a restart finds the same points still pending, even with another budget, `workers` or
    `known`. Several processes may use one journal in turn.

    Args:
        problem: Its function is never called, so a `BlackBox` may have None for one, and a problem file
            needs no command.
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
        problem: Problem | str | os.PathLike[str] | Any,
        solver: Solver | str | None = None,
        *,
        budget: int = DEFAULT,
        seed: int = DEFAULT,
        x0: Any = None,
        workers: int = DEFAULT,
        journal: str | os.PathLike[str] | None = None,
        known: Any = None,
    ) -> None:
        with precision("float64"):
            problem, given = resolved(
                problem, needs_command=False, solver=solver, budget=budget, seed=seed, x0=x0, workers=workers,
                known=known,
            )  # fmt: skip
        solver, budget, seed, x0, workers, known = given.values()
        problem, self._has_final_snapshot = as_problem(problem), False
        with precision("float64"):
            self._arguments = RunArguments.of(
                problem, solver, budget, seed, x0, known, Workers.of(workers).number, "float64"
            )
            self._journal = None if journal is None else Journal(journal, problem, self._arguments.counts)
            if self._journal is None:
                self._run = open_overlapping_run(self._arguments, None, asynchronous=False)
        with self._current():
            pass

    @property
    def done(self) -> bool:
        """Whether the run has ended. `result().message` says why."""
        with self._current() as run:
            return run.done

    @property
    def pending(self) -> np.ndarray:
        """The points that were asked, and neither told nor abandoned, `(k, n)`."""
        with self._current() as run:
            return self._points(run.pending)

    def ask(self, count: int | None = None) -> np.ndarray:
        """Points to evaluate, `(k, n)`. `problem.design(x)` gives a row in the terms of its `variables`.

        Args:
            count: How many new points to give, whatever is pending. There are fewer at the end of the budget,
                or if the solver must wait for results. Without it, the answer is every point that waits for
                its outputs, and new ones come once all of those are told.
        """
        with self._current() as run:
            if count is None:
                self._hand_out_the_rest()
                return self._points(run.pending)
            taken = (run.take() for _ in range(whole_number("count", count, 0)))
            return self._points(list(itertools.takewhile(lambda number: number is not None, taken)))

    def tell(self, x: Any, output: Any) -> None:
        """Give the outputs of one pending point, `(n,)`, or of several, `(k, n)`.

        Args:
            x: As `ask` gave it, or as its design. If it has been rounded, the nearest pending point is meant.
            output: The objectives, an `Output`, or a dict of named outputs; with a row for each point if
                there are several. NaN is a failure. So is a string, which is kept as its reason.
        """
        points, outcomes = _told(self._arguments.problem, self._arguments.counts, x, output)
        with self._current() as run:
            try:
                numbers = self._numbers_of(points)
            except InputError:
                if (elsewhere := self._pending_in_other_runs(points)) is None:
                    raise
                run.add(elsewhere, outcomes)
            else:
                run.keep(numbers, outcomes)

    def add(self, x: Any, output: Any) -> None:
        """Give the outputs of points that were not asked for, as in `tell`.

        They enter the history, and the solver goes on from them. They are not charged to the budget.
        """
        problem = self._arguments.problem
        points, outcomes = _told(problem, self._arguments.counts, x, output)
        with self._current() as run:
            try:
                points = check_starts(problem, points if len(points) > 1 else points[0])
            except InputError as error:
                raise InputError(f"A point cannot be added: {str(error).replace('x0', 'x')}") from None
            for point in points:
                if problem._keyed_feasible is not None and not np.all(problem._keyed_feasible(point.copy())):
                    raise InputError(f"A point cannot be added: `feasible` refuses {point.tolist()}.")
                if any(np.array_equal(point, each.x) for each in run.pending.values()):
                    raise InputError(f"{point.tolist()} is pending, so give its outputs with `tell`.")
            run.add(points, outcomes)

    def abandon(self, x: Any) -> None:
        """Give up pending points that will never be told. They cost nothing, and are not asked again."""
        problem = self._arguments.problem
        points = checked_points(as_points(problem._variables, x, "x"), len(problem.integer), "abandon got")
        with self._current() as run:
            for number in self._numbers_of(np.atleast_2d(points)):
                run.abandon(number)

    def result(self) -> Result:
        """The front and the history so far."""
        with self._current() as run:
            return run.result(Status.RUNNING)

    def _stored_result(self) -> Result:
        """The result so far, stored whole for `jdfo.load`."""
        with self._current() as run:
            keep_snapshot(run, result := run.result(Status.RUNNING), by_hand=True)
            return result

    def __repr__(self) -> str:
        return f"Campaign({self._arguments.problem!r}, {counted(len(self._run.pending), 'point')} pending)"

    @contextmanager
    def _current(self) -> Iterator[OverlappingRun]:
        """The run, with what other processes have written to the journal. They wait until the block ends."""
        with (
            precision("float64"),
            nullcontext(False) if self._journal is None else self._journal.locked(_WAIT_SECONDS) as changed,
        ):
            try:
                if changed:
                    self._run = open_overlapping_run(self._arguments, self._journal, asynchronous=False)
                    keep_snapshot(self._run, by_hand=True)
                    changed = self._has_final_snapshot = False
                yield self._run
                if self._journal is not None and self._run.done and not self._has_final_snapshot:
                    keep_snapshot(self._run, self._run.result(Status.RUNNING), by_hand=True)
                    self._has_final_snapshot = True
            except BaseException as error:
                # After a failure halfway, the journal is the only sure record of where the run is.
                if self._journal is not None and (changed or not isinstance(error, InputError)):
                    self._journal.read_again_next_time()
                if isinstance(error, CannotEvaluateError):
                    raise OSError(f"{error} Try again once there is room.") from None
                raise

    def _points(self, numbers: Iterable[Any]) -> np.ndarray:
        rows = [self._run.pending[number].x for number in numbers]
        return np.reshape(rows, (-1, len(self._arguments.problem.integer)))

    def _hand_out_the_rest(self) -> None:
        """Of the solver's present batch; but not while points from before a restart are due."""
        run = self._run
        if all(point.batch is not None for point in run.pending.values()):
            while run.has_unasked and run.take() is not None:
                pass

    def _numbers_of(self, points: np.ndarray) -> list[int]:
        run, problem = self._run, self._arguments.problem
        if None in _matches(problem, points, self._points(run.pending), run.told_in_open_batches()):
            self._hand_out_the_rest()  # a journal of version 1 does not say what was asked
        rows = _matches(problem, points, self._points(run.pending), run.told_in_open_batches())
        for point in (point for point, row in zip(points, rows, strict=True) if row is None):
            raise InputError(
                f"{point.tolist()} is not clearly one of the {len(run.pending)} points that wait. Tell each "
                "point of ask() once, with all its digits. Other points can be given with `add`."
            )
        return [list(run.pending)[row] for row in rows if row is not None]

    def _pending_in_other_runs(self, points: np.ndarray) -> np.ndarray | None:
        """The points as they were asked, if a run with another solver, seed or limits awaits them all."""
        if self._journal is None:
            return None
        contents, problem = journal_format.read(self._journal.path), self._arguments.problem
        pending = np.reshape(still_pending(list(contents.events), contents.entries), (-1, points.shape[1]))
        rows = _matches(problem, points, pending, pending[:0])
        return None if None in rows else pending[[row for row in rows if row is not None]]


def _matches(problem: Problem, points: np.ndarray, pending: np.ndarray, told: np.ndarray) -> list[int | None]:
    """For each point, the row of `pending` that it clearly is, or None. No row is given twice."""
    width, free, rows = (
        np.subtract(problem.upper, problem.lower),
        list(range(len(pending))),
        list[int | None](),
    )
    for point in points:
        unit = np.where(np.isfinite(width) & (width > 0), width, np.maximum(np.abs(point), 1))
        if problem._variables is not None:  # on a log scale, the box's side would be far too coarse
            logs = problem._variables.by_column(lambda leaf: leaf.log)
            unit = np.where(logs, np.maximum(point, problem.lower), unit)
        every = np.max(np.abs(np.vstack([pending, told]) - point) / unit, axis=1, initial=0)
        # Neither another pending point nor one that was told already may be about as near.
        nearest = np.min(every[free], initial=np.inf)
        clear = nearest <= _MATCH_TOLERANCE and (nearest == 0 or np.sum(every <= 2 * nearest) == 1)
        rows.append(free.pop(int(every[free].argmin())) if clear else None)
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
    return points.reshape(-1, n), ending_now(outcomes)
