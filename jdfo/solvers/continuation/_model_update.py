"""The PROBE stage of the SQP method: choosing the probes, and updating the Jacobian and the metric."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import dominates
from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.reductions import dot, masked_argmax, max_abs
from jdfo.jaxutils.rounding import clip_finite, divide_by_scalar
from jdfo.parts.points import Point
from jdfo.solvers.continuation._geometry import box_size, norm
from jdfo.solvers.continuation._jacobian import Secants, estimate_jacobian, probe_points
from jdfo.solvers.continuation._sqp import SMOOTH_STEPS, STEP, SQPModel, SQPOptions, SQPState

_RADIUS_PER_PROBE = 64  # probes stay this many times shorter than steps, so that a kink can be approached
_MAX_NEIGHBOUR_DISTANCE = 0.1  # an earlier trial point is a neighbour within this share of the step
_MAX_MULTIPLIER = 1e4  # a larger one means that the linearised constraints were inconsistent
# BFGS needs positive curvature: at least this cosine between the step and the change of the gradient,
# and at least this share of the curvature that the metric assumes along the step.
_MIN_COSINE, _MIN_CURVATURE = 1e-4, 1e-3
_MAX_STRETCH = 4.0  # a step without backtracking may scale the metric up by this factor
_MAX_GROWTH = 300.0  # an update that grows the metric by more has divided by a curvature that is only noise


def _probe_centre(sqp: SQPState) -> Point:
    """The line search's best point. If it was rejected and columns were reused, they are measured instead."""
    return tree_where(jnp.any(sqp.model.reused), sqp.iterate, sqp.search.best)


def with_probes(options: SQPOptions, run: RunContext, sqp: SQPState) -> SQPState:
    """The state with the probes in its batch, apart from those that an evaluated neighbour replaces."""
    space, model, search, centre = run.space, sqp.model, sqp.search, _probe_centre(sqp)
    share = jnp.minimum(options.probe, sqp.radius / box_size(space) / _RADIUS_PER_PROBE)
    shortest = share * box_size(space)
    # One neighbour is the trial point before the last correction.
    step, offset = centre.x - model.centre.x, search.previous.x - centre.x
    near = (max_abs(offset) > shortest) & (max_abs(offset) < _MAX_NEIGHBOUR_DISTANCE * max_abs(step))
    has_trial = (search.refinements > 0) & search.previous.ok & near
    # The other is the last iterate. A parabola with the slope there gives the slope at the step's end.
    linear = dot(model.jacobian, step)
    second_order = centre.outputs - model.centre.outputs - linear
    has_iterate = model.centre.ok & (max_abs(step) > shortest)
    secants = Secants.reduced(
        space,
        offsets=jnp.stack([offset, step]),
        changes=jnp.stack([search.previous.outputs - centre.outputs, linear + 2 * second_order]),
        usable=jnp.stack([has_trial, has_iterate]) & (sqp.smooth_steps >= SMOOTH_STEPS) & options.reuse,
    )
    remeasuring = jnp.any(model.reused) & (sqp.failures > 0) & jnp.all(model.centre.x == sqp.iterate.x)
    asked, padding = jnp.where(remeasuring, model.reused, ~secants.axes), (0, len(sqp.batch) - space.n)
    batch = jnp.pad(probe_points(space, centre.x, share, model.probe_signs), (padding, (0, 0)))
    return sqp._replace(batch=batch, mask=jnp.pad(asked, padding), secants=secants)


