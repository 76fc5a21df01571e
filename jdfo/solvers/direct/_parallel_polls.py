"""DMS's extra polls, which share a batch with the current stage so that many workers have points."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import indices, tree_where
from jdfo.parts.barrier import extreme_barrier
from jdfo.solvers.direct._search_poll import POLL, START, PollCentre

if TYPE_CHECKING:
    from jdfo.solvers.direct._dms import DMS, DMSState


class ParallelPolls(NamedTuple):
    """The extra polls of the next batch. Every array has a leading axis with an entry for each poll."""

    centres: PollCentre
    points: Array  # (polls, directions, n)
    mask: Array

    @staticmethod
    def empty(centre: PollCentre, polls: int, rows: int) -> "ParallelPolls":
        n, centres = len(centre.x), jax.tree.map(lambda leaf: jnp.stack([leaf] * polls), centre)
        points = jnp.zeros((polls, rows, n), centre.x.dtype)
        return ParallelPolls(centres, points, jnp.zeros((polls, rows), bool))

    @staticmethod
    def choose(dms: "DMS", run: RunContext, state: "DMSState", trials: Trials) -> "ParallelPolls":
        """Polls of the next best centres; when those run out, of the stage's own at ever smaller steps."""
        rows, allowed = dms._poll_size(run.space.n), trials.feasible_now & (state.stage != START)

        def next_poll(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], ParallelPolls]:
            unused, step_size = carry
            centre = dms._centre(run, state, unused)
            found = centre.timestamp >= 0
            step_size = jnp.where(found, step_size, step_size * dms.contraction)
            centre = tree_where(found, centre, state.centre._replace(step_size=step_size))
            wanted = allowed & (centre.timestamp >= 0) & (centre.step_size >= dms._min_step_size(run))
            queue = dms._poll(run, replace(state, centre=centre))
            centre = centre._replace(timestamp=jnp.where(wanted, centre.timestamp, -1))
            poll = ParallelPolls(centre, queue.points[:rows], queue.mask[:rows] & wanted)
            return (unused & (state.archive.timestamp != centre.timestamp), step_size), poll

        start = dms._pollable(run, state) & ~state.is_centre, state.centre.step_size
        return jax.lax.scan(next_poll, start, length=(dms.centres or 1) - 1)[1]

    def appended_to(self, own: Proposal) -> Proposal:
        start = None if own.start is None else jnp.pad(own.start, (0, self.mask.size), constant_values=-1)
        return Proposal(jnp.vstack([own.x, *self.points]), jnp.append(own.mask, self.mask), start)

    def merge(
        self, dms: "DMS", run: RunContext, state: "DMSState", trials: Trials
    ) -> tuple["DMSState", Trials]:
        """The state after each of these polls, as an iteration of its own; and the current stage's trials."""
        polls, size = self.mask.shape
        by_poll = trials.map_rows(lambda rows: rows.reshape(polls + 1, size, *rows.shape[1:]))

        def iterate(carry: tuple[Any, Any], poll: tuple[PollCentre, Array]) -> tuple[tuple[Any, Any], None]:
            (archive, successes), (centre, index) = carry, poll
            own = by_poll.map_rows(lambda rows: rows[index + 1])
            polling = replace(state, archive=archive, stage=jnp.int32(POLL), centre=centre, infeasible=None)
            polling = replace(polling, stage_began=archive.clock, successes=successes)
            # These polls wait for a feasible point, so none is under way when phase one ends.
            values = extreme_barrier(own, run.constrained)
            polled, success = dms._merge(run, polling, own, values, centre.step_size)
            polled = dms._update_step_sizes(run, polled, success)
            return (polled.archive, polled.successes), None

        start = state.archive, state.successes
        (archive, successes), _ = jax.lax.scan(iterate, start, (self.centres, indices(polls)))
        # The current stage succeeds only by its own points.
        stage_began = state.stage_began + archive.clock - state.archive.clock
        state = replace(state, archive=archive, stage_began=stage_began, successes=successes)
        return state, by_poll.map_rows(lambda rows: rows[0])
