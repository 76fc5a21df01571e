"""Evaluated points, and the comparisons that single-objective methods are steered by."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.core.trials import Trials
from jdfo.jaxutils.reductions import fast_sum, masked_argmax


class Point(NamedTuple):
    """An evaluated point. With a leading axis on every field, it is several.

    Attributes:
        x: `(n,)`, in the solver's variables.
        f: `(m,)`, to be minimised.
        violation: 0 if the point is feasible, and infinite if it failed or was not evaluated.
        number: How many evaluations the run had made with this one's batch; 0 if it came from the cache.
    """

    x: Array
    f: Array
    violation: Array
    number: Array

    def row(self, index: Any) -> "Point":
        """The point at an index, or the points at several."""
        return Point(*(field.at[index].get(mode="clip") for field in self))

    def where(self, condition: Array, other: "Point") -> "Point":
        """This point where `condition` holds, and `other` elsewhere. They broadcast."""
        wide = jnp.asarray(condition)[..., None]
        return Point(*map(jnp.where, (wide, wide, condition, condition), self, other))


# Whether the first point is better than the second. Their leading axes broadcast.
Comparison = Callable[[Point, Point], Array]


def no_point(run: RunContext, *shape: int) -> Point:
    """Points that every evaluated one beats."""
    space = run.space
    x, f = (
        jnp.broadcast_to(space.low, (*shape, space.n)),
        jnp.zeros((*shape, run.counts.objectives), space.dtype),
    )
    return Point(x, f, jnp.full(shape, np.inf, space.dtype), jnp.zeros(shape, np.int32))


def points_of(trials: Trials, proposed: Array | None = None) -> Point:
    """A batch as points. A row that was not evaluated stays where it was `proposed`."""
    x = trials.x if proposed is None else jnp.where(trials.ok[:, None], trials.x, proposed)
    violation = jnp.where(trials.ok, trials.violation, np.inf)
    return Point(x, trials.f, violation, jnp.where(trials.fresh, trials.evaluations, 0))


def feasible_first(among_feasible: Comparison) -> Comparison:
    """The extreme barrier: the smaller violation wins, and only feasible points are compared otherwise."""

    def better(a: Point, b: Point) -> Array:
        return (a.violation < b.violation) | ((a.violation == 0) & (b.violation == 0) & among_feasible(a, b))

    return better


def each_pair(better: Comparison, points: Point) -> Array:
    """Entry (i, j) says whether point j is better than point i, and not also the other way round."""
    wins = better(jax.tree.map(lambda a: a[None], points), jax.tree.map(lambda a: a[:, None], points))
    return wins & ~wins.T


def best_of(better: Comparison, points: Point, mask: Array | None = None) -> Array:
    """The index of the point in `mask` that the fewest others in it beat; the first of several."""
    mask = jnp.ones(len(points.x), bool) if mask is None else mask
    if len(points.x) == 1:
        return jnp.zeros((), np.int32)
    return masked_argmax(mask, -fast_sum(each_pair(better, points) & mask))
