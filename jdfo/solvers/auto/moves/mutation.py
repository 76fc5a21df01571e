"""A member with one variable drawn anew, or moved by a step of random order of magnitude."""

import jax.numpy as jnp
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.rounding import round_mantissa
from jdfo.parts.bandit import Arm
from jdfo.parts.choices import switched, with_choices_of
from jdfo.parts.surrogate import side_lengths
from jdfo.parts.variation import integer_step
from jdfo.solvers.auto.moves._move import Move, MoveContext, feasibility_overdue, shifted

_REDRAW_RATE = 0.35  # how often the variable is drawn anew
_OVERHANG = 0.05  # that draw reaches this share beyond the box, so that the bounds are drawn too
_MAX_SIGMA, _MIN_SIGMA_RATIO = 0.5, 0.02  # a step's standard deviation is log-uniform, in sides of the box


class MutationMove(Move):
    name = "mutation"
    starts_at_gap = True
    overdue_bonus = 4

    @classmethod
    def applies(cls, run: RunContext) -> bool:
        return True

    def arms(self) -> list[Arm]:
        return [Arm(floor=0.025, credit=1.5, window=10)]

    def propose(self, state: None, context: MoveContext) -> tuple[None, Array]:
        space, rng, x = self.run.space, context.rng, context.archive.member(context.gap.parent).x
        kind_draw, position, exponent = rng.uniform("mutation", (3,), x.dtype)
        redraws = kind_draw < _REDRAW_RATE
        if self.run.counts.inequalities:
            overdue = feasibility_overdue(self.run, context.archive, context.history)
            weights = rng.uniform("weights", (self.run.counts.objectives,), x.dtype)
            x, redraws = (
                jnp.where(overdue, context.best_ignoring_constraints(weights).x, x),
                redraws | overdue,
            )
        normal = rng.normal("mutation", (), x.dtype)
        step = jnp.abs(normal) * _MAX_SIGMA * _MIN_SIGMA_RATIO**exponent * side_lengths(space)
        step = jnp.maximum(step, integer_step(space))
        upwards = jnp.where(normal > 0, x < space.upper, x <= space.lower)
        redrawn = space.low + round_mantissa((1 + 2 * _OVERHANG) * position - _OVERHANG, 24) * space.width
        mutant = jnp.where(redraws, redrawn, shifted(x, jnp.where(upwards, step, -step)))
        if any(space.categories):
            mutant = with_choices_of(switched(x, rng.bits("choice", x.shape), space), mutant, space)
        return state, jnp.where(indices(space.n) == rng.below("variable", (), space.n), mutant, x)
