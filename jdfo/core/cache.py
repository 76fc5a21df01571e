"""A hash table of evaluated points that lives in the state and works inside `jit`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.space import Space
from jdfo.jaxutils.arrays import Buffer, indices
from jdfo.jaxutils.reductions import any_of, fast_sum, first_of, fused_reduce, sum_of
from jdfo.jaxutils.sorting import count_equal_before, first_equal
from jdfo.jaxutils.tree import pytree

# The cache is set-associative: a point hashes to one bucket, and may take any of its ways (slots).
_WAYS = 16
# Points are rounded to 2^-bits of the box before hashing, some hundred or a few times the rounding error.
_GRID_BITS_FLOAT64, _GRID_BITS_FLOAT32 = 44, 22
_GRID_BITS_WITH_RULES = 36  # projections onto one point differ by the tolerance of the rules

# The default `cache_size`. With large batches it grows, to hold the budget or this many batches.
DEFAULT_SIZE = 2**16
_BATCHES_REMEMBERED = 200
_SLOTS_PER_POINT = 3  # with fewer, some buckets overflow
_MAX_GROWN_SIZE = 2**25
# A campaign copies its state at every step. So a cache that holds many outputs is smaller in a short run.
_MANY_OUTPUTS, _SHORT_RUN_SIZE = 16, 2**12


def cache_slots(cache_size: int, batch: int, outputs: int, budget: int | None) -> int:
    """The size of a run's cache. With small batches and few stored `outputs`, it ignores the budget.

    One compilation then serves every budget.
    """
    if cache_size != DEFAULT_SIZE:
        return cache_size
    if outputs > _MANY_OUTPUTS and budget is not None and _SLOTS_PER_POINT * budget <= _SHORT_RUN_SIZE:
        return _SHORT_RUN_SIZE
    points = min(_BATCHES_REMEMBERED * batch, budget or _MAX_GROWN_SIZE)
    return int(np.clip(2 ** (_SLOTS_PER_POINT * points - 1).bit_length(), DEFAULT_SIZE, _MAX_GROWN_SIZE))


def _mix(word: Any) -> Any:
    """The finaliser of MurmurHash3, for 32 or 64 bits: each input bit reaches every output bit."""
    wide = word.dtype == np.uint64
    rounds = (
        ((33, 0xFF51AFD7ED558CCD), (33, 0xC4CEB9FE1A85EC53)) if wide else ((16, 0x85EBCA6B), (13, 0xC2B2AE35))
    )
    for shift, factor in rounds:
        word = (word ^ (word >> shift)) * np.array(factor, word.dtype)
    return word ^ (word >> rounds[0][0])


def fingerprint(x: Array, space: Space) -> tuple[Array, Array]:
    """Two 32-bit words for each of the user's points `(q, n)`; the second is never 0, which marks a free way.

    Points are rounded to a fine grid first, because a step there and back rarely returns to the same bits.
    """
    double = space.dtype == np.float64
    width = jnp.where(space.width > 0, space.width * space.scale, 1)
    grid_bits = _GRID_BITS_FLOAT64 if double else _GRID_BITS_FLOAT32
    if space.region is not None and double:
        grid_bits = _GRID_BITS_WITH_RULES
    cells_per_unit = jnp.where(np.array(space.integer), 1, 2.0**grid_bits / width)
    cells = (space.encoded(x) - (space.offset + space.scale * space.low)[None]) * cells_per_unit[None]
    cell = jnp.floor(cells + 0.5) + 0.25  # never zero, whose bits depend on its sign
    bits = jax.lax.bitcast_convert_type(cell, np.uint64 if double else np.uint32)
    salts = _mix(np.arange(1, 2 * space.n + 1, dtype=bits.dtype)).reshape(2, 1, -1)
    if double:
        both = fast_sum(_mix(bits + salts[0]))
        one, two = both.astype(np.uint32), (both >> 32).astype(np.uint32)
    else:
        one, two = fused_reduce(*(sum_of(_mix(bits + salt)) for salt in salts))
    return one, two | 1


class Lookup(NamedTuple):
    """What the cache knows of a batch, one entry a row."""

    tags: Array  # (q, 2), the fingerprints
    taken: Array  # how many ways of the point's bucket are in use
    repeats: "Repeats | None" = None


class Repeats(NamedTuple):
    """Where the outputs of a batch's repeated points come from."""

    known: Array  # the row is wanted, and stored
    values: Array  # its outputs, if so
    original: Array  # otherwise, the first row of the batch with the same point; `q` if it is not wanted

    def filled_in(self, values: Array, fresh: Array) -> tuple[Array, Array]:
        """The outputs of the `fresh` rows and of the repeats, and which rows have any."""
        copied = fresh.at[self.original].get(mode="fill", fill_value=False)
        values = values.at[self.original].get(mode="clip")
        return jnp.where(self.known[:, None], self.values, values), self.known | copied


