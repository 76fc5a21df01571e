"""Reading the metrics' arguments as float64 arrays, with errors that name them."""

import reprlib
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, one_line, unknown_name


def as_numbers(name: str, value: Any) -> np.ndarray:
    """`value` as an array of any shape, keeping its dtype."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must have rows of one length, not {reprlib.repr(value)}.") from None
    except TypeError as error:
        raise InputError(
            f"{name} could not be read as an array. Under jit or vmap, use jdfo.metrics.masked. "
            f"{one_line(error)}"
        ) from None
    if array.dtype == object and all(isinstance(entry, Real) for entry in array.flat):
        return array.astype(np.float64)
    if not np.can_cast(array.dtype, np.float64, "same_kind"):
        advice = " Pass its attribute f." if hasattr(value, "f") else ""
        raise InputError(f"{name} must hold real numbers, not {reprlib.repr(value)}.{advice}")
    return array


def as_floats(name: str, value: Any) -> np.ndarray:
    return as_numbers(name, value).astype(np.float64, copy=False)


def as_number(name: str, value: Any) -> float:
    """One number, which may be infinite."""
    number = as_floats(name, value)
    if number.ndim or np.isnan(number):
        raise InputError(f"{name} must be one number, not {reprlib.repr(value)}.")
    return float(number)


def as_point(name: str, value: Any) -> np.ndarray:
    """A finite `(m,)`."""
    point = as_floats(name, value)
    if point.ndim != 1 or not point.size or not np.isfinite(point).all():
        raise InputError(f"{name} must hold one finite number for each objective, not {reprlib.repr(value)}.")
    return point


def as_points(name: str, value: Any, objectives: int = 0, source: str = "") -> np.ndarray:
    """A `(k, m)`. A nonzero `objectives` is the m that the argument `source` requires. `[]` fits any m."""
    points = as_floats(name, value)
    if points.shape in ((0,), (0, 0)):
        return np.zeros((0, objectives))
    if points.ndim != 2 or not points.shape[1] or objectives not in (0, points.shape[1]):
        wanted = f"To match {source} it must be (k, {objectives})" if objectives else "It must be (k, m)"
        raise InputError(f"{name} has shape {points.shape}. {wanted}, with one row for each point.")
    return points


def as_fronts(fronts: Any) -> list[np.ndarray]:
    """Several `(k, m)` with one m."""
    if isinstance(fronts, str | Mapping) or not np.iterable(fronts):
        raise InputError(f"fronts must be a list of (k, m) arrays, not {reprlib.repr(fronts)}.")
    arrays, objectives = [], 0
    for i, front in enumerate(fronts):
        arrays.append(as_points(f"fronts[{i}]", front, objectives, "the fronts before it"))
        objectives = arrays[-1].shape[1]
    return [array.reshape(len(array), objectives) for array in arrays]


def as_extremes(extremes: Any, objectives: int) -> np.ndarray:
    """A finite `(2, m)`, the lowest values and then the highest. With `objectives` 0, any m fits."""
    ends = as_floats("extremes", extremes)
    if ends.ndim != 2 or len(ends) != 2 or objectives not in (0, ends.shape[1]):
        m = objectives or "m"
        raise InputError(f"extremes has shape {ends.shape}. It must be (lowest, highest), each ({m},).")
    if not np.isfinite(ends).all() or np.any(ends[0] > ends[1]):
        raise InputError(f"extremes must be finite (lowest, highest), in that order, not {ends.tolist()}.")
    return ends


def check_choice(name: str, value: Any, *choices: str) -> None:
    if not isinstance(value, str) or value not in choices:
        raise unknown_name(name, value, choices)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {reprlib.repr(value)}.")
    return bool(value)
