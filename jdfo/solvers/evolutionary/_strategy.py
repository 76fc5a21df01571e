"""The self-adaptation of the elitist CMA-ES: a success rule for the step, and a rank-one update of the shape.

Every array has a leading axis with one entry for each individual. The constants are Igel, Hansen and Roth's.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.reductions import fast_sum, fused_reduce, sum_of

TARGET_RATE = 1 / 5.5
_RATE_SMOOTHING = TARGET_RATE / (2 + TARGET_RATE)
_STALLING_RATE = 0.44


class Strategy(NamedTuple):
    """A move is `step * factor @ z` for a standard normal z. The factor's squares add up to n."""

    step: Array
    rate: Array  # the smoothed share of successes
    path: Array  # (..., n), the smoothed successful moves, divided by their steps
    factor: Array  # (..., n, n), a Cholesky factor of the covariance; it is not triangular
    inverse: Array

    @staticmethod
    def initial(count: int, n: int, step: Array) -> "Strategy":
        ones, identity = (
            jnp.ones(count, step.dtype),
            jnp.broadcast_to(np.eye(n, dtype=step.dtype), (count, n, n)),
        )
        return Strategy(
            step * ones, TARGET_RATE * ones, jnp.zeros((count, n), step.dtype), identity, identity
        )


def times(matrix: Array, vector: Array) -> Array:
    """Batched `matrix @ vector`. A GPU's own product would round float32 further."""
    return fast_sum(matrix * vector[:, None])


def adapted_step(
    step: Array, rate: Array, successes: Array, trials: Array | int, n: int
) -> tuple[Array, Array]:
    """The step and the success rate after some `trials`, each counted at their mean success."""
    count = jnp.asarray(trials, step.dtype)
    kept = jnp.exp(count * float(np.log1p(-_RATE_SMOOTHING)))
    rate = kept * rate + (1 - kept) * successes.astype(step.dtype) / jnp.maximum(count, 1)
    change = count * (rate - TARGET_RATE) / ((1 + n / 2) * (1 - TARGET_RATE))
    return step * jnp.exp(jnp.clip(change, -1, 1)), rate


def inherited(parent: Strategy, move: Array) -> Strategy:
    """The strategy of a successful child that lies `parent.step * move` from its parent."""
    n = move.shape[1]
    path_weight, learning = 2 / (n + 2), 2 / (n**2 + 6)
    fresh = path_weight * (2 - path_weight)
    step, rate = adapted_step(parent.step, parent.rate, jnp.ones_like(parent.rate), 1, n)
    # Where nearly every move succeeds the step is too short, and the path would only stretch the shape.
    stalled = rate >= _STALLING_RATE
    path = (1 - path_weight) * parent.path + jnp.where(stalled[:, None], 0, fresh**0.5 * move)
    decay = 1 - learning + learning * fresh * stalled.astype(step.dtype)

    # The covariance becomes decay * C + learning * path path', by Suttorp, Hansen and Igel's update.
    w = times(parent.inverse, path)
    w_squared, path_squared = fused_reduce(sum_of(w**2), sum_of(path**2))
    root = jnp.sqrt(1 + learning / decay * w_squared)
    gain = (learning / decay / (1 + root))[:, None, None]
    factor = parent.factor + gain * path[:, :, None] * w[:, None]
    back = times(parent.inverse.transpose(0, 2, 1), w)
    inverse = parent.inverse - gain / root[:, None, None] * w[:, :, None] * back[:, None]
    # The covariance's growth moves into the step, which changes no move and keeps both from drifting.
    size = jnp.sqrt(decay + learning * path_squared / n)
    shrink = (jnp.sqrt(decay) / size)[:, None, None]
    return Strategy(step * size, rate, path / size[:, None], factor * shrink, inverse / shrink)


def degenerate(strategy: Strategy) -> Array:
    """Whether the shape is so thin that rounding would soon part the factor from its inverse."""
    count, n = strategy.path.shape
    squares = fast_sum(strategy.inverse.reshape(count, -1) ** 2)
    return ~(squares < n / jnp.finfo(squares.dtype).eps)
