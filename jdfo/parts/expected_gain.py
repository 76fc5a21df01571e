"""The expected gain in hypervolume, at a cost that is linear in the number of objectives.

The hypervolume is proportional to the mean m-th power of how far the front reaches along a random ray from
the reference point (Zhang and Golovin, ICML 2020). Each draw of the uncertain objectives has its own rays.
"""

import functools
import statistics
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.control import batched_while
from jdfo.jaxutils.reductions import fast_max, fast_sum, first_true
from jdfo.jaxutils.rng import CounterRNG

_PLAIN_DRAWS, _RAYS_PER_DRAW = 14, 32
_BLOCK = 32  # how many of the front's points are read at a time
# Further draws in which every objective is this many deviations low, and their weights. They rank the
# candidates where no plain draw gains.
_TAIL_DRAWS, _TAIL_WEIGHTS = (-2.5, -6.0), (2e-2, 1e-5)
_QUANTILES = [statistics.NormalDist().inv_cdf((i + 0.5) / _PLAIN_DRAWS) for i in range(_PLAIN_DRAWS)]
_WEIGHTS = np.r_[np.ones(_PLAIN_DRAWS), _TAIL_WEIGHTS] / _PLAIN_DRAWS


def normal_draws(rng: CounterRNG, m: int, dtype: np.dtype) -> Array:
    """Standard normal draws of m objectives, `(m, draws)`: a Latin hypercube, and then the tail."""
    plain = take(jnp.asarray(_QUANTILES, dtype), rng.permutations("draws", (m, _PLAIN_DRAWS)))
    return jnp.hstack([plain, np.tile(np.array(_TAIL_DRAWS, dtype), (m, 1))])


class Rays(NamedTuple):
    """Random rays from a reference point, and how far a front reaches along them."""

    reference: Array
    inverse_directions: Array  # (m, draws, rays), in the objectives' own units
    reach: Array  # (draws, rays)

    @staticmethod
    def of(rng: CounterRNG, reference: Array, units: Array, front: Array, mask: Array) -> "Rays":
        """For the columns of `front` `(m, k)` that are in `mask`. Rays spread evenly in these `units`."""
        directions = jnp.abs(rng.normal("rays", (len(units), len(_WEIGHTS), _RAYS_PER_DRAW), units.dtype))
        inverse = jnp.sqrt(jnp.sum(directions**2, axis=0)) / (directions * units[:, None, None])
        size = min(_BLOCK, len(mask))

        # Most of an archive's slots are empty, so only the blocks with members are read.
        def with_block(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            reach, left = carry
            first = jnp.minimum(first_true(left), len(mask) - size)
            block, wanted = (lax.dynamic_slice_in_dim(each, first, size, -1) for each in (front, left))
            parts = (
                row[..., None] * (top - f) for row, top, f in zip(inverse, reference, block, strict=True)
            )
            reach = jnp.maximum(reach, fast_max(functools.reduce(jnp.minimum, parts), wanted))
            return reach, left & (indices(len(mask)) >= first + size)

        reach, _ = batched_while(lambda carry: carry[1].any(), with_block, (jnp.zeros_like(inverse[0]), mask))
        return Rays(reference, inverse, reach)

    def expected_gain(self, f: Array) -> Array:
        """For q candidates, from their objectives `(m, q, draws)` at `normal_draws`. It is in the units."""
        m, rows = len(f), zip(self.inverse_directions, self.reference, f, strict=True)
        reach = functools.reduce(jnp.minimum, (row * (top - each)[..., None] for row, top, each in rows))
        gains = fast_sum(jnp.maximum(reach, self.reach) ** m - self.reach**m)
        return jnp.sum(gains * (_WEIGHTS / _RAYS_PER_DRAW).astype(f.dtype), axis=1)
