"""A trust-region descent on each objective, from the member that is best in it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jdfo.jaxutils.arrays import indices, tree_index, tree_where
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import round_mantissa
from jdfo.parts.bandit import Arm, Bandit
from jdfo.parts.points import Point
from jdfo.parts.trust_region import StepPrediction, StepRequest
from jdfo.solvers.auto.moves._descent import TrustRegionDescent, descent_window
from jdfo.solvers.auto.moves._move import Move, MoveContext, tree_repeat, tree_set

_AUGMENTATION = 0.003  # the weight of the other objectives, which rules out weakly efficient points
# A first descent has the bonus `0.1 n^2`, up to a limit: in many variables, little else gains at first.
_PRIORITY, _MAX_PRIORITY = 0.1, 30
_PRIORITY_PROGRESS, _PRIORITY_RADIUS = 1e-2, 4e-4  # it loses the bonus below this progress or this radius
_MIN_PROGRESS = 3e-4  # a descent ends if it gains fewer units between reviews


class _Extreme(NamedTuple):
    descent: TrustRegionDescent
    has_priority: Array  # this is the objective's first descent, and it is still fast


class ExtremesMove(Move):
    name = "extremes"
    uses_models = True

    def arms(self) -> list[Arm]:
        m = self.run.counts.objectives
        return [Arm(floor=0.04 / m, credit=0.4, window=descent_window(self.run.space.n))] * m

    def init(self, rng: CounterRNG) -> _Extreme:
        return tree_repeat(_Extreme(TrustRegionDescent.idle(self.run), jnp.array(True)), len(self.arms()))

    def bonus(self, state: _Extreme, bandit: Bandit, evaluations: Array) -> Array:
        space = self.run.space
        return min(_PRIORITY * space.n**2, _MAX_PRIORITY) * state.has_priority.astype(space.dtype)

    def propose(self, state: _Extreme, context: MoveContext) -> tuple[_Extreme, StepRequest]:
        own, scale, dtype = tree_index(state, context.arm), context.archive.scale, self.run.space.dtype
        # Later descents lower the radius and the augmentation at random, since the first values got stuck.
        draws = round_mantissa(context.rng.uniform("again", (2,), dtype))
        radius_draw, weight_draw = jnp.where(own.has_priority, 1, draws)
        weights = (indices(len(scale.unit)) == context.arm).astype(dtype)
        weights += round_mantissa(_AUGMENTATION * weight_draw**4)
        descent = own.descent.started(self.initial_step * radius_draw**2, weights, scale.ideal)
        best = context.archive.best_by(descent.merit.weights[0])
        centre = tree_where(descent.improvement(best, scale.per_unit) > 0, best, descent.centre)
        descent = descent._replace(centre=centre, has_centre=jnp.array(True))
        return tree_set(state, context.arm, own._replace(descent=descent)), descent.request()

    def wants_repair(self, state: _Extreme, context: MoveContext, point: Point, nondominated: Array) -> Array:
        return tree_index(state.descent, context.arm).wants_repair(point, context.archive.scale.per_unit)

    def update(
        self, state: _Extreme, context: MoveContext, point: Point, prediction: StepPrediction
    ) -> _Extreme:
        own, space = tree_index(state, context.arm), self.run.space
        descent, progress = own.descent.updated(space, point, prediction, context)
        ended = (progress < _MIN_PROGRESS) | (descent.radius < space.resolution)
        slowed = (progress < _PRIORITY_PROGRESS) | (descent.radius < _PRIORITY_RADIUS)
        own = _Extreme(
            descent._replace(running=descent.running & ~ended), own.has_priority & ~slowed & ~ended
        )
        return tree_set(state, context.arm, own)
