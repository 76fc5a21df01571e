"""Calling the user's JAX function, and checking the shape of what any function returns."""

import functools
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax._src import config as jax_config

from jdfo.core.errors import InputError, tracing
from jdfo.core.output import HOW_TO_NAME_OBJECTIVES, KINDS, Counts, Output, RecordedOutput, as_output
from jdfo.core.problem import BlackBox, Problem, per_entry

if TYPE_CHECKING:
    from jdfo.core.run import RunContext

_NOISE_KEY = 3  # the random stream of a stochastic problem's keys
# JAX reads x[5] of a shorter x as its last entry unless this flag is set. It has no public context manager.
_checked_indices = getattr(jax_config, "check_static_indices", nullcontext)


# Being jitted, the function is traced once, for its shapes, and the step reuses that trace.
@functools.partial(jax.jit, static_argnums=0)
def call(fun: Callable[..., Any], x: Array, params: Any, key: Array | None = None) -> Any:
    """An `Output`, or a `RecordedOutput` if the problem names its outputs."""
    with _checked_indices(True):
        returned = fun(x, *_optional(params), **_keyword(key))
    if isinstance(returned, RecordedOutput):
        return returned
    output = as_output(returned)
    if output.f is None:
        raise InputError("fun returned None. It must return the objectives, or a jdfo.Output.")
    if isinstance(output.f, Mapping):
        raise InputError(f"fun returned a dict. {HOW_TO_NAME_OBJECTIVES}")
    return Output(*(_vector(kind, part, x.dtype) for kind, part in zip(KINDS, output, strict=True)))


def _optional(params: Any) -> tuple[Any, ...]:
    return () if params is None else (params,)


def _keyword(key: Any) -> dict[str, Any]:
    return {} if key is None else {"key": key}


def _example_key(problem: Problem) -> Any:
    return jax.eval_shape(jax.random.key, 0) if problem.stochastic else None


def keys_for(run: "RunContext", ids: Array) -> Array | None:
    """A stochastic problem's key for each evaluation."""
    return jax.vmap(lambda number: run.key(_NOISE_KEY, number))(ids) if run.stochastic else None


def _vector(kind: str, part: Any, dtype: np.dtype) -> Array:
    try:
        if isinstance(part, list | tuple) and len({getattr(entry, "ndim", 0) for entry in part}) > 1:
            part = [jnp.asarray(entry).reshape(()) for entry in part]  # scalars, and arrays of one element
        vector = jnp.asarray(() if part is None else part)
    except (TypeError, ValueError):
        shapes = jax.tree.map(lambda leaf: getattr(leaf, "shape", leaf), part)
        raise InputError(
            f"fun returned {kind} that are not one vector of numbers: {shapes}. Return an array or a list "
            "of scalars; with constraints, return jdfo.Output(f, g, h)."
        ) from None
    if sum(size != 1 for size in vector.shape) > 1 or jnp.iscomplexobj(vector):
        raise InputError(
            f"fun returned {kind} of shape {vector.shape} and type {vector.dtype}. "
            "For one point x it must return real numbers of shape (m,), or a scalar."
        )
    return vector.reshape(-1).astype(dtype)


def count_outputs(problem: Problem, dtype: np.dtype) -> Counts:
    """How many objectives and constraints the problem has. Nothing is evaluated."""
    if isinstance(problem, BlackBox):
        return problem._counts
    n = len(problem.integer)
    x = jax.ShapeDtypeStruct((n,), dtype)
    given = f"x of shape ({n},)"
    if problem._variables is not None:
        given = "the structure of the variables, in which a choice that is not a number is its position"
    advice = (
        f"It is called with {given}. If it uses NumPy, math, an "
        "`if` on values or another program, use jdfo.BlackBox, with objectives=, in place of jdfo.Problem."
    )
    key_advice = "With stochastic=True, it must take the argument key=, a JAX key. " * problem.stochastic
    for leaf in jax.tree.leaves(problem.params):
        if not isinstance(leaf, Array | np.ndarray | np.generic | int | float):
            raise InputError(f"params must hold only numbers and arrays, not {leaf!r}. Close over the rest.")
    with tracing("fun", key_advice + advice):
        output = call.eval_shape(problem._keyed_fun, x, problem.params, _example_key(problem))
    counts = Counts(*(part.shape[0] for part in output[:3]))
    if counts.objectives == 0:
        raise InputError("fun returned no objectives. It must return at least one.")
    per_entry("maximize", problem.maximize, counts.objectives, "objective")
    if problem.feasible is not None:
        with tracing("feasible", advice):
            _call_feasible.eval_shape(problem._keyed_feasible, x)
    return counts


