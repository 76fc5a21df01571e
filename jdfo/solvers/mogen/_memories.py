"""The method that each archived point belongs to, and that method's memory."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.arrays import Buffer, indices, take
from jdfo.jaxutils.control import batched_while
from jdfo.jaxutils.reductions import first_true

# In place of a method's index, for a point at which no method has begun.
SAMPLED, OBSERVED = -1, -2


def _map_buffers(function: Any, *trees: Any) -> Any:
    return jax.tree.map(function, *trees, is_leaf=lambda node: isinstance(node, Buffer))


class MethodMemories(NamedTuple):
    method: Array  # for each slot of the archive, an index into `methods`
    stored: tuple[Any, ...]  # each method's memory, with a `Buffer` over the slots for each leaf

    @staticmethod
    def empty(capacity: int, examples: tuple[Any, ...]) -> "MethodMemories":
        stored = jax.tree.map(lambda leaf: Buffer(jnp.zeros((capacity, *leaf.shape), leaf.dtype)), examples)
        return MethodMemories(jnp.full(capacity, SAMPLED, np.int32), stored)

    def at(self, slot: Array) -> tuple[Any, ...]:
        """Every method's memory in a slot. Only that of the slot's own method is valid."""
        return _map_buffers(lambda rows: take(rows.data, slot), self.stored)

    def assigned(self, slots: Array, method: Array, memories: tuple[Any, ...]) -> "MethodMemories":
        """Give each slot in the mask `slots` to `method`, with a copy of its entry in `memories`."""

        def put(slot: Array, stored: Any, memory: Any, wanted: Array) -> Any:
            return _map_buffers(lambda rows, leaf: rows.put(slot, leaf, wanted), stored, memory)

        def copy_next(carry: tuple[tuple[Any, ...], Array]) -> tuple[tuple[Any, ...], Array]:
            stored, slot = carry
            stored = tuple(
                put(slot, *pair, (slot < len(slots)) & (method == index))
                for index, pair in enumerate(zip(stored, memories, strict=True))
            )
            return stored, first_true(slots & (indices(len(slots)) > slot))

        first = first_true(slots & (method >= 0))
        stored, _ = batched_while(lambda carry: carry[1] < len(slots), copy_next, (self.stored, first))
        return MethodMemories(jnp.where(slots, method, self.method), stored)
