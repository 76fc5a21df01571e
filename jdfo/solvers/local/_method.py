"""The protocol of a single-objective method, and the solver that runs one alone."""

import abc
import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Algorithm, Capabilities
from jdfo.core.checks import as_arrays, conform
from jdfo.core.errors import InputError, tracing
from jdfo.core.options import function, number, one_of, overridden, size, switch
from jdfo.core.run import RunContext
from jdfo.core.solver import Solver
from jdfo.core.state import Front
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import tree_where
from jdfo.parts.context import Context, usable_moves
from jdfo.parts.points import Point, feasible_first, no_point, points_of
from jdfo.parts.sampler import Sampler
from jdfo.parts.starts import STARTS, initial_points


class Alone(NamedTuple):
    """The state of a method that runs by itself."""

    sampler: Sampler
    memory: Any
    proposed: Array
    best: Point
    origin: Point  # where the method last began
    evicted: Array


def _or_resume_run(resume_memory: Callable[..., Any]) -> Any:
    """`Method.resume` and `Solver.resume` share a name. Only the second takes a budget."""

    @functools.wraps(resume_memory)
    def resume(self: Solver, *arguments: Any, **keywords: Any) -> Any:
        return (Solver.resume if "budget" in keywords else resume_memory)(self, *arguments, **keywords)

    return resume


