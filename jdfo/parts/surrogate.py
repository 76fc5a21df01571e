"""Local quadratic models of every output, fitted to the nearest evaluated points.

A model is the posterior mean of a Gaussian process whose prior is a Taylor series: a nearly free gradient, a
Hessian close to the last one, and a remainder that grows with the cube of the distance. It interpolates near
points, gives little weight to far ones, works with any number of them, and has a variance for each partial
derivative. Lengths are in trust-region radii. The constants were tuned on the benchmark problems.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.core.output import split_columns, violation
from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.jaxutils.arrays import Buffer, indices, take, tree_index
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.rounding import finite_or, round_mantissa, round_to_grid
from jdfo.jaxutils.triangular import invert_triangular, solve_triangular
from jdfo.parts.choices import differ, unordered, with_choices_of
from jdfo.parts.directions import conforming
from jdfo.parts.interior_point import Quadratics
from jdfo.parts.points import Point, dominator_counts
from jdfo.parts.step_constraints import StepConstraints, rule_rows
from jdfo.parts.unfolding import thinnest, unfolded
from jdfo.parts.variation import integer_step

OUTLIER_RATIO = 1e4  # a change this many times the usual is a penalty value, which stands for a failure
_HISTORY_SIZE = 512
# The prior's variances, relative to 1 for an entry of the Hessian.
_GRADIENT_VARIANCE = 3000.0
_DIAGONAL_VARIANCE = 16.0  # added for the Hessian's diagonal, which favours separable functions
_CUBIC_VARIANCE = 0.01
_REMAINDER_VARIANCE = 0.003  # times the distance to the sixth power
_NOISE_VARIANCE = 2e-8
# With other values of the unordered choices, an output differs by a quadratic of its own. Such points lend
# their slopes where nothing else is known, as just after a switch.
_CHOICE_OFFSET_VARIANCE, _CHOICE_GRADIENT_VARIANCE = 100.0, 50.0
_OTHER_CHOICE_DISTANCE = 2.0  # for finding the nearest points
_MIN_DISTANCE, _MAX_DISTANCE = 1e-2, 1e3  # a fit ignores the points outside this range
_POINTS_PER_COEFFICIENT = 1.2  # a fit takes this many for each coefficient of a full quadratic,
_MAX_POINTS_FULL = 64  # up to this many; beyond it, enough for a diagonal Hessian,
_MAX_POINTS = 127  # up to the largest size at which a Cholesky factorisation is fast
_SHARE_LEARNING_RATE = 0.08  # the weight of each fit in `Curvature.shares`
_SHARE_FLOOR = 0.125  # added to each share, which limits how long the region gets along a flat variable


class ModelHistory(NamedTuple):
    """A ring buffer of the latest points that did not fail, feasible or not."""

    x: Buffer
    outputs: Buffer
    added: Array  # how many points so far; the next one goes to the slot `added % size`

    @staticmethod
    def empty(run: RunContext) -> "ModelHistory":
        x, outputs = (jnp.zeros((_HISTORY_SIZE, k), run.space.dtype) for k in (run.space.n, sum(run.counts)))
        return ModelHistory(Buffer(x), Buffer(outputs), jnp.zeros((), np.int32))

    def including(self, point: Point, wanted: Array) -> "ModelHistory":
        """With `point` in place of the oldest, if `wanted`."""
        slot = self.added % _HISTORY_SIZE
        x, outputs = self.x.put(slot, point.x, wanted), self.outputs.put(slot, point.outputs, wanted)
        return ModelHistory(x, outputs, self.added + wanted)

    def including_best(self, run: RunContext, points: Point, mask: Array) -> "ModelHistory":
        """With the best of the `points` in `mask`.

        The newest half of the buffer stays, since searches in progress rely on it. The older half and
        `points` compete for the other slots, and are stored so that the worst are overwritten first.
        """
        slots, x = indices(_HISTORY_SIZE), jnp.vstack([self.x.data, points.x])
        outputs = jnp.vstack([self.outputs.data, points.outputs])
        present, split = jnp.append(slots < self.added, mask), split_columns(outputs, run.counts)
        pool = Point(x, split.f, jnp.where(present, violation(split, run.tolerance), np.inf))
        age = jnp.pad((self.added - 1 - slots) % _HISTORY_SIZE, (0, len(mask)), constant_values=_HISTORY_SIZE)
        rank = jnp.where(age < _HISTORY_SIZE // 2, age, _HISTORY_SIZE + dominator_counts(pool))
        kept = jnp.minimum(present.sum(dtype=np.int32), _HISTORY_SIZE)
        rows = take(jnp.lexsort((rank, ~present)), kept - 1 - slots)
        written = mask.any() & (slots < kept)
        return ModelHistory(
            self.x.write(slots, take(x, rows), written),
            self.outputs.write(slots, take(outputs, rows), written),
            jnp.where(mask.any(), kept, self.added),
        )


class Curvature(NamedTuple):
    """What one fit passes on to the next."""

    hessians: Array  # (m, n, n), of the objectives; or (m, 1, 1) zeros, which make the models linear
    shares: Array  # (n,), how much of the curvature lies along each variable; the mean is 1

    @staticmethod
    def flat(run: RunContext, linear: bool = False) -> "Curvature":
        m, n, dtype = run.counts.objectives, run.space.n, run.space.dtype
        return Curvature(jnp.zeros((m, 1, 1) if linear else (m, n, n), dtype), jnp.ones(n, dtype))


def has_too_many_variables(space: Space) -> bool:
    """Whether a fit has too few points even for a gradient. Its Hessians would then only cost time."""
    return space.region is None and space.n - sum(map(bool, space.categories)) > _MAX_POINTS


class QuadraticModels(NamedTuple):
    """A step of `axes * s` changes the outputs by `scales * (gradients s + s' hessians s / 2)`."""

    axes: Array  # (n,), the trust region's half-axes
    scales: Array
    gradients: Array
    hessians: Array
    gradient_variance: Array  # (n,), of each partial derivative
    frozen: Array  # (n,), the unordered choices, and the integers that cannot change within the region
    sample_radius: Array  # the distance of the farthest point in the fit, at most 1
    known_constraints: StepConstraints | None = None
    probe_directions: Array | None = None  # (n, n); with rules, `gradient_variance` is along these rows


class _Fold(NamedTuple):
    """An inequality `abs(h) - tolerance <= 0`, modelled as `h - tolerance` with h > 0 at the centre."""

    found: Array
    output: Array
    other_value: Array  # of `-h - tolerance`, at the centre

    def other_side(self, models: QuadraticModels) -> StepConstraints:
        scale, gradient, hessian = tree_index((models.scales, models.gradients, models.hessians), self.output)
        row = Quadratics((self.other_value / scale)[None], -gradient[None], -hessian[None])
        return StepConstraints.of(row, wanted=self.found)


def side_lengths(space: Space) -> Array:
    """The unit of length along each axis."""
    return jnp.where(space.width > 0, space.width, 1)


def fit_models(
    run: RunContext,
    history: ModelHistory,
    curvature: Curvature,
    centre: Point,
    radius: Array,
    per_unit: Array,
) -> tuple[QuadraticModels, Curvature]:
    """Models around `centre`, and the updated curvature. `per_unit` `(m,)` normalises the objectives."""
    space, n, m = run.space, run.space.n, len(per_unit)
    axes, frozen = _half_axes(space, radius, curvature.shares)
    squares = ((history.x.data - centre.x) * (1 / axes)) ** 2
    if any(space.categories):
        squares = with_choices_of(
            _OTHER_CHOICE_DISTANCE**2 * differ(history.x.data, centre.x, space), squares, space
        )
    squares = jnp.sum(squares, axis=1).astype(np.float32)
    in_range = (squares > _MIN_DISTANCE**2) & (squares < _MAX_DISTANCE**2)
    usable = (indices(len(squares)) < history.added) & in_range
    nearness, chosen = lax.top_k(jnp.where(usable, -squares, -np.inf), min(_sample_size(n), len(squares)))
    changes = take(history.outputs.data, chosen) - centre.outputs
    used = _without_outliers(changes[:, :m] * per_unit, nearness > -np.inf)
    steps = jnp.where(used[:, None], (take(history.x.data, chosen) - centre.x) / axes, 0)
    # The models vary only in the directions that a step can take.
    prior_variance: Any = _GRADIENT_VARIANCE
    known_constraints = other_choices = probe_directions = None
    if any(space.categories):
        other_choices = _same_other_choices(space, take(history.x.data, chosen), centre.x, used)
        steps, prior_variance = (
            with_choices_of(0 * steps, steps, space),
            np.where(unordered(space), 0, _GRADIENT_VARIANCE).astype(space.dtype),
        )
    if space.region is not None:
        known_constraints, projector = rule_rows(space, centre.x, axes, side_lengths(space))
        steps = steps @ projector
    changes = jnp.where(used[:, None], finite_or(changes), 0)
    factor, fold = _covariance_factor(steps, used, other_choices), None
    if run.counts.inequalities:
        changes, fold = _unfolded(run, history, centre, steps, used, factor, changes)
    scales = jnp.maximum(round_mantissa(jnp.abs(changes).max(axis=0) / 2, 0), jnp.finfo(axes.dtype).tiny)

    if linear := curvature.hessians.shape[-1] < n:
        whitened_steps, gradients, hessians = _linear_fit(factor, steps, changes / scales)
    else:
        prior = finite_or(curvature.hessians / scales[:m, None, None] * (axes[:, None] * axes))
        whitened_steps, gradients, hessians = _quadratic_fit(factor, steps, changes / scales, prior)

    if space.region is not None:  # probes along the axes would all be projected onto an active rule
        probe_directions = conforming(jnp.eye(n, dtype=axes.dtype), centre.x, axes.min(), space)
        along = probe_directions / axes
        along /= jnp.sqrt(jnp.sum(along**2, axis=1, keepdims=True))
        prior_variance = _GRADIENT_VARIANCE * jnp.sum((along @ projector) ** 2, axis=1)
        whitened_steps = whitened_steps @ along.T
    variance = prior_variance - _GRADIENT_VARIANCE**2 * jnp.sum(whitened_steps**2, axis=0)
    models = QuadraticModels(
        axes=axes,
        scales=scales,
        gradients=finite_or(gradients),
        hessians=finite_or(hessians),
        gradient_variance=finite_or(variance, _GRADIENT_VARIANCE),
        frozen=frozen,
        known_constraints=known_constraints,
        probe_directions=probe_directions,
        sample_radius=round_mantissa(jnp.sqrt(jnp.minimum(-nearness.min(), 1))).astype(axes.dtype),
    )
    if fold is not None:
        models = models._replace(known_constraints=fold.other_side(models).followed_by(known_constraints))
    if not linear:
        curvature = _updated_curvature(curvature, models, space, per_unit, used.sum() > n)
    return models, curvature


def _quadratic_fit(factor: Array, steps: Array, changes: Array, prior: Array) -> tuple[Array, Array, Array]:
    """The whitened steps, and the outputs' gradients and Hessians. `prior` has the objectives' last ones."""
    (m, n, _), predicted = prior.shape, jnp.sum((steps @ prior) * steps, axis=2).T / 2
    whitened = solve_triangular(factor, jnp.hstack([steps, finite_or(predicted), changes]))
    whitened_steps, predicted, actual = jnp.split(whitened, [n, n + m], axis=1)
    # The last Hessian is weighted by how well it explains these points, so one from elsewhere does no harm.
    agreement = jnp.sum(predicted * actual[:, :m], axis=0) / jnp.sum(predicted**2, axis=0)
    prior_weight = jnp.clip(finite_or(agreement), 0, 1)
    residuals = jnp.hstack([actual[:, :m] - prior_weight * predicted, actual[:, m:]])
    weighted = solve_triangular(factor, residuals, transposed=True).T[:, None] * steps.T
    hessians = (weighted @ steps) * (1 + _DIAGONAL_VARIANCE * jnp.eye(n, dtype=steps.dtype))
    hessians = jnp.concatenate([hessians[:m] + prior_weight[:, None, None] * prior, hessians[m:]])
    return whitened_steps, _GRADIENT_VARIANCE * weighted.sum(axis=2), hessians


def _linear_fit(factor: Array, steps: Array, changes: Array) -> tuple[Array, Array, Array]:
    """As `_quadratic_fit`, in time and memory that are linear in the number of variables."""
    whitened = solve_triangular(factor, jnp.hstack([steps, changes]))
    whitened_steps, actual = jnp.split(whitened, [steps.shape[1]], axis=1)
    flat = jnp.zeros((changes.shape[1], 1, 1), steps.dtype)
    return whitened_steps, _GRADIENT_VARIANCE * (actual.T @ whitened_steps), flat


def _unfolded(
    run: RunContext,
    history: ModelHistory,
    centre: Point,
    steps: Array,
    used: Array,
    factor: Array,
    changes: Array,
) -> tuple[Array, _Fold]:
    """The outputs' `changes`, with those of a smooth equality in place of those of its absolute value."""
    m = run.counts.objectives
    column, tolerance, thin = thinnest(history.outputs.data[:, m : m + run.counts.inequalities])
    plain, at_centre = (
        tree_index(changes, m + column, axis=1),
        tree_index(centre.outputs, m + column) + tolerance,
    )

    def search() -> tuple[Array, Array]:
        inverse_factor = jnp.where(used[:, None], invert_triangular(factor), 0)
        return unfolded(steps, at_centre + plain, at_centre, inverse_factor, _GRADIENT_VARIANCE)

    signed, found = batched_cond(thin, search, (plain, jnp.array(False)))
    replaced = found & used[:, None] & (indices(changes.shape[1]) == m + column)
    return jnp.where(replaced, signed[:, None], changes), _Fold(found, m + column, -at_centre - tolerance)


