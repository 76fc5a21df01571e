"""Which variables matter to each objective, and how far that estimate can be trusted.

The estimates are total Sobol indices, over the explored range, of Gaussian processes fitted to a well-spread
subset of the evaluations. There is one process for each fold of a cross-validation.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from jdfo.drivers.report.regression import Posterior, fit_kernel, screen

Trust = Literal["high", "medium", "low", "none"]

# The subset
MIN_POINTS = 10
MAX_POINTS = 192  # a fit's time grows with the cube
MAX_CANDIDATES = 20_000  # the subset is chosen from at most so many evaluations,
MAX_CANDIDATE_ENTRIES = 2_000_000  # which hold at most so many numbers
MIN_SEPARATION = 0.02  # a point any closer to another is too easy to predict
FOLDS = 3
MAX_VARIABLES = 30  # in one model; more are screened
MAX_SCREENING_POINTS = 500

# The values
HEAVY_TAIL = 30.0  # the range of the values, in interquartile ranges
CLIP_FENCE = 3.0  # interquartile ranges beyond the quartiles: Tukey's "far out"
ROUNDING = 1e-14  # values that differ by a smaller fraction are constant

# The indices
FINE_LATTICE, COARSE_LATTICE = (233, 144), (89, 55)  # size and step: consecutive Fibonacci numbers
FEW_VARIABLES = 12  # up to so many get the fine lattice
POSTERIOR_POINTS = 32  # of the lattice, at which the posterior is drawn
DRAWS = 64  # from each fold's posterior
JITTER = 1e-8  # a share of the signal's variance
INTERVAL = (0.05, 0.95)


class _Evidence(NamedTuple):
    """What trust rests on."""

    explained: float
    certainty: float  # the share of the expected total effects that the posterior mean accounts for
    coverage: float
    points: int


BINS = 4  # of each variable, for the coverage
# The least evidence for each level. Varying one variable at a time covers 7/16, and an arch 10/16.
REQUIRED_EVIDENCE: dict[Trust, _Evidence] = {
    "high": _Evidence(explained=0.9, certainty=0.9, coverage=0.65, points=30),
    "medium": _Evidence(explained=0.6, certainty=0.6, coverage=0.5, points=20),
    "low": _Evidence(explained=0.1, certainty=0.0, coverage=0.0, points=MIN_POINTS),
}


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


class _Effects(NamedTuple):
    """Each variable's total effect, in the last axis."""

    mean: np.ndarray  # in the posterior mean
    variance: np.ndarray  # what the posterior's variance adds to its expectation
    draws: np.ndarray  # in draws from the posterior


def importances(x: np.ndarray, categories: Sequence[int], f: np.ndarray) -> list[Importance]:
    """The importance of the variables to each objective. Deterministic, and on one thread.

    Args:
        x: The evaluated points, `(k, n)`, with each ordered variable scaled to [0, 1] as it was explored.
        categories: For each variable, the number of its unordered choices, or 0. The column of a choice holds
            positions, from 0.
        f: The objectives, `(k, m)`, finite and of any magnitude.
    """
    x, f = np.asarray(x, float), np.asarray(f, float)
    if len(x) < MIN_POINTS:
        return [_unknown(x.shape[1]) for _ in f.T]
    unordered = np.asarray(categories) > 0
    size = MAX_POINTS if x.shape[1] <= MAX_VARIABLES else MAX_SCREENING_POINTS
    with threadpool_limits(1), np.errstate(under="ignore"):
        rows = _spread_subset(x, unordered, size)
        return [_importance(x[rows], unordered, values) for values in f[rows].T]


def _unknown(n: int, explained: float = 0.0, transformed: bool = False) -> Importance:
    shares, low, high = np.zeros((3, n))
    return Importance(shares, low, high, explained=explained, trust="none", transformed=transformed)


def _importance(x: np.ndarray, unordered: np.ndarray, values: np.ndarray) -> Importance:
    y, transformed = _standardised(values)
    if len(x) < MIN_POINTS or np.ptp(y[:MAX_POINTS]) <= ROUNDING:
        return _unknown(x.shape[1])
    varied = np.ptp(x, axis=0) > 0
    explained, effects = _cross_validate(x[:, varied], unordered[varied], y)
    total = effects.mean.sum()
    if explained < REQUIRED_EVIDENCE["low"].explained or not total:
        return _unknown(x.shape[1], explained, transformed)

    shares, low, high = np.zeros((3, x.shape[1]))
    shares[varied] = effects.mean.sum(axis=0) / total
    drawn = effects.draws / effects.draws.sum(axis=-1, keepdims=True)
    low[varied], high[varied] = np.quantile(drawn, INTERVAL, axis=(0, 1))
    if varied.sum() > 1:  # what the model does not explain may be due to any variable
        low, high = explained * low, varied * (1 - explained * (1 - high))
    evidence = _Evidence(
        explained=explained,
        certainty=total / (total + effects.variance.sum()),
        coverage=_coverage(x, unordered, shares),
        points=len(x),
    )
    return Importance(
        shares=shares,
        low=np.minimum(low, shares),
        high=np.maximum(high, shares),
        explained=explained,
        trust=next(
            level for level, least in REQUIRED_EVIDENCE.items() if np.greater_equal(evidence, least).all()
        ),
        transformed=transformed,
    )


