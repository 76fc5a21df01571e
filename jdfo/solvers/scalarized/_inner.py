"""The inner solver of a scalarization, and its step sizes for one subproblem."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jdfo.core.algorithm import Algorithm
from jdfo.core.errors import InputError
from jdfo.core.options import overridden
from jdfo.solvers._registry import from_description
from jdfo.solvers.scalarized._optax import OptaxSolver


def inner_solver(name: str, value: Any) -> Algorithm:
    solver = from_description(value)
    if isinstance(solver, Algorithm):
        return solver
    if isinstance(solver, tuple) and hasattr(solver, "init") and hasattr(solver, "update"):
        return OptaxSolver(optimiser=solver)
    raise InputError(
        f"{name} must be a solver, its name, or an optax optimiser such as optax.adam(0.02), not {value!r}."
    )


def initial_step_of(inner: Algorithm) -> Any:
    step = getattr(inner, "initial_step", None)
    return 1.0 if step is None else step


def with_steps(inner: Algorithm, step_factor: Array, refinement: Array) -> Algorithm:
    """`inner` with `initial_step` times `step_factor`, and `min_step` at least `refinement` times that."""
    if getattr(inner, "initial_step", None) is None:
        return inner
    steps = {"initial_step": initial_step_of(inner) * step_factor}
    if (min_step := getattr(inner, "min_step", None)) is not None:
        steps["min_step"] = jnp.maximum(min_step, steps["initial_step"] * refinement)
    return overridden(inner, **steps)
