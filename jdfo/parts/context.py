"""What a `Method` or a `ListSolver` sees of its run."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from jdfo.core.errors import InputError
from jdfo.core.run import RunContext
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts.points import Comparison, Point, best_of

_METHOD_KEY = 2  # the random stream of `Context.key`


@dataclass(frozen=True, eq=False)
class Context:
    """The box, the comparison and the random key of one step.

    The variables are the free ones, scaled to the unit box unless the solver's `scale` is off.
    """

    _run: RunContext
    _rng: CounterRNG
    _better: Comparison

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


def usable_moves(owner: Any, points: Any, rows: int, run: RunContext) -> tuple[Array, Array]:
    """What `propose` returned, clipped to the box, and which rows are finite."""
    space = run.space
    if (shape := getattr(points, "shape", None)) != (rows, space.n):
        raise InputError(
            f"{type(owner).__name__}.propose returned points of shape {shape}. With a batch_size of {rows} "
            f"and {space.n} free variables, they must be an array of shape {(rows, space.n)}."
        )
    points = space.clip(jnp.asarray(points, space.dtype))
    usable = jnp.all(jnp.isfinite(points), axis=1)
    return jnp.where(usable[:, None], points, space.low), usable
