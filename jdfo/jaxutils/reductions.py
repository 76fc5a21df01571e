"""Reductions along the last axis that make one pass and one kernel. Nothing reduced here may be NaN.

On a CPU, XLA splits each plain reduction into several kernels, and its floating-point minimum, which must
propagate NaN, takes some nanoseconds an entry. Steps are short enough for both to dominate their cost, and
compile time grows with the number of kernels.

The `*_of` functions describe a reduction, and `fused_reduce` carries out several at once. The `fast_*`
functions carry out one.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Beyond these, XLA divides a reduction into stages, and among threads.
_MAX_UNSPLIT_LENGTH, _MAX_UNSPLIT_SIZE = 32, 1024


class _Reduction(NamedTuple):
    values: Array
    neutral: Any
    combine: Callable[[Array, Array], Array]
    float_type: Any = None  # set if the values are integers that encode floats of this type


def _masked(mask: Array, values: Array, neutral: Any, combine: Callable[[Array, Array], Array]) -> _Reduction:
    neutral = np.array(neutral, values.dtype)
    return _Reduction(jnp.where(mask, values, neutral), neutral, combine)


def _ordered_bits(bits: Any) -> Any:
    """Map a float's bits to an integer of the same order, or back. XLA vectorises reductions of integers."""
    return jnp.where(bits < 0, np.iinfo(bits.dtype).min - bits, bits)


def as_ordered_integers(values: Array) -> Array:
    """Integers in the same order as these floats."""
    return _ordered_bits(lax.bitcast_convert_type(values, np.dtype(f"i{values.dtype.itemsize}")))


def _extreme(values: Array, mask: Array, sign: int, combine: Callable[[Array, Array], Array]) -> _Reduction:
    if values.dtype.kind != "f":
        limits = np.iinfo(values.dtype)
        return _masked(mask, values, limits.max if sign > 0 else limits.min, combine)
    infinity = np.array(np.inf, values.dtype).view(f"i{values.dtype.itemsize}")
    return _masked(mask, as_ordered_integers(values), sign * infinity, combine)._replace(
        float_type=values.dtype
    )


def min_of(values: Array, mask: Array) -> _Reduction:
    """The smallest of the values in `mask`. If there is none: inf, or the integer type's maximum."""
    return _extreme(values, mask, 1, lax.min)


def max_of(values: Array, mask: Array) -> _Reduction:
    """The largest of the values in `mask`. If there is none: -inf, or the integer type's minimum."""
    return _extreme(values, mask, -1, lax.max)


def first_of(mask: Array) -> _Reduction:
    """The index of the first true entry, or the length of the axis."""
    return _masked(mask, lax.broadcasted_iota(np.int32, mask.shape, mask.ndim - 1), mask.shape[-1], lax.min)


def any_of(mask: Array) -> _Reduction:
    return _Reduction(mask, np.False_, lax.bitwise_or)


def bitwise_or_of(bits: Array) -> _Reduction:
    return _Reduction(bits, np.zeros((), bits.dtype), lax.bitwise_or)


def sum_of(values: Array) -> _Reduction:
    """The sum, or for a mask the number of true entries."""
    values = values.astype(np.int32) if values.dtype == bool else values
    return _Reduction(values, np.zeros((), values.dtype), lax.add)


