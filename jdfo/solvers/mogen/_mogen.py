"""MOGEN, which lifts single-objective methods to several objectives."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.checks import conform
from jdfo.core.errors import InputError
from jdfo.core.options import function, one_of, overridden, part
from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal, Trials
from jdfo.extend._context import Context
from jdfo.extend._method import Method
from jdfo.jaxutils.arrays import take, tree_where
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import approx_argmax, masked_argmax
from jdfo.parts.archiving import ArchivingAlgorithm, step_for_observed
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.parts.points import Point, no_point, points_of
from jdfo.parts.sampler import Sampler
from jdfo.solvers._registry import from_description
from jdfo.solvers.local._direct_search import DirectSearch
from jdfo.solvers.local._multidirectional import Multidirectional
from jdfo.solvers.local._nelder_mead import NelderMead
from jdfo.solvers.mogen._comparison import archive_comparison, given_comparison
from jdfo.solvers.mogen._memories import OBSERVED, SAMPLED, MethodMemories


def _methods(name: str, value: Any) -> tuple[Method, ...]:
    methods = tuple(map(from_description, value if isinstance(value, list | tuple) else [value]))
    if not methods:
        raise InputError(f"{name} is empty. Give at least one, such as 'nelder-mead'.")
    for method in methods:
        if not isinstance(method, Method):
            raise InputError(
                f"{name} cannot hold {method!r}. Use 'nelder-mead', 'direct-search', 'multidirectional', "
                "'mads', or an instance of your own subclass of jdfo.extend.Method."
            )
        if method.compare is not None:
            raise InputError(
                f"{name} holds {method!r}, but MOGEN uses its own comparison for all its methods. "
                "Give compare to MOGEN instead."
            )
    return methods


class MethodIteration(NamedTuple):
    """The one iteration of one method that is under way."""

    method: Array  # an index into `methods`
    memories: tuple[Any, ...]  # one for each method; only that of `method` is valid
    iterate: Array  # the timestamp of the archived point that it began from
    clock: Array  # the archive's clock, values and mask as it began
    f: Array
    mask: Array
    started_at: Array  # the evaluation count then
    assignments: Array  # how many times a method has been assigned to a point, in turn


class MogenState(NamedTuple):
    sampler: Sampler
    archive: NondominatedArchive  # a point's step size is at most its method's, and 0 once that converges
    memories: MethodMemories
    iteration: MethodIteration
    proposed: Array

    @property
    def evicted(self) -> Array:
        return self.archive.evicted


def _start_step(run: RunContext) -> Array:
    """The step size of a point at which no method has begun. It is positive, and as wide as the box."""
    return jnp.max(run.space.width) + (run.space.resolution == 0)


def _paper_settings(*methods: Callable[..., Method]) -> dict[str, Any]:
    shared = {"scale": False, "cache": False, "capacity": 2048, "start": "line", "order": "fifo"}
    return shared | {"methods": tuple(method(paper=True) for method in methods)}


_INITIAL_STEP = 0.25  # of the default methods, as a share of the box
# The third asks for one vertex at a time, since every step costs as much as the largest of the batches.
_DEFAULT_METHODS = (
    NelderMead(initial_step=_INITIAL_STEP),
    DirectSearch(initial_step=_INITIAL_STEP),
    Multidirectional(initial_step=_INITIAL_STEP, batch="vertex"),
)


class MOGEN(ArchivingAlgorithm):
    """MOGEN with Nelder-Mead, directional direct search and multidirectional search.

    Each point of an archive of nondominated points has a single-objective method, and that method's memory.
    In turn, a point's method makes one iteration, in which points are compared by how many archived ones they
    dominate or are dominated by. Whatever enters the archive gets a copy of the new memory, so the methods
    that do well spread.

    Args:
        methods: Names or instances of `jdfo.extend.Method`. The starts take them in turn. Of their options,
            those about starts, scaling, the cache and restarts have no effect here.
        compare: `compare(a, b)` or `compare(a, b, archive)`, in JAX, in place of that comparison: whether the
            objectives `a`, `(m,)`, are better than `b`. `archive` is `(capacity, m)`, with NaN in its empty
            rows. All are in the user's signs. It must be transitive, and false for equal points. It steers
            the methods; the archive still takes every nondominated point.
        order: The next point is the one that has waited longest ("fifo"), a "random" one, or the one with the
            largest `gap * sqrt(step)` ("weighted"), where an iteration that adds nothing counts as halving
            the step.
        capacity: The most points in the archive. Each holds a simplex, of about n² numbers.
        start: Without `x0`, how to place the first points, as in `DMS`.
        start_size: How many of them.

    `Solver` has the remaining options.

    Examples:
        >>> import jdfo
        >>> solver = jdfo.MOGEN(methods=["mads", jdfo.NelderMead(initial_step=0.5)])
        >>> jdfo.minimize(jdfo.problems.get("SP1"), solver, budget=300).evaluations
        300

    References:
        Dejemeppe, Schaus and Deville, Derivative-free optimization: lifting single-objective to
        multi-objective algorithm, CPAIOR 2015, 124-140.
    """

    methods: Any = part(_methods, default=_DEFAULT_METHODS)
    compare: Callable[..., Array] | None = function()
    order: str = one_of("fifo", "random", "weighted", default="weighted")

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = _paper_settings(NelderMead, DirectSearch, Multidirectional)

    @property
    def capabilities(self) -> Capabilities:
        choices = all(method.capabilities.unordered_choices for method in self.methods)
        return Capabilities(unordered_choices=choices, cached_outputs=True)

    def batch_size(self, n: int) -> int:
        return max(method.batch_size(n) for method in self.methods)

    def _context(self, run: RunContext, sampler: Sampler, iteration: MethodIteration) -> Context:
        if self.compare is None:
            better = archive_comparison(iteration.f, iteration.mask, iteration.started_at, self.cache)
        else:
            better = given_comparison(self.compare, run, iteration.f, iteration.mask)
        return Context(run, sampler.rng, better)

    def on_init(self, run: RunContext) -> MogenState:
        sampler, archive, zero = self._initial_sampler(run), self._empty_archive(run), jnp.zeros((), np.int32)
        iteration = MethodIteration(
            method=zero, memories=(), iterate=zero - 1, clock=zero, f=archive.f, mask=archive.mask,
            started_at=zero, assignments=zero,
        )  # fmt: skip
        context = self._context(run, sampler, iteration)
        memories = tuple(method._checked_begin(context, no_point(run)) for method in self.methods)
        return MogenState(
            sampler=sampler, archive=archive, memories=MethodMemories.empty(self.capacity, memories),
            iteration=iteration._replace(memories=memories),
            proposed=no_point(run, self.batch_size(run.space.n)).x,
        )  # fmt: skip

    def _dispatch(self, iteration: MethodIteration, call: Callable[..., Any]) -> tuple[MethodIteration, Any]:
        """`call(method, memory)` for the iteration's method. It returns the next memory, and a result."""

        def branch(index: int) -> tuple[tuple[Any, ...], Any]:
            memories = list(iteration.memories)
            memories[index], result = call(self.methods[index], memories[index])
            return tuple(memories), result

        branches = [functools.partial(branch, index) for index in range(len(self.methods))]
        memories, result = jax.lax.switch(iteration.method, branches)
        return iteration._replace(memories=memories), result

    def on_ask(self, run: RunContext, state: MogenState) -> tuple[MogenState, Proposal]:
        context = self._context(run, state.sampler, state.iteration)

        def propose(method: Method, memory: Any) -> tuple[Any, tuple[Array, Array]]:
            memory, moves, usable = method._checked_propose(context, memory)
            spare = len(state.proposed) - len(moves)
            return memory, (jnp.pad(moves, ((0, spare), (0, 0))), jnp.pad(usable, (0, spare)))

        iteration, (moves, usable) = self._dispatch(state.iteration, propose)
        return state._replace(iteration=iteration, proposed=moves), state.sampler.propose(run, moves, usable)

    def on_tell(self, run: RunContext, state: MogenState, trials: Trials) -> tuple[MogenState, Array]:
        context, sampling = self._context(run, state.sampler, state.iteration), state.sampler.active
        evaluated = points_of(trials, state.proposed)

        def update(method: Method, memory: Any) -> tuple[Any, tuple[Array, Array]]:
            own = jax.tree.map(lambda field: field[: method.batch_size(run.space.n)], evaluated)
            memory, ended = method._checked_update(context, memory, own)
            step = jnp.where(method._has_converged(run, memory), 0, method.step_size(memory))
            return memory, (ended, step.astype(trials.x.dtype))

        iteration, (ended, step) = self._dispatch(state.iteration, update)
        ended, archive = ended | sampling, self._merged(run, state.archive, trials)
        # When an iteration ends, its iterate and the points that it added get its memory and step size.
        iterate = ended & ~sampling & archive.mask & (archive.timestamp == iteration.iterate)
        updated = iterate | (ended & archive.mask & (archive.timestamp >= iteration.clock))
        method = jnp.where(sampling, SAMPLED, iteration.method)
        memories = state.memories.assigned(updated & trials.live, method, iteration.memories)
        step = jnp.where(sampling, _start_step(run), step)
        # A simplex can move among tied points for ever without shrinking, so a failure halves its priority.
        halved = jnp.minimum(step, jnp.maximum(archive.step_size / 2, jnp.finfo(step.dtype).tiny))
        step = jnp.where((archive.clock > iteration.clock) | sampling, step, halved)
        archive = replace(archive.move_to_end(iterate), step_size=jnp.where(updated, step, archive.step_size))
        converged = ended & ~jnp.any(archive.mask & (archive.step_size > 0))
        # While no point is feasible, that is a local minimum of the violation. Start again from a sample.
        stuck = converged & ~trials.feasible_now
        sampler = state.sampler.advanced(run, trials, 1, stuck, ended)
        state = state._replace(
            sampler=sampler, archive=archive.cleared(stuck), memories=memories, iteration=iteration
        )
        return self._with_next_iteration(run, state, trials, ended), converged & ~sampler.active

    def on_observe(self, run: RunContext, state: MogenState, trials: Trials) -> MogenState:
        """The points are archived like starts. An iteration that is under way goes on without them."""
        iteration, clock = state.iteration, state.archive.clock
        under_way = trials.pending | (state.sampler.evaluations > iteration.started_at)
        state = super().on_observe(run, state, trials)
        archive, new = state.archive, state.archive.timestamp >= clock
        # Date them before the iteration's own points, so that they do not inherit its memory.
        own, count = ~new & (archive.timestamp >= iteration.clock), archive.clock - clock
        timestamp = archive.timestamp + own * count - new * (clock - iteration.clock)
        step = jnp.minimum(_start_step(run), step_for_observed(run, archive))
        state = state._replace(
            archive=replace(archive, timestamp=timestamp, step_size=jnp.where(new, step, archive.step_size)),
            memories=state.memories._replace(method=jnp.where(new, OBSERVED, state.memories.method)),
            iteration=iteration._replace(clock=iteration.clock + count),
        )
        return self._with_next_iteration(run, state, trials, ~under_way)

    def _select(self, archive: NondominatedArchive, sampler: Sampler) -> Array:
        eligible = archive.mask & (archive.step_size > 0)
        if self.order == "fifo":
            return masked_argmax(eligible, -archive.timestamp)
        if self.order == "random":
            return masked_argmax(eligible, sampler.rng.bits("iterate", eligible.shape))
        gaps = archive.largest_gaps(archive.span() if self.scale else jnp.ones_like(archive.f[:, 0]))
        return approx_argmax(eligible, gaps**2 * archive.step_size)

    def _with_next_iteration(
        self, run: RunContext, state: MogenState, trials: Trials, due: Array
    ) -> MogenState:
        iteration = batched_cond(due, lambda: self._next_iteration(run, state, trials), state.iteration)
        return state._replace(iteration=iteration)

    def _next_iteration(self, run: RunContext, state: MogenState, trials: Trials) -> MethodIteration:
        archive, assignments, feasible = state.archive, state.iteration.assignments, trials.feasible_now
        slot = self._select(archive, state.sampler)
        x, f, index = take(archive.x.data, slot), take(archive.f, slot, 1), take(state.memories.method, slot)
        violation = jnp.where(feasible, 0, f[0])
        point = Point(x=x, f=jnp.where(feasible, f, 0), violation=violation, number=jnp.zeros((), np.int32))
        # Every method gets a first turn, even if the starts have left fewer points than there are methods.
        assign = (index < 0) | (assignments < len(self.methods))
        iteration = MethodIteration(
            method=jnp.where(assign, assignments % len(self.methods), index),
            memories=state.memories.at(slot), iterate=take(archive.timestamp, slot), clock=archive.clock,
            f=archive.f, mask=archive.mask & feasible, started_at=trials.evaluations,
            assignments=assignments + (assign & ~state.sampler.active),
        )  # fmt: skip
        context = self._context(run, state.sampler, iteration)
        max_step = jnp.where(index == OBSERVED, take(archive.step_size, slot), np.inf)

        def begin_or_resume(method: Method, memory: Any) -> tuple[Any, None]:
            resumed = conform(method, "resume", method.resume(context, memory, point), memory)
            limited = overridden(method, initial_step=jnp.minimum(method.initial_step, max_step))
            return tree_where(assign, limited._checked_begin(context, point), resumed), None

        return self._dispatch(iteration, begin_or_resume)[0]


class MogenNelderMead(MOGEN):
    """MOGEN with Nelder-Mead alone."""

    methods: Any = part(_methods, default=(NelderMead(initial_step=_INITIAL_STEP),))
    PAPER_OPTIONS: ClassVar[dict[str, Any]] = _paper_settings(NelderMead)


class MogenDirectSearch(MOGEN):
    """MOGEN with directional direct search alone."""

    methods: Any = part(_methods, default=(DirectSearch(initial_step=_INITIAL_STEP),))
    PAPER_OPTIONS: ClassVar[dict[str, Any]] = _paper_settings(DirectSearch)


class MogenMultidirectional(MOGEN):
    """MOGEN with multidirectional search alone."""

    methods: Any = part(_methods, default=(Multidirectional(initial_step=_INITIAL_STEP),))
    PAPER_OPTIONS: ClassVar[dict[str, Any]] = _paper_settings(Multidirectional)
