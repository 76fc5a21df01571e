"""The base of the solvers that make one walk after another, all feeding one list."""

import abc
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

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
from jdfo.parts.archiving import ArchivingAlgorithm
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.parts.sampler import Sampler
from jdfo.solvers.continuation import _learning, _stepping
from jdfo.solvers.continuation._controls import CONTROLS
from jdfo.solvers.continuation._planning import Rules, planned
from jdfo.solvers.continuation._spots import box_size, finite, spots_of
from jdfo.solvers.continuation._start_queue import StartQueue
from jdfo.solvers.continuation._walk import (
    ARRIVE,
    CORRECT,
    PLAN,
    PROBE,
    REST,
    TRY,
    Order,
    Walk,
    at_rest,
    order,
)

# Until the front's range is known, an objective's unit is its change over this share of the box.
_LEAST_EXTENT = 0.003
# At a kink, the tolerance is this many Jacobians over the budget.
_KINK_TOLERANCE = 3


class Following(NamedTuple):
    sampler: Sampler
    archive: NondominatedArchive
    walk: Walk
    plan: Any  # the solver's own, for choosing the next order
    starts: StartQueue
    observed: Array  # how many points were observed

    @property
    def evicted(self) -> Array:
        return self.archive.evicted


class Decision(NamedTuple):
    plan: Any
    order: Order
    finished: Array
    marks: Array  # the list's new `step`
    starts: StartQueue


def lead(points: NondominatedArchive, among: Array, f: Array, unit: Array) -> Array:
    """By how many units `f`, `(..., m)`, could worsen in every objective before a listed point covered it."""
    unit = jnp.where(unit > 0, unit, np.inf)
    behind = [finite((points.f[i] - f[..., i, None]) / unit[i]) for i in range(len(unit))]
    return fast_min(jnp.max(jnp.stack(behind), axis=0), among)


