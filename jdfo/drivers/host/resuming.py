"""Opening a run on the host, with its known points, and at the place where its journal ends."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jdfo.core import inputs, objective
from jdfo.core.algorithm import Algorithm
from jdfo.core.errors import InputError, whole_number
from jdfo.core.output import Counts, split_columns, violation
from jdfo.core.problem import Problem
from jdfo.drivers.host.batch_size import for_workers
from jdfo.drivers.host.batches import SynchronousRun
from jdfo.drivers.host.overlapping import OverlappingRun
from jdfo.drivers.host.run import Past
from jdfo.drivers.prepared import PreparedRun, prepare
from jdfo.files.digests import without_addresses
from jdfo.simulators.description import roles_of, rules_of
from jdfo.simulators.journals.journal import Journal
from jdfo.simulators.journals.journal_format import ABANDONED, ASKED, JournalEntry, JournalEvent
from jdfo.simulators.known_points.known import KnownPoints, read_known
from jdfo.solvers import _resolve

Entries = list[JournalEntry]
Run = TypeVar("Run", SynchronousRun, OverlappingRun)


class RunArguments(NamedTuple):
    """The checked arguments of a run."""

    problem: Problem
    solver: Algorithm
    by_default: bool  # the user named no solver
    budget: int
    seed: int
    x0: Any
    workers: int
    dtype: np.dtype
    counts: Counts
    known: KnownPoints
    note: str

    @staticmethod
    def of(
        problem: Problem, solver: Any, budget: Any, seed: Any, x0: Any, known: Any, workers: int, dtype: Any
    ) -> "RunArguments":
        chosen, dtype = _resolve(solver), np.dtype(dtype)
        counts = objective.count_outputs(problem, dtype)
        if chosen.capabilities.jacobian:
            prepare(chosen, problem, budget, seed, x0)  # refuses a black box, with better advice
            raise InputError(f"{chosen!r} needs derivatives, which a journal and known points do not hold.")
        points, note = read_known(known, problem, counts)
        return RunArguments(
            problem=problem, solver=chosen, by_default=solver is None, note=note,
            seed=whole_number("seed", seed, 0, 2**63 - 1), workers=workers, dtype=dtype, counts=counts,
            x0=None if x0 is None else inputs.check_starts(problem, x0), known=points,
            budget=int(inputs.check_budget(budget)),
        )  # fmt: skip

    def description(self) -> dict[str, Any]:
        optional = {"require": rules_of(self.problem), "stochastic": self.problem.stochastic}
        tolerance = {"tolerance": self.problem.tolerance} if self.counts.equalities else {}
        return {
            "solver": without_addresses(self.solver),
            "default": self.by_default,
            "seed": self.seed,
            "x0": None if self.x0 is None else self.x0.tolist(),
            "dtype": self.dtype.name,
            "workers": self.workers,
            "outputs": roles_of(self.problem, self.counts).to_json(),
            **{key: value for key, value in optional.items() if value},
            **tolerance,
        }

    def continues(self, stored: dict[str, Any]) -> bool:
        """Whether the stored run shares this one's budget."""
        own = self.description()
        same_problem = all(stored.get(key) == own.get(key) for key in ("outputs", "require", "stochastic"))
        return same_problem and self.has_settings_of(stored)

    def has_settings_of(self, stored: dict[str, Any]) -> bool:
        """Whether the stored run has this solver, seed and start. A release may change the default solver."""
        own = self.description()
        same_solver = stored.get("solver") == own["solver"] or bool(stored.get("default") and self.by_default)
        return same_solver and all(stored.get(key) == own[key] for key in ("seed", "x0", "dtype"))


def open_run(arguments: RunArguments, journal: Journal | None) -> SynchronousRun:
    """The run, at its first point that needs evaluating."""

    def replayed(given: RunArguments, segment: _Segment) -> tuple[SynchronousRun, bool]:
        run = SynchronousRun(*segment.start(given), journal, segment.number)
        run.advance()
        return run, not run.unreplayed or int(run.state.evaluations) >= given.budget

    return _resumed(arguments, journal, replayed, keeps_batch_size=True)


def open_overlapping_run(
    arguments: RunArguments, journal: Journal | None, asynchronous: bool
) -> OverlappingRun:
    """A campaign, or an `asynchronous` run. That needs no larger batches for its workers."""

    def replayed(given: RunArguments, segment: _Segment) -> tuple[OverlappingRun, bool]:
        prepared, past = segment.start(given)
        prepared = prepared._replace(spec=replace(prepared.spec, overlapping=True))
        run = OverlappingRun(prepared, past, journal, segment.number, always_overlaps=asynchronous)
        return run, run.replay(segment.script())

    arguments = arguments._replace(workers=1) if asynchronous else arguments
    return _resumed(arguments, journal, replayed, keeps_batch_size=not asynchronous)


