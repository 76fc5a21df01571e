"""Keeping every worker busy: one that finishes gets a new point at once."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from jdfo.core.errors import one_line
from jdfo.drivers.host.overlapping import OverlappingRun
from jdfo.drivers.interrupts import interrupts_deferred
from jdfo.drivers.prepared import ProgressCallback
from jdfo.simulators.execution.workers import Evaluator
from jdfo.simulators.outcome import CannotEvaluateError, Outcome


def evaluate_asynchronously(
    run: OverlappingRun, evaluator: Evaluator, check: Callable[[Outcome], None], report: ProgressCallback
) -> None:
    """Until the run ends. `check` sees each outcome once it is stored. It and `report` may raise, to stop."""
    # The points that were under way when the journal ended come first, as far as the budget reaches.
    again = deque(itertools.islice(run.pending, max(len(run.pending) + run.room, 0)))
    unchecked: deque[Outcome] = deque()

    def take(size: int) -> tuple[Sequence[int], np.ndarray] | None:
        numbers: list[int] = []
        with _advancing(run):
            while len(numbers) < size and (number := again.popleft() if again else run.take()) is not None:
                numbers.append(number)
        return (numbers, np.array([run.pending[number].x for number in numbers])) if numbers else None

    def keep(numbers: Sequence[int], outcomes: list[Outcome]) -> None:
        with _advancing(run):
            unchecked.extend(outcomes)
            run.keep(numbers, outcomes)

    def check_all() -> None:
        count = len(unchecked)
        while unchecked:
            check(unchecked.popleft())
        report(count)

    report(len(run.values_so_far()))
    evaluator.stream(take, keep, check_all)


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
