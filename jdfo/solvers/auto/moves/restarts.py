"""A trust-region descent from a random point, in search of a better local front."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.reductions import masked_argmax
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import round_mantissa
from jdfo.parts.bandit import Arm, Bandit
from jdfo.parts.points import Point
from jdfo.parts.trust_region import StepPrediction, StepRequest
from jdfo.parts.variation import uniform_points
from jdfo.solvers.auto.moves._candidates import within_reach
from jdfo.solvers.auto.moves._descent import TrustRegionDescent, descent_window
from jdfo.solvers.auto.moves._move import Move, MoveContext

_FIRST_RADIUS = 0.5  # as a share of the option `initial_step`
_MIN_RADIUS = 1e-3  # a descent ends below it
_AUGMENTATION = 0.01  # the weight of the other objectives, which rules out weakly efficient points
_AT_FRONT = 0.02  # a centre that is fewer units behind the front has reached it
_MIN_PROGRESS = 0.7  # between reviews, a descent must gain this share of its distance behind the front,
_MIN_INFEASIBLE_PROGRESS = 0.1  # or remove this share of its violation
# The reach shrinks when a start fails, or a descent ends infeasible although there is a feasible point.
# Otherwise it grows back.
_REACH_SHRINKAGE, _REACH_GROWTH, _MAX_REACH = 0.75, 2.0, 2.0
_MISS_WEIGHT = 0.25  # of each ended descent in `miss_rate`
_MAX_BONUS = 1.2  # once the front has stopped improving, and if every restart ends behind it
_SMALL_GAIN = 1e-2  # the bonus is halved while this much hypervolume is still expected,
_BONUS_HALF_LIFE = 4_000  # and after this many evaluations, since a better front grows ever less likely


class _Restarts(NamedTuple):
    descent: TrustRegionDescent
    miss_rate: Array  # the share of recent descents that ended behind the front, a sign of local fronts
    reach: Array  # how far from a member a descent may start, in sides of the box


class RestartsMove(Move):
    name = "restarts"
    uses_models = has_own_start = True

    def arms(self) -> list[Arm]:
        return [Arm(floor=0.04, credit=1, window=descent_window(self.run.space.n))]

    def init(self, rng: CounterRNG) -> _Restarts:
        one = jnp.ones((), self.run.space.dtype)
        return _Restarts(TrustRegionDescent.idle(self.run), miss_rate=one, reach=one)

    def bonus(self, state: _Restarts, bandit: Bandit, evaluations: Array) -> Array:
        elapsed = evaluations.astype(self.run.space.dtype)
        expected_gain = bandit.typical_gain * elapsed  # in all, if gains fall with the square of time
        share = 1 / ((1 + expected_gain / _SMALL_GAIN) * (1 + (elapsed / _BONUS_HALF_LIFE) ** 2))
        return _MAX_BONUS * share * state.miss_rate

    def propose(self, state: _Restarts, context: MoveContext) -> tuple[_Restarts, StepRequest]:
        m, dtype = self.run.counts.objectives, self.run.space.dtype
        # One objective at a time, because a sum has as many local minima as all its terms together.
        objective = jnp.argmax(context.rng.uniform("sought", (m,), dtype))
        weights = (indices(m) == objective).astype(dtype) + _AUGMENTATION
        descent = state.descent.started(
            self.initial_step * _FIRST_RADIUS * jnp.minimum(state.reach, 1),
            weights,
            context.archive.scale.ideal,
        )
        space, mask = self.run.space, context.archive.points.mask
        member = context.archive.member(masked_argmax(mask, context.rng.bits("member", mask.shape))).x
        start = within_reach(space, uniform_points(context.rng, 1, space)[0], member, state.reach)
        centre = descent.centre._replace(x=jnp.where(descent.has_centre, descent.centre.x, start))
        descent = descent._replace(centre=centre)
        return state._replace(descent=descent), descent.request()

    def wants_repair(
        self, state: _Restarts, context: MoveContext, point: Point, nondominated: Array
    ) -> Array:
        return state.descent.wants_repair(point, context.archive.scale.per_unit)

    def update(
        self, state: _Restarts, context: MoveContext, point: Point, prediction: StepPrediction
    ) -> _Restarts:
        archive, feasible = context.archive, state.descent.centre.feasible
        descent, progress = state.descent.updated(self.run.space, point, prediction, context)
        behind = round_mantissa(archive.distance_behind(descent.centre.f))
        needed = jnp.where(feasible, _MIN_PROGRESS * jnp.maximum(behind, _AT_FRONT), _MIN_INFEASIBLE_PROGRESS)
        ended = (progress < needed) | (descent.radius < _MIN_RADIUS)
        missed = (feasible & (behind > _AT_FRONT)).astype(behind.dtype)
        miss_rate = round_mantissa((1 - _MISS_WEIGHT) * state.miss_rate + _MISS_WEIGHT * missed)
        fruitless = ~descent.has_centre | (ended & ~feasible & archive.has_feasible)
        factor = jnp.where(fruitless, _REACH_SHRINKAGE, jnp.where(ended, _REACH_GROWTH, 1))
        return _Restarts(
            descent._replace(running=descent.running & ~ended & descent.has_centre),
            miss_rate=jnp.where(ended, miss_rate, state.miss_rate),
            reach=round_mantissa(
                jnp.clip(state.reach * factor.astype(behind.dtype), _MIN_RADIUS, _MAX_REACH)
            ),
        )
