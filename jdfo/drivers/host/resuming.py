"""Opening a run on the host, with its known points, and at the place where its journal ends."""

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
from jdfo.simulators.description import roles_of, rules_of
from jdfo.simulators.journals.journal import Journal
from jdfo.simulators.journals.journal_format import JournalEntry
from jdfo.simulators.known_points.known import KnownPoints, read_known
from jdfo.solvers import _resolve

Entries = list[JournalEntry]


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
        return {
            "solver": without_addresses(self.solver),
            "default": self.by_default,
            "seed": self.seed,
            "x0": None if self.x0 is None else self.x0.tolist(),
            "dtype": self.dtype.name,
            "workers": self.workers,
            "outputs": roles_of(self.problem, self.counts).to_json(),
            **{key: value for key, value in optional.items() if value},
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


def open_run(arguments: RunArguments, journal: Journal | None) -> HostRun:
    """The run, at its first point that needs evaluating.

    The run's last segment in the journal is replayed. If the solver now asks for other points, as one that
    plans by the budget does, a new segment begins, in which the solver observes all that the journal holds.
    """
    if journal is None:
        return _replayed(arguments, None, 0, [], [], [])
    arguments = arguments._replace(note=f"{arguments.note} {journal.note}".strip())
    runs, entries = journal.contents.runs, journal.contents.entries
    own = {number for number, stored in enumerate(runs, 1) if arguments.continues(stored.call)}
    if own:
        number, last = max(own), runs[max(own) - 1]
        as_before = arguments._replace(workers=max(arguments.workers, int(last.call.get("workers", 1))))
        run = _replayed(
            as_before, journal, number, entries[: last.first_entry], entries[last.first_entry :], own
        )
        if not run.unreplayed or int(run.state.evaluations) >= arguments.budget:
            return run
    run = _replayed(arguments, journal, 0, entries, [], own)
    run.number = journal.begin_run(arguments.description())
    return run


def _replayed(
    given: RunArguments, journal: Journal | None, number: int, earlier: Entries, later: Entries, own: Any
) -> HostRun:
    """Segment `number`, which began between `earlier` and `later`. `own` holds the run's segments."""
    problem, shape = given.problem, (len(given.problem.integer), sum(given.counts))

    def with_known(entries: Entries) -> KnownPoints:
        return KnownPoints.concatenate([KnownPoints.from_entries(entries, *shape), given.known], *shape)

    others = [entry for entry in earlier if entry.run not in own]
    past = Past(
        known=with_known(others + [entry for entry in later if entry.run != number]),
        observed=with_known(others),
        inherited=[entry for entry in earlier if entry.run in own],
        replayed=[entry for entry in later if entry.run == number],
        note=given.note,
    )
    solver = for_workers(given.solver, given.workers, max(problem._fixed.count(False), 1))
    x0 = _start_if_unbounded(given, with_known(earlier)) if given.x0 is None else given.x0
    run = HostRun(prepare(solver, problem, given.budget, given.seed, x0, on_host=True), past, journal, number)
    run.advance()
    return run


def _start_if_unbounded(given: RunArguments, known: KnownPoints) -> np.ndarray | None:
    """Unbounded variables take their scale from a start. A best known point serves as one."""
    problem, known = given.problem, known.select(np.all(np.isfinite(known.values), axis=1))
    with np.errstate(over="ignore"):
        if not len(known.x) or np.all(np.isfinite(problem.upper - problem.lower)):
            return None
        output = objective.split_columns(known.values, given.counts)
        first = np.where(problem.maximize, -output.f, output.f)[:, 0]
        return known.x[np.lexsort((first, objective.violation(output, problem.tolerance)))[0]]
