"""MOGEN."""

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
from jdfo.core.options import one_of, overridden, part
from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import approx_argmax, masked_argmax
from jdfo.parts.archiving import ArchivingAlgorithm, step_for_observed
from jdfo.parts.context import Context
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.parts.points import Point, no_point, points_of
from jdfo.parts.sampler import Sampler
from jdfo.solvers._register import from_description
from jdfo.solvers.local._direct_search import DirectSearch
from jdfo.solvers.local._method import Method
from jdfo.solvers.local._multidirectional import Multidirectional
from jdfo.solvers.local._nelder_mead import NelderMead
from jdfo.solvers.mogen._comparison import by_archive
from jdfo.solvers.mogen._memories import Memories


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
                f"{name} holds {method!r}, but MOGEN brings its own comparison. Leave out compare."
            )
    return methods


class Iteration(NamedTuple):
    """The one iteration of one method that is under way."""

    owner: Array  # the number of the method
    memories: tuple[Any, ...]  # one for each method; only the owner's means anything
    stamp: Array  # of the archived point that it began from
    clock: Array  # the archive's, as it began; so are the next three
    f: Array
    mask: Array
    evaluations: Array
    begun: Array  # how many times a method has begun afresh


class Archive(NamedTuple):
    """MOGEN's state. A point's `step` in the list is at most its method's, and 0 once that converges."""

    sampler: Sampler
    archive: NondominatedArchive
    memories: Memories
    iteration: Iteration
    proposed: Array

    @property
    def evicted(self) -> Array:
        return self.archive.evicted


def _start_step(run: RunContext) -> Array:
    """The step size of a point at which no method has begun. It is positive, and as wide as the box."""
    return jnp.max(run.space.width) + (run.space.resolution == 0)


def _settings(*methods: Callable[..., Method], **own: Any) -> tuple[Any, dict[str, Any]]:
    """The default of `methods`, and the paper's settings, for a mix of methods. The last has its `own`."""
    paper = {"scale": False, "cache": False, "capacity": 2048, "start": "line", "order": "fifo"}
    default = *(method(initial_step=0.25) for method in methods[:-1]), methods[-1](initial_step=0.25, **own)
    return part(_methods, default=default), paper | {
        "methods": tuple(method(paper=True) for method in methods)
    }


# One vertex at a time, since every step pays for the largest of the methods' batches.
_ALL = _settings(NelderMead, DirectSearch, Multidirectional, batch="vertex")
_NM, _DDS, _MDS = map(_settings, (NelderMead, DirectSearch, Multidirectional))


