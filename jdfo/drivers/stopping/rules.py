"""The rules `max_time`, `patience` and `callback`, which every loop applies in the same way."""

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from jdfo.core.errors import InputError, one_line, positive_seconds, warn, whole_number
from jdfo.core.output import split_columns, violation
from jdfo.core.run import RunSpec
from jdfo.core.status import Status
from jdfo.drivers.results.result import Result
from jdfo.drivers.results.selection import best_rows
from jdfo.drivers.stopping.patience import Patience

clock = time.monotonic


@dataclass(frozen=True, eq=False)
class Progress:
    """What the `callback` of `minimize` is given.

    Attributes:
        evaluations: How many evaluations the run's history holds.
        x: The front so far, `(k, n)`, as in a `Result`. It includes known points.
        f: Its objectives, `(k, m)`, in the user's units and signs. While no point is feasible, k is 0.
    """

    evaluations: int
    x: np.ndarray
    f: np.ndarray


class Run(Protocol):
    def points_so_far(self) -> tuple[np.ndarray, np.ndarray]:
        """The history's points, and their objectives and constraints. New rows come after the old ones."""


class StoppingRules:
    """One call's rules. Its time counts from when this is made.

    After `begin`, a loop asks `may_start` before it starts an evaluation, and calls `after_evaluations` when
    some have ended. `note` then belongs in the result's message.
    """

    def __init__(self, max_time: Any = None, patience: Any = None, callback: Any = None) -> None:
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function of one argument, not {callback!r}.")
        self._end = None if max_time is None else clock() + positive_seconds("max_time", max_time)
        self._window = None if patience is None else whole_number("patience", patience, 1)
        self._callback: Callable[[Progress], object] | None = callback
        self._patience: Patience | None = None
        self._status: Status | None = None
        self.note = ""

    @property
    def is_timed(self) -> bool:
        return self._end is not None

    def begin(self, spec: RunSpec, so_far: Callable[[], Result] | None = None) -> None:
        """`so_far` gives the run as it stands, if it has known points or a journal."""
        if self._window is None and self._callback is None:
            return
        self._spec, self._signs = spec, np.where(spec.maximize, -1, 1)
        self._x, self._f = np.empty((0, len(spec.fixed))), np.empty((0, spec.counts.objectives))
        self._evaluations = self._in_front = 0  # the rows that were seen, and that `_f` takes account of
        if so_far is not None:
            result = so_far()
            self._x, self._f, self._evaluations = result.x, self._signs * result.f, len(result.history.x)
        if self._window is not None:
            self._patience = Patience(self._window, self._evaluations, self._f)

    def seconds_left(self) -> float:
        return np.inf if self._end is None else self._end - clock()

    def evaluations_until_due(self, evaluations: int) -> float:
        """How many more a loop may make before it must call `after_evaluations`."""
        if self._callback is not None:
            return 1
        return np.inf if self._patience is None else max(self._patience.deadline - evaluations, 1)

    def may_start(self) -> bool:
        """False for good, once a rule has fired or the time is up."""
        if self._status is None and self._end is not None and clock() >= self._end:
            self._status = Status.MAX_TIME
        return self._status is None

    def after_evaluations(self, run: Run) -> Status | None:
        """The status to end with, once a rule has fired. Later calls give the same."""
        if self._window is not None or self._callback is not None:
            x, values = run.points_so_far()
            if len(x) > self._evaluations:
                self._evaluations = len(x)
                asked = self._call_back(x, values)
                self._status = self._status or asked or self._test_patience(values)
        self.may_start()
        return self._status

    def _call_back(self, x: np.ndarray, values: np.ndarray) -> Status | None:
        if self._callback is None:
            return None
        x = np.vstack([self._x, x[self._in_front :]])
        f = np.vstack([self._f, self._feasible_objectives(values[self._in_front :])])
        rows = best_rows(np.arange(len(x)), x, f)
        self._x, self._f, self._in_front = x[rows], f[rows], len(values)
        try:
            stop = bool(self._callback(Progress(len(values), self._x.copy(), self._signs * self._f)))
        except (Exception, SystemExit) as error:
            self._callback, self.note = None, f"The callback raised {one_line(error).rstrip('.')}."
            warn(f"The callback raised an exception, which ends the run.\n{traceback.format_exc().rstrip()}")
            return Status.STOPPED
        return Status.CALLBACK if stop else None

    def _test_patience(self, values: np.ndarray) -> Status | None:
        patience = self._patience
        while patience is not None and len(values) >= patience.deadline:
            if patience.has_run_out(self._feasible_objectives(values[patience.since :])):
                return Status.PATIENCE
        return None

    def _feasible_objectives(self, values: np.ndarray) -> np.ndarray:
        """Minimised, and NaN where the evaluation failed or is infeasible."""
        output = split_columns(values, self._spec.counts)
        with np.errstate(over="ignore", invalid="ignore"):
            feasible = np.isfinite(values).all(axis=1) & (violation(output, self._spec.tolerance) == 0)
        return np.where(feasible[:, None], self._signs * output.f, np.nan)
