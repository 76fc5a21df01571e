"""The search-and-poll cycle that DMS and MultiGLODS share. They differ in their lists and their searches."""

import abc
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Algorithm
from jdfo.core.dominance import dominates
from jdfo.core.options import number, one_of, size, switch
from jdfo.core.output import Counts
from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import indices, tree_where
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import fused_reduce, sum_of
from jdfo.jaxutils.tree import pytree
from jdfo.parts import sampling
from jdfo.parts.barrier import BarrierValues, extreme_barrier
from jdfo.parts.directions import (
    DIRECTIONS,
    coordinate_directions,
    dense_directions,
    expanded,
    fitted_step_size,
    poll_moves,
    resolve_directions,
)
from jdfo.parts.nondominated import check_capacity
from jdfo.parts.queue import Queue
from jdfo.parts.starts import STARTS, initial_points

# The stages. EXPLORE samples the box while no point is feasible; COMBINE follows a poll (see `combine`).
# DETOUR is a poll around a point that is not in the list.
START, EXPLORE, SEARCH, POLL, COMBINE, DETOUR = range(6)


class Centre(NamedTuple):
    """The list's point that the current stage works around."""

    x: Array
    f: Array
    step: Array
    stamp: Array  # identifies it in the list, or is -1 if no point is eligible


@pytree
class Cycle:
    """The state of a search-and-poll method."""

    points: Any  # the method's list, with x, f, step, mask, stamp, clock and evicted
    stage: Array
    queue: Queue
    centre: Centre
    opened: Array  # the list's clock when the stage began
    stages: Array  # how many have ended
    searches: Array
    explorations: Array
    failed_polls: Array  # in a row
    shift: Array  # (n,), random words that place the exploring points and the dense directions
    outside: Any = None  # DMS's progressive barrier
    extras: Any = None  # DMS's further polls

    @property
    def evicted(self) -> Array:
        return self.points.evicted

    @property
    def is_centre(self) -> Array:
        return self.points.mask & (self.points.timestamp == self.centre.stamp)

    @property
    def is_new(self) -> Array:
        return self.points.mask & (self.points.timestamp >= self.opened)


