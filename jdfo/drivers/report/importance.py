"""Which variables matter to each objective, and how far that estimate can be trusted.

The estimates are total Sobol indices, over the explored range, of Gaussian processes fitted to a well-spread
subset of the evaluations. There is one process for each fold of a cross-validation.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from jdfo.drivers.report.regression import Posterior, fit_kernel

Trust = Literal["high", "medium", "low", "none"]

MIN_POINTS = 10
MAX_POINTS = 192  # a fit's time grows with the cube
MAX_CANDIDATES = 20_000  # the subset is chosen from so many evaluations,
MAX_CANDIDATE_ENTRIES = 1_000_000  # which hold at most so many numbers
MIN_SEPARATION = 0.02  # a point any closer to another is too easy to predict
FOLDS = 3
MAX_VARIABLES = 30  # more are screened
MAX_SCREENING_POINTS = 500
SCREENING_BINS = 8
HEAVY_TAIL = 30.0  # the range of the values, in interquartile ranges
CLIP_FENCE = 3.0  # interquartile ranges beyond the quartiles: Tukey's "far out"
ROUNDING = 1e-14  # values that differ by a smaller fraction are constant
LATTICE_SIZE, LATTICE_STEP = 89, 55  # consecutive Fibonacci numbers
DRAWS = 64  # from each fold's posterior
INTERVAL = (0.05, 0.95)
TRUST_LEVELS: tuple[tuple[Trust, float, int], ...] = (("high", 0.9, 30), ("medium", 0.6, 20))
MIN_EXPLAINED = 0.1


class Importance(NamedTuple):
    """How much each variable matters to one objective.

    Attributes:
        shares: Each variable's total Sobol index, `(n,)`, normalised to sum to 1. Zeros if `trust` is "none".
        low: With `high`, an interval that shows the uncertainty of each share.
        high: See `low`.
        explained: The share of the objective's variance that the model predicts on evaluations that it has
            not seen, in [0, 1].
        trust: "none" means too few evaluations, a constant objective, or a model no better than the mean.
        transformed: Whether the objective was taken on a log scale or clipped.
    """

    shares: np.ndarray
    low: np.ndarray
    high: np.ndarray
    explained: float
    trust: Trust
    transformed: bool


def importances(x: np.ndarray, categories: Sequence[int], f: np.ndarray) -> list[Importance]:
    """The importance of the variables to each objective. Deterministic, and on one thread.

    Args:
        x: The evaluated points, `(k, n)`, with each ordered variable scaled to [0, 1] over its explored range.
        categories: For each variable, the number of its unordered choices, or 0. The column of a choice holds
            positions, from 0.
        f: The objectives, `(k, m)`, finite and of any magnitude.
    """
    x, f = np.asarray(x, float), np.asarray(f, float)
    if len(x) < MIN_POINTS:
        return [_unknown(x.shape[1]) for _ in f.T]
    unordered = np.asarray(categories) > 0
    with threadpool_limits(1), np.errstate(under="ignore"):
        rows = _spread_subset(x, unordered, MAX_POINTS if x.shape[1] <= MAX_VARIABLES else MAX_SCREENING_POINTS)
        return [_importance(x[rows], unordered, values) for values in f[rows].T]


def _unknown(n: int, transformed: bool = False) -> Importance:
    return Importance(np.zeros(n), np.zeros(n), np.zeros(n), 0.0, "none", transformed)


DEBUG: dict = {}


def _importance(x: np.ndarray, unordered: np.ndarray, values: np.ndarray) -> Importance:
    n = x.shape[1]
    y, transformed = _standardised(values)
    if len(x) < MIN_POINTS or not y[:MAX_POINTS].any():
        return _unknown(n)
    rng = np.random.default_rng(0)
    k = min(len(x), MAX_POINTS)
    errors, means, draws = np.zeros(k), np.zeros((FOLDS, n)), np.zeros((FOLDS, DRAWS, n))
    variances = np.zeros((FOLDS, n))
    varied = np.flatnonzero(np.ptp(x, axis=0))
    for fold in range(FOLDS):
        seen = np.arange(len(x)) % FOLDS != fold
        kept = varied[_screen(x[seen][:, varied], unordered[varied], y[seen])]
        points, train = x[:k, kept], seen[:k]
        kernel = fit_kernel(points[train], unordered[kept], y[:k][train])
        posterior = Posterior.of(kernel, points, y[:k])
        errors[~train] = posterior.leave_one_out_errors()[~train]
        means[fold, kept], variances[fold, kept], draws[fold][:, kept] = _total_effects(posterior, rng)
    explained = float(np.clip(1 - np.mean(errors**2) / np.var(y[:k]), 0, 1))
    if explained < MIN_EXPLAINED or not means.any():
        return _unknown(n, transformed)._replace(explained=explained)
    shares = means.sum(axis=0) / means.sum()
    low, high = np.quantile(draws / draws.sum(axis=2, keepdims=True), INTERVAL, axis=(0, 1))
    certainty = means.sum() / (means.sum() + variances.sum())
    DEBUG.update(certainty=certainty, k=k, means=means, variances=variances, x=x, y=y, errors=errors)
    score = min(explained, certainty)
    trust = next((name for name, least, points in TRUST_LEVELS if score >= least and k >= points), "low")
    return Importance(shares, np.minimum(low, shares), np.maximum(high, shares), explained, trust, transformed)


def _spread_subset(x: np.ndarray, unordered: np.ndarray, size: int) -> np.ndarray:
    """Rows of `x`, each the farthest from those before it."""
    count = min(len(x), MAX_CANDIDATES, MAX_CANDIDATE_ENTRIES // x.shape[1])
    candidates = np.sort(np.random.default_rng(0).choice(len(x), count, replace=False))
    ordered, choices = x[candidates][:, ~unordered], x[candidates][:, unordered]
    norms, nearest, rows = np.sum(ordered**2, axis=1), np.full(count, np.inf), []
    while len(rows) < size and nearest.max() >= MIN_SEPARATION**2:
        rows.append(row := int(nearest.argmax()))
        squared = norms + norms[row] - 2 * (ordered @ ordered[row]) + np.sum(choices != choices[row], axis=1)
        nearest = np.minimum(nearest, squared)
    return candidates[rows]


def _standardised(values: np.ndarray) -> tuple[np.ndarray, bool]:
    """The values with zero mean and unit variance, or zeros; and whether a heavy tail was removed."""
    transformed = _heavy_tailed(values)
    if transformed:
        one_sign = values.min() > 0 or values.max() < 0
        if one_sign and not _heavy_tailed(logs := np.log(np.abs(values))):
            values = logs
        else:
            first, third = _quartiles(values)
            values = np.clip(values, first - CLIP_FENCE * (third - first), third + CLIP_FENCE * (third - first))
    values = values / (np.abs(values).max() or 1.0)
    if np.ptp(values) <= ROUNDING:
        return np.zeros_like(values), False
    return (values - values.mean()) / values.std(), transformed


def _quartiles(values: np.ndarray) -> tuple[float, float]:
    """Of the distinct values, so that a plateau or a constant penalty counts once."""
    distinct = np.unique(values)
    quarter = len(distinct) // 4
    return float(distinct[quarter]), float(distinct[-1 - quarter])


def _heavy_tailed(values: np.ndarray) -> bool:
    first, third = _quartiles(values)
    return float(values.max()) / HEAVY_TAIL - float(values.min()) / HEAVY_TAIL > third - first


def _screen(x: np.ndarray, unordered: np.ndarray, y: np.ndarray) -> np.ndarray:
    """At most `MAX_VARIABLES` columns, by forward selection for an additive model."""
    if x.shape[1] <= MAX_VARIABLES:
        return np.arange(x.shape[1])
    scores = np.abs((y - y.mean()) @ x) / (x.std(axis=0) + 1e-9)
    return np.sort(np.argsort(-scores)[:MAX_VARIABLES])


def _total_effects(posterior: Posterior, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Jansen's estimator: the mean squared change when one variable is drawn again."""
    kernel, x = posterior.kernel, posterior.x
    n = x.shape[1]
    index = rng.permuted(np.tile(np.arange(LATTICE_SIZE)[:, None], n), axis=0)
    a, b = (index + 0.5) / LATTICE_SIZE, (index * LATTICE_STEP % LATTICE_SIZE + 0.5) / LATTICE_SIZE
    for j in np.flatnonzero(kernel.unordered):
        levels = np.unique(x[:, j])
        a[:, j], b[:, j] = (levels[(each[:, j] * len(levels)).astype(int)] for each in (a, b))
    to_data, within = kernel.squared_distances(a, x), kernel.squared_distances(a, a)
    cross, prior = kernel.covariance(to_data), kernel.covariance(within)
    means, variances, draws = np.zeros(n), np.zeros(n), np.zeros((DRAWS, n))
    for j in range(n):
        change = kernel.covariance(to_data - kernel.along(j, a, x) + kernel.along(j, b, x)) - cross
        others = within - kernel.along(j, a, a)
        mixed = kernel.covariance(others + kernel.along(j, a, b))
        whitened = change @ posterior.whitening.T
        covariance = prior + kernel.covariance(others + kernel.along(j, b, b)) - mixed - mixed.T
        covariance -= whitened @ whitened.T
        mean = change @ posterior.weights
        factor = np.linalg.cholesky(covariance + 1e-9 * kernel.signal * np.eye(LATTICE_SIZE))
        sampled = mean + rng.standard_normal((DRAWS, LATTICE_SIZE)) @ factor.T
        means[j], variances[j] = np.mean(mean**2), covariance.diagonal().mean()
        draws[:, j] = np.mean(sampled**2, axis=1)
    return means, variances, draws