def _sample_size(n: int) -> int:
    full, diagonal = int(_POINTS_PER_COEFFICIENT / 2 * n * (n + 3)) + 2, 2 * n + 4
    return min(full, max(_MAX_POINTS_FULL, min(diagonal, _MAX_POINTS)))


def _half_axes(space: Space, radius: Array, shares: Array) -> tuple[Array, Array]:
    """The region's half-axes, which are short where the curvature is high, and the frozen integers."""
    logs = -jnp.log(shares + _SHARE_FLOOR) / 2
    mean = (
        logs[~unordered(space)].mean() if any(space.categories) and not all(space.categories) else logs.mean()
    )
    axes = radius * round_mantissa(jnp.exp(logs - mean)) * side_lengths(space)
    frozen = axes < integer_step(space) / 2
    return jnp.maximum(axes, integer_step(space)), frozen | unordered(space) if any(
        space.categories
    ) else frozen


def _same_other_choices(space: Space, x: Array, centre: Array, used: Array) -> Array:
    """Which pairs of the points `(k, n)` have the same unordered choices, and not those of the centre."""
    other = used & jnp.any(differ(x, centre, space), axis=1)
    return other[:, None] & other & ~jnp.any(differ(x[:, None], x, space), axis=2)


def _without_outliers(changes: Array, used: Array) -> Array:
    """`used`, without the points where a normalised objective's change `(k, m)` is a penalty value."""
    logs = jnp.where(used[:, None], jnp.log1p(jnp.abs(finite_or(changes, 1e30))), 0)
    usual = logs.sum(axis=0) / jnp.maximum(used.sum(), 1).astype(logs.dtype)
    return used & jnp.all(logs <= usual + float(np.log(OUTLIER_RATIO)), axis=1)


