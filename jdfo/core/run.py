"""The constants of a run: its checked arguments, and what an algorithm sees of them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.output import Counts
from jdfo.core.rules.region import Region
from jdfo.core.space import Space, make_space
from jdfo.core.variables.encoding import Encoding
from jdfo.jaxutils.tree import pytree, static


@pytree
class RunContext:
    """What an algorithm knows of its run. Only `resume` changes it, by setting the budget.

    Attributes:
        space: The free variables, scaled to the unit box unless the solver's `scale` is off. It has `n`,
            `dtype`, the bounds `lower` and `upper`, `clip(x)`, `from_unit_cube(u)` and `from_user(x)`.
        counts: The numbers of `objectives`, `inequalities` and `equalities`.
        x0: The user's starts, `(k, n)` in the user's units, or None.
        budget: How many evaluations the run may make. `Trials.budget` is the better guide once there is one,
            since it allows for known points, and for a solver that runs this one on a subproblem.
        stochastic: Whether the outputs are noisy. The cache is then off.
        overlapping: Whether batches may be detached, so that several are under way at once.
    """

    space: Space
    x0: Array | None
    budget: Array
    key_data: Array
    key_type: Any = static()
    counts: Counts = static()
    maximize: tuple[bool, ...] = static()
    tolerance: float = static()
    feasible: Callable[..., Any] | None = static()
    feasible_on_host: bool = static()  # `feasible` is plain Python, and cannot be traced
    stochastic: bool = static()
    overlapping: bool = static(default=False)

    @property
    def constrained(self) -> bool:
        """Whether evaluations yield constraint values."""
        return self.counts.inequalities + self.counts.equalities > 0

    def key(self, *counters: Array | int) -> Array:
        """An independent random key for each tuple of counters."""
        key = jax.random.wrap_key_data(self.key_data, impl=self.key_type)
        for counter in counters:
            key = jax.random.fold_in(key, counter)
        return key

    def signed(self, f: Array) -> Array:
        """Objectives `(..., m)` from the user's signs to minimisation, or back."""
        return jnp.where(np.array([self.maximize]), -f, f) if any(self.maximize) else f


@pytree
class RunSpec:
    """The checked arguments of a run: all that compiled code needs to make the first state."""

    lower: Any
    upper: Any
    x0: Any
    budget: Any
    key_data: Any
    encoding: Encoding | None
    region: Region | None
    key_type: Any = static()
    dtype: np.dtype = static()
    fixed: tuple[bool, ...] = static()
    integer: tuple[bool, ...] = static()
    counts: Counts = static()
    maximize: tuple[bool, ...] = static()
    tolerance: float = static()
    feasible: Callable[..., Any] | None = static()
    feasible_on_host: bool = static()
    stochastic: bool = static()
    cache_slots: int = static()
    overlapping: bool = static(default=False)

    def context(self, scale: bool) -> RunContext:
        lower, upper = self.lower.astype(self.dtype), self.upper.astype(self.dtype)
        x0 = None if self.x0 is None else self.x0.astype(self.dtype)
        encoding, region = jax.tree.map(lambda leaf: leaf.astype(self.dtype), (self.encoding, self.region))
        space = make_space(lower, upper, self.fixed, self.integer, x0, scale, encoding, region)
        if x0 is not None:
            x0 = space.nearest(jnp.where(np.array([self.integer]), jnp.round(x0), x0))
        shared = RunContext.__annotations__.keys() - {"space", "x0", "budget"}
        budget = self.budget.astype(np.int32)
        return RunContext(space=space, x0=x0, budget=budget, **{name: getattr(self, name) for name in shared})
