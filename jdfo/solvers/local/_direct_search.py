"""Directional direct search."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.options import number, one_of
from jdfo.extend._context import Context
from jdfo.extend._method import Method
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.reductions import fast_any, masked_argmax
from jdfo.parts.choices import unordered
from jdfo.parts.directions import (
    DIRECTIONS,
    expanded,
    poll_directions,
    poll_moves,
    resolve_directions,
    with_polled_choices,
)
from jdfo.parts.points import Point


class DDSMemory(NamedTuple):
    centre: Point
    step: Array
    tried: Array  # (2n,), the directions that this iteration has polled
    last_direction: Array
    householder: Array  # the directions are the axes, reflected along this vector unless it is 0


class DirectSearch(Method):
    """Directional direct search, for one objective.

    An iteration polls the centre's 2n neighbours. It moves to a better one and expands its step, or finds
    none and contracts it.

    Args:
        expansion: The factor on the step after a success.
        contraction: The factor after a failure.
        directions: As in `DMS`, but for "diagonal". With "alternate", the kind changes after each failure.
        poll: "opportunistic", one point a batch up to the first success, or "complete".
        order: An opportunistic poll begins with e1 ("fixed"), or where the last one stopped ("cyclic").

    `jdfo.extend.Method` has the remaining options.

    Examples:
        >>> import jdfo
        >>> bowl = jdfo.Problem(lambda x: (x - 0.3) @ (x - 0.3), [-2, -2], [2, 2])
        >>> jdfo.minimize(bowl, jdfo.DirectSearch(), budget=300).x.round(6)
        array([[0.3, 0.3]])

    References:
        Conn, Scheinberg and Vicente, Introduction to Derivative-Free Optimization, SIAM (2009), chapter 7.
    """

    expansion: Any = number(default=2.0, least=1)
    contraction: Any = number(default=0.5, above=0, below=1)
    directions: str = one_of(*DIRECTIONS, default="auto")
    poll: str = one_of("opportunistic", "complete", default="opportunistic")
    order: str = one_of("cyclic", "fixed", default="cyclic")

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = Method.PAPER_OPTIONS | {
        "order": "fixed",
        "directions": "coordinate",
    }
    _ALTERNATIVE: ClassVar[str] = "'dms' or 'mogen-dds'"

    @property
    def capabilities(self) -> Capabilities:
        return replace(super().capabilities, unordered_choices=True, batch_option="poll")

    def batch_size(self, n: int) -> int:
        return 2 * n if self.poll == "complete" else 1

    def begin(self, context: Context, point: Point) -> DDSMemory:
        count, step = 2 * len(point.x), jnp.asarray(self.initial_step, point.x.dtype)
        return DDSMemory(
            centre=point, step=step, tried=jnp.zeros(count, bool), last_direction=jnp.int32(count - 1),
            householder=self._next_householder(context, jnp.zeros_like(point.x), jnp.array(True)),
        )  # fmt: skip

    def _next_householder(self, context: Context, householder: Array, success: Array) -> Array:
        kind = resolve_directions(self.directions, context._run)
        if kind == "coordinate":
            return householder
        dense = (kind == "dense") | (jnp.any(householder != 0) == success)
        return jnp.where(dense, context._rng.normal("mirror", householder.shape, householder.dtype), 0)

    def resume(self, context: Context, memory: DDSMemory, point: Point) -> DDSMemory:  # type: ignore[override]
        return memory._replace(centre=point)

    def step_size(self, memory: DDSMemory) -> Array:
        return memory.step

    def _untried(self, context: Context, memory: DDSMemory) -> Array:
        """The directions yet to be polled, without those that point out of the box from its boundary."""
        room = jnp.concatenate([memory.centre.x < context.upper, memory.centre.x > context.lower])
        if (space := context._run.space).region is not None or any(space.categories):
            room |= np.tile(unordered(space), 2) | (space.region is not None)
        return ~memory.tried & (room | jnp.any(memory.householder != 0))

    def propose(self, context: Context, memory: DDSMemory) -> tuple[DDSMemory, Array]:
        untried = self._untried(context, memory)
        chosen = row = indices(len(untried))
        if self.poll == "opportunistic":
            last_direction = masked_argmax(untried, (row > memory.last_direction) & (self.order == "cyclic"))
            chosen, memory = last_direction[None], memory._replace(last_direction=last_direction)
        space = context._run.space
        centre = memory.centre.x
        directions = poll_directions(chosen, memory.householder, centre, memory.step, space)
        points = centre + poll_moves(directions, memory.step, space)
        points = with_polled_choices(points, centre, directions, context._rng, space)
        wanted = untried.at[chosen].get(mode="fill", fill_value=False)
        return memory, jnp.where(wanted[:, None], points, np.nan)

    def update(self, context: Context, memory: DDSMemory, points: Point) -> tuple[DDSMemory, Array]:
        found = context.best(points)
        success = context.better(found, memory.centre)
        polled = (indices(len(memory.tried)) == memory.last_direction) | (self.poll == "complete")
        tried = memory.tried | polled
        ended = success | ~fast_any(self._untried(context, memory._replace(tried=tried)))
        step = jnp.where(ended, memory.step * self.contraction, memory.step)
        step = jnp.where(success, expanded(memory.step, self.expansion, context._run.space), step)
        centre, householder = found.where(success, memory.centre), memory.householder
        householder = jnp.where(ended, self._next_householder(context, householder, success), householder)
        return memory._replace(centre=centre, step=step, tried=tried & ~ended, householder=householder), ended
