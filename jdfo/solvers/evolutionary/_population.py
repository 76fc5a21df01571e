"""A fixed number of slots for evaluated points."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import dominates
from jdfo.core.errors import InputError
from jdfo.core.output import Counts
from jdfo.core.run import RunContext
from jdfo.core.state import Front
from jdfo.core.trials import Trials
from jdfo.jaxutils.arrays import take
from jdfo.parts.ranking import MOST_POINTS


class Population(NamedTuple):
    """Points and their outputs. An empty slot has an infinite violation, so it loses to every point."""

    x: Array  # (size, n)
    f: Array  # (m, size)
    violation: Array

    @staticmethod
    def empty(run: RunContext, size: int) -> "Population":
        space = run.space
        f = jnp.zeros((run.counts.objectives, size), space.dtype)
        return Population(jnp.zeros((size, space.n), space.dtype), f, jnp.full(size, np.inf, space.dtype))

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

    def front(self) -> Front:
        """The feasible members that no other dominates, each point once."""
        beaten = dominates(self.f[:, None], self.f[..., None])
        repeated = jnp.tril(jnp.all(self.x[None] == self.x[:, None], axis=2), -1)
        mask = self.feasible & ~jnp.any((beaten | repeated) & self.feasible, axis=1)
        return Front(self.x, self.f.T, mask)


def check_sizes(population: int, offspring: int | None, counts: Counts) -> None:
    """Refuse a population that is too small for the objectives, or too large to compare in pairs."""
    if population <= counts.objectives:
        raise InputError(
            f"population={population} cannot hold the extremes of {counts.objectives} objectives and a point "
            f"between them. Use at least {counts.objectives + 1}."
        )
    if population + (offspring or population) > MOST_POINTS:
        raise InputError(
            f"population and offspring must add up to at most {MOST_POINTS:,}, because every step compares "
            f"all pairs of points. They add up to {population + (offspring or population):,}."
        )
