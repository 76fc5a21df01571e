"""A run on the host that has one batch under way at a time."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jdfo.core import steps
from jdfo.core.algorithm import Algorithm
from jdfo.core.ledger import NO_ID, Batch
from jdfo.core.run import RunSpec
from jdfo.core.solver import feasible_on_host
from jdfo.core.state import State
from jdfo.drivers.compiled.compiler import compiled_for, compiled_pair
from jdfo.drivers.host.packing import Packed
from jdfo.drivers.host.run import HostRun, Past, init_and_observe
from jdfo.drivers.prepared import PreparedRun
from jdfo.simulators.journals.journal import Journal
from jdfo.simulators.journals.journal_format import JournalEntry
from jdfo.simulators.outcome import Outcome


class _Asked(NamedTuple):
    """What the host reads after each step."""

    batch: Batch
    ids: Array
    status: Array
    scaled: Array | None = None  # the points for `_admit`, if the host must apply `feasible` first


def _start(solver: Algorithm, spec: RunSpec, *observed: Any) -> Packed:
    return Packed.of(init_and_observe(solver, spec, *observed))


def _tell_and_ask(solver: Algorithm, packed: Packed, *results: Any) -> tuple[Packed, _Asked]:
    """One compiled call for each batch. A `feasible` in plain Python leaves half of `ask` to the host."""
    state, scaled = steps.tell_by_id(solver, packed.unpacked(), *results), None
    if state._run.feasible_on_host:
        state, scaled, batch = steps.propose(solver, state)
    else:
        state, batch = steps.ask(solver, state)
    return Packed.of(state), _Asked(batch, state._ledger.pending.id, state.status, scaled)


def _admit(solver: Algorithm, packed: Packed, scaled: Array, batch: Batch) -> tuple[Packed, _Asked]:
    state, batch = steps.admit(packed.unpacked(), scaled, batch)
    return Packed.of(state), _Asked(batch, state._ledger.pending.id, state.status)


class SynchronousRun(HostRun):
    """`x` is the batch, and `waiting` its rows that need evaluating. `advance` goes on once none does.

    Each step updates the state in place, since copying its cache would take longer than the step.
    """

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
            _start, (solver, spec, *self._observed), _tell_and_ask,
            lambda packed: (solver, packed, *self._results()), donated=(1,),
        )  # fmt: skip
        self._packed: Packed = start(solver, spec, *self._observed)
        self._admit: Callable[..., Any] | None = None

    @property
    def state(self) -> State:
        """A copy."""
        return jax.device_put(self._packed.on_host().unpacked())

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
            self._packed, asked = self._tell_and_ask(self.prepared.solver, self._packed, *self._results())
            self._add_to_log(*self._unlogged())
            self.outcomes, self._free = {}, {}
            if asked.scaled is not None:
                asked = self._admitted(asked)
            self._done = bool(np.asarray(asked.status))
            self._open(asked)

    def _admitted(self, asked: _Asked) -> _Asked:
        batch = feasible_on_host("ask", self.prepared.spec.feasible, asked.batch)
        arguments = self.prepared.solver, self._packed, asked.scaled, batch
        self._admit = self._admit or compiled_for(_admit, *arguments, donated=(1,))
        self._packed, asked = self._admit(*arguments)
        return asked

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
        told, _ = self._tell_and_ask(self.prepared.solver, self._packed.on_host(), *self._results())
        return jax.device_put(told.on_host().unpacked())

    def _entry(self, row: int) -> JournalEntry:
        return JournalEntry(self.number, self.x[row], self.outcomes[row], self._stored_id(row))

    def _stored_id(self, row: int) -> int | None:
        return int(self._ids[row]) if self.prepared.spec.stochastic else None

    def _open(self, asked: _Asked) -> None:
        """Make the batch the present one, and answer what the journal or the known points can."""
        (rows,) = np.asarray(asked.batch.mask).nonzero()
        self.x = self._exact(np.asarray(asked.batch.x)[rows])
        self._ids, waiting = np.asarray(asked.ids)[rows], dict.fromkeys(range(len(rows)))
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
