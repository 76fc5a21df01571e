"""The protocol of a single-objective method, and the solver that runs one alone."""

import abc
import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Algorithm, Capabilities
from jdfo.core.checks import as_arrays, checked_pair, conform
from jdfo.core.errors import InputError, tracing
from jdfo.core.options import function, number, one_of, overridden, size, switch
from jdfo.core.problem import Problem
from jdfo.core.run import RunContext
from jdfo.core.solver import Solver
from jdfo.core.state import Front
from jdfo.core.trials import Proposal, Trials
from jdfo.extend._context import Context, usable_moves
from jdfo.jaxutils.arrays import tree_where
from jdfo.parts.points import Comparison, Point, feasible_first, no_point, points_of
from jdfo.parts.sampler import Sampler
from jdfo.parts.starts import STARTS, initial_points


class MethodState(NamedTuple):
    """The state of a method that runs as a solver by itself."""

    sampler: Sampler
    memory: Any
    proposed: Array
    best: Point
    origin: Point  # where the method last began


def _or_solver_resume(hook: Callable[..., Any]) -> Any:
    """The hook `Method.resume` has the name of `Solver.resume`. Only that takes a problem and a budget."""

    @functools.wraps(hook)
    def resume(self: Solver, *arguments: Any, **keywords: Any) -> Any:
        resumes_run = "budget" in keywords or any(isinstance(each, Problem) for each in arguments)
        return (Solver.resume if resumes_run else hook)(self, *arguments, **keywords)

    return resume


