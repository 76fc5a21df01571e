"""The base of solvers that begin with a sample and keep one list of nondominated points."""

from typing import Any

import jax.numpy as jnp

from jdfo.core.algorithm import Algorithm
from jdfo.core.options import one_of, size
from jdfo.core.output import Counts
from jdfo.core.run import RunContext
from jdfo.core.state import Front
from jdfo.core.trials import Trials
from jdfo.parts.barrier import extreme_barrier
from jdfo.parts.nondominated import NondominatedArchive, check_capacity
from jdfo.parts.sampler import Sampler
from jdfo.parts.starts import STARTS, first_points


class Listing(Algorithm):
    """Its state has the list as `points`. Until a point is feasible, that holds the least infeasible one."""

    capacity: int = size(default=256, minimum=2)
    start: str = one_of(*STARTS, default="latin")
    start_size: int = size(default=10)

    def check_options(self, counts: Counts) -> None:
        check_capacity(self.capacity, counts.objectives)

    def _sampler(self, run: RunContext) -> Sampler:
        return Sampler.of(run, 1, first_points(run, self.start, self.start_size, False, not self.paper)[0])

    def _empty_list(self, run: RunContext) -> NondominatedArchive:
        space = run.space
        return NondominatedArchive.empty(self.capacity, space.n, run.counts.objectives, space.dtype)

    def _merged(self, run: RunContext, points: NondominatedArchive, trials: Trials) -> NondominatedArchive:
        admitted = extreme_barrier(trials, run.constrained)
        offered = admitted.mask & trials.fresh
        return points.cleared(admitted.arrived).merge(
            trials.x, admitted.f, offered, jnp.zeros_like(trials.span)
        )

    def on_front(self, state: Any) -> Front:
        return state.points.as_front()
