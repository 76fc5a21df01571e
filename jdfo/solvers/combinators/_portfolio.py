"""Solvers side by side."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.options import number, part
from jdfo.core.run import RunContext
from jdfo.solvers.combinators._base import MAX_IDLE_STEPS, several_solvers
from jdfo.solvers.combinators._turns import TakingTurns, TurnsState
from jdfo.solvers.direct._dms import DMS
from jdfo.solvers.evolutionary._nsga2 import NSGA2


class Portfolio(TakingTurns):
    """Solvers that take turns, each seeing the points of the others.

    After a turn, the member that is furthest behind its share goes next. One that has converged rests until
    another improves the front. The run converges when all have. The first member gets `x0`.

    Args:
        solvers: The members: solvers, names, or dicts with a name and options. It needs no keyword.
        shares: A positive number for each member, in proportion to its budget. By default they are equal.
        turn: A turn ends with the batch that brings it to this many evaluations.
        capacity: The most points in `front(state)`, which is the front of all the members.

    `Solver` has the remaining options.

    Examples:
        >>> import jdfo
        >>> portfolio = jdfo.Portfolio([jdfo.DMS(), jdfo.NSGA2(population=20)])
        >>> jdfo.minimize(jdfo.problems.get("SP1"), portfolio, budget=300).evaluations
        300
    """

    solvers: Any = part(several_solvers, default=(DMS(), NSGA2()))
    turn: Any = number(default=50.0, least=1)

    def _next_active(self, run: RunContext, state: TurnsState) -> tuple[Array, Array]:
        over = (state.in_turn >= self.turn) | state.converged[state.active]
        behind = jnp.argmin(jnp.where(state.converged, np.inf, state.spent / self._shares(run)))
        # A member that finds no new point is no sign of convergence. The ledger ends such a run.
        ended = jnp.all(state.converged)
        following = jnp.where(ended, (state.active + 1) % len(self.solvers), behind)
        return jnp.where(over, following, state.active), ended & (state.idle < MAX_IDLE_STEPS)
