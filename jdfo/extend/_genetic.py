"""`GeneticAlgorithm`, the base for a user's solver that evolves a population."""

import abc
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.checks import as_arrays, checked_pair, conform
from jdfo.core.errors import InputError
from jdfo.core.options import number, switch
from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal, Trials
from jdfo.extend._context import Context, usable_moves
from jdfo.extend._selection import tournament
from jdfo.extend._variation import polynomial_mutation, simulated_binary_crossover
from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.reductions import fast_any, fast_sum, masked_argmax
from jdfo.jaxutils.sorting import count_before, inverse_permutation
from jdfo.parts.points import Point, constrained_dominance, no_point, points_with_constraints
from jdfo.parts.population import Evolutionary, Population
from jdfo.parts.ranking import nondominated, survival_order
from jdfo.parts.sampler import Sampler

# The classes of points at a selection, best first.
_BY_COST, _BY_VIOLATION, _DISCARDED = range(3)


class GeneticAlgorithmState(NamedTuple):
    sampler: Sampler
    points: Point  # best first, so empty rows come last
    memory: Any
    budget_offset: Array  # `Trials.budget` less `run.budget`
    evicted: Array

    @property
    def members(self) -> Population:
        return Population(self.points.x, self.points.f.T, self.points.violation)


class GeneticAlgorithm(Evolutionary):
    """A solver that breeds children from a population, and keeps the best of both.

    A subclass writes `survival` in JAX. It may replace the choice of parents (`select`) or all the breeding
    (`breed`), and keep a memory (`begin`). The base evaluates `x0` and a uniform first population.

    Args:
        population: The most points that survive a generation.
        offspring: How many children a generation has, which is the batch size; `population` by default.
        crossover_rate: The probability that a pair of parents is crossed.
        crossover_index: The distribution index of simulated binary crossover.
        mutations: How many of a child's variables mutate on average.
        mutation_index: The distribution index of polynomial mutation.
        keep_extremes: The best feasible point in each objective survives, whatever its cost.

    Attributes:
        FEASIBLE_FIRST: Infeasible points come after the feasible ones, in order of their violation. Set it
            to False in a subclass whose costs handle the constraints.
        MAX_POINTS: The limit on `population` and `offspring` together. Lower it in a subclass that needs
            memory for all pairs of points.

    `Solver` has the remaining options.
    """

    crossover_rate: Any = number(default=0.9, least=0, most=1)
    crossover_index: Any = number(default=15.0, least=0)
    mutations: Any = number(default=0.9, least=0)
    mutation_index: Any = number(default=20.0, least=0)
    keep_extremes: bool = switch(default=True)

    FEASIBLE_FIRST: ClassVar[bool] = True
    PAPER_OPTIONS: ClassVar[dict[str, Any]] = {
        "scale": False, "cache": False, "keep_extremes": False, "mutations": 1.0,
    }  # fmt: skip

    def begin(self, context: Context) -> Any:
        """The first memory: any pytree of arrays, whose shapes never change."""
        return ()

    @abc.abstractmethod
    def survival(self, context: Context, memory: Any, points: Point) -> tuple[Any, Array]:
        """The next memory, and a cost for each row. The lowest costs survive, but an infinite one never.

        The last `population` rows of `points` are the members, and the others are new. Only the costs of the
        rows that are `feasible` matter. Of equal costs, the earlier row wins.
        """

    def select(self, context: Context, memory: Any, members: Point, count: int) -> Array:
        """The rows of `count` parents. `members` are in order, best first; the default is a tournament."""
        order = jnp.arange(self.population, dtype=members.f.dtype)
        return tournament(context.key, jnp.where(members.ok, order, np.inf), count)

    def breed(self, context: Context, memory: Any, members: Point) -> Array:
        """The children, `(offspring, n)`, by `select`, crossover and mutation. NaN skips a row."""
        key, space, rows = context.key, context.space, self.batch_size(context.space.n)
        count = rows + rows % 2
        if np.shape(parents := self.select(context, memory, members, count)) != (count,):
            raise InputError(
                f"{type(self).__name__}.select must return {count} indices, not shape {np.shape(parents)}."
            )
        first, second = take(members.x, parents[::2]), take(members.x, parents[1::2])
        crossed = simulated_binary_crossover(
            key, first, second, space, self.crossover_rate, self.crossover_index
        )
        return polynomial_mutation(key, crossed[:rows], space, self.mutations, self.mutation_index)

    def _context(self, run: RunContext, sampler: Sampler, evaluations: Array, budget: Array) -> Context:
        return Context(run, sampler.rng, constrained_dominance, evaluations=evaluations, budget=budget)

    def _own_state(self, state: GeneticAlgorithmState) -> Any:
        return state.memory

    @property
    def _selection_size(self) -> int:
        return self.population

    def on_init(self, run: RunContext) -> GeneticAlgorithmState:
        sampler, zero = Sampler.of(run, self.population), jnp.zeros((), np.int32)
        constraints = jnp.zeros((self.population, sum(run.counts[1:])), run.space.dtype)
        points = no_point(run, self.population)._replace(number=None, constraints=constraints)
        memory = as_arrays(self.begin(self._context(run, sampler, zero, run.budget)))
        return GeneticAlgorithmState(sampler, points, memory, budget_offset=zero, evicted=zero)

    def on_ask(self, run: RunContext, state: GeneticAlgorithmState) -> tuple[GeneticAlgorithmState, Proposal]:
        context = self._context(
            run, state.sampler, state.sampler.evaluations, run.budget + state.budget_offset
        )
        children = self.breed(context, state.memory, state.points)
        moves, usable = usable_moves(self, children, self.batch_size(run.space.n), run, "breed")
        return state, state.sampler.propose(run, moves, usable)

    def on_tell(
        self, run: RunContext, state: GeneticAlgorithmState, trials: Trials
    ) -> tuple[GeneticAlgorithmState, Array]:
        state = self._with_survivors(run, state, trials)
        sampler = state.sampler.advanced(run, trials, self.population, ~state.points.ok[0])
        return state._replace(sampler=sampler), jnp.array(False)

    def on_observe(
        self, run: RunContext, state: GeneticAlgorithmState, trials: Trials
    ) -> GeneticAlgorithmState:
        sampler = state.sampler.observed(run, trials, self.population)
        return self._with_survivors(run, state, trials)._replace(sampler=sampler)

    def _with_survivors(
        self, run: RunContext, state: GeneticAlgorithmState, trials: Trials
    ) -> GeneticAlgorithmState:
        pool = jax.tree.map(
            lambda *rows: jnp.concatenate(rows), points_with_constraints(trials), state.points
        )
        context = self._context(run, state.sampler, trials.evaluations, trials.budget)
        memory, cost = checked_pair(self, "survival", "the costs", self.survival(context, state.memory, pool))
        if np.shape(cost) != pool.violation.shape:
            raise InputError(
                f"{type(self).__name__}.survival returned costs of shape {np.shape(cost)}. It must return "
                f"one for each row of points, {pool.violation.shape}."
            )
        position, discarded = self._order(pool, jnp.asarray(cost, run.space.dtype))
        points = pool._replace(violation=jnp.where(discarded, np.inf, pool.violation))
        lost = nondominated(pool.f.T, pool.feasible) & (discarded | (position >= self.population))
        return state._replace(
            points=points.row(inverse_permutation(position, self.population)),
            memory=conform(self, "survival", memory, state.memory),
            budget_offset=trials.budget - run.budget,
            evicted=state.evicted + fast_sum(lost),
        )

    def _order(self, pool: Point, cost: Array) -> tuple[Array, Array]:
        """Each point's position, from 0, and whether it is discarded even if there is room."""
        size, extreme = len(cost), _is_extreme(pool) & self.keep_extremes
        cost = jnp.where(cost < np.inf, cost, jnp.where(extreme, jnp.finfo(cost.dtype).max, np.inf))
        by_cost = pool.feasible if self.FEASIBLE_FIRST else pool.ok
        value = jnp.where(by_cost, cost, pool.violation)
        kind = jnp.where(value < np.inf, jnp.where(by_cost, _BY_COST, _BY_VIOLATION), _DISCARDED)
        position = survival_order(kind.astype(np.int32), -value)
        if self.keep_extremes:  # they displace the worst survivors, and gain no advantage as parents
            order = inverse_permutation(position, size)
            survives = take(_moved_to_front(take(extreme, order)), position) < self.population
            position = take(_moved_to_front(take(survives, order)), position)
        return position, kind == _DISCARDED


def _moved_to_front(mask: Array) -> Array:
    """Each entry's position once the true ones come first. Otherwise their order is kept."""
    before = count_before(mask)
    return jnp.where(mask, before, fast_sum(mask) + indices(len(mask)) - before)


def _is_extreme(points: Point) -> Array:
    """The best feasible point in each objective. The other objectives break ties, so it is nondominated."""
    f = points.f.T
    keys = (-jnp.roll(f, -shift, axis=0) for shift in range(len(f)))
    best = masked_argmax(jnp.broadcast_to(points.feasible, f.shape), *keys)
    return fast_any(indices(f.shape[1])[:, None] == best)
