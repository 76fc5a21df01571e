"""The self-adaptation of the elitist CMA-ES: a success rule and a rank-one covariance update.

Every array has a leading axis with one entry for each individual. The constants are Igel, Hansen and Roth's.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.arrays import Buffer, take
from jdfo.jaxutils.reductions import fast_sum, fused_reduce, sum_of

TARGET_RATE = 1 / 5.5
_RATE_SMOOTHING = TARGET_RATE / (2 + TARGET_RATE)
_THRESHOLD_RATE = 0.44  # above this success rate, the evolution path is not updated


class Strategy(NamedTuple):
    """A move is `step_size * factor @ z` for a standard normal z. The factor's squares add up to n."""

    step_size: Array
    success_rate: Array  # smoothed
    path: Array  # (..., n), the evolution path: smoothed successful moves, over their step sizes
    factor: Buffer  # (..., n, n), a Cholesky factor of the covariance; it is not triangular
    inverse: Buffer

    @staticmethod
    def initial(count: int, n: int, step_size: Array) -> "Strategy":
        ones, path = jnp.ones(count, step_size.dtype), jnp.zeros((count, n), step_size.dtype)
        eye = Buffer(jnp.broadcast_to(np.eye(n, dtype=step_size.dtype), (count, n, n)))
        rate = TARGET_RATE * ones
        return Strategy(step_size=step_size * ones, success_rate=rate, path=path, factor=eye, inverse=eye)

    def take(self, slots: Array) -> "Strategy":
        return jax.tree.map(lambda field: take(field, slots), self)


def matvec(matrix: Array, vector: Array) -> Array:
    """Batched `matrix @ vector`. A GPU's own product would round float32 further."""
    return fast_sum(matrix * vector[:, None])


def adapted(strategy: Strategy, successes: Array, trials: Array | int) -> Strategy:
    """The success rule, after some `trials` that each count at their mean success."""
    dtype, n = strategy.path.dtype, strategy.path.shape[1]
    count = jnp.asarray(trials, dtype)
    kept = jnp.exp(count * float(np.log1p(-_RATE_SMOOTHING)))
    rate = kept * strategy.success_rate + (1 - kept) * successes.astype(dtype) / jnp.maximum(count, 1)
    change = jnp.clip(count * (rate - TARGET_RATE) / ((1 + n / 2) * (1 - TARGET_RATE)), -1, 1)
    return strategy._replace(step_size=strategy.step_size * jnp.exp(change), success_rate=rate)


def inherited(parent: Strategy, move: Array) -> Strategy:
    """The strategy of a successful child that lies `parent.step_size * move` from its parent."""
    n, factor, inverse = move.shape[1], parent.factor.data, parent.inverse.data
    path_weight, learning_rate = 2 / (n + 2), 2 / (n**2 + 6)
    path_variance = path_weight * (2 - path_weight)
    child = adapted(parent, jnp.ones_like(parent.success_rate), 1)
    # Where nearly every move succeeds the step size is too small, and the path would be misleading.
    stalled = child.success_rate >= _THRESHOLD_RATE
    path = (1 - path_weight) * parent.path + jnp.where(stalled[:, None], 0, path_variance**0.5 * move)
    decay = 1 - learning_rate + learning_rate * path_variance * stalled.astype(move.dtype)

    # The covariance becomes decay * C + learning_rate * path path', by Suttorp, Hansen and Igel's update.
    w = matvec(inverse, path)
    w_squared, path_squared = fused_reduce(sum_of(w**2), sum_of(path**2))
    root = jnp.sqrt(1 + learning_rate / decay * w_squared)
    gain = (learning_rate / decay / (1 + root))[:, None, None]
    factor = factor + gain * path[:, :, None] * w[:, None]
    back = matvec(inverse.transpose(0, 2, 1), w)
    inverse = inverse - gain / root[:, None, None] * w[:, :, None] * back[:, None]
    # The covariance's growth moves into the step size. That changes no move, and keeps both from drifting.
    size = jnp.sqrt(decay + learning_rate * path_squared / n)
    shrink = (jnp.sqrt(decay) / size)[:, None, None]
    child = child._replace(step_size=child.step_size * size, path=path / size[:, None])
    return child._replace(factor=Buffer(factor * shrink), inverse=Buffer(inverse / shrink))


def degenerate(strategy: Strategy) -> Array:
    """Whether the covariance is so ill-conditioned that `inverse` would soon be lost to rounding."""
    count, n = strategy.path.shape
    squares = fast_sum(strategy.inverse.data.reshape(count, -1) ** 2)
    return ~(squares < n / jnp.finfo(squares.dtype).eps)
