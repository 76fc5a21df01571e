"""The simplex that Nelder-Mead and multidirectional search both move."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.extend._context import Context
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.reductions import fast_max, fast_sum, first_true, masked_argmax
from jdfo.parts.points import Point, each_pair, no_point
from jdfo.parts.variation import integer_step

_OLDEST = -(2**30)  # the floor on `recency`, which keeps it from overflowing


class Simplex(NamedTuple):
    """n + 1 vertices, which keep their rows."""

    vertices: Point
    recency: Array  # of two vertices that compare as equal, the more recent one goes first

    @staticmethod
    def around(context: Context, point: Point, step: Array) -> "Simplex":
        """`point`, and n unevaluated vertices: one step along each axis, towards the further bound."""
        space = context._run.space
        length = jnp.maximum(step, integer_step(space))
        moves = jnp.where(space.upper - point.x >= point.x - space.lower, length, -length)
        x = space.clip(point.x + jnp.eye(space.n + 1, space.n, -1, dtype=space.dtype) * moves)
        row = indices(space.n + 1)
        return Simplex(point.where(row == 0, no_point(context._run, space.n + 1)._replace(x=x)), -row)

    @property
    def size(self) -> Array:
        """The simplex's largest extent along an axis, from one of its vertices."""
        offsets = jnp.abs(self.vertices.x - self.vertices.x[0]).ravel()
        return fast_max(offsets, jnp.array(True))

    def order(self, context: Context) -> Array:
        """The rows from the best vertex to the worst."""
        losses = fast_sum(each_pair(context.better, self.vertices))
        row, recency = indices(len(losses)), self.recency
        wins_tie = (recency > recency[:, None]) | ((recency == recency[:, None]) & (row < row[:, None]))
        place = fast_sum((losses < losses[:, None]) | ((losses == losses[:, None]) & wins_tie))
        return first_true(place == row[:, None])

    def with_vertices(self, point: Point, where: Array) -> "Simplex":
        """The simplex with `point`, or several, in the rows `where`. They go first among equals."""
        top = jnp.max(self.recency)
        recency = jnp.where(where, np.int32(1), jnp.maximum(self.recency - top, _OLDEST))
        return Simplex(point.where(where, self.vertices), recency)

    def containing(self, point: Point) -> "Simplex":
        """The simplex with `point` in place of the nearest vertex, which may be that point itself."""
        distance = fast_sum((self.vertices.x - point.x) ** 2)
        row = indices(len(distance))
        return self.with_vertices(point, row == masked_argmax(row >= 0, -distance))
