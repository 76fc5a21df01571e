"""A solver's batches on the host. Ask and tell are compiled; who evaluates is the caller's business."""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.objective import split_columns
from jdfo.core.solver import Solver, admit_on_host, ask, begin, propose, tell
from jdfo.core.state import State
from jdfo.core.status import Status
from jdfo.drivers.compiled.compiler import compiled_pair
from jdfo.drivers.host.warm_start import Recall
from jdfo.drivers.prepared import PreparedRun
from jdfo.drivers.results.result import Result, make_result
from jdfo.simulators.journal import Journal
from jdfo.simulators.journal_format import Entry
from jdfo.simulators.known import Known
from jdfo.simulators.outcome import Outcome

_UNLIMITED = np.iinfo(np.int32).max
# A program that never counts a call must not run for ever. Past this many times the budget, all count.
_UNCOUNTED_BUDGETS = 10


class Past(NamedTuple):
    """What a run does not have to pay for again."""

    known: Known  # free, and no part of its history
    inherited: Sequence[Entry] = ()  # the head of its history, which the solver meets only as known points
    replayed: Sequence[Entry] = ()  # what it will ask for again
    note: str = ""


def _turn(solver: Solver, state: State, values: Any, answered: Any, budget: Any) -> tuple[Any, ...]:
    """Tell the rows that were `answered`, then ask as far as compiled code can.

    Only the host knows which rows are free, so it cuts the batch to the budget. Before the first ask, telling
    changes nothing.
    """
    ledger = replace(state._ledger, budget=budget, pending=state._ledger.pending._replace(fresh=answered))
    state = tell(solver, replace(state, _ledger=ledger), split_columns(values, state._run.counts))
    state = replace(state, _ledger=replace(state._ledger, budget=budget * 0 + _UNLIMITED))
    return (propose if state._run.feasible_on_host else ask)(solver, state)


