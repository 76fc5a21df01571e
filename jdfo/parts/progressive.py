"""The progressive barrier of Audet and Dennis, for any number of objectives.

It keeps the infeasible points that are nondominated in objectives and violation, up to a threshold on the
violation. The most infeasible of them, which has the best objectives, is polled. The threshold only falls.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.reductions import any_of, fast_any, fast_sum, first_true, fused_reduce
from jdfo.parts.points import Point, no_point

_CAPACITY = 16  # the most infeasible points that are kept


class BarrierOutcome(NamedTuple):
    """How an iteration's points compare with the infeasible incumbent, in Audet and Dennis's terms."""

    dominating: Array  # a point dominated it in objectives and violation
    improving: Array  # a point had a smaller violation


class ProgressiveBarrier(NamedTuple):
    points: Point  # by increasing violation; free rows have an infinite one
    threshold: Array
    outcome: BarrierOutcome  # of the iteration so far

    @staticmethod
    def empty(run: RunContext) -> "ProgressiveBarrier":
        threshold, no = jnp.asarray(np.finfo(run.space.dtype).max, run.space.dtype), jnp.array(False)
        return ProgressiveBarrier(no_point(run, _CAPACITY), threshold, BarrierOutcome(no, no))

    @property
    def incumbent(self) -> Point:
        """The point to poll. Its violation is infinite if there is none."""
        return self.points.row(jnp.maximum(fast_sum(self.points.ok) - 1, 0))

    def offered(
        self, trials: Point, incumbent: Point, no_worse: Callable[[Point, Point], Array]
    ) -> "ProgressiveBarrier":
        """The barrier after a batch. A full one evicts its least infeasible points.

        `incumbent` is the iteration's own, and `no_worse` compares objectives alone.
        """
        pool = jax.tree.map(lambda *fields: jnp.concatenate(fields), self.points, trials)
        h, row = pool.violation, indices(len(pool.x))
        eligible = (h > 0) & (h <= self.threshold)
        others, each = jax.tree.map(lambda a: a[None], pool), jax.tree.map(lambda a: a[:, None], pool)
        weakly_dominated = eligible & (h <= h[:, None]) & no_worse(others, each)
        kept = eligible & ~fast_any(weakly_dominated & (~weakly_dominated.T | (row < row[:, None])))
        rank = fast_sum(kept & ((h < h[:, None]) | ((h == h[:, None]) & (row < row[:, None]))))
        rank -= jnp.maximum(fast_sum(kept) - _CAPACITY, 0)
        source = first_true(kept & (rank == indices(_CAPACITY)[:, None]))
        points = pool.row(source)
        points = points._replace(violation=jnp.where(source < len(h), points.violation, np.inf))

        new = kept & (row >= _CAPACITY) & (h <= incumbent.violation) & incumbent.ok
        dominating, improving = fused_reduce(
            any_of(new & no_worse(pool, incumbent)), any_of(new & (h < incumbent.violation))
        )
        outcome = BarrierOutcome(self.outcome.dominating | dominating, self.outcome.improving | improving)
        return ProgressiveBarrier(points, self.threshold, outcome)

    def tightened(self, incumbent: Point) -> "ProgressiveBarrier":
        """After an iteration, the threshold falls to the incumbent's violation; below it if `improving`."""
        h, no = incumbent.violation, jnp.array(False)
        below = self.outcome.improving & ~self.outcome.dominating
        threshold = jnp.minimum(self.threshold, jnp.where(below, jnp.nextafter(h, 0), h))
        violation = jnp.where(self.points.violation > threshold, np.inf, self.points.violation)
        return ProgressiveBarrier(
            self.points._replace(violation=violation), threshold, BarrierOutcome(no, no)
        )
