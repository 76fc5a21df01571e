"""DMS's polls outside the feasible set, under the progressive barrier."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import weakly_dominates
from jdfo.core.run import RunContext
from jdfo.core.trials import Trials
from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.reductions import fast_any
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.parts.points import Point, no_point, points_of
from jdfo.parts.progressive import ProgressiveBarrier


class InfeasiblePolls(NamedTuple):
    """The progressive barrier, and the state of the polls around its incumbent."""

    barrier: ProgressiveBarrier
    centre: Point  # its violation is infinite during the other stages
    step_size: Array
    stages_since: Array  # since the last of these polls

    @staticmethod
    def empty(run: RunContext, step_size: Array) -> "InfeasiblePolls":
        barrier, zero = ProgressiveBarrier.empty(run), jnp.zeros((), np.int32)
        return InfeasiblePolls(barrier=barrier, centre=no_point(run), step_size=step_size, stages_since=zero)

    @property
    def active(self) -> Array:
        """Whether the current stage is one of these polls."""
        return self.centre.ok

    def begin_stage(self, due: Array) -> "InfeasiblePolls":
        """The new stage is one of these polls if that is `due` and the barrier has an incumbent."""
        return self._replace(centre=self.barrier.incumbent.where(due, self.centre))

    def merge(self, trials: Trials, archive: NondominatedArchive) -> "InfeasiblePolls":
        """Offer a batch to the barrier, except for the points that a feasible one weakly dominates."""
        dominated = fast_any(archive.mask & weakly_dominates(archive.f[:, None], trials.f.T[..., None]))
        points, useless = points_of(trials), dominated & trials.feasible_now
        points = replace(points, violation=jnp.where(useless, np.inf, points.violation))
        return self._replace(barrier=self.barrier.offered(points, self.centre, _no_worse))

    def end_stage(self, success: Array, expanded: Array, contracted: Array) -> "InfeasiblePolls":
        """Update the step size and the threshold. `success` says that the stage changed the archive."""
        outcome = self.barrier.outcome
        step_size = jnp.where(outcome.improving, self.step_size, contracted)
        step_size = jnp.where(success | outcome.dominating, expanded, step_size)
        barrier = self.barrier.tightened(self.centre)
        polled = self._replace(barrier=barrier, step_size=step_size, stages_since=0 * self.stages_since)
        following = tree_where(self.active, polled, self._replace(stages_since=self.stages_since + 1))
        return following._replace(centre=replace(self.centre, violation=jnp.full_like(step_size, np.inf)))


def _no_worse(a: Point, b: Point) -> Array:
    return weakly_dominates(jnp.moveaxis(a.f, -1, 0), jnp.moveaxis(b.f, -1, 0))
