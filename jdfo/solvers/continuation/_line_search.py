"""The TRIAL stage of the SQP method: a line search with the step size controls of the thesis's section 3.2.

Throughout, `ratio` is the actual decrease of the merit function over the predicted decrease.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import dominates
from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.reductions import dot, max_abs
from jdfo.jaxutils.rounding import clip_finite, divide_by_scalar
from jdfo.parts.points import Point
from jdfo.solvers.continuation._geometry import apply_step, box_size, norm
from jdfo.solvers.continuation._sqp import CORRECT, DONE, PROBE, STEP, SQPOptions, SQPState

CONTROLS = ("armijo", "wolfe", "curvature", "cone", "dominance")
_SUFFICIENT_DECREASE, _CURVATURE_CONDITION = 1e-4, 0.5  # c1 and c2 of the Wolfe conditions
_MIN_CONTRACTION, _MAX_CONTRACTION = 0.1, 0.5  # the safeguards on backtracking by interpolation
_FAILURE_CONTRACTION, _EXPANSION = 0.25, 2  # after a failed evaluation; after a step that is too short
_MAX_REFINEMENTS = 6
_CORRECTION_RATIO = 0.1  # a rejected step is corrected only if that promises this ratio
# With BFGS, a failed line search teaches the metric about the kink that it met, so it is cut short and may
# be repeated more often. Without, it is all that there is.
_MAX_BACKTRACKS, _MAX_FAILURES = {"bfgs": 2, "plain": 8}, {"bfgs": 4, "plain": 2}
_PARABOLA_TOLERANCE = 0.25  # a ratio this close to 1/2 means that the step reached a parabola's minimum
_MIN_RADIUS_RESOLUTIONS = 64  # a task ends when its radius is below this many rounding errors


def accepts(control: str, ratio: Array, change: Array, predicted: Array, angle: Array) -> Array:
    """Whether a step is accepted, given the objectives' actual and predicted changes, in units."""
    if control == "cone":  # Algorithm 7; `angle` is the cone's half opening in degrees
        lengths = jnp.sqrt(dot(change, change) * dot(predicted, predicted))
        return (ratio > 0) & (dot(change, predicted) >= jnp.cos(angle * (np.pi / 180)) * lengths)
    if control == "dominance":  # stricter than Algorithm 8, which `after_trial` applies under `paper`
        return (ratio > 0) & jnp.all((change <= 0) | (predicted >= 0))
    return ratio >= _SUFFICIENT_DECREASE  # Algorithm 5


def too_short(control: str, ratio: Array) -> Array:
    """Whether Wolfe's curvature condition fails. The slope at the step's end is taken from a parabola."""
    return (2 * ratio - 1 > _CURVATURE_CONDITION) & (control == "wolfe")


def contraction(control: str, ratio: Array) -> Array:
    """The factor for a rejected step: to a parabola's minimum, if the control judges by the merit."""
    if control in ("cone", "dominance"):
        return jnp.full_like(ratio, _MAX_CONTRACTION)
    return jnp.clip(0.5 / (1 - jnp.minimum(ratio, 0)), _MIN_CONTRACTION, _MAX_CONTRACTION)


def length_within(deviation: Array, radius: Array) -> Array:
    """How far a circle's tangent may be followed before it is `deviation` from the circle (Algorithm 6)."""
    return jnp.sqrt(2 * jnp.maximum(radius, deviation) * deviation - deviation**2)


def curvature_step_length(last_step: Array, step: Array, deviation: Array) -> Array:
    """`length_within` the circle that turns from the last step's direction to this one's."""
    last_length = norm(last_step)
    turn = clip_finite(step / norm(step) - last_step / last_length)
    return length_within(deviation, jnp.where(last_length > 0, last_length / norm(turn), np.inf))


