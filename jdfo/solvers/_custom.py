"""`ListSolver`, the simplest base for a user's multiobjective solver."""

import abc
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.checks import as_arrays, conform
from jdfo.core.dominance import dominates
from jdfo.core.run import RunContext
from jdfo.core.state import Front
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.reductions import fast_any
from jdfo.parts.archiving import ArchivingAlgorithm
from jdfo.parts.context import Context, usable_moves
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.parts.points import Point, feasible_first, points_of
from jdfo.parts.sampler import Sampler


class ListSolverState(NamedTuple):
    sampler: Sampler
    archive: NondominatedArchive
    memory: Any
    proposed: Array

    @property
    def evicted(self) -> Array:
        return self.archive.evicted


def _dominates(a: Point, b: Point) -> Array:
    return dominates(jnp.moveaxis(a.f, -1, 0), jnp.moveaxis(b.f, -1, 0))


class ListSolver(ArchivingAlgorithm):
    """A multiobjective solver that proposes points from an archive of nondominated ones.

    A subclass writes `propose` in JAX, and `begin` and `update` if it learns. The base evaluates the starts,
    keeps the archive, and samples the box if that is empty or the proposals bring no new point.
    `context.better` is dominance, with feasible points first. The solver runs until the budget is spent.

    Args:
        capacity: The most points in the archive. A full one evicts its most crowded point.
        start: Without `x0`, how to place the first points, as in `DMS`.
        start_size: How many of them.

    `Solver` has the remaining options.
    """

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

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(cached_outputs=True)

    def _context(self, run: RunContext, sampler: Sampler) -> Context:
        return Context(run, sampler.rng, feasible_first(_dominates))

    def on_init(self, run: RunContext) -> ListSolverState:
        space, sampler = run.space, self._initial_sampler(run)
        memory = as_arrays(self.begin(self._context(run, sampler)))
        proposed = jnp.zeros((self.batch_size(space.n), space.n), space.dtype)
        return ListSolverState(
            sampler=sampler, archive=self._empty_archive(run), memory=memory, proposed=proposed
        )

    def on_ask(self, run: RunContext, state: ListSolverState) -> tuple[ListSolverState, Proposal]:
        points = self.propose(self._context(run, state.sampler), state.memory, state.archive.as_front())
        moves, usable = usable_moves(self, points, len(state.proposed), run)
        return state._replace(proposed=moves), state.sampler.propose(run, moves, usable)

    def on_tell(
        self, run: RunContext, state: ListSolverState, trials: Trials
    ) -> tuple[ListSolverState, Array]:
        archive, evaluated = self._merged(run, state.archive, trials), points_of(trials, state.proposed)
        # A point was kept if a new archive entry has its values. In phase one, those are its violation.
        values = jnp.where(trials.violation[:, None] > 0, trials.violation[:, None], trials.f)
        same = jnp.all(values[:, :, None] == archive.f, axis=1)
        kept = trials.ok & fast_any(same & archive.mask & (archive.timestamp >= state.archive.clock))
        memory = self.update(self._context(run, state.sampler), state.memory, evaluated, kept)
        memory = tree_where(state.sampler.active, state.memory, conform(self, "update", memory, state.memory))
        sampler = state.sampler.advanced(run, trials, 1, ~jnp.any(archive.mask))
        return state._replace(sampler=sampler, archive=archive, memory=memory), jnp.array(False)
