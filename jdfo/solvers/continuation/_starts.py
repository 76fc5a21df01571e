"""Where descents start: the run's own starts, the best observed points, and random restarts."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.reductions import masked_argmax
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.parts.sampler import Sampler
from jdfo.parts.variation import uniform_points
from jdfo.solvers.continuation._geometry import apply_step

_OBSERVED_STARTS = 4  # each start costs a descent, so only this many observed points become starts
_EXTRAPOLATED, _UNIFORM, _MUTATED = _RESTART_KINDS = range(3)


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

    def observed(self, before: Any, after: Any) -> "StartQueue":
        """The queue with a few of the points that entered the archive between two states of the solver.

        They compete with the observed points that are waiting already. If the sampler has skipped the
        default starts in their favour, so does the queue.
        """
        archive, own, row = after.archive, len(self.x) - _OBSERVED_STARTS, indices(len(self.x))
        waiting = (row >= jnp.maximum(self.first, own)) & (row < self.end)
        queued = jnp.any(jnp.all(archive.x.data[:, None] == self.x, axis=2) & waiting, axis=1)
        candidates = archive.mask & (queued | (archive.timestamp >= before.archive.clock))
        return StartQueue(
            x=self.x.at[own:].set(take(archive.x.data, _spread_slots(archive, candidates))),
            first=jnp.where(after.sampler.drawn > before.sampler.drawn, own, jnp.minimum(self.first, own)),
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


def random_slots(rng: CounterRNG, label: str, archive: NondominatedArchive, count: int) -> Array:
    return masked_argmax(archive.mask[None].repeat(count, 0), rng.bits(label, (count, len(archive.mask))))


def extreme_point(archive: NondominatedArchive, objective: Any) -> Array:
    """The archived point that is best in an objective."""
    return take(archive.x.data, masked_argmax(archive.mask, -take(archive.f, objective)))


def restart_points(
    rng: CounterRNG, space: Space, archive: NondominatedArchive, number: Array, count: int
) -> tuple[Array, Array]:
    """A batch of `count` candidates for a start on another piece of the front, and its mask.

    As `number` counts up, they are in turn: extrapolations from archived points through an end of the front,
    by up to half the box; one uniform point; and archived points with one variable drawn anew.
    """
    kind = number % len(_RESTART_KINDS)
    archived = take(archive.x.data, random_slots(rng, "scouted", archive, count))
    end = extreme_point(archive, rng.below("end", (), len(archive.f)))
    uniform = apply_step(space, space.low, uniform_points(rng.split("scouts"), count, space) - space.low)
    outward = end - jnp.where(jnp.all(archived == end, axis=1, keepdims=True), uniform, archived)
    length = jnp.max(jnp.abs(outward) / jnp.where(space.width > 0, space.width, 1), axis=1, keepdims=True)
    steps = outward / jnp.where(length > 0, length, 1) * rng.uniform("leap", (count, 1), space.dtype) / 2
    mutated = jnp.where(indices(space.n) == rng.below("variable", (count, 1), space.n), uniform, archived)
    batch = jnp.where(kind == _UNIFORM, uniform, mutated)
    batch = jnp.where(kind == _EXTRAPOLATED, apply_step(space, end, steps), batch)
    return batch, (kind != _UNIFORM) | (indices(count) == 0)


def restart_cycle(
    rng: CounterRNG, space: Space, archive: NondominatedArchive, number: Array, count: int, radius: Array
) -> tuple[Array, Array]:
    """As `restart_points`, but each cycle of the kinds begins with one point within `radius` of the front.

    On a curve that point is near an end, which may be only a saddle. On a surface it is near any point.
    """
    cycle, position = jnp.divmod(number, len(_RESTART_KINDS) + 1)
    if len(archive.f) == 2:
        centre = extreme_point(archive, cycle % 2)
    else:
        centre = take(archive.x.data, random_slots(rng, "outpost", archive, 1)[0])
    shift = (rng.uniform("shift", centre.shape, centre.dtype) - 0.5) * space.width * radius / space.n**0.5
    batch, mask = restart_points(rng, space, archive, position - 1, count)
    batch = jnp.where(position == 0, apply_step(space, centre, shift), batch)
    return batch, mask & ((position > 0) | (indices(count) == 0))