class SearchPoll(Algorithm):
    """The options and the control flow common to the directional methods. `DMS` documents them."""

    capacity: int | None = size(default=512, minimum=2)
    start: str = one_of(*STARTS, default="latin")
    start_size: int | None = size(default=None)
    add_centre: bool = switch(default=True)
    initial_step: Any = number(default=0.5, above=0)
    min_step: float = number(default=1e-9, least=0)
    contraction: float = number(default=0.5, above=0, below=1)
    expansion: float = number(default=2.0, least=1)
    directions: str = one_of(*DIRECTIONS, default="auto")
    poll: str = one_of("complete", "opportunistic", default="complete")
    globalization: str = one_of("lattice", "sufficient-decrease", default="lattice")
    forcing: float = number(default=1e-3, above=0)
    project: bool = switch(default=True)
    combine: bool = switch(default=True)

    @abc.abstractmethod
    def _empty_list(self, run: RunContext) -> Any: ...

    @abc.abstractmethod
    def _merge(
        self, run: RunContext, cycle: Cycle, trials: Trials, admitted: BarrierValues, start_step: Array
    ) -> tuple[Cycle, Array]:
        """Offer a batch to the list. Also returns whether the stage is a success so far."""

    @abc.abstractmethod
    def _update_steps(self, run: RunContext, cycle: Cycle, success: Array) -> Cycle:
        """Close a stage."""

    @abc.abstractmethod
    def _select(self, run: RunContext, cycle: Cycle, large_enough: Array) -> tuple[Array, Array]:
        """The next centre's slot, `capacity` if there is none, and its point."""

    @abc.abstractmethod
    def _search_size(self, run: RunContext) -> int:
        """How many points a search step has; 0 if the method makes none."""

    @abc.abstractmethod
    def _search_due(self, run: RunContext, cycle: Cycle, large_enough: Array) -> Array: ...

    @abc.abstractmethod
    def _search(self, run: RunContext, cycle: Cycle, seeking: Array) -> Array:
        """The points of a search step. Rows that are not finite are passed over."""

    def _detour(self, run: RunContext, cycle: Cycle, allowed: Array) -> tuple[Cycle, Array | None]:
        """If one is due, the cycle with the centre of a detour; and whether it is."""
        return cycle, None

    def _first_step(self, run: RunContext) -> Array:
        return jnp.asarray(self.initial_step)

    def check_options(self, counts: Counts) -> None:
        check_capacity(self.capacity, counts.objectives)

    def batch_size(self, n: int) -> int:
        return self._stage_rows(n)

    def _stage_rows(self, n: int) -> int:
        return 2 * n if self.poll == "complete" else 1

    def _margin(self, step: Array, trials: Trials, admitted: BarrierValues) -> Array:
        """The forcing function of a step, for each objective."""
        unit = jnp.where(admitted.phase_one, 0, trials.span) if self.scale else jnp.ones_like(trials.span)
        return jnp.zeros_like(unit) if self.globalization == "lattice" else unit * self.forcing * step**2

    def _expanded(self, run: RunContext, step: Array) -> Array:
        return expanded(step, self.expansion, run.space)

    def on_init(self, run: RunContext) -> Cycle:
        n, dtype = run.space.n, run.space.dtype
        starts, shift = initial_points(run, self.start, self.start_size or n, self.add_centre, not self.paper)
        rows = self._stage_rows(n)
        length = -(-max(len(starts), 2 * n, self._search_size(run)) // rows) * rows
        zero = jnp.zeros((), np.int32)
        centre = Centre(starts[0], jnp.zeros(run.counts.objectives, dtype), jnp.zeros((), dtype), zero - 1)
        return Cycle(
            self._empty_list(run), zero + START, Queue.of(starts, length),
            centre, zero, zero, zero, zero, zero, shift,
        )  # fmt: skip

    def on_ask(self, run: RunContext, state: Cycle) -> tuple[Cycle, Proposal]:
        rows = self._stage_rows(run.space.n)
        start = jnp.where(state.stage == START, state.queue.cursor + indices(rows), -1)
        return state, Proposal(*state.queue.head(rows), start)

    def on_tell(self, run: RunContext, state: Cycle, trials: Trials) -> tuple[Cycle, Array]:
        admitted = extreme_barrier(trials, run.constrained)
        cycle = replace(state, points=state.points.cleared(admitted.first_feasible))
        cycle, success = self._merge(run, cycle, trials, admitted, self._first_step(run))
        queue, ended = cycle.queue.advanced(len(trials.x))
        cycle = replace(cycle, queue=queue)
        if self.poll == "opportunistic":
            ended |= success & (cycle.stage != START)
        following, converged = self._next_stage(run, cycle, success, trials, admitted)
        return tree_where(ended, following, cycle), ended & converged

    def on_observe(self, run: RunContext, state: Cycle, trials: Trials) -> Cycle:
        """Observed points enter as starting points do. If they succeed, a new stage begins from them."""
        admitted, clock = extreme_barrier(trials, run.constrained), state.points.clock
        points = state.points.cleared(admitted.first_feasible)
        stages = state.stages - (state.stage != START)  # a stage that is abandoned does not count
        starts = replace(state, points=points, stage=jnp.int32(START), opened=clock, stages=stages)
        step = self._first_step(run)
        # Without expansion, a small step size could never grow again.
        step = jnp.where(self.expansion > 1, fitted_step_size(step, trials.x, trials.ok), step)
        merged, success = self._merge(run, starts, trials, admitted, step)
        following, converged = self._next_stage(run, merged, success, trials, admitted)
        following = replace(following, queue=replace(following.queue, mask=following.queue.mask & ~converged))
        # A stage that goes on gets no credit for these points, and loses its centre if that was infeasible.
        stage = jnp.where(admitted.first_feasible & (state.stage != START), EXPLORE, state.stage)
        continued = replace(merged, stage=stage, opened=state.opened + merged.points.clock - clock)
        had_converged = (state.stage == POLL) & (state.centre.stamp < 0)
        must_go_on = trials.pending | ((state.stage == START) & (run.x0 is not None))
        return tree_where((success | had_converged) & ~must_go_on, following, continued)

    def _close_stage(self, run: RunContext, cycle: Cycle, success: Array, failed_poll: Array) -> Cycle:
        cycle = self._update_steps(run, cycle, success)
        return replace(
            cycle,
            opened=cycle.points.clock,
            stages=cycle.stages + 1,
            searches=cycle.searches + (cycle.stage == SEARCH),
            explorations=cycle.explorations + (cycle.stage == EXPLORE),
            failed_polls=jnp.where(failed_poll, cycle.failed_polls + 1, 0),
        )

    def _next_stage(
        self, run: RunContext, ended: Cycle, success: Array, trials: Trials, admitted: BarrierValues
    ) -> tuple[Cycle, Array]:
        """The cycle at the start of the following stage, and whether there is none."""
        space, length = run.space, len(ended.queue.mask)
        failed_poll = (ended.stage == POLL) & (ended.points.clock == ended.opened)
        cycle = self._close_stage(run, ended, success, failed_poll)
        large_enough = cycle.points.mask & (
            cycle.points.step_size >= jnp.maximum(self.min_step, space.resolution)
        )
        cycle = replace(cycle, centre=self._centre(run, cycle, large_enough))
        found = cycle.centre.stamp >= 0
        lost = admitted.phase_one & (~found | failed_poll)

        cycle, detour = self._detour(run, cycle, ~admitted.phase_one & (ended.stage != SEARCH))

        # Of the stages that are due, the last one listed wins.
        offers = [(found, POLL, self._poll(run, cycle))]
        if count := self._search_size(run):
            just_failed = (ended.stage == SEARCH) & ~success & found
            due = self._search_due(run, cycle, large_enough) & ~just_failed
            nothing = jnp.zeros((count, space.n), space.dtype)
            points = batched_cond(due, lambda: self._search(run, cycle, admitted.phase_one), nothing)
            usable = jnp.all(jnp.isfinite(points), axis=1)
            offers.append((due, SEARCH, Queue.of(jnp.where(usable[:, None], points, 0), length, usable)))
        if detour is not None:
            offers.append((detour, DETOUR, offers[0][2]))
        unit = sampling.recurrence(cycle.shift, cycle.explorations * space.n, space.n, space.dtype)
        offers.append((lost, EXPLORE, Queue.of(space.from_unit_cube(unit), length)))
        if self.combine and self.poll == "complete":
            joint, worthwhile = _joint_move(ended, trials, admitted)
            worthwhile = worthwhile if detour is None else worthwhile & ~detour
            offers.append((worthwhile, COMBINE, Queue.of(space.clip(joint)[None], length)))
            cycle = replace(cycle, centre=tree_where(worthwhile, ended.centre, cycle.centre))

        busy, stage, queue = found, jnp.int32(POLL), offers[0][2]
        for due, offered_stage, offered in offers[1:]:
            busy, stage, queue = (
                busy | due,
                jnp.where(due, offered_stage, stage),
                tree_where(due, offered, queue),
            )
        if run.constrained:
            # The violation has a local minimum here, so forget it and start afresh.
            cycle = replace(cycle, points=cycle.points.cleared((stage == EXPLORE) & ~found))
        return replace(cycle, stage=stage, queue=queue), ~busy

    def _centre(self, run: RunContext, cycle: Cycle, large_enough: Array) -> Centre:
        points, (slot, x) = cycle.points, self._select(run, cycle, large_enough)
        f, step, stamp = (
            row.at[..., slot].get(mode="clip") for row in (points.f, points.step_size, points.timestamp)
        )
        return Centre(x, f, step, jnp.where(slot < len(large_enough), stamp, -1))

    def _poll(self, run: RunContext, cycle: Cycle) -> Queue:
        space, centre = run.space, cycle.centre
        directions, kind = (
            coordinate_directions(space.n, space.dtype),
            resolve_directions(self.directions, run),
        )
        if kind != "coordinate":
            refinement = centre.step / self._first_step(run) if self.globalization == "lattice" else None
            dense = dense_directions(
                sampling.recurrence(cycle.shift, cycle.stages, 1, space.dtype)[0], refinement
            )
            directions = dense if kind == "dense" else jnp.where(cycle.stages % 2 == 0, dense, directions)
        points = centre.x + poll_moves(directions, centre.step, space)
        if self.project:
            points = space.clip(points)
        moved = None if self.cache else jnp.any(points != centre.x, axis=1)
        return Queue.of(points, len(cycle.queue.mask), moved)


def _joint_move(ended: Cycle, trials: Trials, admitted: BarrierValues) -> tuple[Array, Array]:
    """The point that makes every move of a poll that dominated its centre, and whether there were several."""
    centre = ended.centre
    gains = (
        (ended.stage == POLL) & admitted.mask & ~admitted.first_feasible & dominates(admitted.f.T, centre.f)
    )
    move, count = fused_reduce(
        sum_of(jnp.where(gains[:, None], trials.x - centre.x[None], 0).T), sum_of(gains)
    )
    return centre.x + move, count[0] > 1
