"""Renewing a walk's model: which neighbours to evaluate, and what they teach."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import dominates
from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.reductions import dot, masked_argmax, max_abs
from jdfo.solvers.continuation import _metric, _slopes
from jdfo.solvers.continuation._planning import Rules
from jdfo.solvers.continuation._spots import Spot, box_size
from jdfo.solvers.continuation._walk import CALM, PLAN, Walk

# Probes stay this many times closer than steps are long, so that a kink can be approached.
_PROBE_RATIO = 64


def _centre(walk: Walk) -> Spot:
    """Where to probe. After a failure, borrowed slopes are the first suspects, and are measured."""
    return tree_where(jnp.any(walk.model.borrowed), walk.here, walk.attempt.best)


def probing(rules: Rules, run: RunContext, walk: Walk) -> Walk:
    """The walk with the probes in its batch that its neighbours do not make needless."""
    space, model, attempt, centre = run.space, walk.model, walk.attempt, _centre(walk)
    share = jnp.minimum(rules.probe, walk.radius / box_size(space) / _PROBE_RATIO)
    smooth = (model.calm >= CALM) & rules.reuse
    travelled, near = centre.x - model.anchor.x, attempt.previous.x - centre.x
    # From the slope at the step's start and the change over it, a parabola gives the slope at its end.
    linear = dot(model.jacobian, travelled)
    bend = centre.values - model.anchor.values - linear
    shortest = share * box_size(space)
    close = (max_abs(near) > shortest) & (max_abs(near) < 0.1 * max_abs(travelled))
    corrected = (attempt.retries > 0) & attempt.previous.ok & close
    behind = model.anchor.ok & (max_abs(travelled) > shortest)
    neighbours = (
        _slopes.Neighbour(near, attempt.previous.values - centre.values, smooth & corrected),
        _slopes.Neighbour(travelled, linear + 2 * bend, smooth & behind),
    )
    known = _slopes.eliminated(neighbours, space)
    asked = jnp.where(_remeasuring(walk), model.borrowed, ~known.axes)
    spare = (0, len(walk.rows) - space.n)
    rows = jnp.pad(_slopes.probes(space, centre.x, share, model.signs), (spare, (0, 0)))
    return walk._replace(rows=rows, mask=jnp.pad(asked, spare), known=known)


def _remeasuring(walk: Walk) -> Array:
    return jnp.any(walk.model.borrowed) & (walk.failures > 0) & jnp.all(walk.model.anchor.x == walk.here.x)


def learned(rules: Rules, run: RunContext, walk: Walk, probed: Spot) -> Walk:
    """The walk with a new Jacobian, and with a metric that has learned from its change."""
    model, centre, n = walk.model, _centre(walk), run.space.n
    if rules.gradients:
        centre, exact = walk.attempt.best, walk.attempt.jacobian
        # A root has an infinite slope at a bound. The other variables can still move.
        failed = ~jnp.all(jnp.isfinite(exact), axis=0)
        jacobian, borrowed = jnp.where(failed, 0, exact), model.borrowed
    else:
        earlier = jnp.where(model.anchor.ok, model.jacobian, 0)
        jacobian, failed = _slopes.estimated(centre, probed, walk.mask[:n], walk.known, earlier)
        borrowed = walk.known.axes
    metric, is_learned = model.metric, model.learned
    if rules.learning:
        change = walk.subproblem.gradient(jacobian - model.jacobian, run, rules.exact)
        # Huge multipliers mean that the constraints' linearisations could not be met.
        informative = model.anchor.ok & (max_abs(walk.subproblem.weights) < 1e4)
        # A variable at a bound takes no part, and its slope there may be a root's.
        ends = jnp.stack([centre.x, model.anchor.x])
        informative &= jnp.all((ends > run.space.lower) & (ends < run.space.upper), axis=0)
        step, change = (jnp.where(informative, each, 0) for each in (centre.x - model.anchor.x, change))
        metric, is_learned = _metric.updated(metric, is_learned, step, change, walk.attempt.backtracks == 0)
    taught = model._replace(
        metric=metric, learned=is_learned, signs=jnp.where(failed, -model.signs, model.signs)
    )
    moved = taught._replace(anchor=centre, jacobian=jacobian, borrowed=borrowed, failed=failed)
    at_centre = jnp.all(centre.x == walk.here.x)
    walk = walk._replace(model=tree_where(at_centre, moved, taught))
    if any(run.space.integer) and not rules.gradients:
        walk = walk._replace(here=_best_integer_move(run, walk.here, probed))
    return walk.at(PLAN)


def _best_integer_move(run: RunContext, here: Spot, probed: Spot) -> Spot:
    """An integer's probe is a whole step, so it is taken if it is better."""
    m, integer = run.counts.objectives, np.resize(run.space.integer, len(probed.x))
    better = (probed.violation < here.violation) | (
        probed.feasible & dominates(probed.values[:, :m].T, here.values[:m, None])
    )
    row = masked_argmax(better & integer, -probed.violation)
    return tree_where(row < len(integer), probed.row(row), here)
