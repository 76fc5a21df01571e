"""The state of a run, and what can be read from it."""

from typing import Any, NamedTuple

from jax import Array

from jdfo.core.ledger import Ledger
from jdfo.core.run import RunContext
from jdfo.jaxutils.tree import pytree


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
        return self.evaluations * (self._ledger.pending.jacobian is not None)

    @property
    def evicted(self) -> Array:
        """How many points the solver's archive dropped, or turned away, because it was full."""
        return self._algorithm.evicted if hasattr(self._algorithm, "evicted") else self.evaluations * 0


def to_user(run: RunContext, front: Front, feasible: Array) -> Front:
    """An algorithm's front in the user's units and signs. It is empty until some point is `feasible`."""
    return Front(run.space.to_user(front.x), run.signed(front.f), front.mask & feasible)
