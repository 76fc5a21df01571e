"""The transitions of a run's state, as pure functions. `Solver` and the drivers compile them.

With `looping`, a function is in the body of a loop that began from `init` and goes on while the run does.
Outside `vmap`, the run is then known to be running and no batch to be open, which saves masking the state.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core import objective
from jdfo.core.cache import Cache
from jdfo.core.checks import as_arrays, check_proposal, conform
from jdfo.core.ledger import NO_ID, Batch, Ledger
from jdfo.core.options import in_precision
from jdfo.core.output import Output, RecordedOutput
from jdfo.core.problem import Problem
from jdfo.core.rules.projection import project, rows_met
from jdfo.core.run import RunSpec
from jdfo.core.state import Front, State, to_user
from jdfo.jaxutils.arrays import indices, take, tree_where
from jdfo.jaxutils.control import any_in_batch, assume_true_unless_batched, batched_while
from jdfo.jaxutils.reductions import fast_any, first_true
from jdfo.jaxutils.rng import CounterRNG

if TYPE_CHECKING:
    from jdfo.core.algorithm import Algorithm

# Observed points are taken in pieces of this many, because some algorithms compare all pairs of a piece.
OBSERVED_ROWS = 256


@contextmanager
def standard_promotion() -> Iterator[None]:
    """Algorithms broadcast as NumPy does, even for a caller who has made JAX strict."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


@standard_promotion()
def init(solver: "Algorithm", spec: RunSpec) -> State:
    run, needs, cache = spec.context(solver.scale), solver.capabilities, None
    if solver.cache and not needs.jacobian and not run.stochastic:
        cache = Cache.empty(spec.cache_slots, sum(run.counts) * needs.cached_outputs, spec.dtype)
    ledger = Ledger.empty(run, run.budget, solver.batch_size(run.space.n), cache, needs.jacobian)
    return State(run, ledger, as_arrays(in_precision(solver, spec.dtype).on_init(run)))


def _wants_batch(state: State, looping: bool) -> Array:
    return assume_true_unless_batched(state._ledger.running) if looping else state._ledger.wants_batch


@standard_promotion()
def propose(solver: "Algorithm", state: State, looping: bool = False) -> tuple[State, Array, Batch]:
    """The first half of `ask`: the algorithm's points, scaled, and in the user's units if inside the box."""
    run, space, wanted = state._run, state._run.space, _wants_batch(state, looping)
    asked, proposal = in_precision(solver, space.dtype).on_ask(run, state._algorithm)
    check_proposal(solver, proposal, state._ledger.pending.scaled.shape)
    snapped = space.snap(proposal.x.astype(space.dtype))
    inside = wanted & proposal.mask & space.contains(snapped)
    scaled, start = jnp.where(inside[:, None], snapped, space.placeholder), proposal.start
    if space.region is None:
        x = space.to_user(scaled)
    else:
        scaled, x, inside, moved = _onto_the_rules(state, scaled, inside)
        start = None if start is None else jnp.where(moved, -1, start)
    if run.x0 is not None and start is not None:
        x = jnp.where((start >= 0)[:, None], take(run.x0, start), x)
    asked = tree_where(wanted, conform(solver, "on_ask", asked, state._algorithm), state._algorithm)
    return replace(state, _algorithm=asked), scaled, Batch(x, inside)


def _onto_the_rules(state: State, scaled: Array, wanted: Array) -> tuple[Array, Array, Array, Array]:
    """The projected points, scaled and in the user's units; which were found; and which had to move."""
    space, ledger = state._run.space, state._ledger
    rng = CounterRNG(ledger.results.astype(np.uint32), ledger.idle.astype(np.uint32)).next()
    proposed, anchor = space.code_of(scaled), space.code_of(space.placeholder)
    code, found = project(space, proposed, wanted, rng)
    code = jnp.where(found[:, None], code, anchor)
    # However hard the rules are to meet, a run has the anchor to begin with.
    found |= (ledger.results == 0) & (indices(len(found)) == first_true(wanted & ~found))
    changed = code != proposed
    scaled = jnp.where(changed, space.clip(space.scaled(code)), scaled)
    return scaled, space.decoded(code), found, jnp.any(changed, axis=1) | ~found


