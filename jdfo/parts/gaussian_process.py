"""A global Gaussian-process model of each output, over reals, integers and unordered choices.

The kernel is Matérn's 5/2 of a weighted squared distance, to which an unordered choice adds its weight if
its values differ. Each output has its own weights, which a few steps of every fit move towards the maximum
of their posterior, and its own logarithmic warping, since outputs often span decades.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.core.space import Space
from jdfo.jaxutils.rounding import finite_or, round_mantissa, round_to_grid
from jdfo.parts.choices import differ, unordered
from jdfo.parts.surrogate import MAX_SERIAL_SOLVE, side_lengths

# The normal prior of a weight's logarithm. The mean weight is this over the number of variables.
_TOTAL_WEIGHT, _LOG_WEIGHT_SIGMA = 2.0, 2.0
_FIT_STEPS, _FIT_RATE, _MAX_FIT_STEP = 2, 0.3, 0.5
_FIT_POINTS = 30  # the rate is halved with this many points, since the likelihood grows steeper
_CHOICE_SQUARE = 0.5  # two values of an unordered choice count as this squared distance, in sides of the box
_MEAN_VARIANCE = 1.0  # of the constant mean, relative to the signal's variance
_NOISE_FLOAT64, _NOISE_FLOAT32 = 1e-7, 1e-4  # likewise
# The warpings are log(y - min y + shift), with these shifts in units of the median of y - min y.
_SHIFTS = np.array([100, 3, 1, 0.3, 0.1])


class Warping(NamedTuple):
    """For each output: `(log(y - origin) - mean) / deviation`."""

    origin: Array
    mean: Array
    deviation: Array

    def forward(self, y: Array) -> Array:
        return (jnp.log(jnp.maximum(y - self.origin, jnp.finfo(y.dtype).tiny)) - self.mean) / self.deviation

    def backward(self, z: Array) -> Array:
        return self.origin + jnp.exp(self.mean + self.deviation * z)


class GaussianProcess(NamedTuple):
    """Fitted to k points. Every field but the first two has a leading axis for the outputs."""

    x: Array
    used: Array
    log_weights: Array  # (outputs, n)
    inverse_factor: Array  # of the covariance's Cholesky factor, (outputs, k, k)
    whitened: Array  # the warped values, times that
    variance: Array  # of the signal
    warping: Warping

    def predict(self, space: Space, x: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of the warped outputs at `x` `(q, n)`, each `(q, outputs)`."""
        squares = _squares(space, self.x, x)

        def of_output(model: tuple[Array, ...]) -> tuple[Array, Array]:
            log_weights, inverse_factor, whitened, variance = model
            covariances = _matern(squares @ jnp.exp(log_weights))[0] + _MEAN_VARIANCE
            projected = inverse_factor @ jnp.where(self.used[:, None], covariances, 0)
            left = jnp.maximum(1 + _MEAN_VARIANCE - jnp.sum(projected**2, axis=0), _noise(x.dtype))
            return whitened @ projected, jnp.sqrt(variance * left)

        mean, deviation = lax.map(
            of_output, (self.log_weights, self.inverse_factor, self.whitened, self.variance)
        )
        return finite_or(mean.T), finite_or(deviation.T, 1)


def initial_log_weights(space: Space, outputs: int) -> Array:
    return jnp.full((outputs, space.n), np.log(_TOTAL_WEIGHT / space.n), space.dtype)