class Rounds:
    """`x` is the batch, and `waiting` its rows that need evaluating. `advance` goes on once none does."""

    def __init__(self, job: PreparedRun, past: Past, journal: Journal | None = None, number: int = 0) -> None:
        self.job, solver, spec, self._log = job, job.solver, job.spec, job.log
        self.journal, self.number, self._past = journal, number, past
        self.x, self.waiting, self.charged = np.empty((0, len(spec.fixed))), dict[int, None](), 0
        self.outcomes: list[Outcome | None] = []  # of the batch; None for a row that is known or waiting
        self.reasons: dict[int, str] = {}  # by row of the history
        self._budget = int(spec.budget)
        inherited = Known.of_entries(list(past.inherited), self.x.shape[1], sum(spec.counts))
        self._note(*inherited, [entry.outcome for entry in past.inherited])
        self._granted = self._budget - self.charged
        everything = Known.joined([inherited, past.known], self.x.shape[1], sum(spec.counts))
        self._recall = Recall(everything, spec, solver.cache)
        self._replay: dict[bytes, deque[Outcome]] = defaultdict(deque)
        for entry in past.replayed:
            self._replay[entry.x.tobytes()].append(entry.outcome)
        self.unreplayed = len(past.replayed)

        self.batch_size = solver._batch_size(max(spec.fixed.count(False), 1))
        self._told, self._rows = np.zeros((self.batch_size, sum(spec.counts))), np.zeros(0, int)
        message = self._message()
        start, self._turn = compiled_pair(
            begin, (solver, spec), _turn, lambda state: (solver, state, *message)
        )
        self.state: State = start(solver, spec)
        self.done = False

    def advance(self) -> None:
        """Go on until a point needs evaluating, or the run ends."""
        solver, problem, spec, *_ = self.job
        while not self.waiting and not self.done:
            self._close_batch()
            asked = self._turn(solver, self.state, *self._message())
            self.state, batch = admit_on_host(*asked) if spec.feasible_on_host else asked
            self.done = bool(np.asarray(self.state.status))
            self._rows = np.flatnonzero(np.asarray(batch.mask))
            # In float32 a fixed value may fall between two numbers; the function still gets it exactly.
            self._open_batch(np.asarray(batch.x, np.float64)[self._rows].clip(problem.lower, problem.upper))

    def keep(self, rows: Sequence[int], outcomes: list[Outcome]) -> None:
        """Take the outcomes of waiting rows, and write them to the journal."""
        for i, row in enumerate(rows):
            self.outcomes[row] = outcomes[i]
            del self.waiting[row]
        if self.journal is not None:
            self.journal.add(
                [Entry(self.number, self.x[row], each) for row, each in zip(rows, outcomes, strict=True)]
            )

    def forget(self, rows: Sequence[int]) -> None:
        """Let rows that were kept wait again."""
        for row in rows:
            self.outcomes[row] = None
        self.waiting = dict.fromkeys(sorted([*self.waiting, *rows]))

    def values_so_far(self) -> np.ndarray:
        return np.vstack([self._log.values(), *(each.values for each in self.outcomes if each is not None)])

    def result(self, status: Status | None = None, note: str = "") -> Result:
        """With every evaluation so far. `status` says why a run that has not ended stops here."""
        log, reasons = self._log, self.reasons
        entries = [(x, each) for x, each in zip(self.x, self.outcomes, strict=True) if each is not None]
        if entries or not self.done:
            log, reasons = log.copy(), dict(reasons)
        for x, outcome in entries:
            if outcome.reason:
                reasons[len(log)] = outcome.description
            log.extend(x[None], outcome.values[None])
        ledger = replace(self.state._ledger, budget=self._gates_budget())
        return make_result(
            self.job._replace(log=log), replace(self.state, _ledger=ledger), known=self._past.known,
            reasons=reasons,
            evaluations=self.charged + sum(outcome.counted for _, outcome in entries),
            stopped=status, note=f"{note} {self._past.note}".strip(),
        )  # fmt: skip

    def _open_batch(self, x: np.ndarray) -> None:
        left, outcomes = max(self._budget - self.charged, 0), list[Outcome | None]([None] * len(x))
        if not self.unreplayed and not self._recall:
            x, self._rows, outcomes = x[:left], self._rows[:left], outcomes[:left]
            self.x, self.outcomes, self.waiting = x, outcomes, dict.fromkeys(range(len(x)))
            return
        taken, waiting = list[int](), []
        for i, (point, known) in enumerate(zip(x, self._recall.find(x), strict=True)):
            earlier = self._replay.get(point.tobytes())
            # A point that another run has evaluated since is still this run's own.
            if known is not None and not earlier:
                self._told[self._rows[i]] = known
                self._granted += 1
            elif left:
                left -= 1
                if earlier:
                    outcomes[i], self.unreplayed = earlier.popleft(), self.unreplayed - 1
                else:
                    waiting.append(len(taken))
            else:
                continue
            taken.append(i)
        self.x, self._rows, self.outcomes = x[taken], self._rows[taken], [outcomes[i] for i in taken]
        self.waiting = dict.fromkeys(waiting)

    def _close_batch(self) -> None:
        paid = [i for i, outcome in enumerate(self.outcomes) if outcome is not None]
        outcomes = [outcome for outcome in self.outcomes if outcome is not None]
        x, self.x, self.outcomes = self.x[paid], self.x[:0], []
        if paid:
            self._told[self._rows[paid]] = values = np.array([outcome.values for outcome in outcomes])
            before = self.charged
            self._note(x, values, outcomes)
            self._granted += len(paid) - (self.charged - before)

    def _note(self, x: np.ndarray, values: np.ndarray, outcomes: list[Outcome]) -> None:
        for row, outcome in enumerate(outcomes, len(self._log)):
            if outcome.reason:
                self.reasons[row] = outcome.description
            uncounted = row - self.charged
            if outcome.counted or uncounted >= _UNCOUNTED_BUDGETS * self._budget:
                self.charged += 1
        self._log.extend(x, values)

    def _message(self) -> tuple[np.ndarray, np.ndarray, np.int32]:
        """The arguments of `_turn` for the batch that has been answered."""
        dtype, answered = self.job.spec.dtype, np.zeros(len(self._told), bool)
        answered[self._rows], largest = True, np.finfo(dtype).max
        told = np.where(np.isfinite(self._told), self._told.clip(-largest, largest), np.nan).astype(dtype)
        return told, answered, self._gates_budget()

    def _gates_budget(self) -> Any:
        """The gate counts the free rows as evaluations too."""
        return np.int32(min(max(self._granted, 0), _UNLIMITED))
