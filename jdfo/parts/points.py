"""Evaluated points, and the comparisons that single-objective methods are steered by."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import dominates
from jdfo.core.run import RunContext
from jdfo.core.trials import Trials
from jdfo.jaxutils.reductions import fast_sum, masked_argmax
from jdfo.jaxutils.tree import pytree


@pytree
class Point:
    """An evaluated point. With a leading axis on every field, it is several.

    Like a named tuple, it has `_replace`, and can be indexed or unpacked as `x, f, violation, number`.

    Attributes:
        x: `(n,)`, in the solver's variables.
        f: `(m,)`, to be minimised.
        violation: 0 if the point is feasible, and infinite if it failed or was not evaluated.
        number: How many evaluations the run had made with this one's batch; 0 if it came from the cache.
            None in a `GeneticAlgorithm`.
        constraints: `(inequalities + equalities,)` in a `GeneticAlgorithm` and a `SearchStep`, and in
            `context.history`. Elsewhere it is None.
    """

    x: Array
    f: Array
    violation: Array
    number: Any = None
    constraints: Array | None = None

    @property
    def outputs(self) -> Array:
        """The objectives, followed by the constraints if the point has them."""
        return self.f if self.constraints is None else jnp.concatenate([self.f, self.constraints], axis=-1)

    @property
    def ok(self) -> Array:
        """Whether the point was evaluated without failing."""
        return self.violation < np.inf

    @property
    def feasible(self) -> Array:
        """Whether it also meets the constraints."""
        return self.violation == 0

    def row(self, index: Any) -> "Point":
        """The point at an index, or the points at several."""
        return jax.tree.map(lambda field: field.at[index].get(mode="clip"), self)

    def where(self, condition: Array, other: "Point") -> "Point":
        """This point where `condition` holds, and `other` elsewhere. They broadcast."""
        wide = jnp.asarray(condition)[..., None]
        numbered = None if self.number is None else condition
        constrained = None if self.constraints is None else wide
        conditions = Point(x=wide, f=wide, violation=condition, number=numbered, constraints=constrained)
        return jax.tree.map(jnp.where, conditions, self, other)

    def _replace(self, **fields: Any) -> "Point":
        return replace(self, **fields)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.x, self.f, self.violation, self.number))

    def __len__(self) -> int:
        return 4

    def __getitem__(self, index: Any) -> Any:
        return tuple(self)[index]


# Whether the first point is better than the second. Their leading axes broadcast.
Comparison = Callable[[Point, Point], Array]


def no_point(run: RunContext, *shape: int) -> Point:
    """Placeholders that every evaluated point beats."""
    space = run.space
    return Point(
        x=jnp.broadcast_to(space.low, (*shape, space.n)),
        f=jnp.zeros((*shape, run.counts.objectives), space.dtype),
        violation=jnp.full(shape, np.inf, space.dtype),
        number=jnp.zeros(shape, np.int32),
    )


def no_point_with_constraints(run: RunContext) -> Point:
    """One placeholder, for a solver that models the constraints."""
    constraints = jnp.zeros(run.counts.inequalities + run.counts.equalities, run.space.dtype)
    return replace(no_point(run), number=None, constraints=constraints)


def points_of(trials: Trials, proposed: Array | None = None) -> Point:
    """A batch as points. A row that was not evaluated stays where it was `proposed`."""
    return Point(
        x=trials.x if proposed is None else jnp.where(trials.ok[:, None], trials.x, proposed),
        f=trials.f,
        violation=jnp.where(trials.ok, trials.violation, np.inf),
        number=jnp.where(trials.fresh, trials.evaluations, 0),
    )


def points_with_constraints(trials: Trials) -> Point:
    """A batch as points, for a solver that models the constraints."""
    return replace(points_of(trials), number=None, constraints=trials.constraints)


def feasible_first(among_feasible: Comparison) -> Comparison:
    """The extreme barrier: the smaller violation wins, and only feasible points are compared otherwise."""

    def better(a: Point, b: Point) -> Array:
        return (a.violation < b.violation) | ((a.violation == 0) & (b.violation == 0) & among_feasible(a, b))

    return better


# Dominance, with feasible points first.
constrained_dominance = feasible_first(
    lambda a, b: dominates(jnp.moveaxis(a.f, -1, 0), jnp.moveaxis(b.f, -1, 0))
)


def each_pair(better: Comparison, points: Point) -> Array:
    """Entry (i, j) says whether point j is better than point i, and not also the other way round."""
    wins = better(jax.tree.map(lambda a: a[None], points), jax.tree.map(lambda a: a[:, None], points))
    return wins & ~wins.T


def dominator_counts(points: Point) -> Array:
    """For each point, how many others have a smaller violation or, among the feasible, dominate it."""
    return fast_sum(each_pair(constrained_dominance, points))


def best_of(better: Comparison, points: Point, mask: Array | None = None) -> Array:
    """The index of the point in `mask` that the fewest others in it beat; the first of several."""
    mask = jnp.ones(len(points.x), bool) if mask is None else mask
    if len(points.x) == 1:
        return jnp.zeros((), np.int32)
    return masked_argmax(mask, -fast_sum(each_pair(better, points) & mask))
