"""Trust-region steps on local quadratic models, and the rule that updates the radius.

The next point minimises a merit function of the models, or repairs an infeasible point, or is a probe: a
point along one axis that improves the models. The constants were tuned on the benchmark problems.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices, tree_index, tree_where
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import masked_argmax
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import finite_or, round_mantissa, round_to_grid
from jdfo.parts.choices import unordered, with_choices_of
from jdfo.parts.interior_point import Quadratics, minimax
from jdfo.parts.points import Point
from jdfo.parts.surrogate import QuadraticModels
from jdfo.parts.variation import integer_step

# The choice between a step and a probe. Lengths are in radii.
_WELL_POISED_VARIANCE = 1.0  # the models are well poised if every partial derivative has a lower variance
_UNKNOWN_VARIANCE = 100.0  # a partial derivative with a higher variance is probed before any step
_VARIANCE_JITTER = 0.01  # breaks ties between axes at random
_FORCED_STEP_RATE = 0.1  # how often a step is tried regardless, near a boundary that is not a bound
_MIN_STEP = 0.03  # a shorter step is replaced by a probe
_MIN_PROBE, _PROBE_SPREAD = 0.8, 0.2  # a probe's random length, as a share of the models' sample radius

# The subproblem. Its rows are scaled to vary by about 1 over the region.
_MIN_OBJECTIVE_ROW, _MAX_CONSTRAINT_ROW = -3, 2  # values are clipped where a step cannot matter
_STEP_MARGIN, _REPAIR_MARGIN = 0.003, 0.02  # how far inside an inequality to aim
_REPAIR_REACH = 5  # a repair's region is this many times the linearised distance to the constraints,
_MIN_REPAIR_RADIUS, _MAX_REPAIR_RADIUS = 1e-12, 2  # within these limits
_FROZEN_RANGE = 1e-4  # a frozen variable keeps this range, since the method needs an interior
_SNAP_DISTANCE = 1e-3  # the method never reaches a bound, so a step that ends this near is put on it

# The radius rule. The ratio is the actual decrease of the merit over the predicted one.
_SUCCESSFUL_RATIO = 0.1  # below it the step is unsuccessful, and the radius shrinks
_VERY_SUCCESSFUL_RATIO = 0.6  # above it the radius follows the step's length,
_MIN_FACTOR, _MAX_FACTOR = 0.5, 2  # changing by a factor within these limits
_RADIUS_PER_STEP = 2
_UNSUCCESSFUL_FACTOR = 0.6
_STALLED_FACTOR = 0.3  # the models predict no worthwhile step
_ILL_POISED_FACTOR = 0.9  # in place of both, if the models may be at fault rather than the radius
_FAILED_PROBE_FACTOR = 0.8  # the evaluation of a probe failed
_MAX_UNBOUNDED_RADIUS = 1e6  # in a bounded problem, the limit is half the box's diagonal


class MinimaxMerit(NamedTuple):
    """A merit function: the largest entry of `weights @ ((f - target) * per_unit)`."""

    weights: Array  # (m, m)
    target: Array

    def rows(self, f: Array, per_unit: Array) -> Array:
        return jnp.sum(self.weights * ((f - self.target) * per_unit), axis=1)

    def decrease(self, f: Array, change: Array, per_unit: Array) -> Array:
        """How far the merit falls when `change` is added to `f`."""
        rows, shifts = self.rows(f, per_unit), jnp.sum(self.weights * (change * per_unit), axis=1)
        return round_mantissa(finite_or(-jnp.max(rows - rows.max() + shifts)))


class StepRequest(NamedTuple):
    """A trust-region subproblem, apart from its models."""

    centre: Point
    radius: Array
    merit: MinimaxMerit
    after_failure: Array  # the last step was unsuccessful, so the models must be well poised for the next
    repair: Array  # find the nearest feasible point, and ignore the merit


class StepPrediction(NamedTuple):
    """What the models say about the point that they propose."""

    is_step: Array  # it solves the subproblem; otherwise it is a probe
    stalled: Array  # it is a probe because the subproblem's solution promised nothing
    well_poised: Array
    gradient_unknown: Array
    decrease: Array  # of the merit
    length: Array  # in radii

    @staticmethod
    def none(dtype: np.dtype) -> "StepPrediction":
        """For a point that no model proposed."""
        no, zero = jnp.array(False), jnp.zeros((), dtype)
        return StepPrediction(
            is_step=no, stalled=no, well_poised=no, gradient_unknown=no, decrease=zero, length=zero
        )


def radius_for_step(length: Array, least: Array | float, most: Array | float) -> Array:
    """The radius that leaves room for a longer step than the last, within limits."""
    return jnp.clip(_RADIUS_PER_STEP * length, least, most)


def updated_radius(
    space: Space, radius: Array, prediction: StepPrediction, ratio: Array, evaluation_failed: Array
) -> tuple[Array, Array]:
    """The radius after a proposed point has been evaluated, and whether it was an unsuccessful step."""
    is_step, stalled = prediction.is_step, prediction.stalled
    unsuccessful = is_step & ~(ratio >= _SUCCESSFUL_RATIO)
    following = radius_for_step(prediction.length, _MIN_FACTOR, _MAX_FACTOR)
    factor = jnp.where(is_step & (ratio > _VERY_SUCCESSFUL_RATIO), following, 1)
    shrinking = jnp.where(stalled, _STALLED_FACTOR, _UNSUCCESSFUL_FACTOR)
    shrinking = jnp.where(prediction.well_poised, shrinking, _ILL_POISED_FACTOR).astype(ratio.dtype)
    factor = jnp.where(unsuccessful | stalled, shrinking, factor)
    factor = jnp.where(evaluation_failed & ~is_step & ~stalled, _FAILED_PROBE_FACTOR, factor)
    bounded = jnp.isfinite(space.upper - space.lower).all()
    largest = jnp.where(bounded, space.n**0.5 / 2, _MAX_UNBOUNDED_RADIUS).astype(ratio.dtype)
    return round_mantissa(jnp.minimum(radius * factor, largest)), unsuccessful


def next_point(
    run: RunContext,
    rng: CounterRNG,
    models: QuadraticModels,
    request: StepRequest,
    per_unit: Array,
    taken: Array,
) -> tuple[Array, StepPrediction, Array]:
    """A step or a probe, the models' prediction for it, and the updated `taken`.

    `taken` `(n + 1,)` marks what the batch already holds for this centre: each axis's probe, then the step.
    """
    space, centre, m = run.space, request.centre, len(per_unit)
    variances = models.gradient_variance * (
        1 + _VARIANCE_JITTER * rng.uniform("tie", (space.n,), space.dtype)
    )
    axis = masked_argmax(jnp.asarray(~unordered(space)), ~taken[:-1], variances)
    variance = tree_index(variances, axis)
    well_poised, unknown = variance < _WELL_POISED_VARIANCE, variance > _UNKNOWN_VARIANCE
    probing = unknown | (request.after_failure & ~well_poised)
    if models.known_constraints is not None:  # a boundary may keep some derivative from ever being known
        forced = rng.uniform("step anyway", (), space.dtype) < _FORCED_STEP_RATE
        probing &= ~(forced & models.known_constraints.within_reach)
    solved = request.repair | ~(probing | taken[-1])
    x = batched_cond(solved, lambda: solve_subproblem(run, models, request, per_unit), centre.x)

    step = (x - centre.x) / models.axes
    change, _ = Quadratics(0 * models.scales, models.gradients, models.hessians).at(step)
    decrease = request.merit.decrease(centre.f, (change * models.scales)[:m], per_unit)
    length = round_mantissa(finite_or(jnp.sqrt(jnp.sum(step**2))))
    useless = jnp.where(centre.feasible, (decrease <= 0) | (length < _MIN_STEP), length == 0)
    stalled = solved & useless & ~request.repair
    is_step = solved & ~stalled
    prediction = StepPrediction(
        is_step=is_step,
        stalled=stalled,
        well_poised=well_poised,
        gradient_unknown=unknown,
        decrease=jnp.where(is_step, decrease, 0),
        length=length,
    )
    taken |= jnp.append((indices(space.n) == axis) & ~is_step, solved)
    return jnp.where(is_step, x, _probe(rng, space, models, centre.x, axis)), prediction, taken


def step_either_way(rng: CounterRNG, x: Array, length: Array, lower: Array, upper: Array) -> Array:
    """`x` plus or minus `length`, at random, but the other way where that would leave the bounds."""
    upwards = jnp.where(rng.below("way", (), 2) == 0, x + length <= upper, x - length < lower)
    return x + jnp.where(upwards, length, -length)


def _probe(rng: CounterRNG, space: Space, models: QuadraticModels, x: Array, axis: Array) -> Array:
    lengths = jnp.minimum(models.axes * models.sample_radius, (space.upper - space.lower) / 2)
    lengths = round_mantissa(lengths * (_MIN_PROBE + _PROBE_SPREAD * rng.uniform("probe", (), x.dtype)))
    moved = step_either_way(rng, x, jnp.maximum(lengths, integer_step(space)), space.lower, space.upper)
    probe = jnp.where(indices(space.n) == axis, moved, x)
    if (rows := models.known_constraints) is None:
        return probe
    if models.probe_directions is not None:
        probe = x + tree_index(moved - x, axis) * round_mantissa(tree_index(models.probe_directions, axis))

    def excess(point: Array) -> Array:
        outside = jnp.max(jnp.abs(point - space.clip(point)) / models.axes)
        return round_mantissa(rows.excess((point - x) / models.axes) + outside)

    return jnp.where(excess(2 * x - probe) < excess(probe), 2 * x - probe, probe)


def solve_subproblem(
    run: RunContext, models: QuadraticModels, request: StepRequest, per_unit: Array
) -> Array:
    space, x, axes = run.space, request.centre.x, models.axes
    models = models._replace(
        hessians=jnp.broadcast_to(models.hessians, (len(models.scales), space.n, space.n))
    )
    rows, share = _objective_rows(models, request, per_unit), jnp.ones((), space.dtype)
    if run.constrained:
        constraints, share = _constraint_rows(run, models, request)
        rows, axes = rows.followed_by(constraints), axes * share
    if models.known_constraints is not None:
        rows = rows.followed_by(models.known_constraints.with_hessians_of(space.n).within(share))
    frozen = models.frozen | (axes < integer_step(space) / 2)
    lower, upper = jnp.maximum((space.lower - x) / axes, -1), jnp.minimum((space.upper - x) / axes, 1)
    box = jnp.where(frozen, -_FROZEN_RANGE, lower), jnp.where(frozen, _FROZEN_RANGE, upper)
    step = minimax(rows, len(per_unit), *box)
    x += round_to_grid(step, jnp.ones_like(step), bits=14) * axes
    x = jnp.where((step < lower + _SNAP_DISTANCE) & (lower > -1), space.lower, x)
    x = space.snap(space.clip(jnp.where((step > upper - _SNAP_DISTANCE) & (upper < 1), space.upper, x)))
    return with_choices_of(request.centre.x, x, space)


def _variations(gradients: Array, hessians: Array) -> Array:
    """For each row, a bound on how much it varies over the unit ball."""
    bounds = jnp.sqrt(jnp.sum(gradients**2, axis=1)) + jnp.sqrt(jnp.sum(hessians**2, axis=(1, 2))) / 2
    return jnp.maximum(bounds, jnp.finfo(bounds.dtype).eps ** 2)


def _objective_rows(models: QuadraticModels, request: StepRequest, per_unit: Array) -> Quadratics:
    """The merit's rows; for a repair, the squared length of the step."""
    m, n = len(per_unit), len(models.axes)
    weights = request.merit.weights * (models.scales[:m] * per_unit)
    largest = jnp.maximum(weights.max(), jnp.finfo(weights.dtype).tiny)
    gradients = jnp.sum((weights / largest)[:, :, None] * models.gradients[:m], axis=1)
    hessians = jnp.sum((weights / largest)[:, :, None, None] * models.hessians[:m], axis=1)
    scale, values = _variations(gradients, hessians).max(), request.merit.rows(request.centre.f, per_unit)
    values = jnp.maximum((values - values.max()) / largest / scale, _MIN_OBJECTIVE_ROW)
    identities = jnp.broadcast_to(jnp.eye(n, dtype=scale.dtype), hessians.shape)
    squared_length = Quadratics(0 * values, 0 * gradients, identities)
    return tree_where(request.repair, squared_length, Quadratics(values, gradients / scale, hessians / scale))


