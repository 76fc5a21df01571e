"""A problem: a function, its box, and what its outputs mean."""

import copy
import dataclasses
import numbers
from collections.abc import Callable, Mapping, Set
from typing import Any, Self

import numpy as np

from jdfo.core.errors import InputError, whole_number
from jdfo.core.formatting import counted
from jdfo.core.identity.identity import cache_key, keyed
from jdfo.core.named_outputs import NamedOutputs, are_names
from jdfo.core.naming import Naming
from jdfo.core.output import Counts
from jdfo.core.rules.region import Region
from jdfo.core.rules.setup import Box, first_violated, region_of
from jdfo.core.user_function import OnDesigns, WithNamedOutputs, warn_of_compared_labels
from jdfo.core.variables.bounds import checked_box, fixed_variables
from jdfo.core.variables.designs import as_points
from jdfo.core.variables.encoding import Encoding
from jdfo.core.variables.kinds import Choice, Integer, Real
from jdfo.core.variables.structure import Variables, read_variables
from jdfo.jaxutils.tree import hashable, is_traced, register_unchecked

_MAX_TIMEOUT = 1e9  # seconds; a timer cannot wait much longer


class Problem:
    """A function written in JAX, to be minimised over a box.

    A problem is an immutable pytree. Its bounds and `params` are traced, so changing them does not recompile.

    Args:
        fun: `fun(x)`, or `fun(x, params)` when `params` is given. `x` has the shape `(n,)`, or the structure
            of `variables`. It returns the objectives (a scalar, a vector or a sequence of scalars), an
            `Output`, or a dict if `objectives` has names.
        lower: The lower bounds, `(n,)`, or one number for all. `None` or `-inf` means no bound.
        upper: The upper bounds, likewise. A variable whose bounds are equal is fixed.
        variables: In place of `lower`, `upper` and `integer`: a dict, or any pytree, of `Real`, `Integer`
            and `Choice`.
        objectives: The names of the outputs to optimise. Any others that `fun` returns are recorded.
        limits: `{name: (low, high)}`, constraints on named outputs or objectives. A side may be None.
        require: Constraints on the variables, which no call of `fun` violates. Each is a string such as
            `"2 * wall <= bolt"`, or SciPy's `LinearConstraint` or `NonlinearConstraint` over the vector `x`.
        stochastic: Whether the outputs are noisy. `fun` is then called with `key=`, a new JAX key for each
            evaluation, and a point may be evaluated again.
        params: Any pytree of arrays, passed on to `fun`.
        maximize: One bool, one for each objective, or the names of some objectives.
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
    stochastic: bool
    _fixed: tuple[bool, ...]
    _variables: Variables | None
    _named: NamedOutputs | None
    _region: Region | None
    _takes_x: bool = False  # `fun` takes the vector and returns an `Output`, whatever the problem's names
    _choices_may_be_ordered: bool = False  # for a solver that has no moves for unordered ones
    _columns: tuple[str, ...] | None = None  # names for x, f, g and h, of a problem whose outputs are a list
    _start: Any = None  # in place of a missing x0
    _cache_keys: tuple[str, str] = ("", "")  # of `fun` and of `feasible`

    def __init__(
        self,
        fun: Callable[..., Any],
        lower: Any = None,
        upper: Any = None,
        *,
        variables: Any = None,
        objectives: Any = None,
        limits: Any = None,
        require: Any = None,
        stochastic: bool = False,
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
        if not isinstance(stochastic, bool | np.bool_):
            raise InputError(f"stochastic must be True or False, not {stochastic!r}.")
        variables, lower, upper, integer = _variables_and_box(variables, lower, upper, integer)
        named = _named_outputs(objectives, limits)
        maximize = sorted(maximize, key=str) if isinstance(maximize, Set) and named is not None else maximize
        Naming(variables, named).check_distinct(len(integer))
        if named is not None and (are_names([maximize]) or are_names(maximize) or _is_empty(maximize)):
            maximize = named.maximized(maximize)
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
            stochastic=bool(stochastic),
            _fixed=fixed_variables(lower, upper, integer),
            _variables=variables,
            _named=named,
        )
        if named is not None:
            per_entry("maximize", self.maximize, len(named.objectives), "objective")
        if variables is not None and not isinstance(self, BlackBox):
            warn_of_compared_labels(variables, fun=fun, feasible=feasible)
        self.__dict__.update(_region=None if _is_empty(require) else region_of(require, variables, self._box))
        self.__dict__.update(vars(self._refreshed()))

    def design(self, x: Any) -> Any:
        """A row of `x`, `(n,)`, as `fun` gets it. Several rows, `(k, n)`, give a leading axis to each value.

        Examples:
            >>> import jdfo
            >>> variables = {"wood": jdfo.Choice(["oak", "ash"]), "ribs": jdfo.Integer(0, 4)}
            >>> jdfo.BlackBox(None, variables=variables, objectives=2).design([1, 3])
            {'wood': 'ash', 'ribs': 3}
        """
        points, n = as_points(self._variables, x, "x"), len(self.integer)
        points = points if is_traced(points) else np.array(points, np.float64)
        if points.ndim not in (1, 2) or points.shape[-1] != n:
            raise InputError(f"x has shape {points.shape}. Give one point, ({n},), or several, (k, {n}).")
        return self._naming.design(points)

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
        """`fun`, as a function from the vector `x` to an `Output`."""
        fun = keyed(self.fun, self._cache_keys[0])
        if self._takes_x:
            return fun
        return (
            self._on_designs(fun)
            if self._named is None
            else WithNamedOutputs(self._on_designs(fun), self._named)
        )

    @property
    def _keyed_feasible(self) -> Callable[..., Any] | None:
        return None if self.feasible is None else self._on_designs(keyed(self.feasible, self._cache_keys[1]))

    def _on_designs(self, fun: Callable[..., Any]) -> Callable[..., Any]:
        return fun if self._variables is None else OnDesigns(fun, self._naming)

    @property
    def _naming(self) -> Naming:
        return Naming(self._variables, self._named, self._columns, positions=not isinstance(self, BlackBox))

    @property
    def _box(self) -> Box:
        encoding = Encoding.of(self._variables)
        return Box(
            lower=self.lower, upper=self.upper, encoding=encoding, fixed=self._fixed, integer=self.integer
        )

    def _violated_rules(self, x: np.ndarray) -> np.ndarray:
        """For each point `(k, n)`, the number of a rule that it violates, or -1."""
        if self._region is None:
            return np.full(len(x), -1)
        return first_violated(self._region, self._box, x, self.tolerance)

    def _with(self, **attributes: Any) -> Self:
        changed = copy.copy(self)
        changed.__dict__.update(attributes)
        return changed


def register_problem(cls: type[Problem], *extra: str) -> None:
    """Make a kind of problem a pytree; `extra` names the hashable attributes that it adds."""
    structure = (
        "fun", "maximize", "integer", "feasible", "tolerance", "name", "stochastic", "_fixed", "_variables",
        "_named", "_takes_x", "_choices_may_be_ordered", "_columns", "_cache_keys", *extra,
    )  # fmt: skip
    register_unchecked(cls, ("lower", "upper", "params", "_region"), structure)


class BlackBox(Problem):
    """Any Python callable, to be minimised over a box. It is never traced.

    `fun` gets a float64 NumPy vector inside the bounds, or the structure of `variables`. If it raises, that
    evaluation fails and the run goes on, unless no call has ever returned and the same error keeps coming.

    Args:
        fun: As for `Problem`, in plain Python. So is `feasible`. For a `Campaign` it may be None.
        lower: As for `Problem`.
        upper: As for `Problem`.
        objectives: How many objectives `fun` returns, or their names if it returns a dict.
        inequalities: The length of `Output.g`.
        equalities: The length of `Output.h`.
        stochastic: Whether the outputs are noisy, so that a point may be evaluated again. `fun` gets no key.
        vectorized: Whether `fun` takes `(k, n)` points at once and returns one row for each. With names,
            every variable and output has a leading axis.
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
        lower: Any = None,
        upper: Any = None,
        *,
        variables: Any = None,
        objectives: Any,
        limits: Any = None,
        require: Any = None,
        stochastic: bool = False,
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
        names = objectives if isinstance(objectives, str | list | tuple | Mapping | Set) else None
        super().__init__(
            _absent if fun is None else fun, lower, upper, variables=variables, objectives=names,
            limits=limits, require=require, stochastic=stochastic, params=params, maximize=maximize,
            integer=integer, feasible=feasible, tolerance=tolerance,
            name="problem" if fun is None and name is None else name,
        )  # fmt: skip
        if self._named is not None and (inequalities or equalities):
            raise InputError("With named objectives, state constraints as limits={name: (low, high)}.")
        counts = self._named.counts if self._named else Counts(
            whole_number("objectives", objectives, 1),
            whole_number("inequalities", inequalities, 0),
            whole_number("equalities", equalities, 0),
        )  # fmt: skip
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

    def _on_designs(self, fun: Callable[..., Any]) -> Callable[..., Any]:
        return fun if self._takes_x else super()._on_designs(fun)