@standard_promotion()
def admit(state: State, scaled: Array, batch: Batch, looping: bool = False) -> tuple[State, Batch]:
    """The second half of `ask`, once `feasible` has masked the batch."""
    ledger = state._ledger.admit(state._run, scaled, batch, _wants_batch(state, looping))
    # In a loop, only a new batch has rows to evaluate, so the objective need not read the pending table.
    admitted = Batch(batch.x, ledger.within_budget()) if looping else ledger.batch()
    return replace(state, _ledger=ledger), admitted


def ask(solver: "Algorithm", state: State, looping: bool = False) -> tuple[State, Batch]:
    """The points that wait for a result. If the last batch is closed, the algorithm proposes the next."""
    state, scaled, batch = propose(solver, state, looping)
    if state._run.feasible is not None:
        batch = Batch(batch.x, batch.mask & objective.passes(state._run.feasible, batch.x))
    return admit(state, scaled, batch, looping)


@standard_promotion()
def tell(solver: "Algorithm", state: State, output: Output, jacobian: Output | None = None) -> State:
    """Take in the outputs of the batch that `ask` gave, row for row."""
    return _tell_rows(solver, state, state._ledger.batch().mask, output, jacobian, branch=True)


@standard_promotion()
def _tell_rows(
    solver: "Algorithm", state: State, mask: Array, output: Output, jacobian: Output | None, branch: bool
) -> State:
    run, ledger, derivatives = state._run, state._ledger, None
    rows, n = ledger.pending.x.shape
    values = objective.join_columns(output, run.counts, rows, run.space.dtype)
    if jacobian is not None:
        derivatives = objective.join_jacobian(jacobian, run.counts, rows, n, run.space.dtype)
    return _advanced(solver, state, ledger.receive(run, mask, values, derivatives, None), branch)


@standard_promotion()
def tell_by_id(solver: "Algorithm", state: State, ids: Array, values: Array, charged: Array) -> State:
    """Take in any of the waiting results, in any order. An id that is not waiting is ignored."""
    rows, position = state._ledger.pending.rows_of(ids)
    ledger = state._ledger.receive(state._run, rows, take(values, position), None, take(charged, position))
    return _advanced(solver, state, ledger, branch=True)


def _advanced(solver: "Algorithm", before: State, ledger: Ledger, branch: bool) -> State:
    """The state once `ledger` has received results. The algorithm is told if they complete its batch."""
    pending, state = ledger.pending, replace(before, _ledger=ledger)
    complete = pending.open & ~fast_any(pending.waiting)
    if branch:
        state = _told_if(solver, complete, state)
    else:
        state = _told(solver, complete if len(pending.x) > 1 else assume_true_unless_batched(complete), state)
    status = jnp.where(before._ledger.running, state._ledger.with_status(state._run).status, before.status)
    return replace(state, _ledger=replace(state._ledger, status=status))


def _told_if(solver: "Algorithm", due: Array, state: State) -> State:
    # A branch updates the state in place. Selecting between two states would copy them.
    def told(state: State) -> State:
        return _told(solver, assume_true_unless_batched(due), state)

    return jax.lax.cond(any_in_batch(due), told, lambda same: same, state)


def _told(solver: "Algorithm", due: Array, state: State) -> State:
    """Close the batch and tell the algorithm. If that is not `due`, its state is kept only under `vmap`."""
    run, before = state._run, state._algorithm
    ledger, trials = state._ledger.close(run, due)
    told, converged = in_precision(solver, run.space.dtype).on_tell(run, before, trials)
    told = tree_where(assume_true_unless_batched(due), conform(solver, "on_tell", told, before), before)
    return State(run, replace(ledger, converged=ledger.converged | (due & converged)), told)


