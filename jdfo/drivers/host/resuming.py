"""Opening a run on the host: with what is known, and where its journal left off."""

from typing import Any, NamedTuple

import numpy as np

from jdfo.core import inputs, objective
from jdfo.core.algorithm import Algorithm
from jdfo.core.errors import InputError, whole_number
from jdfo.core.output import Counts
from jdfo.core.problem import Problem
from jdfo.drivers.host.batch_size import for_workers
from jdfo.drivers.host.batches import HostRun, Past
from jdfo.drivers.prepared import prepare
from jdfo.files.digests import without_addresses
from jdfo.simulators.journal import Journal
from jdfo.simulators.journal_format import JournalEntry
from jdfo.simulators.known import KnownPoints, read_known
from jdfo.solvers import _resolve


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
        points, unusable = read_known(known, problem, counts)
        note = (
            f"{unusable} known point{' was' if unusable == 1 else 's were'} left out, for being outside the "
            "bounds, not whole in an integer variable, or refused by `feasible`."
        )
        return RunArguments(
            problem=problem, solver=chosen, by_default=solver is None, note=note * bool(unusable),
            seed=whole_number("seed", seed, 0, 2**63 - 1), workers=workers, dtype=dtype, counts=counts,
            x0=None if x0 is None else inputs.check_starts(problem, x0), known=points,
            budget=int(inputs.check_budget(budget)),
        )  # fmt: skip

    def description(self) -> dict[str, Any]:
        return {
            "solver": without_addresses(self.solver),
            "default": self.by_default,
            "seed": self.seed,
            "x0": None if self.x0 is None else self.x0.tolist(),
            "dtype": self.dtype.name,
            "workers": self.workers,
        }

    def continues(self, stored: dict[str, Any]) -> bool:
        """Whether that run shares this one's budget. A later release may have another default solver."""
        own = self.description()
        same_solver = stored.get("solver") == own["solver"] or bool(stored.get("default") and self.by_default)
        return same_solver and all(stored.get(key) == own[key] for key in ("seed", "x0", "dtype"))


def open_run(call: RunArguments, journal: Journal | None) -> HostRun:
    """The run, at its first point that needs evaluating.

    It replays its last stretch in the journal. If the solver now takes another path, as one that plans by the
    budget does, a new stretch starts from the best of all that the journal holds.
    """
    if journal is None:
        return _advanced(call, None, 0, [], [], [])
    runs, entries = journal.contents.runs, journal.contents.entries
    own = {number for number, stored in enumerate(runs, 1) if call.continues(stored.call)}
    if own:
        number, last = max(own), runs[max(own) - 1]
        as_before = call._replace(workers=max(call.workers, int(last.call.get("workers", 1))))
        run = _advanced(
            as_before, journal, number, entries[: last.first_entry], entries[last.first_entry :], own
        )
        if not run.unreplayed or run.state.evaluations >= call.budget:
            return run
    run = _advanced(call, journal, 0, entries, [], own)
    run.number = journal.begin_run(call.description())
    return run


def _advanced(
    call: RunArguments,
    journal: Journal | None,
    number: int,
    earlier: list[JournalEntry],
    later: list[JournalEntry],
    own: Any,
) -> HostRun:
    shape = len(call.problem.integer), sum(call.counts)

    def with_known(entries: list[JournalEntry]) -> KnownPoints:
        return KnownPoints.concatenate([KnownPoints.from_entries(entries, *shape), call.known], *shape)

    others = [entry for entry in earlier if entry.run not in own] + [e for e in later if e.run != number]
    inherited, replayed = [e for e in earlier if e.run in own], [e for e in later if e.run == number]
    observed = with_known([entry for entry in earlier if entry.run not in own])
    past = Past(with_known(others), observed, inherited=inherited, replayed=replayed, note=call.note)
    solver = for_workers(call.solver, call.workers, max(call.problem._fixed.count(False), 1))
    job = prepare(
        solver, call.problem, call.budget, call.seed, _starts(call, with_known(earlier)), on_host=True
    )
    run = HostRun(job, past, journal, number)
    run.advance()
    return run


def _starts(call: RunArguments, known: KnownPoints) -> Any:
    """Unbounded variables take their scale from a start. Without `x0`, a known point that worked serves."""
    worked = known.x[np.all(np.isfinite(known.values), axis=1)]
    bounded = np.all(np.isfinite(call.problem.lower) & np.isfinite(call.problem.upper))
    return worked[:1] if call.x0 is None and len(worked) and not bounded else call.x0
