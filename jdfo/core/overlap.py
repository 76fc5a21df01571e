"""The transitions of a run in which several batches are under way at once. The host keeps those batches.

A batch that is *detached* has left the state, with what the algorithm needs to take its results later. The
algorithm can then ask again. A batch that is told before the next is asked need not be detached, and the run
is then the same as a synchronous one.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jdfo.core import steps
from jdfo.core.checks import conform
from jdfo.core.ledger import NO_ID, PendingTable
from jdfo.core.options import in_precision
from jdfo.core.state import State
from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.reductions import fast_any

if TYPE_CHECKING:
    from jdfo.core.algorithm import Algorithm


class Results(NamedTuple):
    """For each row of a batch."""

    answered: Any
    values: Any
    charged: Any
    withdrawn: Any  # it will get no result, so the algorithm is told that it was not evaluated


@steps.standard_promotion()
def ask(solver: "Algorithm", state: State) -> tuple[Any, ...]:
    """A new batch. A `feasible` in plain Python leaves half of this to the host."""
    state = _with_open(state, jnp.array(False))
    return (steps.propose if state._run.feasible_on_host else steps.ask)(solver, state)


@steps.standard_promotion()
def detach(solver: "Algorithm", state: State) -> tuple[State, tuple[Any]]:
    """The state, ready to ask again; and what `tell` needs for the batch that was asked last."""
    run, before = state._run, state._algorithm
    _, nothing = state._ledger.close(run, jnp.array(True))
    following, context = in_precision(solver, run.space.dtype).on_detach(run, before, nothing)
    return replace(state, _algorithm=conform(solver, "on_detach", following, before)), (context,)


@steps.standard_promotion()
def tell(
    solver: "Algorithm", state: State, table: PendingTable, detached: tuple[Any] | None, results: Results
) -> State:
    """Count a batch's results. The algorithm is told if they complete it."""
    run, ledger, before = state._run, state._ledger, state._algorithm
    table = table._replace(
        id=jnp.where(results.withdrawn, NO_ID, table.id), waiting=table.waiting & ~results.withdrawn
    )
    if ledger.cache is not None and table.lookup is not None:
        table = table._replace(lookup=ledger.cache.refreshed(table.lookup))
    ledger = replace(ledger, pending=table).receive(
        run, results.answered, results.values, None, results.charged
    )
    complete, algorithm = ~fast_any(ledger.pending.waiting), in_precision(solver, run.space.dtype)
    ledger, trials = ledger.close(run, complete)
    if detached is None:
        told, converged = algorithm.on_tell(run, before, trials)
    else:
        told, converged = algorithm.on_tell_detached(run, before, *detached, trials)
    told = tree_where(complete, conform(solver, "on_tell", told, before), before)
    # A result that comes later may give a run that had converged somewhere to go.
    return State(run, replace(ledger, converged=complete & converged).with_status(run), told)


def observe(solver: "Algorithm", state: State, batch_is_open: Array, *points: Array) -> State:
    """`steps.observe`. The state's own table may be that of a batch which was told since, or detached."""
    return steps.observe(solver, _with_open(state, batch_is_open), *points)


def _with_open(state: State, flag: Array) -> State:
    pending = state._ledger.pending._replace(open=flag, waiting=state._ledger.pending.waiting & flag)
    return replace(state, _ledger=replace(state._ledger, pending=pending))
