"""A member with another value of one unordered choice, and a short descent from there.

The other variables suit the old value, so a good new one may look poor until they have been adjusted.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices, tree_index, tree_where
from jdfo.jaxutils.reductions import masked_argmax
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import round_mantissa
from jdfo.parts.bandit import Arm
from jdfo.parts.choices import codes_of, unordered
from jdfo.parts.points import Point
from jdfo.parts.trust_region import MinimaxMerit, StepPrediction, StepRequest
from jdfo.solvers.auto.moves._descent import TrustRegionDescent
from jdfo.solvers.auto.moves._move import Move, MoveContext

_FIRST_RADIUS = 0.3  # as a share of the option `initial_step`
_AUGMENTATION = 0.2  # the weight of all objectives in each row of the merit
_MIN_PROGRESS = 0.25  # a step must gain this share of the distance behind the front, or of the violation;
_MAX_POOR_STEPS = 2  # and a descent ends after so many that do not


def seldom_tried(space: Space, context: MoveContext, unlike: Array | None = None) -> tuple[Array, Array]:
    """A random unordered choice, as a mask, and a value for it. A value that was seldom tried is likelier.

    With `unlike`, it differs from that point's.
    """
    history, most = context.history, max(space.categories)
    columns, values = np.flatnonzero(unordered(space)), indices(most)
    held = codes_of(history.x.data, space)[:, columns, None] == values  # (points, choices, values)
    tries = jnp.sum(held & (indices(len(held)) < history.added)[:, None, None], axis=0).astype(space.dtype)
    allowed = values < np.array(space.categories)[columns, None]
    if unlike is not None:
        allowed &= values != codes_of(unlike, space)[columns, None]
    # The least of these is a draw in proportion to 1 / (1 + tries).
    waits = round_mantissa(-jnp.log(context.rng.uniform("switch", tries.shape, space.dtype)) * (1 + tries))
    choice, value = jnp.divmod(masked_argmax(allowed.ravel(), -waits.ravel()), most)
    changed = indices(space.n) == tree_index(jnp.asarray(columns, np.int32), choice)
    return changed, space.scaled(value.astype(space.dtype))


class _SwitchDescent(NamedTuple):
    descent: TrustRegionDescent
    poor_steps: Array


class SwitchesMove(Move):
    name = "switches"
    starts_at_gap = uses_models = has_own_start = True

    @classmethod
    def applies(cls, run: RunContext) -> bool:
        return any(run.space.categories) and not all(run.space.categories)

    def arms(self) -> list[Arm]:
        return [Arm(floor=0.6, credit=5, window=20)]

    def init(self, rng: CounterRNG) -> _SwitchDescent:
        return _SwitchDescent(TrustRegionDescent.idle(self.run), jnp.zeros((), np.int32))

    def propose(self, state: _SwitchDescent, context: MoveContext) -> tuple[_SwitchDescent, StepRequest]:
        old, m, dtype = state.descent, self.run.counts.objectives, self.run.space.dtype
        descent = old.started(self.initial_step * _FIRST_RADIUS, jnp.ones(m, dtype), old.centre.f)
        parent = context.archive.member(context.gap.parent).x
        start = replace(descent.centre, x=jnp.where(*seldom_tried(self.run.space, context, parent), parent))
        # The merit improves every objective of the present centre.
        merit = MinimaxMerit(jnp.eye(m, dtype=dtype) + _AUGMENTATION, descent.centre.f)
        descent = descent._replace(centre=tree_where(descent.has_centre, descent.centre, start), merit=merit)
        return _SwitchDescent(descent, jnp.where(old.running, state.poor_steps, 0)), descent.request()

    def wants_repair(
        self, state: _SwitchDescent, context: MoveContext, point: Point, nondominated: Array
    ) -> Array:
        return state.descent.wants_repair(point, context.archive.scale.per_unit)

    def update(
        self, state: _SwitchDescent, context: MoveContext, point: Point, prediction: StepPrediction
    ) -> _SwitchDescent:
        old, archive = state.descent, context.archive
        descent, _ = old.updated(self.run.space, point, prediction, context)
        behind = round_mantissa(archive.distance_behind(descent.centre.f))
        needed = _MIN_PROGRESS * jnp.where(old.centre.feasible, behind, 1)
        gained = point.ok & (old.improvement(point, archive.scale.per_unit) > needed)
        tried = old.has_centre & (prediction.is_step | prediction.stalled | ~point.ok)
        poor_steps = state.poor_steps + (tried & ~gained)
        ended = (
            (poor_steps >= _MAX_POOR_STEPS) | (descent.centre.feasible & (behind <= 0)) | ~descent.has_centre
        )
        return _SwitchDescent(descent._replace(running=descent.running & ~ended), poor_steps)
