"""Single-linkage clustering of a small set. Coordinates run along the first axis, `(m, size)`."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.reductions import fast_sum, masked_argmax
from jdfo.jaxutils.sorting import sorted_positions


def _squared_distance(a: Array, b: Array) -> Array:
    return functools.reduce(lax.add, ((a[j] - b[j]) ** 2 for j in range(len(a))))


def single_linkage(points: Array, clusters: int) -> Array:
    """A label for each point, which is the same within each of `clusters` clusters.

    Prim's algorithm takes in a whole cluster before it leaves it. So the longest links of its tree, in the
    order in which they are made, mark where clusters begin.
    """
    size = points.shape[1]

    def link(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        joined, length = carry
        nearest = masked_argmax(joined == size, -length)
        joined = jnp.where(indices(size) == nearest, turn, joined)
        distance = _squared_distance(points, points.at[:, nearest].get(mode="clip"))
        return joined, jnp.where((joined == size) & (distance < length), distance, length)

    start = jnp.full(size, size, np.int32), jnp.full(size, jnp.finfo(points.dtype).max, points.dtype)
    joined, length = lax.fori_loop(np.int32(0), np.int32(size), link, start)
    begins = sorted_positions(-length) < clusters
    return fast_sum(begins & (joined <= joined[:, None]))


def representatives(points: Array, label: Array, protected: Array) -> Array:
    """The `protected` points, and for each cluster without one, the point closest to the rest of it."""
    same_cluster = label == label[:, None]
    distance = jnp.sqrt(_squared_distance(points[:, None], points[..., None]))
    total_distance = jnp.where(protected, -1, fast_sum(jnp.where(same_cluster, distance, 0)))
    central = masked_argmax(same_cluster, jnp.broadcast_to(-total_distance, same_cluster.shape))
    return protected | (central == indices(len(label)))
