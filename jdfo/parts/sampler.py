"""The points that an algorithm does not choose itself: its starts, and uniform samples when it stalls."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import fused_reduce, max_of, min_of
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import round_mantissa
from jdfo.parts.choices import with_choices_of
from jdfo.parts.variation import uniform_points

# A sample that is not evaluated (a repeat, or refused by `feasible`) is redrawn, at most this many times.
_MAX_REDRAWS = 100
# After this many steps that evaluate nothing, the algorithm has stalled, and sampling takes over.
MAX_IDLE_STEPS = 50
# If `feasible` has refused everything for this many steps, its region is tiny. Such a region, as for a limit
# on a sum, tends to lie at the box's lowest corner, its centre or its highest corner.
_REFUSALS_BEFORE_SHRINKING = 2000
_MIN_SHRINKAGE = 1e-3


def _towards_a_corner(rng: CounterRNG, points: Array, space: Space) -> Array:
    """Each point, moved most of the way to one of those three."""
    shape = len(points), 1
    target = space.low + space.width * rng.below("corner", shape, 3).astype(space.dtype) / 2
    factor = round_mantissa(_MIN_SHRINKAGE ** rng.uniform("shrinkage", shape, space.dtype))
    return with_choices_of(points, target + factor * (points - target), space)


class Sampler(NamedTuple):
    """The random state of a run, and how much of the next batch is sampled."""

    rng: CounterRNG
    drawn: Array  # how many points were sampled, the rows of x0 included
    due: Array  # how many more are due; while there are any, the algorithm waits
    evaluations: Array
    idle: Array  # steps in a row without an evaluation
    violation_range: Array  # the least and the greatest violation so far
    starts: Array | None  # scaled; they come first

    @staticmethod
    def of(run: RunContext, size: int, starts: Array | None = None) -> "Sampler":
        """The sampler for a first population of `size`. It begins with `x0`, or else with `starts`."""
        space, zero = run.space, jnp.zeros((), np.int32)
        if run.x0 is not None:
            starts = space.clip(space.from_user(run.x0))
        due = zero + max(size, 0 if starts is None else len(starts))
        return Sampler(
            rng=CounterRNG.of(run.key_data), drawn=zero, due=due, evaluations=zero, idle=zero,
            violation_range=jnp.array([np.inf, -np.inf], space.dtype), starts=starts,
        )  # fmt: skip

    @property
    def start_count(self) -> int:
        return 0 if self.starts is None else len(self.starts)

    @property
    def active(self) -> Array:
        return self.due > 0

    @property
    def _refused_so_far(self) -> Array:
        return (self.evaluations == 0) & (self.idle >= _REFUSALS_BEFORE_SHRINKING)

    def propose(self, run: RunContext, moves: Array, mask: Array | bool = True) -> Proposal:
        """The next batch: samples while they are due, and otherwise the algorithm's `moves` in `mask`."""
        row = indices(len(moves))
        start = jnp.where(self.drawn + row < self.start_count, self.drawn + row, -1)

        def sample() -> Array:
            points = uniform_points(self.rng, len(moves), run.space)
            if run.feasible is not None:
                points = jnp.where(
                    self._refused_so_far, _towards_a_corner(self.rng, points, run.space), points
                )
            if self.starts is None:
                return points
            return jnp.where(start[:, None] >= 0, self.starts.at[start].get(mode="clip"), points)

        points = batched_cond(self.active, sample, moves)
        return Proposal(points, jnp.where(self.active, row < self.due, mask), start)

    def advanced(
        self, run: RunContext, trials: Trials, size: int, empty: Array, at_rest: Array | bool = True
    ) -> "Sampler":
        """The sampler after a batch.

        `empty` says that the algorithm has no point to move from. It is interrupted only if `at_rest`.
        """
        rows = len(trials.x)
        drawn = self.drawn + jnp.minimum(self.due, rows)
        idle = jnp.where(trials.evaluations > self.evaluations, 0, self.idle + 1)
        missing = jnp.where(self.active & (drawn < _MAX_REDRAWS * size), size - trials.evaluations, 0)
        due = jnp.maximum(jnp.maximum(missing, self.start_count - drawn), 0)
        violation_range = self._violation_range_with(run, trials)
        if run.constrained:
            # A yes-or-no constraint gives no direction to follow until a sample meets it.
            least, greatest = violation_range
            empty |= (least > 0) & (least == greatest) & (trials.evaluations > 1)
        waited = idle >= MAX_IDLE_STEPS
        if run.feasible is not None:  # samples may all be refused, so the algorithm gets turns again
            waited &= (idle // MAX_IDLE_STEPS) % 2 == 1
        stalled = (empty | waited) & (self.active | at_rest)
        return self._replace(
            rng=self.rng.next(), drawn=drawn, due=jnp.where(stalled, jnp.maximum(due, rows), due),
            evaluations=trials.evaluations, idle=idle, violation_range=violation_range,
        )  # fmt: skip

    def observed(self, run: RunContext, trials: Trials, size: int) -> "Sampler":
        """The sampler after observed points. They replace samples that are due, but not the rows of `x0`.

        While a batch is pending, `active` must go on saying whose points it holds, so nothing is replaced.
        """
        drawn = self.drawn if run.x0 is not None else jnp.maximum(self.drawn, self.start_count)
        due = jnp.clip(jnp.maximum(size - trials.evaluations, self.start_count - drawn), 0, self.due)
        replaced = jnp.any(trials.ok) & ~trials.pending
        return self._replace(
            drawn=jnp.where(replaced, drawn, self.drawn),
            due=jnp.where(replaced, due, self.due),
            evaluations=trials.evaluations,
            violation_range=self._violation_range_with(run, trials),
        )

    def detached(self, rows: int, empty: Array) -> "Sampler":
        """For another batch, while this one is under way. With no point to move from, it samples."""
        taken = jnp.minimum(self.due, rows)
        due = jnp.where(empty, jnp.maximum(self.due - taken, rows), self.due - taken)
        return self._replace(rng=self.rng.split("detached"), drawn=self.drawn + taken, due=due)

    def attached(self, asked: "Sampler", rows: int) -> "Sampler":
        """The sampler to tell a detached batch with. It was `asked` when that batch was proposed."""
        return self._replace(rng=asked.rng, drawn=self.drawn - jnp.minimum(asked.due, rows), due=asked.due)

    def interrupting(self, flag: Array) -> "Sampler":
        """If `flag`, treat the pending batch as a sample, so the algorithm can restart before it is told."""
        return self._replace(due=jnp.maximum(self.due, flag))

    def _violation_range_with(self, run: RunContext, trials: Trials) -> Array:
        if not run.constrained:
            return self.violation_range
        low, high = fused_reduce(min_of(trials.violation, trials.ok), max_of(trials.violation, trials.ok))
        least, greatest = self.violation_range
        return jnp.stack([jnp.minimum(low, least), jnp.maximum(high, greatest)])
