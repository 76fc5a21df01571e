"""Fixed-capacity storage with masks: large buffers, and choosing among the rows that count."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.tree import pytree

T = TypeVar("T")


@pytree
class Rows:
    """A large buffer. It changes only by masked writes, so that no step ever has to copy it."""

    data: Array

    def write(self, index: Array, rows: Array, mask: Array) -> "Rows":
        """Store `rows` at `index` where `mask` holds; one row, or a batch with distinct indices."""
        return Rows(self.data.at[jnp.where(mask, index, len(self.data))].set(rows, mode="drop"))

    def write_column(self, index: Array, column: Array, mask: Array) -> "Rows":
        """Likewise, for a buffer that keeps one point in each column."""
        return Rows(self.data.at[:, jnp.where(mask, index, self.data.shape[1])].set(column, mode="drop"))


def choose(flag: Array, new: T, old: T) -> T:
    """`new` if `flag`, else `old`. `Rows` come from `new` either way: their writes carry their own mask."""

    def pick(a: Any, b: Any) -> Any:
        return a if a is b or isinstance(a, Rows) else jax.lax.select(flag, a, b)

    return jax.tree.map(pick, new, old, is_leaf=lambda node: isinstance(node, Rows))


def indices(size: int) -> Array:
    """0, 1, ... as int32, whatever the precision."""
    return jax.lax.iota(np.int32, size)


def first(mask: Array) -> Array:
    """The index of the first true entry, or `len(mask)` if there is none."""
    return jnp.min(jnp.where(mask, indices(len(mask)), len(mask)))


def count_before(mask: Array) -> Array:
    """For each entry, how many earlier ones are true."""
    index = indices(len(mask))
    return jnp.sum(mask & (index < index[:, None]), axis=1, dtype=np.int32)


def best(mask: Array, *keys: Array) -> Array:
    """The index with the largest first key among those in `mask`, or `len(mask)` if there is none.

    Ties go to the next key, and finally to the lowest index. It takes one pass, where a sort takes many.
    """
    none = np.int32(len(mask))

    def better(a: tuple[Array, ...], b: tuple[Array, ...]) -> tuple[Array, ...]:
        wins = a[0] < b[0]
        for key_a, key_b in zip(a[:0:-1], b[:0:-1], strict=True):
            wins = (key_a > key_b) | ((key_a == key_b) & wins)
        wins = (a[0] < none) & (wins | (b[0] == none))
        return tuple(jax.lax.select(wins, *pair) for pair in zip(a, b, strict=True))

    index = jnp.where(mask, indices(len(mask)), none)
    neutral = (none, *(np.zeros((), key.dtype) for key in keys))
    return jax.lax.reduce((index, *keys), neutral, better, (0,))[0]
