"""Choosing one point of a front. Objectives are minimised here, and each function returns a row's number."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jdfo.core.columns import Columns
from jdfo.core.errors import InputError, python_scalar, unknown_name, whole_number
from jdfo.core.named_outputs import Limit, read_limit
from jdfo.files.config import is_list

# A front has a knee if its least sum of scaled objectives is this far below the sum at its ends.
_MIN_KNEE_DEPTH = 0.02


def knee(f: np.ndarray) -> int:
    scaled = _scaled_by_range(f, f.min(axis=0), f)
    sums, worst = scaled.sum(axis=1), scaled.max(axis=1)
    at_the_ends = sums[worst == worst.max()].min()
    return int(sums.argmin() if at_the_ends - sums.min() >= _MIN_KNEE_DEPTH else np.lexsort((sums, worst))[0])


def best(f: np.ndarray, signs: np.ndarray, outputs: Columns, objective: Any, limits: Any) -> int:
    """`outputs` begin with the objectives. They and `limits` are in the user's signs, unlike `f`."""
    names = list(outputs)[: len(signs)]
    column, sides = _column(objective, names), _limits(limits, signs, outputs)
    allowed, misses = np.ones(len(f), bool), np.zeros(len(f))
    for name, low, high in sides:
        values = outputs[name].astype(np.float64)
        allowed &= (values >= low) & (values <= high)
        front = np.append(values[np.isfinite(values)], [0.0] * (not np.isfinite(values).any()))
        with np.errstate(invalid="ignore"):
            miss = np.abs(_scaled_by_range(values, np.clip(values, low, high), front))
        misses = np.maximum(misses, np.where(np.isnan(miss), np.inf, miss))
    if not allowed.any():
        row, shown = misses.argmin(), dict.fromkeys([*names, *(limit.name for limit in sides)])
        has = ", ".join(f"{name} = {outputs[name][row]:.6g}" for name in shown)
        raise InputError(f"No point of the front meets the limits. The nearest, row {row}, has {has}.")
    return int(np.flatnonzero(allowed)[f[allowed, column].argmin()])


def _scaled_by_range(f: np.ndarray, origin: np.ndarray, front: np.ndarray) -> np.ndarray:
    half_range = np.ptp(front / 2, axis=0)  # halved, it cannot overflow
    with np.errstate(over="ignore"):
        return (f / 2 - origin / 2) / np.where(half_range > 0, half_range, 0.5)


def _column(objective: Any, names: Sequence[str], kind: str = "objective") -> int:
    if not isinstance(objective, str):
        return whole_number("An objective's number", objective, 0, len(names) - 1)
    if objective in names:
        return names.index(objective)
    folded = [name.casefold() for name in names]
    if objective.casefold() not in folded:
        raise unknown_name(kind, objective, names)
    return folded.index(objective.casefold())


def _limits(limits: Any, signs: np.ndarray, outputs: Columns) -> list[Limit]:
    """A single number is the worst value to accept, which only an objective has."""
    every, names = list(outputs), list(outputs)[: len(signs)]
    if is_list(limits) and len(limits) == len(names):
        limits = dict(enumerate(limits))
    if not isinstance(limits, Mapping | None):
        raise InputError(
            f"limits must be a dict, such as {{{names[-1]!r}: 1.5}}, or a list with a number or None for "
            f"each of the {len(names)} objectives, not {limits!r}."
        )
    sides = []
    for key, limit in (limits or {}).items():
        is_named = isinstance(key, str) and every != names
        column = _column(key, every, "objective or output") if is_named else _column(key, names)
        name, number = every[column], python_scalar(limit)
        if limit is None:
            continue
        if outputs[name].dtype == object:
            raise InputError(f"{name} holds text, so it cannot have a limit.")
        if column >= len(names) or is_list(limit):
            sides.append(read_limit(name, limit))
        elif isinstance(number, numbers.Real) and number == number:
            worst = float(number)
            sides.append(Limit(name, -np.inf, worst) if signs[column] > 0 else Limit(name, worst, np.inf))
        else:
            raise InputError(
                f"The limit on {name} must be one number, a pair (low, high) or None, not {limit!r}."
            )
    return sides
