"""Calling a user's search step, which works in the user's units."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jdfo.core.errors import InputError, tracing
from jdfo.core.run import RunContext
from jdfo.core.state import Front, to_user

Search = Callable[[Array, Array, Array, Front], Array]
SEARCH_KEY = 1  # the random stream of search steps


def _call(search: Search, run: RunContext, key: Array, centre: Array, step: Array, front: Front) -> Array:
    space = run.space
    steps = space.with_fixed(
        step * space.scale * space.slopes(space.code_of(centre)), jnp.zeros_like(space.user_lower)
    )
    return jnp.asarray(search(key, space.to_user(centre), steps, front), space.dtype)


def search_points(
    search: Search, run: RunContext, key: Array, centre: Array, step: Array, front: Front, feasible: Any
) -> Array:
    """The search's points, scaled like the arguments."""
    return run.space.from_user(_call(search, run, key, centre, step, to_user(run, front, feasible)))


def count_search_points(search: Search, run: RunContext, empty_front: Callable[[], Front]) -> int:
    """How many points the search returns. One that cannot be traced, or has a wrong shape, is refused."""
    low, n = run.space.low, len(run.space.user_lower)

    def call() -> Array:
        return _call(search, run, run.key(), low, low[0], to_user(run, empty_front(), jnp.array(False)))

    with tracing("search", "It must be written in JAX, as search(key, centre, step, front)."):
        points = jax.eval_shape(call)
    if points.ndim != 2 or points.shape[1] != n or not len(points):
        raise InputError(f"search returned shape {points.shape}. It must return k points, (k, {n}).")
    return len(points)
