"""The state of `Auto`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import indices, masked_set, tree_index
from jdfo.parts.sampler import Sampler
from jdfo.solvers.auto._archive import Archive
from jdfo.solvers.auto._bandit import Bandit
from jdfo.solvers.auto._descents import Descent
from jdfo.solvers.auto._lines import Line, Sweep
from jdfo.solvers.auto._models import Curvature, History
from jdfo.solvers.auto._records import Job, Move, copies


class Row(NamedTuple):
    """What belongs to one row of the batch."""

    job: Job
    line: Line


class Memory(NamedTuple):
    sampler: Sampler
    archive: Archive
    history: History
    curvature: Curvature
    bandit: Bandit
    sweep: Sweep
    descents: Descent  # the restarts', then each extreme's
    rows: Row

    @staticmethod
    def of(run: RunContext, batch: int, capacity: int) -> "Memory":
        m, dtype, sampler = run.counts.objectives, run.space.dtype, Sampler.of(run, batch)
        return Memory(
            sampler,
            Archive.empty(run, capacity),
            History.empty(run),
            Curvature.flat(run),
            Bandit.fresh(m, dtype),
            Sweep(jnp.zeros((), np.int32), sampler.rng.split("sweep"), jnp.ones((), dtype)),
            copies(Descent.waiting(run), 1 + m)._replace(opening=indices(1 + m) > 0),
            copies(Row(Job.blank(run), Line.idle(run)), batch),
        )

    @property
    def evicted(self) -> Array:
        return self.archive.points.evicted


def descent_of(descents: Descent, move: Array) -> Descent:
    """The descent of that move. For a move that has none, any."""
    return tree_index(descents, move - Move.RESTARTS.value)


def with_descent(descents: Descent, move: Array, descent: Descent, wanted: Array) -> Descent:
    slot = move - Move.RESTARTS.value
    return jax.tree.map(lambda all_, one: masked_set(all_, slot, one, wanted, axis=0), descents, descent)