def after_trial(
    options: SQPOptions, run: RunContext, sqp: SQPState, new: Point, jacobian: Array | None
) -> SQPState:
    """The state after a trial point, whose step is corrected, extended, shortened, accepted or given up."""
    search, problem, m = sqp.search, sqp.problem, run.counts.objectives
    first, metric = search.refinements == 0, "bfgs" if options.bfgs else "plain"

    def merit(point: Point) -> Array:
        return jnp.where(point.ok, problem.merit(problem.residuals(point.outputs)), np.inf)

    restored = new.feasible & ~search.best.feasible & (merit(new) < search.initial_merit)
    improved = first | (merit(new) < merit(search.best)) | restored
    if jacobian is None:  # Broyden's update
        offset = new.x - search.best.x
        error = new.outputs - search.best.outputs - dot(search.jacobian, offset)
        broyden = search.jacobian + error[:, None] * divide_by_scalar(offset, dot(offset, offset))
        jacobian = jnp.where(jnp.isfinite(broyden) & ~first, broyden, sqp.model.jacobian)
    search = tree_where(improved, search._replace(best=new, previous=search.best, jacobian=jacobian), search)
    best, residuals = search.best, problem.residuals(search.best.outputs)

    ratio = clip_finite((search.initial_merit - merit(best)) / search.predicted_decrease)
    change = (residuals - problem.residuals(sqp.iterate.outputs))[:m]
    predicted = dot(problem.gradients(sqp.model.jacobian), search.step)[:m]
    accepted = best.ok & accepts(options.control, ratio, change, predicted, options.angle)
    if options.paper and options.control == "dominance":
        accepted = jnp.where(best.feasible, ~dominates(sqp.iterate.f, best.f), accepted)
    accepted |= ~sqp.iterate.feasible & (ratio > 0)
    off_path = ~best.feasible
    if problem.on_line:
        off_path |= problem.distance_from_line(residuals) > sqp.goal.line_tolerance
    # The Lagrangian estimates the merit after a correction back to the line and to the active constraints.
    lagrangian = dot(problem.multipliers, residuals)
    promising = lagrangian < search.initial_merit - _CORRECTION_RATIO * search.predicted_decrease
    maratos_effect = first & ~accepted & (jnp.sum(problem.multipliers != 0) > 1)
    may_refine = improved & best.ok & (search.refinements < _MAX_REFINEMENTS)
    correct = may_refine & (accepted | promising) & (off_path | maratos_effect)
    extend = may_refine & accepted & (search.backtracks == 0) & too_short(options.control, ratio)
    backtrack = ~accepted & (search.backtracks < _MAX_BACKTRACKS[metric])

    correcting = sqp._replace(search=search._replace(refinements=search.refinements + 1)).in_stage(CORRECT)
    shrink = jnp.where(best.ok, contraction(options.control, ratio), _FAILURE_CONTRACTION)
    factor = jnp.where(accepted, _EXPANSION, shrink)
    resized = search._replace(
        step=factor * search.step,
        predicted_decrease=factor * search.predicted_decrease,
        refinements=jnp.where(accepted, search.refinements + 1, 0),
        backtracks=search.backtracks + ~accepted,
        final=search.final & accepted,
    )
    retrying = sqp._replace(search=resized).evaluating(apply_step(run.space, sqp.iterate.x, resized.step))
    ended = _after_line_search(options, run, sqp._replace(search=search), accepted, ratio)
    return tree_where(correct, correcting, tree_where(extend | backtrack, retrying, ended))


def _after_line_search(
    options: SQPOptions, run: RunContext, sqp: SQPState, accepted: Array, ratio: Array
) -> SQPState:
    search, space, metric = sqp.search, run.space, "bfgs" if options.bfgs else "plain"
    smooth, reach = accepted & (search.backtracks == 0), _EXPANSION * max_abs(search.step)
    radius = jnp.where(smooth, jnp.maximum(sqp.radius, reach), reach)
    # In an unbounded problem the box is only where the search began, so the radius may outgrow it.
    radius = jnp.minimum(radius, jnp.maximum(box_size(space), max_abs(sqp.iterate.x - space.low)))
    sqp = sqp._replace(
        iterate=tree_where(accepted, search.best, sqp.iterate),
        radius=radius,
        goal=sqp.goal._replace(iterations=sqp.goal.iterations - 1),
        iterations=sqp.iterations + 1,
        failures=jnp.where(accepted, 0, sqp.failures + 1),
        smooth_steps=jnp.where(smooth, sqp.smooth_steps + 1, 0),
        # The first step's length is a guess, so its backtracks do not indicate a kink.
        recent_backtracks=sqp.recent_backtracks + search.backtracks * (sqp.iterations > 0),
    )
    done = accepted & search.final & (jnp.abs(ratio - 0.5) < _PARABOLA_TOLERANCE) & search.best.feasible
    done |= sqp.goal.iterations <= 0
    if options.paper:  # the next predictor or zig uses the Jacobian at the point that this task ends on
        done &= ~accepted
    done |= sqp.failures >= _MAX_FAILURES[metric]
    done |= radius < _MIN_RADIUS_RESOLUTIONS * space.resolution
    # A rejected point is probed too: the change of slope across a kink is what BFGS needs.
    probe = accepted | (search.best.ok & (metric == "bfgs")) | jnp.any(sqp.model.reused)
    return sqp.in_stage(jnp.where(done, DONE, jnp.where(probe, PROBE, STEP)))
