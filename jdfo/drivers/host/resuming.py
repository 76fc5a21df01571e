"""Opening a run on the host: with what is known, and where its journal left off."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jdfo.core import inputs, objective
from jdfo.core.errors import InputError, whole_number
from jdfo.core.output import Counts
from jdfo.core.problem import Problem
from jdfo.core.solver import Solver
from jdfo.drivers.host.batches import Past, Rounds
from jdfo.drivers.host.warm_start import best_spread
from jdfo.drivers.prepared import PreparedRun, prepare
from jdfo.files.digests import without_addresses
from jdfo.simulators.journal import Journal
from jdfo.simulators.journal_format import Entry
from jdfo.simulators.known import Known, gather
from jdfo.solvers import _resolve


class Call(NamedTuple):
    """The checked arguments of a run."""

    problem: Problem
    solver: Solver
    by_default: bool  # the user named no solver
    budget: int
    seed: int
    x0: Any
    workers: int
    dtype: np.dtype
    counts: Counts
    known: Known
    note: str

    @staticmethod
    def of(
        problem: Problem, solver: Any, budget: Any, seed: Any, x0: Any, known: Any, workers: int, dtype: Any
    ) -> "Call":
        chosen, dtype = _resolve(solver), np.dtype(dtype)
        counts = objective.count_outputs(problem, dtype)
        if chosen._needs.jacobian:
            prepare(chosen, problem, budget, seed, x0)  # refuses a black box, with better advice
            raise InputError(f"{chosen!r} needs derivatives, which a journal and known points do not hold.")
        points, unusable = gather(known, problem, counts)
        note = (
            f"{unusable} known point{' was' if unusable == 1 else 's were'} left out, for being outside the "
            "bounds, not whole in an integer variable, or refused by `feasible`."
        )
        return Call(
            problem, chosen, solver is None, int(inputs.check_budget(budget)),
            whole_number("seed", seed, 0, 2**63 - 1),
            None if x0 is None else inputs.check_starts(problem, x0),
            workers, dtype, counts, points, note * bool(unusable),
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


def opened(call: Call, journal: Journal | None) -> Rounds:
    """The run, at its first point that needs evaluating.

    It replays its last stretch in the journal. If the solver now takes another path, as one that plans by the
    budget does, a new stretch starts from the best of all that the journal holds.
    """
    if journal is None:
        return _advanced(call, None, 0, [], [], [])
    runs, entries = journal.contents.runs, journal.contents.entries
    own = {number for number, run in enumerate(runs, 1) if call.continues(run.call)}
    if own:
        number, last = max(own), runs[max(own) - 1]
        as_before = call._replace(workers=max(call.workers, int(last.call.get("workers", 1))))
        rounds = _advanced(as_before, journal, number, entries[: last.earlier], entries[last.earlier :], own)
        if not rounds.unreplayed or rounds.charged >= call.budget:
            return rounds
    rounds = _advanced(call, journal, 0, entries, [], own)
    rounds.number = journal.begin_run(call.description())
    return rounds


def _advanced(
    call: Call, journal: Journal | None, number: int, earlier: list[Entry], later: list[Entry], own: Any
) -> Rounds:
    shape = len(call.problem.integer), sum(call.counts)

    def with_known(entries: list[Entry]) -> Known:
        return Known.joined([Known.of_entries(entries, *shape), call.known], *shape)

    others = [entry for entry in earlier if entry.run not in own] + [e for e in later if e.run != number]
    inherited, replayed = [e for e in earlier if e.run in own], [e for e in later if e.run == number]
    past = Past(with_known(others), inherited, replayed, call.note)
    rounds = Rounds(_job(call, with_known(earlier)), past, journal, number)
    rounds.advance()
    return rounds


def _job(call: Call, known: Known) -> PreparedRun:
    """The best known points become starts, ahead of the user's own."""
    problem = call.problem
    solver = call.solver._for_workers(call.workers, max(problem._fixed.count(False), 1))
    any_start = known.x[:1] if call.x0 is None and np.isfinite(known.values).all(axis=1).any() else call.x0
    job = prepare(solver, problem, call.budget, call.seed, any_start, on_host=True)
    if not len(starts := best_spread(known, job.spec, solver._warm_starts)):
        return job
    starts = starts if call.x0 is None else np.vstack([starts, call.x0])
    return job._replace(spec=replace(job.spec, x0=starts))
