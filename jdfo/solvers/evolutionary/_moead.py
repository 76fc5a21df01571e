"""MOEA/D."""

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.core.dominance import weakly_dominates
from jdfo.core.options import number, one_of, size
from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.reductions import (
    fast_any,
    fast_min,
    fast_sum,
    first_true,
    fused_reduce,
    masked_argmax,
    max_of,
)
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.sorting import ordinal_ranks
from jdfo.parts.population import Population, SteadyState
from jdfo.parts.sampler import Sampler
from jdfo.parts.variation import differential, polynomial, simulated_binary
from jdfo.parts.weights import neighbourhoods, spread_weights

# With a weight of 0, a subproblem could not tell a dominated point from the one that dominates it.
_MIN_WEIGHT = 1e-6
# How far the objectives' units move towards the members' range in a generation. Units that follow at once
# let an early collapse of the range become permanent.
_UNIT_SMOOTHING = 0.3
# Breeding in strides of the golden section puts a batch's subproblems far apart, so they seldom interact.
_GOLDEN_SECTION = 0.382
# The default of `replacements` with differential evolution, as in Li and Zhang (2009).
_DE_REPLACEMENTS = 2


class MOEADState(NamedTuple):
    """The state of MOEA/D: one member for each weight vector."""

    sampler: Sampler
    members: Population
    ideal: Array  # (m,), over all feasible points so far
    unit: Array  # (m,), what distances from it are divided by
    turn: Array  # how many subproblems have had a child in this round
    evicted: Array

    def advanced(self, sampler: Sampler, subproblems: Array) -> "MOEADState":
        turn = lax.rem(self.turn + subproblems, np.int32(len(self.members.x)))
        return self._replace(sampler=sampler, turn=turn)


class _Decomposition(NamedTuple):
    weights: np.ndarray  # (m, size)
    neighbours: np.ndarray  # (size, count)
    is_neighbour: np.ndarray  # (size, size)
    order: np.ndarray  # the order in which subproblems breed


@functools.lru_cache(maxsize=32)
def _subproblems(m: int, population: int, neighbours: int) -> _Decomposition:
    weights = spread_weights(m, population)
    count, nearest = len(weights), neighbourhoods(weights, neighbours)
    is_neighbour = np.zeros((count, count), bool)
    np.put_along_axis(is_neighbour, nearest, True, axis=1)
    stride = next(k for k in range(round(_GOLDEN_SECTION * count), 2 * count) if math.gcd(k, count) == 1)
    order = (np.arange(count) * stride % count).astype(np.int32)
    return _Decomposition(weights=weights.T, neighbours=nearest, is_neighbour=is_neighbour, order=order)


