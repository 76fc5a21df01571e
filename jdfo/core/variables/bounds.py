"""Reading bounds. Worker processes import this, so it loads JAX only for values that JAX has made."""

import sys
from typing import Any

import numpy as np

from jdfo.core.errors import InputError


def is_traced(*values: Any) -> bool:
    jax = sys.modules.get("jax")
    return jax is not None and any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def numpy_for(*values: Any) -> Any:
    """`jax.numpy` if any value is traced, and otherwise NumPy."""
    return sys.modules["jax"].numpy if is_traced(*values) else np


def as_bound(name: str, value: Any, missing: float) -> Any:
    """An array of floats, with `missing` in place of None."""
    if is_traced(value):
        return numpy_for(value).asarray(value, float)
    try:
        entries = np.asarray(value, object)
        bound = np.array([missing if entry is None else entry for entry in entries.flat], np.float64)
        return bound.reshape(entries.shape)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of numbers, one per variable, not {value!r}.") from None
    except OverflowError:
        raise InputError(
            f"{name} holds a number that is too large for a float. For no bound, give inf."
        ) from None


def checked_box(lower: Any, upper: Any) -> tuple[Any, Any]:
    """Both bounds as vectors of one length."""
    lower, upper = as_bound("lower", lower, -np.inf), as_bound("upper", upper, np.inf)
    shapes = {lower.shape, upper.shape} - {()}
    shape = min(shapes, default=())
    if len(shapes) != 1 or len(shape) != 1 or shape == (0,):
        raise InputError(
            f"lower has shape {lower.shape} and upper has shape {upper.shape}. "
            "Give each as a list with one number per variable, or give variables= in place of both."
        )
    if (xp := numpy_for(lower, upper)) is not np:
        return xp.broadcast_to(lower, shape), xp.broadcast_to(upper, shape)
    lower, upper = np.broadcast_to(lower, shape).copy(), np.broadcast_to(upper, shape).copy()
    for name, bound, impossible in ("lower", lower, np.inf), ("upper", upper, -np.inf):
        for i in np.flatnonzero(np.isnan(bound) | (bound == impossible)):
            shown = "NaN" if np.isnan(bound[i]) else bound[i]
            raise InputError(f"{name}[{i}] is {shown}. Give a number, or {-impossible} for no bound.")
        bound.flags.writeable = False
    for i in np.flatnonzero(lower > upper):
        raise InputError(
            f"lower[{i}] = {lower[i]} is above upper[{i}] = {upper[i]}. "
            "Swap the bounds, or make them equal to fix the variable."
        )
    return lower, upper


def fixed_variables(lower: Any, upper: Any, integer: tuple[bool, ...]) -> tuple[bool, ...]:
    if is_traced(lower, upper):
        return (False,) * len(integer)
    least, most = np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper)
    for i in np.flatnonzero(least > most):
        raise InputError(
            f"integer[{i}] is set, but no integer lies between lower[{i}] = {lower[i]} and "
            f"upper[{i}] = {upper[i]}. Widen the bounds."
        )
    return tuple((least == most).tolist())