def after_probes(options: SQPOptions, run: RunContext, sqp: SQPState, probes: Point) -> SQPState:
    """The state with a new Jacobian, and a metric that is updated from the Jacobian's change."""
    space, model, centre = run.space, sqp.model, _probe_centre(sqp)
    if options.gradients:
        centre, exact = sqp.search.best, sqp.search.jacobian
        # A square root has an infinite slope at a bound. The other variables can still move.
        failed = ~jnp.all(jnp.isfinite(exact), axis=0)
        jacobian, reused = jnp.where(failed, 0, exact), model.reused
    else:
        fallback = jnp.where(model.centre.ok, model.jacobian, 0)
        jacobian, failed = estimate_jacobian(centre, probes, sqp.mask, sqp.secants, fallback)
        reused = sqp.secants.axes
    if options.bfgs:
        multipliers = sqp.problem.multipliers
        change = dot(sqp.problem.gradients(jacobian - model.jacobian).T, multipliers)
        # A variable at a bound takes no part, since its slope there may be unbounded.
        ends = jnp.stack([centre.x, model.centre.x])
        informative = jnp.all((ends > space.lower) & (ends < space.upper), axis=0)
        informative &= model.centre.ok & (max_abs(multipliers) < _MAX_MULTIPLIER)
        step, change = (jnp.where(informative, each, 0) for each in (centre.x - model.centre.x, change))
        model = _bfgs_update(model, step, change, may_stretch=sqp.search.backtracks == 0)
    model = model._replace(probe_signs=jnp.where(failed, -model.probe_signs, model.probe_signs))
    # Probes around a rejected point update only the metric.
    recentred = model._replace(centre=centre, jacobian=jacobian, reused=reused, failed=failed)
    if options.paper and options.control == "curvature":
        recentred = recentred._replace(curvature=_curvature(model, recentred, run.counts.objectives))
    sqp = sqp._replace(model=tree_where(jnp.all(centre.x == sqp.iterate.x), recentred, model))
    if any(space.integer) and not options.gradients:
        sqp = sqp._replace(iterate=_best_integer_move(run, sqp.iterate, probes))
    return sqp.in_stage(STEP)


def _curvature(old: SQPModel, new: SQPModel, objectives: int) -> Array:
    """Line 1 of Algorithm 6, in the Frobenius norm. It is 0 until a task has two Jacobians."""
    change, distance = (new.jacobian - old.jacobian)[:objectives], norm(new.centre.x - old.centre.x)
    curvature = jnp.where(distance > 0, clip_finite(norm(change.ravel()) / distance), old.curvature)
    return jnp.where(old.centre.ok, curvature, 0)


def _bfgs_update(model: SQPModel, step: Array, change: Array, may_stretch: Array) -> SQPModel:
    """The model after a `step` that changed the gradient of the Lagrangian by `change`.

    Where the curvature is not positive, as along a concave front, the metric is stretched along the step.
    """
    metric, learned = model.metric, model.learned
    step_squared, curvature, change_squared = dot(step, step), dot(step, change), dot(change, change)
    along_step = dot(step, dot(metric, step)) / step_squared
    curved = curvature > _MIN_COSINE * jnp.sqrt(step_squared * change_squared)
    curved &= curvature * along_step > _MIN_CURVATURE * step_squared
    # Self-scaling: the first metric is sized by this step, and a later one is scaled up if it is too small.
    first = jnp.eye(len(step), dtype=step.dtype) * jnp.sqrt(step_squared / change_squared)
    factor = curvature / dot(change, dot(metric, change))
    scaled = jnp.where(learned, jnp.clip(factor, 1, jnp.where(may_stretch, _MAX_STRETCH, 1)) * metric, first)
    image = dot(scaled, change)
    shift = (1 + dot(change, image) / curvature) / 2 * step - image
    bfgs = scaled + divide_by_scalar(shift[:, None] * step + step[:, None] * shift, curvature)
    curved &= max_abs(jnp.diagonal(bfgs)) < _MAX_GROWTH * max_abs(jnp.diagonal(scaled))
    stretch = (_MAX_STRETCH - 1) * along_step / step_squared * (step[:, None] * step)
    updated = jnp.where(curved, bfgs, jnp.where(learned, metric + stretch, _MAX_STRETCH * metric))
    valid = (max_abs(updated.ravel()) < np.inf) & jnp.all(jnp.diagonal(updated) > 0)
    accepted = valid & (curved | (may_stretch & (step_squared > 0)))
    return model._replace(metric=jnp.where(accepted, updated, metric), learned=learned | accepted)


def _best_integer_move(run: RunContext, iterate: Point, probes: Point) -> Point:
    """The probe of an integer variable is a whole step, so it becomes the iterate if it is better."""
    integer = np.resize(run.space.integer, len(probes.x))
    dominating = probes.feasible & dominates(probes.f.T, iterate.f[:, None])
    row = masked_argmax(((probes.violation < iterate.violation) | dominating) & integer, -probes.violation)
    return tree_where(row < len(integer), probes.row(row), iterate)