def recorded_outputs(problem: Problem, dtype: np.dtype) -> dict[str, str | None]:
    """The names of a JAX function's recorded outputs, each with its text if it is not a number."""
    if isinstance(problem, BlackBox) or problem._named is None:
        return {}
    x, fun = jax.ShapeDtypeStruct((len(problem.integer),), dtype), problem._keyed_fun
    return fun.recorded(x, *_optional(problem.params), **_keyword(_example_key(problem)))  # type: ignore[attr-defined]


def _traceable(problem: Problem) -> Problem:
    if isinstance(problem, BlackBox):
        raise InputError(
            "problem is a BlackBox, which cannot run inside JAX. Use jdfo.minimize, or ask and tell."
        )
    return problem


def evaluate(problem: Problem, x: Array, keys: Array | None = None) -> Output | RecordedOutput:
    """The outputs at each row of `x`. A stochastic problem needs a key for each."""
    return jax.vmap(lambda point, key: call(_traceable(problem)._keyed_fun, point, problem.params, key))(
        x, keys
    )


def evaluate_with_jacobian(
    problem: Problem, x: Array, keys: Array | None
) -> tuple[Output | RecordedOutput, Output]:
    """The outputs at each row of `x`, and their derivatives, with one more axis for the variables."""

    def with_value(point: Array, key: Array | None) -> tuple[Output, Output | RecordedOutput]:
        output = call(_traceable(problem)._keyed_fun, point, problem.params, key)
        return Output(*output[:3]), output

    # Forward mode, which also passes through the `while_loop` of an iterative simulation.
    jacobian, output = jax.vmap(jax.jacfwd(with_value, has_aux=True))(x, keys)
    return output, jacobian


def join_jacobian(jacobian: Any, counts: Counts, rows: int, n: int, dtype: np.dtype) -> Array:
    """The derivatives of a batch's outputs, `(rows, m + inequalities + equalities, n)`."""
    parts = []
    for kind, count, part in zip(KINDS, counts, as_output(jacobian), strict=True):
        values = jnp.zeros((rows, 0, n), dtype) if part is None else jnp.asarray(part, dtype)
        if values.shape != (rows, count, n):
            got = "none" if part is None else f"shape {values.shape}"
            raise InputError(
                f"This solver needs derivatives: tell's jacobian must hold those of the {kind}, of shape "
                f"{(rows, count, n)}, but it has {got}."
            )
        parts.append(values)
    return jnp.concatenate(parts, axis=1)


@functools.partial(jax.jit, static_argnums=0)
def _call_feasible(feasible: Callable[..., Any], x: Array) -> Array:
    return one_bool(jnp.asarray(feasible(x)))


def one_bool(answer: Any) -> Any:
    """The answer of `feasible`. A number is refused, since it is unclear which sign means feasible."""
    if answer.dtype != bool:
        raise InputError(f"feasible must return a bool, not {answer.dtype}. Compare the value: `c <= 0`.")
    return answer.all()


def passes(feasible: Callable[..., Any], x: Array) -> Array:
    """Which rows of `x` a traced `feasible` accepts."""
    return jax.vmap(lambda point: _call_feasible(feasible, point))(x)


def join_columns(output: Any, counts: Counts, rows: int, dtype: np.dtype) -> Array:
    """A batch's outputs side by side, `(rows, m + inequalities + equalities)`. Shapes must be exact."""
    columns = []
    for kind, count, part in zip(KINDS, counts, as_output(output), strict=True):
        values = jnp.zeros((rows, 0), dtype) if part is None else jnp.asarray(part, dtype)
        if values.shape != (rows, count) and (count, values.shape) != (1, (rows,)):
            got = "none" if part is None else f"shape {values.shape}"
            raise InputError(
                f"output must hold {kind} of shape {(rows, count)}, one row for each point, but it has {got}."
            )
        columns.append(values.reshape(rows, count))
    return jnp.concatenate(columns, axis=1)