def _resumed(
    arguments: RunArguments,
    journal: Journal | None,
    replayed: Callable[[RunArguments, "_Segment"], tuple[Run, bool]],
    keeps_batch_size: bool,
) -> Run:
    """Replay the run's last segment in the journal.

    If the solver now asks for other points, as one that plans by the budget does, a new segment begins, in
    which the solver observes all that the journal holds.
    """
    if journal is None:
        return replayed(arguments, _Segment(0, set(), [], [], 0))[0]
    arguments = arguments._replace(note=f"{arguments.note} {journal.note}".strip())
    runs, entries, events = journal.contents.runs, journal.contents.entries, list(journal.contents.events)
    own = {number for number, stored in enumerate(runs, 1) if arguments.continues(stored.call)}
    if own:
        last = runs[max(own) - 1]
        workers = max(arguments.workers, int(last.call.get("workers", 1)) * keeps_batch_size)
        segment = _Segment(max(own), own, entries, events, last.first_entry)
        run, matches = replayed(arguments._replace(workers=workers), segment)
        if matches:
            return run
    run, _ = replayed(arguments, _Segment(len(runs) + 1, own, entries, events, len(entries)))
    journal.begin_run(arguments.description())
    return run


class _Segment(NamedTuple):
    """One of a run's segments in a journal, which may be new."""

    number: int
    own: set[int]  # all the run's segments
    entries: Entries  # of the whole journal
    events: list[JournalEvent]
    first_entry: int

    def start(self, given: RunArguments) -> tuple[PreparedRun, Past]:
        problem, shape = given.problem, (len(given.problem.integer), sum(given.counts))
        earlier, later = self.entries[: self.first_entry], self.entries[self.first_entry :]

        def with_known(entries: Entries) -> KnownPoints:
            return KnownPoints.concatenate([KnownPoints.from_entries(entries, *shape), given.known], *shape)

        others = [entry for entry in earlier if entry.run not in self.own]
        events = [event for event in self.events if event.run in self.own and event.run < self.number]
        past = Past(
            known=with_known(others + [entry for entry in later if entry.run != self.number]),
            observed=with_known(others),
            inherited=[entry for entry in earlier if entry.run in self.own],
            replayed=[entry for entry in later if entry.run == self.number],
            pending=still_pending(events, earlier),
            abandoned=[event.x for event in events if event.kind == ABANDONED and event.x is not None],
            note=given.note,
        )
        solver = for_workers(given.solver, given.workers, max(problem._fixed.count(False), 1))
        x0 = _start_if_unbounded(given, with_known(earlier)) if given.x0 is None else given.x0
        return prepare(solver, problem, given.budget, given.seed, x0, on_host=True), past

    def script(self) -> list[JournalEntry | JournalEvent]:
        """Its events and entries, in the journal's order."""
        entries = ((i, 1, entry) for i, entry in enumerate(self.entries) if i >= self.first_entry)
        ordered = sorted(
            [*((event.position, 0, event) for event in self.events), *entries], key=lambda k: k[:2]
        )
        return [item for *_, item in ordered if item.run == self.number]  # type: ignore[misc, attr-defined]


def still_pending(events: list[JournalEvent], entries: Entries) -> list[np.ndarray]:
    """The points that were asked in `events`, and neither abandoned there nor evaluated in `entries`."""
    points = [(event.kind, event.x) for event in events if event.x is not None]
    closed = Counter(x.tobytes() for kind, x in points if kind == ABANDONED)
    closed.update(entry.x.tobytes() for entry in entries if points)
    pending = []
    for x in (x for kind, x in points if kind == ASKED):
        closed[x.tobytes()] -= 1
        pending += [x] * (closed[x.tobytes()] < 0)
    return pending


def _start_if_unbounded(given: RunArguments, known: KnownPoints) -> np.ndarray | None:
    """Unbounded variables take their scale from a start. A best known point serves as one."""
    problem, known = given.problem, known.select(np.all(np.isfinite(known.values), axis=1))
    with np.errstate(over="ignore"):
        if not len(known.x) or np.all(np.isfinite(problem.upper - problem.lower)):
            return None
        output = split_columns(known.values, given.counts)
        first = np.where(problem.maximize, -output.f, output.f)[:, 0]
        return known.x[np.lexsort((first, violation(output, problem.tolerance)))[0]]
