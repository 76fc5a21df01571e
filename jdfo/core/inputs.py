"""Checks on the arguments of a run: the problem, the budget, the key, the starts and observed points."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core import objective
from jdfo.core.cache import cache_slots
from jdfo.core.errors import InputError, whole_number
from jdfo.core.formatting import counted
from jdfo.core.ledger import Batch
from jdfo.core.options import array_options
from jdfo.core.output import Counts, Output
from jdfo.core.problem import BlackBox, Problem, per_entry
from jdfo.core.run import RunSpec
from jdfo.core.state import State
from jdfo.core.variables.designs import as_points
from jdfo.core.variables.encoding import Encoding
from jdfo.jaxutils.tree import is_traced

if TYPE_CHECKING:
    from jdfo.core.algorithm import Algorithm


def check_run(solver: "Algorithm", problem: Problem, key: Array, budget: Any, x0: Any) -> RunSpec:
    problem, dtype = check_problem(problem), np.dtype(jnp.result_type(float))
    for name, value in array_options(solver).items():
        raise InputError(f"{name} has shape {value.shape}. Give one number, or vmap the solver.")
    if solver.capabilities.jacobian and isinstance(problem, BlackBox):
        raise InputError(
            f"{solver!r} needs derivatives, which a BlackBox does not have. Write the function in JAX, "
            "as a jdfo.Problem, or use a solver that takes values only, such as 'mads'."
        )
    budget, starts = check_budget(budget), check_starts(problem, x0)
    counts = objective.count_outputs(problem, dtype)
    check_supported(solver, counts)
    (lower, upper), (key_data, key_type) = _bounds_in(problem, dtype), _check_key(key)
    batch = solver.batch_size(max(problem._fixed.count(False), 1))
    stored = sum(counts) * solver.capabilities.cached_outputs
    slots = cache_slots(solver.cache_size, batch, stored, None if is_traced(budget) else int(budget))
    return RunSpec(
        lower=lower, upper=upper, x0=starts, budget=budget, key_data=key_data, key_type=key_type, dtype=dtype,
        fixed=problem._fixed, integer=problem.integer, counts=counts, tolerance=problem.tolerance,
        maximize=per_entry("maximize", problem.maximize, counts.objectives, "objective"),
        encoding=_encoding_for(solver, problem), region=problem._region, stochastic=problem.stochastic,
        feasible=problem._keyed_feasible, cache_slots=slots,
        feasible_on_host=isinstance(problem, BlackBox) and problem.feasible is not None,
    )  # fmt: skip


def check_supported(solver: "Algorithm", counts: Counts) -> None:
    name, supported, m = type(solver).__name__, solver.capabilities, counts.objectives
    if m < supported.min_objectives:
        advice = "For one, use 'mads'." if m == 1 else "Use 'auto'."
        raise InputError(f"{name} needs {supported.min_objectives} or more objectives, not {m}. {advice}")
    if supported.max_objectives is not None and m > supported.max_objectives:
        most = counted(supported.max_objectives, "objective")
        raise InputError(f"{name} takes at most {most}, not {m}. Use {supported.alternative}.")
    solver.check_options(counts)


def _encoding_for(solver: "Algorithm", problem: Problem) -> Encoding | None:
    encoding = Encoding.of(problem._variables)
    if encoding is None or not any(encoding.categories) or solver.capabilities.unordered_choices:
        return encoding
    if problem._choices_may_be_ordered:
        return encoding.as_ordered()
    name = problem._naming.of_variables(len(problem.integer))[encoding.unordered.index(True)]
    raise InputError(
        f"{solver!r} has no moves for an unordered Choice, such as {name!r}. Use 'auto', 'dms', 'mogen-dds', "
        "'mads' or 'nsga2'; or, if neighbours in its list are alike, give the Choice ordered=True."
    )


def check_resumable(solver: "Algorithm", problem: Any, state: State) -> None:
    _check_single("resume", state)
    run = state._run
    own = len(check_problem(problem).integer), *objective.count_outputs(problem, run.space.dtype)
    stored = len(run.space.user_lower), *run.counts
    for what, got, wanted in zip(("variables", *Counts._fields), own, stored, strict=True):
        if got != wanted:
            raise InputError(f"problem has {got} {what}, but state comes from a problem with {wanted}.")
    if (rows := len(state._ledger.pending.x)) != solver.batch_size(run.space.n):
        raise InputError(
            f"state comes from another solver, or from a run with workers: its batches have {rows} points, "
            f"and those of {solver!r} have {solver.batch_size(run.space.n)}."
        )


def check_observed(state: State, x: Any, output: Output, mask: Any) -> tuple[Batch, Array]:
    """The points with their mask, and their outputs side by side."""
    _check_single("observe", state)
    run, n = state._run, len(state._run.space.user_lower)
    try:
        x = jnp.asarray(x if is_traced(x) else np.asarray(x, float), run.space.dtype)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"x must be an array of numbers, of shape ({n},) or (k, {n}), not {x!r}.") from None
    if x.ndim not in (1, 2) or x.shape[-1] != n:
        raise InputError(f"x has shape {x.shape}. Give one point, ({n},), or several, (k, {n}).")
    mask = jnp.ones(x.shape[:-1], bool) if mask is None else jnp.asarray(mask)
    if mask.dtype != bool or mask.shape != x.shape[:-1]:
        raise InputError(f"mask must hold a bool for each point, not {mask.dtype} of shape {mask.shape}.")
    if x.ndim == 1:
        output = Output(*(None if part is None else jnp.asarray(part)[None] for part in output))
    batch = Batch(x.reshape(-1, n), mask.reshape(-1))
    return batch, objective.join_columns(output, run.counts, len(batch.x), run.space.dtype)


def _check_single(method: str, state: State) -> None:
    if state.status.ndim:
        raise InputError(
            f"state is a batch of runs, of shape {state.status.shape}. Put {method} in jax.vmap."
        )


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


def _check_key(key: Any) -> tuple[Array, Any]:
    """A key's raw words and its kind."""
    if isinstance(key, Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and key.shape == ():
        return jax.random.key_data(key), jax.random.key_impl(key)
    if isinstance(key, Array | np.ndarray) and key.dtype == np.uint32 and key.shape == (2,):
        return key, "threefry2x32"  # type: ignore[return-value]
    raise InputError(f"key must be one JAX random key, as from jax.random.key(0), not {key!r}.")


def check_starts(problem: Problem, x0: Any) -> Any:
    """`x0` as `(k, n)`, or None. Values are checked unless they are traced."""
    lower, upper, n = problem.lower, problem.upper, len(problem.integer)
    if (x0 := problem._start if x0 is None else x0) is None:
        if not is_traced((lower, upper)):
            with np.errstate(over="ignore"):
                unbounded = ~np.isfinite(np.subtract(upper, lower))
            for i in np.flatnonzero(unbounded):
                what = f"x[{i}] is unbounded: lower[{i}] = {lower[i]} and upper[{i}] = {upper[i]}"
                if problem._variables is not None:
                    what = f"{problem._variables.names[i]} is unbounded: from {lower[i]} to {upper[i]}"
                raise InputError(f"{what}. Give finite bounds, or a starting point x0.")
        return None
    x0 = as_points(problem._variables, x0, "x0")
    try:
        starts = jnp.asarray(x0, float) if is_traced(x0) else np.asarray(x0, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"x0 must be an array of numbers, of shape ({n},) or (k, {n}), not {x0!r}."
        ) from None
    if starts.ndim not in (1, 2) or starts.shape[-1] != n or starts.size == 0:
        raise InputError(f"x0 has shape {starts.shape}. Give one point, ({n},), or several, (k, {n}).")
    if not is_traced((starts, lower, upper)):
        starts = _on_steps_and_choices(problem, np.asarray(starts))
        _check_inside(problem, starts, np.asarray(x0).dtype)
        if not is_traced(problem._region):
            _check_rules(problem, starts.reshape(-1, n))
    return starts.reshape(-1, n)


def _entry(problem: Problem, where: np.ndarray) -> str:
    """An entry of `x0`, by its variable's name if it has one."""
    if problem._variables is None:
        return f"x0{where.tolist()}"
    return f"In x0{where[:-1].tolist() or ''}, {problem._variables.names[where[-1]]}"


def _on_steps_and_choices(problem: Problem, starts: np.ndarray) -> np.ndarray:
    if problem._variables is None:
        return starts
    exact, close = problem._variables.nearest(starts)
    for where in np.argwhere(~close):
        choice, entry = problem._variables.choices.get(where[-1]), tuple(where)
        problem_is = f"is not on a step. The nearest is {exact[entry]}."
        if choice is not None:
            problem_is = f"is not one of its choices: {', '.join(choice._labels)}."
        raise InputError(f"{_entry(problem, where)} = {starts[entry]} {problem_is}")
    return exact


def _check_rules(problem: Problem, starts: np.ndarray) -> None:
    for row, rule in enumerate(problem._violated_rules(starts)):
        if rule >= 0 and problem._region is not None:
            raise InputError(
                f"x0{[row] if len(starts) > 1 else ''} violates the rule {problem._region.rules.texts[rule]}."
                " Move it, or leave x0 out: a start that meets the rules is found without evaluations."
            )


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
            f"{_entry(problem, where)} = {starts[tuple(where)]} is outside the bounds "
            f"[{problem.lower[i]}, {problem.upper[i]}]. Move it inside, or widen them."
        )
    for where in np.argwhere(np.array(problem.integer) & (starts != np.round(starts))):
        raise InputError(
            f"{_entry(problem, where)} = {starts[tuple(where)]}, but that variable is an integer. Round it."
        )


def _bounds_in(problem: Problem, dtype: np.dtype) -> tuple[Any, Any]:
    """The bounds in the working precision, rounded inwards so that no point leaves the user's box."""
    if is_traced((problem.lower, problem.upper)):
        return problem.lower, problem.upper
    with np.errstate(over="ignore"):
        lower, upper = np.asarray(problem.lower).astype(dtype), np.asarray(problem.upper).astype(dtype)
    inner_lower = np.where(lower < np.asarray(problem.lower), np.nextafter(lower, np.inf), lower)
    inner_upper = np.where(upper > np.asarray(problem.upper), np.nextafter(upper, -np.inf), upper)
    room = inner_lower <= inner_upper
    return np.where(room, inner_lower, lower), np.where(room, inner_upper, lower)
