"""A solver's batches on the host. Ask and tell are compiled, and the caller evaluates the points."""

import copy
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jdfo.core import steps
from jdfo.core.algorithm import Algorithm
from jdfo.core.formatting import counted
from jdfo.core.ledger import NO_ID, Batch
from jdfo.core.named_outputs import Record
from jdfo.core.run import RunSpec
from jdfo.core.solver import admit_on_host
from jdfo.core.state import State
from jdfo.core.status import Status
from jdfo.drivers.compiled.compiler import compiled_pair
from jdfo.drivers.prepared import PreparedRun
from jdfo.drivers.results.result import Result, make_result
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
    note: str = ""


def _init_and_observe(solver: Algorithm, spec: RunSpec, *observed: Any) -> State:
    state = steps.init(solver, spec)
    return steps.observe(solver, state, *observed) if observed else state


def _tell_and_ask(solver: Algorithm, state: State, *results: Any) -> tuple[Any, ...]:
    """One compiled call for each batch. A `feasible` in plain Python leaves half of `ask` to the host."""
    state = steps.tell_by_id(solver, state, *results)
    return (steps.propose if state._run.feasible_on_host else steps.ask)(solver, state)


class HostRun:
    """`x` is the batch, and `waiting` its rows that need evaluating. `advance` goes on once none does."""

    def __init__(
        self, prepared: PreparedRun, past: Past, journal: Journal | None = None, number: int = 0
    ) -> None:
        self.prepared, self.journal, self.number, self._past = prepared, journal, number, past
        solver, spec, self._log = prepared.solver, prepared.spec, prepared.log
        self.batch_size = solver.batch_size(max(spec.fixed.count(False), 1))
        self.x, self.waiting, self.done = np.empty((0, len(spec.fixed))), dict[int, None](), False
        self.outcomes: dict[int, Outcome] = {}  # by row of the batch
        self._ids, self._free = np.zeros(0, np.int32), dict[int, np.ndarray]()
        self._reasons: dict[int, str] = {}  # by row of the history
        self._records: list[Record | None] = []  # likewise
        self._uncounted = 0
        self._replay: dict[tuple[bytes, int | None], deque[Outcome]] = defaultdict(deque)
        for entry in past.replayed:
            self._replay[entry.x.tobytes(), entry.id].append(entry.outcome)
        self.unreplayed = len(past.replayed)

        shape = self.x.shape[1], sum(spec.counts)
        inherited = KnownPoints.from_entries(list(past.inherited), *shape)
        outcomes = [entry.outcome for entry in past.inherited]
        observed = self._to_observe(inherited, self._charged(outcomes))
        self._add_to_log(inherited.x, outcomes)
        # The solver's cache keeps it from most of these points. This covers those that it does not hold.
        # A solver that asks a stochastic problem for a point again wants a new sample.
        answers = [] if spec.stochastic else [inherited, past.known]
        self._known = KnownLookup(KnownPoints.concatenate(answers, *shape))
        start, self._tell_and_ask = compiled_pair(
            _init_and_observe, (solver, spec, *observed), _tell_and_ask,
            lambda state: (solver, state, *self._results()),
        )  # fmt: skip
        self.state: State = start(solver, spec, *observed)

    def advance(self) -> None:
        """Go on until a point needs evaluating, or the run ends."""
        while not self.waiting and not self.done:
            asked = self._tell_and_ask(self.prepared.solver, self.state, *self._results())
            rows = sorted(self.outcomes)
            self._add_to_log(self.x[rows], [self.outcomes[row] for row in rows])
            self.state, self.outcomes, self._free = asked[0], {}, {}
            self.state, batch = admit_on_host(*asked) if self.prepared.spec.feasible_on_host else asked
            self.done = bool(np.asarray(self.state.status))
            self._open(batch)

    def keep(self, rows: Sequence[int], outcomes: list[Outcome]) -> None:
        """Take the outcomes of waiting rows, and write them to the journal."""
        for row, outcome in zip(rows, outcomes, strict=True):
            self.outcomes[row] = outcome
            del self.waiting[row]
        if self.journal is not None:
            self.journal.add([self._entry(row) for row in rows])

    def forget(self, rows: Sequence[int]) -> None:
        """Let rows that were kept wait again."""
        for row in rows:
            self.outcomes.pop(row, None)
        self.waiting = dict.fromkeys(sorted([*self.waiting, *rows]))

    def waiting_ids(self) -> np.ndarray:
        return self._ids[list(self.waiting)]

    def values_so_far(self) -> np.ndarray:
        return np.vstack([self._log.values(), *(outcome.values for outcome in self.outcomes.values())])

    def result(self, status: Status | None = None, note: str = "") -> Result:
        """With every evaluation so far. `status` says why a run that has not ended stops here."""
        final = self if self.done else copy.copy(self)
        if not self.done:
            final._log, final._reasons = self._log.copy(), dict(self._reasons)
            final._records = list(self._records)
        if rows := sorted(self.outcomes):
            final.state = self._tell_and_ask(self.prepared.solver, self.state, *self._results())[0]
            final._add_to_log(self.x[rows], [self.outcomes[row] for row in rows])
        count = len(self._past.inherited) + len(self._past.replayed) - self.unreplayed
        resumed = f"The journal already held {counted(count, 'evaluation')} of this run." * bool(count)
        note = " ".join(filter(None, [note, self._past.note, resumed]))
        return make_result(
            self.prepared._replace(log=final._log), final.state, known=self._past.known,
            records=final._records, reasons=final._reasons, stopped=status, note=note,
        )  # fmt: skip

    def _entry(self, row: int) -> JournalEntry:
        return JournalEntry(self.number, self.x[row], self.outcomes[row], self._stored_id(row))

    def _stored_id(self, row: int) -> int | None:
        return int(self._ids[row]) if self.prepared.spec.stochastic else None

    def _open(self, batch: Batch) -> None:
        """Make `batch` the present one, and answer what the journal or the known points can."""
        problem, rows = self.prepared.problem, np.flatnonzero(np.asarray(batch.mask))
        # In float32 a fixed value may fall between two numbers; the function still gets it exactly.
        self.x = np.asarray(batch.x, np.float64)[rows].clip(problem.lower, problem.upper)
        if problem._variables is not None:
            self.x = problem._variables.nearest(self.x)[0]
        self._ids, waiting = np.asarray(self.state._ledger.pending.id)[rows], dict.fromkeys(range(len(rows)))
        for row, x in enumerate(self.x if self.unreplayed or self._known else ()):
            if earlier := self._replay.get((x.tobytes(), self._stored_id(row))):
                self.outcomes[row], self.unreplayed = earlier.popleft(), self.unreplayed - 1
            elif self._known and (values := self._known.take(x)) is not None:
                self._free[row] = values
            else:
                continue
            del waiting[row]
        self.waiting = waiting

    def _results(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ids, the outputs and the charges of the answered rows, padded to the batch size."""
        size, rows = self.batch_size, sorted(self.outcomes)
        outcomes, count = [self.outcomes[row] for row in rows], len(rows) + len(self._free)
        ids, charged = np.full(size, NO_ID, np.int32), np.zeros(size, bool)
        values = np.zeros((size, sum(self.prepared.spec.counts)))
        if count:
            ids[:count], charged[: len(rows)] = self._ids[[*rows, *self._free]], self._charged(outcomes)
            values[:count] = [*(outcome.values for outcome in outcomes), *self._free.values()]
        return ids, self._in_precision(values), charged

    def _to_observe(self, inherited: KnownPoints, charged: list[bool]) -> tuple[Any, ...]:
        """The arguments of `steps.observe`, padded so that few sizes need compiling; none without points."""
        x, values, _ = KnownPoints.concatenate(
            [inherited, self._past.observed], self.x.shape[1], inherited.values.shape[1]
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
        self._records += [outcome.record for outcome in outcomes]
        self._uncounted += self._charged(outcomes).count(False)
        if outcomes:
            self._log.extend(x, np.array([outcome.values for outcome in outcomes]))