class MOEAD(SteadyState):
    """Evolution by decomposition, MOEA/D.

    Each of a set of evenly spread weight vectors defines a subproblem with one objective, which keeps its
    best point. In turn, each breeds a child from its neighbours' points, and the child replaces those that it
    improves on. A smaller violation of the constraints always wins.

    Args:
        population: A limit on the weight vectors. The finest lattice that fits is used: 100 for two
            objectives and 91 for three.
        offspring: How many children are bred at once, which is the batch size.
        neighbours: How many of the nearest weight vectors make a neighbourhood.
        locality: The probability that the parents are neighbours, rather than any members.
        decomposition: "tchebycheff", the largest weighted distance from the ideal point; or "pbi", the
            distance along the weight vector plus `penalty` times that from it.
        penalty: See `decomposition`.
        variation: "sbx", or "de" for differential evolution, which suits variables that interact. With "de",
            a child whose parents are any members may also replace any member.
        replacements: The most members that one child replaces. By default 2 with "de", and otherwise all.
        difference_weight: The factor F on the difference of two parents, with "de".
        crossover_rate: The probability that a pair is crossed; with "de", that a variable is.

    `NSGA2` has `crossover_index`, `mutations` and `mutation_index`, and `Solver` the remaining options.

    Examples:
        >>> import jdfo
        >>> jdfo.minimize(jdfo.problems.get("SP1"), jdfo.MOEAD(variation="de"), budget=300).evaluations
        300

    References:
        Zhang and Li, MOEA/D: a multiobjective evolutionary algorithm based on decomposition,
        IEEE Transactions on Evolutionary Computation 11 (2007) 712-731.

        Li and Zhang, Multiobjective optimization problems with complicated Pareto sets, MOEA/D and NSGA-II,
        IEEE Transactions on Evolutionary Computation 13 (2009) 284-302.
    """

    population: int = size(default=100, minimum=3)
    offspring: int = size(default=10)
    neighbours: int = size(default=20, minimum=2)
    locality: Any = number(default=0.9, least=0, most=1)
    decomposition: str = one_of("tchebycheff", "pbi", default="tchebycheff")
    penalty: Any = number(default=5.0, least=0)
    variation: str = one_of("sbx", "de", default="sbx")
    replacements: int | None = size(default=None)
    difference_weight: Any = number(default=0.5, above=0)
    crossover_rate: Any = number(default=1.0, least=0, most=1)
    crossover_index: Any = number(default=20.0, least=0)
    mutations: Any = number(default=0.9, least=0)
    mutation_index: Any = number(default=20.0, least=0)

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = {
        "scale": False, "cache": False, "offspring": 1, "locality": 1.0, "mutations": 1.0,
    }  # fmt: skip
    MAX_POINTS: ClassVar[int] = 2**15

    def _subproblems(self, run: RunContext) -> _Decomposition:
        return _subproblems(run.counts.objectives, self.population, self.neighbours)

    def on_init(self, run: RunContext) -> MOEADState:
        count, zero = len(self._subproblems(run).order), jnp.zeros((), np.int32)
        ideal = jnp.full(run.counts.objectives, np.inf, run.space.dtype)
        return MOEADState(
            sampler=Sampler.of(run, count), members=Population.empty(run, count), ideal=ideal,
            unit=jnp.zeros_like(ideal), turn=zero, evicted=zero,
        )  # fmt: skip

    def _mating(self, run: RunContext, state: MOEADState) -> tuple[Array, Array]:
        """The subproblem of each row of the batch, and whether it mates within its neighbourhood."""
        order = self._subproblems(run).order
        own = take(jnp.asarray(order), lax.rem(state.turn + indices(self.offspring), np.int32(len(order))))
        return own, state.sampler.rng.uniform("locality", own.shape, run.space.dtype) < self.locality

    def on_ask(self, run: RunContext, state: MOEADState) -> tuple[MOEADState, Proposal]:
        space, rng, members = run.space, state.sampler.rng, state.members
        (own, local), neighbours = self._mating(run, state), self._subproblems(run).neighbours
        pool = jnp.where(local, np.int32(neighbours.shape[1]), np.int32(len(neighbours)))
        one = rng.below("parent", own.shape, pool)
        pair = jnp.stack([one, lax.rem(one + 1 + rng.below("mate", own.shape, pool - 1), pool)])
        pair = jnp.where(local, take(jnp.asarray(neighbours.ravel()), own * neighbours.shape[1] + pair), pair)
        slots = jnp.concatenate([own[None], pair])
        slots = jnp.where(take(members.filled, slots), slots, first_true(members.filled))
        base, a, b = take(members.x, slots)
        if self.variation == "de":
            children = differential(rng, base, a, b, self.crossover_rate, self.difference_weight, space)
        else:
            children = simulated_binary(rng, a, b, False, self.crossover_rate, self.crossover_index, space)
        children = polynomial(rng, children, self.mutations / max(space.n, 2), self.mutation_index, space)
        return state, state.sampler.propose(run, children)

    def _scalarized(self, weights: np.ndarray, distance: Array) -> Array:
        """The subproblems' objective at distances from the ideal point, `(m, ..., size)`."""
        m = len(weights)
        if self.decomposition == "tchebycheff":
            weights = np.maximum(weights, _MIN_WEIGHT).astype(distance.dtype)
            return functools.reduce(jnp.maximum, (weights[j] * distance[j] for j in range(m)))
        unit = (weights / np.linalg.norm(weights, axis=0)).astype(distance.dtype)
        along = sum(unit[j] * distance[j] for j in range(m))
        return along + self.penalty * jnp.sqrt(sum((distance[j] - along * unit[j]) ** 2 for j in range(m)))

    def on_tell(self, run: RunContext, state: MOEADState, trials: Trials) -> tuple[MOEADState, Array]:
        sampler, allowed = state.sampler, self._replaceable_by_children
        state = self._replace_members(run, state, trials, lambda beats, _: allowed(run, state, beats))
        used = jnp.where(sampler.active, jnp.minimum(sampler.due, self.offspring), self.offspring)
        sampler = sampler.advanced(run, trials, len(state.members.x), ~fast_any(state.members.filled))
        return state.advanced(sampler, used), jnp.array(False)

    def on_detach(self, run: RunContext, state: MOEADState, nothing: Trials) -> tuple[MOEADState, Any]:
        following, sampler = super().on_detach(run, state, nothing)
        used = jnp.where(sampler.active, jnp.minimum(sampler.due, self.offspring), self.offspring)
        return state.advanced(following.sampler, used), (sampler, state.turn)

    def on_tell_detached(
        self, run: RunContext, state: MOEADState, context: Any, trials: Trials
    ) -> tuple[MOEADState, Array]:
        sampler, turn = context
        told, converged = super().on_tell_detached(run, state._replace(turn=turn), sampler, trials)
        return told._replace(turn=state.turn), converged

    def on_observe(self, run: RunContext, state: MOEADState, trials: Trials) -> MOEADState:
        order = jnp.roll(self._subproblems(run).order, -state.turn)
        allowed = functools.partial(_one_each, order, trials.violation)
        state = self._replace_members(run, state, trials, allowed)
        sampler = state.sampler.observed(run, trials, len(state.members.x))
        # The samples that are still due go to the subproblems that got no point.
        return state.advanced(sampler, state.sampler.due - sampler.due)

    def _replace_members(
        self, run: RunContext, state: MOEADState, trials: Trials, allowed: Callable[[Array, Array], Array]
    ) -> MOEADState:
        """Give each subproblem the best of the new points that beat its member.

        `allowed(beats, values)` says which replacements may be made. All three are `(points, subproblems)`.
        """
        weights, members, children = self._subproblems(run).weights, state.members, Population.of(trials)
        count, rows, pool = len(members.x), len(children.x), children.joined(members)
        ideal = jnp.minimum(state.ideal, fast_min(children.f, children.feasible[None]))
        distance, unit = self._distances(state, pool, ideal)
        new_values = self._scalarized(weights, distance[:, :rows, None])
        old_values, violation = self._scalarized(weights, distance[:, rows:]), children.violation[:, None]
        tied = violation == members.violation
        beats = jnp.where(tied, new_values < old_values, violation < members.violation) & trials.ok[:, None]
        # Every point is offered to the subproblems of a single objective, so that no extreme is lost.
        wins = allowed(beats, new_values) | (beats & np.isin(np.arange(count), weights.argmax(axis=1)))
        winner = masked_argmax(wins.T, *jnp.broadcast_arrays(-violation.T, -new_values.T))
        members = pool.take(jnp.where(winner < rows, winner, rows + indices(count)))
        dominated = fast_any(members.feasible & weakly_dominates(members.f[:, None], children.f[..., None]))
        evicted = state.evicted + fast_sum(children.feasible & ~dominated)
        return state._replace(members=members, ideal=ideal, unit=unit, evicted=evicted)

    def _distances(self, state: MOEADState, pool: Population, ideal: Array) -> tuple[Array, Array]:
        """Each feasible point's distance from the ideal, and its units: with `scale`, the members' range."""
        distance = jnp.where(pool.feasible, pool.f / 2 - ideal[:, None] / 2, 0)
        unit, rows = state.unit, len(pool.x) - len(state.members.x)
        if self.scale:
            member = indices(len(pool.x)) >= rows
            span, widest = fused_reduce(
                max_of(distance, pool.feasible & member), max_of(distance, pool.feasible[None])
            )
            # Until the members have a range, use the children's.
            span = jnp.maximum(jnp.where(span > 0, span, widest), 0)
            smoothing = min(_UNIT_SMOOTHING * rows / len(state.members.x), 1)
            unit = jnp.where(state.sampler.active | (unit == 0), span, unit + smoothing * (span - unit))
            distance = distance / jnp.where(unit > 0, unit, 1)[:, None]
        # The cap keeps the squares in PBI finite.
        return jnp.minimum(distance, float(jnp.finfo(distance.dtype).max) ** 0.5 / 2**10), unit

    def _replaceable_by_children(self, run: RunContext, state: MOEADState, beats: Array) -> Array:
        """Of the members that each child beats, `(offspring, size)`, those that it may replace."""
        subproblems, (own, local) = self._subproblems(run), self._mating(run, state)
        reach = take(jnp.asarray(subproblems.is_neighbour), own)
        if self.variation == "de":
            reach |= ~local[:, None]
        wins = beats & reach
        if limit := self.replacements or (_DE_REPLACEMENTS if self.variation == "de" else None):
            wins = _at_most(limit, wins, state.sampler.rng)
        # A sample belongs to its own subproblem, or the best few would take over before the run begins.
        return jnp.where(state.sampler.active, beats & (own[:, None] == indices(beats.shape[1])), wins)


def _one_each(order: Array, violation: Array, beats: Array, values: Array) -> Array:
    """In `order`, each subproblem picks the best point that is left, so that none fills the population."""

    def pick(left: Array, subproblem: Array) -> tuple[Array, Array]:
        best = masked_argmax(left & beats[:, subproblem], -violation, -values[:, subproblem])
        picked = indices(len(left)) == best
        return left & ~picked, picked

    _, picks = lax.scan(pick, jnp.ones(len(beats), bool), order)
    return jnp.zeros_like(beats).at[:, order].set(picks.T)


def _at_most(limit: int, mask: Array, rng: CounterRNG) -> Array:
    """In each row, a random `limit` of the true entries."""
    keys = jnp.where(mask, rng.distinct("replacements", mask.shape), -1)
    return mask & (ordinal_ranks(-keys) < limit)
