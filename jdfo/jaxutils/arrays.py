"""Indexing and masked updates of fixed-size arrays and pytrees."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.tree import pytree

T = TypeVar("T")


@pytree
class Buffer:
    """A large buffer. It changes only by masked writes, so that no step ever has to copy it."""

    data: Array

    def write(self, index: Array, rows: Array, mask: Array) -> "Buffer":
        """Store each of `rows` at its `index`, where `mask` holds."""
        return Buffer(self.data.at[jnp.where(mask, index, len(self.data))].set(rows, mode="drop"))

    def put(self, slot: Array, value: Array, wanted: Array, axis: int = 0) -> "Buffer":
        return Buffer(masked_set(self.data, slot, value, wanted, axis))


def take(array: Array, slots: Array, axis: int = 0) -> Array:
    """The entries at several slots. One that is out of range gives the nearest."""
    return jnp.take(array, slots, axis, mode="clip")


def tree_index(tree: T, slot: Array, axis: int = 0) -> T:
    """The entry of every leaf at one slot, likewise."""
    return jax.tree.map(
        lambda leaf: jax.lax.dynamic_index_in_dim(leaf, slot, axis, False, allow_negative_indices=False), tree
    )


def masked_set(array: Array, slot: Array, value: Array, wanted: Array, axis: int = -1) -> Array:
    """`array` with one entry along `axis` replaced, in place, if `wanted`."""
    axis %= array.ndim
    new = jax.lax.select(wanted, value, tree_index(array, slot, axis))
    return jax.lax.dynamic_update_index_in_dim(array, new, slot, axis, allow_negative_indices=False)


def out_of_place(array: Array) -> Array:
    """`array`, read so that an elementwise result does not overwrite it.

    On a CPU, XLA does not vectorise a kernel that works in place. One that does not, and a copy, are faster.
    """
    return array.at[indices(len(array))].get(mode="promise_in_bounds")


def tree_where(flag: Array, new: T, old: T) -> T:
    """`new` if `flag`, else `old`. A `Buffer` comes from `new` either way: its writes are masked."""

    def select(a: Any, b: Any) -> Any:
        return a if a is b or isinstance(a, Buffer) else jax.lax.select(flag, a, b)

    return jax.tree.map(select, new, old, is_leaf=lambda node: isinstance(node, Buffer))


def indices(size: int) -> Array:
    """0, 1, ... as int32, whatever the precision."""
    return jax.lax.iota(np.int32, size)
