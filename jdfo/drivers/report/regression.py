"""Gaussian process regression in NumPy: a Matérn 5/2 kernel with a length scale for each variable."""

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
# A start with long length scales and much noise tends to take short waves for noise.
INITIAL_LENGTH = 0.25  # times the root of the number of variables
INITIAL_NOISE = 0.02
MEAN_VARIANCE = 1.0  # of the prior on a constant term
MAX_LIKELIHOOD_CALLS = 25
TOLERANCE = 5e-4  # of the relative gain in an iteration

TERMS_PER_VARIABLE = 2  # screening stops at this average
MAX_SCREENED_VALUES = 8  # of a choice
COLLINEAR = 1e-8  # a term with less of its variance left repeats those already chosen


class Kernel(NamedTuple):
    """The covariance function. Two different values of a choice are as far apart as the ends of a range."""

    lengths: np.ndarray  # (n,)
    unordered: np.ndarray  # (n,), whether each variable is a choice
    signal: float
    noise: float

    def squared_distances(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Between the rows of `a` and those of `b`, in length scales."""
        scale = ~self.unordered / self.lengths
        left, right = a * scale, b * scale
        squared = (-2 * left) @ right.T
        squared += np.sum(left**2, axis=1)[:, None]
        squared += np.sum(right**2, axis=1)
        for j in np.flatnonzero(self.unordered).tolist():
            squared += self.along(j, a, b)
        return squared

    def along(self, j: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The part of the squared distances that comes from variable `j`."""
        left, right = a[:, j, None], b[:, j]
        return (left != right if self.unordered[j] else (left - right) ** 2) * self.lengths[j] ** -2

    def shift(self, j: int, old: np.ndarray, new: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The change in the squared distances to `x` when variable `j` moves from `old` to `new`."""
        if self.unordered[j]:
            return self.along(j, new, x) - self.along(j, old, x)
        step = (new[:, j] - old[:, j]) / self.lengths[j] ** 2
        return np.array([step * (new[:, j] + old[:, j]), -2 * step]).T @ np.array([np.ones(len(x)), x[:, j]])

    def covariance(self, squared: np.ndarray) -> np.ndarray:
        return self.covariance_and_slope(squared)[0]

    def covariance_and_slope(self, squared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariance, and -6/5 of its derivative by the squared distance."""
        distance = np.sqrt(5 * np.abs(squared))
        decay = np.exp(np.log(self.signal) - distance)
        distance += 1
        slope = np.multiply(distance, decay, out=distance)
        decay *= squared
        decay *= 5 / 3
        decay += slope
        return decay, slope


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
    for j in np.flatnonzero(unordered).tolist():
        by_length[j] = np.vdot(slope, kernel.along(j, x, x))
    by_variance = [np.vdot(sensitivity, covariance), kernel.noise * np.trace(sensitivity)]
    gradient = np.concatenate([5 / 3 * by_length, by_variance]) / 2

    offset = logs - np.append(np.full(n, np.log(LENGTH_PRIOR_MEDIAN * np.sqrt(n))), [0, 0])
    precision = np.append(np.full(n, LENGTH_PRIOR_SD**-2), [SIGNAL_PRIOR_SD**-2, 0])
    return (value + precision @ offset**2 / 2) / k, (gradient + precision * offset) / k


def screen(x: np.ndarray, unordered: np.ndarray, y: np.ndarray, count: int) -> np.ndarray:
    """At most `count` columns of `x`, by forward selection of the terms of an additive quadratic model."""
    if x.shape[1] <= count:
        return np.arange(x.shape[1])
    terms, owners = _additive_terms(x, unordered)
    residual, norms = y - y.mean(), np.sum(terms**2, axis=0)
    smallest = COLLINEAR * norms.max()
    basis, chosen = np.empty((0, len(x))), set[int]()
    while len(chosen) < count and len(basis) < TERMS_PER_VARIABLE * count and norms.max() > smallest:
        gains = np.where(norms > smallest, (residual @ terms) ** 2 / np.maximum(norms, smallest), -1)
        best = gains.argmax()
        direction = terms[:, best] - basis @ terms[:, best] @ basis
        direction /= np.linalg.norm(direction)
        basis = np.vstack([basis, direction])
        residual -= residual @ direction * direction
        norms -= (direction @ terms) ** 2
        chosen.add(owners[best])
    return np.array(sorted(chosen), int)


def _additive_terms(x: np.ndarray, unordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centred columns, and the variable of each: a line and a parabola, or a choice's commonest values."""
    ordered = np.flatnonzero(~unordered)
    columns, owners = [x[:, ordered], (2 * x[:, ordered] - 1) ** 2], [ordered, ordered]
    for j in np.flatnonzero(unordered).tolist():
        values, counts = np.unique(x[:, j], return_counts=True)
        commonest = values[np.argsort(-counts, kind="stable")[:MAX_SCREENED_VALUES]]
        columns.append(x[:, j, None] == commonest)
        owners.append(np.full(len(commonest), j))
    terms = np.hstack(columns)
    return terms - terms.mean(axis=0), np.concatenate(owners)


def _kernel(logs: np.ndarray, unordered: np.ndarray) -> Kernel:
    values = np.exp(logs)
    return Kernel(lengths=values[:-2], unordered=unordered, signal=values[-2], noise=values[-1])


def _cholesky(covariance: np.ndarray, noise: float) -> np.ndarray:
    total = covariance + MEAN_VARIANCE
    total.flat[:: len(total) + 1] += noise
    return lapack.dpotrf(total.T, lower=True, overwrite_a=True)[0]
