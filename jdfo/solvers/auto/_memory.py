"""The state of `Auto`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.gate import Setting
from jdfo.core.masked import entry, indices, put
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
    def of(setting: Setting, batch: int, capacity: int) -> "Memory":
        m, dtype, sampler = setting.counts.objectives, setting.space.dtype, Sampler.of(setting, batch)
        return Memory(
            sampler,
            Archive.empty(setting, capacity),
            History.empty(setting),
            Curvature.flat(setting),
            Bandit.fresh(m, dtype),
            Sweep(jnp.zeros((), np.int32), sampler.dice.split("sweep"), jnp.ones((), dtype)),
            copies(Descent.waiting(setting), 1 + m)._replace(opening=indices(1 + m) > 0),
            copies(Row(Job.blank(setting), Line.idle(setting)), batch),
        )

    @property
    def evicted(self) -> Array:
        return self.archive.points.evicted


def descent_of(descents: Descent, move: Array) -> Descent:
    """The descent of that move. For a move that has none, any."""
    return entry(descents, move - Move.RESTARTS.value)


def with_descent(descents: Descent, move: Array, descent: Descent, wanted: Array) -> Descent:
    slot = move - Move.RESTARTS.value
    return jax.tree.map(lambda all_, one: put(all_, slot, one, wanted, axis=0), descents, descent)
