"""Predictor-corrector continuation: the choice between descending, tracing, filling a gap and restarting."""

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
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.solvers.continuation import _gaps
from jdfo.solvers.continuation._base import PathFollowing, PathState, dominance_margin
from jdfo.solvers.continuation._gaps import FailedGaps, Gap, WidestGap
from jdfo.solvers.continuation._geometry import apply_step, box_size
from jdfo.solvers.continuation._sqp import MIN_RADIUS, LineGoal, SQPState, SQPTask, corrector_iterations
from jdfo.solvers.continuation._starts import restart_cycle
from jdfo.solvers.continuation._tracing import FrontTrace, branch_directions

# The kinds of task: none; a descent to the front; a predictor-corrector step; points on a gap's chord; and
# one such point with a corrector.
IDLE, DESCENT, TRACE, CHORD, BISECTION = map(np.int32, range(5))
# Restarts that find nothing may spend this share of the budget, beyond the Jacobians that one piece of the
# front needs. The share is larger once the archive has no room for a finer front.
_RESTART_SHARE, _JACOBIANS_PER_PIECE, _RESOLVED_RESTART_SHARE = 0.3, 40, 0.5
_COARSE_WIDTH = 0.07  # early in a run, gaps wider than this for each dimension of the front precede restarts
_MAX_IDLE_STEPS = 20  # after this many steps without an evaluation, only a restart helps
_MAX_BRANCH_STEPS = 40  # the default of `steps`, without a given spacing
_COVERED_SEARCHES = 30  # with a given spacing, a surface is covered once so many searches find no gap
_MIN_WIDTH_ULPS = 1e3  # a front whose widest gap is below this many rounding errors is a single point
# A point is novel if its dominance margin is this share of the widest gap: one within a gap has a margin too,
# but a chord would have found it for less. The margin has limits, the upper one for a curve.
_NOVELTY_SHARE, _MIN_NOVELTY, _MAX_NOVELTY = 0.4, 0.005, 0.05
_GAP_TOLERANCE, _GAP_LINE_TOLERANCE = 1 / 200, 1 / 8  # for a gap's corrector, as shares of the gap's length


class ContinuationSchedule(NamedTuple):
    kind: Array  # of the last task
    trace: FrontTrace
    gap: Gap
    failed_gaps: FailedGaps
    restarting: Array  # the task belongs to a restart
    widest: Array  # the width of the widest gap when the task began; a trace counts as part of its descent
    clock: Array  # the archive's clock then
    restarts: Array
    wasted: Array  # the evaluations of restarts that found nothing novel
    evaluations: Array  # when the last task ended
    covered_searches: Array  # searches in a row that found no gap to fill