class Method(Algorithm):
    """A single-objective method that learns about points only by comparing them.

    A subclass writes `begin`, `propose`, `update` and `step_size` in JAX. It is then a solver for one
    objective, a method for `MOGEN`, and an inner solver for the scalarizations. Its memory is any pytree of
    arrays whose shapes never change.

    Args:
        initial_step: The initial step size, as a share of the box unless `scale` is off.
        min_step: The method has converged when `step_size` is below this.
        restart: After converging, begin again from the best point, until that brings no improvement.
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

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = {
        "scale": False,
        "cache": False,
        "restart": False,
        "initial_step": 1.0,
    }
    _ALTERNATIVE: ClassVar[str] = "it among the methods of 'mogen' or as the inner solver of 'tchebycheff'"

    @abc.abstractmethod
    def begin(self, context: Context, point: Point) -> Any:
        """The memory of a method that starts at `point`."""

    @abc.abstractmethod
    def propose(self, context: Context, memory: Any) -> tuple[Any, Array]:
        """The memory, and the next points, `(batch_size, n)`, clipped to the box; NaN skips a row."""

    @abc.abstractmethod
    def update(self, context: Context, memory: Any, points: Point) -> tuple[Any, Array]:
        """The memory after the proposed points are evaluated, and whether that ends an iteration."""

    @abc.abstractmethod
    def step_size(self, memory: Any) -> Array:
        """The method's step size. It is read between iterations."""

    def __init_subclass__(cls) -> None:
        if not callable(cls.resume):
            raise InputError(f"The option resume of {cls.__name__} would hide the method of that name.")
        if getattr(cls.resume, "__code__", None) is not Method.resume.__code__:  # an override
            cls.resume = _or_solver_resume(cls.resume)  # type: ignore[method-assign]
        super().__init_subclass__()

    @_or_solver_resume
    def resume(self, context: Context, memory: Any, point: Point) -> Any:
        """The memory for MOGEN to continue from `point`, given the memory of the iteration that found it.

        By default, the method begins there afresh with its present `step_size` for `initial_step`. Called
        with a problem, this is `Solver.resume` instead, also in a subclass that overrides it.
        """
        return overridden(self, initial_step=self.step_size(memory)).begin(context, point)

    def _checked_begin(self, context: Context, point: Point) -> Any:
        return as_arrays(self.begin(context, point))

    def _checked_propose(self, context: Context, memory: Any) -> tuple[Any, Array, Array]:
        following, points = checked_pair(self, "propose", "the points", self.propose(context, memory))
        rows = self.batch_size(context._run.space.n)
        return conform(self, "propose", following, memory), *usable_moves(self, points, rows, context._run)

    def _checked_update(self, context: Context, memory: Any, points: Point) -> tuple[Any, Array]:
        following, ended = checked_pair(self, "update", "a bool", self.update(context, memory, points))
        return conform(self, "update", following, memory), jnp.asarray(ended, bool)

    def _has_converged(self, run: RunContext, memory: Any) -> Array:
        return ~(self.step_size(memory) >= jnp.maximum(self.min_step, run.space.resolution))

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(
            max_objectives=1 if self.compare is None else None,
            alternative=f"{self._ALTERNATIVE}, or say which of two points is better with compare=",
            cached_outputs=True,
        )

    def _context(self, run: RunContext, sampler: Sampler) -> Context:
        if self.compare is None:
            return Context(run, sampler.rng, feasible_first(lambda a, b: a.f[..., 0] < b.f[..., 0]))
        return Context(run, sampler.rng, user_comparison(self.compare, run))

    def _own_state(self, state: MethodState) -> Any:
        return state.memory

    def on_init(self, run: RunContext) -> MethodState:
        starts, _ = initial_points(run, self.start, self.start_size, False, scramble=not self.paper)
        sampler, none = Sampler.of(run, 1, starts), no_point(run)
        memory = self._checked_begin(self._context(run, sampler), none)
        proposed = no_point(run, self.batch_size(run.space.n)).x
        return MethodState(sampler=sampler, memory=memory, proposed=proposed, best=none, origin=none)

    def on_ask(self, run: RunContext, state: MethodState) -> tuple[MethodState, Proposal]:
        memory, moves, usable = self._checked_propose(self._context(run, state.sampler), state.memory)
        memory = tree_where(state.sampler.active, state.memory, memory)
        return state._replace(memory=memory, proposed=moves), state.sampler.propose(run, moves, usable)

    def on_tell(self, run: RunContext, state: MethodState, trials: Trials) -> tuple[MethodState, Array]:
        context, sampling = self._context(run, state.sampler), state.sampler.active
        points = points_of(trials, state.proposed)
        candidate = context.best(points)
        improved = context.better(candidate, state.best)
        best = candidate.where(improved, state.best)
        memory, ended = self._checked_update(context, state.memory, points)
        converged = ~sampling & ended & self._has_converged(run, memory)
        restart = converged & self.restart & context.better(best, state.origin)
        # At a local minimum of the violation, forget the point and start again from a sample.
        stuck = converged & ~restart & (best.violation > 0)
        best = best._replace(violation=jnp.where(stuck, np.inf, best.violation))
        begins, memory = restart | (sampling & improved), tree_where(sampling, state.memory, memory)
        return state._replace(
            sampler=state.sampler.advanced(run, trials, 1, ~best.ok, ended),
            memory=tree_where(begins, self._checked_begin(context, best), memory),
            best=best,
            origin=best.where(begins, state.origin),
        ), converged & ~restart & ~stuck

    def on_observe(self, run: RunContext, state: MethodState, trials: Trials) -> MethodState:
        """If one of the points is the best so far, the method begins again there."""
        context = self._context(run, state.sampler)
        best = context.best(points_of(trials))
        improved = context.better(best, state.best)
        restarted = state._replace(memory=self._checked_begin(context, best), best=best, origin=best)
        sampler = state.sampler.observed(run, trials, 1).interrupting(improved & trials.pending)
        return tree_where(improved, restarted, state)._replace(sampler=sampler)

    def on_front(self, state: MethodState) -> Front:
        return as_front(state.best)


def user_comparison(compare: Callable[[Array, Array], Array], run: RunContext) -> Comparison:
    """The comparison that the option `compare` stands for. It decides between feasible points."""

    def among_feasible(a: Point, b: Point) -> Array:
        with tracing("compare", "It must be written in JAX, and return one bool for two arrays (m,)."):
            each = jnp.vectorize(compare, signature="(m),(m)->()")
            answers = each(run.signed(a.f).reshape(a.f.shape), run.signed(b.f).reshape(b.f.shape))
        if answers.dtype != bool:
            raise InputError(f"compare must return a bool, not {answers.dtype}.")
        return answers

    return feasible_first(among_feasible)


def as_front(point: Point) -> Front:
    return Front(point.x[None], point.f[None], point.feasible[None])
