"""What the methods of a user's solver see of its run."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from jdfo.core.errors import InputError
from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.extend._archive import Archive
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts.points import Comparison, Point, best_of

_METHOD_KEY = 2  # the random stream of `Context.key`


@dataclass(frozen=True, eq=False)
class Context:
    """What is known at one step of a run.

    The variables are the free ones, scaled to the unit box unless the solver's `scale` is off. An attribute
    is None where it does not apply, and all are for a `Method`.

    Attributes:
        evaluations: How many results there are so far, with those of known points.
        budget: The value of `evaluations` at which the run ends.
        archive: The `Archive` of a `ListSolver`, or of the DMS that has a `SearchStep`.
        history: The latest `HISTORY_SIZE` points that did not fail, as a `Point` with `constraints`. Its rows
            are in no order, but `number` rises with time. An empty row is not `ok`.
        constraints: In `ListSolver.update` and `absorb`, each constraint's value at each of the points,
            `(k, inequalities + equalities)`.
    """

    _run: RunContext
    _rng: CounterRNG
    _better: Comparison
    evaluations: Any = None
    budget: Any = None
    archive: Archive = None  # type: ignore[assignment]
    history: Point = None  # type: ignore[assignment]
    constraints: Any = None

    @property
    def space(self) -> Space:
        """The variables, as in `RunContext`. The parts that make points take it."""
        return self._run.space

    @property
    def objectives(self) -> int:
        """How many objectives there are."""
        return self._run.counts.objectives

    @property
    def inequalities(self) -> int:
        """How many constraints `g <= 0` there are. They come before the equalities."""
        return self._run.counts.inequalities

    @property
    def equalities(self) -> int:
        """How many constraints `h = 0` there are."""
        return self._run.counts.equalities

    @property
    def starts(self) -> Array | None:
        """The rows of `x0`, `(k, n)` in the solver's variables, or None."""
        return None if self._run.x0 is None else self.space.clip(self.space.from_user(self._run.x0))

    @property
    def lower(self) -> Array:
        """The lower bounds, `(n,)`. They may be infinite."""
        return self._run.space.lower

    @property
    def upper(self) -> Array:
        return self._run.space.upper

    @property
    def key(self) -> Array:
        """A JAX key, which is new at every step."""
        return self._run.key(_METHOD_KEY, *self._rng)

    def better(self, a: Point, b: Point) -> Array:
        """Whether `a` is better than `b`. Put the newer point first. Leading axes broadcast."""
        return self._better(a, b)

    def best(self, points: Point) -> Point:
        """The best of several points."""
        return points.row(best_of(self._better, points))


def usable_moves(
    owner: Any, points: Any, rows: int, run: RunContext, hook: str = "propose"
) -> tuple[Array, Array]:
    """What the hook returned, clipped to the box, and which rows are finite."""
    space = run.space
    if (shape := getattr(points, "shape", None)) != (rows, space.n):
        raise InputError(
            f"{type(owner).__name__}.{hook} returned points of shape {shape}. With {rows} at a time "
            f"and {space.n} free variables, they must be an array of shape {(rows, space.n)}."
        )
    points = space.clip(jnp.asarray(points, space.dtype))
    usable = jnp.all(jnp.isfinite(points), axis=1)
    return jnp.where(usable[:, None], points, space.low), usable