class Continuation(PathFollowing):
    """Traces a smooth front from one point, by predictor-corrector continuation.

    From each start it descends to the front, and traces it in both directions with long steps. That shows
    the front's length. The rest of the budget goes to filling the gaps evenly, and to restarts that look for
    other pieces. A point between two neighbours costs one evaluation unless it needs correcting. With
    `paper`, the predictor, the corrector and the controls "curvature" and "dominance" are the thesis's own.

    Args:
        spacing: The distance between neighbours, in the objectives' own units. If it is given, the steps
            along the front have that length, and the run ends when the starts' pieces are traced.
        steps: The most steps in each direction from a start.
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
        capacity: The most points in the archive.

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

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = {
        "scale": False,
        "metric": "plain",
        "control": "armijo",
        "spacing": 0.04,
        "capacity": 2048,
    }

    @property
    def capabilities(self) -> Capabilities:
        message = (
            "The front was followed to its ends from every start, with budget left. For more points use a "
            "smaller spacing, and for other pieces give more starts."
        )
        return replace(super().capabilities, convergence=message)

    def _merged(self, run: RunContext, archive: NondominatedArchive, trials: Trials) -> NondominatedArchive:
        """In place of a step size, each archived point holds the curvature of the gaps beside it."""
        merged = super()._merged(run, archive, trials)
        new = merged.timestamp >= archive.clock
        return replace(merged, step_size=jnp.where(new, _gaps.DEFAULT_CURVATURE, merged.step_size))

    def _initial_schedule(self, run: RunContext, sqp: SQPState) -> ContinuationSchedule:
        m, dtype = run.counts.objectives, run.space.dtype
        count, zero = jnp.zeros((), np.int32), jnp.zeros((), dtype)
        return ContinuationSchedule(
            kind=jnp.asarray(IDLE), trace=FrontTrace.of(run, sqp, branch_directions(m, dtype), self.paper),
            gap=Gap(jnp.stack([run.space.low] * 2), jnp.zeros((2, m), dtype), zero),
            failed_gaps=FailedGaps.empty(run), restarting=jnp.array(False), widest=zero, clock=count,
            restarts=count, wasted=count, evaluations=count, covered_searches=count,
        )  # fmt: skip

    def _next_task(
        self, run: RunContext, state: PathState, trials: Trials, unit: Array
    ) -> tuple[PathState, SQPTask, Array]:
        unit = jnp.where(unit > 0, unit, 1)
        state, chord_failed = self._after_task(run, state, trials, unit)
        schedule, options = state.schedule, self._sqp_options(run)._replace(spacing=self.spacing)
        tracing = (schedule.kind == TRACE) & ~schedule.trace.done
        trace, step = schedule.trace.next_task(options, run, state.sqp, unit, state.sampler.rng)
        *other, converged = self._start_or_fill(run, state, trials, unit, chord_failed)
        schedule, task = tree_where(tracing, [schedule._replace(trace=trace), step], other)
        starts = state.starts.popped(~tracing)
        return state._replace(schedule=schedule, starts=starts), task, converged & ~tracing

    def _after_task(
        self, run: RunContext, state: PathState, trials: Trials, unit: Array
    ) -> tuple[PathState, Array]:
        """The state with what the last task has shown, and whether that was a chord that filled nothing."""
        schedule, sqp, archive, m = state.schedule, state.sqp, state.archive, len(unit)
        kind, gap, new = schedule.kind, schedule.gap, archive.mask & (archive.timestamp >= schedule.clock)
        least_margin = jnp.clip(_NOVELTY_SHARE * schedule.widest, _MIN_NOVELTY, _MAX_NOVELTY * (m - 1) ** 2)
        margin = dominance_margin(archive, archive.mask & ~new, sqp.iterate.f, unit)
        novel = sqp.iterate.feasible & (margin > least_margin)
        max_steps = self.steps or (_MAX_BRANCH_STEPS if self.spacing is None else np.iinfo(np.int32).max)
        continued = schedule.trace.after_task(run, sqp, unit, novel, max_steps, adaptive=self.spacing is None)
        directions = branch_directions(m, unit.dtype, state.sampler.rng, schedule.restarting)
        on_front = (kind == DESCENT) & sqp.start.ok & sqp.iterate.feasible
        split = gap.is_split(archive, new, unit)
        schedule = schedule._replace(
            kind=jnp.where(on_front, TRACE, kind),
            trace=tree_where(on_front, FrontTrace.of(run, sqp, directions, self.paper), continued),
            failed_gaps=schedule.failed_gaps.with_gap(gap, (kind == BISECTION) & ~split),
            wasted=schedule.wasted
            + (trials.evaluations - schedule.evaluations) * (schedule.restarting & ~novel),
            evaluations=trials.evaluations,
        )
        curvature = jnp.where(kind == CHORD, gap.curvature, gap.measured_curvature(sqp, unit))
        in_gap = new & ((kind == CHORD) | (kind == BISECTION))
        archive = replace(archive, step_size=jnp.where(in_gap, curvature, archive.step_size))
        chord_failed = (kind == CHORD) & ~split & (archive.evicted == 0)
        return state._replace(schedule=schedule, archive=archive), chord_failed

    def _widest_gap(
        self, run: RunContext, state: PathState, trials: Trials, span: Array
    ) -> tuple[WidestGap, Array]:
        """That gap, with the spacing that the budget allows; and whether a restart is due instead."""
        counts = trials.budget, trials.evaluations, state.schedule.wasted
        budget, evaluations, wasted = (count.astype(span.dtype) for count in counts)
        spare = jnp.maximum(budget - _JACOBIANS_PER_PIECE * self.batch_size(run.space.n), 0)
        allowance = _RESTART_SHARE * spare * self.restart
        remaining = jnp.maximum(budget - evaluations - jnp.maximum(allowance - wasted, 0), 1)
        find = _gaps.widest_on_curve if len(span) == 2 else _gaps.widest_on_surface
        widest = find(state.sampler.rng, state.archive, state.schedule.failed_gaps, span, remaining)
        allowance_so_far = jnp.minimum(allowance, _RESTART_SHARE * evaluations)
        due = wasted < jnp.where(widest.resolved, _RESOLVED_RESTART_SHARE * evaluations, allowance_so_far)
        due &= (widest.width < _COARSE_WIDTH * (len(span) - 1)) | (evaluations > _RESTART_SHARE * budget)
        return widest, due & self.restart

    def _start_or_fill(
        self, run: RunContext, state: PathState, trials: Trials, unit: Array, chord_failed: Array
    ) -> tuple[ContinuationSchedule, SQPTask, Array]:
        """The next start, or else a restart, or else a gap to fill; and whether the run has converged."""
        schedule, sqp, archive, rng = state.schedule, state.sqp, state.archive, state.sampler.rng
        span = archive.span() if self.spacing is None and self.scale else jnp.ones_like(unit)
        widest, restart_due = self._widest_gap(run, state, trials, span)
        no_front = ~trials.feasible_now | (widest.width <= _MIN_WIDTH_ULPS * jnp.finfo(unit.dtype).eps)
        # A gap whose chord has failed is tried again at once, with a corrector.
        retried = schedule.gap._replace(curvature=schedule.gap.curvature + _gaps.USELESS_CHORD)
        widest, rows = widest._replace(gap=tree_where(chord_failed, retried, widest.gap)), len(sqp.batch)
        if self.spacing is None:
            covered, correct = jnp.array(False), widest.worth_correcting(span, self.batch_size(run.space.n))
            restarting = (no_front | restart_due | (state.sampler.idle > _MAX_IDLE_STEPS)) & ~chord_failed
            converged = no_front & trials.feasible_now & (not self.restart)
        else:
            # A full archive opens gaps of its own, which must not keep the run going.
            covered = no_front | (widest.width < _gaps.WIDTH_TOLERANCE * self.spacing) | (archive.evicted > 0)
            correct, restarting = jnp.array(True), ~trials.feasible_now
            converged = ~restarting & ((schedule.covered_searches >= _COVERED_SEARCHES) | (len(unit) == 2))
        shares, mask = widest.chord_positions(rng, span, rows, correct, archive.evicted > 0)
        fill = self._fill(run, sqp, widest.gap, unit, shares, correct & ~covered)
        fill = fill._replace(mask=mask & ~covered)

        starting = state.starts.waiting
        restarting &= ~starting
        batch, mask = restart_cycle(rng, run.space, archive, schedule.restarts, rows, self.initial_step)
        task = tree_where(restarting, self._descent(run, sqp, batch, mask), fill)
        task = tree_where(starting, self._descent(run, sqp, state.starts.head), task)
        # The cycle of restarts begins anew at the first feasible point, so that the next one is close to it.
        restarts = jnp.where(trials.feasible_now & ~trials.feasible_before, 0, schedule.restarts)
        schedule = schedule._replace(
            kind=jnp.select([starting | restarting, covered, correct], [DESCENT, IDLE, BISECTION], CHORD),
            gap=widest.gap,
            restarting=restarting,
            widest=jnp.where(starting, 0, widest.width),
            clock=archive.clock,
            restarts=restarts + restarting,
            covered_searches=jnp.where(covered & ~starting, schedule.covered_searches + 1, 0),
        )
        return schedule, task, converged & ~starting

    def _fill(
        self, run: RunContext, sqp: SQPState, gap: Gap, unit: Array, shares: Array, correct: Array
    ) -> SQPTask:
        """Evaluate those shares of the gap's chord. If `correct`, descend to the front from the first."""
        chord, length = gap.x[1] - gap.x[0], gap.length(unit)
        goal = LineGoal(
            iterations=correct * corrector_iterations(run),
            tolerance=jnp.maximum(self.tolerance, _GAP_TOLERANCE * length if self.spacing is None else 0),
            line_tolerance=_GAP_LINE_TOLERANCE * length,
            target=jnp.nan_to_num(gap.f[0] + shares[0] * (gap.f[1] - gap.f[0])),
            through_start=False,
        )
        batch = apply_step(run.space, gap.x[0], shares[:, None] * chord)
        radius = jnp.clip(jnp.max(jnp.abs(chord)) / box_size(run.space), MIN_RADIUS, self.initial_step)
        return sqp.task(batch, goal, radius, metric_factor=~sqp.nonsmooth)