def _cross_validate(x: np.ndarray, unordered: np.ndarray, y: np.ndarray) -> tuple[float, _Effects]:
    """The held-out R², and the total effects in each fold's model.

    A fold's points take no part in screening or in fitting its kernel. Each is then predicted from all the
    other points. Rows beyond `MAX_POINTS` serve only for screening.
    """
    k, n = min(len(x), MAX_POINTS), x.shape[1]
    rng, errors = np.random.default_rng(0), np.zeros(k)
    mean, variance, draws = np.zeros((FOLDS, n)), np.zeros((FOLDS, n)), np.zeros((FOLDS, DRAWS, n))
    for fold in range(FOLDS):
        seen = np.arange(len(x)) % FOLDS != fold
        kept = screen(x[seen], unordered, y[seen], MAX_VARIABLES)
        points, values, train = x[:k, kept], y[:k], seen[:k]
        posterior = Posterior.of(fit_kernel(points[train], unordered[kept], values[train]), points, values)
        errors[~train] = posterior.leave_one_out_errors()[~train]
        mean[fold, kept], variance[fold, kept], draws[fold][:, kept] = _total_effects(posterior, rng)
    explained = max(0.0, float(1 - np.mean(errors**2) / np.var(y[:k])))
    return explained, _Effects(mean=mean, variance=variance, draws=draws)


def _spread_subset(x: np.ndarray, unordered: np.ndarray, size: int) -> np.ndarray:
    """Rows of `x`, each the farthest from those before it."""
    count = min(len(x), MAX_CANDIDATES, MAX_CANDIDATE_ENTRIES // x.shape[1])
    candidates = np.sort(np.random.default_rng(0).choice(len(x), count, replace=False))
    ordered, choices = x[candidates][:, ~unordered], x[candidates][:, unordered]
    norms, nearest = np.sum(ordered**2, axis=1), np.full(count, np.inf)
    rows: list[int] = []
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
            values = np.clip(
                values, first - CLIP_FENCE * (third - first), third + CLIP_FENCE * (third - first)
            )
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


def _total_effects(posterior: Posterior, rng: np.random.Generator) -> _Effects:
    """Jansen's estimator: the mean squared change when one variable is drawn again, up to a factor."""
    kernel, x = posterior.kernel, posterior.x
    n = x.shape[1]
    a, b = _lattice_pairs(x, kernel.unordered, rng)
    to_data = kernel.squared_distances(a, x)
    cross = kernel.covariance(to_data)
    few_a, few_b = a[:POSTERIOR_POINTS], b[:POSTERIOR_POINTS]
    within = kernel.squared_distances(few_a, few_a)
    prior = kernel.covariance(within) + JITTER * kernel.signal * np.eye(POSTERIOR_POINTS)
    effects = _Effects(mean=np.zeros(n), variance=np.zeros(n), draws=np.zeros((DRAWS, n)))
    normal = rng.standard_normal((n, DRAWS, POSTERIOR_POINTS))
    for j in range(n):
        change = kernel.covariance(to_data + kernel.shift(j, a, b, x)) - cross
        mean = change @ posterior.weights
        # The posterior covariance of the changes, at a few of the points.
        others = within - kernel.along(j, few_a, few_a)
        mixed = kernel.covariance(others + kernel.along(j, few_a, few_b))
        whitened = change[:POSTERIOR_POINTS] @ posterior.whitening.T
        covariance = prior + kernel.covariance(others + kernel.along(j, few_b, few_b)) - mixed - mixed.T
        covariance -= whitened @ whitened.T
        deviations = normal[j] @ np.linalg.cholesky(covariance).T
        effects.mean[j] = mean @ mean / len(mean)
        effects.variance[j] = covariance.trace() / POSTERIOR_POINTS
        excess = (deviations * (deviations + 2 * mean[:POSTERIOR_POINTS])).sum(axis=1) / POSTERIOR_POINTS
        effects.draws[:, j] = np.abs(effects.mean[j] + excess)
    return effects


def _lattice_pairs(
    x: np.ndarray, unordered: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Two Latin hypercubes. Their columns pair up as a Fibonacci lattice, for accurate main effects."""
    n = x.shape[1]
    size, step = FINE_LATTICE if n <= FEW_VARIABLES else COARSE_LATTICE
    index = rng.permuted(np.tile(np.arange(size)[:, None], n), axis=0)
    a, b = (index + 0.5) / size, ((index * step + size // 2) % size + 0.5) / size
    for j in np.flatnonzero(unordered):
        levels = np.unique(x[:, j])
        a[:, j], b[:, j] = (levels[(each[:, j] * len(levels)).astype(int)] for each in (a, b))
    return a, b


def _coverage(x: np.ndarray, unordered: np.ndarray, shares: np.ndarray) -> float:
    """How far the variables that matter were varied independently of the others, whatever the model says.

    Two variables' bins form a grid, of which some fraction holds a point. This is each variable's least such
    fraction, averaged with the weights `shares`.
    """
    bins = np.where(unordered, 0, np.minimum(x * BINS, BINS - 1)).astype(int)
    for j in np.flatnonzero(unordered):
        bins[:, j] = np.unique(x[:, j], return_inverse=True)[1] % BINS
    member = (bins[:, :, None] == np.arange(BINS)).astype(np.float32)
    used, matter = member.any(axis=0).sum(axis=1), np.flatnonzero(shares)
    visited = np.count_nonzero(np.tensordot(member[:, matter], member, axes=(0, 0)), axis=(1, 3))
    fractions = visited / np.outer(used[matter], used)
    fractions[np.arange(len(matter)), matter] = 1
    return float(shares[matter] @ fractions.min(axis=1))
