"""The points that are not a method's own moves: its starts, and uniform samples whenever it is lost."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import fused_reduce, max_of, min_of
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts.variation import uniform_points

# Samples that cost nothing (repeats, or refused by `feasible`) are drawn again, up to this many for each.
_REDRAWS = 100
# After this many steps that evaluate nothing, the method's own moves are exhausted, and sampling takes over.
_PATIENCE = 50


class Sampler(NamedTuple):
    """The random state of a run, and how much of the next batch is sampled."""

    rng: CounterRNG
    drawn: Array  # how many points were sampled, the rows of x0 included
    wanted: Array  # how many more are due; while there are any, the method waits
    evaluations: Array
    idle: Array
    violations: Array  # the least and the greatest so far
    starts: Array | None  # scaled; they come first

    @staticmethod
    def of(run: RunContext, size: int, starts: Array | None = None) -> "Sampler":
        """The sampler for a first population of `size`. It begins with `x0`, or else with `starts`."""
        space, zero = run.space, jnp.zeros((), np.int32)
        if run.x0 is not None:
            starts = space.clip(space.from_user(run.x0))
        violations = jnp.array([np.inf, -np.inf], space.dtype)
        sampler = Sampler(CounterRNG.of(run.key_data), zero, zero, zero, zero, violations, starts)
        return sampler._replace(wanted=zero + max(size, sampler.given))

    @property
    def given(self) -> int:
        return 0 if self.starts is None else len(self.starts)

    @property
    def active(self) -> Array:
        return self.wanted > 0

    def propose(self, run: RunContext, moves: Array, mask: Array | bool = True) -> Proposal:
        """The next batch: samples while they are due, and otherwise the method's `moves` in `mask`."""
        row = indices(len(moves))
        start = jnp.where(self.drawn + row < self.given, self.drawn + row, -1)

        def sample() -> Array:
            points = uniform_points(self.rng, len(moves), run.space)
            if self.starts is None:
                return points
            return jnp.where(start[:, None] >= 0, self.starts.at[start].get(mode="clip"), points)

        points = batched_cond(self.active, sample, moves)
        return Proposal(points, jnp.where(self.active, row < self.wanted, mask), start)

    def advanced(
        self, run: RunContext, trials: Trials, size: int, empty: Array, at_rest: Array | bool = True
    ) -> "Sampler":
        """The sampler after a batch.

        `empty` says that the method has no point to move from. Unless it is `at_rest`, it is not interrupted.
        """
        rows = len(trials.x)
        drawn = self.drawn + jnp.minimum(self.wanted, rows)
        idle = jnp.where(trials.evaluations > self.evaluations, 0, self.idle + 1)
        missing = jnp.where(self.active & (drawn < _REDRAWS * size), size - trials.evaluations, 0)
        wanted = jnp.maximum(jnp.maximum(missing, self.given - drawn), 0)
        violations = self._violations_with(run, trials)
        if run.constrained:
            # A yes-or-no constraint gives a method nothing to follow until a sample meets it.
            empty |= (violations[0] > 0) & (violations[0] == violations[1]) & (trials.evaluations > 1)
        lost = (empty | (idle >= _PATIENCE)) & (self.active | at_rest)
        wanted = jnp.where(lost, jnp.maximum(wanted, rows), wanted)
        return Sampler(self.rng.next(), drawn, wanted, trials.evaluations, idle, violations, self.starts)

    def observed(self, run: RunContext, trials: Trials, size: int) -> "Sampler":
        """The sampler after observed points. They replace samples that are due, but not the rows of `x0`.

        While a batch is pending, `active` must go on saying whose points it holds, so nothing is replaced.
        """
        drawn = self.drawn if run.x0 is not None else jnp.maximum(self.drawn, self.given)
        wanted = jnp.clip(jnp.maximum(size - trials.evaluations, self.given - drawn), 0, self.wanted)
        replaced = jnp.any(trials.ok) & ~trials.pending
        return self._replace(
            drawn=jnp.where(replaced, drawn, self.drawn),
            wanted=jnp.where(replaced, wanted, self.wanted),
            evaluations=trials.evaluations,
            violations=self._violations_with(run, trials),
        )

    def _violations_with(self, run: RunContext, trials: Trials) -> Array:
        if not run.constrained:
            return self.violations
        low, high = fused_reduce(min_of(trials.violation, trials.ok), max_of(trials.violation, trials.ok))
        return jnp.stack([jnp.minimum(low, self.violations[0]), jnp.maximum(high, self.violations[1])])
