"""How `Auto` asks again while earlier points are under way, and takes their results in any order."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jdfo.core.run import RunContext
from jdfo.parts.sampler import Sampler
from jdfo.solvers.auto._state import AutoState, MoveSet, RowTask
from jdfo.solvers.auto.moves._move import tree_repeat


class DetachedBatch(NamedTuple):
    sampler: Sampler
    tasks: RowTask
    taken: Array
    moves: dict[str, Any]  # each move's own context


def detach(run: RunContext, moves: MoveSet, state: AutoState) -> tuple[AutoState, DetachedBatch]:
    assert state.taken is not None
    assert state.under_way is not None
    rows, states, contexts = len(state.tasks.arm), {}, {}
    for move, drawn, _ in moves.each(state.tasks.arm):
        states[move.name], contexts[move.name] = move.detached(state.moves[move.name], drawn)
    following = state._replace(
        sampler=state.sampler.detached(rows, ~jnp.any(state.archive.points.mask)),
        moves=states,
        tasks=tree_repeat(RowTask.idle(run), rows),
        under_way=state.under_way | state.taken,
    )
    return following, DetachedBatch(
        sampler=state.sampler, tasks=state.tasks, taken=state.taken, moves=contexts
    )


def attach(moves: MoveSet, state: AutoState, batch: DetachedBatch) -> AutoState:
    """The state as if `batch` had just been asked."""
    assert state.under_way is not None
    states = {
        move.name: move.attached(state.moves[move.name], drawn, batch.moves[move.name])
        for move, drawn, _ in moves.each(batch.tasks.arm)
    }
    return state._replace(
        sampler=state.sampler.attached(batch.sampler, len(batch.tasks.arm)),
        moves=states,
        tasks=batch.tasks,
        under_way=state.under_way & ~batch.taken,
    )
