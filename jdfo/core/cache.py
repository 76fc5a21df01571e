"""A hash table of evaluated points that lives in the state and works inside `jit`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.fold import first, fold, total
from jdfo.core.masked import Rows, indices
from jdfo.core.space import Space
from jdfo.core.tree import pytree

_WAYS = 16


def _mix(word: Any) -> Any:
    """The finaliser of MurmurHash3, for 32 or 64 bits: each input bit reaches every output bit."""
    wide = word.dtype == np.uint64
    rounds = ((33, 0xFF51AFD7ED558CCD), (33, 0xC4CEB9FE1A85EC53)) if wide else ((16, 0x85EBCA6B), (13, 0xC2B2AE35))
    for shift, factor in rounds:
        word = (word ^ (word >> shift)) * np.array(factor, word.dtype)
    return word ^ (word >> rounds[0][0])


def fingerprint(x: Array, space: Space) -> tuple[Array, Array]:
    """Two 32-bit words for each of the user's points `(q, n)`; the second is never 0, which marks a free way.

    Points are rounded to a fine grid first, because a step there and back rarely returns to the same bits.
    """
    double = space.dtype == np.float64
    width = jnp.where(space.width > 0, space.width * space.scale, 1)
    cells_per_unit = jnp.where(np.array(space.integer), 1, 2.0 ** (44 if double else 22) / width)
    cells = (space.free_part(x) - (space.offset + space.scale * space.low)[None]) * cells_per_unit[None]
    cell = jnp.floor(cells + 0.5) + 0.25  # never zero, which has two spellings
    bits = jax.lax.bitcast_convert_type(cell, np.uint64 if double else np.uint32)
    salts = _mix(np.arange(1, 2 * space.n + 1, dtype=bits.dtype)).reshape(2, 1, -1)
    if double:
        (both,) = fold(total(_mix(bits + salts[0])))
        one, two = both.astype(np.uint32), (both >> 32).astype(np.uint32)
    else:
        one, two = fold(*(total(_mix(bits + salt)) for salt in salts))
    return one, two | 1


class Lookup(NamedTuple):
    """What the cache knows of a batch, one entry a row."""

    tags: Array  # (q, 2), the fingerprints
    bucket: Array
    way: Array  # where the point is stored, or _WAYS
    taken: Array  # how many ways of the bucket are in use
    twin: Array  # the first wanted row of the batch with the same point

    @property
    def is_stored(self) -> Array:
        return self.way < _WAYS

    @property
    def is_new(self) -> Array:
        return ~self.is_stored & (self.twin == indices(len(self.twin)))


@pytree
class Cache:
    """Buckets of 16 fingerprints, and their outputs if the solver wants them. A full bucket overwrites."""

    tags: Rows
    values: Rows | None

    @staticmethod
    def empty(size: int, outputs: int | None, dtype: np.dtype) -> "Cache":
        buckets = -(-size // _WAYS)
        values = None if outputs is None else Rows(jnp.zeros((buckets * _WAYS, outputs), dtype))
        return Cache(Rows(jnp.zeros((buckets * _WAYS, 2), np.uint32)), values)

    def look_up(self, words: tuple[Array, Array], wanted: Array) -> Lookup:
        one, two = words
        buckets = len(self.tags.data) // _WAYS
        bucket = (one % buckets).astype(np.int32)
        stored = self.tags.data.reshape(buckets, _WAYS, 2).at[bucket].get(mode="promise_in_bounds")
        found = (stored[..., 0] == one[:, None]) & (stored[..., 1] == two[:, None])
        way, taken = fold(first(found), total(stored[..., 1] != 0))
        (twin,) = fold(first((one[None] == one[:, None]) & (two[None] == two[:, None]) & wanted[None]))
        return Lookup(jnp.stack(words, axis=1), bucket, way, taken, twin)

    def recall(self, lookup: Lookup, values: Array) -> Array:
        """`values`, with the rows of points that were not evaluated now filled in from memory or their twin."""
        if self.values is None:
            return values
        remembered = self.values.data.at[lookup.bucket * _WAYS + lookup.way].get(mode="clip")
        return jnp.where(lookup.is_stored[:, None], remembered, values.at[lookup.twin].get(mode="clip"))

    def store(self, lookup: Lookup, values: Array, mask: Array) -> "Cache":
        row, bucket = indices(len(mask)), lookup.bucket
        (ahead,) = fold(total(mask[None] & (bucket[None] == bucket[:, None]) & (row[None] < row[:, None])))
        way = lookup.taken + ahead
        slot = bucket * _WAYS + jnp.where(way < _WAYS, way, (lookup.tags[:, 1] >> 28).astype(np.int32))
        # Two rows must not overwrite one way: a tag could end up with the other's values.
        mask &= (way < _WAYS) | ((ahead == 0) & (lookup.taken == _WAYS))
        stored = None if self.values is None else self.values.write(slot, values, mask)
        return Cache(self.tags.write(slot, lookup.tags, mask), stored)
