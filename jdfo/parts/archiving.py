"""The base of solvers that begin with a sample and keep an archive of nondominated points."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jdfo.core.algorithm import Algorithm
from jdfo.core.options import one_of, size
from jdfo.core.output import Counts
from jdfo.core.run import RunContext
from jdfo.core.state import Front
from jdfo.core.trials import Trials
from jdfo.jaxutils.reductions import fast_max, fast_min
from jdfo.parts.barrier import extreme_barrier
from jdfo.parts.nondominated import NondominatedArchive, check_capacity
from jdfo.parts.sampler import Sampler
from jdfo.parts.starts import STARTS, initial_points

# The first step from observed points is at least this share of the box, however close together they are.
_MIN_OBSERVED_STEP = 0.01


def step_for_observed(run: RunContext, archive: NondominatedArchive) -> Array:
    """A limit on the first step from observed points: the archive's extent, unless it is a single point."""
    x, mask = archive.x.data.T, archive.mask[None]
    extent, width = jnp.max(fast_max(x, mask) - fast_min(x, mask)), jnp.max(run.space.width)
    return jnp.where(extent > 0, jnp.maximum(extent, _MIN_OBSERVED_STEP * width), jnp.inf)


class ArchivingAlgorithm(Algorithm):
    """Its state is a named tuple with a `sampler` and an `archive`.

    Until a point is feasible, the archive holds the least infeasible one.
    """

    capacity: int = size(default=256, minimum=2)
    start: str = one_of(*STARTS, default="latin")
    start_size: int = size(default=10)

    def check_options(self, counts: Counts) -> None:
        check_capacity(self.capacity, counts.objectives)

    def _initial_sampler(self, run: RunContext) -> Sampler:
        starts, _ = initial_points(run, self.start, self.start_size, False, scramble=not self.paper)
        return Sampler.of(run, 1, starts)

    def _empty_archive(self, run: RunContext) -> NondominatedArchive:
        space = run.space
        return NondominatedArchive.empty(self.capacity, space.n, run.counts.objectives, space.dtype)

    def _merged(self, run: RunContext, archive: NondominatedArchive, trials: Trials) -> NondominatedArchive:
        """The archive after it is offered the new points among `trials`."""
        values, no_margin = extreme_barrier(trials, run.constrained), jnp.zeros_like(trials.span)
        archive = archive.cleared(values.first_feasible)
        return archive.merge(trials.x, values.f, values.mask & trials.fresh, no_margin)

    def on_observe(self, run: RunContext, state: Any, trials: Trials) -> Any:
        """Archive the points, in place of the initial sample. A subclass may also redirect its search."""
        sampler = state.sampler.observed(run, trials, 1)
        return state._replace(sampler=sampler, archive=self._merged(run, state.archive, trials))

    def on_front(self, state: Any) -> Front:
        return state.archive.as_front()
