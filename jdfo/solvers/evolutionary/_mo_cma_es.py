"""MO-CMA-ES."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.options import number, size
from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.reductions import fast_sum, fused_reduce, min_of, sum_of
from jdfo.jaxutils.sorting import (
    count_before,
    inverse_permutation,
    ordinal_ranks,
    sorted_positions,
    true_indices,
)
from jdfo.parts.choices import switched, unordered, with_choices_of
from jdfo.parts.contributions import least_contributors
from jdfo.parts.directions import fitted_step_size
from jdfo.parts.population import Population, SteadyState
from jdfo.parts.ranking import pareto_ranks, survival_order
from jdfo.parts.sampler import Sampler
from jdfo.parts.variation import integer_step
from jdfo.solvers.evolutionary._strategy import Strategy, adapted, degenerate, inherited, matvec

# The factor on the squared distance from the box, as in Igel, Hansen and Roth (2007).
_BOX_PENALTY = 1e-6
# Shorter moves would be lost to rounding, or taken for repeats by the cache.
_MIN_STEP_SIZE = {"float64": 2.0**-40, "float32": 2.0**-20}
# On a plateau every child survives and the step size grows without end. A finite box is its own limit.
_MAX_UNBOUNDED_STEP_SIZE = 1e6
# A small step size never changes an integer, so one child in about this many moves one by 1.
_CHILDREN_PER_INTEGER_MOVE = 4
_CHILDREN_PER_SWITCH = 4  # one child in so many gets another value of an unordered choice


class Offspring(NamedTuple):
    """The children that are being evaluated."""

    parent: Array  # its slot, or -1
    move: Array  # in units of the parent's step size
    centre: Array


class MOCMAESState(NamedTuple):
    """The state of MO-CMA-ES. A member keeps its slot, so that only a surviving child's matrices move."""

    sampler: Sampler
    members: Population
    centre: Array  # each member's point before it was rounded and moved onto the box
    may_breed: Array
    strategy: Strategy
    children: Offspring
    evicted: Array


