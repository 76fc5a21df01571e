"""The base of the solvers that give the SQP method one task after another, and archive what it evaluates."""

import abc
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.options import number, one_of, size, switch
from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import fast_min, fused_reduce, masked_argmax, max_of, min_of
from jdfo.jaxutils.rounding import clip_finite
from jdfo.parts.archiving import ArchivingAlgorithm
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.parts.points import points_with_constraints
from jdfo.parts.sampler import Sampler
from jdfo.solvers.continuation import _sqp
from jdfo.solvers.continuation._geometry import box_size
from jdfo.solvers.continuation._line_search import CONTROLS, after_trial
from jdfo.solvers.continuation._model_update import after_probes, with_probes
from jdfo.solvers.continuation._sqp import LineGoal, SQPOptions, SQPState, SQPTask
from jdfo.solvers.continuation._sqp_step import next_step
from jdfo.solvers.continuation._starts import StartQueue

# Until the front's range is known, an objective's unit is its linear change over this share of the box.
# At a kink, that may exceed all the change that was ever seen, so the share may be up to 16 times smaller.
_UNIT_SHARE, _MIN_UNIT_SHARE = 0.003, 0.003 / 16
_KINK_TOLERANCE = 3  # converging at a kink is slow, so the tolerance there is this many Jacobians / budget
_MIN_FLOAT32_PROBE = 1e-3  # single precision cannot resolve the default probe


class PathState(NamedTuple):
    sampler: Sampler
    archive: NondominatedArchive
    sqp: SQPState
    schedule: Any  # what the subclass needs to choose the next task
    starts: StartQueue
    observed: Array  # how many points were observed

    @property
    def evicted(self) -> Array:
        return self.archive.evicted


def dominance_margin(archive: NondominatedArchive, among: Array, f: Array, unit: Array) -> Array:
    """By how many units `f`, `(..., m)`, could worsen in all objectives before one of `among` beat it."""
    unit = jnp.where(unit > 0, unit, np.inf)
    margins = [clip_finite((archive.f[i] - f[..., i, None]) / unit[i]) for i in range(len(unit))]
    return fast_min(jnp.max(jnp.stack(margins), axis=0), among)


class PathFollowing(ArchivingAlgorithm):
    """The options and the control flow that `Continuation`, `DirectedSearch` and `Zigzag` share.

    Objective space is measured in units: `unit` holds each objective's range over the front so far.
    """

    gradients: bool = switch(default=False)
    metric: str = one_of("learned", "plain", default="learned")
    control: str = one_of(*CONTROLS, default="wolfe")
    angle: Any = number(default=30.0, above=0, most=90)
    deviation: Any = number(default=1e-3, above=0)
    reuse: bool = switch(default=True)
    probe: Any = number(default=2e-4, above=0, most=0.5)
    initial_step: Any = number(default=0.1, above=0)
    tolerance: Any = number(default=3e-4, above=0)
    start_size: int = size(default=1)

    @abc.abstractmethod
    def _initial_schedule(self, run: RunContext, sqp: SQPState) -> Any: ...

    @abc.abstractmethod
    def _next_task(
        self, run: RunContext, state: PathState, trials: Trials, unit: Array
    ) -> tuple[PathState, SQPTask, Array]:
        """The state, the next task, and whether the run has converged instead. The last task is done.

        Of the state, it may change the schedule, the starts and the archive's step sizes.
        """

    @property
    def _on_line(self) -> bool:
        """Whether iterates must stay on the line, even where leaving it would improve an objective."""
        return False

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(
            min_objectives=2, cached_outputs=True, jacobian=self.gradients, plans_by_budget=True
        )

    def batch_size(self, n: int) -> int:
        return 1 if self.gradients else n + 1

    def _sqp_options(self, run: RunContext) -> SQPOptions:
        probe = self.probe if run.space.dtype == np.float64 else jnp.maximum(self.probe, _MIN_FLOAT32_PROBE)
        return SQPOptions(
            bfgs=self.metric == "learned", gradients=self.gradients, reuse=self.reuse, control=self.control,
            angle=self.angle, deviation=self.deviation, probe=probe, initial_step=self.initial_step,
            tolerance=self.tolerance, paper=self.paper,
        )  # fmt: skip

    def _descent(
        self, run: RunContext, sqp: SQPState, x: Array, mask: Any = True, included: Any = True
    ) -> SQPTask:
        """A descent in the `included` objectives, from a start that may be far from the front."""
        goal = LineGoal(iterations=20 + 3 * run.space.n, tolerance=self.tolerance, included=included)
        return sqp.task(x, goal, self.initial_step, metric_factor=0, mask=mask)

    def on_init(self, run: RunContext) -> PathState:
        sampler = self._initial_sampler(run)
        sqp = SQPState.initial(run, self.batch_size(run.space.n), self._on_line)
        return PathState(
            sampler=sampler,
            archive=self._empty_archive(run),
            sqp=sqp,
            schedule=self._initial_schedule(run, sqp),
            starts=StartQueue.of(sampler),
            observed=jnp.zeros((), np.int32),
        )

    def on_ask(self, run: RunContext, state: PathState) -> tuple[PathState, Proposal]:
        return state, state.sampler.propose(run, state.sqp.batch, state.sqp.mask)

    def on_tell(self, run: RunContext, state: PathState, trials: Trials) -> tuple[PathState, Array]:
        offered = replace(trials, fresh=_worth_archiving(run, state, trials))
        archive = self._merged(run, state.archive, offered)
        options = self._sqp_options(run)
        sqp = _after_batch(options, run, state.sqp, state.archive, trials)
        unit = _units(run, archive, sqp, trials) if self.scale else jnp.ones_like(trials.span)
        # Observed points cost nothing, so they have no part in how the budget is shared out.
        budget = jnp.maximum(trials.budget - state.observed, 1)
        own_trials = replace(trials, evaluations=trials.evaluations - state.observed, budget=budget)
        at_kink = 0 if self._on_line else _KINK_TOLERANCE * (run.space.n + 1) / budget.astype(unit.dtype)
        tolerance = jnp.maximum(sqp.goal.tolerance, sqp.nonsmooth * at_kink)
        needs_qp = (sqp.stage == _sqp.STEP) | (sqp.stage == _sqp.CORRECT)
        sqp = batched_cond(needs_qp, lambda: next_step(options, run, sqp, unit, tolerance), sqp)
        sampler = state.sampler.advanced(run, trials, 1, ~jnp.any(archive.mask), sqp.stage == _sqp.DONE)
        state = state._replace(sampler=sampler, archive=archive, sqp=sqp)

        def begin_next_task() -> tuple[Any, ...]:
            after, task, converged = self._next_task(run, state, own_trials, unit)
            begun = tree_where(converged, sqp, sqp.begin(run, task))
            return begun, after.schedule, after.starts, after.archive.step_size, converged

        # Only what may change goes through the conditional, which would copy the archive.
        unchanged = sqp, state.schedule, state.starts, archive.step_size, jnp.array(False)
        idle = (sqp.stage == _sqp.DONE) & ~sampler.active
        sqp, schedule, starts, step_size, converged = batched_cond(idle, begin_next_task, unchanged)
        archive = replace(archive, step_size=step_size)
        return state._replace(archive=archive, sqp=sqp, schedule=schedule, starts=starts), converged

    def on_observe(self, run: RunContext, state: PathState, trials: Trials) -> PathState:
        """The best of the points become starts, which get their turn when the work in progress ends."""
        after, count = super().on_observe(run, state, trials), jnp.sum(trials.ok, dtype=np.int32)
        return after._replace(starts=state.starts.observed(state, after), observed=state.observed + count)


