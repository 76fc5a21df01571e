"""Random numbers from a counter-based hash.

A call to `jax.random` takes a tenth of a second to compile, and at run time costs more than the step that it
serves. These draws are a dozen integer operations each, and fuse into the kernel that uses them.
"""

import math
import zlib
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.reductions import computed_once, fused_reduce, sum_of
from jdfo.jaxutils.sorting import ordinal_ranks

# 2^32 divided by the golden ratio. Its multiples spread evenly over all 32-bit words.
GOLDEN_RATIO_BITS = np.uint32(0x9E3779B9)


def _mix(word: Array) -> Array:
    """The finaliser of MurmurHash3, in `lax`, which traces several times faster than operators do."""
    for shift, factor in (16, 0x85EBCA6B), (13, 0xC2B2AE35):
        word = lax.mul(_folded(word, shift), np.uint32(factor))
    return _folded(word, 16)


def _folded(word: Array, shift: int) -> Array:
    return lax.bitwise_xor(word, lax.shift_right_logical(word, np.uint32(shift)))


def _hashed(label: str) -> np.uint32:
    return np.uint32(zlib.crc32(label.encode()))


def row_hashes(x: Array) -> tuple[Array, ...]:
    """Two 32-bit words for each row of floats. Equal rows get equal words, and others almost never do."""
    bits = lax.bitcast_convert_type(jnp.where(x == 0, 0, x), np.uint32).reshape(len(x), -1)
    salts = _mix(jnp.arange(1, 2 * bits.shape[1] + 1, dtype=np.uint32)).reshape(2, 1, -1)
    return fused_reduce(*(sum_of(_mix(bits + salt)) for salt in salts))


class CounterRNG(NamedTuple):
    """64 bits of state. Draws under different labels are independent; `next` renews them all."""

    one: Array
    two: Array

    @staticmethod
    def of(key_data: Array) -> "CounterRNG":
        """A generator seeded by the words of a JAX key."""
        rng = CounterRNG(jnp.zeros((), np.uint32), jnp.zeros((), np.uint32))
        for word in key_data:
            rng = CounterRNG(rng.one ^ word, rng.two).next()
        return rng.next().next()

    @staticmethod
    def of_key(key: Array) -> "CounterRNG":
        return CounterRNG.of(jax.random.key_data(key))

    def next(self) -> "CounterRNG":
        """The next state: a Feistel round, so no two states have the same successor."""
        two = lax.add(self.two, GOLDEN_RATIO_BITS)
        return CounterRNG(two, lax.bitwise_xor(self.one, _mix(two)))

    def split(self, label: str) -> "CounterRNG":
        """An independent generator, for an inner loop to advance."""
        return CounterRNG(self.one, lax.add(self.two, _hashed(label))).next()

    def bits(self, label: str, shape: tuple[int, ...]) -> Array:
        """Random int32 from 0 to 2^31 - 1."""
        offset = lax.add(self.one, _hashed(label))
        counter = lax.add(lax.iota(np.uint32, math.prod(shape)).reshape(shape), offset)
        word = _mix(lax.bitwise_xor(_mix(counter), self.two))
        return lax.convert_element_type(lax.shift_right_logical(word, np.uint32(1)), np.int32)

    def uniform(self, label: str, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        """Numbers strictly between 0 and 1."""
        spare = 0 if dtype == np.float64 else 8
        return ((self.bits(label, shape) >> spare).astype(dtype) + 0.5) * 2.0 ** (spare - 31)

    def normal(self, label: str, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        """Standard normal numbers, by Box and Muller's transform."""
        radius = jnp.sqrt(-2 * jnp.log(self.uniform(f"{label} radius", shape, dtype)))
        return radius * jnp.cos(2 * np.pi * self.uniform(f"{label} angle", shape, dtype))

    def below(self, label: str, shape: tuple[int, ...], limit: Array | int) -> Array:
        """Whole numbers from 0 to `limit - 1`. The limit must be positive."""
        return lax.rem(self.bits(label, shape), jnp.broadcast_to(jnp.asarray(limit, np.int32), shape))

    def distinct(self, label: str, shape: tuple[int, ...]) -> Array:
        """Random int32, no two alike within a row."""
        index_bits = (shape[1] - 1).bit_length()
        return (self.bits(label, shape) >> index_bits << index_bits) | indices(shape[1])[None]

    def permutations(self, label: str, shape: tuple[int, int]) -> Array:
        """In each row, the numbers from 0 to `shape[1] - 1` in random order."""
        return ordinal_ranks(computed_once(self.distinct(label, shape)))
