"""The population, and the base classes of the solvers that evolve one."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Algorithm, Capabilities
from jdfo.core.dominance import dominates
from jdfo.core.errors import InputError
from jdfo.core.options import size
from jdfo.core.output import Counts
from jdfo.core.run import RunContext
from jdfo.core.state import Front
from jdfo.core.trials import Trials
from jdfo.jaxutils.arrays import take
from jdfo.parts.ranking import MAX_POINTS


class Population(NamedTuple):
    """A fixed number of slots. An empty one has an infinite violation, so it loses to every point."""

    x: Array  # (slots, n)
    f: Array  # (m, slots)
    violation: Array

    @staticmethod
    def empty(run: RunContext, slots: int) -> "Population":
        space = run.space
        f = jnp.zeros((run.counts.objectives, slots), space.dtype)
        return Population(jnp.zeros((slots, space.n), space.dtype), f, jnp.full(slots, np.inf, space.dtype))

    @staticmethod
    def of(trials: Trials) -> "Population":
        return Population(trials.x, trials.f.T, jnp.where(trials.ok, trials.violation, np.inf))

    @property
    def filled(self) -> Array:
        return self.violation < np.inf

    @property
    def feasible(self) -> Array:
        return self.violation == 0

    def joined(self, other: "Population") -> "Population":
        return Population(
            jnp.concatenate([self.x, other.x]),
            jnp.concatenate([self.f, other.f], axis=1),
            jnp.concatenate([self.violation, other.violation]),
        )

    def take(self, slots: Array) -> "Population":
        return Population(take(self.x, slots), take(self.f, slots, axis=1), take(self.violation, slots))


class Evolutionary(Algorithm):
    """A solver whose state has a `Population` as `members`."""

    population: int = size(default=100, minimum=2)
    offspring: int | None = size(default=None)

    @property
    def capabilities(self) -> Capabilities:
        steady_state = self.offspring is not None and self.offspring < self.population
        return Capabilities(unordered_choices=True, any_order=steady_state)

    def check_options(self, counts: Counts) -> None:
        if self.population <= counts.objectives:
            raise InputError(
                f"population={self.population} cannot hold the extremes of {counts.objectives} objectives "
                f"and a point between them. Use at least {counts.objectives + 1}."
            )
        if (total := self.population + (self.offspring or self.population)) > MAX_POINTS:
            raise InputError(
                f"population and offspring must add up to at most {MAX_POINTS:,}, because every step "
                f"compares all pairs of points. They add up to {total:,}."
            )

    def batch_size(self, n: int) -> int:
        return self.offspring or self.population

    def on_detach(self, run: RunContext, state: Any, nothing: Trials) -> tuple[Any, Any]:
        sampler = state.sampler.detached(self.batch_size(run.space.n), ~jnp.any(state.members.filled))
        return state._replace(sampler=sampler), state.sampler

    def on_tell_detached(
        self, run: RunContext, state: Any, context: Any, trials: Trials
    ) -> tuple[Any, Array]:
        return self.on_tell(
            run, state._replace(sampler=state.sampler.attached(context, self.batch_size(run.space.n))), trials
        )

    def on_front(self, state: Any) -> Front:
        members: Population = state.members
        dominated = dominates(members.f[:, None], members.f[..., None])
        repeated = jnp.tril(jnp.all(members.x[None] == members.x[:, None], axis=2), -1)
        mask = members.feasible & ~jnp.any((dominated | repeated) & members.feasible, axis=1)
        return Front(members.x, members.f.T, mask)


class SteadyState(Evolutionary):
    """One that breeds a few children at a time, or as many as there are workers."""

    offspring: int = size(default=1)

    @property
    def capabilities(self) -> Capabilities:
        max_batch = min(self.population, MAX_POINTS - self.population)
        return Capabilities(
            unordered_choices=True, any_order=True, batch_option="offspring", max_batch=max_batch
        )
