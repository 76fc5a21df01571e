"""The generation that NSGA-II and SMS-EMOA share. They differ in who survives."""

import abc
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import dominates
from jdfo.core.fold import fold, total
from jdfo.core.gate import Proposal, Setting, Trials
from jdfo.core.masked import pick
from jdfo.core.options import number, one_of, size
from jdfo.core.output import Counts
from jdfo.core.solver import Solver
from jdfo.core.state import Front
from jdfo.parts.ranking import holders, places, ranks, standings
from jdfo.parts.sampler import Sampler
from jdfo.parts.variation import polynomial, simulated_binary
from jdfo.solvers.evolutionary._population import Population, check_sizes


class Generation(NamedTuple):
    """The state of a genetic algorithm. The members are in order, best first, so empty slots come last."""

    sampler: Sampler
    members: Population
    rank: Array
    merit: Array  # breaks ties in rank; for an infeasible member it is minus the violation
    filled: Array  # how many slots hold a point
    evicted: Array


class Genetic(Solver):
    """Tournaments, SBX and polynomial mutation. `NSGA2` documents the options."""

    population: int = size(default=100, minimum=2)
    offspring: int | None = size(default=None)
    tournament: str = one_of("dominance", "rank", "none", default="dominance")
    crossover_rate: Any = number(default=0.9, least=0, most=1)
    crossover_index: Any = number(default=15.0, least=0)
    mutations: Any = number(default=0.9, least=0)
    mutation_index: Any = number(default=20.0, least=0)

    @abc.abstractmethod
    def _merit(self, f: Array, standing: Array, rank: Array) -> Array:
        """What decides between feasible points of the same rank; more is better."""

    def _check(self, counts: Counts) -> None:
        check_sizes(self.population, self.offspring, counts)

    @property
    def _warm_starts(self) -> int:
        return self.population

    def _batch_size(self, n: int) -> int:
        return self.offspring or self.population

    def _init(self, setting: Setting) -> Generation:
        members, zero = Population.empty(setting, self.population), jnp.zeros((), np.int32)
        rank = jnp.zeros(self.population, np.int32)
        return Generation(Sampler.of(setting, self.population), members, rank, members.f[0], zero, zero)

    def _ask(self, setting: Setting, method: Generation) -> tuple[Generation, Proposal]:
        space, dice, rows = setting.space, method.sampler.dice, self._batch_size(setting.space.n)
        parents = self._parents(method, -(-rows // 2))
        own, other = pick(method.members.x, parents), pick(method.members.x, parents[::-1])
        second = np.array([False, True])[:, None, None]
        children = simulated_binary(
            dice, own, other, second, self.crossover_rate, self.crossover_index, space
        )
        children = children.reshape(-1, space.n)[:rows]
        children = polynomial(dice, children, self.mutations / max(space.n, 2), self.mutation_index, space)
        return method, method.sampler.propose(setting, children)

    def _parents(self, method: Generation, pairs: int) -> Array:
        """The winners of binary tournaments, `(2, pairs)`. All members enter equally often."""
        rounds = -(-4 * pairs // self.population)
        entrants = method.sampler.dice.permutations("entrants", (rounds, self.population))
        a, b = entrants.ravel()[: 4 * pairs].reshape(2, pairs, 2).transpose(2, 0, 1) % jnp.maximum(
            method.filled, 1
        )
        if self.tournament == "none":
            return a
        if self.tournament == "rank":
            rank_a, rank_b = pick(method.rank, a), pick(method.rank, b)
            a_wins, b_wins = rank_a < rank_b, rank_b < rank_a
        else:
            one, two = method.members.take(a), method.members.take(b)
            both = one.feasible & two.feasible
            a_wins, b_wins = both & dominates(one.f, two.f), both & dominates(two.f, one.f)
        return jnp.where(a_wins | (~b_wins & (pick(method.merit, a) >= pick(method.merit, b))), a, b)

    def _tell(self, setting: Setting, method: Generation, trials: Trials) -> tuple[Generation, Array]:
        # Children come first and so win ties, which lets the population drift across a plateau.
        pool = Population.of(trials).joined(method.members)
        standing = standings(pool.f)
        rank = ranks(standing, pool.feasible, self.population)
        merit = jnp.where(pool.feasible, self._merit(pool.f, standing, rank), -pool.violation)
        kept = holders(places(rank, merit), self.population)
        filled, nondominated = fold(total(pool.filled), total(rank == 0))
        return Generation(
            method.sampler.advanced(setting, trials, self.population, filled == 0),
            pool.take(kept),
            pick(rank, kept),
            pick(merit, kept),
            jnp.minimum(filled, self.population),
            method.evicted + jnp.maximum(nondominated - self.population, 0),
        ), jnp.array(False)

    def _front(self, method: Generation) -> Front:
        return method.members.front()
