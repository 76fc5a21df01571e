"""Directional direct search."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.options import number, one_of
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.reductions import fast_any, masked_argmax
from jdfo.parts.context import Context
from jdfo.parts.directions import DIRECTIONS, expanded, poll_moves, reflected, resolve_directions, signed_axes
from jdfo.parts.points import Point
from jdfo.solvers.local._method import Method


class Compass(NamedTuple):
    centre: Point
    step: Array
    tried: Array  # (2n,), the directions of this iteration so far
    latest: Array  # the direction that was tried last
    mirror: (
        Array  # the directions are the axes' images in the plane normal to this; 0 leaves them as they are
    )


class DirectSearch(Method):
    """Directional direct search, for one objective.

    An iteration polls the centre's 2n neighbours. It moves to a better one and expands its step, or finds
    none and contracts it.

    Args:
        expansion: The factor on the step after a success.
        contraction: The factor after a failure.
        directions: As in `DMS`. With "alternate", the kind changes after each failure.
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

    _PAPER: ClassVar[dict[str, Any]] = Method._PAPER | {"order": "fixed", "directions": "coordinate"}
    _LIFTED: ClassVar[str] = "'dms' or 'mogen-dds'"

    @property
    def capabilities(self) -> Capabilities:
        return replace(super().capabilities, batch_option="poll")

    def batch_size(self, n: int) -> int:
        return 2 * n if self.poll == "complete" else 1

    def begin(self, context: Context, point: Point) -> Compass:
        count = 2 * len(point.x)
        step = jnp.asarray(self.initial_step, point.x.dtype)
        mirror = self._next_mirror(context, jnp.zeros_like(point.x), jnp.array(True))
        return Compass(point, step, jnp.zeros(count, bool), jnp.int32(count - 1), mirror)

    def _next_mirror(self, context: Context, mirror: Array, success: Array) -> Array:
        kind = resolve_directions(self.directions, context._run)
        if kind == "coordinate":
            return mirror
        dense = (kind == "dense") | (jnp.any(mirror != 0) == success)
        return jnp.where(dense, context._rng.normal("mirror", mirror.shape, mirror.dtype), 0)

    def resume(self, context: Context, memory: Compass, point: Point) -> Compass:  # type: ignore[override]
        return memory._replace(centre=point)

    def step_size(self, memory: Compass) -> Array:
        return memory.step

    def _open(self, context: Context, memory: Compass) -> Array:
        """The directions that are left, without those that leave the box at once."""
        room = jnp.concatenate([memory.centre.x < context.upper, memory.centre.x > context.lower])
        return ~memory.tried & (room | jnp.any(memory.mirror != 0))

    def propose(self, context: Context, memory: Compass) -> tuple[Compass, Array]:
        left = self._open(context, memory)
        chosen = row = indices(len(left))
        if self.poll == "opportunistic":
            latest = masked_argmax(left, (row > memory.latest) & (self.order == "cyclic"))
            chosen, memory = latest[None], memory._replace(latest=latest)
        space = context._run.space
        directions = reflected(signed_axes(chosen, space.n, space.dtype), memory.mirror)
        points = memory.centre.x + poll_moves(directions, memory.step, space)
        return memory, jnp.where(left.at[chosen].get(mode="fill", fill_value=False)[:, None], points, np.nan)

    def update(self, context: Context, memory: Compass, points: Point) -> tuple[Compass, Array]:
        found = context.best(points)
        success = context.better(found, memory.centre)
        tried = memory.tried | (indices(len(memory.tried)) == memory.latest) | (self.poll == "complete")
        ended = success | ~fast_any(self._open(context, memory._replace(tried=tried)))
        step = jnp.where(ended, memory.step * self.contraction, memory.step)
        step = jnp.where(success, expanded(memory.step, self.expansion, context._run.space), step)
        mirror = jnp.where(ended, self._next_mirror(context, memory.mirror, success), memory.mirror)
        return Compass(
            found.where(success, memory.centre), step, tried & ~ended, memory.latest, mirror
        ), ended
