"""DMS's polls outside the feasible set, under the progressive barrier."""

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


class Outside(NamedTuple):
    barrier: ProgressiveBarrier
    polled: Point  # its violation is infinite during the other stages
    step: Array
    waited: Array  # how many stages ago the last of these polls was

    @staticmethod
    def empty(run: RunContext, step: Array) -> "Outside":
        return Outside(ProgressiveBarrier.empty(run), no_point(run), step, jnp.zeros((), np.int32))

    @property
    def active(self) -> Array:
        return self.polled.violation < np.inf

    def offered(self, trials: Trials, feasible: NondominatedArchive) -> "Outside":
        """After a batch. An infeasible point that a feasible one covers leads nowhere new."""
        points = points_of(trials)
        covered = fast_any(feasible.mask & weakly_dominates(feasible.f[:, None], trials.f.T[..., None]))
        points = points._replace(violation=jnp.where(covered & trials.feasible_now, np.inf, points.violation))
        return self._replace(barrier=self.barrier.offered(points, self.polled, _no_worse))

    def closed(self, success: Array, expanded: Array, contracted: Array) -> "Outside":
        """After a stage. `success` says that it changed the feasible list."""
        outcome = self.barrier.outcome
        step = jnp.where(
            success | outcome.dominating, expanded, jnp.where(outcome.improving, self.step, contracted)
        )
        over = Outside(self.barrier.tightened(self.polled), self.polled, step, 0 * self.waited)
        following = tree_where(self.active, over, self._replace(waited=self.waited + 1))
        return following._replace(polled=self.polled._replace(violation=jnp.full_like(step, np.inf)))

    def opened(self, due: Array) -> "Outside":
        """At the start of a stage, which is one of these polls if it is `due` and has a centre."""
        return self._replace(polled=self.barrier.incumbent.where(due, self.polled))


def _no_worse(a: Point, b: Point) -> Array:
    return weakly_dominates(jnp.moveaxis(a.f, -1, 0), jnp.moveaxis(b.f, -1, 0))
