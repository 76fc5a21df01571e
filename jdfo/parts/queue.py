"""Points that wait to be proposed, a batch at a time."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.tree import pytree


@pytree
class Queue:
    """The points of one stage of a method. Those that are not in `mask` are skipped."""

    points: Array
    mask: Array
    cursor: Array

    @staticmethod
    def of(points: Array, length: int, mask: Array | None = None) -> "Queue":
        """A queue of `points` `(k, n)`, padded to `length`, which is a multiple of the batch size."""
        padding = length - len(points)
        mask = jnp.ones(len(points), bool) if mask is None else mask
        return Queue(
            jnp.pad(points, ((0, padding), (0, 0))), jnp.pad(mask, (0, padding)), jnp.zeros((), np.int32)
        )

    def head(self, rows: int) -> tuple[Array, Array]:
        """The next batch and its mask."""
        if rows == len(self.mask):
            return self.points, self.mask
        take = jax.lax.dynamic_slice_in_dim
        return take(self.points, self.cursor, rows), take(self.mask, self.cursor, rows)

    def advanced(self, rows: int) -> tuple["Queue", Array]:
        """The queue after a batch, and whether it is now empty."""
        if rows == len(self.mask):
            return self, jnp.array(True)
        cursor = self.cursor + rows
        return replace(self, cursor=cursor), ~jnp.any(self.mask & (indices(len(self.mask)) >= cursor))