class MOCMAES(SteadyState):
    """The multiobjective covariance matrix adaptation evolution strategy, MO-CMA-ES.

    Each member has its own normal distribution of moves. Its step size grows while its children survive, and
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
        initial_step: The first standard deviation, as a fraction of each side of the box. A member whose step
            size or covariance collapses starts again from it.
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

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = {
        "scale": False, "cache": False, "population": 100, "offspring": 100, "start_size": 100,
        "initial_step": 0.6,
    }  # fmt: skip

    def _initial_size(self, run: RunContext) -> int:
        given = 0 if run.x0 is None else len(run.x0)
        return min(max(self.start_size, run.counts.objectives + 1, given), self.population)

    def _size(self, run: RunContext, evaluations: Array) -> Array:
        added = self.growth * evaluations.astype(run.space.dtype) / run.space.n
        return jnp.minimum(self._initial_size(run) + added, self.population).astype(np.int32)

    def on_init(self, run: RunContext) -> MOCMAESState:
        space, members = run.space, Population.empty(run, self.population)
        points = jnp.zeros((self.offspring, space.n), space.dtype)
        return MOCMAESState(
            sampler=Sampler.of(run, self._initial_size(run)), members=members, centre=members.x,
            may_breed=members.filled, strategy=Strategy.initial(self.population, space.n, self.initial_step),
            children=Offspring(jnp.zeros(self.offspring, np.int32), points, points), evicted=jnp.int32(0),
        )  # fmt: skip

    def _parents(self, state: MOCMAESState) -> Array:
        """Members that may breed, in random order and each once before any has a second child."""
        keys = jnp.where(state.may_breed, state.sampler.rng.distinct("parents", (1, self.population))[0], -1)
        order = inverse_permutation(sorted_positions(-keys), self.population)
        return take(order, indices(self.offspring) % jnp.maximum(fast_sum(state.may_breed), 1))

    def on_ask(self, run: RunContext, state: MOCMAESState) -> tuple[MOCMAESState, Proposal]:
        space, rng, parent = run.space, state.sampler.rng, self._parents(state)
        strategy = state.strategy.take(parent)
        move = matvec(strategy.factor.data, rng.normal("move", (self.offspring, space.n), space.dtype))
        centre = take(state.centre, parent) + strategy.step_size[:, None] * space.width * move
        if any(space.integer):
            draw = rng.below("leaps", centre.shape, 2 * _CHILDREN_PER_INTEGER_MOVE * sum(space.integer))
            centre += ((draw == 0).astype(space.dtype) - (draw == 1)) * integer_step(space)
        if any(space.categories):
            inherited_x, draws = take(state.members.x, parent), rng.bits("choice", centre.shape)
            changes = (
                rng.below("switches", centre.shape, _CHILDREN_PER_SWITCH * sum(unordered(space).tolist()))
                == 0
            )
            centre = with_choices_of(
                jnp.where(changes, switched(inherited_x, draws, space), inherited_x), centre, space
            )
        centre = jnp.clip(centre, space.lower - space.width, space.upper + space.width)
        proposal = state.sampler.propose(run, space.clip(centre))
        children = Offspring(parent, move, jnp.where(state.sampler.active, proposal.x, centre))
        return state._replace(children=children), proposal

    def on_tell(self, run: RunContext, state: MOCMAESState, trials: Trials) -> tuple[MOCMAESState, Array]:
        parents = state.strategy.take(state.children.parent)
        reset = state.sampler.active | degenerate(parents)
        strategy = jax.tree.map(
            lambda initial, own: jnp.where(reset.reshape(-1, *[1] * (own.ndim - 1)), initial, own),
            Strategy.initial(self.offspring, run.space.n, self.initial_step),
            inherited(parents, state.children.move),
        )
        children = state.children._replace(parent=jnp.where(state.sampler.active, -1, state.children.parent))
        state = self._select_survivors(run, state, trials, children, strategy)
        empty = fast_sum(state.members.filled) == 0
        sampler = state.sampler.advanced(run, trials, self._initial_size(run), empty)
        return state._replace(sampler=sampler), jnp.array(False)

    def on_detach(self, run: RunContext, state: MOCMAESState, nothing: Trials) -> tuple[MOCMAESState, Any]:
        following, sampler = super().on_detach(run, state, nothing)
        return following, (sampler, state.children)

    def on_tell_detached(
        self, run: RunContext, state: MOCMAESState, context: Any, trials: Trials
    ) -> tuple[MOCMAESState, Array]:
        """If the parent has been replaced meanwhile, the member in its slot stands in for it."""
        sampler, children = context
        return super().on_tell_detached(run, state._replace(children=children), sampler, trials)

    def on_observe(self, run: RunContext, state: MOCMAESState, trials: Trials) -> MOCMAESState:
        """Observed points compete as children without parents, and begin with the initial strategy."""
        rows, fractions = len(trials.x), trials.x / jnp.where(run.space.width > 0, run.space.width, 1)
        step_size = fitted_step_size(self.initial_step, fractions, trials.ok)
        children = Offspring(parent=jnp.full(rows, -1), move=jnp.zeros_like(trials.x), centre=trials.x)
        strategy = Strategy.initial(rows, run.space.n, step_size)
        state = self._select_survivors(run, state, trials, children, strategy)
        return state._replace(sampler=state.sampler.observed(run, trials, self._initial_size(run)))

    def _select_survivors(
        self, run: RunContext, state: MOCMAESState, trials: Trials, children: Offspring, new: Strategy
    ) -> MOCMAESState:
        """Move surviving children, with their `new` strategies, into free slots; and adapt their parents."""
        space, rows, pool = run.space, len(trials.x), Population.of(trials).joined(state.members)
        centre, keep = jnp.concatenate([children.centre, state.centre]), self._size(run, trials.evaluations)
        rank, kept = self._selection(pool, centre, trials, space, keep)
        survives, free = kept[:rows], ~kept[rows:]
        slot, turn = take(true_indices(free), count_before(survives)), count_before(free)
        filled = free & (turn < fast_sum(survives))
        source = jnp.where(filled, take(true_indices(survives), turn), rows + indices(self.population))

        def selected(of_children: Array, of_members: Array) -> Array:
            return take(jnp.concatenate([of_children, of_members]), source)

        of_parents = jnp.zeros((self.population, 2), np.int32).at[children.parent]
        counted = jnp.stack([survives, jnp.ones_like(survives)], axis=1).astype(np.int32)
        old = adapted(state.strategy, *of_parents.add(counted, mode="drop", wrap_negative_indices=False).T)
        step_size = selected(new.step_size, old.step_size)
        step_size = jnp.where(step_size > _MIN_STEP_SIZE[space.dtype.name], step_size, self.initial_step)
        bounded = jnp.all(jnp.isfinite(space.upper - space.lower))
        max_step_size = jnp.where(bounded, jnp.maximum(self.initial_step, 1), _MAX_UNBOUNDED_STEP_SIZE)
        strategy = Strategy(
            step_size=jnp.minimum(step_size, max_step_size),
            success_rate=selected(new.success_rate, old.success_rate),
            path=selected(new.path, old.path),
            factor=old.factor.write(slot, new.factor.data, survives),
            inverse=old.inverse.write(slot, new.inverse.data, survives),
        )

        members = pool._replace(violation=jnp.where(kept, pool.violation, np.inf)).take(source)
        least, nondominated = fused_reduce(min_of(pool.violation, pool.filled), sum_of(rank == 0))
        may_breed = members.filled
        if self.offspring != self.population:
            may_breed &= jnp.where(least == 0, take(rank, source) == 0, members.violation == least)
        state = state._replace(members=members, centre=take(centre, source), may_breed=may_breed)
        return state._replace(strategy=strategy, evicted=state.evicted + jnp.maximum(nondominated - keep, 0))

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