@standard_promotion()
def flushed(solver: "Algorithm", state: State) -> State:
    """The state as if the algorithm had been told the results that have come for an incomplete batch."""
    pending = state._ledger.pending
    if len(pending.x) == 1:
        return state
    return _told_if(solver, pending.open & jnp.any((pending.id != NO_ID) & ~pending.waiting), state)


@standard_promotion()
def observe(solver: "Algorithm", state: State, x: Array, mask: Array, values: Array, charged: Array) -> State:
    """Take in points that were evaluated elsewhere. Only the rows that are `charged` count to the budget."""
    run, space = state._run, state._run.space
    size = min(len(values), max(OBSERVED_ROWS, solver._selection_size))
    mask &= space.admits(x)
    x = jnp.where(mask[:, None], space.nearest(x), space.to_user(space.placeholder))
    if space.region is not None:
        mask &= rows_met(space, x, run.tolerance).all(axis=1)
    if run.feasible is not None and not run.feasible_on_host:
        mask &= objective.passes(run.feasible, x)

    def in_pieces(rows: Array) -> Array:
        padded = jnp.pad(rows, [(0, -len(rows) % size)] + [(0, 0)] * (rows.ndim - 1))
        return padded.reshape(-1, size, *rows.shape[1:])

    def take_in(state: State, piece: Any) -> tuple[State, None]:
        ledger, trials = state._ledger.observe(run, *piece)
        seen = in_precision(solver, space.dtype).on_observe(run, state._algorithm, trials)
        seen = conform(solver, "on_observe", seen, state._algorithm)
        return State(run, ledger, tree_where(trials.live, seen, state._algorithm)), None

    state, _ = jax.lax.scan(take_in, state, jax.tree.map(in_pieces, (Batch(x, mask), values, charged)))
    return replace(state, _ledger=state._ledger.with_status(run))


def step(
    solver: "Algorithm", problem: Problem, state: State, looping: bool, branch: bool = True
) -> tuple[State, Batch, Output | RecordedOutput]:
    """One step, with what it evaluated. This is the only place where a traced objective is called.

    A branch on whether the batch is complete costs the fastest solvers a tenth of their speed. Without
    `branch`, a step whose batch the budget cuts short spoils the algorithm's state, until it is `rewound`.
    Under `vmap` nothing is spoiled, since every update is masked there.
    """
    asked, batch = ask(solver, state, looping)
    keys = objective.keys_for(asked._run, asked._ledger.pending.id)
    if solver.capabilities.jacobian:
        output, jacobian = objective.evaluate_with_jacobian(problem, batch.x, keys)
    else:
        output, jacobian = objective.evaluate(problem, batch.x, keys), None
    can_be_cut = not looping or len(batch.x) > 1
    told = _tell_rows(solver, asked, batch.mask, Output(*output[:3]), jacobian, branch and can_be_cut)
    return told, batch, output


def rewound(solver: "Algorithm", state: State, checkpoint: Any) -> State:
    """`state` with the algorithm as it was after asking. `checkpoint` is the algorithm before that step."""
    asked = propose(solver, replace(state, _algorithm=checkpoint), looping=True)[0]
    return replace(state, _algorithm=asked._algorithm)


def _to_the_end(solver: "Algorithm", problem: Problem, state: State, looping: bool) -> State:
    return batched_while(lambda now: ~now.done, lambda now: step(solver, problem, now, looping)[0], state)


def run(solver: "Algorithm", problem: Problem, spec: RunSpec) -> State:
    return _to_the_end(solver, problem, init(solver, spec), looping=True)


@standard_promotion()
def resume(solver: "Algorithm", problem: Problem, state: State, budget: Array) -> State:
    run = replace(state._run, budget=budget.astype(np.int32))
    ledger = replace(state._ledger, budget=run.budget).with_status(run)
    return _to_the_end(solver, problem, State(run, ledger, state._algorithm), looping=False)


@standard_promotion()
def front(solver: "Algorithm", state: State) -> Front:
    state = flushed(solver, state)
    return to_user(state._run, solver.on_front(state._algorithm), state._ledger.told_feasible)
