"""Fixed-capacity storage with masks."""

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
