"""Solvers in sequence."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.options import part
from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import indices
from jdfo.solvers.combinators._base import MAX_IDLE_STEPS, several_solvers
from jdfo.solvers.combinators._turns import TakingTurns, TurnsState, remaining
from jdfo.solvers.direct._dms import DMS
from jdfo.solvers.evolutionary._nsga2 import NSGA2

_MAX_RESERVED = 2.0**30  # fits an int32 after rounding, in either precision


class Chain(TakingTurns):
    """Solvers in sequence, each going on from the points of the earlier ones.

    A member runs until its share of the budget is spent, or until it converges. What it leaves goes to the
    next. The first gets `x0`. The others observe every earlier point, as they would `known` ones.

    Args:
        solvers: The members: solvers, names, or dicts with a name and options. It needs no keyword.
        shares: A positive number for each member, in proportion to its budget. By default they are equal.
        capacity: The most points in `front(state)`, which is the front of all the members.

    `Solver` has the remaining options.

    Examples:
        >>> import jdfo
        >>> chain = jdfo.Chain([jdfo.NSGA2(population=20), jdfo.DMS()], shares=[0.7, 0.3])
        >>> jdfo.minimize(jdfo.problems.get("SP1"), chain, budget=300).evaluations
        300
    """

    solvers: Any = part(several_solvers, default=(NSGA2(), DMS()))

    @property
    def capabilities(self) -> Capabilities:
        convergence = self.solvers[-1].capabilities.convergence
        return replace(super().capabilities, plans_by_budget=True, convergence=convergence)

    def _reserved(self, run: RunContext, state: TurnsState) -> Array:
        total, later = state.spent.sum(dtype=np.int32) + remaining(run, state), self._shares(run)[:0:-1]
        reserved = jnp.round(jnp.append(jnp.cumsum(later)[::-1], 0) * total)
        starts = 1 if run.x0 is None else len(run.x0)
        return jnp.clip(
            jnp.minimum(reserved, _MAX_RESERVED).astype(np.int32), 0, jnp.maximum(total - starts, 0)
        )

    def _next_active(self, run: RunContext, state: TurnsState) -> tuple[Array, Array]:
        number, last = indices(len(self.solvers)), len(self.solvers) - 1
        can_run = (
            (number >= state.active) & ~state.converged & (remaining(run, state) > self._reserved(run, state))
        )
        return jnp.argmax(can_run | (number == last)), state.converged[last] & (state.idle < MAX_IDLE_STEPS)

    def _may_run_later(self, state: TurnsState, number: int) -> Array | bool:
        return number > 0 and state.active < number
