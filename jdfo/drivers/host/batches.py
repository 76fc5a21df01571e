"""A run on the host that has one batch under way at a time."""

from collections import defaultdict, deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from jdfo.core import steps
from jdfo.core.algorithm import Algorithm
from jdfo.core.ledger import NO_ID, Batch
from jdfo.core.solver import admit_on_host
from jdfo.core.state import State
from jdfo.drivers.compiled.compiler import compiled_pair
from jdfo.drivers.host.run import HostRun, Past, init_and_observe
from jdfo.drivers.prepared import PreparedRun
from jdfo.simulators.journals.journal import Journal
from jdfo.simulators.journals.journal_format import JournalEntry
from jdfo.simulators.outcome import Outcome


def _tell_and_ask(solver: Algorithm, state: State, *results: Any) -> tuple[Any, ...]:
    """One compiled call for each batch. A `feasible` in plain Python leaves half of `ask` to the host."""
    state = steps.tell_by_id(solver, state, *results)
    return (steps.propose if state._run.feasible_on_host else steps.ask)(solver, state)


class SynchronousRun(HostRun):
    """`x` is the batch, and `waiting` its rows that need evaluating. `advance` goes on once none does."""

    def __init__(
        self, prepared: PreparedRun, past: Past, journal: Journal | None = None, number: int = 0
    ) -> None:
        super().__init__(prepared, past, journal, number)
        solver, spec = prepared.solver, prepared.spec
        self.x, self.waiting, self._done = np.empty((0, len(spec.fixed))), dict[int, None](), False
        self.outcomes: dict[int, Outcome] = {}  # by row of the batch
        self._ids, self._free = np.zeros(0, np.int32), dict[int, np.ndarray]()
        self._replay: dict[tuple[bytes, int | None], deque[Outcome]] = defaultdict(deque)
        for entry in past.replayed:
            self._replay[entry.x.tobytes(), entry.id].append(entry.outcome)
        start, self._tell_and_ask = compiled_pair(
            init_and_observe, (solver, spec, *self._observed), _tell_and_ask,
            lambda state: (solver, state, *self._results()),
        )  # fmt: skip
        self.state = start(solver, spec, *self._observed)

    @property
    def done(self) -> bool:
        return self._done

    @property
    def count_after_batch(self) -> int:
        """How many evaluations the history will have."""
        return len(self._log) + len(self.outcomes) + len(self.waiting)

    def advance(self) -> None:
        """Go on until a point needs evaluating, or the run ends."""
        while not self.waiting and not self.done:
            asked = self._tell_and_ask(self.prepared.solver, self.state, *self._results())
            self._add_to_log(*self._unlogged())
            self.state, self.outcomes, self._free = asked[0], {}, {}
            self.state, batch = admit_on_host(*asked) if self.prepared.spec.feasible_on_host else asked
            self._done = bool(np.asarray(self.state.status))
            self._open(batch)

    def keep(self, rows: Sequence[int], outcomes: list[Outcome]) -> None:
        """Take the outcomes of waiting rows, and write them to the journal."""
        for row, outcome in zip(rows, outcomes, strict=True):
            self.outcomes[row] = outcome
            del self.waiting[row]
        if self.journal is not None:
            self.journal.add([self._entry(row) for row in rows])

    def waiting_ids(self) -> np.ndarray:
        return self._ids[list(self.waiting)]

    def _unlogged(self) -> tuple[np.ndarray, list[Outcome]]:
        rows = sorted(self.outcomes)
        return self.x[rows], [self.outcomes[row] for row in rows]

    def _with_unlogged(self) -> State:
        if not self.outcomes:
            return self.state
        return self._tell_and_ask(self.prepared.solver, self.state, *self._results())[0]

    def _entry(self, row: int) -> JournalEntry:
        return JournalEntry(self.number, self.x[row], self.outcomes[row], self._stored_id(row))

    def _stored_id(self, row: int) -> int | None:
        return int(self._ids[row]) if self.prepared.spec.stochastic else None

    def _open(self, batch: Batch) -> None:
        """Make `batch` the present one, and answer what the journal or the known points can."""
        rows = np.flatnonzero(np.asarray(batch.mask))
        self.x = self._exact(np.asarray(batch.x)[rows])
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
