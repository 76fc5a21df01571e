"""Checks on what starts a run: the budget, the key, the starting points and the bounds."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.errors import InputError, whole_number
from jdfo.core.problem import Problem
from jdfo.jaxutils.tree import is_traced


def check_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        remedy = (
            f"For one from the catalogue, use jdfo.problems.get({problem!r})."
            if isinstance(problem, str)
            else "Wrap a function as jdfo.Problem(fun, lower, upper)."
        )
        raise InputError(f"problem must be a Problem or a BlackBox, not {type(problem).__name__}. {remedy}")
    return problem


def check_budget(budget: Any) -> Any:
    return budget if is_traced(budget) else np.int32(whole_number("budget", budget, 1))


def check_key(key: Any) -> tuple[Array, Any]:
    """A key's raw words and its kind."""
    if isinstance(key, Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and key.shape == ():
        return jax.random.key_data(key), jax.random.key_impl(key)
    if isinstance(key, Array | np.ndarray) and key.dtype == np.uint32 and key.shape == (2,):
        return key, "threefry2x32"  # type: ignore[return-value]
    raise InputError(f"key must be one JAX random key, as from jax.random.key(0), not {key!r}.")


def check_starts(problem: Problem, x0: Any) -> Any:
    """`x0` as `(k, n)`, or None. Values are checked unless they are traced."""
    lower, upper, n = problem.lower, problem.upper, len(problem.integer)
    if x0 is None:
        if not is_traced((lower, upper)):
            with np.errstate(over="ignore"):
                unbounded = ~np.isfinite(np.subtract(upper, lower))
            for i in np.flatnonzero(unbounded):
                raise InputError(
                    f"x[{i}] is unbounded: lower[{i}] = {lower[i]} and upper[{i}] = {upper[i]}. "
                    "Give finite bounds, or a starting point x0."
                )
        return None
    try:
        starts = jnp.asarray(x0, float) if is_traced(x0) else np.asarray(x0, np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"x0 must be an array of numbers, of shape ({n},) or (k, {n}), not {x0!r}."
        ) from None
    if starts.ndim not in (1, 2) or starts.shape[-1] != n or starts.size == 0:
        raise InputError(f"x0 has shape {starts.shape}. Give one point, ({n},), or several, (k, {n}).")
    if not is_traced((starts, lower, upper)):
        _check_inside(problem, np.asarray(starts), np.asarray(x0).dtype)
    return starts.reshape(-1, n)


def _check_inside(problem: Problem, starts: np.ndarray, given: np.dtype) -> None:
    # A float32 start on the bound 0.7 is on it to float32's precision, and gets clipped to it later.
    precision = given if given.kind == "f" else np.float64
    with np.errstate(over="ignore"):
        lower, upper = (
            np.asarray(problem.lower).astype(precision),
            np.asarray(problem.upper).astype(precision),
        )
    for where in np.argwhere(~(np.isfinite(starts) & (starts >= lower) & (starts <= upper))):
        i = where[-1]
        raise InputError(
            f"x0{where.tolist()} = {starts[tuple(where)]} is outside the bounds "
            f"[{problem.lower[i]}, {problem.upper[i]}]. Move it inside, or widen them."
        )
    for where in np.argwhere(np.array(problem.integer) & (starts != np.round(starts))):
        raise InputError(
            f"x0{where.tolist()} = {starts[tuple(where)]}, but that variable is an integer. Round it."
        )


def bounds_in(problem: Problem, dtype: np.dtype) -> tuple[Any, Any]:
    """The bounds in the working precision, rounded inwards so that no point leaves the user's box."""
    if is_traced((problem.lower, problem.upper)):
        return problem.lower, problem.upper
    with np.errstate(over="ignore"):
        lower, upper = np.asarray(problem.lower).astype(dtype), np.asarray(problem.upper).astype(dtype)
    inner_lower = np.where(lower < np.asarray(problem.lower), np.nextafter(lower, np.inf), lower)
    inner_upper = np.where(upper > np.asarray(problem.upper), np.nextafter(upper, -np.inf), upper)
    room = inner_lower <= inner_upper
    return np.where(room, inner_lower, lower), np.where(room, inner_upper, lower)