class Follower(ArchivingAlgorithm):
    """The options and the control flow that `Continuation`, `DirectedSearch` and `Zigzag` share."""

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

    _MARK: ClassVar[float] = 0.0  # the `step` of a point as it enters the list

    @abc.abstractmethod
    def _first_plan(self, run: RunContext, walk: Walk) -> Any: ...

    @abc.abstractmethod
    def _decide(self, run: RunContext, state: Following, trials: Trials, unit: Array) -> Decision:
        """What to do next, now that the walk is at rest."""

    @property
    def _exact(self) -> bool:
        return False

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(
            min_objectives=2, cached_outputs=True, jacobian=self.gradients, plans_by_budget=True
        )

    def batch_size(self, n: int) -> int:
        return 1 if self.gradients else n + 1

    def _descent(self, run: RunContext, walk: Walk, rows: Array, mask: Any = None, **aim: Any) -> Order:
        """The order for a walk that may begin far from the front."""
        aim |= {"iterations": 20 + 3 * run.space.n, "tolerance": self.tolerance}
        return order(walk, rows, mask, radius=self.initial_step, keep=0, **aim)

    def _rules(self, run: RunContext) -> Rules:
        # Single precision cannot resolve the default probe.
        probe = self.probe if run.space.dtype == np.float64 else jnp.maximum(self.probe, 1e-3)
        learning = self.metric == "learned"
        return Rules(
            self._exact, self.gradients, learning, self.reuse, self.control, self.angle, self.deviation, probe
        )

    def on_init(self, run: RunContext) -> Following:
        walk = at_rest(run, self.batch_size(run.space.n))
        sampler = self._initial_sampler(run)
        return Following(
            sampler=sampler,
            archive=self._empty_archive(run),
            walk=walk,
            plan=self._first_plan(run, walk),
            starts=StartQueue.of(sampler),
            observed=jnp.zeros((), np.int32),
        )

    def on_observe(self, run: RunContext, state: Following, trials: Trials) -> Following:
        """The best of the points become starts, which get their turn when the present task ends."""
        after, clock = super().on_observe(run, state, trials), state.archive.clock
        marks = jnp.where(after.archive.timestamp >= clock, self._MARK, after.archive.step_size)
        return after._replace(
            archive=replace(after.archive, step_size=marks),
            starts=state.starts.observed(after.archive, clock, after.sampler.drawn > state.sampler.drawn),
            observed=state.observed + jnp.sum(trials.ok, dtype=np.int32),
        )

    def on_ask(self, run: RunContext, state: Following) -> tuple[Following, Proposal]:
        return state, state.sampler.propose(run, state.walk.rows, state.walk.mask)

    def _unit(self, run: RunContext, points: NondominatedArchive, walk: Walk, trials: Trials) -> Array:
        """Each objective's unit: the front's range. It is 0 for an objective that has never changed."""
        if not self.scale:
            return jnp.ones_like(trials.span)
        lowest, highest = fused_reduce(
            min_of(points.f, points.mask[None]), max_of(points.f, points.mask[None])
        )
        slope = box_size(run.space) * walk.model.steepness[: len(lowest)]
        # At a kink or a root, the slope may promise more than the objective has ever changed.
        least_unit = jnp.clip(trials.span, _LEAST_EXTENT / 16 * slope, _LEAST_EXTENT * slope)
        unit = jnp.maximum(jnp.where(trials.feasible_now, highest - lowest, 0), least_unit)
        return jnp.minimum(jnp.where(unit > 0, unit, trials.span), jnp.finfo(unit.dtype).max)

    def _listed(self, run: RunContext, state: Following, trials: Trials) -> NondominatedArchive:
        """A probe is too near its centre to be worth a place, unless it is a whole step or a new best."""
        points, whole = state.archive, np.resize(run.space.integer, len(trials.x))
        lowest = fast_min(points.f, points.mask[None])
        notable = whole | jnp.any(trials.f < lowest, axis=1) | ~trials.feasible_before
        offered = replace(trials, fresh=trials.fresh & (notable | (state.walk.stage != PROBE)))
        merged = self._merged(run, points, offered)
        return replace(
            merged, step_size=jnp.where(merged.timestamp >= points.clock, self._MARK, merged.step_size)
        )

    def _walked(self, run: RunContext, before: Walk, points: NondominatedArchive, trials: Trials) -> Walk:
        """The walk after its batch, with any probes that come next. `points` is the list before it."""
        rules, spots, stage = self._rules(run), spots_of(trials), before.stage
        jacobian = None if trials.jacobian is None else trials.jacobian[0, :-1]
        if jacobian is not None:
            jacobian = jnp.where(jnp.isnan(jacobian), np.inf, jacobian)

        def arrive() -> Walk:
            ahead = lead(points, points.mask, trials.f, trials.span)
            return _stepping.arrived(
                before, spots.row(masked_argmax(before.mask, -spots.violation, ahead)), jacobian
            )

        def judge() -> Walk:
            return _stepping.judged(rules, run, before, spots.row(0), jacobian)

        walk = batched_cond(stage == TRY, judge, batched_cond(stage == ARRIVE, arrive, before))
        measured = (walk.stage if self.gradients else stage) == PROBE
        walk = batched_cond(measured, lambda: _learning.learned(rules, run, walk, spots), walk)
        if not self.gradients:
            walk = batched_cond(walk.stage == PROBE, lambda: _learning.probing(rules, run, walk), walk)
        return walk

    def on_tell(self, run: RunContext, state: Following, trials: Trials) -> tuple[Following, Array]:
        points = self._listed(run, state, trials)
        walk = self._walked(run, state.walk, state.archive, trials)
        unit = self._unit(run, points, walk, trials)
        planning = (walk.stage == PLAN) | (walk.stage == CORRECT)
        # Observed points cost nothing, so they have no part in how the budget is shared out.
        own = replace(
            trials, evaluations=trials.evaluations - state.observed, budget=trials.budget - state.observed
        )
        # Closing in on a kink is dear, so the budget sets how closely.
        affordable = (
            0
            if self._exact
            else _KINK_TOLERANCE * (run.space.n + 1) / jnp.maximum(own.budget, 1).astype(unit.dtype)
        )
        tolerance = jnp.maximum(walk.aim.tolerance, walk.rough * affordable)
        walk = batched_cond(planning, lambda: planned(self._rules(run), run, walk, unit, tolerance), walk)
        resting = walk.stage == REST
        sampler = state.sampler.advanced(run, trials, 1, ~jnp.any(points.mask), resting)

        def go_on() -> tuple[Any, Walk, Array, Array, StartQueue]:
            decision = self._decide(
                run, state._replace(sampler=sampler, archive=points, walk=walk), own, unit
            )
            following = tree_where(decision.finished, walk, walk.obeying(decision.order, run))
            return decision.plan, following, decision.finished, decision.marks, decision.starts

        unchanged = state.plan, walk, jnp.array(False), points.step_size, state.starts
        plan, following, finished, marks, starts = batched_cond(resting & ~sampler.active, go_on, unchanged)
        return Following(
            sampler, replace(points, step_size=marks), following, plan, starts, state.observed
        ), finished