def _covariance_factor(steps: Array, used: Array, other_choices: Array | None) -> Array:
    """The Cholesky factor of the prior's covariance among the points."""
    inner, squares, row = steps @ steps.T, jnp.sum(steps**2, axis=1), indices(len(steps))
    kernel = inner * (_GRADIENT_VARIANCE + inner * (0.5 + _CUBIC_VARIANCE * inner))
    kernel += _DIAGONAL_VARIANCE / 2 * (steps**2 @ steps.T**2)
    if other_choices is not None:
        kernel += jnp.where(
            other_choices, _CHOICE_OFFSET_VARIANCE + inner * (_CHOICE_GRADIENT_VARIANCE + inner), 0
        )
    jitter = 1e-11 if steps.dtype == np.float64 else 1e-5
    noise = jnp.where(
        used, _REMAINDER_VARIANCE * squares**3 + _NOISE_VARIANCE + jitter * jnp.diagonal(kernel), 1
    )
    return lax.linalg.cholesky(kernel + jnp.where(row[:, None] == row, noise, 0), symmetrize_input=False)


def _updated_curvature(
    old: Curvature, models: QuadraticModels, space: Space, per_unit: Array, enough_points: Array
) -> Curvature:
    m, stretch = len(per_unit), side_lengths(space) / models.axes
    hessians, gradients, scales = models.hessians[:m], models.gradients[:m], models.scales[:m]
    # A model is only as precise as its largest term.
    largest = jnp.maximum(jnp.abs(hessians).max(axis=(1, 2)), jnp.abs(gradients).max(axis=1))
    hessians = round_to_grid(hessians, largest[:, None, None], bits=20)
    row_norms = jnp.sqrt(jnp.sum((hessians * (stretch / stretch.max())) ** 2, axis=2)) * stretch
    shares = jnp.sum(row_norms * (scales * per_unit)[:, None], axis=0)
    shares = old.shares + _SHARE_LEARNING_RATE * (shares / shares.mean() - old.shares)
    return Curvature(
        finite_or(hessians / (models.axes[:, None] * models.axes) * scales[:, None, None]),
        jnp.where(enough_points & jnp.isfinite(shares).all(), round_mantissa(shares, bits=10), old.shares),
    )
