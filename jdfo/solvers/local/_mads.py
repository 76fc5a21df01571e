"""Mesh adaptive direct search."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.options import function, one_of, switch
from jdfo.core.state import Front
from jdfo.jaxutils.arrays import indices, tree_where
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import masked_argmax
from jdfo.parts.context import Context
from jdfo.parts.directions import expanded, on_mesh, poll_moves, reflected, signed_axes
from jdfo.parts.points import Comparison, Point, no_point
from jdfo.parts.progressive import ProgressiveBarrier
from jdfo.parts.search import Search, count_search_points, search_points
from jdfo.solvers.local._method import Method

# An iteration's candidates are numbered: the speculative point, the user's search points, then the poll.
_SECONDARY_POLL = 2
_FADING = 0.8


class Frame(NamedTuple):
    """The memory of MADS."""

    best: Point  # feasible, or else the least infeasible
    step: Array  # the frame size
    move: Array  # the last successful move
    trend: Array  # the sum of the successful moves, with older ones fading
    lucky: Array  # whether the last iteration made it
    barrier: ProgressiveBarrier | None
    outsider: Point | None  # the barrier's incumbent, as the iteration began
    axis: Array  # of the Householder reflection that gives this iteration's directions
    searched: Array  # (1 + k, n), the search step's points
    left: Array  # which candidates have not been tried; none between iterations
    chosen: Array  # those of the batch


class MADS(Method):
    """Mesh adaptive direct search, for one objective.

    Each iteration tries a search step, and then polls along a new orthogonal basis and its negative. The
    points lie on a mesh that shrinks with the square of the frame size, so the directions grow dense, and the
    method passes kinks and curved constraints. The frame size, which starts at `initial_step`, doubles after
    a success and halves after a failure.

    Args:
        poll: "opportunistic", one point a batch up to the first success, and first along the last successful
            move; or "complete".
        barrier: "extreme" rejects every infeasible point once one is feasible. "progressive" also polls
            around the best infeasible point below a falling threshold, which finds its way along and across
            constraints.
        speculate: After a success, first try twice that move again.
        follow: After a failure, first try a step along the trend of the last successes. That follows a
            valley.
        search: A search step, as in `DMS`. Its `front` holds the best point, and its points go onto the mesh.

    `jdfo.extend.Method` has the remaining options.

    Examples:
        >>> import jax.numpy as jnp, jdfo
        >>> kinked = jdfo.Problem(lambda x: jnp.abs(x - 0.3).max(), [-2, -2], [2, 2])
        >>> jdfo.minimize(kinked, jdfo.MADS(), budget=500, x0=[1, 1]).x.round(6)
        array([[0.3, 0.3]])

    References:
        Audet and Dennis, Mesh adaptive direct search algorithms for constrained optimization, SIAM Journal on
        Optimization 17 (2006) 188-217; and A progressive barrier for derivative-free nonlinear programming,
        the same journal, 20 (2009) 445-472.

        Abramson, Audet, Dennis and Le Digabel, OrthoMADS, SIAM Journal on Optimization 20 (2009) 948-966.
    """

    restart: bool = switch(default=True)
    poll: str = one_of("opportunistic", "complete", default="opportunistic")
    barrier: str = one_of("progressive", "extreme", default="progressive")
    speculate: bool = switch(default=True)
    follow: bool = switch(default=True)
    search: Search | None = function()

    _PAPER: ClassVar[dict[str, Any]] = Method._PAPER | {"follow": False}
    _LIFTED: ClassVar[str] = "'bimads' for two or 'multimads' for more"

    @property
    def capabilities(self) -> Capabilities:
        return replace(super().capabilities, batch_option="poll")

    def batch_size(self, n: int) -> int:
        return 2 * n + _SECONDARY_POLL if self.poll == "complete" else 1

    def begin(self, context: Context, point: Point) -> Frame:
        run, n = context._run, len(point.x)
        searches = 1
        if self.search is not None:
            searches += count_search_points(self.search, run, lambda: _as_front(no_point(run)))
        barrier = outsider = None
        if self.barrier == "progressive" and run.constrained:
            barrier, outsider = ProgressiveBarrier.empty(run), no_point(run)
            barrier = barrier._replace(
                points=point.where(indices(len(barrier.points.x)) < (point.violation > 0), barrier.points)
            )
        nowhere, step = jnp.zeros_like(point.x), jnp.asarray(self.initial_step, point.x.dtype)
        return Frame(
            point, step, nowhere, nowhere, jnp.array(False), barrier, outsider, nowhere,
            jnp.zeros((searches, n), point.x.dtype), jnp.zeros(searches + 2 * n + _SECONDARY_POLL, bool),
            indices(self.batch_size(n)),
        )  # fmt: skip

    def resume(self, context: Context, memory: Frame, point: Point) -> Frame:  # type: ignore[override]
        return memory._replace(best=point)

    def step_size(self, memory: Frame) -> Array:
        return memory.step

    def _opened(self, context: Context, memory: Frame) -> Frame:
        """The memory at the start of an iteration."""
        run, step = context._run, memory.step
        if memory.barrier is not None:
            memory = memory._replace(outsider=memory.barrier.incumbent)
        centre, secondary = memory.best.x, jnp.array(False)
        if memory.outsider is not None:
            secondary = (memory.outsider.violation < np.inf) & jnp.any(memory.outsider.x != centre)
        length = jnp.sqrt(jnp.sum(memory.trend**2))
        onward = step * on_mesh(memory.trend / jnp.where(length > 0, length, 1), step / self.initial_step)
        points = centre + jnp.where(memory.lucky, 2 * memory.move, onward)[None]
        points = jnp.where(
            jnp.where(memory.lucky, self.speculate, self.follow & (length > 0)), points, np.nan
        )
        if self.search is not None:
            own = search_points(self.search, run, context.key, centre, step, _as_front(memory.best), True)
            points = jnp.concatenate(
                [points, centre + step * on_mesh((own - centre) / step, step / self.initial_step)]
            )
        usable = jnp.all(jnp.isfinite(points), axis=1)
        return memory._replace(
            axis=context._rng.normal("axis", centre.shape, centre.dtype),
            searched=jnp.where(usable[:, None], points, 0),
            left=jnp.concatenate(
                [usable, jnp.ones(2 * len(centre), bool), jnp.full(_SECONDARY_POLL, secondary)]
            ),
        )

    def _next_candidates(self, memory: Frame) -> Array:
        """The search points first. An opportunistic poll then goes by the angle with the last move."""
        searches, row = len(memory.searched), indices(len(memory.left))
        if self.poll == "opportunistic":
            along = reflected(memory.move, memory.axis)
            promise = jnp.pad(jnp.concatenate([along, -along]), (searches, _SECONDARY_POLL))
            return masked_argmax(memory.left, row < searches, promise)[None]
        first = masked_argmax(memory.left, row < searches)
        batch = jnp.where(first < searches, first, searches) + indices(len(memory.chosen))
        return jnp.where((first < searches) & (batch >= searches), len(row), batch)

    def propose(self, context: Context, memory: Frame) -> tuple[Frame, Array]:
        memory = batched_cond(~jnp.any(memory.left), lambda: self._opened(context, memory), memory)
        space, chosen = context._run.space, self._next_candidates(memory)
        primary, secondary = memory.best.x, (memory.outsider or memory.best).x
        polled = chosen - len(memory.searched)
        beyond = polled >= 2 * space.n
        # The secondary poll is the first direction and its negative.
        axes = signed_axes(jnp.where(beyond, (polled - 2 * space.n) * space.n, polled), space.n, space.dtype)
        directions = on_mesh(reflected(axes, memory.axis), memory.step / self.initial_step)
        centre = jnp.where(beyond[:, None], secondary, primary)
        points = centre + poll_moves(directions, memory.step, space)
        points = space.clip(
            jnp.where(polled[:, None] < 0, memory.searched.at[chosen].get(mode="clip"), points)
        )
        wanted = memory.left.at[chosen].get(mode="fill", fill_value=False) & jnp.any(points != centre, axis=1)
        return memory._replace(chosen=chosen), jnp.where(wanted[:, None], points, np.nan)

    def update(self, context: Context, memory: Frame, points: Point) -> tuple[Frame, Array]:
        found = context.best(points)
        moved = context.better(found, memory.best)
        success, improving, barrier = moved, jnp.array(False), memory.barrier
        if barrier is not None and memory.outsider is not None:
            barrier = barrier.offered(points, memory.outsider, _no_worse(context))
            success, improving = moved | barrier.verdict.dominating, barrier.verdict.improving
        left = memory.left & jnp.all(indices(len(memory.left))[:, None] != memory.chosen, axis=1)
        ended, best_now = success | ~jnp.any(left), found.where(moved, memory.best)
        if barrier is not None and memory.outsider is not None:
            barrier = tree_where(ended, barrier.tightened(memory.outsider), barrier)
        step = jnp.where(ended & ~improving, memory.step / 2, memory.step)
        return memory._replace(
            best=best_now,
            step=jnp.where(success, expanded(memory.step, 2, context._run.space), step),
            move=jnp.where(moved, found.x - memory.best.x, memory.move),
            trend=jnp.where(moved, _FADING * memory.trend + found.x - memory.best.x, memory.trend),
            lucky=moved,
            barrier=barrier,
            left=left & ~ended,
        ), ended


def _as_front(point: Point) -> Front:
    return Front(point.x[None], point.f[None], point.violation[None] == 0)


def _no_worse(context: Context) -> Comparison:
    """The run's comparison, as if both points were feasible."""

    def as_feasible(point: Point) -> Point:
        return point._replace(violation=jnp.zeros_like(point.violation))

    return lambda a, b: ~context.better(as_feasible(b), as_feasible(a))
