"""A run on the host whose points are handed out one by one, and whose results come in any order.

Its course depends only on the order of its events: a point is asked, told, added or abandoned. The journal
holds that order, so replaying it gives the same run again.
"""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jdfo.core import overlap
from jdfo.core.ledger import PendingTable
from jdfo.core.solver import admit_on_host
from jdfo.core.state import State
from jdfo.drivers.compiled.compiler import compiled_for
from jdfo.drivers.host.run import HostRun, Past, init_and_observe
from jdfo.drivers.prepared import PreparedRun
from jdfo.simulators.journals.journal import Journal
from jdfo.simulators.journals.journal_format import ABANDONED, ASKED, JournalEntry, JournalEvent
from jdfo.simulators.outcome import Outcome

# While results are due, a solver that proposes no new point in this many batches is left to wait for them.
_MAX_FRUITLESS_BATCHES = 60
_SAME_POINT_BITS = 40  # two points are the same if they agree in this many binary digits


@dataclass(eq=False)
class _OpenBatch:
    """Each of its rows that needs evaluating is in one of the five collections."""

    table: PendingTable
    x: np.ndarray
    detached: tuple[Any] | None = None  # from `overlap.detach`
    unasked: deque[int] = field(default_factory=deque)
    under_way: set[int] = field(default_factory=set)
    outcomes: dict[int, Outcome] = field(default_factory=dict)
    known: dict[int, np.ndarray] = field(default_factory=dict)
    withdrawn: set[int] = field(default_factory=set)  # abandoned, or under way for another batch


class PendingPoint(NamedTuple):
    x: np.ndarray
    batch: _OpenBatch | None = None  # None if an earlier segment of the journal asked for it
    row: int = 0


