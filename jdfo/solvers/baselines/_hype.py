"""HypE: a `GeneticAlgorithm` with its own choice of parents."""

from collections.abc import Callable
from itertools import accumulate
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.extend import Context, GeneticAlgorithm, Point, niche_ranks, option, pareto_ranks, tournament


class HypE(GeneticAlgorithm):
    """HypE: selection by an estimate of the hypervolume.

    A point's fitness is the volume that it can be expected to cost if it is removed along with k - 1 others.
    From the front that fits only in part, the least fit points are removed, again and again. The paper
    samples points. This samples rays from the reference point, along each of which the volumes are exact.

    Args:
        samples: How many rays.
        removed_share: Of the points still to be removed, this share goes at once, and at least one.
        depth: Volume that more than this many points dominate is left out. Its weight is small.
        reference_offset: How far the reference point lies beyond the worst values, in units of their range.

    `jdfo.extend.GeneticAlgorithm` has the remaining options.

    Examples:
        >>> import jdfo
        >>> jdfo.minimize(jdfo.problems.get("SP1"), jdfo.HypE(population=20), budget=300).evaluations
        300

    References:
        Bader and Zitzler, HypE: an algorithm for fast hypervolume-based many-objective optimization,
        Evolutionary Computation 19 (2011) 45-76.
    """

    samples: int = option(1024)
    depth: int = option(8)
    removed_share: float = option(0.25, least=0, most=1)
    reference_offset: float = option(0.5, above=0)

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = GeneticAlgorithm.PAPER_OPTIONS | {
        "crossover_rate": 1.0, "crossover_index": 20.0, "removed_share": 0.0,
    }  # fmt: skip
    MAX_POINTS: ClassVar[int] = 2**15

    def select(self, context: Context, memory: Any, members: Point, count: int) -> Array:
        feasible = members.feasible
        fitness = self._fitness(context.key, members.f, feasible)(feasible, feasible.sum())
        return tournament(context.key, jnp.where(feasible, -fitness, members.violation), count)

    def survival(self, context: Context, memory: Any, points: Point) -> tuple[Any, Array]:
        size, rank = len(points.f), pareto_ranks(points.f, points.feasible, enough=self.population)
        last = rank == jnp.max(jnp.where(rank < size, rank, 0))
        fitness = self._fitness(context.key, points.f, last)

        def remove_some(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            alive, excess = carry
            count = jnp.maximum(excess * self.removed_share, 1).astype(excess.dtype)
            place = niche_ranks(jnp.where(alive, fitness(alive, excess), np.inf))
            return alive & (place >= count), excess - count

        start = last, jnp.sum(rank < size) - self.population
        alive, _ = jax.lax.while_loop(lambda carry: carry[1] > 0, remove_some, start)
        return memory, jnp.where((rank == size) | (last & ~alive), np.inf, rank)

    def _fitness(self, key: Array, f: Array, mask: Array) -> Callable[[Array, Array], Array]:
        """The paper's fitness as a function of a subset of `mask` and of k, in shares of the box."""
        m, depth = f.shape[1], min(self.depth, len(f))
        lowest = jnp.min(jnp.where(mask[:, None], f, np.inf), axis=0)
        ranges = jnp.max(jnp.where(mask[:, None], f, -np.inf), axis=0) - lowest
        sides = 1 - (f - lowest) / jnp.where(ranges > 0, ranges, 1) / (1 + self.reference_offset)
        sides = jnp.where(mask[:, None], sides, 0).astype(np.float32)
        # A shifted Kronecker sequence fills the box evenly, and each ray goes through one of its points.
        sequence = (np.arange(self.samples)[:, None] * 2 ** (np.arange(1, m + 1) / (m + 1)) % 1).astype(
            np.float32
        )
        through = 1 - (sequence + jax.random.uniform(key, (m,), np.float32)) % 1
        stretch = through.max(axis=1, keepdims=True) / through
        lengths = jax.tree.reduce(jnp.minimum, [stretch[:, j, None] * sides[:, j] for j in range(m)])
        lengths, owners = _largest(lengths, depth + 1)
        # A ray's segment p is dominated by its first p + 1 owners, and by no other point.
        segments, owners = -jnp.diff(lengths.astype(f.dtype) ** m, axis=0) / self.samples, owners[:depth]
        number = jnp.arange(1, depth, dtype=f.dtype)

        def fitness(alive: Array, k: Array) -> Array:
            # The chance that all the other dominators of a segment are removed too, over their number.
            chances = jnp.cumprod(jnp.maximum(k - number, 0) / jnp.maximum(alive.sum() - number, 1))
            weights = jnp.concatenate([jnp.arange(2, dtype=f.dtype), chances / (number + 1)])
            present = alive[owners]
            each = weights[jnp.stack([*accumulate(present.astype(np.int32))])] * segments
            shares = jnp.stack([*accumulate(each[::-1])][::-1])
            return jnp.where(alive, jnp.zeros(len(f), f.dtype).at[owners].add(shares), 0)

        return fitness


def _largest(values: Array, count: int) -> tuple[Array, Array]:
    """`top_k`, transposed, for values from 0 to 1. On a CPU, maxima of integers are far faster."""
    bits = values.shape[1].bit_length()
    levels = 2 ** (30 - bits)
    keys = ((values * levels).astype(np.int32) << bits) + jnp.arange(values.shape[1], dtype=np.int32)

    def following(limit: Array, _: None) -> tuple[Array, Array]:
        found = jnp.max(jnp.where(keys < limit[:, None], keys, 0), axis=1)
        return found, found

    top = jax.lax.scan(following, jnp.full(len(keys), 2**31 - 1, np.int32), length=count)[1]
    return (top >> bits).astype(values.dtype) / levels, top % 2**bits
