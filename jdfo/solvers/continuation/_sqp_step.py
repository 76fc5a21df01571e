"""The STEP and CORRECT stages of the SQP method: the QP for a step or a correction, and the stopping test."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.reductions import dot, max_abs
from jdfo.jaxutils.rounding import clip_finite, divide_by_scalar, round_rows
from jdfo.parts.variation import integer_step
from jdfo.solvers.continuation._geometry import apply_step, box_size, linearised_inequalities, norm
from jdfo.solvers.continuation._goal_attainment import GoalAttainment
from jdfo.solvers.continuation._line_search import curvature_step_length, length_within
from jdfo.solvers.continuation._sqp import CORRECT, DONE, START, TRIAL, SQPOptions, SQPState

_FINAL_GAIN = 10.0  # a step that is predicted to gain less than this many tolerances may be the last
_PLAIN_STEP = 4  # without a learned metric, the QP's step is about this many radii long, and is cut back
_MAX_RESCALING = 1e3  # the most by which new units or a new direction may rescale the metric
# In float64 and in float32: the longest QP step, in boxes, beyond which the QP would lose its precision;
# and how far inside an inequality's boundary a step aims, as a share of the box.
_MAX_QP_STEP, _INTERIOR_MARGIN = {"float64": 1e4, "float32": 1e2}, {"float64": 1e-7, "float32": 1e-6}
_OVERSHOOT = 0.2  # a correction aims this share of the violation further inside, to allow for curvature
_MAX_INTEGER_STEP = 0.25  # the QP moves an integer only if a step of 1 is within this share of the radius


def _scaled_problem(run: RunContext, sqp: SQPState, unit: Array) -> tuple[GoalAttainment, Array]:
    """The task's problem in the present units, and the metric that goes with it."""
    m, goal, model, old = len(unit), sqp.goal, sqp.model, sqp.problem
    tiny, slopes = jnp.finfo(unit.dtype).tiny, max_abs(model.jacobian)
    steepest = max_abs(clip_finite(jnp.where(goal.included & (goal.direction != 0), slopes[:m] / unit, 0)))
    steepest = jnp.where(steepest > 0, steepest, 1)
    scale = jnp.maximum(jnp.append(unit, divide_by_scalar(slopes[m:], steepest)), tiny)
    # An objective that has never changed cannot be lowered, and must not hold the others back.
    direction = jnp.where((unit > 0) & goal.included, goal.direction, 0)
    if old.on_line:
        direction = clip_finite(goal.direction / scale[:m])
        direction = clip_finite(direction / max_abs(direction))
    padding = (0, len(scale) - m)
    target, direction = jnp.pad(goal.target, padding), jnp.pad(direction, padding)
    included = jnp.pad(goal.included, padding, constant_values=True).astype(unit.dtype)
    problem = replace(old, target=target, scale=scale, direction=direction, included=included)

    # New units or a new direction multiply the Lagrangian by a constant, which the metric must follow.
    factor = dot(clip_finite(old.multipliers * (scale / old.scale)), direction)
    learned = model.metric * jnp.where(factor > 0, jnp.clip(factor, 1 / _MAX_RESCALING, _MAX_RESCALING), 1)
    largest = _MAX_QP_STEP[unit.dtype.name] * box_size(run.space) / steepest
    learned *= jnp.minimum(largest / jnp.maximum(max_abs(jnp.diagonal(learned)), tiny), 1)
    plain = jnp.eye(len(learned), dtype=unit.dtype) * (_PLAIN_STEP * sqp.radius / steepest)
    return problem, clip_finite(jnp.where(model.learned, learned, plain))


def _limits(run: RunContext, sqp: SQPState, problem: GoalAttainment, residuals: Array) -> tuple[Array, Array]:
    """The least and the greatest change of each row. A correction returns to the step's active rows."""
    correcting = sqp.stage == CORRECT
    is_objective, is_inequality = (np.repeat(np.arange(3) == kind, run.counts) for kind in (0, 1))
    distance = _INTERIOR_MARGIN[residuals.dtype.name] * box_size(run.space)
    margin = distance * max_abs(sqp.model.jacobian) / problem.scale
    overshoot = _OVERSHOOT * jnp.where(correcting, jnp.maximum(residuals, 0), 0)
    high = -residuals - jnp.where(is_inequality, clip_finite(margin) + overshoot, 0)
    active = problem.is_equality | (correcting & (problem.multipliers != 0))
    # The correction of an infeasible point only restores feasibility.
    free = is_objective & correcting & ~sqp.search.best.feasible & (not problem.on_line)
    return jnp.where(active & ~free, high, -np.inf), jnp.where(free, np.inf, high)


