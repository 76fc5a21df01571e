"""The state of a run, what it starts from, and what can be read from it."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jdfo.core.ledger import Ledger, RunContext, Terms
from jdfo.jaxutils.tree import pytree, static


class Front(NamedTuple):
    """A solver's current nondominated points, in the user's units and signs.

    Attributes:
        x: `(capacity, n)`.
        f: `(capacity, m)`.
        mask: `(capacity,)`, true for the rows that hold a point.
    """

    x: Array
    f: Array
    mask: Array


class LocalCandidates(NamedTuple):
    """The points that a solver holds to be locally best, in scaled variables."""

    x: Array
    step: Array  # how finely each is resolved
    mask: Array
    reach: Array  # the radius of a neighbourhood


@pytree
class State:
    """All that a run needs to go on. Its fields are private; read it through the properties and `front`."""

    _run: RunContext
    _ledger: Ledger
    _algorithm: Any

    @property
    def status(self) -> Array:
        """A `Status`, as an integer."""
        return self._ledger.status

    @property
    def done(self) -> Array:
        """Whether the run has ended. From then on, steps leave the state as it is."""
        return ~self._ledger.running

    @property
    def evaluations(self) -> Array:
        """How much of the budget is spent."""
        return self._ledger.evaluations

    @property
    def failures(self) -> Array:
        """How many evaluations gave a NaN or an infinity."""
        return self._ledger.failures

    @property
    def jacobians(self) -> Array:
        """How many Jacobians were computed. They are not charged to the budget."""
        counted = self._ledger.jacobians
        return self.evaluations * 0 if counted is None else counted

    @property
    def evicted(self) -> Array:
        """How many points the solver's list gave up, or turned away, because it was full."""
        return self._algorithm.evicted


@pytree
class RunSpec(Terms):
    """The checked arguments of a run: all that compiled code needs to make the first state."""

    lower: Any
    upper: Any
    x0: Any
    budget: Any
    dtype: np.dtype = static()
    fixed: tuple[bool, ...] = static()
    integer: tuple[bool, ...] = static()


def to_user(run: RunContext, front: Front, feasible: Array) -> Front:
    """A list in the user's units and signs. Until a point is feasible, it holds violations and is hidden."""
    return Front(run.space.to_user(front.x), run.signed(front.f), front.mask & feasible)