def fused_reduce(*terms: _Reduction) -> tuple[Array, ...]:
    """Carry out the reductions in one pass. Their operands are broadcast to one shape."""
    values = terms[0].values
    is_small = values.shape[-1] <= _MAX_UNSPLIT_LENGTH and values.size <= _MAX_UNSPLIT_SIZE
    # XLA splits only large reductions of one operand, so duplicate the operand and use both results. A sum of
    # floats is always made this way, so that its rounding does not depend on what XLA fuses it with.
    if len(terms) == 1 and (values.dtype.kind == "f" or not is_small):
        return (lax.max(*fused_reduce(*terms, *terms)),)
    shape = np.broadcast_shapes(*(term.values.shape for term in terms))

    def combine(left: tuple[Array, ...], right: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(term.combine(a, b) for term, a, b in zip(terms, left, right, strict=True))

    operands = tuple(jnp.broadcast_to(term.values, shape) for term in terms)
    results = lax.reduce(operands, tuple(term.neutral for term in terms), combine, (len(shape) - 1,))
    return tuple(
        out if term.float_type is None else lax.bitcast_convert_type(_ordered_bits(out), term.float_type)
        for term, out in zip(terms, results, strict=True)
    )


def fast_sum(values: Array) -> Array:
    return fused_reduce(sum_of(values))[0]


def fast_min(values: Array, mask: Array) -> Array:
    return fused_reduce(min_of(values, mask))[0]


def fast_max(values: Array, mask: Array) -> Array:
    return fused_reduce(max_of(values, mask))[0]


def fast_any(mask: Array) -> Array:
    return fused_reduce(any_of(mask))[0]


def first_true(mask: Array) -> Array:
    return fused_reduce(first_of(mask))[0]


def computed_once(integers: Array) -> Array:
    """`integers`, kept from fusing into an all-pairs comparison, which would recompute them per pair."""
    twice = max_of(jnp.broadcast_to(integers[..., None], (*integers.shape, 2)), jnp.array(True))
    return lax.max(*fused_reduce(twice, twice))


def dot(a: Array, b: Array) -> Array:
    """The inner product. Unlike a matrix product, it rounds the same under `vmap`."""
    return fast_sum(a * b)


def max_abs(values: Array) -> Array:
    return fast_max(jnp.abs(values), jnp.array(True))


def any_each(*masks: Array) -> tuple[Array, ...]:
    """Whether each mask has a true entry. The masks are packed into bits, so that the pass is vectorised."""
    bits = functools.reduce(lax.bitwise_or, (mask.astype(np.int32) << bit for bit, mask in enumerate(masks)))
    (seen,) = fused_reduce(bitwise_or_of(bits))
    return tuple(seen & (1 << bit) != 0 for bit in range(len(masks)))


def approx_argmax(mask: Array, key: Array) -> Array:
    """As `masked_argmax`, ten times as fast, but doubles that differ only in their last few bits may tie."""
    size = mask.shape[-1]
    if key.dtype != np.float64:
        return masked_argmax(mask, key)
    low = np.int64(2 ** size.bit_length() - 1)
    packed = (as_ordered_integers(key) & ~low) | (
        size - lax.broadcasted_iota(np.int64, mask.shape, mask.ndim - 1)
    )
    return (size - (fast_max(packed, mask) & low)).astype(np.int32)


def masked_argmax(mask: Array, *keys: Array) -> Array:
    """The index with the largest first key among those in `mask`, or `len(mask)` if there is none.

    Ties go to the next key, and finally to the lowest index. The first key must be above its type's minimum.
    """
    keys = tuple(key.astype(np.int32) if key.dtype == bool else key for key in keys)

    def better(a: tuple[Array, ...], b: tuple[Array, ...]) -> tuple[Array, ...]:
        wins = lax.lt(a[-1], b[-1])
        for key_a, key_b in zip(a[-2::-1], b[-2::-1], strict=True):
            wins = lax.bitwise_or(lax.gt(key_a, key_b), lax.bitwise_and(lax.eq(key_a, key_b), wins))
        return tuple(lax.select(wins, *pair) for pair in zip(a, b, strict=True))

    worst = [
        np.array(-np.inf if key.dtype.kind == "f" else np.iinfo(key.dtype).min, key.dtype) for key in keys
    ]
    none = np.int32(mask.shape[-1])
    index = jnp.where(mask, lax.broadcasted_iota(np.int32, mask.shape, mask.ndim - 1), none)
    operands = (jnp.where(mask, keys[0], worst[0]), *keys[1:], index)
    return lax.reduce(operands, (*worst, none), better, (mask.ndim - 1,))[-1]
