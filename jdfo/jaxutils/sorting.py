"""Orders, ranks and matches along the last axis. Nothing here may be NaN.

A short array is handled by comparing all pairs, which is one vectorised kernel. A long one is sorted. The
choice depends on the static size alone, and both ways give the same result.

On a CPU, XLA sorts one array of integers four times as fast as anything else, so keys are packed into one
where they fit.
"""

import functools
import operator
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.reductions import as_ordered_integers, fast_sum, first_true

# Up to these lengths, comparing all pairs is faster on a CPU than a sort, and than a running sum.
SORT_ABOVE = 384
SCAN_ABOVE = 64
# A longer row does not fit a processor's cache, and a bisection that is one kernel then waits for memory.
_UNROLL_UP_TO = 2**15


def order_by(*keys: Array, below: int) -> Array:
    """The indices that sort by the first key, then by the next, then by index. Keys are 0 to `below - 1`."""
    index = lax.broadcasted_iota(np.int32, keys[0].shape, keys[0].ndim - 1)
    key_bits, index_bits = (below - 1).bit_length(), (index.shape[-1] - 1).bit_length()
    widest = jax.dtypes.canonicalize_dtype(np.int64)
    if len(keys) * key_bits + index_bits >= np.iinfo(widest).bits:
        return lax.sort((*keys, index), num_keys=len(keys))[-1]
    packed = functools.reduce(lambda high, low: high << key_bits | low, (key.astype(widest) for key in keys))
    packed = lax.sort(packed << index_bits | index.astype(widest), is_stable=False)
    return (packed & (2**index_bits - 1)).astype(np.int32)


def ordinal_ranks(values: Array) -> Array:
    """For each value, how many in its row are lower."""
    if values.shape[-1] <= SORT_ABOVE:
        return fast_sum(values[..., None, :] < values[..., None])
    if values.dtype.kind == "f":  # XLA compares a subnormal number as 0
        values = as_ordered_integers(jnp.where(values == 0, 0, values))
    return count_lower(lax.sort(values, is_stable=False), values)


def count_lower(ascending: Array, values: Array) -> Array:
    """`searchsorted` row by row. The bisection is unrolled, so that it is one kernel and not a loop."""
    size, count = ascending.shape[-1], jnp.zeros(values.shape, np.int32)
    if size > _UNROLL_UP_TO:
        return jnp.vectorize(jnp.searchsorted, signature="(n),(k)->(k)")(ascending, values).astype(np.int32)
    for bit in reversed(range(size.bit_length())):
        more = count + 2**bit
        is_lower = jnp.take_along_axis(ascending, more - 1, axis=-1, mode="clip") < values
        count = jnp.where(is_lower, more, count)
    return jnp.minimum(count, size)


def sorted_positions(values: Array, below: int | None = None) -> Array:
    """Where each value would stand if its row were sorted. Ties keep their order.

    It saves a sort to know that the values are integers from 0 to `below - 1`.
    """
    size = values.shape[-1]
    if size > SORT_ABOVE:
        order = order_by(values, below=below) if below else order_by(ordinal_ranks(values), below=size)
        return inverse_permutation(order, size)
    others, own, earlier = values[..., None, :], values[..., None], indices(size) < indices(size)[:, None]
    return fast_sum(others < own + earlier if below else (others < own) | ((others == own) & earlier))


def inverse_permutation(position: Array, count: int) -> Array:
    """The index that holds each of the first `count` positions, row by row; 0 where none does."""
    index = indices(position.shape[-1])
    if min(len(index), count) <= SCAN_ABOVE:
        return fast_sum(jnp.where(position[..., None, :] == indices(count)[:, None], index, 0))

    def invert(row: Array) -> Array:
        return jnp.zeros(count, np.int32).at[row].set(index, mode="drop", wrap_negative_indices=False)

    return jnp.vectorize(invert, signature="(n)->(k)")(position)


def count_before(mask: Array) -> Array:
    """For each entry, how many earlier ones are true."""
    if len(mask) > SCAN_ABOVE:
        return lax.cumsum(mask.astype(np.int32)) - mask.astype(np.int32)
    index = indices(len(mask))
    return fast_sum(mask[None] & (index[None] < index[:, None]))


def true_indices(mask: Array) -> Array:
    """The indices of the true entries, in order, and then zeros."""
    return inverse_permutation(jnp.where(mask, count_before(mask), -1), len(mask))


def first_of_run(*keys: Array) -> Array:
    """For each entry of sorted keys, the index of the first that equals it in every key."""
    changes = functools.reduce(operator.or_, (key != jnp.roll(key, 1) for key in keys))
    return lax.cummax(jnp.where(changes, indices(len(changes)), 0))


def count_equal_before(key: Array, mask: Array, below: int) -> Array:
    """For each entry in `mask`, how many earlier ones there have its key, which is from 0 to `below - 1`."""
    index = indices(len(key))
    if len(key) <= SORT_ABOVE:
        return fast_sum(mask[None] & (key[None] == key[:, None]) & (index[None] < index[:, None]))
    key = jnp.where(mask, key, below)
    order = order_by(key, below=below + 1)
    return jnp.zeros_like(index).at[order].set(index - first_of_run(take(key, order)))


def first_equal(keys: Sequence[Array], mask: Array, among: Sequence[Array] | None = None) -> Array:
    """For each entry, the first index in `mask` at which `among` equals it in every key, or `len(mask)`.

    By default, `among` is the keys themselves.
    """
    size, others = len(mask), keys if among is None else among
    if min(size, len(keys[0])) <= SORT_ABOVE:
        matches = (other[None] == key[:, None] for key, other in zip(keys, others, strict=True))
        return first_true(functools.reduce(operator.and_, matches) & mask[None])
    if among is not None:
        joined = [jnp.concatenate(pair) for pair in zip(among, keys, strict=True)]
        return jnp.minimum(first_equal(joined, jnp.pad(mask, (0, len(keys[0]))))[size:], size)
    *ordered, order = lax.sort((*keys, indices(size)), num_keys=len(keys))
    run, candidate = first_of_run(*ordered), jnp.where(take(mask, order), order, size)
    return jnp.zeros_like(order).at[order].set(take(jnp.full_like(order, size).at[run].min(candidate), run))
