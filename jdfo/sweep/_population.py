"""A run's final population, and adding it to a run that was stored without one."""

from collections.abc import Iterable

import numpy as np

from jdfo.core import steps
from jdfo.core.algorithm import Algorithm
from jdfo.core.errors import warn
from jdfo.core.formatting import counted
from jdfo.core.state import Front, State, to_user
from jdfo.drivers.compiled.compiler import compiled_for
from jdfo.drivers.results.result import Result
from jdfo.sweep._runs import Run, RunKey, RunRecord


def final_population(solver: Algorithm, result: Result) -> np.ndarray:
    """The objectives of `solver.front(result.state)`, `(k, m)`, in the user's signs."""
    state = result.state
    # `steps.front` compiles the solver's `on_tell` again, which only a batch that was cut short needs.
    read = steps.front if np.asarray(state._ledger.pending.open) else _front_between_batches
    front = compiled_for(read, solver, state)(solver, state)
    return np.asarray(front.f)[np.asarray(front.mask)]


@steps.standard_promotion()
def _front_between_batches(solver: Algorithm, state: State) -> Front:
    return to_user(state._run, solver.on_front(state._algorithm), state._ledger.told_feasible)


class Repeats:
    """The stored runs that lack a population. A repeat adds one only if it is the same run."""

    def __init__(self, stored: Iterable[Run]) -> None:
        self._runs = {run._key: run for run in stored if run._lacks_population}
        self._different: list[RunKey] = []

    def __contains__(self, key: RunKey) -> bool:
        return key in self._runs

    def checked(self, records: list[RunRecord]) -> list[RunRecord]:
        """The records, without the repeats that differ from their stored runs."""
        different = [r.key for r in records if r.key in self and not _is_same(self._runs[r.key], r)]
        self._different += different
        return [record for record in records if record.key not in different]

    def warn(self) -> None:
        if self._different:
            first = self._different[0]
            warn(
                f"{counted(len(self._different), 'run')} took another path when repeated, such as "
                f"{first.solver} on {first.problem} with seed {first.seed}. The stored runs are kept, "
                "without a population. To score populations, run the sweep into a new folder."
            )


def _is_same(run: Run, repeat: RunRecord) -> bool:
    stored = dict(zip(("evaluation", "f"), run.trace(), strict=True))
    return all(np.array_equal(array, repeat.arrays.get(name, ())) for name, array in stored.items())
