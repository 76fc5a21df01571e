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
        """Store each of `rows` at its `index`, where `mask` holds."""
        return Rows(self.data.at[jnp.where(mask, index, len(self.data))].set(rows, mode="drop"))

    def put(self, slot: Array, value: Array, wanted: Array, axis: int = 0) -> "Rows":
        return Rows(put(self.data, slot, value, wanted, axis))


def pick(array: Array, slots: Array, axis: int = 0) -> Array:
    """The entries at several slots. One that is out of range gives the nearest."""
    return jnp.take(array, slots, axis, mode="clip")


def entry(tree: T, slot: Array, axis: int = 0) -> T:
    """The entry of every leaf at one slot, likewise."""
    return jax.tree.map(
        lambda leaf: jax.lax.dynamic_index_in_dim(leaf, slot, axis, False, allow_negative_indices=False), tree
    )


def put(array: Array, slot: Array, value: Array, wanted: Array, axis: int = -1) -> Array:
    """`array` with one entry along `axis` replaced, in place, if `wanted`."""
    axis %= array.ndim
    new = jax.lax.select(wanted, value, entry(array, slot, axis))
    return jax.lax.dynamic_update_index_in_dim(array, new, slot, axis, allow_negative_indices=False)


def choose(flag: Array, new: T, old: T) -> T:
    """`new` if `flag`, else `old`. `Rows` come from `new` either way: their writes carry their own mask."""

    def pick(a: Any, b: Any) -> Any:
        return a if a is b or isinstance(a, Rows) else jax.lax.select(flag, a, b)

    return jax.tree.map(pick, new, old, is_leaf=lambda node: isinstance(node, Rows))


def indices(size: int) -> Array:
    """0, 1, ... as int32, whatever the precision."""
    return jax.lax.iota(np.int32, size)
