"""Keeping every worker busy: one that finishes gets a new point at once."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from jdfo.core.errors import one_line
from jdfo.core.status import Status
from jdfo.drivers.host.overlapping import OverlappingRun
from jdfo.drivers.interrupts import interrupts_deferred
from jdfo.drivers.log import Log
from jdfo.drivers.prepared import ProgressCallback
from jdfo.drivers.stopping.rules import StoppingRules
from jdfo.simulators.execution.workers import Evaluator
from jdfo.simulators.outcome import CannotEvaluateError, Outcome


class _Arrivals:
    """The evaluations in the order of finishing. The run's own order changes when a batch is complete."""

    def __init__(self, run: OverlappingRun) -> None:
        x, values = run.points_so_far()
        self.log = Log(x.shape[1], values.shape[1], x.dtype, int(run.prepared.spec.budget))
        self.log.extend(x, values)

    def points_so_far(self) -> tuple[np.ndarray, np.ndarray]:
        return self.log.points(), self.log.values()


def evaluate_asynchronously(
    run: OverlappingRun,
    evaluator: Evaluator,
    check: Callable[[Outcome], None],
    report: ProgressCallback,
    rules: StoppingRules,
) -> Status | None:
    """Until the run ends, or a rule fires, whose status is returned.

    `check` sees each outcome once it is stored. It and `report` may raise, to stop.
    """
    # The points that were under way when the journal ended come first, as far as the budget reaches.
    again = deque(itertools.islice(run.pending, max(len(run.pending) + run.room, 0)))
    unchecked: deque[Outcome] = deque()
    arrivals = _Arrivals(run)

    def take(size: int) -> tuple[Sequence[int], np.ndarray] | None:
        if not rules.may_start():
            return None
        numbers: list[int] = []
        with _advancing(run):
            while len(numbers) < size and (number := again.popleft() if again else run.take()) is not None:
                numbers.append(number)
        return (numbers, np.array([run.pending[number].x for number in numbers])) if numbers else None

    def keep(numbers: Sequence[int], outcomes: list[Outcome]) -> None:
        with _advancing(run):
            unchecked.extend(outcomes)
            x = np.array([run.pending[number].x for number in numbers])
            arrivals.log.extend(x, np.array([outcome.values for outcome in outcomes]))
            run.keep(numbers, outcomes)

    def check_all() -> None:
        count = len(unchecked)
        while unchecked:
            check(unchecked.popleft())
        report(count)
        rules.after_evaluations(arrivals)

    report(len(run.values_so_far()))
    evaluator.stream(take, keep, check_all)
    return rules.after_evaluations(arrivals)


@contextmanager
def _advancing(run: OverlappingRun) -> Iterator[None]:
    """A Python `feasible` runs in here. If it raises, the evaluations so far must still be returned."""
    try:
        with interrupts_deferred:
            yield
    except CannotEvaluateError:
        raise
    except Exception as error:
        if not run.prepared.spec.feasible_on_host or not len(run.values_so_far()):
            raise
        raise CannotEvaluateError(f"`feasible` raised {one_line(error).rstrip('.')}.") from error