def _absent(x: Any) -> None:
    """Stands in for a function while the other arguments are checked."""


BLACK_BOX_STRUCTURE = ("_counts", "vectorized", "timeout", "retries")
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
        names = " To give names, name the objectives too." * (are_names(value) or are_names([value]))
        raise InputError(f"{name} must be True, False, or a list of them, not {value!r}.{names}")
    return tuple(flags.tolist()) if flags.ndim else bool(flags)


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, list | tuple) and not value)


def _entries_of(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [entry for each in value for entry in _entries_of(each)]
    return [value]


def _variables_and_box(variables: Any, lower: Any, upper: Any, integer: Any) -> tuple[Any, Any, Any, Any]:
    if variables is None:
        if any(isinstance(leaf, Real | Integer | Choice) for leaf in _entries_of(lower)):
            raise InputError("lower holds variables. Give them by keyword, as variables=...")
        lower, upper = checked_box(lower, upper)
        return None, lower, upper, per_entry("integer", _flags("integer", integer), len(lower), "variable")
    if lower is not None or upper is not None or integer is not False:
        raise InputError("Give either variables, or lower, upper and integer.")
    structure, lower, upper = read_variables(variables)
    return structure, *checked_box(lower, upper), structure.integer


def _named_outputs(objectives: Any, limits: Any) -> NamedOutputs | None:
    if objectives is None and limits is not None:
        raise InputError(
            "limits refers to outputs by name, so name the objectives too, as in "
            "objectives=['mass', 'cost'], and return a dict from fun."
        )
    return None if objectives is None else NamedOutputs.of(objectives, limits)