def _constraint_rows(
    run: RunContext, models: QuadraticModels, request: StepRequest
) -> tuple[Quadratics, Array]:
    """A row for each inequality and two for each equality, and the share of the radius that they span."""
    m, inequalities, equalities = run.counts.objectives, run.counts.inequalities, run.counts.equalities
    picked = np.r_[m : sum(run.counts), m + inequalities : sum(run.counts)]
    signs = np.r_[np.ones(inequalities + equalities), -np.ones(equalities)].astype(models.scales.dtype)
    values = signs * (request.centre.outputs / models.scales)[picked]
    gradients = signs[:, None] * models.gradients[picked]
    hessians = signs[:, None, None] * models.hessians[picked]
    distance = jnp.max(jnp.where(values > 0, values / jnp.sqrt(jnp.sum(gradients**2, axis=1)), 0))
    reach = jnp.clip(_REPAIR_REACH * distance, _MIN_REPAIR_RADIUS, _MAX_REPAIR_RADIUS)
    share = jnp.where(request.repair, round_mantissa(reach, bits=4), 1)
    gradients, hessians = gradients * share, hessians * share**2
    scales = _variations(gradients, hessians)
    margin = jnp.where(request.repair, _REPAIR_MARGIN, _STEP_MARGIN).astype(scales.dtype)
    values = values / scales + jnp.where(np.arange(len(signs)) < inequalities, margin, 0)
    values = jnp.clip(values, -_MAX_CONSTRAINT_ROW, _MAX_CONSTRAINT_ROW)
    return Quadratics(values, gradients / scales[:, None], hessians / scales[:, None, None]), share
