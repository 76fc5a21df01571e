"""DMulti-MADS: a `ListSolver` with a step size for each archived point."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo import Front
from jdfo.extend import (
    Archive,
    Capabilities,
    Context,
    ListSolver,
    Point,
    option,
    poll_directions,
    poll_points,
)

_INFEASIBLE_CAPACITY = 32
_SPECULATION = 3  # the speculative point lies this many successful moves further on, as in NOMAD
_RESOLUTION = 8  # no poll is made with a frame size below this many roundings of 1


class Iteration(NamedTuple):
    slot: Array  # of the centre in the archive
    centre: Point
    step: Array
    points: Array  # the speculative point, the poll, and two points around the infeasible centre
    priority: Array  # minus infinity for a point that is skipped, or was tried
    infeasible_violation: Array  # that of the infeasible centre


class Memory(NamedTuple):
    steps: Array  # the frame size of each archived point
    before: Point  # the archive before the last batch, without `x`
    infeasible: Archive  # nondominated in the objectives and the violation, which is the last column
    threshold: Array  # of the progressive barrier
    move: Array  # the last successful one
    iteration: Iteration


class DMultiMADS(ListSolver):
    """DMulti-MADS: mesh adaptive direct search, as in NOMAD without its models.

    Among the archived points with nearly the largest frame size, it polls the one at the largest gap. An
    iteration succeeds only if a point dominates that centre; otherwise the centre's frame size halves. A new
    point gets twice the frame size if it dominates an archived one or extends the front.

    Args:
        initial_step: The frame size of a starting point, as a share of the box.
        min_step: The run ends when every frame size is below this.
        frame_ratio: A centre's frame size is at least this share of the largest.
        directions: An orthogonal basis with its negative ("2n"), or with the negative of its sum ("n+1").
        poll: "opportunistic", one point a batch up to the first success, or "complete".
        speculate: After a success, first try to go on in the same direction.
        barrier: With "progressive", it also polls two points around an infeasible one, under a falling
            threshold on the violation. "extreme" ignores infeasible points once one is feasible.

    `jdfo.extend.ListSolver` has the remaining options.

    Examples:
        >>> import jdfo
        >>> jdfo.minimize(jdfo.problems.get("SP1"), jdfo.DMultiMADS(), budget=300).evaluations
        300

    References:
        Bigeon, Le Digabel and Salomon, DMulti-MADS: mesh adaptive direct multisearch for bound-constrained
        blackbox multiobjective optimization, Computational Optimization and Applications 79 (2021) 301-338;
        and Handling of constraints in multiobjective blackbox optimization, the same journal, 89 (2024)
        69-113.
    """

    capacity: int = 512
    start_size: int = 1
    initial_step: float = option(0.1, above=0)
    min_step: float = option(1e-9, least=0)
    frame_ratio: float = option(0.1, above=0, most=1)
    directions: str = option("n+1", choices=["n+1", "2n"])
    poll: str = option("opportunistic", choices=["opportunistic", "complete"])
    speculate: bool = option(True)
    barrier: str = option("progressive", choices=["progressive", "extreme"])

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = {"frame_ratio": 0.5, "start": "line"}

    @property
    def capabilities(self) -> Capabilities:
        return replace(super().capabilities, unordered_choices=True, batch_option="poll")

    def batch_size(self, n: int) -> int:
        return 1 if self.poll == "opportunistic" else 3 + (2 * n if self.directions == "2n" else n + 1)

    def begin(self, context: Context) -> Memory:
        zero = jnp.zeros(context.space.n, context.space.dtype)
        infeasible = Archive.empty(
            _INFEASIBLE_CAPACITY + context.objectives, context.space, context.objectives + 1
        )
        steps, threshold = jnp.full(self.capacity, self.initial_step), zero[0] + np.inf
        memory = Memory(steps, _archived(context), infeasible, threshold, zero, None)  # type: ignore[arg-type]
        return memory._replace(iteration=self._next_iteration(context, memory, zero + np.nan)())

    def propose(self, context: Context, memory: Memory, front: Front) -> Array:
        points, priority = memory.iteration.points, memory.iteration.priority
        points = jnp.where(priority[:, None] > -np.inf, points, np.nan)
        return points[jnp.argmax(priority)][None] if self.poll == "opportunistic" else points

    def update(self, context: Context, memory: Memory, points: Point, kept: Array) -> Memory:
        now, archive, after = memory.iteration, context.archive, _archived(context)
        dominating = kept & context.better(points, now.centre)
        success, best = dominating.any(), points.x[jnp.argmax(dominating)]
        tried = (
            jnp.arange(len(now.priority)) == jnp.argmax(now.priority)
            if self.poll == "opportunistic"
            else True
        )
        now = now._replace(priority=jnp.where(tried, -np.inf, now.priority))
        ended = success | jnp.all(now.priority == -np.inf)

        # The new points, by their rows in the batch, which are far fewer than the slots.
        values = jnp.where(points.feasible[:, None], points.f, points.violation[:, None])
        old = jnp.where(memory.before.ok[:, None], memory.before.f, np.inf)
        improves = jnp.all(values[:, None] <= old, axis=2) & memory.before.ok
        improves = kept & (improves.any(axis=1) | jnp.any(values < old.min(axis=0), axis=1) | dominating)
        grows = jnp.any(improves & jnp.all(archive.f[:, None] == values, axis=2), axis=1)
        longest = jnp.max(context.upper - context.lower)
        steps = memory.steps.at[now.slot].multiply(jnp.where(ended & ~success, 0.5, 1))
        steps = jnp.where(
            archive.new, jnp.where(grows & (now.step < longest / 2), 2 * now.step, now.step), steps
        )

        move = jnp.where(success, best - now.centre.x, memory.move)
        memory = self._with_infeasible(
            context, memory._replace(steps=steps, before=after, move=move), points, ended
        )
        speculative = jnp.where(success & self.speculate, best + _SPECULATION * move, np.nan)
        following = self._next_iteration(context, memory, speculative)
        return memory._replace(iteration=jax.lax.cond(ended, following, lambda: now))

    def absorb(self, context: Context, memory: Memory, points: Point, kept: Array) -> Memory:
        steps = jnp.where(context.archive.new, self.initial_step, memory.steps)
        memory = memory._replace(steps=steps, before=_archived(context))
        following = self._next_iteration(context, memory, memory.move + np.nan)
        return memory._replace(iteration=jax.lax.cond(kept.any(), following, lambda: memory.iteration))

    def has_converged(self, context: Context, memory: Memory) -> Array:
        least = jnp.maximum(self.min_step, _RESOLUTION * jnp.finfo(memory.steps.dtype).eps)
        return ~jnp.any(context.archive.mask & (memory.steps >= least))

    def _progressive(self, context: Context) -> bool:
        return self.barrier == "progressive" and context.inequalities + context.equalities > 0

    def _with_infeasible(self, context: Context, memory: Memory, points: Point, ended: Array) -> Memory:
        """After an iteration, the threshold falls to the infeasible centre's violation, or just below it."""
        if not self._progressive(context):
            return memory
        h, centre = points.violation, memory.iteration.infeasible_violation
        eligible = (h > 0) & (h <= memory.threshold) & points.ok
        infeasible = memory.infeasible.add(
            Point(points.x, jnp.c_[points.f, h], jnp.where(eligible, 0, np.inf))
        )
        violations = jnp.where(infeasible.mask, infeasible.f[:, -1], np.inf)
        below = jnp.max(jnp.where(violations < centre, violations, 0))
        improving = jnp.any(eligible & (h < centre))
        threshold = jnp.where(improving, jnp.maximum(below, 0), jnp.where(ended, centre, np.inf))
        threshold = jnp.minimum(memory.threshold, jnp.where(threshold > 0, threshold, np.inf))
        return memory._replace(infeasible=infeasible.discard(violations > threshold), threshold=threshold)

    def _next_iteration(
        self, context: Context, memory: Memory, speculative: Array
    ) -> Callable[[], Iteration]:
        """The centre is chosen at once, since under vmap a `cond` copies the arrays that it reads."""
        archive, steps = context.archive, jnp.where(context.archive.mask, memory.steps, 0)
        slot = jnp.argmax(
            jnp.where(archive.mask & (steps >= self.frame_ratio * steps.max()), archive.gaps(), -1)
        )
        centre = _archived(context).row(slot)._replace(x=archive.x[slot])
        return lambda: self._iteration(context, memory, slot, centre, speculative)

    def _iteration(
        self, context: Context, memory: Memory, slot: Array, centre: Point, speculative: Array
    ) -> Iteration:
        archive, space, key, step = context.archive, context.space, context.key, memory.steps[slot]
        directions = poll_directions(key, centre.x, step, space, refinement=step / self.initial_step)
        if self.directions == "n+1":  # each direction is turned towards the last success, or else at random
            basis, noise = directions[: space.n], jax.random.normal(key, (space.n,), space.dtype)
            alignment = jnp.sum(basis * memory.move, axis=1)
            basis *= jnp.where(jnp.where(alignment == 0, noise, alignment) < 0, -1, 1)[:, None]
            opposite = -basis.sum(axis=0)
            directions = jnp.vstack([basis, opposite / jnp.maximum(jnp.abs(opposite).max(), 1)])
        points = poll_points(key, centre.x, step, directions, space)

        # The infeasible centre is the one that would have to get worse by the most to be dominated.
        others, front = memory.infeasible, jnp.where(archive.mask[:, None], archive.f, np.inf)
        secondary, violation = jnp.full((2, space.n), np.nan, space.dtype), memory.threshold + np.inf
        if self._progressive(context):
            unit = jnp.where(archive.ranges() > 0, archive.ranges(), np.inf)
            lead = jnp.nan_to_num(jnp.maximum(front - others.f[:, None, :-1], 0) / unit, nan=np.inf).sum(
                axis=2
            )
            other = jnp.argmax(jnp.where(others.mask, lead.min(axis=1), -1))
            around = poll_points(
                key, others.x[other], step, jnp.stack([directions[0], -directions[0]]), space
            )
            usable = others.mask[other] & archive.feasible
            secondary, violation = (
                jnp.where(usable, around, np.nan),
                jnp.where(usable, others.f[other, -1], np.inf),
            )
        points = jnp.vstack([speculative, points, secondary])
        alignment = jnp.sum(directions * memory.move, axis=1)
        priority = jnp.concatenate([jnp.full(1, np.inf), alignment, jnp.full(2, alignment.min() - 1)])
        wanted = jnp.isfinite(points).all(axis=1) & jnp.any(points != centre.x, axis=1)
        points, priority = jnp.nan_to_num(points), jnp.where(wanted, priority, -np.inf).astype(space.dtype)
        return Iteration(slot.astype(np.int32), centre, step, points, priority, violation)


def _archived(context: Context) -> Point:
    archive = context.archive
    violation = jnp.where(archive.mask, jnp.where(archive.feasible, 0, archive.f[:, 0]), np.inf)
    return Point(archive.x[:, :0], archive.f, violation)