class OverlappingRun(HostRun):
    """`pending` holds the points that were handed out and await their results, each under a number.

    With `always_overlaps`, every batch is detached at once, and all code is compiled before the first point.
    Otherwise a batch is detached only when another is needed, so the run is the synchronous one until then.
    """

    def __init__(
        self,
        prepared: PreparedRun,
        past: Past,
        journal: Journal | None,
        number: int,
        always_overlaps: bool,
    ) -> None:
        super().__init__(prepared, past, journal, number)
        solver, self._numbers = prepared.solver, itertools.count()
        self.pending = {next(self._numbers): PendingPoint(x) for x in past.pending}
        self._any_order, self._always_overlaps = solver.capabilities.any_order, always_overlaps
        self._batches: list[_OpenBatch] = []
        self._attached: _OpenBatch | None = None  # the last one asked, unless it has been detached
        self._fruitless = False  # the solver had no new point, and nothing has happened since
        self._repeats = not solver.cache or prepared.spec.stochastic
        self._reserved = set(map(_key, [*past.pending, *past.abandoned]))  # not to be proposed, nor cached
        self._compiled: dict[Any, Callable[..., Any]] = {}
        self.state: State = self._call(init_and_observe, prepared.spec, *self._observed)
        self._go_on()
        if always_overlaps and self._batches:
            self._told(self.state, self._batches[0])

    @property
    def room(self) -> int:
        """How many more points the budget allows to be handed out."""
        spent = len(self._log) - self._uncounted + sum(self._charged(self._unlogged()[1]))
        return int(self.prepared.spec.budget) - spent - len(self.pending)

    @property
    def done(self) -> bool:
        return not self.pending and (self.room <= 0 or not self._batches)

    @property
    def has_unasked(self) -> bool:
        """Whether a batch that the solver has proposed has points that were not handed out."""
        return any(batch.unasked for batch in self._batches)

    def told_in_open_batches(self) -> np.ndarray:
        return self._unlogged()[0]

    def take(self) -> int | None:
        """Hand out a new point. None if the budget is spent, or the solver must wait for results."""
        if self.room <= 0:
            return None
        before = self.state
        number = self._next()
        if self.journal is not None and (number is not None or self.state is not before):
            self.journal.note_event(self.number, ASKED, None if number is None else self.pending[number].x)
        return number

    def keep(self, numbers: Sequence[int], outcomes: list[Outcome]) -> None:
        """Write the outcomes of pending points to the journal, and then take them in."""
        pairs = list(zip(numbers, outcomes, strict=True))
        try:
            if self.journal is not None:
                self.journal.add([JournalEntry(self.number, self.pending[k].x, each) for k, each in pairs])
        except Exception:
            if not self._always_overlaps:
                raise  # a campaign's user can tell them again
            self._finish_all(pairs)
            raise
        self._finish_all(pairs)

    def add(self, x: np.ndarray, outcomes: list[Outcome]) -> None:
        """Take in points that were not asked for, at no charge."""
        free = [outcome._replace(counted=False) for outcome in outcomes]
        if self.journal is not None:
            self.journal.add(
                [JournalEntry(self.number, *pair, added=True) for pair in zip(x, free, strict=True)]
            )
        for point, outcome in zip(x, free, strict=True):
            self._observe(point, outcome)

    def abandon(self, number: int) -> None:
        if self.journal is not None:
            self.journal.note_event(self.number, ABANDONED, self.pending[number].x)
        self._abandon(number)

    def replay(self, script: Iterable[JournalEntry | JournalEvent]) -> bool:
        """Whether the solver asks again for the points that the journal says it did."""
        for item in script:
            if isinstance(item, JournalEntry):
                if item.added:
                    self._observe(item.x, item.outcome)
                elif (number := self._number_of(item.x)) is None:
                    return False
                else:
                    self._finish(number, item.outcome)
                self.unreplayed -= 1
            elif item.kind == ASKED:
                number = self._next()
                if not np.array_equal(None if number is None else self.pending[number].x, item.x):  # type: ignore[arg-type]
                    return False
            elif item.x is None or (number := self._number_of(item.x)) is None:
                return False
            else:
                self._abandon(number)
        return True

    def _number_of(self, x: np.ndarray) -> int | None:
        """Of the pending point `x`. A synchronous run's journal has no asks, so this may hand it out."""
        for number, point in self.pending.items():
            if np.array_equal(point.x, x):
                return number
        rows = (
            (batch, row)
            for batch in self._batches
            for row in batch.unasked
            if np.array_equal(batch.x[row], x)
        )
        return next(itertools.starmap(self._hand_out, rows), None)

    def _next(self) -> int | None:
        for _ in range(_MAX_FRUITLESS_BATCHES):
            if batch := next((batch for batch in self._batches if batch.unasked), None):
                return self._hand_out(batch, batch.unasked[0])
            if self._fruitless or self._has_ended or (self._batches and not self._any_order):
                return None
            self._open()
        self._fruitless = not self.has_unasked
        return None if self._fruitless else self._next()

    def _hand_out(self, batch: _OpenBatch, row: int) -> int:
        batch.unasked.remove(row)
        batch.under_way.add(row)
        self.pending[number := next(self._numbers)] = PendingPoint(batch.x[row], batch, row)
        return number

    def _finish_all(self, pairs: list[tuple[int, Outcome]]) -> None:
        for number, outcome in pairs:
            self._finish(number, outcome)

    def _finish(self, number: int, outcome: Outcome) -> None:
        x, batch, row = self.pending.pop(number)
        if batch is None:
            self._observe(x, outcome)
            return
        batch.under_way.remove(row)
        batch.outcomes[row] = outcome
        self._close_if_complete(batch)
        self._go_on()

    def _abandon(self, number: int) -> None:
        _, batch, row = self.pending.pop(number)
        if batch is not None:
            batch.under_way.remove(row)
            batch.withdrawn.add(row)
            self._close_if_complete(batch)
        self._go_on()

    def _observe(self, x: np.ndarray, outcome: Outcome) -> None:
        point = x[None].astype(self.prepared.spec.dtype), np.ones(1, bool)
        result = self._in_precision(outcome.values[None]), np.array(self._charged([outcome]))
        self._add_to_log(x[None], [outcome])
        self.state = self._call(
            overlap.observe, self.state, np.array(self._attached is not None), *point, *result
        )
        self._go_on()

    @property
    def _has_ended(self) -> bool:
        return bool(np.asarray(self.state.status))

    def _go_on(self) -> None:
        """After an event. Unless the run has ended, some batch is then open."""
        self._fruitless = False
        while not self._batches and not self._has_ended:
            self._open()

    def _open(self) -> None:
        self._detach()
        asked = self._call(overlap.ask, self.state)
        self.state = (admit_on_host(*asked) if self.prepared.spec.feasible_on_host else asked)[0]
        table = self.state._ledger.pending
        batch = self._attached = _OpenBatch(table, self._exact(table.x))
        self._batches.append(batch)
        for row in np.flatnonzero(np.asarray(table.waiting)).tolist():
            if self._known and (values := self._known.take(batch.x[row])) is not None:
                batch.known[row] = values
            elif (key := _key(batch.x[row])) in self._reserved and not self._repeats:
                batch.withdrawn.add(row)
            else:
                batch.unasked.append(row)
                self._reserved.add(key)
        if self._always_overlaps:
            self._detach()
        self._close_if_complete(batch)

    def _detach(self) -> None:
        if self._attached is not None:
            self.state, self._attached.detached = self._call(overlap.detach, self.state)
            self._attached = None

    def _close_if_complete(self, batch: _OpenBatch) -> None:
        if batch.unasked or batch.under_way:
            return
        if batch is not self._attached:
            self._detach()
        self.state, self._attached, rows = self._told(self.state, batch), None, sorted(batch.outcomes)
        self._batches.remove(batch)
        self._add_to_log(batch.x[rows], [batch.outcomes[row] for row in rows])
        self._reserved -= set(map(_key, batch.x[rows]))

    def _told(self, state: State, batch: _OpenBatch) -> State:
        values = np.zeros((len(batch.x), sum(self.prepared.spec.counts)))
        answered, charged, withdrawn = np.zeros((3, len(batch.x)), bool)
        for row, each in (
            batch.known | {row: outcome.values for row, outcome in batch.outcomes.items()}
        ).items():
            answered[row], values[row] = True, each
        charged[list(batch.outcomes)], withdrawn[list(batch.withdrawn)] = (
            self._charged(list(batch.outcomes.values())),
            True,
        )
        results = overlap.Results(answered, self._in_precision(values), charged, withdrawn)
        return self._call(
            overlap.tell, state, batch.table, batch.detached, results, variant=batch.detached is None
        )

    def _unlogged(self) -> tuple[np.ndarray, list[Outcome]]:
        places = [(batch, row) for batch in self._batches for row in sorted(batch.outcomes)]
        x = np.reshape([batch.x[row] for batch, row in places], (-1, len(self.prepared.spec.fixed)))
        return x, [batch.outcomes[row] for batch, row in places]

    def _with_unlogged(self) -> State:
        state = self.state
        for batch in (batch for batch in self._batches if batch.outcomes):
            state = self._told(state, batch)
        return state

    def _call(self, function: Callable[..., Any], *arguments: Any, variant: Any = None) -> Any:
        """`variant` tells apart the calls of one function whose arguments differ in structure."""
        if (function, variant) not in self._compiled:
            self._compiled[function, variant] = compiled_for(function, self.prepared.solver, *arguments)
        return self._compiled[function, variant](self.prepared.solver, *arguments)


def _key(x: np.ndarray) -> bytes:
    mantissa, exponent = np.frexp(x)
    return (np.ldexp(np.round(mantissa * 2.0**_SAME_POINT_BITS), exponent - _SAME_POINT_BITS) + 0.0).tobytes()
