"""A hash table of evaluated points that lives in the state and works inside `jit`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.masked import Rows, indices
from jdfo.core.space import Space
from jdfo.core.tree import pytree

_WAYS = 16


def _mix(word: Array) -> Array:
    """The 32-bit finaliser of MurmurHash3: each input bit reaches every output bit."""
    word = (word ^ (word >> 16)) * np.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * np.uint32(0xC2B2AE35)
    return word ^ (word >> 16)


def fingerprint(x: Array, space: Space) -> tuple[Array, Array]:
    """Two 32-bit words for each of the user's points `(q, n)`; the second is never 0, which marks a free way.

    Points are rounded to a fine grid first, because a step there and back rarely returns to the same bits.
    """
    double = space.dtype == np.float64
    width = jnp.where(space.width > 0, space.width, 1)
    cells = (space.from_user(x) - space.low) / width * 2.0 ** (44 if double else 22)
    if any(space.integer):
        cells = jnp.where(np.array(space.integer), space.from_user(x) * space.scale, cells)
    cell = jnp.floor(cells + 0.5) + 0.25  # never zero, which has two spellings
    if double:
        bits = jax.lax.bitcast_convert_type(cell, np.uint64)
        low, high = bits.astype(np.uint32), (bits >> 32).astype(np.uint32)
    else:
        low = high = jax.lax.bitcast_convert_type(cell, np.uint32)
    salt = (indices(space.n).astype(np.uint32)[None] + 1) * np.uint32(0x9E3779B9)
    one = _mix(_mix(low + salt) + high)
    two = _mix(_mix(high ^ salt) - low)
    zero = np.uint32(0)
    one, two = jax.lax.reduce((one, two), (zero, zero), lambda a, b: (a[0] + b[0], a[1] + b[1]), (1,))
    return one, two | 1


class Lookup(NamedTuple):
    """What the cache knows of a batch, one entry a row."""

    tags: Array  # (q, 2), the fingerprints
    bucket: Array
    way: Array  # where the point is stored, or _WAYS
    twin: Array  # the first wanted row of the batch with the same point

    @property
    def is_stored(self) -> Array:
        return self.way < _WAYS

    @property
    def is_new(self) -> Array:
        return ~self.is_stored & (self.twin == indices(len(self.twin)))


@pytree
class Cache:
    """Buckets of 16 fingerprints, and their outputs if the solver wants them. A full bucket drops its oldest."""

    tags: Rows
    values: Rows | None
    filled: Rows  # how many points each bucket has ever taken

    @staticmethod
    def empty(size: int, outputs: int | None, dtype: np.dtype) -> "Cache":
        buckets = -(-size // _WAYS)
        values = None if outputs is None else Rows(jnp.zeros((buckets * _WAYS, outputs), dtype))
        return Cache(Rows(jnp.zeros((buckets * _WAYS, 2), np.uint32)), values, Rows(jnp.zeros(buckets, np.int32)))

    def look_up(self, words: tuple[Array, Array], wanted: Array) -> Lookup:
        one, two = words
        buckets, rows = len(self.filled.data), len(wanted)
        bucket = (one % buckets).astype(np.int32)
        stored = self.tags.data.reshape(buckets, _WAYS, 2).at[bucket].get(mode="promise_in_bounds")
        found = (stored[..., 0] == one[:, None]) & (stored[..., 1] == two[:, None])
        same = (one == one[:, None]) & (two == two[:, None]) & wanted
        return Lookup(
            tags=jnp.stack(words, axis=1),
            bucket=bucket,
            way=jnp.min(jnp.where(found, indices(_WAYS), _WAYS), axis=1),
            twin=jnp.min(jnp.where(same, indices(rows), rows), axis=1),
        )

    def recall(self, lookup: Lookup, values: Array) -> Array:
        """`values`, with the rows of points that were not evaluated now filled in from memory or their twin."""
        if self.values is None:
            return values
        remembered = self.values.data.at[lookup.bucket * _WAYS + lookup.way].get(mode="clip")
        return jnp.where(lookup.is_stored[:, None], remembered, values.at[lookup.twin].get(mode="clip"))

    def store(self, lookup: Lookup, values: Array, mask: Array) -> "Cache":
        row, bucket = indices(len(mask)), lookup.bucket
        ahead = jnp.sum(mask & (bucket == bucket[:, None]) & (row < row[:, None]), axis=1, dtype=np.int32)
        slot = bucket * _WAYS + (self.filled.data[bucket] + ahead) % _WAYS
        filled = Rows(self.filled.data.at[bucket].add(mask.astype(np.int32), mode="promise_in_bounds"))
        mask &= ahead < _WAYS
        stored = None if self.values is None else self.values.write(slot, values, mask)
        return Cache(self.tags.write(slot, lookup.tags, mask), stored, filled)
