"""What a walk makes of its evaluations: arriving somewhere, and judging a step."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.reductions import dot, max_abs
from jdfo.solvers.continuation import _controls
from jdfo.solvers.continuation._planning import Rules
from jdfo.solvers.continuation._spots import Spot, box_size, finite, moved, over
from jdfo.solvers.continuation._walk import CORRECT, PATIENCE, PLAN, PROBE, REST, TRY, Walk

_RETRIES = 6


def arrived(walk: Walk, spot: Spot, jacobian: Array | None) -> Walk:
    """The walk at the point that it was sent to, or at rest if that failed."""
    aim, zero = walk.aim, jnp.zeros_like(walk.steps)
    attempt = walk.attempt._replace(best=spot, retries=zero, backtracks=zero)
    attempt = attempt if jacobian is None else attempt._replace(jacobian=jacobian)
    there = walk._replace(here=spot, attempt=attempt)
    following = tree_where(aim.iterations > 0, there.at(PROBE), there.at(REST))
    return tree_where(spot.ok, following, walk.at(REST))._replace(arrival=spot)


def judged(rules: Rules, run: RunContext, walk: Walk, new: Spot, jacobian: Array | None) -> Walk:
    """The walk after a trial: it is corrected, extended, accepted, shortened or given up."""
    space, attempt, problem, terms = run.space, walk.attempt, walk.subproblem, (run, rules.exact)
    m, first = run.counts.objectives, attempt.retries == 0

    def merit_of(spot: Spot) -> Array:
        return jnp.where(spot.ok, problem.merit(problem.residuals(spot.values, *terms), *terms), np.inf)

    kept = (
        first
        | (merit_of(new) < merit_of(attempt.best))
        | (new.feasible & (merit_of(new) < attempt.merit) & ~attempt.best.feasible)
    )
    if jacobian is None:
        offset = new.x - attempt.best.x
        surprise = new.values - attempt.best.values - dot(attempt.jacobian, offset)
        secant = attempt.jacobian + surprise[:, None] * over(offset, dot(offset, offset))
        jacobian = jnp.where(jnp.isfinite(secant) & ~first, secant, walk.model.jacobian)
    attempt = tree_where(kept, attempt._replace(best=new, previous=attempt.best, jacobian=jacobian), attempt)
    trial, residuals = attempt.best, problem.residuals(attempt.best.values, *terms)

    ratio = finite((attempt.merit - merit_of(trial)) / attempt.promised)
    change = (residuals - problem.residuals(walk.here.values, *terms))[:m]
    expected = dot(problem.slopes(walk.model.jacobian, *terms), attempt.step)[:m]
    good = trial.ok & _controls.accepts(rules.control, ratio, change, expected, rules.angle)
    good |= ~walk.here.feasible & (ratio > 0)
    astray = ~trial.feasible
    if rules.exact:
        astray |= problem.distance_from_line(residuals, run) > walk.aim.slack
    # The Lagrangian tells what the merit would be, back on the line and on the active constraints.
    promising = dot(problem.weights, residuals) < attempt.merit - 0.1 * attempt.promised
    curved = first & ~good & (jnp.sum(problem.weights != 0) > 1)
    may_retry = kept & trial.ok & (attempt.retries < _RETRIES)
    correct = may_retry & (good | promising) & (astray | curved)
    extend = may_retry & good & (attempt.backtracks == 0) & _controls.too_short(rules.control, ratio)

    retried = walk._replace(attempt=attempt._replace(retries=attempt.retries + 1))
    factor = jnp.where(good, 2, jnp.where(trial.ok, _controls.contraction(rules.control, ratio), 0.25))
    resized = attempt._replace(
        step=factor * attempt.step, promised=factor * attempt.promised, last=attempt.last & good,
        retries=jnp.where(good, attempt.retries + 1, 0), backtracks=attempt.backtracks + ~good,
    )  # fmt: skip
    again = walk._replace(attempt=resized).evaluating(TRY, moved(space, walk.here.x, resized.step))
    shorten = ~good & (attempt.backtracks < (2 if rules.learning else 8))
    ended = _after_line_search(rules, run, walk._replace(attempt=attempt), good, ratio)
    return tree_where(correct, retried.at(CORRECT), tree_where(extend | shorten, again, ended))


def _after_line_search(rules: Rules, run: RunContext, walk: Walk, good: Array, ratio: Array) -> Walk:
    attempt, size = walk.attempt, box_size(run.space)
    length = max_abs(attempt.step)
    at_once = good & (attempt.backtracks == 0)
    radius = jnp.where(at_once, jnp.maximum(walk.radius, 2 * length), 2 * length)
    # In an unbounded problem, the box is only where the search began.
    radius = jnp.minimum(radius, jnp.maximum(size, max_abs(walk.here.x - run.space.low)))
    walk = walk._replace(
        here=tree_where(good, attempt.best, walk.here),
        radius=radius,
        aim=walk.aim._replace(iterations=walk.aim.iterations - 1),
        model=walk.model._replace(calm=jnp.where(at_once, walk.model.calm + 1, 0)),
        failures=jnp.where(good, 0, walk.failures + (1 if rules.learning else 2)),
        steps=walk.steps + 1,
        # The first step's length is a guess, even where the function is smooth.
        setbacks=walk.setbacks + attempt.backtracks * (walk.steps > 0),
    )
    # A step to the bottom of a parabola gains half of what its slope promised.
    finished = good & attempt.last & (jnp.abs(ratio - 0.5) < 0.25) & attempt.best.feasible
    finished |= (walk.aim.iterations <= 0) | (walk.failures >= PATIENCE)
    finished |= radius < 64 * run.space.resolution
    # A refused point is probed too: the change of slope across a kink is what the metric needs.
    informative = good | (attempt.best.ok & rules.learning) | jnp.any(walk.model.borrowed)
    return walk.at(REST)._replace(stage=jnp.where(finished, REST, jnp.where(informative, PROBE, PLAN)))
