"""Choosing points of a front. Objectives are minimised here, and the answers are row numbers."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.columns import Columns
from jdfo.core.errors import InputError, python_scalar, unknown_name, whole_number
from jdfo.core.named_outputs import Limit, read_limit
from jdfo.files.config import is_list

# A front has a knee if its least sum of scaled objectives is this far below the sum at its ends.
_MIN_KNEE_DEPTH = 0.02
_MAX_PASSES, _MAX_EXCHANGE_WORK = 100, 10**9  # of evening out a spread; the work is in distances compared


class NoPointError(InputError):
    """The front is empty, or none of its points meets the limits."""


class _Labels(NamedTuple):
    """A limit on a column of text."""

    name: str
    labels: tuple[str, ...]


class Candidates(NamedTuple):
    rows: np.ndarray  # of the front
    f: np.ndarray  # their objectives


def within(f: np.ndarray, signs: np.ndarray, columns: Columns, limits: Any) -> Candidates:
    """`columns` begin with the objectives. They and `limits` are in the user's signs, unlike `f`."""
    allowed, misses = np.ones(len(f), bool), np.zeros(len(f))
    for limit in (read := _limits(limits, signs, columns)):
        met, miss = _compared(columns[limit.name], limit)
        allowed, misses = allowed & met, np.maximum(misses, miss)
    if not allowed.any():
        row, shown = (
            misses.argmin(),
            dict.fromkeys([*list(columns)[: len(signs)], *(each.name for each in read)]),
        )
        has = ", ".join(f"{name} = {_shown(columns[name][row])}" for name in shown)
        raise NoPointError(f"No point of the front meets the limits. The nearest, row {row}, has {has}.")
    return Candidates(np.flatnonzero(allowed), f[allowed].astype(np.float64))


def knee(candidates: Candidates) -> int:
    scaled = _unit_range(candidates.f)
    sums, worst = scaled.sum(axis=1), scaled.max(axis=1)
    at_the_ends = sums[worst == worst.max()].min()
    has_knee = at_the_ends - sums.min() >= _MIN_KNEE_DEPTH
    return int(candidates.rows[sums.argmin() if has_knee else np.lexsort((sums, worst))[0]])


def best(candidates: Candidates, column: int) -> int:
    return int(candidates.rows[candidates.f[:, column].argmin()])


def spread(candidates: Candidates, count: int) -> np.ndarray:
    """From the best in each objective, add the point furthest from those chosen. Then even out the gaps."""
    if count >= len(candidates.rows):
        return candidates.rows
    if count == 1:
        return np.array([knee(candidates)])
    scaled = _unit_range(candidates.f)
    chosen = list(dict.fromkeys(scaled.argmin(axis=0).tolist()))[:count]
    extremes, nearest = len(chosen), np.min([_distances(scaled, row) for row in chosen], axis=0)
    while len(chosen) < count:
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, _distances(scaled, chosen[-1]))
    if passes := min(_MAX_PASSES, _MAX_EXCHANGE_WORK // (count**2 * len(scaled))):
        chosen = _exchanged(scaled, chosen, extremes, passes)
    return candidates.rows[np.sort(chosen)]


def _exchanged(scaled: np.ndarray, chosen: list[int], fixed: int, passes: int) -> list[int]:
    """Replace each point after the `fixed` ones by the point that is furthest from all the others."""
    chosen, distances = list(chosen), np.array([_distances(scaled, row) for row in chosen])
    for _ in range(passes):
        before = list(chosen)
        for i in range(fixed, len(chosen)):
            nearest = np.delete(distances, i, axis=0).min(axis=0)
            if nearest.max() > nearest[chosen[i]]:
                chosen[i] = int(nearest.argmax())
                distances[i] = _distances(scaled, chosen[i])
        if chosen == before:
            break
    return chosen


def _distances(points: np.ndarray, row: int) -> np.ndarray:
    """The row's own is negative, so that it is never taken twice, even if others have its objectives."""
    distances = np.linalg.norm(points - points[row], axis=1)
    distances[row] = -1
    return distances


def _compared(column: np.ndarray, limit: Limit | _Labels) -> tuple[np.ndarray, np.ndarray]:
    """Which values meet the limit, and by what share of their range the others miss it."""
    if isinstance(limit, _Labels):
        met = np.array([str(value) in limit.labels for value in column])
        return met, np.where(met, 0.0, 1.0)
    values = column.astype(np.float64)
    front = np.append(values[np.isfinite(values)], [0.0] * (not np.isfinite(values).any()))
    with np.errstate(invalid="ignore"):
        miss = np.abs(_scaled_by_range(values, np.clip(values, limit.low, limit.high), front))
    return (values >= limit.low) & (values <= limit.high), np.where(np.isnan(miss), np.inf, miss)


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.6g}"


def _unit_range(f: np.ndarray) -> np.ndarray:
    return _scaled_by_range(f, f.min(axis=0), f)


def _scaled_by_range(f: np.ndarray, origin: np.ndarray, front: np.ndarray) -> np.ndarray:
    half_range = np.ptp(front / 2, axis=0)  # halved, it cannot overflow
    with np.errstate(over="ignore"):
        return (f / 2 - origin / 2) / np.where(half_range > 0, half_range, 0.5)


def objective_column(objective: Any, names: Sequence[str], kind: str = "objective") -> int:
    if not isinstance(objective, str):
        return whole_number("An objective's number", objective, 0, len(names) - 1)
    if objective in names:
        return names.index(objective)
    folded = [name.casefold() for name in names]
    if objective.casefold() not in folded:
        raise unknown_name(kind, objective, names)
    return folded.index(objective.casefold())


def _limits(limits: Any, signs: np.ndarray, outputs: Columns) -> list[Limit | _Labels]:
    """A single number is the worst value to accept, which only an objective has."""
    every, names = list(outputs), list(outputs)[: len(signs)]
    if is_list(limits) and len(limits) == len(names):
        limits = dict(enumerate(limits))
    if not isinstance(limits, Mapping | None):
        raise InputError(
            f"limits must be a dict, such as {{{names[-1]!r}: 1.5}}, or a list with a number or None for "
            f"each of the {len(names)} objectives, not {limits!r}."
        )
    sides = list[Limit | _Labels]()
    for key, limit in (limits or {}).items():
        column = (
            objective_column(key, every, "column") if isinstance(key, str) else objective_column(key, names)
        )
        name, number = every[column], python_scalar(limit)
        if limit is None:
            continue
        if outputs[name].dtype == object:
            labels = list(limit) if is_list(limit) else [limit]
            if not labels or not all(isinstance(label, str) for label in labels):
                raise InputError(
                    f"{name} holds text, so its limit is a label or a list of them, not {limit!r}."
                )
            sides.append(_Labels(name, tuple(labels)))
        elif column >= len(names) or is_list(limit):
            sides.append(read_limit(name, limit))
        elif isinstance(number, numbers.Real) and number == number:
            worst = float(number)
            sides.append(Limit(name, -np.inf, worst) if signs[column] > 0 else Limit(name, worst, np.inf))
        else:
            raise InputError(
                f"The limit on {name} must be one number, a pair (low, high) or None, not {limit!r}."
            )
    return sides
