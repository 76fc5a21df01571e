"""`ListSolver`, the simplest base for a user's multiobjective solver."""

import abc
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.checks import as_arrays, conform
from jdfo.core.run import RunContext
from jdfo.core.state import Front
from jdfo.core.trials import Proposal, Trials
from jdfo.extend._archive import Archive
from jdfo.extend._context import Context, usable_moves
from jdfo.extend._history import RecentPoints
from jdfo.jaxutils.control import updated_if
from jdfo.jaxutils.sorting import first_equal
from jdfo.parts.archiving import ArchivingAlgorithm
from jdfo.parts.points import Point, constrained_dominance, points_of
from jdfo.parts.sampler import Sampler


class ListSolverState(NamedTuple):
    sampler: Sampler
    archive: Archive
    history: RecentPoints | None
    memory: Any
    proposed: Array
    budget_offset: Array  # `Trials.budget` less `run.budget`

    @property
    def evicted(self) -> Array:
        return self.archive.evicted


class ListSolver(ArchivingAlgorithm):
    """A multiobjective solver that proposes points from an archive of nondominated ones.

    A subclass writes `propose` in JAX, and `begin` and `update` if it learns. The base evaluates the starts,
    keeps the archive, and samples the box if that is empty or the proposals bring no new point.
    `context.better` is dominance, with feasible points first.

    Args:
        capacity: The most points in the archive. A full one evicts its most crowded point.
        start: Without `x0`, how to place the first points, as in `DMS`.
        start_size: How many of them.

    Attributes:
        HISTORY_SIZE: Set it in a subclass to get that many of the latest points as `context.history`.

    `Solver` has the remaining options.
    """

    HISTORY_SIZE: ClassVar[int] = 0

    def begin(self, context: Context) -> Any:
        """The first memory: any pytree of arrays, whose shapes never change."""
        return ()

    @abc.abstractmethod
    def propose(self, context: Context, memory: Any, front: Front) -> Array:
        """The next points, `(batch_size, n)`. They are clipped to the box; NaN skips a row.

        `front` is in the solver's variables, with objectives to be minimised. Until a point is feasible, it
        holds the least infeasible one, with its violation for every objective.
        """

    def update(self, context: Context, memory: Any, points: Point, kept: Array) -> Any:
        """The memory after the proposed points are evaluated. `kept` marks those that entered the archive."""
        return memory

    def absorb(self, context: Context, memory: Any, points: Point, kept: Array) -> Any:
        """`update`, for points that it did not propose: starts, samples and known ones, in any number."""
        return memory

    def has_converged(self, context: Context, memory: Any) -> Any:
        """Whether the run should end. It is asked after each `update`, once a point is feasible."""
        return False

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(cached_outputs=True)

    def _context(self, run: RunContext, state: ListSolverState) -> Context:
        context = Context(
            run, state.sampler.rng, constrained_dominance, evaluations=state.sampler.evaluations,
            budget=run.budget + state.budget_offset, archive=state.archive,
        )  # fmt: skip
        return context if state.history is None else replace(context, history=state.history.as_points(run))

    def _own_state(self, state: ListSolverState) -> Any:
        return state.memory

    def _overrides(self, hook: str) -> bool:
        """An option may have the name of a hook that is newer than the subclass."""
        return callable(own := getattr(type(self), hook)) and own is not getattr(ListSolver, hook)

    def on_init(self, run: RunContext) -> ListSolverState:
        space = run.space
        state = ListSolverState(
            sampler=self._initial_sampler(run),
            archive=Archive.empty(self.capacity, space, run.counts.objectives),
            history=RecentPoints.empty(run, self.HISTORY_SIZE) if self.HISTORY_SIZE else None,
            memory=None,
            proposed=jnp.zeros((self.batch_size(space.n), space.n), space.dtype),
            budget_offset=jnp.zeros((), np.int32),
        )
        return state._replace(memory=as_arrays(self.begin(self._context(run, state))))

    def on_ask(self, run: RunContext, state: ListSolverState) -> tuple[ListSolverState, Proposal]:
        front = Front(state.archive.x, state.archive.f, state.archive.mask)
        points = self.propose(self._context(run, state), state.memory, front)
        moves, usable = usable_moves(self, points, len(state.proposed), run)
        return state._replace(proposed=moves), state.sampler.propose(run, moves, usable)

    def on_tell(
        self, run: RunContext, state: ListSolverState, trials: Trials
    ) -> tuple[ListSolverState, Array]:
        (state, context, kept), sampling = self._recorded(run, state, trials), state.sampler.active
        # An archive in the memory is changed in place, so each hook must see only its own points as `ok`.
        points = points_of(replace(trials, ok=trials.ok & ~sampling), state.proposed)

        def updated(old: Any) -> Any:
            return conform(self, "update", self.update(context, old, points, kept), old)

        memory, converged = updated_if(~sampling, updated, state.memory), jnp.array(False)
        if self._overrides("has_converged"):
            converged = (
                ~sampling & state.archive.feasible & jnp.asarray(self.has_converged(context, memory), bool)
            )
        if self._overrides("absorb"):
            sampled = points_of(replace(trials, ok=trials.ok & sampling))
            memory = updated_if(sampling, lambda old: self._absorbed(context, old, sampled, kept), memory)
        sampler = state.sampler.advanced(run, trials, 1, ~jnp.any(state.archive.mask))
        return state._replace(sampler=sampler, memory=memory), converged

    def on_observe(self, run: RunContext, state: ListSolverState, trials: Trials) -> ListSolverState:
        state, context, kept = self._recorded(run, state, trials)
        if self._overrides("absorb"):
            state = state._replace(memory=self._absorbed(context, state.memory, points_of(trials), kept))
        return state._replace(sampler=state.sampler.observed(run, trials, 1))

    def on_front(self, state: ListSolverState) -> Front:
        return state.archive.front

    def _absorbed(self, context: Context, memory: Any, points: Point, kept: Array) -> Any:
        return conform(self, "absorb", self.absorb(context, memory, points, kept), memory)

    def _recorded(
        self, run: RunContext, state: ListSolverState, trials: Trials
    ) -> tuple[ListSolverState, Context, Array]:
        """The state with the new points archived, the context for them, and which of them were kept."""
        archive = state.archive.add(replace(trials, ok=trials.ok & trials.fresh))
        history = None if state.history is None else state.history.including(trials)
        state = state._replace(archive=archive, history=history, budget_offset=trials.budget - run.budget)
        # A point was kept if a new archive entry has its values. In phase one, those are its violation.
        values = jnp.where(trials.violation[:, None] > 0, trials.violation[:, None], trials.f)
        kept = trials.ok & (first_equal(list(values.T), archive.new, among=list(archive.f.T)) < self.capacity)
        context = replace(
            self._context(run, state), evaluations=trials.evaluations, constraints=trials.constraints
        )
        return state, context, kept
