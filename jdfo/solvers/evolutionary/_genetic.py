"""The generation that NSGA-II and SMS-EMOA share. They differ in who survives."""

import abc
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import dominates
from jdfo.core.options import number, one_of
from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import take
from jdfo.jaxutils.reductions import fused_reduce, sum_of
from jdfo.jaxutils.sorting import inverse_permutation, ordinal_ranks
from jdfo.parts.population import Evolutionary, Population
from jdfo.parts.ranking import pareto_ranks, survival_order
from jdfo.parts.sampler import Sampler
from jdfo.parts.variation import polynomial, simulated_binary


class GeneticState(NamedTuple):
    """The state of a genetic algorithm. The members are in order, best first, so empty slots come last."""

    sampler: Sampler
    members: Population
    rank: Array
    merit: Array  # breaks ties in rank; for an infeasible member it is minus the violation
    filled: Array  # how many slots hold a point
    evicted: Array


class Genetic(Evolutionary):
    """Tournaments, SBX and polynomial mutation. `NSGA2` documents the options."""

    tournament: str = one_of("dominance", "rank", "none", default="dominance")
    crossover_rate: Any = number(default=0.9, least=0, most=1)
    crossover_index: Any = number(default=15.0, least=0)
    mutations: Any = number(default=0.9, least=0)
    mutation_index: Any = number(default=20.0, least=0)

    @abc.abstractmethod
    def _merit(self, f: Array, ordinal: Array, rank: Array) -> Array:
        """What decides between feasible points of the same rank; more is better."""

    @property
    def _selection_size(self) -> int:
        return self.population

    def on_init(self, run: RunContext) -> GeneticState:
        members, zero = Population.empty(run, self.population), jnp.zeros((), np.int32)
        sampler, rank = Sampler.of(run, self.population), jnp.zeros(self.population, np.int32)
        return GeneticState(
            sampler=sampler, members=members, rank=rank, merit=members.f[0], filled=zero, evicted=zero
        )

    def on_ask(self, run: RunContext, state: GeneticState) -> tuple[GeneticState, Proposal]:
        space, rng, rows = run.space, state.sampler.rng, self.batch_size(run.space.n)
        parents = self._parents(state, -(-rows // 2))
        own, other = take(state.members.x, parents), take(state.members.x, parents[::-1])
        second = np.array([False, True])[:, None, None]
        children = simulated_binary(rng, own, other, second, self.crossover_rate, self.crossover_index, space)
        children = children.reshape(-1, space.n)[:rows]
        children = polynomial(rng, children, self.mutations / max(space.n, 2), self.mutation_index, space)
        return state, state.sampler.propose(run, children)

    def _parents(self, state: GeneticState, pairs: int) -> Array:
        """The winners of binary tournaments, `(2, pairs)`. All members enter equally often."""
        rounds = -(-4 * pairs // self.population)
        entrants = state.sampler.rng.permutations("entrants", (rounds, self.population))
        entrants = entrants.ravel()[: 4 * pairs].reshape(2, pairs, 2).transpose(2, 0, 1)
        a, b = entrants % jnp.maximum(state.filled, 1)
        if self.tournament == "none":
            return a
        if self.tournament == "rank":
            rank_a, rank_b = take(state.rank, a), take(state.rank, b)
            a_wins, b_wins = rank_a < rank_b, rank_b < rank_a
        else:
            one, two = state.members.take(a), state.members.take(b)
            both = one.feasible & two.feasible
            a_wins, b_wins = both & dominates(one.f, two.f), both & dominates(two.f, one.f)
        return jnp.where(a_wins | (~b_wins & (take(state.merit, a) >= take(state.merit, b))), a, b)

    def on_tell(self, run: RunContext, state: GeneticState, trials: Trials) -> tuple[GeneticState, Array]:
        state = self._select_survivors(state, trials)
        sampler = state.sampler.advanced(run, trials, self.population, state.filled == 0)
        return state._replace(sampler=sampler), jnp.array(False)

    def on_observe(self, run: RunContext, state: GeneticState, trials: Trials) -> GeneticState:
        sampler = state.sampler.observed(run, trials, self.population)
        return self._select_survivors(state, trials)._replace(sampler=sampler)

    def _select_survivors(self, state: GeneticState, trials: Trials) -> GeneticState:
        # Children come first and so win ties, which lets the population drift across a plateau.
        pool = Population.of(trials).joined(state.members)
        ordinal = ordinal_ranks(pool.f)
        rank = pareto_ranks(ordinal, pool.feasible, self.population)
        merit = jnp.where(pool.feasible, self._merit(pool.f, ordinal, rank), -pool.violation)
        kept = inverse_permutation(survival_order(rank, merit), self.population)
        filled, nondominated = fused_reduce(sum_of(pool.filled), sum_of(rank == 0))
        return state._replace(
            members=pool.take(kept),
            rank=take(rank, kept),
            merit=take(merit, kept),
            filled=jnp.minimum(filled, self.population),
            evicted=state.evicted + jnp.maximum(nondominated - self.population, 0),
        )
