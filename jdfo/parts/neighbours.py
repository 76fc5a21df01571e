"""Each point's neighbours in sorted order, as doubly linked lists from which many can be removed at once."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jdfo.jaxutils.reductions import fast_sum
from jdfo.jaxutils.sorting import inverse_permutation, sorted_positions


class Neighbours(NamedTuple):
    """Both are `(orders, size)`. The index `size` stands for none."""

    before: Array
    after: Array

    @staticmethod
    def of(ordinal: Array, mask: Array) -> "Neighbours":
        """Among the points in `mask`, in the order of each row of ordinal ranks. Ties go by index."""
        size = len(mask)
        position = sorted_positions(jnp.where(mask, ordinal, size), below=size + 1)
        order, count = inverse_permutation(position, size), fast_sum(mask)
        before, after = (
            jnp.where(mask & (place >= 0) & (place < count), _in_rows(order, place), size)
            for place in (position - 1, position + 1)
        )
        return Neighbours(before, after)

    def without(self, removed: Array) -> "Neighbours":
        """No two of the `removed` points may be neighbours."""
        return Neighbours(
            *(jnp.where(_at(removed, link, False), _in_rows(link, link), link) for link in self)
        )

    def local_minima(self, values: Array) -> Array:
        """Which points have a lower value than all their neighbours. The values are distinct integers."""
        highest = jnp.iinfo(values.dtype).max
        return jnp.all(values < jnp.minimum(*(_at(values, link, highest) for link in self)), axis=0)


def _in_rows(rows: Array, index: Array) -> Array:
    return jnp.take_along_axis(rows, index, axis=1, mode="clip")


def _at(values: Array, index: Array, otherwise: bool | int) -> Array:
    return jnp.where(index < len(values), values.at[index].get(mode="clip"), otherwise)
