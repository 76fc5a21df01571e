"""A member's next poll point. After each positive spanning set, the step halves and a new set is drawn."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import tree_index
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts.bandit import Arm
from jdfo.parts.directions import poll_moves, reflected, signed_axes, with_polled_choices
from jdfo.parts.surrogate import side_lengths
from jdfo.solvers.auto.moves._move import Move, MoveContext, shifted, tree_set

_CONTRACTION = 0.5


class _PollCounts(NamedTuple):
    """For each slot of the archive, which member was last polled there, and how many points it has had."""

    timestamp: Array
    polled: Array


class PollMove(Move):
    name = "poll"
    starts_at_gap = True

    @classmethod
    def applies(cls, run: RunContext) -> bool:
        return True

    def arms(self) -> list[Arm]:
        # A fixed share, so that the run converges where the other moves fail.
        return [Arm(floor=0.02, credit=0, window=10)]

    def init(self, rng: CounterRNG) -> _PollCounts:
        return _PollCounts(jnp.zeros(self.capacity, np.int32), jnp.zeros(self.capacity, np.int32))

    def propose(self, state: _PollCounts, context: MoveContext) -> tuple[_PollCounts, Array]:
        space, n, points, slot = self.run.space, self.run.space.n, context.archive.points, context.gap.parent
        x, timestamp, step, last = tree_index(
            (points.x.data, points.timestamp, points.step_size, state), slot
        )
        polled = jnp.where(last.timestamp == timestamp, last.polled, 0)
        rounds = polled // (2 * n)
        # The same generator throughout a round, whenever its points are asked for.
        rng = CounterRNG(timestamp.astype(np.uint32), rounds.astype(np.uint32)).next()
        axis = signed_axes(((polled + rng.below("first", (), 2 * n)) % (2 * n))[None], n, x.dtype)
        dense = reflected(axis, 2 * rng.uniform("mirror", (n,), x.dtype) - 1)
        direction = jnp.where(rng.below("kind", (), 2) == 0, axis, dense) * side_lengths(space)
        offset = poll_moves(direction, step * _CONTRACTION ** rounds.astype(x.dtype), space)[0]
        point = with_polled_choices(shifted(x, offset)[None], x, direction, rng, space)[0]
        return tree_set(state, slot, _PollCounts(timestamp, polled + 1)), point
