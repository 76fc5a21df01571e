"""The direction that led to each of DMS's points, for expanding only after two successes along one."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import weakly_dominates
from jdfo.jaxutils.arrays import take
from jdfo.jaxutils.reductions import fast_any, first_true
from jdfo.parts.barrier import BarrierValues

NO_DIRECTION = -1


class PollSuccesses(NamedTuple):
    direction: Array  # for each slot, the poll direction that found its point, until that is polled
    repeated: Array  # whether the last batch succeeded along the direction that had found its centre

    @staticmethod
    def empty(capacity: int) -> "PollSuccesses":
        return PollSuccesses(jnp.full(capacity, NO_DIRECTION, np.int32), jnp.array(False))

    def after_batch(
        self, last: Array | None, new: Array, f: Array, values: BarrierValues, directions: Array
    ) -> "PollSuccesses":
        """The record once the rows of `values`, which lie along `directions`, have filled the slots `new`.

        `last` is the direction that found the centre, and `f` holds the archive's values.
        """
        # A new point comes from the first row that is as good as it. A better one would have kept it out.
        row = first_true(values.mask & weakly_dominates(values.f.T[:, None], f[..., None]))
        direction = jnp.where(new, take(directions, row), self.direction)
        return PollSuccesses(direction, fast_any(new & (direction == last) & (direction != NO_DIRECTION)))

    def after_iteration(self, centre: Array) -> "PollSuccesses":
        """A centre that survives its iteration starts counting anew."""
        return self._replace(direction=jnp.where(centre, NO_DIRECTION, self.direction))
