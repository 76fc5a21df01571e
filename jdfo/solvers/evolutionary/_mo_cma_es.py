"""MO-CMA-ES."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.fold import count_before, first_true, fold, least, total
from jdfo.core.gate import Proposal, Setting, Trials
from jdfo.core.masked import Rows, indices, pick
from jdfo.core.options import number, size
from jdfo.core.space import Space
from jdfo.core.state import Front
from jdfo.parts.contributions import least_contributors
from jdfo.parts.dice import Dice
from jdfo.parts.ranking import places, ranks, standings
from jdfo.parts.sampler import Sampler
from jdfo.parts.variation import whole_step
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
    factor: Rows
    inverse: Rows
    brood: Brood
    evicted: Array

    def strategies(self, slots: Array) -> Strategy:
        arrays = self.step, self.rate, self.path, self.factor.data, self.inverse.data
        return Strategy(*(pick(array, slots) for array in arrays))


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

    def _first_size(self, setting: Setting) -> int:
        given = 0 if setting.x0 is None else len(setting.x0)
        return min(max(self.start_size, setting.counts.objectives + 1, given), self.population)

    def _size(self, setting: Setting, evaluations: Array) -> Array:
        added = self.growth * evaluations.astype(setting.space.dtype) / setting.space.n
        return jnp.minimum(self._first_size(setting) + added, self.population).astype(np.int32)

    def _init(self, setting: Setting) -> Individuals:
        space, members = setting.space, Population.empty(setting, self.population)
        step, rate, path, factor, inverse = Strategy.initial(self.population, space.n, self.initial_step)
        points = jnp.zeros((self.offspring, space.n), space.dtype)
        brood = Brood(jnp.zeros(self.offspring, np.int32), points, points)
        return Individuals(
            Sampler.of(setting, self._first_size(setting)), members, members.x, members.filled,
            step, rate, path, Rows(factor), Rows(inverse), brood, jnp.zeros((), np.int32),
        )  # fmt: skip

    def _parents(self, method: Individuals) -> Array:
        """Members that may breed, in random order and each once before any has a second child."""
        keys = jnp.where(method.leading, method.sampler.dice.distinct("parents", (1, self.population))[0], -1)
        turn, count = fold(total(keys > keys[:, None]), total(method.leading))
        return first_true(turn == (indices(self.offspring) % jnp.maximum(count[0], 1))[:, None])

    def _ask(self, setting: Setting, method: Individuals) -> tuple[Individuals, Proposal]:
        space, dice, parent = setting.space, method.sampler.dice, self._parents(method)
        strategy = method.strategies(parent)
        move = times(strategy.factor, dice.normal("move", (self.offspring, space.n), space.dtype))
        centre = pick(method.centre, parent) + strategy.step[:, None] * space.width * move
        if any(space.integer):
            centre += _integer_leaps(dice, self.offspring, space)
        centre = jnp.clip(centre, space.lower - space.width, space.upper + space.width)
        proposal = method.sampler.propose(setting, space.clip(centre))
        brood = Brood(parent, move, jnp.where(method.sampler.active, proposal.x, centre))
        return method._replace(brood=brood), proposal

    def _tell(self, setting: Setting, method: Individuals, trials: Trials) -> tuple[Individuals, Array]:
        space, brood, rows = setting.space, method.brood, self.offspring
        pool = Population.of(trials).joined(method.members)
        centre = jnp.concatenate([brood.centre, method.centre])
        keep = self._size(setting, trials.evaluations)
        rank, kept = self._selection(pool, centre, trials, space, keep)
        born, free = kept[:rows], ~kept[rows:]
        moves_in = born[:, None] & free & (count_before(born)[:, None] == count_before(free))
        slot, child = first_true(moves_in), first_true(moves_in.T)
        source = jnp.where(child < rows, child, rows + indices(self.population))

        is_parent = (brood.parent == indices(self.population)[:, None]) & ~method.sampler.active
        successes, attempts = fold(total(is_parent & born), total(is_parent))
        step, rate = adapted_step(method.step, method.rate, successes, attempts, space.n)
        children = self._strategies_of_children(method, space)
        step, rate, path = (
            pick(jnp.concatenate(pair), source)
            for pair in ((children.step, step), (children.rate, rate), (children.path, method.path))
        )
        step = jnp.where(step > _least_step(space), step, self.initial_step)
        step = jnp.minimum(step, _longest_step(space, self.initial_step))

        members = pool._replace(violation=jnp.where(kept, pool.violation, np.inf)).take(source)
        least_violation, nondominated = fold(least(pool.violation, pool.filled), total(rank == 0))
        leading = members.filled
        if rows != self.population:
            leading &= jnp.where(
                least_violation == 0, pick(rank, source) == 0, members.violation == least_violation
            )
        return Individuals(
            method.sampler.advanced(setting, trials, self._first_size(setting), least_violation == np.inf),
            members, pick(centre, source), leading, step, rate, path,
            method.factor.write(slot, children.factor, born),
            method.inverse.write(slot, children.inverse, born),
            brood, method.evicted + jnp.maximum(nondominated - keep, 0),
        ), jnp.array(False)  # fmt: skip

    def _selection(
        self, pool: Population, centre: Array, trials: Trials, space: Space, keep: Array
    ) -> tuple[Array, Array]:
        """The ranks of children and members together, and which of them survive."""
        outside = (centre - space.clip(centre)) / jnp.where(space.width > 0, space.width, 1)
        penalty = _BOX_PENALTY * fold(total(outside**2))[0]
        f = pool.f + (trials.span[:, None] * penalty if self.scale else penalty)
        f = jnp.minimum(f, jnp.finfo(f.dtype).max)
        standing = standings(f)
        rank = ranks(standing, pool.feasible, keep)
        removed = least_contributors(f, standing, rank, keep, self.reference_offset, self.scale)
        merit = jnp.where(pool.feasible, (~removed).astype(f.dtype), -pool.violation)
        return rank, pool.filled & (places(rank, merit) < keep)

    def _strategies_of_children(self, method: Individuals, space: Space) -> Strategy:
        parents = method.strategies(method.brood.parent)
        afresh = method.sampler.active | degenerate(parents)
        return jax.tree.map(
            lambda first, learnt: jnp.where(afresh.reshape(-1, *[1] * (first.ndim - 1)), first, learnt),
            Strategy.initial(self.offspring, space.n, self.initial_step),
            inherited(parents, method.brood.move),
        )

    def _front(self, method: Individuals) -> Front:
        return method.members.front()


def _least_step(space: Space) -> Array:
    """Shorter moves would be lost to rounding, or taken for repeats by the cache."""
    return jnp.asarray(2.0 ** (-40 if space.dtype == np.float64 else -20), space.dtype)


def _longest_step(space: Space, initial: Array) -> Array:
    """On a plateau every child survives, and the step would grow without end."""
    return jnp.where(jnp.all(jnp.isfinite(space.upper - space.lower)), jnp.maximum(initial, 1), 1e6)


def _integer_leaps(dice: Dice, count: int, space: Space) -> Array:
    """Now and then a move of 1 for an integer, which a short step would never change."""
    draw = dice.below("leaps", (count, space.n), 8 * sum(space.integer))
    return ((draw == 0).astype(space.dtype) - (draw == 1)) * whole_step(space)