def _worth_archiving(run: RunContext, state: PathState, trials: Trials) -> Array:
    """The new points, without probes. A probe counts only if it is an integer's step or a new extreme."""
    integer = np.resize(run.space.integer, len(trials.x))
    extreme = jnp.any(trials.f < fast_min(state.archive.f, state.archive.mask[None]), axis=1)
    return trials.fresh & (integer | extreme | ~trials.feasible_before | (state.sqp.stage != _sqp.PROBE))


def _units(run: RunContext, archive: NondominatedArchive, sqp: SQPState, trials: Trials) -> Array:
    """Each objective's range over the front, or an estimate of it. It is 0 if the objective never changed."""
    f, mask = archive.f, archive.mask[None]
    lowest, highest = fused_reduce(min_of(f, mask), max_of(f, mask))
    change = box_size(run.space) * sqp.model.max_change[: len(lowest)]
    estimate = jnp.clip(trials.span, _MIN_UNIT_SHARE * change, _UNIT_SHARE * change)
    unit = jnp.maximum(jnp.where(trials.feasible_now, highest - lowest, 0), estimate)
    return jnp.minimum(jnp.where(unit > 0, unit, trials.span), jnp.finfo(unit.dtype).max)


def _after_batch(
    options: SQPOptions, run: RunContext, before: SQPState, archive: NondominatedArchive, trials: Trials
) -> SQPState:
    """The SQP state after its batch, with any probes that come next. `archive` is from before the batch."""
    points, stage, jacobian = points_with_constraints(trials), before.stage, None
    if trials.jacobian is not None:  # without the last row, which is the violation's
        jacobian = jnp.where(jnp.isnan(trials.jacobian), np.inf, trials.jacobian)[0, :-1]

    def start_from_best() -> SQPState:
        margins = dominance_margin(archive, archive.mask, trials.f, trials.span)
        best = masked_argmax(before.mask, -points.violation, margins)
        return before.after_start(points.row(best), jacobian)

    sqp = batched_cond(stage == _sqp.START, start_from_best, before)
    trial = points.row(0)
    sqp = batched_cond(stage == _sqp.TRIAL, lambda: after_trial(options, run, before, trial, jacobian), sqp)
    # An exact Jacobian came with the point, so its PROBE stage takes no batch of its own.
    probed = (sqp.stage if options.gradients else stage) == _sqp.PROBE
    sqp = batched_cond(probed, lambda: after_probes(options, run, sqp, points), sqp)
    if not options.gradients:
        sqp = batched_cond(sqp.stage == _sqp.PROBE, lambda: with_probes(options, run, sqp), sqp)
    return sqp