def next_step(options: SQPOptions, run: RunContext, sqp: SQPState, unit: Array, tolerance: Array) -> SQPState:
    """The state with its next trial point, or DONE if no step is predicted to gain `tolerance`."""
    space, goal, model, search, m = run.space, sqp.goal, sqp.model, sqp.search, len(unit)
    anchored = goal._replace(target=sqp.iterate.f, through_start=jnp.array(False))
    goal = tree_where(goal.through_start & ~goal.predictor, anchored, goal)
    sqp, correcting = sqp._replace(goal=goal), sqp.stage == CORRECT
    problem, metric = tree_where(correcting, (sqp.problem, model.metric), _scaled_problem(run, sqp, unit))
    base, jacobian = tree_where(correcting, (search.best, search.jacobian), (sqp.iterate, model.jacobian))
    residuals, gradients = problem.residuals(base.outputs), problem.gradients(jacobian)
    longest_integer_step = jnp.where(correcting | (sqp.failures > 0), 0, _MAX_INTEGER_STEP * sqp.radius)
    frozen = model.failed | (integer_step(space) > longest_integer_step)
    box = [jnp.where(frozen, 0, side - base.x) for side in (space.lower, space.upper)]
    limits, t_cost = _limits(run, sqp, problem, residuals), (~correcting).astype(space.dtype)
    full_step, multipliers = problem.solve_qp(
        gradients, metric, limits, box, t_cost, linearised_inequalities(space, base.x)
    )

    radius = sqp.radius
    if options.control == "curvature":
        known, deviation = (sqp.iterations > 0) & ~correcting, options.deviation * box_size(space)
        if options.paper:
            allowed = length_within(deviation, jnp.where(known, 1 / model.curvature, np.inf))
        else:
            allowed = curvature_step_length(jnp.where(known, search.step, 0), full_step, deviation)
        radius = jnp.minimum(radius, clip_finite(allowed * max_abs(full_step) / norm(full_step)))
    x = apply_step(space, base.x, full_step * jnp.minimum(clip_finite(radius / max_abs(full_step)), 1))
    corrected, step = sqp.evaluating(x), x - base.x

    total = dot(round_rows(multipliers), problem.direction)
    multipliers = clip_finite(divide_by_scalar(round_rows(multipliers), jnp.where(total > 0, total, 1)))
    problem, normal = replace(problem, multipliers=multipliers), multipliers[:m]
    merit = problem.merit(residuals)
    decrease = merit - problem.merit(residuals + dot(gradients, step))
    full_decrease = merit - problem.merit(residuals + dot(gradients, full_step))
    # The gain towards the front, apart from what the step does to return to the line.
    gain = -dot(normal, dot(gradients[:m], full_step if options.bfgs else step))
    gain /= jnp.maximum(jnp.sum(jnp.abs(normal)), 1)
    off_line = (
        problem.distance_from_line(residuals) if problem.on_line else merit - dot(normal, residuals[:m])
    )
    # Until a step has tested it, a metric from the last task may understate the gain.
    small_gain = gain < tolerance / jnp.where(sqp.iterations > 0, 1, _FINAL_GAIN**2)
    converged = base.feasible & small_gain & (off_line < goal.line_tolerance)
    stuck = ~(decrease > 0) | jnp.all(x == base.x)
    zero = jnp.zeros_like(sqp.iterations)
    sqp = sqp._replace(
        problem=problem,
        model=model._replace(metric=metric),
        goal=goal._replace(predictor=jnp.array(False)),
        search=search._replace(
            step=step, initial_merit=clip_finite(merit), predicted_decrease=clip_finite(decrease),
            jacobian=jacobian, refinements=zero, backtracks=zero,
            final=jnp.abs(gain) < _FINAL_GAIN * goal.tolerance,
        ),
        blocked=goal.predictor & (stuck | (full_decrease < goal.tolerance)),
    )  # fmt: skip
    stepping = sqp.evaluating(x, jnp.where(goal.predictor, START, TRIAL))
    done = jnp.where(goal.predictor, sqp.blocked, converged | stuck)
    if options.paper:  # the last Jacobian was taken only for the next task
        done |= goal.iterations <= 0
    return tree_where(correcting, corrected, tree_where(done, sqp.in_stage(DONE), stepping))
