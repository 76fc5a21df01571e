"""MOGEN's comparison of two points by way of the archive."""

import inspect
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import weakly_dominates
from jdfo.core.run import RunContext
from jdfo.extend._method import user_comparison
from jdfo.jaxutils.reductions import fast_sum
from jdfo.jaxutils.tree import HashedByIdentity
from jdfo.parts.points import Comparison, Point, feasible_first


def archive_comparison(f: Array, mask: Array, started_at: Array, cached: bool) -> Comparison:
    """The comparison by archived values `f`, `(m, capacity)`, in an iteration begun at count `started_at`.

    A point's score is how many archived points it dominates, less how many dominate it. The higher score
    wins, and then dominance between the two. A remaining tie goes to the first point, if this iteration
    evaluated it and its values are not archived. Returning to a known point is thus never a success.
    Unless the run is `cached`, a dominated point may be evaluated again and again, so it wins no such tie.
    """

    def score_and_archived(values: Array) -> tuple[Array, ...]:
        # Flat, so that XLA sees when both sides of a comparison are the same points, and scores them once.
        flat = values.reshape(len(f), -1, 1)
        wins, loses = weakly_dominates(flat, f), weakly_dominates(f, flat)
        # One vectorised sum serves both: at most one archived point has the same values.
        packed = fast_sum(jnp.where(mask, 2 * (wins.astype(np.int32) - loses) + (wins & loses), 0))
        packed = packed.reshape(values.shape[1:])
        return packed >> 1, packed & 1 == 1

    def better(a: Point, b: Point) -> Array:
        own, other = jnp.moveaxis(a.f, -1, 0), jnp.moveaxis(b.f, -1, 0)
        (score, archived), (other_score, _) = score_and_archived(own), score_and_archived(other)
        new = (a.number > started_at) & ~archived
        wins_tie = ~weakly_dominates(other, own) & (
            weakly_dominates(own, other) | (new if cached else new & (score >= 0))
        )
        return (score > other_score) | ((score == other_score) & wins_tie)

    return feasible_first(better)


def given_comparison(compare: Callable[..., Array], run: RunContext, f: Array, mask: Array) -> Comparison:
    """The user's comparison. If it needs a third argument, that is the archive, with NaN in empty rows."""
    if not _needs_archive(compare):
        return user_comparison(compare, run)
    archive = jnp.where(mask[:, None], run.signed(f.T), np.nan)
    return user_comparison(lambda a, b: compare(a, b, archive), run)


def _needs_archive(compare: Callable[..., Array]) -> bool:
    try:
        inspect.signature(compare.fun if isinstance(compare, HashedByIdentity) else compare).bind("a", "b")
    except (TypeError, ValueError) as error:  # the second is for a function that has no signature
        return isinstance(error, TypeError)
    return False
