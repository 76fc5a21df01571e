"""A rule's expression tree, and its evaluation in JAX. The nodes are hashable, so they can be static."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

# The value of a condition that is simply false, such as one on a choice; minus this if it is true. It is so
# large that in an `or`, a violated alternative with a slope is always the nearer one.
_FALSE = 1e30


def _extreme(of_one: Callable[..., Array], of_two: Callable[..., Array]) -> Callable[..., Array]:
    return lambda *values: of_one(values[0]) if len(values) == 1 else functools.reduce(of_two, values)


def _norm(values: Array) -> Array:
    squares = jnp.sum(values**2)
    return jnp.where(squares > 0, jnp.sqrt(jnp.where(squares > 0, squares, 1)), 0)  # with a slope at 0


FUNCTIONS: dict[str, Callable[..., Array]] = {
    "sum": jnp.sum, "mean": jnp.mean, "prod": jnp.prod, "norm": _norm, "abs": jnp.abs, "sqrt": jnp.sqrt,
    "min": _extreme(jnp.min, jnp.minimum), "max": _extreme(jnp.max, jnp.maximum), "exp": jnp.exp,
    "log": jnp.log, "log10": jnp.log10, "sin": jnp.sin, "cos": jnp.cos, "tan": jnp.tan,
}  # fmt: skip
_OPERATIONS: dict[str, Callable[..., Array]] = FUNCTIONS | {
    "+": lambda *terms: functools.reduce(operator.add, terms), "negative": operator.neg, "*": operator.mul,
    "/": operator.truediv, "**": operator.pow, "@": jnp.matmul, "list": lambda *entries: jnp.stack(entries),
}  # fmt: skip
_RATIONAL = ("+", "negative", "*", "/", "@", "list", "sum", "mean")


class Constant(NamedTuple):
    value: float


class Entries(NamedTuple):
    """Some entries of `x`, as an array."""

    columns: tuple[int, ...]
    shape: tuple[int, ...]

    @staticmethod
    def at(columns: np.ndarray) -> "Entries":
        return Entries(tuple(columns.ravel().tolist()), columns.shape)


class Operation(NamedTuple):
    name: str
    operands: tuple["Expression", ...]


Expression = Constant | Entries | Operation


class Comparison(NamedTuple):
    """`difference <= 0`, `< 0` or `== 0`, for each of its entries."""

    relation: str
    difference: Expression


class Among(NamedTuple):
    """A column holds one of these values."""

    column: int
    values: tuple[float, ...]


class Junction(NamedTuple):
    word: str  # "and" or "or"
    parts: tuple["Condition", ...]


Condition = Comparison | Among | Junction


class Rows(NamedTuple):
    """Constraints at a point. Each value must be at most 0; below 0 if `strict`; or 0 if an `equality`."""

    values: Array
    strict: Array
    equality: np.ndarray

    @staticmethod
    def of(values: Array, relation: str = "<=") -> "Rows":
        flat = values.reshape(-1)
        return Rows(flat, jnp.full(flat.shape, relation == "<"), np.full(flat.shape, relation == "=="))

    @staticmethod
    def joined(parts: list["Rows"]) -> "Rows":
        values, strict, equality = zip(*parts, strict=True)
        return Rows(jnp.concatenate(values), jnp.concatenate(strict), np.concatenate(equality))

    def one(self, choose: Callable[[Array], Array]) -> "Rows":
        """The row that `choose` picks. Selecting it keeps a slope where two rows tie."""
        violations = jnp.where(self.equality, jnp.abs(self.values), self.values)
        row = choose(jnp.where(jnp.isnan(violations), np.inf, violations))
        return Rows(violations[row][None], self.strict[row][None], np.zeros(1, bool))


def value_of(node: Expression, x: Array) -> Any:
    if isinstance(node, Constant):
        return jnp.asarray(node.value, x.dtype)
    if isinstance(node, Entries):
        return x[np.reshape(np.array(node.columns, np.int32), node.shape)]
    if node.name == "**" and isinstance(power := node.operands[1], Constant) and power.value % 1 == 0:
        return value_of(node.operands[0], x) ** int(power.value)  # defined for a negative base too
    return _OPERATIONS[node.name](*(value_of(operand, x) for operand in node.operands))


def rows_of(node: Condition, x: Array) -> Rows:
    if isinstance(node, Comparison):
        return Rows.of(value_of(node.difference, x), node.relation)
    if isinstance(node, Among):
        holds = jnp.any(jnp.round(x[node.column]) == np.array(node.values, x.dtype))
        return Rows.of(jnp.where(holds, -_FALSE, _FALSE).astype(x.dtype))
    parts = [rows_of(part, x) for part in node.parts]
    if node.word == "and":
        return Rows.joined(parts)
    return Rows.joined([part.one(jnp.argmax) for part in parts]).one(jnp.argmin)


def is_rational(node: Condition | Expression) -> bool:
    """Whether it is made of sums, products and quotients alone."""
    if isinstance(node, Operation):
        return node.name in _RATIONAL and all(map(is_rational, node.operands))
    if isinstance(node, Junction):
        return node.word == "and" and all(map(is_rational, node.parts))
    return is_rational(node.difference) if isinstance(node, Comparison) else not isinstance(node, Among)
