"""The search-poll loop that DMS and MultiGLODS share. They differ in their archives and search steps."""

import abc
import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Algorithm
from jdfo.core.dominance import dominates
from jdfo.core.options import number, one_of, size, switch
from jdfo.core.output import Counts
from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import indices, tree_where
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import fast_sum
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.tree import pytree
from jdfo.parts import directions, sampling
from jdfo.parts.barrier import BarrierValues, extreme_barrier
from jdfo.parts.choices import differ, with_choices_of
from jdfo.parts.directions import DIRECTIONS
from jdfo.parts.nondominated import check_capacity
from jdfo.parts.queue import Queue
from jdfo.parts.starts import STARTS, initial_points

# A run is a sequence of stages, each of which evaluates a queue of points. EXPLORE samples the box while no
# point is feasible, and COMBINE follows a poll (the option `combine`). Those from SEARCH on have a centre.
START, EXPLORE, SEARCH, POLL, COMBINE = range(5)
# With no more variables than this, computing every stage's points costs less than a branch that skips them.
_FEW_VARIABLES = 12


class PollCentre(NamedTuple):
    """The archived point that the current stage works around."""

    x: Array
    f: Array
    step_size: Array
    timestamp: Array  # identifies it in the archive, or is -1 if no point can be polled
    direction: Array | None = None  # of the poll that found it, if the method keeps `PollSuccesses`


@pytree
class SearchPollState:
    """The state of a search-poll method."""

    archive: Any  # a `NondominatedArchive` or a `RadiusArchive`
    stage: Array
    queue: Queue
    centre: PollCentre
    stage_began: Array  # the archive's clock at that time
    stage_count: Array  # how many stages have ended
    search_count: Array
    exploration_count: Array
    failed_polls: Array  # in a row
    shift: Array  # (n,), the random shift of the sequence that gives exploring points and dense directions

    @property
    def evicted(self) -> Array:
        return self.archive.evicted

    @property
    def is_centre(self) -> Array:
        return self.archive.mask & (self.archive.timestamp == self.centre.timestamp)

    @property
    def is_new(self) -> Array:
        return self.archive.mask & (self.archive.timestamp >= self.stage_began)


S = TypeVar("S", bound=SearchPollState)


