"""A global Gaussian-process model of one output, over reals, integers and unordered choices.

The kernel is Matérn's 5/2 of a weighted squared distance, plus a learned share of Matérn's 1/2, which takes
up kinks and small steps. An unordered choice adds its weight to the distance if its values differ. Any other
variable is first bent by a learned logarithm. Each fit chooses the output's warping by its likelihood, moves
the hyperparameters a few Rprop steps towards the maximum of their posterior, and treats censored values by
expectation propagation (Rasmussen and Williams, *Gaussian Processes for Machine Learning*, section 3.6).
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices, tree_index, tree_where
from jdfo.jaxutils.control import batched_while
from jdfo.jaxutils.rounding import finite_or, round_mantissa
from jdfo.jaxutils.triangular import invert_triangular
from jdfo.parts.choices import codes_of, unordered
from jdfo.parts.surrogate import side_lengths
from jdfo.parts.warping import Warping, Warpings

# The hyperparameters have normal priors. Variances are relative to that of the signal.
_TOTAL_WEIGHT, _LOG_WEIGHT_SIGMA = 1.0, 2.0  # the median weight is this total over the number of variables
_BEND_SIGMA = 1.5  # of the logarithm of a variable's slope at its lower bound over that at its upper
_ROUGHNESS, _LOG_ROUGHNESS_SIGMA = 1e-4, 3.0
_NOISE, _LOG_NOISE_SIGMA = 1e-2, 3.0
_MAX_SIGMAS = 4.0  # no hyperparameter goes further from its prior's mean
_MEAN_VARIANCE = 1.0  # of the constant mean
_CHOICE_SQUARE = 0.5  # two values of an unordered choice count as this squared distance, in sides of the box
_JITTER_FLOAT64, _JITTER_FLOAT32 = 1e-9, 1e-4
_PLAIN_BONUS = 3.0  # on the log-likelihood of no warping, with noise, whose size a warping makes uneven
_MIN_BEND = 1 / 256  # the formula divides by the bend
_MIN_DISTANCE = 1e-3  # in the derivative of the rough part, which is infinite at 0

# Rprop: a step grows while its derivative keeps its sign. A fit takes `_STEP_BUDGET` over the steps so far.
_FIRST_STEP, _MIN_STEP, _MAX_STEP, _GROWTH, _SHRINKAGE = 0.25, 1 / 16, 0.75, 1.25, 0.5
_FLAT_DERIVATIVE = 1e-2
_STEP_BUDGET, _MAX_STEPS = 150, 10

# A censored value begins as a noisy one beyond its bound, in units of the warped values' deviation.
_SITE_OFFSET, _SITE_VARIANCE = 0.5, 0.25
_SITE_UPDATES, _SITE_RATE = 3, 0.7
_MIN_SITE_MARGIN, _MAX_SITE_MARGIN = -5, 4  # how far beyond its bound a value can count, in deviations


class Hyperparameters(NamedTuple):
    """What one fit passes on to the next."""

    values: Array  # n logarithms of weights, n bends, and the logarithms of the roughness and of the noise
    steps: Array  # the last change of each
    variance: Array  # of the signal
    steps_taken: Array

    @staticmethod
    def first(space: Space) -> "Hyperparameters":
        mean, _ = _prior(space)
        return Hyperparameters(mean, 0 * mean, jnp.ones((), space.dtype), jnp.zeros((), np.int32))


class GaussianProcess(NamedTuple):
    """Fitted to k points."""

    parameters: Array  # as `Hyperparameters.values`
    features: Array  # of the points
    used: Array
    inverse_factor: Array  # of the covariance's Cholesky factor, (k, k)
    whitened: Array  # the warped values, times that
    variance: Array  # of the signal
    warping: Warping

    @staticmethod
    def unfitted(space: Space, x: Array) -> "GaussianProcess":
        parameters, one, k = _prior(space)[0], jnp.ones((), space.dtype), len(x)
        return GaussianProcess(
            parameters=parameters,
            features=jnp.zeros((k, sum(max(count, 1) for count in space.categories)), space.dtype),
            used=jnp.zeros(k, bool),
            inverse_factor=jnp.zeros((k, k), space.dtype),
            whitened=jnp.zeros(k, space.dtype),
            variance=one,
            warping=Warping(*[one] * len(Warping._fields)),
        )

    @property
    def noise(self) -> Array:
        """The standard deviation of a warped value's noise, if the fit was `noisy`."""
        return jnp.sqrt(self.variance * jnp.exp(self.parameters[..., -1]))

    def predict(self, space: Space, x: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of the warped output at `x` `(q, n)`, without noise."""
        roughness = jnp.exp(self.parameters[-2])
        covariances = _kernel(_features(space, x, self.parameters), self.features, roughness)[0]
        projected = jnp.where(self.used, covariances, 0) @ self.inverse_factor.T
        left = 1 + roughness + _MEAN_VARIANCE - jnp.sum(projected**2, axis=1)
        deviation = jnp.sqrt(self.variance * jnp.maximum(left, _jitter(x.dtype)))
        return finite_or(projected @ self.whitened), finite_or(deviation, 1)


class _Sites(NamedTuple):
    """Each censored value stands as a noisy one at this offset from its bound. Other values have zeros."""

    offsets: Array
    variances: Array


def fit(
    space: Space, x: Array, y: Array, known: Array, pending: Array, start: Hyperparameters, noisy: bool
) -> tuple[GaussianProcess, Hyperparameters]:
    """The model of `y` at the `known` rows of `x`, and the start of the next fit.

    The `pending` rows must come last. They count as if their values had turned out as predicted.
    """
    warpings, used = Warpings.of(y, known, censoring=not noisy), known | pending
    pairs, eye, censored = used[:, None] & used, jnp.eye(len(x), dtype=x.dtype), warpings.sides != 0
    steps = jnp.clip(_STEP_BUDGET // (start.steps_taken + 1), 1, _MAX_STEPS).astype(np.int32)
    Carry = tuple[GaussianProcess, Hyperparameters, _Sites, Array]

    def iteration(carry: Carry) -> Carry:
        _, hyper, sites, left = carry
        features, pull_back = jax.vjp(functools.partial(_features, space, x), hyper.values)
        roughness, noise = jnp.exp(hyper.values[-2]), jnp.exp(hyper.values[-1]) * noisy
        kernel, slope, rough_part = _kernel(features, features, roughness)
        site_noise = sites.variances / hyper.variance
        jitter = _jitter(x.dtype) + roughness * float(jnp.finfo(x.dtype).eps) ** 0.4
        covariance = jnp.where(pairs, kernel + (jitter + noise + site_noise) * eye, eye)
        full_inverse = invert_triangular(lax.linalg.cholesky(covariance, symmetrize_input=False))
        inverse_factor = jnp.where(known[:, None], full_inverse, 0)
        precision = inverse_factor.T @ inverse_factor

        # A censored value counts only as far as it is informative.
        count = known.sum().astype(x.dtype) - jnp.sum(site_noise * jnp.diagonal(precision))
        each = (warpings.values + sites.offsets) @ inverse_factor.T
        misfits = jnp.sum(each**2, axis=1)
        likelihoods = warpings.log_slopes - count / 2 * jnp.log(misfits + 1)
        likelihoods += _PLAIN_BONUS * noisy * (indices(len(likelihoods)) == 0).astype(x.dtype)
        best = jnp.argmax(round_mantissa(finite_or(likelihoods, -np.inf), bits=16))
        whitened, misfit, warping = tree_index((each, misfits, warpings.each), best)
        solved = whitened @ inverse_factor
        variance = (misfit - jnp.sum(site_noise * solved**2) + 1) / (count + 1)
        variance = jnp.where(warpings.yes_or_no, 1, round_mantissa(finite_or(variance, 1)))
        # The sites' noise entered relative to the old variance.
        in_force = jnp.where(censored.any(), hyper.variance, variance)
        model = GaussianProcess(hyper.values, features, used, full_inverse, whitened, in_force, warping)

        by_covariance = (solved[:, None] * solved / in_force - precision) / 2
        by_square = by_covariance * slope
        (gradient,) = pull_back(4 * (by_square.sum(axis=1)[:, None] * features - by_square @ features))
        last_two = jnp.stack([jnp.sum(by_covariance * rough_part), noise * jnp.trace(by_covariance)])
        hyper = tree_where(left <= steps, _stepped(space, hyper, gradient.at[-2:].set(last_two)), hyper)
        cavity_variance = in_force / jnp.diagonal(precision) - sites.variances
        cavity_offset = sites.offsets - solved / jnp.diagonal(precision)
        sites = _updated_sites(sites, warpings.sides, cavity_offset, cavity_variance)
        return tree_where(left > 0, (model, hyper._replace(variance=variance), sites, left - 1), carry)

    sites = _Sites(_SITE_OFFSET * warpings.sides, _SITE_VARIANCE * jnp.abs(warpings.sides))
    first = GaussianProcess.unfitted(space, x), start, sites, steps + _SITE_UPDATES * censored.any()
    return batched_while(lambda carry: carry[3] > 0, iteration, first)[:2]


def _prior(space: Space) -> tuple[Array, Array]:
    """The mean and the standard deviation of each hyperparameter."""
    means = jnp.log(_TOTAL_WEIGHT / space.n), 0, jnp.log(_ROUGHNESS), jnp.log(_NOISE)
    sigmas = _LOG_WEIGHT_SIGMA, _BEND_SIGMA, _LOG_ROUGHNESS_SIGMA, _LOG_NOISE_SIGMA
    kinds = np.repeat(np.arange(4), [space.n, space.n, 1, 1])
    return jnp.array(means, space.dtype)[kinds], jnp.array(sigmas, space.dtype)[kinds]


def _stepped(space: Space, hyper: Hyperparameters, likelihood_gradient: Array) -> Hyperparameters:
    mean, sigma = _prior(space)
    gradient = finite_or(likelihood_gradient) - (hyper.values - mean) / sigma**2
    size = jnp.abs(hyper.steps) * jnp.where(gradient * hyper.steps > 0, _GROWTH, _SHRINKAGE).astype(
        mean.dtype
    )
    size = jnp.where(hyper.steps_taken == 0, _FIRST_STEP, jnp.clip(size, _MIN_STEP, _MAX_STEP))
    steps = jnp.where(jnp.abs(gradient) > _FLAT_DERIVATIVE, jnp.sign(gradient) * round_mantissa(size, 4), 0)
    values = jnp.clip(hyper.values + steps, mean - _MAX_SIGMAS * sigma, mean + _MAX_SIGMAS * sigma)
    return hyper._replace(values=values, steps=steps, steps_taken=hyper.steps_taken + 1)


def _updated_sites(old: _Sites, sides: Array, cavity_offset: Array, cavity_variance: Array) -> _Sites:
    """One parallel step of expectation propagation. A *cavity* is a prediction from the other values."""
    deviation = jnp.sqrt(cavity_variance)
    margin = jnp.clip(sides * cavity_offset / deviation, _MIN_SITE_MARGIN, _MAX_SITE_MARGIN)
    hazard = (2 / np.pi) ** 0.5 * jnp.exp(-(margin**2) / 2) / lax.erfc(-margin / 2**0.5)
    removed = hazard * (hazard + margin)  # the share of the variance that the bound removes
    new_weight = _SITE_RATE * removed / (cavity_variance * (1 - removed))
    old_weight = (1 - _SITE_RATE) / old.variances
    offsets = sides * deviation * (margin + 1 / (hazard + margin))
    variances = 1 / (new_weight + old_weight)
    new = _Sites((new_weight * offsets + old_weight * old.offsets) * variances, variances)
    valid = (sides != 0) & (variances > 0) & jnp.isfinite(new.offsets)
    return _Sites(*(jnp.where(valid, round_mantissa(a), b) for a, b in zip(new, old, strict=True)))


def _features(space: Space, x: Array, parameters: Array) -> Array:
    """Coordinates in which the kernel's distance is Euclidean. A choice has one for each of its values."""
    n, unit = space.n, (x - space.low) / side_lengths(space)
    bends, bounded = parameters[n : 2 * n], jnp.isfinite(space.upper - space.lower)
    bends += jnp.where(bends < 0, -_MIN_BEND, _MIN_BEND).astype(x.dtype)
    bent = jnp.log1p(jnp.clip(unit, 0, 1) * jnp.expm1(bends)) / bends
    features, scales = jnp.where(bounded, bent, unit) - 0.5, jnp.exp(parameters[:n] / 2)
    if not any(space.categories):
        return features * scales
    widths = np.maximum(space.categories, 1)
    columns, values = np.repeat(np.arange(n), widths), np.concatenate([np.arange(k) for k in widths])
    one_hot = (codes_of(x, space)[:, columns] == values).astype(x.dtype) * (_CHOICE_SQUARE / 2) ** 0.5
    return jnp.where(unordered(space)[columns], one_hot, features[:, columns]) * scales[columns]


def _kernel(a: Array, b: Array, roughness: Array) -> tuple[Array, Array, Array]:
    """The covariances of two sets of features, their slopes by the squared distance, and the rough part."""
    squares = jnp.sum(a**2, axis=1)[:, None] + jnp.sum(b**2, axis=1) - 2 * a @ b.T
    r = jnp.sqrt(5 * jnp.maximum(squares, 0))
    decay = jnp.exp(-r)
    slope = -5 / 6 * (1 + r + 3 * roughness / jnp.maximum(r, _MIN_DISTANCE)) * decay
    return (1 + roughness + r + r**2 / 3) * decay + _MEAN_VARIANCE, slope, roughness * decay


def _jitter(dtype: np.dtype) -> float:
    return _JITTER_FLOAT64 if dtype == np.float64 else _JITTER_FLOAT32
