"""The points that a run has yet to descend from: its own starts, and then the best observed points."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.reductions import masked_argmax
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.parts.sampler import Sampler

# Each start costs a descent, so only this many observed points become starts.
_OBSERVED_STARTS = 4


class StartQueue(NamedTuple):
    """The rows of `x` from `first` up to `end` are waiting. The last rows are for observed points."""

    x: Array
    first: Array
    end: Array

    @staticmethod
    def of(sampler: Sampler) -> "StartQueue":
        assert sampler.starts is not None
        x, zero = jnp.pad(sampler.starts, [(0, _OBSERVED_STARTS), (0, 0)]), jnp.zeros((), np.int32)
        return StartQueue(x, zero, zero + sampler.start_count)

    @property
    def waiting(self) -> Array:
        return self.first < self.end

    @property
    def head(self) -> Array:
        return take(self.x, self.first)

    def popped(self, wanted: Array | bool = True) -> "StartQueue":
        return self._replace(first=self.first + (wanted & self.waiting))

    def observed(self, archive: NondominatedArchive, clock: Array, drop_own: Array) -> "StartQueue":
        """The queue with a few of the points that entered the archive since `clock`, spread over the front.

        They compete with the observed points that are waiting already, so several calls act like one.
        """
        own, row = len(self.x) - _OBSERVED_STARTS, indices(len(self.x))
        waiting = (row >= jnp.maximum(self.first, own)) & (row < self.end)
        queued = jnp.any(jnp.all(archive.x.data[:, None] == self.x, axis=2) & waiting, axis=1)
        candidates = archive.mask & (queued | (archive.timestamp >= clock))
        return StartQueue(
            x=self.x.at[own:].set(take(archive.x.data, _spread_slots(archive, candidates))),
            first=jnp.where(drop_own, own, jnp.minimum(self.first, own)),
            end=own + jnp.minimum(jnp.sum(candidates, dtype=np.int32), _OBSERVED_STARTS),
        )


def _spread_slots(archive: NondominatedArchive, candidates: Array) -> Array:
    """The best candidate in each objective, and then always the one furthest from those chosen."""
    f = archive.f / archive.span()[:, None]
    slots, distances = [], jnp.full_like(f[0], np.inf)
    for i in range(_OBSERVED_STARTS):
        slots.append(masked_argmax(candidates, -f[i] if i < len(f) else distances))
        candidates &= indices(len(candidates)) != slots[-1]
        distances = jnp.fmin(distances, jnp.abs(f.T - take(f, slots[-1], axis=1)).sum(axis=1))
    return jnp.stack(slots)