class MOGEN(ArchivingAlgorithm):
    """MOGEN with Nelder-Mead, directional direct search and multidirectional search.

    Each point of an archive of nondominated points has a single-objective method, and that method's memory.
    In turn, a point's method makes one iteration, in which points are compared by how many archived ones they
    dominate or are dominated by. Whatever enters the archive gets a copy of the new memory, so the methods
    that do well spread.

    Args:
        methods: Names or instances of `jdfo.extend.Method`. The starts take them in turn. Of their options,
            those about starts, scaling, the cache and restarts have no effect here.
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

    methods: Any = _ALL[0]
    order: str = one_of("fifo", "random", "weighted", default="weighted")

    _PAPER: ClassVar[dict[str, Any]] = _ALL[1]

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(cached_outputs=True)

    def batch_size(self, n: int) -> int:
        return max(method.batch_size(n) for method in self.methods)

    def _context(self, run: RunContext, sampler: Sampler, iteration: Iteration) -> Context:
        better = by_archive(iteration.f, iteration.mask, iteration.evaluations, self.cache)
        return Context(run, sampler.rng, better)

    def on_init(self, run: RunContext) -> Archive:
        sampler, points, zero = self._initial_sampler(run), self._empty_archive(run), jnp.zeros((), np.int32)
        iteration = Iteration(zero, (), zero - 1, zero, points.f, points.mask, zero, zero)
        context = self._context(run, sampler, iteration)
        memories = tuple(method._begun(context, no_point(run)) for method in self.methods)
        return Archive(
            sampler, points, Memories.empty(self.capacity, memories), iteration._replace(memories=memories),
            no_point(run, self.batch_size(run.space.n)).x,
        )  # fmt: skip

    def _by_owner(self, iteration: Iteration, work: Callable[[Method, Any], Any]) -> tuple[Iteration, Any]:
        """Let the owner `work` on its memory. That returns the next memory, and a result."""

        def branch(number: int) -> tuple[tuple[Any, ...], Any]:
            memories = list(iteration.memories)
            memories[number], result = work(self.methods[number], memories[number])
            return tuple(memories), result

        branches = [functools.partial(branch, number) for number in range(len(self.methods))]
        memories, result = jax.lax.switch(iteration.owner, branches)
        return iteration._replace(memories=memories), result

    def on_ask(self, run: RunContext, state: Archive) -> tuple[Archive, Proposal]:
        context = self._context(run, state.sampler, state.iteration)

        def propose(owner: Method, memory: Any) -> tuple[Any, tuple[Array, Array]]:
            memory, moves, usable = owner._proposal(context, memory)
            spare = len(state.proposed) - len(moves)
            return memory, (jnp.pad(moves, ((0, spare), (0, 0))), jnp.pad(usable, (0, spare)))

        iteration, (moves, usable) = self._by_owner(state.iteration, propose)
        return state._replace(iteration=iteration, proposed=moves), state.sampler.propose(run, moves, usable)

    def on_tell(self, run: RunContext, state: Archive, trials: Trials) -> tuple[Archive, Array]:
        context, sampling = self._context(run, state.sampler, state.iteration), state.sampler.active
        evaluated = points_of(trials, state.proposed)

        def update(owner: Method, memory: Any) -> tuple[Any, tuple[Array, Array]]:
            own = jax.tree.map(lambda field: field[: owner.batch_size(run.space.n)], evaluated)
            memory, ended = owner._updated(context, memory, own)
            step = jnp.where(owner._is_spent(run, memory), 0, owner.step_size(memory))
            return memory, (ended, step.astype(trials.x.dtype))

        iteration, (ended, step) = self._by_owner(state.iteration, update)
        ended, seeking = ended | sampling, ~trials.feasible_now
        points = self._merged(run, state.archive, trials)
        iterate = ended & ~sampling & points.mask & (points.timestamp == iteration.stamp)
        heirs = iterate | (ended & points.mask & (points.timestamp >= iteration.clock))
        memories = state.memories.cloned(
            heirs & trials.live, jnp.where(sampling, -1, iteration.owner), iteration.memories
        )
        step = jnp.where(sampling, _start_step(run), step)
        # A simplex can wander among tied points for ever without shrinking, so failures weaken its claim too.
        faded = jnp.minimum(step, jnp.maximum(points.step_size / 2, jnp.finfo(step.dtype).tiny))
        step = jnp.where((points.clock > iteration.clock) | sampling, step, faded)
        points = replace(points.move_to_end(iterate), step_size=jnp.where(heirs, step, points.step_size))
        exhausted = ended & ~jnp.any(points.mask & (points.step_size > 0))
        # While no point is feasible, that is a local minimum of the violation. Forget it, and start afresh.
        points = points.cleared(exhausted & seeking)
        sampler = state.sampler.advanced(run, trials, 1, exhausted & seeking, ended)
        following = Archive(sampler, points, memories, iteration, state.proposed)
        iteration = batched_cond(ended, lambda: self._next_iteration(run, following, trials), iteration)
        return following._replace(iteration=iteration), exhausted & ~sampler.active

    def on_observe(self, run: RunContext, state: Archive, trials: Trials) -> Archive:
        """The points are archived like starts. An iteration that is under way goes on without them."""
        iteration, clock = state.iteration, state.archive.clock
        under_way = trials.pending | (state.sampler.evaluations > iteration.evaluations)
        state = super().on_observe(run, state, trials)
        archive, new = state.archive, state.archive.timestamp >= clock
        # Date them before the iteration's own points, so that they do not inherit its memory.
        own, count = ~new & (archive.timestamp >= iteration.clock), archive.clock - clock
        archive = replace(
            archive,
            timestamp=archive.timestamp + own * count - new * (clock - iteration.clock),
            step_size=jnp.where(
                new, jnp.minimum(_start_step(run), step_for_observed(run, archive)), archive.step_size
            ),
        )
        state = state._replace(
            archive=archive,
            memories=state.memories._replace(owner=jnp.where(new, -2, state.memories.owner)),
            iteration=iteration._replace(clock=iteration.clock + count),
        )
        return tree_where(
            under_way, state, state._replace(iteration=self._next_iteration(run, state, trials))
        )

    def _select(self, points: NondominatedArchive, sampler: Sampler) -> Array:
        eligible = points.mask & (points.step_size > 0)
        if self.order == "fifo":
            return masked_argmax(eligible, -points.timestamp)
        if self.order == "random":
            return masked_argmax(eligible, sampler.rng.bits("iterate", eligible.shape))
        gaps = points.largest_gaps(points.span() if self.scale else jnp.ones_like(points.f[:, 0]))
        return approx_argmax(eligible, gaps**2 * points.step_size)

    def _next_iteration(self, run: RunContext, state: Archive, trials: Trials) -> Iteration:
        points, begun, feasible = state.archive, state.iteration.begun, trials.feasible_now
        slot = self._select(points, state.sampler)
        f, stamp, owner = (
            row.at[..., slot].get(mode="clip") for row in (points.f, points.timestamp, state.memories.owner)
        )
        x = points.x.data.at[slot].get(mode="clip")
        point = Point(x, jnp.where(feasible, f, 0), jnp.where(feasible, 0, f[0]), jnp.zeros((), np.int32))
        # Every method gets a first turn, even if the starts have left fewer points than there are methods.
        afresh = (owner < 0) | (begun < len(self.methods))
        iteration = Iteration(
            jnp.where(afresh, begun % len(self.methods), owner), state.memories.at(slot), stamp, points.clock,
            points.f, points.mask & feasible, trials.evaluations, begun + (afresh & ~state.sampler.active),
        )  # fmt: skip
        context = self._context(run, state.sampler, iteration)

        def take_over(method: Method, memory: Any) -> tuple[Any, None]:
            resumed = conform(method, "resume", method.resume(context, memory, point), memory)
            limit = jnp.where(owner == -2, points.step_size.at[slot].get(mode="clip"), np.inf)
            limited = overridden(method, initial_step=jnp.minimum(method.initial_step, limit))
            return tree_where(afresh, limited._begun(context, point), resumed), None

        return self._by_owner(iteration, take_over)[0]


class MogenNelderMead(MOGEN):
    """MOGEN with Nelder-Mead alone."""

    methods: Any = _NM[0]
    _PAPER: ClassVar[dict[str, Any]] = _NM[1]


class MogenDirectSearch(MOGEN):
    """MOGEN with directional direct search alone."""

    methods: Any = _DDS[0]
    _PAPER: ClassVar[dict[str, Any]] = _DDS[1]


class MogenMultidirectional(MOGEN):
    """MOGEN with multidirectional search alone."""

    methods: Any = _MDS[0]
    _PAPER: ClassVar[dict[str, Any]] = _MDS[1]
