"""What every run on the host has: its past, its history and its result. The caller evaluates the points."""

import abc
import array
import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jdfo.core import steps
from jdfo.core.algorithm import Algorithm
from jdfo.core.formatting import counted
from jdfo.core.named_outputs import Record
from jdfo.core.run import RunSpec
from jdfo.core.state import State
from jdfo.core.status import Status
from jdfo.drivers.prepared import PreparedRun
from jdfo.drivers.results.making import make_result
from jdfo.drivers.results.result import Result
from jdfo.simulators.journals.journal import Journal
from jdfo.simulators.journals.journal_format import JournalEntry
from jdfo.simulators.known_points.known import KnownLookup, KnownPoints
from jdfo.simulators.outcome import Outcome

# A program that never counts a call must not run for ever. Past this many times the budget, all calls count.
_UNCOUNTED_BUDGETS = 10


class Past(NamedTuple):
    """The evaluations that a run does not have to make again."""

    known: KnownPoints  # the user's, and those of the journal's other runs; they are no part of its history
    observed: KnownPoints  # those of `known` that existed when it began, which the solver observes
    inherited: Sequence[JournalEntry] = ()  # the head of its history, which the solver observes too
    replayed: Sequence[JournalEntry] = ()  # what the solver will ask for again
    pending: Sequence[np.ndarray] = ()  # points that its earlier segments asked for, and that have no result
    abandoned: Sequence[np.ndarray] = ()  # and those that never will
    note: str = ""


def init_and_observe(solver: Algorithm, spec: RunSpec, *observed: Any) -> State:
    state = steps.init(solver, spec)
    return steps.observe(solver, state, *observed) if observed else state


class HostRun(abc.ABC):
    """`number` is that of its segment in the journal. A subclass makes its state from `_observed`."""

    def __init__(self, prepared: PreparedRun, past: Past, journal: Journal | None, number: int) -> None:
        self.prepared, self.journal, self.number, self._past = prepared, journal, number, past
        spec, self._log = prepared.spec, prepared.log
        self.batch_size = prepared.solver.batch_size(max(spec.fixed.count(False), 1))
        self.unreplayed = len(past.replayed)
        self._reasons: dict[int, str] = {}  # by row of the history
        self._records: list[Record | None] = []  # likewise
        self._times = array.array("d")  # each row's start and length, in turn
        self._uncounted = 0

        shape = len(spec.fixed), sum(spec.counts)
        inherited = KnownPoints.from_entries(list(past.inherited), *shape)
        outcomes = [entry.outcome for entry in past.inherited]
        self._observed = self._to_observe(inherited, self._charged(outcomes))
        self._add_to_log(inherited.x, outcomes)
        # The solver's cache keeps it from most of these points. This covers those that it does not hold.
        # A solver that asks a stochastic problem for a point again wants a new sample.
        answers = [] if spec.stochastic else [inherited, past.known]
        self._known = KnownLookup(KnownPoints.concatenate(answers, *shape))

    @property
    @abc.abstractmethod
    def done(self) -> bool: ...

    @abc.abstractmethod
    def _unlogged(self) -> tuple[np.ndarray, list[Outcome]]:
        """The evaluations of batches that are not complete, and so are not in the history yet."""

    @abc.abstractmethod
    def _with_unlogged(self) -> State:
        """The state with those counted."""

    def points_so_far(self) -> tuple[np.ndarray, np.ndarray]:
        """Every evaluated point, and its objectives and constraints side by side."""
        x, outcomes = self._unlogged()
        if not outcomes:  # as between batches, where a copy each time would slow a long run
            return self._log.points(), self._log.values()
        values = np.vstack([self._log.values(), *(outcome.values for outcome in outcomes)])
        return np.vstack([self._log.points(), x]), values

    def values_so_far(self) -> np.ndarray:
        return self.points_so_far()[1]

    def result(self, status: Status | None = None, note: str = "", estimate: bool = True) -> Result:
        """With every evaluation so far. `status` says why a run that has not ended stops here."""
        final = copy.copy(self)
        final._log, final._reasons = self._log.copy(), dict(self._reasons)
        final._records, final._times = list(self._records), self._times[:]
        final._add_to_log(*self._unlogged())
        count = len(self._past.inherited) + len(self._past.replayed) - self.unreplayed
        resumed = f"The journal already held {counted(count, 'evaluation')} of this run." * bool(count)
        note = " ".join(filter(None, [note, self._past.note, resumed]))
        return make_result(
            self.prepared._replace(log=final._log), self._with_unlogged(), known=self._past.known,
            records=final._records, reasons=final._reasons, times=np.reshape(final._times, (-1, 2)),
            stopped=status, note=note, estimate=estimate,
        )  # fmt: skip

    def _exact(self, x: Any) -> np.ndarray:
        """The solver's points as the function gets them. In float32 a bound or a step may be no number."""
        problem = self.prepared.problem
        inside = np.asarray(x, np.float64).clip(problem.lower, problem.upper)
        return inside if problem._variables is None else problem._variables.nearest(inside)[0]

    def _to_observe(self, inherited: KnownPoints, charged: list[bool]) -> tuple[Any, ...]:
        """The arguments of `steps.observe`, padded so that few sizes need compiling; none without points."""
        x, values, _ = KnownPoints.concatenate(
            [inherited, self._past.observed], inherited.x.shape[1], inherited.values.shape[1]
        )
        if not len(x):
            return ()
        # Of a point's several rows the first counts, so put the failures last.
        order = np.argsort(~np.all(np.isfinite(values), axis=1), kind="stable")
        rows = np.resize(order, len(x) + -len(x) % steps.OBSERVED_ROWS)
        mask = np.arange(len(rows)) < len(x)
        paid = mask & np.isin(rows, np.flatnonzero(charged))
        return (
            x[rows].astype(self.prepared.spec.dtype, copy=False),
            mask,
            self._in_precision(values[rows]),
            paid,
        )

    def _in_precision(self, values: np.ndarray) -> np.ndarray:
        """A finite value stays finite in float32."""
        largest = np.finfo(self.prepared.spec.dtype).max
        return np.where(np.isfinite(values), values.clip(-largest, largest), np.nan).astype(largest.dtype)

    def _charged(self, outcomes: list[Outcome]) -> list[bool]:
        allowed = _UNCOUNTED_BUDGETS * int(self.prepared.spec.budget) - self._uncounted
        return [outcome.counted or (allowed := allowed - 1) < 0 for outcome in outcomes]

    def _add_to_log(self, x: np.ndarray, outcomes: list[Outcome]) -> None:
        for row, outcome in enumerate(outcomes, len(self._log)):
            if outcome.reason:
                self._reasons[row] = outcome.description
            self._times.extend((outcome.started, outcome.seconds))
        self._records += [outcome.record for outcome in outcomes]
        self._uncounted += self._charged(outcomes).count(False)
        if outcomes:
            self._log.extend(x, np.array([outcome.values for outcome in outcomes]))
