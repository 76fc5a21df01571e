"""Uniform crossover, at a random rate, of a member with a random other. At least one variable is copied."""

import jax.numpy as jnp
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.reductions import masked_argmax
from jdfo.parts.bandit import Arm
from jdfo.solvers.auto.moves._move import Move, MoveContext

_RELAXED_RATE = 0.3  # how often the other point is one of the best regardless of the constraints


class CrossoverMove(Move):
    name = "crossover"
    starts_at_gap = True

    @classmethod
    def applies(cls, run: RunContext) -> bool:
        return True

    def arms(self) -> list[Arm]:
        return [Arm(floor=0.03, credit=5, window=10)]

    def propose(self, state: None, context: MoveContext) -> tuple[None, Array]:
        n, rng, archive = self.run.space.n, context.rng, context.archive
        x, mask = archive.member(context.gap.parent).x, archive.points.mask
        donor = archive.member(masked_argmax(mask, rng.bits("donor", mask.shape))).x
        if self.run.counts.inequalities:
            relaxed = context.best_ignoring_constraints(
                rng.uniform("weights", archive.scale.unit.shape, x.dtype)
            )
            donor = jnp.where(rng.uniform("relaxed", (), x.dtype) < _RELAXED_RATE, relaxed.x, donor)
        crossed = rng.uniform("crossed", x.shape, x.dtype) < rng.uniform("rate", (), x.dtype)
        return state, jnp.where(crossed | (indices(n) == rng.below("variable", (), n)), donor, x)
