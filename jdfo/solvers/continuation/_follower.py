"""The base of the solvers that make one walk after another, all feeding one list."""

import abc
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.fold import best, fold, greatest, least
from jdfo.core.gate import Needs, Proposal, Setting, Trials
from jdfo.core.loop import when_needed
from jdfo.core.masked import choose
from jdfo.core.options import number, one_of, size, switch
from jdfo.core.output import Counts
from jdfo.parts.listing import Listing
from jdfo.parts.nondominated import NondominatedList
from jdfo.parts.sampler import Sampler
from jdfo.solvers.continuation import _learning, _stepping
from jdfo.solvers.continuation._controls import CONTROLS
from jdfo.solvers.continuation._planning import Rules, planned
from jdfo.solvers.continuation._spots import box_size, finite, spots_of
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
    points: NondominatedList
    walk: Walk
    plan: Any  # the solver's own, for choosing the next order

    @property
    def evicted(self) -> Array:
        return self.points.evicted

    @property
    def starts(self) -> Array:
        assert self.sampler.starts is not None
        return self.sampler.starts


class Decision(NamedTuple):
    plan: Any
    order: Order
    finished: Array
    marks: Array  # the list's new `step`


def lead(points: NondominatedList, among: Array, f: Array, unit: Array) -> Array:
    """By how many units `f`, `(..., m)`, could worsen in every objective before a listed point covered it."""
    unit = jnp.where(unit > 0, unit, np.inf)
    behind = [finite((points.f[i] - f[..., i, None]) / unit[i]) for i in range(len(unit))]
    return fold(least(jnp.max(jnp.stack(behind), axis=0), among))[0]


class Follower(Listing):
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
    def _first_plan(self, setting: Setting, walk: Walk) -> Any: ...

    @abc.abstractmethod
    def _decide(self, setting: Setting, state: Following, trials: Trials, unit: Array) -> Decision:
        """What to do next, now that the walk is at rest."""

    @property
    def _exact(self) -> bool:
        return False

    @property
    def _needs(self) -> Needs:
        return Needs(recall=True, jacobian=self.gradients)

    def _check(self, counts: Counts) -> None:
        self._refuse_one_objective(counts)
        super()._check(counts)

    @property
    def _warm_starts(self) -> int:
        return 4  # each gets walks of its own

    def _batch_size(self, n: int) -> int:
        return 1 if self.gradients else n + 1

    def _descent(self, setting: Setting, walk: Walk, rows: Array, mask: Any = None, **aim: Any) -> Order:
        """The order for a walk that may begin far from the front."""
        aim |= {"iterations": 20 + 3 * setting.space.n, "tolerance": self.tolerance}
        return order(walk, rows, mask, radius=self.initial_step, keep=0, **aim)

    def _rules(self, setting: Setting) -> Rules:
        # Single precision cannot resolve the default probe.
        probe = self.probe if setting.space.dtype == np.float64 else jnp.maximum(self.probe, 1e-3)
        learning = self.metric == "learned"
        return Rules(
            self._exact, self.gradients, learning, self.reuse, self.control, self.angle, self.deviation, probe
        )

    def _init(self, setting: Setting) -> Following:
        walk = at_rest(setting, self._batch_size(setting.space.n))
        return Following(
            self._sampler(setting), self._empty_list(setting), walk, self._first_plan(setting, walk)
        )

    def _ask(self, setting: Setting, method: Following) -> tuple[Following, Proposal]:
        return method, method.sampler.propose(setting, method.walk.rows, method.walk.mask)

    def _unit(self, setting: Setting, points: NondominatedList, walk: Walk, trials: Trials) -> Array:
        """Each objective's unit: the front's range. It is 0 for an objective that has never changed."""
        if not self.scale:
            return jnp.ones_like(trials.span)
        lowest, highest = fold(least(points.f, points.mask[None]), greatest(points.f, points.mask[None]))
        slope = box_size(setting.space) * walk.model.steepness[: len(lowest)]
        # At a kink or a root, the slope may promise more than the objective has ever changed.
        least_unit = jnp.clip(trials.span, _LEAST_EXTENT / 16 * slope, _LEAST_EXTENT * slope)
        unit = jnp.maximum(jnp.where(trials.feasible_now, highest - lowest, 0), least_unit)
        return jnp.minimum(jnp.where(unit > 0, unit, trials.span), jnp.finfo(unit.dtype).max)

    def _listed(self, setting: Setting, method: Following, trials: Trials) -> NondominatedList:
        """A probe is too near its centre to be worth a place, unless it is a whole step or a new best."""
        points, whole = method.points, np.resize(setting.space.integer, len(trials.x))
        (lowest,) = fold(least(points.f, points.mask[None]))
        notable = whole | jnp.any(trials.f < lowest, axis=1) | ~trials.feasible_before
        offered = trials._replace(fresh=trials.fresh & (notable | (method.walk.stage != PROBE)))
        merged = self._merged(setting, points, offered)
        return replace(merged, step=jnp.where(merged.stamp >= points.clock, self._MARK, merged.step))

    def _walked(self, setting: Setting, before: Walk, points: NondominatedList, trials: Trials) -> Walk:
        """The walk after its batch, with any probes that come next. `points` is the list before it."""
        rules, spots, stage = self._rules(setting), spots_of(trials), before.stage
        jacobian = None if trials.jacobian is None else trials.jacobian[0, :-1]
        if jacobian is not None:
            jacobian = jnp.where(jnp.isnan(jacobian), np.inf, jacobian)

        def arrive() -> Walk:
            ahead = lead(points, points.mask, trials.f, trials.span)
            return _stepping.arrived(before, spots.row(best(before.mask, -spots.violation, ahead)), jacobian)

        def judge() -> Walk:
            return _stepping.judged(rules, setting, before, spots.row(0), jacobian)

        walk = when_needed(stage == TRY, judge, when_needed(stage == ARRIVE, arrive, before))
        measured = (walk.stage if self.gradients else stage) == PROBE
        walk = when_needed(measured, lambda: _learning.learned(rules, setting, walk, spots), walk)
        if not self.gradients:
            walk = when_needed(walk.stage == PROBE, lambda: _learning.probing(rules, setting, walk), walk)
        return walk

    def _tell(self, setting: Setting, method: Following, trials: Trials) -> tuple[Following, Array]:
        points = self._listed(setting, method, trials)
        walk = self._walked(setting, method.walk, method.points, trials)
        unit = self._unit(setting, points, walk, trials)
        planning = (walk.stage == PLAN) | (walk.stage == CORRECT)
        # Closing in on a kink is dear, so the budget sets how closely.
        affordable = (
            0 if self._exact else _KINK_TOLERANCE * (setting.space.n + 1) / trials.budget.astype(unit.dtype)
        )
        tolerance = jnp.maximum(walk.aim.tolerance, walk.rough * affordable)
        walk = when_needed(
            planning, lambda: planned(self._rules(setting), setting, walk, unit, tolerance), walk
        )
        resting = walk.stage == REST
        sampler = method.sampler.advanced(setting, trials, 1, ~jnp.any(points.mask), resting)

        def go_on() -> tuple[Any, Walk, Array, Array]:
            decision = self._decide(setting, Following(sampler, points, walk, method.plan), trials, unit)
            following = choose(decision.finished, walk, walk.obeying(decision.order, setting))
            return decision.plan, following, decision.finished, decision.marks

        unchanged = method.plan, walk, jnp.array(False), points.step
        plan, following, finished, marks = when_needed(resting & ~sampler.active, go_on, unchanged)
        return Following(sampler, replace(points, step=marks), following, plan), finished