class SearchPoll(Generic[S], Algorithm):
    """The options and the control flow common to the directional methods. `DMS` documents them."""

    capacity: int | None = size(default=512, minimum=2)
    start: str = one_of(*STARTS, default="latin")
    start_size: int | None = size(default=None)
    add_centre: bool = switch(default=True)
    initial_step: Any = number(default=0.5, above=0)
    min_step: float = number(default=1e-9, least=0)
    contraction: float = number(default=0.5, above=0, below=1)
    expansion: float = number(default=2.0, least=1)
    directions: str = one_of(*DIRECTIONS, "diagonal", default="auto")
    poll: str = one_of("complete", "opportunistic", default="complete")
    globalization: str = one_of("lattice", "sufficient-decrease", default="lattice")
    forcing: float = number(default=1e-3, above=0)
    project: bool = switch(default=True)
    combine: bool = switch(default=True)

    @abc.abstractmethod
    def _empty_archive(self, run: RunContext) -> Any: ...

    @abc.abstractmethod
    def _merge(
        self, run: RunContext, state: S, trials: Trials, values: BarrierValues, start_step_size: Array
    ) -> tuple[S, Array]:
        """Offer a batch to the archive. Also returns whether the stage is a success so far."""

    @abc.abstractmethod
    def _update_step_sizes(self, run: RunContext, state: S, success: Array) -> S:
        """Expand or contract step sizes at the end of a stage."""

    @abc.abstractmethod
    def _select(self, run: RunContext, state: S, pollable: Array) -> tuple[Array, Array]:
        """The next centre's slot, `capacity` if there is none, and its point."""

    @abc.abstractmethod
    def _search_size(self, run: RunContext) -> int:
        """How many points a search step has; 0 if the method makes none."""

    @abc.abstractmethod
    def _search_due(self, state: S, pollable: Array) -> Array: ...

    @abc.abstractmethod
    def _search(self, run: RunContext, state: S, phase_one: Array) -> Array:
        """The points of a search step. Rows that are not finite are skipped."""

    def _search_failed(self, ended: S, success: Array) -> Array:
        """Whether the stage that has ended was a search which a poll must follow."""
        return (ended.stage == SEARCH) & ~success

    def check_options(self, counts: Counts) -> None:
        check_capacity(self.capacity, counts.objectives)

    def batch_size(self, n: int) -> int:
        return self._stage_rows(n)

    def _stage_rows(self, n: int) -> int:
        return self._poll_size(n) if self.poll == "complete" else 1

    def _poll_size(self, n: int) -> int:
        return 2 * n + 2 if self.directions == "diagonal" else 2 * n

    def _initial_step_size(self, run: RunContext) -> Array:
        return jnp.asarray(self.initial_step)

    def _min_step_size(self, run: RunContext) -> Array:
        return jnp.maximum(self.min_step, run.space.resolution)

    def _pollable(self, run: RunContext, state: S) -> Array:
        return state.archive.mask & (state.archive.step_size >= self._min_step_size(run))

    def _margin(self, step_size: Array, trials: Trials, values: BarrierValues) -> Array:
        """The decrease that counts as sufficient, for each objective: the forcing function."""
        unit = jnp.where(values.phase_one, 0, trials.span) if self.scale else jnp.ones_like(trials.span)
        return jnp.zeros_like(unit) if self.globalization == "lattice" else unit * self.forcing * step_size**2

    def _expanded(self, run: RunContext, step_size: Array) -> Array:
        return directions.expanded(step_size, self.expansion, run.space)

    def on_init(self, run: RunContext) -> SearchPollState:
        n, dtype, zero = run.space.n, run.space.dtype, jnp.zeros((), np.int32)
        starts, shift = initial_points(run, self.start, self.start_size or n, self.add_centre, not self.paper)
        rows = self._stage_rows(n)
        length = -(-max(len(starts), self._poll_size(n), self._search_size(run)) // rows) * rows
        f = jnp.zeros(run.counts.objectives, dtype)
        return SearchPollState(
            archive=self._empty_archive(run), stage=zero + START, queue=Queue.of(starts, length),
            centre=PollCentre(x=starts[0], f=f, step_size=jnp.zeros((), dtype), timestamp=zero - 1),
            stage_began=zero, stage_count=zero, search_count=zero, exploration_count=zero, failed_polls=zero,
            shift=shift,
        )  # fmt: skip

    def on_ask(self, run: RunContext, state: S) -> tuple[S, Proposal]:
        rows = self._stage_rows(run.space.n)
        start = jnp.where(state.stage == START, state.queue.cursor + indices(rows), -1)
        return state, Proposal(*state.queue.head(rows), start)

    def on_tell(self, run: RunContext, state: S, trials: Trials) -> tuple[S, Array]:
        values = extreme_barrier(trials, run.constrained)
        state = replace(state, archive=state.archive.cleared(values.first_feasible))
        state, success = self._merge(run, state, trials, values, self._initial_step_size(run))
        queue, ended = state.queue.advanced(len(trials.x))
        state = replace(state, queue=queue)
        if self.poll == "opportunistic":
            ended |= success & (state.stage != START)
        following, converged = self._next_stage(run, state, success, trials, values)
        return tree_where(ended, following, state), ended & converged

    def on_observe(self, run: RunContext, state: S, trials: Trials) -> S:
        """Observed points enter as starting points do. If they succeed, a new stage replaces the current."""
        values, clock = extreme_barrier(trials, run.constrained), state.archive.clock
        as_start = replace(
            state, archive=state.archive.cleared(values.first_feasible), stage=jnp.int32(START),
            stage_began=clock, stage_count=state.stage_count - (state.stage != START),
        )  # fmt: skip
        initial = self._initial_step_size(run)
        fitted = directions.fitted_step_size(initial, trials.x, trials.ok)
        # Without expansion, a small step size could never grow again.
        step_size = jnp.where(self.expansion > 1, fitted, initial)
        merged, success = self._merge(run, as_start, trials, values, step_size)
        following, converged = self._next_stage(run, merged, success, trials, values)
        following = replace(following, queue=replace(following.queue, mask=following.queue.mask & ~converged))
        # A stage that goes on gets no credit for these points, and loses its centre if that was infeasible.
        continued = replace(
            merged, stage=jnp.where(values.first_feasible & (state.stage != START), EXPLORE, state.stage),
            stage_began=state.stage_began + merged.archive.clock - clock, stage_count=state.stage_count,
        )  # fmt: skip
        had_converged = (state.stage == POLL) & (state.centre.timestamp < 0)
        must_go_on = trials.pending | ((state.stage == START) & (run.x0 is not None))
        return tree_where((success | had_converged) & ~must_go_on, following, continued)

    def _next_stage(
        self, run: RunContext, ended: S, success: Array, trials: Trials, values: BarrierValues
    ) -> tuple[S, Array]:
        """The state at the start of the next stage, and whether there is none."""
        space, length, count = run.space, len(ended.queue.mask), self._search_size(run)
        failed_poll = (ended.stage == POLL) & (ended.archive.clock == ended.stage_began)
        state = self._update_step_sizes(run, ended, success)
        state = replace(
            state,
            stage_began=state.archive.clock,
            stage_count=state.stage_count + 1,
            search_count=state.search_count + ((state.stage == SEARCH) if count else 0),
            exploration_count=state.exploration_count + (state.stage == EXPLORE),
            failed_polls=jnp.where(failed_poll, state.failed_polls + 1, 0),
        )
        pollable = self._pollable(run, state)
        state = replace(state, centre=self._centre(run, state, pollable))
        found = state.centre.timestamp >= 0

        # The next stage is a poll, unless one of these is due. Of several, the last one listed wins.
        alternatives: list[tuple[Array, int, Callable[[], Queue]]] = []
        if count:
            due = self._search_due(state, pollable) & ~(self._search_failed(ended, success) & found)
            nothing = jnp.zeros((count, space.n), space.dtype)
            points = batched_cond(due, lambda: self._search(run, state, values.phase_one), nothing)
            finite = jnp.all(jnp.isfinite(points), axis=1)
            points = jnp.where(finite[:, None], points, 0)
            alternatives.append((due, SEARCH, lambda: Queue.of(points, length, finite)))
        due = values.phase_one & (~found | failed_poll)
        alternatives.append((due, EXPLORE, lambda: Queue.of(_exploring_points(state, space), length)))
        centre = state.centre
        if self.combine and self.poll == "complete":
            gains = (ended.stage == POLL) & values.mask & ~values.first_feasible
            gains &= dominates(values.f.T, ended.centre.f)
            due = fast_sum(gains) > 1
            combined = functools.partial(_combined_move, ended.centre, trials.x, gains, space)
            alternatives.append((due, COMBINE, lambda: Queue.of(combined()[None], length)))
            centre = tree_where(due, ended.centre, centre)

        stage, poll = jnp.int32(POLL), self._poll(run, state)
        for due, other_stage, _ in alternatives:
            stage = jnp.where(due, other_stage, stage)

        def chosen() -> Queue:
            queue = poll
            for due, _, other_queue in alternatives:
                queue = tree_where(due, other_queue(), queue)
            return queue

        queue = chosen() if space.n <= _FEW_VARIABLES else batched_cond(stage != POLL, chosen, poll)
        if run.constrained:
            # Phase one has converged to a local minimum of the violation, so restart.
            state = replace(state, archive=state.archive.cleared((stage == EXPLORE) & ~found))
        return replace(state, stage=stage, queue=queue, centre=centre), (stage == POLL) & ~found

    def _centre(self, run: RunContext, state: S, pollable: Array) -> PollCentre:
        archive, (slot, x) = state.archive, self._select(run, state, pollable)
        fields = archive.f, archive.step_size, archive.timestamp
        f, step_size, timestamp = (field.at[..., slot].get(mode="clip") for field in fields)
        timestamp = jnp.where(slot < len(pollable), timestamp, -1)
        return PollCentre(x=x, f=f, step_size=step_size, timestamp=timestamp)

    def _polls_densely(self, run: RunContext, state: S) -> Array | bool:
        """Whether a poll at this stage has a new basis for its directions."""
        kind = directions.resolve_directions(self.directions, run)
        return state.stage_count % 2 == 0 if kind == "alternate" else kind == "dense"

    def _poll(self, run: RunContext, state: S) -> Queue:
        space, centre, kind = run.space, state.centre, directions.resolve_directions(self.directions, run)
        basis = directions.coordinate_directions(space.n, space.dtype)
        if kind == "diagonal":
            basis = directions.with_diagonal(basis)
        elif kind != "coordinate":
            refinement = centre.step_size / self._initial_step_size(run)
            draw = sampling.recurrence(state.shift, state.stage_count, 1, space.dtype)[0]
            dense = directions.dense_directions(draw, refinement if self.globalization == "lattice" else None)
            basis = dense if kind == "dense" else jnp.where(self._polls_densely(run, state), dense, basis)
        if space.region is not None:
            turned = directions.conforming(basis[: space.n], centre.x, centre.step_size, space)
            basis = jnp.concatenate([turned, -turned, basis[2 * space.n :]])
        points = centre.x + directions.poll_moves(basis, centre.step_size, space)
        if any(space.categories):
            counter = (state.stage_count + centre.timestamp).astype(np.uint32)
            points = directions.with_polled_choices(
                points, centre.x, basis, CounterRNG(state.shift[0], counter), space
            )
        if self.project:
            points = space.clip(points)
        moved = None if self.cache else jnp.any(points != centre.x, axis=1)
        return Queue.of(points, len(state.queue.mask), moved)


def _exploring_points(state: SearchPollState, space: Space) -> Array:
    unit = sampling.recurrence(state.shift, state.exploration_count * space.n, space.n, space.dtype)
    return space.from_unit_cube(unit)


def _combined_move(centre: PollCentre, x: Array, gains: Array, space: Space) -> Array:
    """The point that makes every move of a poll's rows `gains`, which dominated its centre."""
    moves = jnp.where(gains[:, None], x - centre.x[None], 0)
    if any(space.categories):  # of several new values of a choice, the first
        changed = gains[:, None] & differ(x, centre.x, space)
        first = changed & (jnp.cumsum(changed, axis=0) == 1)
        moves = with_choices_of(jnp.where(first, moves, 0), moves, space)
    return space.clip(centre.x + fast_sum(moves.T))
