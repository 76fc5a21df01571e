"""Predictor-corrector continuation: which piece of the front to work on next."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.options import number, size, switch
from jdfo.core.run import RunContext
from jdfo.core.trials import Trials
from jdfo.jaxutils.arrays import tree_where
from jdfo.solvers.continuation import _filling, _scouts
from jdfo.solvers.continuation._follower import Decision, Follower, Following, lead
from jdfo.solvers.continuation._gaps import Gap, Hole, Voids, largest_hole
from jdfo.solvers.continuation._march import March, compass
from jdfo.solvers.continuation._walk import Order, Pace, Walk

# What the last order was: none; a descent to the front; a step of a march; points on a gap's chord; and one
# such point with its corrector.
IDLE, DESCENT, MARCH, CHORD, BISECTION = map(np.int32, range(5))
# Restarts get this share of the budget beyond what one piece needs, in Jacobians; more once the list is full.
_RESTART_SHARE, _ONE_PIECE, _SHARE_WHEN_RESOLVED = 0.3, 40, 0.5
_COARSE = 0.07  # holes wider than this, for each dimension of the front, come before restarts
_SURVEY_STEPS = 40
_IDLE_STEPS = 20  # after so many without a new point, only a restart helps
# With a given spacing, a surface is covered once this many searches in a row find no hole.
_QUIET_SEARCHES = 30


class Course(NamedTuple):
    task: Array
    march: March
    gap: Gap
    voids: Voids
    restarting: Array  # the task belongs to a restart
    coarseness: Array  # the widest hole, as the task began
    opened: Array  # the list's clock then; a march counts with its descent
    restarts: Array
    spent_in_vain: Array  # by the walks of restarts that found nothing new
    evaluations: Array
    quiet: Array


class Continuation(Follower):
    """Predictor-corrector continuation: traces a smooth front from one point, without gradients.

    From each start it descends to the front, and marches along it both ways with long steps. That shows the
    front's length. The rest of the budget goes to filling the gaps evenly, and to restarts that look for
    other pieces. A point between two neighbours costs one evaluation unless it needs correcting.

    Args:
        spacing: The distance between neighbours, in the objectives' own units. If it is given, the march
            takes steps of that length, and the run ends when the starts' pieces are traced.
        steps: The most steps in each way of a march.
        restart: Without `spacing`, spend part of the budget looking for other pieces.
        gradients: Take Jacobians by automatic differentiation, which needs a `Problem`.
        metric: "learned" scales steps by BFGS updates. "plain" uses the pseudo-inverse's direction.
        control: The corrector's step size control: "armijo", "wolfe", "curvature", "cone" or "dominance".
        angle: For "cone", how many degrees a step may stray in objective space.
        deviation: For "curvature", how far a step may leave the path, as a share of the box.
        reuse: Let evaluated neighbours stand in for probes.
        probe: How far the probes for a Jacobian are, as a share of the box. Raise it for a noisy function.
        initial_step: The first step, as a share of the box.
        tolerance: A corrector stops when it can gain less than this share of the front's range.
        start: Without `x0`, how to place the starts, as in `DMS`.
        start_size: How many of them.
        capacity: The most points in the list.

    Examples:
        >>> import jdfo
        >>> problem = jdfo.problems.get("thesis/4.14")
        >>> result = jdfo.minimize(problem, "continuation", budget=300, x0=problem.start)
        >>> bool(abs(result.h).max() <= 1e-6), result.f.min(axis=0).round(3).tolist()
        (True, [0.0, 0.0])

    References:
        Salinas Márquez, A New Gradient Free Continuation Method for the Treatment of Constrained
        Multiobjective Optimization Problems, master's thesis, CINVESTAV-IPN, 2013.
    """

    spacing: Any = number(default=None, above=0)
    steps: int | None = size(default=None)
    restart: bool = switch(default=True)

    _PAPER: ClassVar[dict[str, Any]] = {
        "scale": False,
        "metric": "plain",
        "control": "armijo",
        "spacing": 0.04,
        "capacity": 2048,
    }
    _MARK: ClassVar[float] = _filling.UNMEASURED

    @property
    def capabilities(self) -> Capabilities:
        message = (
            "The front was followed to its ends from every start, with budget left. For more points use a "
            "smaller spacing, and for other pieces give more starts."
        )
        return replace(super().capabilities, convergence=message)

    @property
    def _pace(self) -> Pace:
        return Pace(self.initial_step, self.tolerance, self.spacing)

    def _jacobian_cost(self, run: RunContext) -> int:
        return 1 if self.gradients else run.space.n + 1

    def _first_plan(self, run: RunContext, walk: Walk) -> Course:
        space, m, zero = run.space, run.counts.objectives, jnp.zeros((), np.int32)
        gap = Gap(jnp.stack([space.low] * 2), jnp.zeros((2, m), space.dtype), jnp.zeros((), space.dtype))
        march = March.at(run, walk, compass(m, space.dtype))
        return Course(zero, march, gap, Voids.none(run), jnp.array(False), gap.bend, *[zero] * 5)

    def _decide(self, run: RunContext, state: Following, trials: Trials, unit: Array) -> Decision:
        unit = jnp.where(unit > 0, unit, 1)
        state, chord_failed = self._reviewed(run, state, trials, unit)
        course = state.plan
        marching = (course.task == MARCH) & ~course.march.over
        march, step = course.march.step(run, state.walk, self._pace, unit, state.sampler.rng)
        *afresh, finished = self._new_task(run, state, trials, unit, chord_failed)
        plan, chosen = tree_where(marching, [course._replace(march=march), step], afresh)
        return Decision(
            plan, chosen, finished & ~marching, state.archive.step_size, state.starts.popped(~marching)
        )

    def _reviewed(
        self, run: RunContext, state: Following, trials: Trials, unit: Array
    ) -> tuple[Following, Array]:
        """The state with what the last task has shown, and whether that was a chord that filled nothing."""
        course, walk, points, m = state.plan, state.walk, state.archive, len(unit)
        new = points.mask & (points.timestamp >= course.opened)
        # A point in a hole is ahead of the listed ones too, but a chord would have found it for less.
        margin = jnp.clip(0.4 * course.coarseness, 0.005, 0.05 * (m - 1) ** 2)
        ahead = walk.here.feasible & (lead(points, points.mask & ~new, walk.here.values[:m], unit) > margin)
        limit = self.steps or (_SURVEY_STEPS if self.spacing is None else np.iinfo(np.int32).max)
        onward = course.march.advanced(run, walk, unit, ahead, limit, self.spacing is None)
        headings = compass(m, unit.dtype, state.sampler.rng, course.restarting)
        landed = (course.task == DESCENT) & walk.arrival.ok & walk.here.feasible

        gap, split = course.gap, course.gap.is_split(points, new, unit)
        bend = jnp.where(course.task == CHORD, gap.bend, _filling.measured_bend(gap, walk, unit))
        spent = (trials.evaluations - course.evaluations) * (course.restarting & ~ahead)
        reviewed = course._replace(
            task=jnp.where(landed, MARCH, course.task),
            march=tree_where(landed, March.at(run, walk, headings), onward),
            voids=course.voids.with_gap(gap, (course.task == BISECTION) & ~split),
            spent_in_vain=course.spent_in_vain + spent,
            evaluations=trials.evaluations,
        )
        points = replace(points, step_size=jnp.where(new & (course.task >= CHORD), bend, points.step_size))
        chord_failed = (course.task == CHORD) & ~split & (points.evicted == 0)
        return state._replace(plan=reviewed, archive=points), chord_failed

    def _widest_hole(
        self, run: RunContext, state: Following, trials: Trials, span: Array
    ) -> tuple[Hole, Array]:
        """It, with the spacing that the budget allows; and whether it is the restarts' turn."""
        budget, evaluations, spent = (
            count.astype(span.dtype)
            for count in (trials.budget, trials.evaluations, state.plan.spent_in_vain)
        )
        beyond_one_piece = jnp.maximum(budget - _ONE_PIECE * self._jacobian_cost(run), 0)
        allowance = _RESTART_SHARE * beyond_one_piece * self.restart
        left = jnp.maximum(budget - evaluations - jnp.maximum(allowance - spent, 0), 1)
        hole = largest_hole(state.sampler.rng, state.archive, state.plan.voids, span, left)
        so_far = jnp.minimum(allowance, _RESTART_SHARE * evaluations)
        due = spent < jnp.where(hole.resolved, _SHARE_WHEN_RESOLVED * evaluations, so_far)
        due &= (hole.width < _COARSE * (len(span) - 1)) | (evaluations > _RESTART_SHARE * budget)
        return hole, due & self.restart

    def _new_task(
        self, run: RunContext, state: Following, trials: Trials, unit: Array, chord_failed: Array
    ) -> tuple[Course, Order, Array]:
        """The next start, a restart, or a gap; and whether the run is finished instead."""
        course, walk, points, rng = state.plan, state.walk, state.archive, state.sampler.rng
        span = points.span() if self.spacing is None and self.scale else jnp.ones_like(unit)
        hole, due = self._widest_hole(run, state, trials, span)
        no_front = ~trials.feasible_now | (hole.width <= 1e3 * jnp.finfo(unit.dtype).eps)
        hole = tree_where(
            chord_failed,
            hole._replace(gap=course.gap._replace(bend=course.gap.bend + _filling.INFEASIBLE)),
            hole,
        )
        if self.spacing is None:
            covered, correct = (
                jnp.array(False),
                _filling.worth_correcting(hole, span, self._jacobian_cost(run)),
            )
            restarting = (no_front | due | (state.sampler.idle > _IDLE_STEPS)) & ~chord_failed
            finished = no_front & trials.feasible_now & (not self.restart)
        else:
            # A full list opens holes of its own.
            covered, correct = (
                no_front | (hole.width < 1.5 * self.spacing) | (points.evicted > 0),
                jnp.array(True),
            )
            restarting = ~trials.feasible_now
            finished = ~restarting & ((course.quiet >= _QUIET_SEARCHES) | (len(unit) == 2))
        places, mask = _filling.shares(rng, hole, span, len(walk.rows), correct, points.evicted > 0)
        filling = _filling.fill(
            run, walk, self._pace, hole.gap, unit, (places, mask & ~covered), correct & ~covered
        )

        starting = state.starts.waiting
        restarting &= ~starting
        scouted = _scouts.restart(rng, run.space, points, course.restarts, len(walk.rows), self.initial_step)
        start = self._descent(run, walk, state.starts.head)
        following = course._replace(
            task=jnp.select([starting | restarting, covered, correct], [DESCENT, IDLE, BISECTION], CHORD),
            gap=hole.gap,
            restarting=restarting,
            coarseness=jnp.where(starting, 0, hole.width),
            opened=points.clock,
            # The first restart after the first feasible point begins there.
            restarts=jnp.where(trials.feasible_now & ~trials.feasible_before, 0, course.restarts)
            + restarting,
            quiet=jnp.where(covered & ~starting, course.quiet + 1, 0),
        )
        chosen = tree_where(
            starting, start, tree_where(restarting, self._descent(run, walk, *scouted), filling)
        )
        return following, chosen, finished & ~starting