@pytree
class Cache:
    """The fingerprints of the evaluated points, in buckets of 16. A full bucket overwrites one."""

    tags: Buffer
    values: Buffer | None  # the outputs, for a solver that needs them again

    @staticmethod
    def empty(size: int, outputs: int = 0, dtype: Any = None) -> "Cache":
        size = -(-size // _WAYS) * _WAYS
        values = Buffer(jnp.zeros((size, outputs), dtype)) if outputs else None
        return Cache(Buffer(jnp.zeros((size, 2), np.uint32)), values)

    def blank_lookup(self, rows: int) -> Lookup:
        numbers, repeats = jnp.zeros(rows, np.int32), None
        if self.values is not None:
            values = jnp.zeros_like(self.values.data, shape=(rows, self.values.data.shape[1]))
            repeats = Repeats(jnp.zeros(rows, bool), values, numbers)
        return Lookup(jnp.zeros((rows, 2), np.uint32), numbers, repeats)

    def look_up(self, words: tuple[Array, Array], wanted: Array) -> tuple[Array, Lookup]:
        """Which wanted rows are neither stored nor the repeat of an earlier row, and what `store` needs."""
        (one, two), row = words, indices(len(wanted))
        stored = self._ways(self.tags, one)
        found = (stored[..., 0] == one[:, None]) & (stored[..., 1] == two[:, None])
        original = first_equal(words, wanted)
        if self.values is None:
            (known, taken), repeats = fused_reduce(any_of(found), sum_of(stored[..., 1] != 0)), None
        else:
            way, taken = fused_reduce(first_of(found), sum_of(stored[..., 1] != 0))
            # Gathering the one row would make XLA copy the whole table at every step, so read the bucket.
            known, bucket = way < _WAYS, self._ways(self.values, one)
            values = fast_sum(jnp.where((indices(_WAYS) == way[:, None])[:, None], bucket.mT, 0))
            repeats = Repeats(known & wanted, values, jnp.where(wanted, original, len(wanted)))
        return ~known & (original == row), Lookup(jnp.stack(words, axis=1), taken, repeats)

    def store(self, lookup: Lookup, mask: Array, values: Array | None = None) -> "Cache":
        bucket, slots = self._bucket(lookup.tags[:, 0]), len(self.tags.data)
        way = lookup.taken + count_equal_before(bucket, mask, below=slots // _WAYS)
        slot = bucket * _WAYS + jnp.where(way < _WAYS, way, (lookup.tags[:, 1] >> 28).astype(np.int32))
        if self.values is None or values is None:
            return Cache(self.tags.write(slot, lookup.tags, mask), None)
        # Of two rows that overwrite one slot, either may win, but its tags and its outputs must match.
        mask &= count_equal_before(slot, mask, below=slots) == 0
        kept = jnp.where(jnp.isfinite(values), values, np.inf)
        return Cache(self.tags.write(slot, lookup.tags, mask), self.values.write(slot, kept, mask))

    def refreshed(self, lookup: Lookup) -> Lookup:
        """`lookup` after other points were stored, which may have taken ways of its buckets."""
        return lookup._replace(taken=fast_sum(self._ways(self.tags, lookup.tags[:, 0])[..., 1] != 0))

    def _ways(self, table: Buffer, word: Array) -> Array:
        buckets = table.data.reshape(-1, _WAYS, table.data.shape[1])
        return buckets.at[self._bucket(word)].get(mode="promise_in_bounds")

    def _bucket(self, word: Array) -> Array:
        return (word % (len(self.tags.data) // _WAYS)).astype(np.int32)
