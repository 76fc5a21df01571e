"""A problem: a function, its box, and what its outputs mean."""

import copy
import dataclasses
import numbers
from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from jdfo.core.errors import InputError, whole_number
from jdfo.core.formatting import counted
from jdfo.core.identity.identity import cache_key, keyed
from jdfo.core.output import Counts
from jdfo.jaxutils.tree import hashable, is_traced, register_unchecked

_MAX_TIMEOUT = 1e9  # seconds; a timer cannot wait much longer


class Problem:
    """A function written in JAX, to be minimised over a box.

    A problem is an immutable pytree. Its bounds and `params` are traced, so changing them does not recompile.

    Args:
        fun: `fun(x)`, or `fun(x, params)` when `params` is given, with `x` of shape `(n,)`. It returns the
            objectives (a scalar, a vector or a sequence of scalars) or an `Output`.
        lower: The lower bounds, `(n,)`, or one number for all. `None` or `-inf` means no bound.
        upper: The upper bounds, likewise. A variable whose bounds are equal is fixed.
        params: Any pytree of arrays, passed on to `fun`.
        maximize: One bool, or one for each objective.
        integer: One bool, or one for each variable.
        feasible: `feasible(x)`, a test that costs nothing. A point that fails it is not evaluated.
        tolerance: How far from zero an equality constraint may be.
        name: A title for summaries and pictures.

    Examples:
        >>> import jax.numpy as jnp, jdfo
        >>> def design(x):
        ...     return jdfo.Output(f=jnp.stack([x @ x, (x - 1) @ (x - 1)]), g=1 - x[0] - x[1])
        >>> jdfo.Problem(design, lower=[-2, -2], upper=[2, 2])
        Problem('design', 2 variables)
    """

    fun: Callable[..., Any]
    lower: Any
    upper: Any
    params: Any
    maximize: bool | tuple[bool, ...]
    integer: tuple[bool, ...]
    feasible: Callable[..., Any] | None
    tolerance: float
    name: str
    _fixed: tuple[bool, ...]
    _columns: tuple[str, ...] | None = None  # the user's own names for x, f, g and h
    _start: Any = None  # in place of a missing x0
    _cache_keys: tuple[str, str] = ("", "")  # of `fun` and of `feasible`

    def __init__(
        self,
        fun: Callable[..., Any],
        lower: Any,
        upper: Any,
        *,
        params: Any = None,
        maximize: Any = False,
        integer: Any = False,
        feasible: Callable[..., Any] | None = None,
        tolerance: float = 1e-6,
        name: str | None = None,
    ) -> None:
        if not callable(fun):
            raise InputError(f"fun must be a function of x, not {fun!r}.")
        if feasible is not None and not callable(feasible):
            raise InputError(f"feasible must be a function of x that returns a bool, not {feasible!r}.")
        if not isinstance(tolerance, int | float | np.number) or not 0 <= tolerance < np.inf:
            raise InputError(f"tolerance must be a number, zero or more, not {tolerance!r}.")
        lower, upper = _box(lower, upper)
        integer = per_entry("integer", _flags("integer", integer), len(lower), "variable")
        self.__dict__.update(
            fun=hashable(fun),
            lower=lower,
            upper=upper,
            params=params,
            maximize=_flags("maximize", maximize),
            integer=integer,
            feasible=hashable(feasible),
            tolerance=float(tolerance),
            name=getattr(fun, "__name__", "problem").strip("<>") if name is None else str(name),
            _fixed=_fixed_variables(lower, upper, integer),
        )
        self.__dict__.update(vars(self._refreshed()))

    def __setattr__(self, name: str, value: Any) -> None:
        raise dataclasses.FrozenInstanceError(f"A problem cannot change; build another with the new {name}.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, {counted(len(self.integer), 'variable')})"

    def _refreshed(self) -> Self:
        """The problem with its functions as they are now, so that no outdated compiled code is used."""
        keys = cache_key(self.fun), cache_key(self.feasible)
        return self if keys == self._cache_keys else self._with(_cache_keys=keys)

    @property
    def _keyed_fun(self) -> Callable[..., Any]:
        return keyed(self.fun, self._cache_keys[0])

    @property
    def _keyed_feasible(self) -> Callable[..., Any] | None:
        return keyed(self.feasible, self._cache_keys[1])

    def _with(self, **attributes: Any) -> Self:
        changed = copy.copy(self)
        changed.__dict__.update(attributes)
        return changed


def register_problem(cls: type[Problem], *extra: str) -> None:
    """Make a kind of problem a pytree; `extra` names the hashable attributes that it adds."""
    structure = (
        "fun",
        "maximize",
        "integer",
        "feasible",
        "tolerance",
        "name",
        "_fixed",
        "_cache_keys",
        *extra,
    )
    register_unchecked(cls, ("lower", "upper", "params"), structure)


class BlackBox(Problem):
    """Any Python callable, to be minimised over a box. It is never traced.

    `fun` gets a float64 NumPy vector inside the bounds. If it raises, that evaluation fails and the run goes
    on, unless no call has ever returned and the same error keeps coming.

    Args:
        fun: As for `Problem`, in plain Python. So is `feasible`. For a `Campaign` it may be None.
        lower: As for `Problem`.
        upper: As for `Problem`.
        objectives: How many objectives `fun` returns.
        inequalities: The length of `Output.g`.
        equalities: The length of `Output.h`.
        vectorized: Whether `fun` takes `(k, n)` points at once and returns one row for each.
        timeout: The most seconds for a call. It then runs in a worker process, which can be ended.
        retries: How many more times to try a point that failed, at no charge to the budget.

    The other arguments are those of `Problem`.

    Examples:
        >>> import math, jdfo
        >>> jdfo.BlackBox(lambda x: (math.sin(x[0]), math.cos(x[0])), [0], [6], objectives=2, name="waves")
        BlackBox('waves', 1 variable)
    """

    vectorized: bool
    timeout: float | None
    retries: int
    _counts: Counts

    def __init__(
        self,
        fun: Callable[..., Any] | None,
        lower: Any,
        upper: Any,
        *,
        objectives: int,
        inequalities: int = 0,
        equalities: int = 0,
        vectorized: bool = False,
        timeout: float | None = None,
        retries: int = 0,
        params: Any = None,
        maximize: Any = False,
        integer: Any = False,
        feasible: Callable[..., Any] | None = None,
        tolerance: float = 1e-6,
        name: str | None = None,
    ) -> None:
        super().__init__(
            _absent if fun is None else fun, lower, upper, params=params, maximize=maximize, integer=integer,
            feasible=feasible, tolerance=tolerance,
            name="problem" if fun is None and name is None else name,
        )  # fmt: skip
        counts = Counts(
            whole_number("objectives", objectives, 1),
            whole_number("inequalities", inequalities, 0),
            whole_number("equalities", equalities, 0),
        )
        per_entry("maximize", self.maximize, counts.objectives, "objective")
        is_number = isinstance(timeout, numbers.Real) and not isinstance(timeout, bool)
        if timeout is not None and not (is_number and timeout > 0):
            raise InputError(f"timeout must be a number of seconds above 0, or None, not {timeout!r}.")
        self.__dict__.update(
            fun=None if fun is None else self.fun,
            _counts=counts,
            vectorized=bool(vectorized),
            timeout=None if timeout is None or timeout > _MAX_TIMEOUT else float(timeout),
            retries=whole_number("retries", retries, 0, 100),
        )

    def _refreshed(self) -> Self:
        return self  # nothing of it is compiled


def _absent(x: Any) -> None:
    """Stands in for a function while the other arguments are checked."""


BLACK_BOX_STRUCTURE = ("_counts", "vectorized", "timeout", "retries", "_columns")
register_problem(Problem)
register_problem(BlackBox, *BLACK_BOX_STRUCTURE)


def per_entry(name: str, flags: bool | tuple[bool, ...], count: int, entry: str) -> tuple[bool, ...]:
    """One flag for each of `count` entries."""
    if isinstance(flags, bool):
        return (flags,) * count
    if len(flags) != count:
        raise InputError(f"{name} has length {len(flags)}. Give one bool, or one for each {entry}: {count}.")
    return flags


def _flags(name: str, value: Any) -> bool | tuple[bool, ...]:
    flags = np.asarray(value)
    # Refusing 0 and 1 keeps a list of indices from being read as a mask.
    if flags.dtype != bool or flags.ndim > 1:
        raise InputError(f"{name} must be True, False, or a list of them, not {value!r}.")
    return tuple(flags.tolist()) if flags.ndim else bool(flags)


def _bound(name: str, value: Any, missing: float) -> Any:
    if is_traced(value):
        return jnp.asarray(value, float)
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


def _box(lower: Any, upper: Any) -> tuple[Any, Any]:
    lower, upper = _bound("lower", lower, -np.inf), _bound("upper", upper, np.inf)
    shapes = {lower.shape, upper.shape} - {()}
    shape = min(shapes, default=())
    if len(shapes) != 1 or len(shape) != 1 or shape == (0,):
        raise InputError(
            f"lower has shape {lower.shape} and upper has shape {upper.shape}. "
            "Give each as a list with one number per variable."
        )
    if is_traced((lower, upper)):
        return jnp.broadcast_to(lower, shape), jnp.broadcast_to(upper, shape)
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


def _fixed_variables(lower: Any, upper: Any, integer: tuple[bool, ...]) -> tuple[bool, ...]:
    if is_traced((lower, upper)):
        return (False,) * len(integer)
    least, most = np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper)
    for i in np.flatnonzero(least > most):
        raise InputError(
            f"integer[{i}] is set, but no integer lies between lower[{i}] = {lower[i]} and "
            f"upper[{i}] = {upper[i]}. Widen the bounds."
        )
    return tuple((least == most).tolist())
