"""A trust-region descent on a weighted sum of the objectives, for the extremes and the restarts."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.rounding import finite_or, round_mantissa
from jdfo.parts.points import Point, no_point_with_constraints
from jdfo.parts.trust_region import MinimaxMerit, StepPrediction, StepRequest, updated_radius
from jdfo.solvers.auto.moves._move import MoveContext

_WINDOW, _WINDOW_PER_VARIABLE = 8, 1.3  # the bandit averages a descent's gains over this many evaluations
_MIN_PERIOD = 7  # progress is reviewed after this many evaluations plus n / 2, except the first time
_EXPECTED_REDUCTIONS = 3  # from an infeasible centre, removing 1/3 of the violation counts as a ratio of 1
_REPAIRABLE_VIOLATION = 0.5  # from there, a point is repaired if it has less than this share of the violation
_REFUSED_FACTOR = 0.97  # on the radius, when `feasible` refuses a point


def descent_window(n: int) -> float:
    return _WINDOW + _WINDOW_PER_VARIABLE * n


class TrustRegionDescent(NamedTuple):
    running: Array  # otherwise it starts again when its arm is next drawn
    has_centre: Array
    centre: Point
    radius: Array
    merit: MinimaxMerit
    after_failure: Array  # its last step was unsuccessful
    age: Array  # its evaluations, apart from the probes of unknown partial derivatives
    progress: Array  # the sum of its improvements since the last review

    @staticmethod
    def idle(run: RunContext) -> "TrustRegionDescent":
        m, zero, no = run.counts.objectives, jnp.zeros((), run.space.dtype), jnp.array(False)
        return TrustRegionDescent(
            running=no,
            has_centre=no,
            centre=replace(no_point_with_constraints(run), violation=zero),
            radius=zero,
            merit=MinimaxMerit(jnp.full((m, m), zero), jnp.full(m, zero)),
            after_failure=no,
            age=jnp.zeros((), np.int32),
            progress=zero,
        )

    def started(self, radius: Array, weights: Array, ideal: Array) -> "TrustRegionDescent":
        """A new descent without a centre, unless this one is still running."""
        new = self._replace(
            running=jnp.array(True),
            has_centre=jnp.array(False),
            radius=round_mantissa(radius),
            merit=MinimaxMerit(jnp.broadcast_to(weights, self.merit.weights.shape), ideal),
            after_failure=jnp.array(False),
            age=0 * self.age,
            progress=0 * self.progress,
        )
        return tree_where(self.running, self, new)

    def request(self) -> StepRequest:
        return StepRequest(
            centre=replace(self.centre, violation=jnp.where(self.has_centre, self.centre.violation, np.inf)),
            radius=self.radius,
            merit=self.merit,
            after_failure=self.after_failure,
            repair=jnp.array(False),
        )

    def improvement(self, point: Point, per_unit: Array) -> Array:
        """Positive if `point` is a better centre: the merit's decrease, or the share of violation removed."""
        decrease = jnp.where(point.feasible, self._merit_decrease(point, per_unit), -1)
        removed = round_mantissa(finite_or(1 - point.violation / self.centre.violation, -1))
        return jnp.where(self.has_centre, jnp.where(self.centre.feasible, decrease, removed), 1)

    def wants_repair(self, point: Point, per_unit: Array) -> Array:
        less_violated = point.violation < _REPAIRABLE_VIOLATION * self.centre.violation
        return jnp.where(self.centre.feasible, self._merit_decrease(point, per_unit) > 0, less_violated)

    def updated(
        self, space: Space, point: Point, prediction: StepPrediction, context: MoveContext
    ) -> tuple["TrustRegionDescent", Array]:
        """The descent after its point; and its progress if a review is due, or else infinity."""
        improvement = jnp.where(point.ok, self.improvement(point, context.archive.scale.per_unit), -1)
        ratio = jnp.where(
            self.centre.feasible, improvement / prediction.decrease, _EXPECTED_REDUCTIONS * improvement
        )
        radius, unsuccessful = updated_radius(
            space, self.radius, prediction, ratio, ~point.ok & self.has_centre
        )
        counted = self.has_centre & ~(prediction.gradient_unknown & point.ok)
        if context.refused is not None:  # it cost nothing, and has taught the next step where the boundary is
            radius = jnp.where(context.refused, round_mantissa(_REFUSED_FACTOR * self.radius), radius)
            radius = jnp.where(self.has_centre, radius, self.radius)
            unsuccessful = jnp.where(context.refused, self.after_failure, unsuccessful)
            counted &= ~context.refused
        age, period = self.age + counted, space.n // 2 + _MIN_PERIOD
        progress = self.progress + jnp.where(self.has_centre, jnp.maximum(improvement, 0), 0)
        period_ends = counted & (age % period == 0)
        descent = self._replace(
            has_centre=self.has_centre | point.ok,
            centre=tree_where(improvement > 0, point, self.centre),
            radius=radius,
            after_failure=unsuccessful,
            age=age,
            progress=jnp.where(period_ends, 0, progress),
        )
        return descent, jnp.where(period_ends & (age > period), progress, np.inf)

    def _merit_decrease(self, point: Point, per_unit: Array) -> Array:
        return self.merit.decrease(self.centre.f, point.f - self.centre.f, per_unit)
