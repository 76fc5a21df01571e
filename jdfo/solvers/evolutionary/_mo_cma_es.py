"""MO-CMA-ES."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.options import number, size
from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.core.state import Front
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import Buffer, indices, take
from jdfo.jaxutils.reductions import (
    count_before,
    fast_any,
    fast_sum,
    first_true,
    fused_reduce,
    min_of,
    sum_of,
)
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts.contributions import least_contributors
from jdfo.parts.directions import fitted_step_size
from jdfo.parts.ranking import ordinal_ranks, pareto_ranks, survival_order
from jdfo.parts.sampler import Sampler
from jdfo.parts.variation import integer_step
from jdfo.solvers.evolutionary._population import Population
from jdfo.solvers.evolutionary._steady_state import SteadyState
from jdfo.solvers.evolutionary._strategy import Strategy, adapted_step, degenerate, inherited, times

_BOX_PENALTY = 1e-6


class Brood(NamedTuple):
    """The children that are being evaluated."""

    parent: Array
    move: Array  # in units of the parent's step
    centre: Array


class Individuals(NamedTuple):
    """The state of MO-CMA-ES. A member keeps its slot, so that only a surviving child's matrices move."""

    sampler: Sampler
    members: Population
    centre: Array  # the point before it was rounded and moved onto the box
    leading: Array  # which members may breed
    step: Array
    rate: Array
    path: Array
    factor: Buffer
    inverse: Buffer
    brood: Brood
    evicted: Array

    def strategies(self, slots: Array) -> Strategy:
        arrays = self.step, self.rate, self.path, self.factor.data, self.inverse.data
        return Strategy(*(take(array, slots) for array in arrays))


