"""The inner solver of a scalarization, and its step sizes for one subproblem."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jdfo.core.algorithm import Algorithm
from jdfo.core.errors import InputError
from jdfo.core.options import overridden
from jdfo.solvers._register import from_description
from jdfo.solvers.scalarized._descent import Descent


def inner_solver(name: str, value: Any) -> Algorithm:
    solver = from_description(value)
    if isinstance(solver, Algorithm):
        return solver
    if isinstance(solver, tuple) and hasattr(solver, "init") and hasattr(solver, "update"):
        return Descent(optimiser=solver)
    raise InputError(
        f"{name} must be a solver, its name, or an optax optimiser such as optax.adam(0.02), not {value!r}."
    )


def own_step(inner: Algorithm) -> Any:
    step = getattr(inner, "initial_step", None)
    return 1.0 if step is None else step


def with_steps(inner: Algorithm, reach: Array, refinement: Array) -> Algorithm:
    """`inner` with its `initial_step` times `reach`, and a `min_step` of at least `refinement` times that."""
    if getattr(inner, "initial_step", None) is None:
        return inner
    inner = overridden(inner, initial_step=own_step(inner) * reach)
    if (least := getattr(inner, "min_step", None)) is None:
        return inner
    return overridden(inner, min_step=jnp.maximum(least, own_step(inner) * refinement))
