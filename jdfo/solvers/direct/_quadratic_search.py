"""BoostDMS's search step: a `SearchStep` that uses public names only."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.extend import Context, Point, QuadraticModel, SearchStep

_RADIUS_PER_STEP = 2.0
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


class QuadraticSearch(SearchStep):
    """It fits a quadratic to each objective, and minimises each near the centre.

    If that brings no new nondominated point, it minimises the larger change of each pair, then of each
    triple, and so on. The memory is that level.

    References:
        Brás and Custódio, On the use of polynomial models in multiobjective directional direct search,
        Computational Optimization and Applications 77 (2020) 897-918.
    """

    def count(self, context: Context) -> int:
        return _levels(context.objectives).shape[1]

    def begin(self, context: Context) -> Array:
        return jnp.int32(0)

    def propose(self, context: Context, memory: Array, centre: Point, step: Array) -> Array:
        history, subsets = context.history, jnp.asarray(_levels(context.objectives))[memory]
        model = QuadraticModel.fit(
            context, history, centre, _RADIUS_PER_STEP * step / context.space.width.max()
        )
        ranges = context.archive.ranges()
        overall = jnp.max(jnp.where(history.ok[:, None], jnp.abs(history.f - centre.f), 0), axis=0)
        units = jnp.where(ranges > 0, ranges, jnp.where(overall > 0, overall, 1))
        points = jax.lax.map(model.minimize, subsets / units)
        # A linear model needs n + 1 points, so the source waits for one more.
        usable = subsets.any(axis=1) & (history.ok.sum() >= context.space.n + 2)
        return jnp.where(usable[:, None], points, np.nan)

    def update(self, context: Context, memory: Array, points: Point, success: Array) -> tuple[Array, Array]:
        over = success | (memory == len(_levels(context.objectives)) - 1)
        return jnp.where(over, 0, memory + 1), over
