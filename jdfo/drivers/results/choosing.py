"""Choosing one point of a front. Objectives are minimised here, and each function returns a row's number."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, unknown_name, whole_number
from jdfo.files.config import is_list

# A front has a knee if its least sum of scaled objectives is this far below the sum at its ends.
_MIN_KNEE_DEPTH = 0.02


def knee(f: np.ndarray) -> int:
    scaled = _scaled_by_range(f, f.min(axis=0), f)
    sums, worst = scaled.sum(axis=1), scaled.max(axis=1)
    at_the_ends = sums[worst == worst.max()].min()
    return int(sums.argmin() if at_the_ends - sums.min() >= _MIN_KNEE_DEPTH else np.lexsort((sums, worst))[0])


def best(f: np.ndarray, signs: np.ndarray, names: Sequence[str], objective: Any, limits: Any) -> int:
    """`limits` are in the user's signs, which `signs` turn into those of `f`."""
    column, worst = _column(objective, names), _limits(limits, names) * signs
    allowed = np.flatnonzero(~np.any(f > worst, axis=1))
    if not len(allowed):
        nearest = np.nanmax(_scaled_by_range(f, worst, f), axis=1).argmin()
        values = ", ".join(f"{name} = {v:.6g}" for name, v in zip(names, f[nearest] * signs, strict=True))
        raise InputError(f"No point of the front meets the limits. The nearest, row {nearest}, has {values}.")
    return int(allowed[f[allowed, column].argmin()])


def _scaled_by_range(f: np.ndarray, origin: np.ndarray, front: np.ndarray) -> np.ndarray:
    half_range = np.ptp(front / 2, axis=0)  # halved, it cannot overflow
    with np.errstate(over="ignore"):
        return (f / 2 - origin / 2) / np.where(half_range > 0, half_range, 0.5)


def _column(objective: Any, names: Sequence[str]) -> int:
    if not isinstance(objective, str):
        return whole_number("An objective's number", objective, 0, len(names) - 1)
    folded = [name.casefold() for name in names]
    if objective.casefold() not in folded:
        raise unknown_name("objective", objective, names)
    return folded.index(objective.casefold())


def _limits(limits: Any, names: Sequence[str]) -> np.ndarray:
    """One for each objective; NaN where there is none."""
    if is_list(limits) and len(limits) == len(names):
        limits = dict(enumerate(limits))
    if not isinstance(limits, Mapping | None):
        raise InputError(
            f"limits must be a dict, such as {{{names[-1]!r}: 1.5}}, or a list with a number or None for "
            f"each of the {len(names)} objectives, not {limits!r}."
        )
    values = np.full(len(names), np.nan)
    for objective, limit in (limits or {}).items():
        column = _column(objective, names)
        if limit is None:
            continue
        if not isinstance(number := np.asarray(limit, object)[()], numbers.Real) or number != number:
            raise InputError(f"The limit on {names[column]} must be one number, or None, not {limit!r}.")
        values[column] = limit
    return values
