"""Random search: an `Algorithm` with an `Archive`."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jdfo import Front
from jdfo.extend import Algorithm, Archive, Capabilities, Proposal, RunContext, Trials, option, sample


class RandomSearchState(NamedTuple):
    archive: Archive
    proposed: Array  # how many points so far, with the starts

    @property
    def evicted(self) -> Array:
        return self.archive.evicted


class RandomSearch(Algorithm):
    """Random search: uniform points, or a scrambled Sobol sequence.

    It evaluates `x0` first, and learns nothing from any result. An unbounded variable is sampled around `x0`.

    Args:
        sampler: "uniform" or "sobol".
        batch: How many points it proposes at a time.
        capacity: The most points in `front(state)`. A result holds the whole front all the same.

    `Solver` has the remaining options.

    Examples:
        >>> import jdfo
        >>> jdfo.minimize(jdfo.problems.get("SP1"), jdfo.RandomSearch(sampler="sobol"), budget=64).evaluations
        64
    """

    sampler: str = option("uniform", choices=["uniform", "sobol"])
    batch: int = option(16)
    capacity: int = option(256, least=2)

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(unordered_choices=True, any_order=True, batch_option="batch")

    def batch_size(self, n: int) -> int:
        return self.batch

    def on_init(self, run: RunContext) -> RandomSearchState:
        return RandomSearchState(Archive.empty(self.capacity, run.space, run.counts.objectives), jnp.int32(0))

    def on_ask(self, run: RunContext, state: RandomSearchState) -> tuple[RandomSearchState, Proposal]:
        row, starts = jnp.arange(self.batch, dtype=jnp.int32), 0 if run.x0 is None else len(run.x0)
        x = sample(
            run.key(), self.batch, run.space, self.sampler, drawn=jnp.maximum(state.proposed - starts, 0)
        )
        start = jnp.where(state.proposed + row < starts, state.proposed + row, -1)
        if run.x0 is not None:  # the samples follow the last start
            x = jnp.roll(x, jnp.sum(start >= 0), axis=0)
            x = jnp.where(start[:, None] >= 0, run.space.clip(run.space.from_user(run.x0))[start], x)
        return state._replace(proposed=state.proposed + self.batch), Proposal(x, row >= 0, start)

    def on_tell(
        self, run: RunContext, state: RandomSearchState, trials: Trials
    ) -> tuple[RandomSearchState, Array]:
        return self.on_observe(run, state, trials), jnp.array(False)

    def on_detach(
        self, run: RunContext, state: RandomSearchState, nothing: Trials
    ) -> tuple[RandomSearchState, None]:
        return state, None

    def on_tell_detached(
        self, run: RunContext, state: RandomSearchState, context: None, trials: Trials
    ) -> tuple[RandomSearchState, Array]:
        return self.on_tell(run, state, trials)

    def on_observe(self, run: RunContext, state: RandomSearchState, trials: Trials) -> RandomSearchState:
        return state._replace(archive=state.archive.add(trials))

    def on_front(self, state: RandomSearchState) -> Front:
        return state.archive.front