def fit(space: Space, x: Array, y: Array, used: Array, log_weights: Array) -> GaussianProcess:
    """The models of `y` `(k, outputs)` at the `used` rows of `x`. `log_weights` come from the last fit."""
    squares, prior = _squares(space, x, x), initial_log_weights(space, 1)[0]
    pairs, eye = used[:, None] & used, jnp.eye(len(x), dtype=x.dtype)
    count = jnp.maximum(used.sum(), 1).astype(x.dtype)

    def of_output(given: tuple[Array, Array]) -> tuple[Array, Array, Array, Array, Warping]:
        values, first = given
        warpings, warped, log_slopes = _warpings(values, used, count)

        def step(log_weights: Array, _: None) -> tuple[Array, tuple[Array, Array, Array, Array, Warping]]:
            weights = jnp.exp(log_weights)
            kernel, slope = _matern(squares @ weights)
            covariance = jnp.where(pairs, kernel + _MEAN_VARIANCE + _noise(x.dtype) * eye, eye)
            factor = lax.linalg.cholesky(covariance, symmetrize_input=False)
            inverse_factor = _inverse_of_triangular(factor)
            each = warped @ inverse_factor.T
            variances = (jnp.sum(each**2, axis=1) + 1) / (count + 1)
            best = jnp.argmax(round_mantissa(finite_or(log_slopes - count / 2 * jnp.log(variances), -np.inf)))
            whitened, variance = each[best], variances[best]
            # The derivative of the log-likelihood by the covariance, with the signal's variance at its best.
            solved = whitened @ inverse_factor
            by_covariance = (solved[:, None] * solved / variance - inverse_factor.T @ inverse_factor) / 2
            gradient = jnp.tensordot(jnp.where(pairs, by_covariance * slope, 0), squares) * weights
            gradient -= (log_weights - prior) / _LOG_WEIGHT_SIGMA**2
            change = _MAX_FIT_STEP * jnp.tanh(
                _FIT_RATE / _MAX_FIT_STEP * finite_or(gradient) / (1 + count / _FIT_POINTS)
            )
            following = round_to_grid(log_weights + change, jnp.ones_like(change), bits=6)
            return following, (
                log_weights,
                inverse_factor,
                whitened,
                variance,
                jax.tree.map(lambda a: a[best], warpings),
            )

        return jax.tree.map(lambda steps: steps[-1], lax.scan(step, first, length=_FIT_STEPS + 1)[1])

    return GaussianProcess(x, used, *lax.map(of_output, (y.T, log_weights)))


def _inverse_of_triangular(factor: Array) -> Array:
    """In pieces too small for BLAS to start threads, which are very slow on a busy machine."""
    size, width = len(factor), MAX_SERIAL_SOLVE // len(factor)
    pieces = jnp.eye(size + -size % width, size, dtype=factor.dtype).reshape(-1, width, size).mT
    solve = functools.partial(lax.linalg.triangular_solve, factor, left_side=True, lower=True)
    return lax.map(solve, pieces).mT.reshape(-1, size)[:size].T


def _noise(dtype: np.dtype) -> float:
    return _NOISE_FLOAT64 if dtype == np.float64 else _NOISE_FLOAT32


def _squares(space: Space, a: Array, b: Array) -> Array:
    """Each variable's part of the squared distance between every pair, `(len(a), len(b), n)`."""
    squares = ((a[:, None] - b) / side_lengths(space)) ** 2
    return jnp.where(unordered(space), _CHOICE_SQUARE * differ(a[:, None], b, space).astype(a.dtype), squares)


def _matern(squares: Array) -> tuple[Array, Array]:
    """The kernel, and its derivative by the squared distance."""
    r = jnp.sqrt(5 * squares)
    decay = jnp.exp(-r)
    return (1 + r + r**2 / 3) * decay, -5 / 6 * (1 + r) * decay


def _warpings(y: Array, used: Array, count: Array) -> tuple[Warping, Array, Array]:
    """For each of `_SHIFTS`: the warping, the warped values, and the sum of the logarithms of its slopes."""
    least = jnp.min(jnp.where(used, y, np.inf))
    above = jnp.where(used, y - least, np.inf)
    median = jnp.sort(above)[(count // 2).astype(np.int32)]
    largest = jnp.max(jnp.where(used, above, 0))
    unit = jnp.where(
        median > 0, finite_or(median), jnp.where(largest > 0, largest, jnp.abs(least) + (least == 0))
    )
    shifts = (_SHIFTS.astype(y.dtype) * unit)[:, None]
    logs = jnp.where(used, jnp.log(above + shifts), 0)
    mean = logs.sum(axis=1, keepdims=True) / count
    centred = jnp.where(used, logs - mean, 0)
    deviation = jnp.sqrt(jnp.sum(centred**2, axis=1, keepdims=True) / count)
    deviation = jnp.where(largest > 0, deviation, 1 / (1 + _SHIFTS.astype(y.dtype))[:, None])
    log_slopes = -logs.sum(axis=1) - count * jnp.log(deviation[:, 0])
    return Warping(least - shifts[:, 0], mean[:, 0], deviation[:, 0]), centred / deviation, log_slopes
