"""BoostDMS's search step: a `SearchStep` that uses public names only."""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.extend import Context, Point, QuadraticModel, SearchStep

_MIN_REACH, _MAX_REACH = 1 / 32, 2.0  # the trust region's radius, in step sizes
_MAX_RADIUS = 0.5  # as a share of the box
_MAX_SUBSETS = 6  # of one size; with more objectives, only single ones and all together are tried


def _levels(m: int) -> np.ndarray:
    """`(levels, count, m)`: which objectives each subproblem has. Rows of zeros pad the levels."""
    levels = [
        [np.isin(range(m), subset) for subset in itertools.combinations(range(m), size)]
        for size in range(1, m + 1)
        if size in (1, m) or math.comb(m, size) <= _MAX_SUBSETS
    ]
    count = max(map(len, levels))
    return np.array([level + [np.zeros(m, bool)] * (count - len(level)) for level in levels])


class Memory(NamedTuple):
    level: Array
    reach: Array


class QuadraticSearch(SearchStep):
    """It fits a quadratic to each objective, and minimises each near the centre.

    If that brings no new nondominated point, it minimises the larger change of each pair, then of each
    triple, and so on. The radius halves after a search that fails, and doubles after one that succeeds.

    References:
        Brás and Custódio, On the use of polynomial models in multiobjective directional direct search,
        Computational Optimization and Applications 77 (2020) 897-918.
    """

    def count(self, context: Context) -> int:
        return _levels(context.objectives).shape[1]

    def begin(self, context: Context) -> Memory:
        return Memory(jnp.int32(0), jnp.asarray(_MAX_REACH, context.space.dtype))

    def propose(self, context: Context, memory: Memory, centre: Point, step: Array) -> Array:
        history, subsets = context.history, jnp.asarray(_levels(context.objectives))[memory.level]
        radius = jnp.minimum(memory.reach * step / context.space.width.max(), _MAX_RADIUS)
        model = QuadraticModel.fit(context, history, centre, radius)
        ranges = context.archive.ranges()
        overall = jnp.max(jnp.where(history.ok[:, None], jnp.abs(history.f - centre.f), 0), axis=0)
        units = jnp.where(ranges > 0, ranges, jnp.where(overall > 0, overall, 1))
        points = jax.lax.map(model.minimize, subsets / units)
        # A linear model needs n + 1 points, so the source waits for one more.
        usable = subsets.any(axis=1) & (history.ok.sum() >= context.space.n + 2)
        return jnp.where(usable[:, None], points, np.nan)

    def update(self, context: Context, memory: Memory, points: Point, success: Array) -> tuple[Memory, Array]:
        over = success | (memory.level == len(_levels(context.objectives)) - 1)
        reach = memory.reach * jnp.where(success, 2, jnp.where(over & points.ok.any(), 0.5, 1))
        return Memory(jnp.where(over, 0, memory.level + 1), jnp.clip(reach, _MIN_REACH, _MAX_REACH)), over
