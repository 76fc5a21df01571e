"""The progressive barrier of Audet and Dennis, for any number of objectives.

It keeps the infeasible points that no other beats in both objectives and violation, up to a threshold on the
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

_CAPACITY = 16


class Verdict(NamedTuple):
    """What an iteration did for the infeasible incumbent."""

    dominating: Array  # a point beat it in objectives and violation
    improving: Array  # a point had a smaller violation


class ProgressiveBarrier(NamedTuple):
    points: Point  # by increasing violation; free rows have an infinite one
    threshold: Array
    verdict: Verdict  # on the iteration so far

    @staticmethod
    def empty(run: RunContext) -> "ProgressiveBarrier":
        threshold, no = jnp.asarray(np.finfo(run.space.dtype).max, run.space.dtype), jnp.array(False)
        return ProgressiveBarrier(no_point(run, _CAPACITY), threshold, Verdict(no, no))

    @property
    def incumbent(self) -> Point:
        """The point to poll. Its violation is infinite if there is none."""
        return self.points.row(jnp.maximum(fast_sum(self.points.violation < np.inf) - 1, 0))

    def offered(
        self, trials: Point, incumbent: Point, no_worse: Callable[[Point, Point], Array]
    ) -> "ProgressiveBarrier":
        """The barrier after a batch. A full one gives up its least infeasible points.

        `incumbent` is the iteration's own, and `no_worse` compares objectives alone.
        """
        pool = jax.tree.map(lambda *fields: jnp.concatenate(fields), self.points, trials)
        h, row = pool.violation, indices(len(pool.x))
        allowed = (h > 0) & (h <= self.threshold)
        others, own = jax.tree.map(lambda a: a[None], pool), jax.tree.map(lambda a: a[:, None], pool)
        covers = allowed & (h <= h[:, None]) & no_worse(others, own)
        kept = allowed & ~fast_any(covers & (~covers.T | (row < row[:, None])))
        place = fast_sum(kept & ((h < h[:, None]) | ((h == h[:, None]) & (row < row[:, None]))))
        place -= jnp.maximum(fast_sum(kept) - _CAPACITY, 0)
        source = first_true(kept & (place == indices(_CAPACITY)[:, None]))
        points = pool.row(source)
        points = points._replace(violation=jnp.where(source < len(h), points.violation, np.inf))

        new = kept & (row >= _CAPACITY) & (h <= incumbent.violation) & (incumbent.violation < np.inf)
        dominating, improving = fused_reduce(
            any_of(new & no_worse(pool, incumbent)), any_of(new & (h < incumbent.violation))
        )
        verdict = Verdict(self.verdict.dominating | dominating, self.verdict.improving | improving)
        return ProgressiveBarrier(points, self.threshold, verdict)

    def tightened(self, incumbent: Point) -> "ProgressiveBarrier":
        """The barrier after an iteration: down to the incumbent, or just below it after an improving one."""
        h, no = incumbent.violation, jnp.array(False)
        below = self.verdict.improving & ~self.verdict.dominating
        threshold = jnp.minimum(self.threshold, jnp.where(below, jnp.nextafter(h, 0), h))
        return ProgressiveBarrier(self.points, threshold, Verdict(no, no)).without(
            self.points.violation > threshold
        )

    def without(self, unwanted: Array) -> "ProgressiveBarrier":
        """The barrier without the rows from the first `unwanted` one on."""
        violation = jnp.where(indices(_CAPACITY) < first_true(unwanted), self.points.violation, np.inf)
        return self._replace(points=self.points._replace(violation=violation))