class MOCMAES(SteadyState):
    """The multiobjective covariance matrix adaptation evolution strategy, MO-CMA-ES.

    Each member has its own normal distribution of moves. Its step grows while its children survive, and
    otherwise shrinks. Its covariance learns from the moves that survived. So the method does not depend on
    how the problem is rotated. Survival is that of `SMSEMOA`. A point outside the box is evaluated at the
    nearest point inside, and pays a small penalty.

    Args:
        population: The most points that survive a generation.
        start_size: How many survive at first. They are `x0`, then uniformly random. A few members adapt
            their distributions much sooner than many.
        growth: How many members are added for every n evaluations, up to `population`.
        offspring: How many children a generation has, which is the batch size. If it equals `population`,
            every member has one. Otherwise the parents are drawn from the nondominated members.
        initial_step: The first standard deviation, as a share of each side of the box. A member whose step or
            covariance collapses starts again from it.
        reference_offset: As in `SMSEMOA`.

    `Solver` has the remaining options.

    Examples:
        >>> import jdfo
        >>> jdfo.minimize(jdfo.problems.get("SP1"), jdfo.MOCMAES(population=10), budget=300).evaluations
        300

    References:
        Igel, Hansen and Roth, Covariance matrix adaptation for multi-objective optimization,
        Evolutionary Computation 15 (2007) 1-28.

        Voß, Hansen and Igel, Improved step size adaptation for the MO-CMA-ES, GECCO 2010, 487-494.
    """

    population: int = size(default=40, minimum=2)
    offspring: int = size(default=2)
    start_size: int = size(default=10)
    growth: Any = number(default=0.1, least=0)
    initial_step: Any = number(default=0.2, above=0)
    reference_offset: Any = number(default=10.0, above=0)

    _PAPER: ClassVar[dict[str, Any]] = {
        "scale": False, "cache": False, "population": 100, "offspring": 100, "start_size": 100,
        "initial_step": 0.6,
    }  # fmt: skip

    def _first_size(self, run: RunContext) -> int:
        given = 0 if run.x0 is None else len(run.x0)
        return min(max(self.start_size, run.counts.objectives + 1, given), self.population)

    def _size(self, run: RunContext, evaluations: Array) -> Array:
        added = self.growth * evaluations.astype(run.space.dtype) / run.space.n
        return jnp.minimum(self._first_size(run) + added, self.population).astype(np.int32)

    def on_init(self, run: RunContext) -> Individuals:
        space, members = run.space, Population.empty(run, self.population)
        step, rate, path, factor, inverse = Strategy.initial(self.population, space.n, self.initial_step)
        points = jnp.zeros((self.offspring, space.n), space.dtype)
        brood = Brood(jnp.zeros(self.offspring, np.int32), points, points)
        return Individuals(
            Sampler.of(run, self._first_size(run)), members, members.x, members.filled,
            step, rate, path, Buffer(factor), Buffer(inverse), brood, jnp.zeros((), np.int32),
        )  # fmt: skip

    def _parents(self, state: Individuals) -> Array:
        """Members that may breed, in random order and each once before any has a second child."""
        keys = jnp.where(state.leading, state.sampler.rng.distinct("parents", (1, self.population))[0], -1)
        turn, count = fused_reduce(sum_of(keys > keys[:, None]), sum_of(state.leading))
        return first_true(turn == (indices(self.offspring) % jnp.maximum(count[0], 1))[:, None])

    def on_ask(self, run: RunContext, state: Individuals) -> tuple[Individuals, Proposal]:
        space, rng, parent = run.space, state.sampler.rng, self._parents(state)
        strategy = state.strategies(parent)
        move = times(strategy.factor, rng.normal("move", (self.offspring, space.n), space.dtype))
        centre = take(state.centre, parent) + strategy.step[:, None] * space.width * move
        if any(space.integer):
            centre += _integer_leaps(rng, self.offspring, space)
        centre = jnp.clip(centre, space.lower - space.width, space.upper + space.width)
        proposal = state.sampler.propose(run, space.clip(centre))
        brood = Brood(parent, move, jnp.where(state.sampler.active, proposal.x, centre))
        return state._replace(brood=brood), proposal

    def on_tell(self, run: RunContext, state: Individuals, trials: Trials) -> tuple[Individuals, Array]:
        brood, children = state.brood, self._strategies_of_children(state, run.space)
        is_parent = (brood.parent == indices(self.population)[:, None]) & ~state.sampler.active
        state = self._select_survivors(run, state, trials, brood.centre, children, is_parent)
        sampler = state.sampler.advanced(run, trials, self._first_size(run), ~fast_any(state.members.filled))
        return state._replace(sampler=sampler), jnp.array(False)

    def on_observe(self, run: RunContext, state: Individuals, trials: Trials) -> Individuals:
        """Observed points compete as children without parents, and begin with the initial strategy."""
        shares = trials.x / jnp.where(run.space.width > 0, run.space.width, 1)
        step = fitted_step_size(self.initial_step, shares, trials.ok)
        strategies = Strategy.initial(len(trials.x), run.space.n, step)
        no_parents = jnp.zeros((self.population, len(trials.x)), bool)
        state = self._select_survivors(run, state, trials, trials.x, strategies, no_parents)
        return state._replace(sampler=state.sampler.observed(run, trials, self._first_size(run)))

    def _select_survivors(
        self,
        run: RunContext,
        state: Individuals,
        trials: Trials,
        centre: Array,
        children: Strategy,
        is_parent: Array,
    ) -> Individuals:
        """Move surviving children into free slots, and adapt the step sizes of their parents."""
        space, rows = run.space, len(trials.x)
        pool = Population.of(trials).joined(state.members)
        centre = jnp.concatenate([centre, state.centre])
        keep = self._size(run, trials.evaluations)
        rank, kept = self._selection(pool, centre, trials, space, keep)
        born, free = kept[:rows], ~kept[rows:]
        moves_in = born[:, None] & free & (count_before(born)[:, None] == count_before(free))
        slot, child = first_true(moves_in), first_true(moves_in.T)
        source = jnp.where(child < rows, child, rows + indices(self.population))

        successes, attempts = fused_reduce(sum_of(is_parent & born), sum_of(is_parent))
        step, rate = adapted_step(state.step, state.rate, successes, attempts, space.n)
        step, rate, path = (
            take(jnp.concatenate(pair), source)
            for pair in ((children.step, step), (children.rate, rate), (children.path, state.path))
        )
        step = jnp.where(step > _least_step(space), step, self.initial_step)
        step = jnp.minimum(step, _longest_step(space, self.initial_step))

        members = pool._replace(violation=jnp.where(kept, pool.violation, np.inf)).take(source)
        least_violation, nondominated = fused_reduce(min_of(pool.violation, pool.filled), sum_of(rank == 0))
        leading = members.filled
        if self.offspring != self.population:
            leading &= jnp.where(
                least_violation == 0, take(rank, source) == 0, members.violation == least_violation
            )
        return state._replace(
            members=members, centre=take(centre, source), leading=leading, step=step, rate=rate, path=path,
            factor=state.factor.write(slot, children.factor, born),
            inverse=state.inverse.write(slot, children.inverse, born),
            evicted=state.evicted + jnp.maximum(nondominated - keep, 0),
        )  # fmt: skip

    def _selection(
        self, pool: Population, centre: Array, trials: Trials, space: Space, keep: Array
    ) -> tuple[Array, Array]:
        """The ranks of children and members together, and which of them survive."""
        outside = (centre - space.clip(centre)) / jnp.where(space.width > 0, space.width, 1)
        penalty = _BOX_PENALTY * fast_sum(outside**2)
        f = pool.f + (trials.span[:, None] * penalty if self.scale else penalty)
        f = jnp.minimum(f, jnp.finfo(f.dtype).max)
        ordinal = ordinal_ranks(f)
        rank = pareto_ranks(ordinal, pool.feasible, keep)
        removed = least_contributors(f, ordinal, rank, keep, self.reference_offset, self.scale)
        merit = jnp.where(pool.feasible, (~removed).astype(f.dtype), -pool.violation)
        return rank, pool.filled & (survival_order(rank, merit) < keep)

    def _strategies_of_children(self, state: Individuals, space: Space) -> Strategy:
        parents = state.strategies(state.brood.parent)
        afresh = state.sampler.active | degenerate(parents)
        return jax.tree.map(
            lambda first, learnt: jnp.where(afresh.reshape(-1, *[1] * (first.ndim - 1)), first, learnt),
            Strategy.initial(self.offspring, space.n, self.initial_step),
            inherited(parents, state.brood.move),
        )

    def on_front(self, state: Individuals) -> Front:
        return state.members.front()


def _least_step(space: Space) -> Array:
    """Shorter moves would be lost to rounding, or taken for repeats by the cache."""
    return jnp.asarray(2.0 ** (-40 if space.dtype == np.float64 else -20), space.dtype)


def _longest_step(space: Space, initial: Array) -> Array:
    """On a plateau every child survives, and the step would grow without end."""
    return jnp.where(jnp.all(jnp.isfinite(space.upper - space.lower)), jnp.maximum(initial, 1), 1e6)


def _integer_leaps(rng: CounterRNG, count: int, space: Space) -> Array:
    """Now and then a move of 1 for an integer, which a short step would never change."""
    draw = rng.below("leaps", (count, space.n), 8 * sum(space.integer))
    return ((draw == 0).astype(space.dtype) - (draw == 1)) * integer_step(space)
