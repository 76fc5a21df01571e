"""Quadratic models of every output, fitted to the nearest points that have been paid for.

A model is the mean of a Gaussian process whose prior is a Taylor series: a free gradient, a Hessian close to
the last one, and a remainder that grows with the cube of the distance. So it interpolates near points, only
leans on far ones, needs no particular number of them, and knows along which axes it is guessing.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.jaxutils.arrays import Buffer, indices
from jdfo.parts.variation import integer_step
from jdfo.solvers.auto._records import OUTLYING, Point, coarse, finite, on_grid, sides

_HISTORY = 512
# The prior's variances, beside 1 for an entry of the Hessian. Lengths are in radii.
_SLOPE, _DIAGONAL, _CUBIC, _REMAINDER, _NOISE = 3000.0, 16.0, 0.01, 0.003, 2e-8
_NEAREST, _FARTHEST = 1e-2, 1e3
_LEARNING_RATE = 0.08
_ONE_THREAD = 1023  # entries of a right-hand side


class History(NamedTuple):
    """The latest points that did not fail, feasible or not."""

    x: Buffer
    outputs: Buffer
    seen: Array

    @staticmethod
    def empty(run: RunContext) -> "History":
        x, outputs, _ = Point.blank(run)
        rows = (Buffer(jnp.zeros((_HISTORY, len(row)), row.dtype)) for row in (x, outputs))
        return History(next(rows), next(rows), jnp.zeros((), np.int32))

    def including(self, point: Point, wanted: Array) -> "History":
        slot = self.seen % _HISTORY
        x, outputs = self.x.put(slot, point.x, wanted), self.outputs.put(slot, point.outputs, wanted)
        return History(x, outputs, self.seen + wanted)


class Curvature(NamedTuple):
    """What one fit hands to the next."""

    hessians: Array  # (m, n, n)
    bends: Array  # (n,), how much of the curvature each variable carries; the mean is 1

    @staticmethod
    def flat(run: RunContext) -> "Curvature":
        m, n, dtype = run.counts.objectives, run.space.n, run.space.dtype
        return Curvature(jnp.zeros((m, n, n), dtype), jnp.ones(n, dtype))


class Models(NamedTuple):
    """A step of `axes * s` changes the outputs by `sizes * (slopes s + s' hessians s / 2)`."""

    axes: Array
    sizes: Array
    slopes: Array
    hessians: Array
    doubt: Array  # (n,), the variance of the slope along each axis
    frozen: Array  # (n,), the integers for which the radius is too short to move
    reach: Array  # a new point must be this near, in radii, to count among the nearest


def _neighbours(n: int) -> int:
    """Enough for a full quadratic if that is cheap, and else for a diagonal one, within a fast Cholesky."""
    return min(max(int(0.6 * n * (n + 3)) + 2, 4), max(64, min(2 * n + 4, 127)))


def _axes(space: Space, radius: Array, bends: Array) -> tuple[Array, Array]:
    """The trust region's half-axes, short where the outputs bend, and which integers they leave no room."""
    logs = -jnp.log(bends + 0.125) / 2
    axes = radius * coarse(jnp.exp(logs - logs.mean())) * sides(space)
    return jnp.maximum(axes, integer_step(space)), axes < integer_step(space) / 2


def _whitener(steps: Array, used: Array) -> Array:
    """The Cholesky factor of the prior's covariance among the points."""
    inner, squares = steps @ steps.T, jnp.sum(steps**2, axis=1)
    kernel = inner * (_SLOPE + inner * (0.5 + _CUBIC * inner)) + _DIAGONAL / 2 * (steps**2 @ steps.T**2)
    jitter = 1e-11 if steps.dtype == np.float64 else 1e-5
    own = jnp.where(used, _REMAINDER * squares**3 + _NOISE + jitter * jnp.diagonal(kernel), 1)
    row = indices(len(steps))
    return lax.linalg.cholesky(kernel + jnp.where(row[:, None] == row, own, 0), symmetrize_input=False)


def _divided(factor: Array, columns: Array, transposed: bool = False) -> Array:
    """A triangular solve, in pieces too small for BLAS to start threads, which would double a step's cost."""
    width = _ONE_THREAD // len(factor)
    pieces = (columns[:, first : first + width] for first in range(0, columns.shape[1], width))
    solve = functools.partial(lax.linalg.triangular_solve, left_side=True, lower=True, transpose_a=transposed)
    return jnp.hstack([solve(factor, piece) for piece in pieces])


