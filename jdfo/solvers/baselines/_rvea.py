"""RVEA: a `GeneticAlgorithm` that plans by its budget."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.extend import (
    Capabilities,
    Context,
    GeneticAlgorithm,
    Point,
    nearest_vectors,
    niche_ranks,
    option,
    reference_vectors,
    tournament,
)

_MIN_ANGLE = 1e-6  # between two vectors, in radians
# With `scale`, a range is at most this multiple of this quantile of the winners' values.
_RANGE_FACTOR, _RANGE_QUANTILE = 2.0, 0.9


class Adaptation(NamedTuple):
    ideal: Array
    ranges: Array  # of the survivors at the last adaptation, or 0 before the first
    period: Array  # how many periods had passed then


def _unit_length(rows: Array) -> Array:
    norms = jnp.linalg.norm(rows, axis=1, keepdims=True)
    return rows / jnp.where(norms > 0, norms, 1)


def _angles(a: Array, b: Array) -> Array:
    """Between unit vectors. Unlike the arc cosine, this is accurate for small angles."""
    return 2 * jnp.arcsin(jnp.minimum(jnp.linalg.norm(a - b, axis=1) / 2, 1))


class RVEA(GeneticAlgorithm):
    """RVEA: evolution guided by reference vectors, for many objectives.

    Each point belongs to the nearest vector. There the one with the least angle-penalised distance to the
    ideal point survives. The penalty grows as the budget is spent, so it converges first and spreads later.

    Args:
        penalty_exponent: The paper's α: the penalty grows with this power of the spent share of the budget.
        adaptation_period: The share of the budget after which the vectors are fitted to the ranges again.
        refill: Give the places of vectors without a point to the runners-up of the others.

    `jdfo.extend.GeneticAlgorithm` has the remaining options.

    Examples:
        >>> import jdfo
        >>> jdfo.minimize(jdfo.problems.get("SP1"), jdfo.RVEA(population=20), budget=300).evaluations
        300

    References:
        Cheng, Jin, Olhofer and Sendhoff, A reference vector guided evolutionary algorithm for many-objective
        optimization, IEEE Transactions on Evolutionary Computation 20 (2016) 773-791.
    """

    crossover_rate: float = 1.0
    crossover_index: float = 30.0
    penalty_exponent: float = option(2.0, least=0)
    adaptation_period: float = option(0.1, above=0)
    refill: bool = option(True)

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = GeneticAlgorithm.PAPER_OPTIONS | {"refill": False}

    @property
    def capabilities(self) -> Capabilities:
        return replace(super().capabilities, min_objectives=2, plans_by_budget=True)

    def begin(self, context: Context) -> Adaptation:
        zeros = jnp.zeros(context.objectives, context.space.dtype)
        return Adaptation(zeros + np.inf, zeros if self.scale else zeros + 1, zeros[0])

    def select(self, context: Context, memory: Adaptation, members: Point, count: int) -> Array:
        return tournament(context.key, members.violation, count)  # at random among the feasible

    def survival(self, context: Context, memory: Adaptation, points: Point) -> tuple[Adaptation, Array]:
        feasible, m, dtype = points.feasible, context.objectives, points.f.dtype
        ideal = jnp.minimum(memory.ideal, jnp.min(jnp.where(feasible[:, None], points.f, np.inf), axis=0))
        f = jnp.where(feasible[:, None], points.f - ideal, 0)
        ranges = jnp.where(memory.ranges > 0, memory.ranges, f.max(axis=0))
        # The paper stretches the vectors. Shrinking the objectives instead makes the angles free of units.
        unit, vectors = (
            jnp.where(ranges > 0, ranges, 1),
            jnp.asarray(reference_vectors(m, self.population), dtype),
        )
        scaled, vectors = (
            (f / unit, _unit_length(vectors)) if self.scale else (f, _unit_length(vectors * unit))
        )
        spacing = jnp.maximum(_angles(vectors, vectors[nearest_vectors(vectors)]), _MIN_ANGLE)
        niche = nearest_vectors(vectors, scaled)

        progress = jnp.minimum(context.evaluations / jnp.maximum(context.budget, 1), 1).astype(dtype)
        penalty = (
            m
            * progress**self.penalty_exponent
            * _angles(_unit_length(scaled), vectors[niche])
            / spacing[niche]
        )
        distance = (1 + penalty) * jnp.linalg.norm(scaled, axis=1)
        place = niche_ranks(jnp.where(feasible, distance, np.inf), niche)

        period, winners = jnp.floor(progress / self.adaptation_period), feasible & (place == 0)
        new = jax.lax.cond(period != memory.period, lambda: self._ranges(f, winners), lambda: ranges)
        ranges = jnp.where(new > 0, new, ranges)
        cost = place + 1 - 1 / (1 + distance) if self.refill else jnp.where(winners, 0, np.inf)
        return Adaptation(ideal, ranges, period), cost

    def _ranges(self, f: Array, winners: Array) -> Array:
        """A point far from the front wins a vector that has no other, so the highest values can mislead."""
        highest = jnp.max(jnp.where(winners[:, None], f, 0), axis=0)
        if not self.scale:
            return highest
        usual = jnp.nanquantile(jnp.where(winners[:, None], f, np.nan), _RANGE_QUANTILE, axis=0)
        return jnp.fmin(highest, _RANGE_FACTOR * usual)
