"""The latest evaluated points, for a solver or a search step that fits models."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.core.trials import Trials
from jdfo.jaxutils.arrays import Buffer, indices
from jdfo.jaxutils.reductions import fast_sum
from jdfo.jaxutils.sorting import count_before
from jdfo.parts.points import Point


class RecentPoints(NamedTuple):
    """A ring buffer of the points that did not fail, feasible or not."""

    x: Buffer
    outputs: Buffer  # the objectives, the constraints, and last the violation
    added: Array

    @staticmethod
    def empty(run: RunContext, size: int) -> "RecentPoints":
        x, outputs = (jnp.zeros((size, k), run.space.dtype) for k in (run.space.n, sum(run.counts) + 1))
        return RecentPoints(Buffer(x), Buffer(outputs), jnp.zeros((), np.int32))

    def including(self, trials: Trials) -> "RecentPoints":
        new, size = trials.ok & trials.fresh, len(self.x.data)
        position, added = self.added + count_before(new), self.added + fast_sum(new)
        slots, written = position % size, new & (position >= added - size)
        outputs = jnp.hstack([trials.f, trials.constraints, trials.violation[:, None]])
        return RecentPoints(
            self.x.write(slots, trials.x, written), self.outputs.write(slots, outputs, written), added
        )

    def as_points(self, run: RunContext) -> Point:
        """`number` counts these points from 1, and is 0 for an empty row."""
        outputs, m = self.outputs.data, run.counts.objectives
        number = jnp.maximum(self.added - (self.added - 1 - indices(len(outputs))) % len(outputs), 0)
        violation = jnp.where(number > 0, outputs[:, -1], np.inf)
        return Point(self.x.data, outputs[:, :m], violation, number, outputs[:, m:-1])
