"""The outcome of one evaluation."""

import math
import pickle
import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import one_line
from jdfo.core.named_outputs import Record

# These suggest a mistake in the code, not a point where the simulation fails.
PROGRAMMING_ERRORS = (
    AttributeError,
    ImportError,
    LookupError,
    NameError,
    SyntaxError,
    TypeError,
    FileNotFoundError,
)
_QUOTED_CHARACTERS = 300


class CaughtException:
    """An exception that can be sent to another process with its traceback, even if it cannot be pickled."""

    def __init__(self, error: BaseException) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        try:
            data = cloudpickle.dumps(self.error)
        except Exception:
            data = b""
        return _restore_exception, (
            data,
            one_line(self.error),
            "".join(traceback.format_exception(self.error)),
        )


def _restore_exception(data: bytes, summary: str, text: str) -> CaughtException:
    try:
        error = pickle.loads(data)
    except Exception:
        error = RuntimeError(summary)
    error.add_note(f"In the worker:\n{text}")
    return CaughtException(error)


class Outcome(NamedTuple):
    values: np.ndarray  # the objectives, the inequalities and the equalities; NaN if there are none
    reason: str = ""  # why it failed; empty if it succeeded, or if a function returned NaN or infinity
    output: str = ""  # the end of what a failed call printed, or of its traceback
    kind: str = ""  # equal for failures with the same cause; empty if the output was well formed
    bug: bool = False  # whether the cause looks like a programming error in the black box
    exception: CaughtException | None = None
    counted: bool = True  # whether it counts against the budget
    extra: tuple[str, ...] = ()  # a program's unnamed outputs, which only the journal keeps
    record: Record | None = None  # every output by name, if the problem names them
    seconds: float = 0.0  # the points of a block share its time equally
    started: float = math.nan  # in seconds since 1970, if known

    @property
    def ok(self) -> bool:
        return bool(np.isfinite(self.values).all())

    @property
    def description(self) -> str:
        """The reason for a failure, in one line."""
        if self.exception is not None or not self.output:
            return self.reason
        return f"{self.reason}; the output ended with {self.output[-_QUOTED_CHARACTERS:]!r}"


def failed(width: int, reason: str, **details: Any) -> Outcome:
    return Outcome(np.full(width, np.nan), reason, **details)


# Evaluates a block of points, `(k, n)`. It raises only if the run cannot go on.
Task = Callable[[np.ndarray], list[Outcome]]


class CannotEvaluateError(Exception):
    """Evaluating or recording has become impossible, for a reason that is unrelated to any point."""


def with_start_times(task: Task, x: np.ndarray) -> list[Outcome]:
    """Run the task. The points of a block count as evaluated one after another."""
    return ending_now(task(x))


def ending_now(outcomes: list[Outcome]) -> list[Outcome]:
    started, stamped = time.time() - sum(outcome.seconds for outcome in outcomes), []
    for outcome in outcomes:
        stamped.append(outcome._replace(started=started))
        started += outcome.seconds
    return stamped


def with_retries(task: Task, retries: int, x: np.ndarray) -> list[Outcome]:
    """Run the task, and then retry each failed point by itself."""
    outcomes = task(x)
    for i in range(len(x)):
        for _ in range(retries):
            if not outcomes[i].ok:
                (again,) = task(x[i : i + 1])
                outcomes[i] = again._replace(seconds=outcomes[i].seconds + again.seconds)
    return outcomes
