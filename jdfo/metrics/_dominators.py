"""Many dominance queries at once, with bitsets: one machine word tests a query against 64 points."""

import numpy as np

_BLOCK = 512  # points tested together; a query that one of them dominates skips the later blocks
_WORD = 64
# Row i is the bitset that holds only point i.
_SINGLETONS = np.packbits(np.eye(_BLOCK, dtype=bool), axis=1, bitorder="little").view("<u8")


def first_dominators(points: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """For each query, the index of the first point that weakly dominates it, or k if none does.

    `points` is `(m, k)` and `queries` is `(m, q)`. Both hold ranks, from 0 to k - 1.
    """
    count = points.shape[1]
    first, pending = np.full(queries.shape[1], count), np.arange(queries.shape[1])
    for start in range(0, count, _BLOCK):
        block = points[:, start : start + _BLOCK]
        dominators = _no_worse(block[0], queries[0], count)
        for ranks, wanted in zip(block[1:], queries[1:], strict=True):
            dominators &= _no_worse(ranks, wanted, count)
        word = (dominators != 0).argmax(axis=1)
        bits = dominators[np.arange(len(word)), word]
        found = bits != 0
        trailing_zeros = np.bitwise_count(~bits & (bits - 1))
        first[pending[found]] = (start + _WORD * word + trailing_zeros)[found]
        pending, queries = pending[~found], queries.compress(~found, axis=1)
        if not len(pending):
            break
    return first


def _no_worse(ranks: np.ndarray, wanted: np.ndarray, count: int) -> np.ndarray:
    """In one objective: for each rank in `wanted`, the bitset of the `ranks` that are at most that."""
    order, words = np.argsort(ranks), -(-len(ranks) // _WORD)
    prefixes = np.zeros((len(ranks) + 1, words), np.uint64)
    np.bitwise_or.accumulate(_SINGLETONS[order, :words], out=prefixes[1:])
    lengths = np.repeat(np.arange(len(prefixes)), np.diff(np.concatenate([[0], ranks[order], [count]])))
    return prefixes.take(lengths.take(wanted), axis=0)
