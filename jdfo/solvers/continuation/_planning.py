"""From a walk's model to its next step, correction, or end."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.reductions import dot, max_abs
from jdfo.parts.variation import integer_step
from jdfo.solvers.continuation import _controls
from jdfo.solvers.continuation._spots import box_size, finite, moved, norm, over, rounded
from jdfo.solvers.continuation._subproblem import Subproblem, solved, two_sided
from jdfo.solvers.continuation._walk import ARRIVE, CORRECT, REST, TRY, Walk

# A step that should gain less than this many tolerances is the last.
_NEARLY = 10.0
# Aiming this share of a violation beyond an inequality's boundary lands inside it, despite its curvature.
_OVERSHOOT = 0.2


class Rules(NamedTuple):
    """A solver's options, as far as they concern one walk."""

    exact: bool  # stay on the line, even where leaving it would improve an objective
    gradients: bool
    learning: bool
    reuse: bool
    control: str
    angle: Array
    deviation: Array
    probe: Array


def _posed(rules: Rules, run: RunContext, walk: Walk, unit: Array) -> tuple[Subproblem, Array]:
    """The subproblem in today's units, and the metric that goes with it."""
    m, model, old, size = len(unit), walk.model, walk.subproblem, box_size(run.space)
    tiny, steepness = jnp.finfo(unit.dtype).tiny, max_abs(model.jacobian)
    steepest = max_abs(
        finite(jnp.where(walk.aim.counted & (walk.aim.direction != 0), steepness[:m] / unit, 0))
    )
    steepest = jnp.where(steepest > 0, steepest, 1)
    scale = jnp.maximum(jnp.append(unit, over(steepness[m:], steepest)), tiny)
    # An objective that has never changed cannot be lowered, and must not hold the others back.
    direction = jnp.where((unit > 0) & walk.aim.counted, walk.aim.direction, 0)
    if rules.exact:
        direction = finite(walk.aim.direction / scale[:m])
        direction = finite(direction / max_abs(direction))
    constraints = (0, len(scale) - m)
    goal, direction = jnp.pad(walk.aim.target, constraints), jnp.pad(direction, constraints)
    counted = jnp.pad(walk.aim.counted, constraints, constant_values=True).astype(unit.dtype)
    problem = Subproblem(goal, scale, direction, counted, old.weights)

    # New units or another direction multiply the Lagrangian by a constant, which the metric must follow.
    factor = dot(finite(old.weights * (scale / old.scale)), direction)
    learned = model.metric * jnp.where(factor > 0, jnp.clip(factor, 1e-3, 1e3), 1)
    # Longer than this, a step would be cut short anyway, and the program would lose its precision.
    longest = (1e4 if unit.dtype == np.float64 else 1e2) * size / steepest
    learned *= jnp.minimum(longest / jnp.maximum(max_abs(jnp.diagonal(learned)), tiny), 1)
    plain = jnp.eye(len(learned), dtype=unit.dtype) * (4 * walk.radius / steepest)
    return problem, finite(jnp.where(model.learned, learned, plain))


def _bounds(
    rules: Rules, run: RunContext, walk: Walk, problem: Subproblem, residuals: Array
) -> tuple[Array, Array]:
    """How much each row may change. A correction returns to the rows that the step had made active."""
    correcting, attempt = walk.stage == CORRECT, walk.attempt
    is_objective, is_inequality = (np.repeat(np.arange(3) == kind, run.counts) for kind in (0, 1))
    inside = (1e-7 if residuals.dtype == np.float64 else 1e-6) * box_size(run.space)
    margin = inside * max_abs(walk.model.jacobian) / problem.scale
    overshoot = _OVERSHOOT * jnp.where(correcting, jnp.maximum(residuals, 0), 0)
    high = -residuals - jnp.where(is_inequality, finite(margin) + overshoot, 0)
    held = two_sided(run, rules.exact) | (correcting & (problem.weights != 0))
    released = is_objective & correcting & ~attempt.best.feasible & (not rules.exact)
    return jnp.where(held & ~released, high, -np.inf), jnp.where(released, np.inf, high)


