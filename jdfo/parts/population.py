"""The population, and the base classes of the solvers that evolve one."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Algorithm, Capabilities
from jdfo.core.errors import InputError
from jdfo.core.formatting import counted
from jdfo.core.options import size
from jdfo.core.output import Counts
from jdfo.core.run import RunContext
from jdfo.core.state import Front
from jdfo.core.trials import Trials
from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.rng import row_hashes
from jdfo.jaxutils.sorting import first_equal
from jdfo.parts.ranking import MAX_POINTS, max_points, nondominated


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

    MAX_POINTS: ClassVar[int] = MAX_POINTS  # of population and offspring together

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
        limit = min(max_points(counts.objectives), self.MAX_POINTS)
        if (total := self.population + (self.offspring or self.population)) > limit:
            reason = ", because of the memory that its comparisons need" * (limit < MAX_POINTS)
            raise InputError(
                f"With {counted(counts.objectives, 'objective')}, the population and offspring of "
                f"{type(self).__name__} must add up to at most {limit:,}{reason}. They add up to {total:,}."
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
        original = first_equal(row_hashes(members.x), members.feasible) == indices(len(members.x))
        return Front(members.x, members.f.T, nondominated(members.f, members.feasible) & original)


class SteadyState(Evolutionary):
    """One that breeds a few children at a time, or as many as there are workers."""

    offspring: int = size(default=1)

    @property
    def capabilities(self) -> Capabilities:
        max_batch = min(self.population, self.MAX_POINTS - self.population)
        return Capabilities(
            unordered_choices=True, any_order=True, batch_option="offspring", max_batch=max_batch
        )
