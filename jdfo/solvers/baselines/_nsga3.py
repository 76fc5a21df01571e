"""NSGA-III: a `GeneticAlgorithm` with a memory."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.extend import (
    Context,
    GeneticAlgorithm,
    Point,
    nearest_vectors,
    niche_ranks,
    pareto_ranks,
    reference_vectors,
    tournament,
)

_OFF_AXIS_WEIGHT = 1e6  # in the achievement function that finds the point nearest to an axis
_ON_AXIS = 1e-3  # a smaller normalised objective counts as 0 there, so that convergence decides
_MIN_INTERCEPT = 1e-6  # a hyperplane with a smaller normalised intercept is degenerate


class Normalisation(NamedTuple):
    ideal: Array
    worst: Array
    extremes: Array  # (m, m): the objectives of the point nearest to each axis, or infinity
    unit: Array  # the nadir point less the ideal one, or 0 before any feasible point


class NSGA3(GeneticAlgorithm):
    """NSGA-III: nondominated sorting, with niches around reference vectors.

    The best fronts survive. Of the front that fits only in part, it takes points for the vectors that have
    the fewest. Objectives are normalised by the hyperplane through the extreme points. There are as many
    vectors as `jdfo.extend.reference_vectors` fits into `population`.

    `jdfo.extend.GeneticAlgorithm` has the options.

    Examples:
        >>> import jdfo
        >>> jdfo.minimize(jdfo.problems.get("SP1"), jdfo.NSGA3(population=20), budget=300).evaluations
        300

    References:
        Deb and Jain, An evolutionary many-objective optimization algorithm using reference-point-based
        nondominated sorting approach, IEEE Transactions on Evolutionary Computation 18 (2014) 577-601.

        Blank, Deb and Roy, Investigating the normalization procedure of NSGA-III, EMO 2019, 229-240.
    """

    crossover_rate: float = 1.0
    crossover_index: float = 30.0

    def begin(self, context: Context) -> Normalisation:
        infinite = jnp.full((context.objectives, context.objectives), np.inf, context.space.dtype)
        return Normalisation(infinite[0], -infinite[0], infinite, jnp.zeros_like(infinite[0]))

    def select(self, context: Context, memory: Normalisation, members: Point, count: int) -> Array:
        return tournament(context.key, members.violation, count)  # at random among the feasible

    def survival(self, context: Context, memory: Normalisation, points: Point) -> tuple[Normalisation, Array]:
        size, rank = len(points.f), pareto_ranks(points.f, points.feasible, enough=self.population)
        following = self._normalisation(memory, points, rank == 0)
        memory = jax.tree.map(lambda new, old: jnp.where(points.feasible.any(), new, old), following, memory)
        f = jnp.where(points.feasible[:, None], (points.f - memory.ideal) / memory.unit, 0)
        vectors = reference_vectors(context.objectives, self.population).astype(f.dtype)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        niche = nearest_vectors(vectors, f)
        own = jnp.asarray(vectors)[niche]
        distance = jnp.sum((f - jnp.sum(f * own, axis=1, keepdims=True) * own) ** 2, axis=1)

        # The paper fills the emptiest niche, one point at a time. So a point's turn comes when its niche has
        # as many points as stand before it: those of better fronts, then the nearest, then any at random.
        last_rank = jnp.max(jnp.where(rank < size, rank, 0))
        safe, last = rank < last_rank, rank == last_rank
        counts = jnp.zeros(len(vectors), np.int32).at[niche].add(safe.astype(np.int32))[niche]
        least = (
            jnp.full(len(vectors), np.inf, f.dtype).at[niche].min(jnp.where(last, distance, np.inf))[niche]
        )
        within, between = jax.random.uniform(context.key, (2, size), f.dtype)
        within -= (counts == 0) & (distance == least)
        turn = counts + niche_ranks(jnp.where(last, within, np.inf), niche)
        return memory, jnp.where(safe, rank - size, jnp.where(last, turn + between, np.inf))

    def _normalisation(self, old: Normalisation, points: Point, nondominated: Array) -> Normalisation:
        def highest(mask: Array) -> Array:
            return jnp.max(jnp.where(mask[:, None], points.f, -np.inf), axis=0)

        ideal = jnp.minimum(old.ideal, jnp.min(jnp.where(points.feasible[:, None], points.f, np.inf), axis=0))
        worst = jnp.maximum(old.worst, highest(points.feasible))
        of_front, of_all = highest(nondominated) - ideal, highest(points.feasible) - ideal
        fallback = jnp.where(of_front > _MIN_INTERCEPT * of_all, of_front, jnp.where(of_all > 0, of_all, 1))
        unit = jnp.where(old.unit > 0, old.unit, fallback) if self.scale else jnp.ones_like(ideal)

        candidates = jnp.vstack([old.extremes, jnp.where(nondominated[:, None], points.f, np.inf)])
        scaled, weights = (candidates - ideal) / unit, np.where(np.eye(len(ideal)), 1, _OFF_AXIS_WEIGHT)
        achievement = jnp.max(
            jnp.where(scaled < _ON_AXIS, 0, scaled) * weights[:, None].astype(unit.dtype), axis=2
        )
        nearest = jnp.argmin(achievement, axis=1)
        intercepts = 1 / jnp.linalg.solve(scaled[nearest], jnp.ones_like(ideal))
        distinct = jnp.sum(nearest == nearest[:, None]) == len(ideal)
        usable = distinct & jnp.all((intercepts > _MIN_INTERCEPT) & (intercepts < np.inf) & (worst > ideal))
        unit = jnp.where(usable, jnp.minimum(intercepts * unit, worst - ideal), fallback)
        return Normalisation(ideal, worst, candidates[nearest], unit)
