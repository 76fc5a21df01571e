"""The entries of `require=`, and their values and derivatives at a point in the user's units."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.errors import InputError, one_line
from jdfo.core.identity.identity import cache_key
from jdfo.core.rules.callback import HostFunction
from jdfo.core.rules.expressions import Condition, Rows, is_rational, rows_of
from jdfo.core.rules.parser import parse
from jdfo.core.variables.structure import Variables
from jdfo.jaxutils.tree import hashable


class Rule(Protocol):
    @property
    def text(self) -> str:
        """For messages."""

    @property
    def may_be_linear(self) -> bool:
        """False if it could agree with a linear rule at many points, and yet not be one."""

    def rows(self, x: Array) -> Rows: ...


@dataclass(frozen=True)
class TextRule:
    text: str
    condition: Condition

    @property
    def may_be_linear(self) -> bool:
        return is_rational(self.condition)

    def rows(self, x: Array) -> Rows:
        return rows_of(self.condition, x)


@dataclass(frozen=True)
class _Matrix:
    entries: tuple[tuple[float, ...], ...]

    def __call__(self, x: Array) -> Array:
        return jnp.sum(np.array(self.entries, x.dtype) * x, axis=1)


@dataclass(frozen=True)
class BoundedRule:
    """`low <= fun(x) <= high`, from one of SciPy's constraints."""

    text: str
    fun: Callable[[Array], Any]
    low: tuple[float, ...]
    high: tuple[float, ...]
    key: str  # changes with what `fun` reads, so that no outdated code is used

    @property
    def may_be_linear(self) -> bool:
        return isinstance(self.fun, _Matrix)

    def rows(self, x: Array) -> Rows:
        values = jnp.asarray(self.fun(x), x.dtype).reshape(-1)
        low, high = np.array(self.low, x.dtype), np.array(self.high, x.dtype)
        below, above = (
            np.flatnonzero((low > -np.inf) & (low < high)),
            np.flatnonzero((high < np.inf) & (low < high)),
        )
        equal = np.flatnonzero(low == high)
        inequalities = jnp.concatenate([low[below] - values[below], values[above] - high[above]])
        return Rows.joined([Rows.of(inequalities), Rows.of(values[equal] - low[equal], "==")])


class Linearised(NamedTuple):
    rows: Rows
    jacobian: Array  # (rows, variables); it may not be finite


@dataclass(frozen=True)
class Rules:
    each: tuple[Rule, ...]
    sizes: tuple[int, ...]  # how many rows each has

    def rows(self, x: Array) -> Rows:
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            return Rows.joined([rule.rows(x) for rule in self.each])

    def linearised(self, x: Array) -> Linearised:
        equality = []

        def values(x: Array) -> tuple[Array, tuple[Array, Array]]:
            rows = self.rows(x)
            equality.append(rows.equality)
            return rows.values, (rows.values, rows.strict)

        jacobian, (found, strict) = jax.jacfwd(values, has_aux=True)(x)
        return Linearised(Rows(found, strict, equality[0]), jacobian)

    @property
    def owners(self) -> np.ndarray:
        """The rule of each row."""
        return np.repeat(np.arange(len(self.each)), self.sizes)

    @property
    def texts(self) -> list[str]:
        return [rule.text for rule in self.each]


def read_rules(require: Any, variables: Variables | None, inside: np.ndarray) -> Rules | None:
    """None if there are none. `inside` is a point of the box, at which the user's functions are tried."""
    single = isinstance(require, str) or hasattr(require, "lb")
    if not single and not isinstance(require, list | tuple | None):
        raise InputError(f"require must be a list of rules, such as ['x1 + x2 <= 1'], not {require!r}.")
    rules, sizes = list[Rule](), list[int]()
    for i, given in enumerate([require] if single else require or ()):
        text = repr(given) if isinstance(given, str) else f"require[{i}]"
        try:
            rule = _rule(given, text, variables, inside)
            size = _size(rule, len(inside))
        except InputError as error:
            raise InputError(f"The rule {text[:200]}: {error}") from error.__cause__
        rules, sizes = rules + [rule] * bool(size), sizes + [size] * bool(size)
    return Rules(tuple(rules), tuple(sizes)) if rules else None


def _size(rule: Rule, n: int) -> int:
    try:
        return len(jax.eval_shape(lambda x: Rules((rule,), ()).rows(x).values, np.zeros(n)))
    except (TypeError, ValueError) as error:
        raise InputError(f"The shapes of its arrays do not fit together. {one_line(error)}") from None


def _rule(given: Any, text: str, variables: Variables | None, inside: np.ndarray) -> Rule:
    n = len(inside)
    if isinstance(given, str):
        return TextRule(text, parse(given, variables, n))
    if not hasattr(given, "lb") or not (hasattr(given, "A") or hasattr(given, "fun")):
        advice = " A function that returns a bool goes in feasible=." * callable(given)
        raise InputError(
            f"It must be a string, or SciPy's LinearConstraint or NonlinearConstraint, not {given!r}.{advice}"
        )
    fun: Callable[[Array], Any]
    if hasattr(given, "A"):
        matrix = np.atleast_2d(
            np.asarray(given.A.toarray() if hasattr(given.A, "toarray") else given.A, float)
        )
        if matrix.shape[1:] != (n,) or not np.isfinite(matrix).all():
            raise InputError(f"Its matrix has shape {matrix.shape}. It needs {n} columns of finite numbers.")
        fun, size, key = _Matrix(tuple(map(tuple, matrix.tolist()))), len(matrix), ""
    else:
        size, key = _count_values(given.fun, inside), cache_key(hashable(given.fun))
        fun = hashable(given.fun) if _is_traceable(given.fun, n) else HostFunction(hashable(given.fun), size)
    try:
        low, high = (
            np.broadcast_to(np.asarray(side, float).squeeze(), size) for side in (given.lb, given.ub)
        )
    except (TypeError, ValueError):
        raise InputError(f"lb and ub must each be a number, or one for each of its {size} values.") from None
    if not np.all((low <= high) & (low < np.inf) & (high > -np.inf)):
        raise InputError(f"No value is between lb = {given.lb} and ub = {given.ub}.")
    return BoundedRule(text, fun, tuple(low.tolist()), tuple(high.tolist()), key)


def _count_values(fun: Callable[..., Any], inside: np.ndarray) -> int:
    errors = []
    for point in inside.copy(), jnp.asarray(inside):  # JAX code may use methods that NumPy's arrays lack
        try:
            with np.errstate(all="ignore"):
                return np.asarray(fun(point), float).size
        except Exception as error:
            errors.append(error)
    raise InputError(
        f"Its function, called with x = {inside.tolist()}, gave {one_line(errors[0])}"
    ) from errors[0]


def _is_traceable(fun: Callable[..., Any], n: int) -> bool:
    try:
        jax.eval_shape(jax.jacfwd(functools.partial(_as_array, fun)), np.zeros(n))
    except Exception:
        return False
    return True


def _as_array(fun: Callable[..., Any], x: Array) -> Array:
    return jnp.asarray(fun(x), x.dtype)
