"""Running a black box: the solver's ask and tell are compiled, and the function is called from Python."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, one_line
from jdfo.core.objective import KINDS, as_output, split_columns
from jdfo.core.problem import BlackBox
from jdfo.core.solver import Solver, admit_on_host, ask, begin, propose, tell
from jdfo.core.state import State
from jdfo.drivers.compiler import compiled_pair
from jdfo.drivers.job import Job, Report
from jdfo.drivers.result import Result, make_result

# Until a call has returned, the same error this many times means a broken function, not a bad region.
_BUGS = (AttributeError, ImportError, LookupError, NameError, SyntaxError, TypeError, FileNotFoundError)
_PATIENCE_WITH_BUGS, _PATIENCE = 5, 50


def _turn(solver: Solver, state: State, values: Any) -> tuple[Any, ...]:
    """Tell, then ask as far as compiled code can. Before the first ask, telling changes nothing."""
    state = tell(solver, state, split_columns(values, state._setting.counts))
    return (propose if state._setting.feasible_on_host else ask)(solver, state)


class _Caller:
    """Calls the function, and turns each outcome into a row of numbers: NaN for a failure."""

    def __init__(self, problem: BlackBox) -> None:
        self.problem = problem
        self.arguments = () if problem.params is None else (problem.params,)
        self.width = sum(problem._counts)
        self.has_returned = False
        self.errors: Counter[type] = Counter()
        self.last_error: BaseException | None = None

    def each(self, x: np.ndarray) -> Iterator[np.ndarray]:
        """The outputs for each row of `x`, as they come."""
        if self.problem.vectorized:
            return iter(self._call(x, (len(x),)) if len(x) else ())
        return (self._call(point, ()) for point in x)

    def _call(self, x: np.ndarray, rows: tuple[int, ...]) -> np.ndarray:
        try:
            returned = self.problem.fun(x.copy(), *self.arguments)
        except Exception as error:
            self.errors[type(error)] += 1
            patience = _PATIENCE_WITH_BUGS if isinstance(error, _BUGS) else _PATIENCE
            if not self.has_returned and self.errors[type(error)] >= patience:
                raise
            return self._failed(rows, error)
        if isinstance(returned, float) and not np.isfinite(returned):
            return np.full((*rows, self.width), returned)
        try:
            values = self._numbers(returned, rows)
        except InputError as error:
            # Once evaluations have been paid for, one odd answer must not lose them.
            if not self.has_returned:
                raise
            return self._failed(rows, error)
        self.has_returned = True
        return values

    def _failed(self, rows: tuple[int, ...], error: Exception) -> np.ndarray:
        self.last_error = error
        return np.full((*rows, self.width), np.nan)

    def _numbers(self, returned: Any, rows: tuple[int, ...]) -> np.ndarray:
        parts = []
        for kind, count, part in zip(KINDS, self.problem._counts, as_output(returned), strict=True):
            if part is None and not count:
                continue
            try:
                values = np.asarray([] if part is None else part)
            except ValueError:
                values = np.asarray(None)
            if values.dtype.kind not in "biuf":
                raise InputError(
                    f"fun returned {part!r} as its {kind}. Return real numbers; with constraints, "
                    "return jdfo.Output(f, g, h)."
                )
            if values.shape != (*rows, count) and (count, values.shape) != (1, rows):
                raise InputError(
                    f"fun returned {kind} of shape {values.shape}, but the BlackBox declares {count}, so the "
                    f"shape must be {(*rows, count)}. Change the function or the declaration; constraints go "
                    "in jdfo.Output(f, g, h)."
                )
            parts.append(values.reshape(*rows, count))
        return np.concatenate(parts, axis=-1, dtype=np.float64)


def run_black_box(job: Job, report: Report) -> Result:
    solver, problem, launch, log = job
    assert isinstance(problem, BlackBox)
    caller = _Caller(problem)
    told = np.zeros((solver._batch_size(max(launch.fixed.count(False), 1)), caller.width), launch.dtype)
    start, turn = compiled_pair(begin, (solver, launch), _turn, lambda state: (solver, state, told))
    state = start(solver, launch)
    largest = np.finfo(launch.dtype).max
    # In float32 a fixed value may fall between two numbers; the function still gets it exactly.
    lower, upper = np.asarray(problem.lower), np.asarray(problem.upper)
    try:
        while True:
            asked = turn(solver, state, told)
            state, batch = admit_on_host(*asked) if launch.feasible_on_host else asked
            if np.asarray(state.status):
                break
            rows = np.flatnonzero(np.asarray(batch.mask))
            x = np.asarray(batch.x, np.float64)[rows].clip(lower, upper)
            values = np.zeros(told.shape)
            for row, point, outputs in zip(rows, x, caller.each(x), strict=True):
                log.extend(point[None], outputs[None])
                values[row] = outputs
                report(1)
            told = np.where(np.isfinite(values), values.clip(-largest, largest), np.nan).astype(launch.dtype)
    except KeyboardInterrupt:
        pass
    except SystemExit as request:
        if not caller.has_returned:
            raise
        caller.last_error = request
    else:
        if caller.last_error is not None and not caller.has_returned and len(caller.errors) == 1:
            raise caller.last_error
    return make_result(solver, state, log, one_line(caller.last_error) if caller.last_error else "")
