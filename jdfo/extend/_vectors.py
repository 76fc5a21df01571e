"""Reference vectors, and the niches that they define."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.errors import InputError, whole_number
from jdfo.jaxutils import sorting
from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.reductions import approx_argmax
from jdfo.parts.weights import spread_weights


def reference_vectors(objectives: int, count: int) -> np.ndarray:
    """Das and Dennis's finest lattice of at most `count` vectors, whose entries add up to 1.

    If it has no interior point, it gets an inner layer, as in NSGA-III. So the counts 91, 210, 156 and 275
    give that paper's vectors for 3, 5, 8 and 10 objectives. This is NumPy, to be used as a constant.

    Examples:
        >>> from jdfo.extend import reference_vectors
        >>> reference_vectors(2, 3).tolist(), reference_vectors(3, 100).shape
        ([[0.0, 1.0], [0.5, 0.5], [1.0, 0.0]], (91, 3))
    """
    objectives = whole_number("objectives", objectives, 1)
    return spread_weights(objectives, whole_number("count", count, objectives))


@jax.numpy_rank_promotion("allow")
def nearest_vectors(vectors: Any, f: Any = None) -> Array:
    """For each row of `f` `(k, m)`, the index of the row of `vectors` at the smallest angle to it.

    Without `f`, it is each vector's nearest other vector. Only the directions matter.

    Examples:
        >>> from jdfo.extend import nearest_vectors, reference_vectors
        >>> nearest_vectors(reference_vectors(2, 3), [[5.0, 4.0], [3.0, 0.1]]).tolist()
        [1, 2]
    """
    vectors = jnp.asarray(vectors) * 1.0
    points = vectors if f is None else jnp.asarray(f) * 1.0
    if vectors.ndim != 2 or not vectors.size or points.shape[1:] != vectors.shape[1:]:
        raise InputError(
            f"vectors has shape {vectors.shape}, and f {points.shape}. They must be (count, m) and (k, m)."
        )
    # The barrier keeps XLA from folding the products of all pairs of constant vectors as it compiles.
    vectors = jax.lax.optimization_barrier(vectors.astype(points.dtype))
    lengths = jnp.linalg.norm(vectors, axis=1, keepdims=True)
    vectors, (count, m) = vectors / jnp.where(lengths > 0, lengths, 1), vectors.shape
    if m == 2 and count > sorting.SORT_ABOVE:
        return _nearest_in_a_plane(vectors, None if f is None else points)
    products = functools.reduce(jnp.add, (points[:, j, None] * vectors[:, j] for j in range(m)))
    allowed = indices(count) != indices(count)[:, None] if f is None else jnp.ones(products.shape, bool)
    return jnp.minimum(approx_argmax(allowed, products), count - 1)


def _nearest_in_a_plane(vectors: Array, f: Array | None) -> Array:
    """It is one of the two between which the point lies, in the order of their angles."""
    count, angles = len(vectors), jnp.arctan2(*vectors.T)
    position = sorting.sorted_positions(angles)
    order = sorting.inverse_permutation(position, count)
    if f is None:
        f, places = vectors, (position - 1, position + 1)
    else:
        after = sorting.count_lower(take(angles, order), jnp.arctan2(*f.T))
        places = after - 1, after
    one, other = (take(order, place % count) for place in places)
    products = [jnp.sum(f * take(vectors, candidate), axis=1) for candidate in (one, other)]
    return jnp.where(products[0] >= products[1], one, other)
