"""SPEA2: a `GeneticAlgorithm` that is only a survival rule."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.extend import Context, GeneticAlgorithm, Point

_FAR = 1e30  # squared distances are cut off here, so that they are finite in float32


class SPEA2(GeneticAlgorithm):
    """SPEA2: the strength Pareto evolutionary algorithm.

    A point's cost is the total strength of the points that dominate it, plus a term for its density. If too
    many are nondominated, the one that is nearest to another is removed, again and again. `population` is the
    paper's archive size, and `offspring` its population size.

    `jdfo.extend.GeneticAlgorithm` has the options.

    Examples:
        >>> import jdfo
        >>> jdfo.minimize(jdfo.problems.get("SP1"), jdfo.SPEA2(population=20), budget=300).evaluations
        300

    References:
        Zitzler, Laumanns and Thiele, SPEA2: improving the strength Pareto evolutionary algorithm, TIK report
        103, ETH Zurich (2001).
    """

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = GeneticAlgorithm.PAPER_OPTIONS | {"crossover_index": 20.0}
    MAX_POINTS: ClassVar[int] = 2**15

    def survival(self, context: Context, memory: Any, points: Point) -> tuple[Any, Array]:
        f, feasible, size = points.f, points.feasible, len(points.f)
        pairs = feasible & feasible[:, None] & ~np.eye(size, dtype=bool)
        dominates = pairs & context.better(
            *(jax.tree.map(lambda a, i=i: jnp.expand_dims(a, i), points) for i in (1, 0))
        )
        strength = jnp.sum(dominates, axis=1, dtype=np.int32)
        raw_fitness = jnp.sum(jnp.where(dominates, strength[:, None], 0), axis=0)
        nondominated = feasible & (raw_fitness == 0)

        if self.scale:
            ranges, of_all = _ranges(f, nondominated), _ranges(f, feasible)
            f /= jnp.where(ranges > 0, ranges, jnp.where(of_all > 0, of_all, 1))
        squares = sum((column - column[:, None]) ** 2 for column in f.T)
        squares = jnp.where(pairs, jnp.fmin(squares, _FAR), _FAR).astype(np.float32)
        nearest = -jax.lax.top_k(-squares, math.isqrt(size))[0]
        kth = jnp.max(jnp.where(nearest < _FAR, nearest, 0), axis=1)
        cost = raw_fitness + 1 / (jnp.sqrt(kth).astype(f.dtype) + 2)
        removed = nondominated & ~_truncated(squares, nondominated, nearest[:, 0], self.population)
        return memory, jnp.where(removed, np.inf, cost)


def _ranges(f: Array, mask: Array) -> Array:
    return jnp.max(jnp.where(mask[:, None], f, -np.inf), axis=0) - jnp.min(
        jnp.where(mask[:, None], f, np.inf), axis=0
    )


def _truncated(squares: Array, alive: Array, bounds: Array, keep: int) -> Array:
    """Of the nearest two points, remove the one whose next neighbour is nearer, until `keep` are left.

    A removal brings no points nearer, so old distances are lower `bounds`, and only the least is checked.
    """
    row = jnp.arange(len(alive))

    def examine(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        alive, bounds, excess = carry
        one = jnp.argmin(jnp.where(alive, bounds, np.inf))
        other = jnp.argmin(jnp.where(alive & (row != one), squares[one], np.inf))
        third = alive & (row != one) & (row != other)
        next_nearest = jnp.min(jnp.where(third, jnp.stack([squares[one], squares[other]]), np.inf), axis=1)
        removed, current = (
            jnp.where(next_nearest[0] <= next_nearest[1], one, other),
            squares[one, other] <= bounds[one],
        )
        return (
            alive & ~(current & (row == removed)),
            bounds.at[one].set(squares[one, other]),
            excess - current,
        )

    return jax.lax.while_loop(lambda carry: carry[2] > 0, examine, (alive, bounds, alive.sum() - keep))[0]
