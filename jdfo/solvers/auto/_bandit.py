"""The share of the budget that each move gets."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.reductions import first_true
from jdfo.jaxutils.rng import CounterRNG
from jdfo.solvers.auto._records import Move, coarse


class _Terms(NamedTuple):
    floor: float  # its weight whatever it earns, beside a total of 1 that goes by earnings
    credit: float  # how much its earnings count: a point that merely fills a gap is soon dominated
    memory: float  # over how many of its own evaluations they are averaged
    memory_per_variable: float = 0


_TERMS = {
    Move.INTERPOLATION: _Terms(0.015, 0.5, 10),
    Move.MUTATION: _Terms(0.025, 1.5, 10),
    Move.CROSSOVER: _Terms(0.05, 5, 10),
    Move.POLL: _Terms(0.02, 0, 10),
    Move.LINES: _Terms(0.06, 3, 50),
    Move.MODELS: _Terms(0.1, 5, 10),
    Move.RESTARTS: _Terms(0.04, 1, 8, 1.3),
    Move.EXTREMES: _Terms(0.04, 1, 8, 1.3),
}
_RUGGED = 0.6  # the weight of the lines while they find deeper valleys
_EXHAUSTED = 3  # that of the restarts once this front has little more to give
_LITTLE = 1e-2
_PATIENCE = 4_000  # evaluations, by which that weight has halved: a better front grows ever less likely


def arms(objectives: int) -> list[Move]:
    return [*Move, *[Move.EXTREMES] * (objectives - 1)]


def urgency(opening: Array, n: int) -> Array:
    """The weight of each extreme whose first descent is still fast. In many variables, little else gains."""
    return min(0.1 * n**2, 30) * opening


class Omens(NamedTuple):
    """What the moves have learned of the function, and earnings do not show."""

    urgency: Array  # (m,)
    rugged: Array  # from 0 to 1: lines find deeper valleys
    astray: Array  # from 0 to 1: restarts end in other valleys than the front's


class Bandit(NamedTuple):
    """Pays each arm by the hypervolume that it gains per evaluation.

    Gains fall by many orders of magnitude over a run, so each is measured against the recent `level`.
    """

    earned: Array
    spent: Array
    level: Array
    trend: Array  # a slower average, which one lucky point does not move

    @staticmethod
    def fresh(objectives: int, dtype: np.dtype) -> "Bandit":
        prior = jnp.full(len(arms(objectives)), 0.6, dtype)
        return Bandit(prior, prior, jnp.zeros((), dtype), jnp.full((), 1e-2, dtype))

    def draw(self, rng: CounterRNG, without: tuple[str, ...], omens: Omens, evaluations: Array) -> Array:
        """An arm."""
        m, dtype = len(omens.urgency), self.level.dtype
        moves = arms(m)
        floor, credit, *_ = np.array([_TERMS[move] for move in moves], dtype).T
        floor[Move.EXTREMES :] /= m
        allowed = np.array([move.name.lower() not in without for move in moves], dtype)
        rate = self.earned / self.spent + 1e-20
        merit = credit * allowed * rate * jnp.sqrt(rate)
        elapsed = evaluations.astype(dtype)
        # Were gains to fall with the square of time, all that is left to gain would be trend * elapsed.
        exhausted = 1 / ((1 + self.trend * elapsed / _LITTLE) * (1 + (elapsed / _PATIENCE) ** 2))
        bonus = {Move.LINES: _RUGGED * omens.rugged, Move.RESTARTS: _EXHAUSTED * exhausted * omens.astray}
        bonuses = [bonus.get(move, 0 * exhausted) for move in moves[: Move.EXTREMES]]
        weights = allowed * (floor + jnp.append(jnp.stack(bonuses), omens.urgency))
        weights += merit / jnp.maximum(merit.sum(), jnp.finfo(dtype).tiny)
        ends = jnp.sum(np.tri(len(moves), dtype=dtype) * weights, axis=1)
        return first_true(ends >= rng.uniform("arm", (), dtype) * ends[-1])

    def paid(self, arm: Array, gain: Array, cost: Array, evaluations: Array, n: int) -> "Bandit":
        dtype = gain.dtype
        terms = [_TERMS[move] for move in arms(len(self.spent) - Move.EXTREMES)]
        kept = np.array([1 - 1 / (term.memory + term.memory_per_variable * n) for term in terms], dtype)
        level = self.level + 0.04 * (gain - self.level)
        reward = gain / jnp.maximum(level, jnp.finfo(dtype).tiny)
        pace = jnp.maximum(0.01, 1 / jnp.maximum(evaluations, 1).astype(dtype))
        trend = self.trend + pace * (jnp.minimum(gain, 20 * self.trend + 1e-12) - self.trend)
        pulled = indices(len(kept)) == arm
        return Bandit(
            jnp.where(pulled, coarse(kept * self.earned + reward, 20), self.earned),
            jnp.where(pulled, kept * self.spent + cost, self.spent),
            level,
            trend,
        )