def _ordinary(changes: Array, used: Array) -> Array:
    """Which points to keep, by the `changes` `(k, m)` of the objectives in their units."""
    logs = jnp.where(used[:, None], jnp.log1p(jnp.abs(finite(changes, 1e30))), 0)
    usual = logs.sum(axis=0) / jnp.maximum(used.sum(), 1).astype(logs.dtype)
    return used & jnp.all(logs <= usual + float(np.log(OUTLYING)), axis=1)


def fit(
    space: Space, history: History, curvature: Curvature, centre: Point, radius: Array, per_unit: Array
) -> tuple[Models, Curvature]:
    n, m = space.n, len(per_unit)
    axes, frozen = _axes(space, radius, curvature.bends)
    squares = jnp.sum(((history.x.data - centre.x) * (1 / axes)) ** 2, axis=1).astype(np.float32)
    usable = (indices(_HISTORY) < history.seen) & (squares > _NEAREST**2) & (squares < _FARTHEST**2)
    nearness, chosen = lax.top_k(jnp.where(usable, -squares, -np.inf), _neighbours(n))
    changes = history.outputs.data.at[chosen].get(mode="clip") - centre.outputs
    used = _ordinary(changes[:, :m] * per_unit, nearness > -np.inf)
    steps = jnp.where(used[:, None], (history.x.data.at[chosen].get(mode="clip") - centre.x) / axes, 0)
    changes = jnp.where(used[:, None], finite(changes), 0)
    sizes = jnp.maximum(coarse(jnp.abs(changes).max(axis=0) / 2, 0), jnp.finfo(axes.dtype).tiny)

    per_area = axes[:, None] * axes
    earlier = finite(curvature.hessians / sizes[:m, None, None] * per_area)
    expected = jnp.sum((steps @ earlier) * steps, axis=2).T / 2
    factor = _whitener(steps, used)
    columns = jnp.hstack([steps, finite(expected), changes / sizes])
    along_axes, expected, seen = jnp.split(_divided(factor, columns), [n, n + m], axis=1)
    # The last Hessian counts as far as these points bear it out, so one from elsewhere does no harm.
    trust = jnp.clip(finite(jnp.sum(expected * seen[:, :m], axis=0) / jnp.sum(expected**2, axis=0)), 0, 1)
    unexplained = jnp.hstack([seen[:, :m] - trust * expected, seen[:, m:]])
    weights = _divided(factor, unexplained, transposed=True)
    weighted = weights.T[:, None] * steps.T
    hessians = (weighted @ steps) * (1 + _DIAGONAL * jnp.eye(n, dtype=axes.dtype))
    hessians = finite(jnp.concatenate([hessians[:m] + trust[:, None, None] * earlier, hessians[m:]]))

    doubt = finite(_SLOPE - _SLOPE**2 * jnp.sum(along_axes**2, axis=0), _SLOPE)
    reach = coarse(jnp.sqrt(jnp.minimum(-nearness.min(), 1))).astype(axes.dtype)
    slopes = finite(_SLOPE * weighted.sum(axis=2))
    models = Models(axes, sizes, slopes, hessians, doubt, frozen, reach)
    return models, _learned(curvature, models, space, per_unit, used.sum() > n)


def _learned(earlier: Curvature, models: Models, space: Space, per_unit: Array, informed: Array) -> Curvature:
    m, stretch = len(per_unit), sides(space) / models.axes
    # A model is only as exact as its largest term.
    largest = jnp.maximum(
        jnp.abs(models.hessians[:m]).max(axis=(1, 2)), jnp.abs(models.slopes[:m]).max(axis=1)
    )
    hessians = on_grid(models.hessians[:m], largest[:, None, None], 20)
    rows = jnp.sqrt(jnp.sum((hessians * (stretch / stretch.max())) ** 2, axis=2)) * stretch
    bends = jnp.sum(rows * (models.sizes[:m] * per_unit)[:, None], axis=0)
    bends = earlier.bends + _LEARNING_RATE * (bends / bends.mean() - earlier.bends)
    return Curvature(
        finite(hessians / (models.axes[:, None] * models.axes) * models.sizes[:m, None, None]),
        jnp.where(informed & jnp.isfinite(bends).all(), coarse(bends, 10), earlier.bends),
    )
