"""Gaussian process regression with a Matérn 5/2 kernel and a length scale for each variable, in NumPy."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import minimize

# Normal priors on logarithms, for values of unit variance. The median length scale grows with the root of the
# number of variables, as the distance between points does.
LENGTH_PRIOR_MEDIAN = 1.0
LENGTH_PRIOR_SD = 2.0
SIGNAL_PRIOR_SD = 3.0
LENGTH_BOUNDS = (0.05, 1e3)
# Of variances. Their ratio keeps the covariance matrix positive definite in float64.
SIGNAL_BOUNDS = (1e-2, 1e4)
NOISE_BOUNDS = (1e-4, 2.0)
INITIAL_LENGTH = 0.5
INITIAL_NOISE = 0.1
MEAN_VARIANCE = 1.0  # of the prior on a constant term
MAX_LIKELIHOOD_CALLS = 40
TOLERANCE = 1e-4  # of the relative gain in an iteration


class Kernel(NamedTuple):
    """The covariance function. Two different values of a choice are as far apart as the ends of a range."""

    lengths: np.ndarray  # (n,)
    unordered: np.ndarray  # (n,), whether each variable is a choice
    signal: float
    noise: float

    def squared_distances(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return squared_distances(a, b, self.unordered, self.lengths)

    def along(self, j: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The part of the squared distances that comes from variable `j`."""
        difference = a[:, j, None] - b[:, j]
        return (difference != 0 if self.unordered[j] else difference**2) / self.lengths[j] ** 2

    def covariance(self, squared: np.ndarray) -> np.ndarray:
        return self.covariance_and_slope(squared)[0]

    def covariance_and_slope(self, squared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariance, and -6/5 of its derivative by the squared distance."""
        squared = 5 * np.abs(squared)
        distance = np.sqrt(squared)
        decay = self.signal * np.exp(-distance)
        slope = (1 + distance) * decay
        return slope + squared * decay / 3, slope


class Posterior(NamedTuple):
    """The process, given the values at `x`."""

    kernel: Kernel
    x: np.ndarray
    whitening: np.ndarray  # the inverse of the covariance's Cholesky factor
    weights: np.ndarray  # the inverse covariance times the values

    @classmethod
    def of(cls, kernel: Kernel, x: np.ndarray, y: np.ndarray) -> "Posterior":
        factor = _cholesky(kernel.covariance(kernel.squared_distances(x, x)), kernel.noise)
        whitening = lapack.dtrtri(factor, lower=True)[0]
        return cls(kernel, x, whitening, whitening.T @ (whitening @ y))

    def leave_one_out_errors(self) -> np.ndarray:
        """Each value, less its prediction from the others."""
        return self.weights / np.sum(self.whitening**2, axis=0)


def squared_distances(a: np.ndarray, b: np.ndarray, unordered: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Between the rows of `a` and those of `b`, in units of `lengths`."""
    scale = ~unordered / lengths
    left, right = a * scale, b * scale
    squared = (-2 * left) @ right.T
    squared += np.sum(left**2, axis=1)[:, None]
    squared += np.sum(right**2, axis=1)
    for j in np.flatnonzero(unordered):
        squared += (a[:, j, None] != b[:, j]) / lengths[j] ** 2
    return squared


def fit_kernel(x: np.ndarray, unordered: np.ndarray, y: np.ndarray) -> Kernel:
    """The most probable kernel, for values `y` of about zero mean and unit variance."""
    n = x.shape[1]
    start = np.log([*[INITIAL_LENGTH * np.sqrt(n)] * n, 1.0, INITIAL_NOISE])
    found = minimize(
        negative_log_posterior,
        start,
        args=(x, unordered, y),
        jac=True,
        method="L-BFGS-B",
        bounds=np.log([*[LENGTH_BOUNDS] * n, SIGNAL_BOUNDS, NOISE_BOUNDS]),
        options={"maxfun": MAX_LIKELIHOOD_CALLS, "ftol": TOLERANCE},
    )
    return _kernel(found.x, unordered)


def negative_log_posterior(
    logs: np.ndarray, x: np.ndarray, unordered: np.ndarray, y: np.ndarray
) -> tuple[float, np.ndarray]:
    """Per point, with its gradient. `logs` holds the logarithms of the lengths, the signal and the noise."""
    kernel, (k, n) = _kernel(logs, unordered), x.shape
    covariance, slope = kernel.covariance_and_slope(kernel.squared_distances(x, x))
    factor = _cholesky(covariance, kernel.noise)
    whitening = lapack.dtrtri(factor, lower=True)[0]
    inverse = blas.dtrmm(1.0, whitening, whitening, lower=True, trans_a=True).T
    weights = inverse @ y
    value = y @ weights / 2 + np.log(factor.diagonal()).sum()

    sensitivity = inverse - np.outer(weights, weights)  # twice the derivative by the covariance
    slope *= sensitivity
    by_length = 2 * (slope.sum(axis=1) @ x**2 - np.sum(x * (slope @ x), axis=0)) / kernel.lengths**2
    for j in np.flatnonzero(unordered):
        by_length[j] = np.vdot(slope, kernel.along(j, x, x))
    by_variance = [np.vdot(sensitivity, covariance), kernel.noise * np.trace(sensitivity)]
    gradient = np.concatenate([5 / 3 * by_length, by_variance]) / 2

    offset = logs - np.append(np.full(n, np.log(LENGTH_PRIOR_MEDIAN * np.sqrt(n))), [0, 0])
    precision = np.append(np.full(n, LENGTH_PRIOR_SD**-2), [SIGNAL_PRIOR_SD**-2, 0])
    return (value + precision @ offset**2 / 2) / k, (gradient + precision * offset) / k


def _kernel(logs: np.ndarray, unordered: np.ndarray) -> Kernel:
    values = np.exp(logs)
    return Kernel(lengths=values[:-2], unordered=unordered, signal=values[-2], noise=values[-1])


def _cholesky(covariance: np.ndarray, noise: float) -> np.ndarray:
    total = covariance + MEAN_VARIANCE
    total.flat[:: len(total) + 1] += noise
    return lapack.dpotrf(total.T, lower=True, overwrite_a=True)[0]
