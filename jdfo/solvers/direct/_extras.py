"""Further polls that share a batch with a cycle's own stage, so that many workers have points to evaluate."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import indices, tree_where
from jdfo.parts.barrier import extreme_barrier
from jdfo.solvers.direct._search_poll import POLL, START, Centre, Cycle, SearchPoll


class Extras(NamedTuple):
    centres: Centre  # with a leading axis
    points: Array  # (polls, 2n, n)
    mask: Array

    @staticmethod
    def none(centre: Centre, polls: int) -> "Extras":
        n, centres = len(centre.x), jax.tree.map(lambda leaf: jnp.stack([leaf] * polls), centre)
        return Extras(centres, jnp.zeros((polls, 2 * n, n), centre.x.dtype), jnp.zeros((polls, 2 * n), bool))

    def after(self, own: Proposal) -> Proposal:
        return Proposal(
            jnp.vstack([own.x, *self.points]),
            jnp.append(own.mask, self.mask),
            None if own.start is None else jnp.pad(own.start, (0, self.mask.size), constant_values=-1),
        )


def merged(solver: SearchPoll, run: RunContext, cycle: Cycle, trials: Trials) -> tuple[Cycle, Trials]:
    """The cycle after each extra poll, as if that were an iteration; and the trials of its own stage."""
    extras: Extras = cycle.extras
    polls, size = extras.mask.shape
    by_poll = trials.map_rows(lambda rows: rows.reshape(polls + 1, size, *rows.shape[1:]))

    def iteration(points: Any, poll: tuple[Centre, Array]) -> tuple[Any, None]:
        centre, own = poll[0], by_poll.map_rows(lambda rows: rows[poll[1] + 1])
        before = replace(cycle, points=points, outside=None)
        polled = replace(before, stage=jnp.int32(POLL), centre=centre, opened=before.points.clock)
        # Extra polls wait for a feasible point, so none is under way when the first one arrives.
        polled, success = solver._merge(run, polled, own, extreme_barrier(own, run.constrained), centre.step)
        return solver._update_steps(run, polled, success).points, None

    points, _ = jax.lax.scan(iteration, cycle.points, (extras.centres, indices(polls)))
    # The cycle's own stage succeeds only by its own points.
    opened = cycle.opened + points.clock - cycle.points.clock
    return replace(cycle, points=points, opened=opened), by_poll.map_rows(lambda rows: rows[0])


def chosen(solver: SearchPoll, run: RunContext, cycle: Cycle, feasible: Array) -> Extras:
    """The next best centres. When the list has no more, the cycle's own again, with ever smaller steps."""
    points, rows = cycle.points, 2 * run.space.n
    least = jnp.maximum(solver.min_step, run.space.resolution)

    def following(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Extras]:
        free, step = carry
        centre = solver._centre(run, cycle, free)
        found = centre.stamp >= 0
        step = jnp.where(found, step, step * solver.contraction)
        centre = tree_where(found, centre, cycle.centre._replace(step=step))
        wanted = feasible & (cycle.stage != START) & (centre.stamp >= 0) & (centre.step >= least)
        poll = solver._poll(run, replace(cycle, centre=centre))
        centre = centre._replace(stamp=jnp.where(wanted, centre.stamp, -1))
        extra = Extras(centre, poll.points[:rows], poll.mask[:rows] & wanted)
        return (free & (points.timestamp != centre.stamp), step), extra

    free = points.mask & (points.step_size >= least) & ~cycle.is_centre
    return jax.lax.scan(following, (free, cycle.centre.step), length=len(cycle.extras.mask))[1]
