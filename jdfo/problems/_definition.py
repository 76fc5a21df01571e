"""What the catalogue records about a problem."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jdfo.problems._fronts import KnownFront

Scalars = tuple[jax.Array, ...]


@dataclasses.dataclass(frozen=True)
class _BoundFunction:
    function: Callable[..., Any]
    constants: tuple[Any, ...]

    def __call__(self, x: jax.Array) -> Any:
        return self.function(x, *self.constants)


def bind(function: Callable[..., Any], *constants: Any) -> _BoundFunction:
    """`lambda x: function(x, *constants)`, but comparing by value, which saves recompiling."""
    return _BoundFunction(function, constants)


class Definition(NamedTuple):
    """One problem. `formula(x)` returns a vector, a tuple of scalars, or an `Output` of those."""

    formula: Callable[[jax.Array], Any]
    box: Sequence[tuple[float, float]]
    source: str
    front: KnownFront | None = None
    objectives: int = 2
    constraints: int = 0
    local_fronts: tuple[KnownFront, ...] = ()
    note: str = ""
    start: tuple[float, ...] | None = None
    integers: tuple[int, ...] = ()  # the indices of the integer variables
    discrete: Mapping[int, tuple[float, ...]] = {}  # by index, the values of those that have a list of them
    stochastic: bool = False  # if so, `formula` also takes `key=`


# A problem with options is a function that takes them as keywords.
CatalogueEntry = Definition | Callable[..., Definition]


def like(x: jax.Array, constant: Any) -> jax.Array:
    """`constant` in the precision of `x`; a float64 table would otherwise promote a float32 point."""
    return jnp.asarray(constant, x.dtype)


def squared_distances(x: jax.Array, centres: Any) -> jax.Array:
    """From `x`, `(n,)`, to each row of `centres`, `(k, n)`."""
    return jnp.sum((x[None] - like(x, centres)) ** 2, axis=1)
