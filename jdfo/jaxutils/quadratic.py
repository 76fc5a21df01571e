"""A small convex quadratic program, solved inside `jit` through its dual."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.arrays import indices, tree_where
from jdfo.jaxutils.control import batched_while
from jdfo.jaxutils.reductions import dot, masked_argmax

# Undoing a pivot that was smaller than this would cost the tableau too many digits, so it is built anew.
_SMALL_PIVOT = 1e-2


class _Tableau(NamedTuple):
    """`matrix` maps the swept rows' bounds to their multipliers and to the other rows' values."""

    matrix: Array
    swept: Array  # the active rows, except while the tableau is being rebuilt
    side: Array  # 1 at the lower bound, -1 at the upper, 0 if inactive
    multipliers: Array
    changes_left: Array


def multipliers(gram: Array, low: Array, high: Array) -> Array:
    """The multipliers of: minimise `z' B z / 2` subject to `low <= A z <= high`, given `gram = A B^-1 A'`.

    The solution is `z = B^-1 A' multipliers`. A multiplier is positive at a lower bound and negative at an
    upper one. Every row is slightly elastic, so dependent rows do no harm, and rows that cannot all be met
    get a compromise and huge multipliers. This is Lawson and Hanson's method, with a pivot for each change of
    the active set in place of a factorisation.
    """
    row, ridge = indices(len(gram)), 1e-10 if gram.dtype == np.float64 else 1e-5
    diagonal = jnp.diagonal(gram)
    usable = diagonal > jnp.finfo(gram.dtype).tiny
    weight = jnp.where(usable, 1 / jnp.sqrt(jnp.where(usable, diagonal, 1)), 0)
    low, high = jnp.where(usable, low * weight, -np.inf), jnp.where(usable, high * weight, np.inf)
    matrix = jnp.where(row[:, None] == row, 1 + ridge, gram * weight[:, None] * weight)

    def pivot(now: _Tableau) -> _Tableau:
        out = dot(now.matrix, jnp.where(now.side > 0, low, jnp.where(now.side < 0, high, 0)))
        wanted, unswept = jnp.where(now.side != 0, out, 0), (now.side != 0) & ~now.swept
        wrong = (now.side * wanted < 0) & (low < high)
        share = now.multipliers / jnp.where(wrong, now.multipliers - wanted, 1)
        missed = jnp.maximum(low - out, out - high)
        violated = (now.side == 0) & (missed > ridge * jnp.abs(out))
        urgency = jnp.where(unswept, 0, jnp.where(wrong, -share, missed))
        k = masked_argmax(
            unswept | wrong | violated, 2 * unswept.astype(np.int32) + (wrong & ~unswept), urgency
        )
        here, rebuilding = row == k, jnp.any(unswept)
        leaving = ~rebuilding & wrong.at[k].get(mode="fill", fill_value=False)
        moved = now.multipliers + share.at[k].get(mode="clip") * (wanted - now.multipliers)
        column, across = now.matrix.at[:, k].get(mode="clip"), now.matrix.at[k].get(mode="clip")
        entry = jnp.maximum(column.at[k].get(mode="clip"), ridge)
        kept = jnp.where(here[:, None] | here, 0, now.matrix)
        pivoted = kept - jnp.where(here, 1, column)[:, None] * (jnp.where(here, -1, across) * (1 / entry))
        anew = leaving & (entry * _SMALL_PIVOT > 1)
        side = jnp.where(leaving, 0, jnp.where(out < low, 1, -1)).astype(low.dtype)
        following = _Tableau(
            jnp.where(anew, matrix, pivoted),
            (now.swept ^ here) & ~anew,
            jnp.where(here & ~rebuilding, side, now.side),
            jnp.where(rebuilding, now.multipliers, jnp.where(leaving, jnp.where(here, 0, moved), wanted)),
            jnp.where(k < len(row), now.changes_left - jnp.where(rebuilding, 0, 1), 0),
        )
        return tree_where(now.changes_left > 0, following, now)

    zeros = jnp.zeros_like(low)
    start = _Tableau(matrix, zeros != 0, zeros, zeros, jnp.full((), 4 * len(row) + 10, np.int32))
    return batched_while(lambda now: now.changes_left > 0, pivot, start).multipliers * weight
