"""MOGEN's comparison of two points, by way of the archive."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import weakly_dominates
from jdfo.jaxutils.reductions import fast_sum
from jdfo.parts.points import Comparison, Point, feasible_first


def by_archive(f: Array, mask: Array, opened: Array, cached: bool) -> Comparison:
    """The comparison for archived values `f`, `(m, capacity)`, in an iteration begun at evaluation `opened`.

    A point's score is how many archived points it dominates, less how many dominate it. The higher score
    wins, and then dominance between the two. What is still tied goes to the first point, if this iteration
    has just paid for it and its values are not archived. Going back to a known point is thus never a success.
    Unless the run is `cached`, a dominated point may be paid for again and again, so it wins no such tie.
    """

    def ordinal(values: Array) -> tuple[Array, ...]:
        # Flat, so that XLA sees when both sides of a comparison are the same points, and scores them once.
        flat = values.reshape(len(f), -1, 1)
        above, below = weakly_dominates(flat, f), weakly_dominates(f, flat)
        # One vectorised sum serves both: at most one archived point has the same values.
        packed = fast_sum(jnp.where(mask, 2 * (above.astype(np.int32) - below) + (above & below), 0))
        packed = packed.reshape(values.shape[1:])
        return packed >> 1, packed & 1 == 1

    def better(a: Point, b: Point) -> Array:
        own, other = jnp.moveaxis(a.f, -1, 0), jnp.moveaxis(b.f, -1, 0)
        (score, archived), (rival, _) = ordinal(own), ordinal(other)
        new = (a.number > opened) & ~archived
        wins_tie = ~weakly_dominates(other, own) & (
            weakly_dominates(own, other) | (new if cached else new & (score >= 0))
        )
        return (score > rival) | ((score == rival) & wins_tie)

    return feasible_first(better)
