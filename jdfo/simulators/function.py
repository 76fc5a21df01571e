"""Calling a Python black box, and reading what it returns. Workers import this, so it avoids JAX."""

import sys
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, one_line
from jdfo.core.named_outputs import NamedOutputs, as_records
from jdfo.core.naming import Naming
from jdfo.core.output import HOW_TO_NAME_OBJECTIVES, KINDS, Counts, as_output
from jdfo.simulators.outcome import PROGRAMMING_ERRORS, CaughtException, Outcome, failed

INVALID_OUTPUT = "invalid output"
_TRACEBACK_CHARACTERS = 2000


@dataclass(frozen=True)
class FunctionTask:
    """Evaluates a block of points with the user's function. Exceptions become failed outcomes."""

    fun: Callable[..., Any]
    arguments: tuple[Any, ...]
    counts: Counts
    naming: Naming
    vectorized: bool  # if not, a block has one point
    x64: bool  # JAX's precision mode, which another thread or process would not inherit

    def __call__(self, x: np.ndarray) -> list[Outcome]:
        batch_shape = (len(x),) if self.vectorized else ()
        width, started = sum(self.counts), time.perf_counter()
        try:
            returned = self._call(self.naming.design(x.copy() if self.vectorized else x[0].copy()))
        except Exception as error:
            output = "".join(traceback.format_tb(error.__traceback__)[2:])[-_TRACEBACK_CHARACTERS:]
            outcome = _failure(error, width, type(error).__name__, isinstance(error, PROGRAMMING_ERRORS))
            return [outcome._replace(output=output, seconds=(time.perf_counter() - started) / len(x))] * len(
                x
            )
        seconds = (time.perf_counter() - started) / len(x)
        if isinstance(returned, float) and not np.isfinite(returned):
            return [Outcome(np.full(width, returned), seconds=seconds)] * len(x)
        try:
            if (named := self.naming.outputs) is not None:
                outcomes = named_outcomes(
                    named, returned, len(x) if self.vectorized else None, "fun returned"
                )
                return [outcome._replace(seconds=seconds) for outcome in outcomes]
            if self.vectorized and len(x) > 1:
                _check_orientation(returned, self.counts, len(x))
            values = output_values(returned, self.counts, batch_shape, "fun returned")
        except InputError as error:
            return [_failure(error, width, INVALID_OUTPUT, bug=True)._replace(seconds=seconds)] * len(x)
        return [Outcome(row, seconds=seconds) for row in (values if self.vectorized else [values])]

    def _call(self, x: Any) -> Any:
        jax = sys.modules.get("jax")
        if jax is None or jax.enable_x64.value == self.x64:
            return self.fun(x, *self.arguments)
        with jax.enable_x64(self.x64):
            return self.fun(x, *self.arguments)


def named_outcomes(named: NamedOutputs, returned: Any, rows: int | None, who: str) -> list[Outcome]:
    """The outcome of one point, or of so many `rows`. Errors begin with `who`."""
    return [
        Outcome(named.values(record, who), record=record) for record in as_records(named, returned, rows, who)
    ]


def _check_orientation(returned: Any, counts: Counts, points: int) -> None:
    for kind, count, part in zip(KINDS, counts, as_output(returned), strict=True):
        if isinstance(part, tuple) and len(part) == points == count:
            raise InputError(
                f"fun returned a tuple as the {kind} of {points} points, which may hold rows or columns. "
                "Return an array with a row for each point, as np.column_stack makes."
            )


def _failure(error: Exception, width: int, kind: str, bug: bool) -> Outcome:
    return failed(width, one_line(error), kind=kind, bug=bug, exception=CaughtException(error))


def output_values(returned: Any, counts: Counts, rows: tuple[int, ...], who: str) -> np.ndarray:
    """The checked outputs in one array, `(*rows, objectives + constraints)`. Errors begin with `who`."""
    # A fast path for objectives alone, since this runs for each evaluation.
    if type(returned) in (tuple, list, np.ndarray) and not any(counts[1:]):
        with suppress(ValueError):
            values = np.array(returned)
            if values.dtype == np.float64 and values.shape == (*rows, counts.objectives):
                return values
    if isinstance(returned, Mapping):
        raise InputError(f"{who} a dict. {HOW_TO_NAME_OBJECTIVES}")
    parts = []
    for kind, count, part in zip(KINDS, counts, as_output(returned), strict=True):
        if part is None and not count:
            continue
        values = _as_numbers([] if part is None else part)
        if values.dtype.kind not in "biuf":
            raise InputError(
                f"{who} {part!r} as its {kind}. Give real numbers; with constraints, jdfo.Output(f, g, h)."
            )
        # Axes of length one leave no doubt about which number is which, if the points come first.
        fits = [size for size in values.shape if size != 1] == [size for size in (*rows, count) if size != 1]
        if not fits or (rows and values.ndim > 1 and len(values) != rows[0]):
            raise InputError(
                f"{who} {kind} of shape {values.shape}, but the problem declares {count}, so the shape must "
                f"be {(*rows, count)}. Fix the output or the count; constraints go in jdfo.Output(f, g, h)."
            )
        parts.append(values.reshape(*rows, count))
    return np.concatenate(parts, axis=-1, dtype=np.float64)


def _as_numbers(part: Any) -> np.ndarray:
    """An array of numbers if `part` is one. A list may mix scalars and arrays of one element."""
    with suppress(ValueError):
        values = np.asarray(part)
        is_real = values.dtype == object and all(isinstance(each, Real | Decimal) for each in values.flat)
        return values.astype(np.float64) if is_real else values
    with suppress(ValueError, TypeError):
        entries = [_as_numbers(entry) for entry in part]
        return np.array([entry.reshape(()) if entry.size == 1 else entry.squeeze() for entry in entries])
    return np.asarray(None)
