"""The methods' memories that go with the archive's points."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.arrays import Buffer, indices
from jdfo.jaxutils.control import batched_while
from jdfo.jaxutils.reductions import first_true


def _is_rows(node: Any) -> bool:
    return isinstance(node, Buffer)


class Memories(NamedTuple):
    """For each slot of the archive, the number of its method, and that method's memory."""

    owner: Array  # -1 for a point at which no method has begun
    stored: tuple[Any, ...]  # each method's memory, with `Buffer` for its leaves

    @staticmethod
    def empty(capacity: int, examples: tuple[Any, ...]) -> "Memories":
        stored = jax.tree.map(lambda leaf: Buffer(jnp.zeros((capacity, *leaf.shape), leaf.dtype)), examples)
        return Memories(jnp.full(capacity, -1, np.int32), stored)

    def at(self, slot: Array) -> tuple[Any, ...]:
        """Every method's memory in a slot. Only the owner's means anything."""
        return jax.tree.map(lambda rows: rows.data.at[slot].get(mode="clip"), self.stored, is_leaf=_is_rows)

    def cloned(self, slots: Array, owner: Array, memories: tuple[Any, ...]) -> "Memories":
        """Give each slot in the mask `slots` the `owner`, and a copy of its one of `memories`."""

        def put(slot: Array, stored: Any, memory: Any, wanted: Array) -> Any:
            return jax.tree.map(
                lambda rows, leaf: rows.put(slot, leaf, wanted), stored, memory, is_leaf=_is_rows
            )

        def copy_next(carry: tuple[tuple[Any, ...], Array]) -> tuple[tuple[Any, ...], Array]:
            stored, slot = carry
            stored = tuple(
                put(slot, *pair, (slot < len(slots)) & (owner == number))
                for number, pair in enumerate(zip(stored, memories, strict=True))
            )
            return stored, first_true(slots & (indices(len(slots)) > slot))

        first = first_true(slots & (owner >= 0))
        stored, _ = batched_while(lambda carry: carry[1] < len(slots), copy_next, (self.stored, first))
        return Memories(jnp.where(slots, owner, self.owner), stored)