class Method(Algorithm):
    """A single-objective method that learns about points only by comparing them.

    A subclass writes `begin`, `propose`, `update` and `step_size` in JAX. It is then a solver for one
    objective, a method for `MOGEN`, and an inner solver for the scalarizations. Its memory is any pytree of
    arrays whose shapes never change.

    Args:
        initial_step: The size of the first moves, as a share of the box unless `scale` is off.
        min_step: The method has converged when `step_size` is below this.
        restart: Having converged, begin again from the best point, until that brings nothing.
        compare: `compare(a, b)`, in JAX: whether the objectives `a`, `(m,)`, are better than `b`, in the
            user's signs. With it, the problem may have any number of objectives. It must be transitive.
        start: Without `x0`, how to place the first points, as in `DMS`. The method begins at the best.
        start_size: How many of them.

    `Solver` has the remaining options.
    """

    initial_step: Any = number(default=0.1, above=0)
    min_step: Any = number(default=1e-9, least=0)
    restart: bool = switch(default=False)
    compare: Callable[[Array, Array], Array] | None = function()
    start: str = one_of(*STARTS, default="latin")
    start_size: int = size(default=1)

    _PAPER: ClassVar[dict[str, Any]] = {"scale": False, "cache": False, "restart": False, "initial_step": 1.0}

    @abc.abstractmethod
    def begin(self, context: Context, point: Point) -> Any:
        """The memory of a method that starts at `point`."""

    @abc.abstractmethod
    def propose(self, context: Context, memory: Any) -> tuple[Any, Array]:
        """The memory, and the next points, `(batch_size, n)`. They go onto the box; NaN skips a row."""

    @abc.abstractmethod
    def update(self, context: Context, memory: Any, points: Point) -> tuple[Any, Array]:
        """The memory after the proposed points are evaluated, and whether that ends an iteration."""

    @abc.abstractmethod
    def step_size(self, memory: Any) -> Array:
        """The length of the method's moves, between iterations."""

    def __init_subclass__(cls) -> None:
        if callable(cls.resume):
            cls.resume = _or_resume_run(cls.resume)  # type: ignore[method-assign]
        super().__init_subclass__()

    @_or_resume_run
    def resume(self, context: Context, memory: Any, point: Point) -> Any:
        """The memory with which MOGEN goes on from `point`, which the iteration that left `memory` met.

        By default, the method begins there afresh with its present `step_size` for `initial_step`. Called
        with a `budget`, this is `Solver.resume` instead, also in a subclass that overrides it.
        """
        return overridden(self, initial_step=self.step_size(memory)).begin(context, point)

    def _begun(self, context: Context, point: Point) -> Any:
        return as_arrays(self.begin(context, point))

    def _proposal(self, context: Context, memory: Any) -> tuple[Any, Array, Array]:
        following, points = _pair(self, "propose", "the points", self.propose(context, memory))
        rows = self.batch_size(context._run.space.n)
        return conform(self, "propose", following, memory), *usable_moves(self, points, rows, context._run)

    def _updated(self, context: Context, memory: Any, points: Point) -> tuple[Any, Array]:
        following, ended = _pair(self, "update", "a bool", self.update(context, memory, points))
        return conform(self, "update", following, memory), jnp.asarray(ended, bool)

    def _is_spent(self, run: RunContext, memory: Any) -> Array:
        return ~(self.step_size(memory) >= jnp.maximum(self.min_step, run.space.resolution))

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(
            max_objectives=1 if self.compare is None else None,
            alternative=f"{self._LIFTED}, or say which of two points is better with compare=",
            cached_outputs=True,
        )

    _LIFTED: ClassVar[str] = "it among the methods of 'mogen' or as the inner solver of 'tchebycheff'"

    def _context(self, run: RunContext, sampler: Sampler) -> Context:
        def in_users_signs(f: Array) -> Array:
            return run.signed(f).reshape(f.shape)

        def among_feasible(a: Point, b: Point) -> Array:
            if self.compare is None:
                return a.f[..., 0] < b.f[..., 0]
            with tracing("compare", "It must be written in JAX, and return one bool for two arrays (m,)."):
                each = jnp.vectorize(self.compare, signature="(m),(m)->()")
                answers = each(in_users_signs(a.f), in_users_signs(b.f))
            if answers.dtype != bool:
                raise InputError(f"compare must return a bool, not {answers.dtype}.")
            return answers

        return Context(run, sampler.rng, feasible_first(among_feasible))

    def on_init(self, run: RunContext) -> Alone:
        starts, _ = initial_points(run, self.start, self.start_size, False, not self.paper)
        sampler, nowhere = Sampler.of(run, 1, starts), no_point(run)
        memory = self._begun(self._context(run, sampler), nowhere)
        proposed = no_point(run, self.batch_size(run.space.n)).x
        return Alone(sampler, memory, proposed, nowhere, nowhere, jnp.zeros((), np.int32))

    def on_ask(self, run: RunContext, state: Alone) -> tuple[Alone, Proposal]:
        memory, moves, usable = self._proposal(self._context(run, state.sampler), state.memory)
        memory = tree_where(state.sampler.active, state.memory, memory)
        return state._replace(memory=memory, proposed=moves), state.sampler.propose(run, moves, usable)

    def on_tell(self, run: RunContext, state: Alone, trials: Trials) -> tuple[Alone, Array]:
        context, sampling = self._context(run, state.sampler), state.sampler.active
        points = points_of(trials, state.proposed)
        challenger = context.best(points)
        improved = context.better(challenger, state.best)
        best = challenger.where(improved, state.best)
        memory, ended = self._updated(context, state.memory, points)
        spent = ~sampling & ended & self._is_spent(run, memory)
        again = spent & self.restart & context.better(best, state.origin)
        # The violation has a local minimum here, so forget it and start afresh from a sample.
        trapped = spent & ~again & (best.violation > 0)
        best = best._replace(violation=jnp.where(trapped, np.inf, best.violation))
        begins = again | (sampling & improved)
        memory = tree_where(begins, self._begun(context, best), tree_where(sampling, state.memory, memory))
        sampler = state.sampler.advanced(run, trials, 1, best.violation == np.inf, ended)
        following = Alone(
            sampler, memory, state.proposed, best, best.where(begins, state.origin), state.evicted
        )
        return following, spent & ~again & ~trapped

    def on_observe(self, run: RunContext, state: Alone, trials: Trials) -> Alone:
        """If one of the points is the best so far, the method begins again there."""
        context = self._context(run, state.sampler)
        challenger = context.best(points_of(trials))
        improved = context.better(challenger, state.best)
        restarted = state._replace(
            memory=self._begun(context, challenger), best=challenger, origin=challenger
        )
        sampler = state.sampler.observed(run, trials, 1).interrupting(improved & trials.pending)
        return tree_where(improved, restarted, state)._replace(sampler=sampler)

    def on_front(self, state: Alone) -> Front:
        best = jax.tree.map(lambda field: field[None], state.best)
        return Front(best.x, best.f, best.violation == 0)


def _pair(method: Method, hook: str, second: str, returned: Any) -> tuple[Any, Any]:
    if type(returned) is not tuple or len(returned) != 2:
        raise InputError(f"{type(method).__name__}.{hook} must return a pair: the memory, and {second}.")
    return returned