def planned(rules: Rules, run: RunContext, walk: Walk, unit: Array, tolerance: Array) -> Walk:
    """The walk after a PLAN or a CORRECT stage."""
    space, aim, model, attempt, m = run.space, walk.aim, walk.model, walk.attempt, len(unit)
    anchoring = aim.floating & ~aim.predict
    aim = tree_where(anchoring, aim._replace(target=walk.here.values[:m], floating=jnp.array(False)), aim)
    walk = walk._replace(aim=aim)
    correcting, terms = walk.stage == CORRECT, (run, rules.exact)
    problem, metric = tree_where(correcting, (walk.subproblem, model.metric), _posed(rules, run, walk, unit))
    base, jacobian = tree_where(correcting, (attempt.best, attempt.jacobian), (walk.here, model.jacobian))
    residuals, slopes = problem.residuals(base.values, *terms), problem.slopes(jacobian, *terms)
    coarse = integer_step(space) > jnp.where(correcting | (walk.failures > 0), 0, walk.radius / 4)
    box = tuple(jnp.where(model.failed | coarse, 0, side - base.x) for side in (space.lower, space.upper))
    low, high = _bounds(rules, run, walk, problem, residuals)
    push = (~correcting).astype(space.dtype)
    whole, weights = solved(slopes, low, high, problem.direction, push, metric, (box[0], box[1]))

    radius = walk.radius
    if rules.control == "curvature":
        last = jnp.where((walk.steps > 0) & ~correcting, attempt.step, 0)
        allowed = _controls.straight_length(last, whole, rules.deviation * box_size(space))
        radius = jnp.minimum(radius, finite(allowed * max_abs(whole) / norm(whole)))
    x = moved(space, base.x, whole * jnp.minimum(finite(radius / max_abs(whole)), 1))
    corrected = walk.evaluating(TRY, x)

    total = dot(rounded(weights), problem.direction)
    problem = problem._replace(weights=finite(over(rounded(weights), jnp.where(total > 0, total, 1))))
    merit = problem.merit(residuals, *terms)
    promised = merit - problem.merit(residuals + dot(slopes, x - base.x), *terms)
    # The gain towards the front, apart from what the step does to get back to the line.
    normal = problem.weights[:m]
    gain = -dot(normal, dot(slopes[:m], whole if rules.learning else x - base.x))
    gain /= jnp.maximum(jnp.sum(jnp.abs(normal)), 1)
    off_line = merit - dot(normal, residuals[:m])
    if rules.exact:
        off_line = problem.distance_from_line(residuals, run)
    # Until a step has tried it, a metric from elsewhere may understate the gain.
    slight = gain < tolerance / jnp.where(walk.steps > 0, 1, _NEARLY**2)
    settled, stuck = base.feasible & slight & (off_line < aim.slack), ~(promised > 0) | jnp.all(x == base.x)
    reachable = merit - problem.merit(residuals + dot(slopes, whole), *terms)
    blocked = aim.predict & (stuck | (reachable < aim.tolerance))
    zero = jnp.zeros_like(walk.steps)
    walk = walk._replace(
        subproblem=problem,
        model=model._replace(metric=metric),
        aim=aim._replace(predict=jnp.array(False)),
        attempt=attempt._replace(
            step=x - base.x, merit=finite(merit), promised=finite(promised), jacobian=jacobian, retries=zero,
            backtracks=zero, last=jnp.abs(gain) < _NEARLY * aim.tolerance,
        ),
        blocked=blocked,
    )  # fmt: skip
    going = walk.evaluating(TRY, x)._replace(stage=jnp.where(aim.predict, ARRIVE, TRY))
    ended = jnp.where(aim.predict, blocked, settled | stuck)
    return tree_where(correcting, corrected, tree_where(ended, walk.at(REST), going))
