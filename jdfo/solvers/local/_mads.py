"""Mesh adaptive direct search."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.errors import InputError
from jdfo.core.options import checked_by, one_of, switch
from jdfo.extend._context import Context
from jdfo.extend._method import Method, as_front
from jdfo.jaxutils.arrays import indices, take, tree_where
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import masked_argmax
from jdfo.jaxutils.tree import hashable
from jdfo.parts.choices import with_choices_of
from jdfo.parts.directions import (
    expanded,
    on_mesh,
    poll_directions,
    poll_moves,
    reflected,
    with_polled_choices,
)
from jdfo.parts.points import Comparison, Point, no_point
from jdfo.parts.progressive import ProgressiveBarrier
from jdfo.parts.search import Search, count_search_points, search_points

# An iteration's candidates are numbered: the speculative or trend point, the user's search points, the 2n
# poll points, and then this many around the infeasible incumbent.
_SECONDARY_POLL = 2
# At each success, the weight of the earlier moves in the trend is multiplied by this.
_TREND_DECAY = 0.8


def _search_function(name: str, value: Any) -> Any:
    if value is not None and not callable(value):
        raise InputError(
            f"{name} must be a function or None, not {value!r}. MADS takes no SearchStep and has no "
            "quadratic search. DMS has both, also for one objective."
        )
    return hashable(value)


class MADSMemory(NamedTuple):
    best: Point  # feasible, or else the least infeasible
    step: Array  # the frame size
    move: Array  # the last successful move
    trend: Array  # the exponentially weighted sum of the successful moves
    moved: Array  # whether the last iteration improved `best`
    barrier: ProgressiveBarrier | None
    infeasible: Point | None  # the barrier's incumbent, as the iteration began
    householder: Array  # the vector of the reflection that gives this iteration's directions
    search_x: Array  # (1 + k, n), the search step's points
    untried: Array  # a mask over the candidates; empty between iterations
    chosen: Array  # the candidates of the pending batch


class MADS(Method):
    """Mesh adaptive direct search, for one objective.

    Each iteration tries a search step, and then polls along a new orthogonal basis and its negative. The
    points lie on a mesh that shrinks with the square of the frame size, so the directions grow dense, and the
    method does not stall at kinks or curved constraints. The frame size starts at `initial_step`. It
    doubles after a success and halves after a failure.

    Args:
        poll: "opportunistic", one point a batch up to the first success, and first along the last successful
            move; or "complete".
        barrier: "extreme" rejects every infeasible point once one is feasible. "progressive" also polls
            around the best infeasible point below a falling threshold, which lets it follow a
            constraint, or cross an infeasible region.
        speculate: After a success, first try twice that move again.
        follow: After a failure, first try a step along the recent successful moves, to follow a valley.
        search: A search function, as in `DMS`. Its `front` holds the best point. Points are rounded to the
            mesh.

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
    search: Search | None = checked_by(_search_function)

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = Method.PAPER_OPTIONS | {"follow": False}
    _ALTERNATIVE: ClassVar[str] = "'bimads' for two or 'multimads' for more"

    @property
    def capabilities(self) -> Capabilities:
        return replace(super().capabilities, unordered_choices=True, batch_option="poll")

    def batch_size(self, n: int) -> int:
        return 2 * n + _SECONDARY_POLL if self.poll == "complete" else 1

    def begin(self, context: Context, point: Point) -> MADSMemory:
        run, n, searches = context._run, len(point.x), 1
        if self.search is not None:
            searches += count_search_points(self.search, run, lambda: as_front(no_point(run)))
        barrier = infeasible = None
        if self.barrier == "progressive" and run.constrained:
            barrier, infeasible = ProgressiveBarrier.empty(run), no_point(run)
            first_row = indices(len(barrier.points.x)) < (point.violation > 0)
            barrier = barrier._replace(points=point.where(first_row, barrier.points))
        zero, step = jnp.zeros_like(point.x), jnp.asarray(self.initial_step, point.x.dtype)
        return MADSMemory(
            best=point, step=step, move=zero, trend=zero, moved=jnp.array(False), barrier=barrier,
            infeasible=infeasible, householder=zero, search_x=jnp.zeros((searches, n), point.x.dtype),
            untried=jnp.zeros(searches + 2 * n + _SECONDARY_POLL, bool), chosen=indices(self.batch_size(n)),
        )  # fmt: skip

    def resume(self, context: Context, memory: MADSMemory, point: Point) -> MADSMemory:  # type: ignore[override]
        return memory._replace(best=point)

    def step_size(self, memory: MADSMemory) -> Array:
        return memory.step

    def _start_iteration(self, context: Context, memory: MADSMemory) -> MADSMemory:
        """The memory with a new iteration's search points and poll directions."""
        centre, step, secondary = memory.best.x, memory.step, jnp.array(False)
        if memory.barrier is not None:
            infeasible = memory.barrier.incumbent
            memory = memory._replace(infeasible=infeasible)
            secondary = infeasible.ok & jnp.any(infeasible.x != centre)
        length, refinement = jnp.sqrt(jnp.sum(memory.trend**2)), step / self.initial_step
        along_trend = step * on_mesh(memory.trend / jnp.where(length > 0, length, 1), refinement)
        point = centre + jnp.where(memory.moved, 2 * memory.move, along_trend)
        wanted = jnp.where(memory.moved, self.speculate, self.follow & (length > 0))
        points, front = jnp.where(wanted, point[None], np.nan), as_front(memory.best)
        if self.search is not None:
            own = search_points(self.search, context._run, context.key, centre, step, front, True)
            points = jnp.concatenate([points, centre + step * on_mesh((own - centre) / step, refinement)])
        usable, poll = jnp.all(jnp.isfinite(points), axis=1), jnp.ones(2 * len(centre), bool)
        return memory._replace(
            householder=context._rng.normal("axis", centre.shape, centre.dtype),
            search_x=jnp.where(usable[:, None], points, 0),
            untried=jnp.concatenate([usable, poll, jnp.full(_SECONDARY_POLL, secondary)]),
        )

    def _next_candidates(self, memory: MADSMemory) -> Array:
        """The search points come first. An opportunistic poll is ordered by its angle with the last move."""
        searches, row = len(memory.search_x), indices(len(memory.untried))
        if self.poll == "opportunistic":
            along = reflected(memory.move, memory.householder)
            alignment = jnp.pad(jnp.concatenate([along, -along]), (searches, _SECONDARY_POLL))
            return masked_argmax(memory.untried, row < searches, alignment)[None]
        first = masked_argmax(memory.untried, row < searches)
        batch = jnp.where(first < searches, first, searches) + indices(len(memory.chosen))
        return jnp.where((first < searches) & (batch >= searches), len(row), batch)

    def propose(self, context: Context, memory: MADSMemory) -> tuple[MADSMemory, Array]:
        between_iterations = ~jnp.any(memory.untried)
        memory = batched_cond(between_iterations, lambda: self._start_iteration(context, memory), memory)
        space, chosen = context._run.space, self._next_candidates(memory)
        secondary = memory.best if memory.infeasible is None else memory.infeasible
        polled = chosen - len(memory.search_x)
        # The secondary poll is the first direction and its negative.
        is_secondary, n = polled >= 2 * space.n, space.n
        rows = jnp.where(is_secondary, (polled - 2 * n) * n, polled)
        directions = poll_directions(rows, memory.householder, memory.best.x, memory.step, space)
        if space.region is None:  # a direction along a rule does not lie on the mesh
            directions = on_mesh(directions, memory.step / self.initial_step)
        centre = jnp.where(is_secondary[:, None], secondary.x, memory.best.x)
        points = centre + poll_moves(directions, memory.step, space)
        points = with_polled_choices(points, centre, directions, context._rng, space)
        points = space.clip(jnp.where(polled[:, None] < 0, take(memory.search_x, chosen), points))
        wanted = memory.untried.at[chosen].get(mode="fill", fill_value=False)
        wanted &= jnp.any(points != centre, axis=1)
        return memory._replace(chosen=chosen), jnp.where(wanted[:, None], points, np.nan)

    def update(self, context: Context, memory: MADSMemory, points: Point) -> tuple[MADSMemory, Array]:
        found = context.best(points)
        moved = context.better(found, memory.best)
        success, improving, barrier = moved, jnp.array(False), memory.barrier
        if barrier is not None and memory.infeasible is not None:
            barrier = barrier.offered(points, memory.infeasible, _no_worse(context))
            success, improving = moved | barrier.outcome.dominating, barrier.outcome.improving
        untried = memory.untried & jnp.all(indices(len(memory.untried))[:, None] != memory.chosen, axis=1)
        ended, best = success | ~jnp.any(untried), found.where(moved, memory.best)
        if barrier is not None and memory.infeasible is not None:
            barrier = tree_where(ended, barrier.tightened(memory.infeasible), barrier)
        step = jnp.where(ended & ~improving, memory.step / 2, memory.step)
        move = with_choices_of(jnp.zeros_like(found.x), found.x - memory.best.x, context._run.space)
        trend = with_choices_of(
            move, _TREND_DECAY * memory.trend + found.x - memory.best.x, context._run.space
        )
        return memory._replace(
            best=best,
            step=jnp.where(success, expanded(memory.step, 2, context._run.space), step),
            move=jnp.where(moved, move, memory.move),
            trend=jnp.where(moved, trend, memory.trend),
            moved=moved,
            barrier=barrier,
            untried=untried & ~ended,
        ), ended


def _no_worse(context: Context) -> Comparison:
    """The run's comparison, as if both points were feasible."""

    def as_feasible(point: Point) -> Point:
        return point._replace(violation=jnp.zeros_like(point.violation))

    return lambda a, b: ~context.better(as_feasible(b), as_feasible(a))
