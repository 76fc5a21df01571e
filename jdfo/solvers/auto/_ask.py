"""A batch of `Auto`: each row draws a move, unless it has a point to repair."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal
from jdfo.jaxutils.arrays import indices, masked_set, take, tree_index, tree_where
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import finite_or
from jdfo.parts.step_constraints import StepConstraints
from jdfo.parts.surrogate import Curvature, fit_models
from jdfo.parts.trust_region import MinimaxMerit, StepPrediction, StepRequest, next_point
from jdfo.parts.variation import uniform_points
from jdfo.solvers.auto._archive import distance
from jdfo.solvers.auto._state import DEFAULT_STEP_SIZE, NO_ARM, AutoState, MoveSet, RowTask
from jdfo.solvers.auto.moves._move import MoveContext, feasibility_overdue


class _AskCarry(NamedTuple):
    """What each row passes on to the next."""

    rng: CounterRNG
    gap_volumes: Array
    curvature: Curvature
    moves: dict[str, Any]
    taken: Array  # (arms, n + 1), the probes and the step that the batch holds for each arm's centre


def ask(run: RunContext, moves: MoveSet, state: AutoState) -> tuple[AutoState, Proposal]:
    carry = _AskCarry(
        rng=state.sampler.rng.split("rows"),
        gap_volumes=state.archive.gap_volumes,
        curvature=state.curvature,
        moves=state.moves,
        taken=jnp.zeros((len(moves.arms), run.space.n + 1), bool)
        if state.under_way is None
        else state.under_way,
    )
    rows = indices(len(state.tasks.arm)), state.tasks
    carry, asked = lax.scan(functools.partial(_ask_row, run, moves, state), carry, rows)
    tasks, x = asked
    archive = state.archive._replace(gap_volumes=carry.gap_volumes)
    state = state._replace(archive=archive, curvature=carry.curvature, moves=carry.moves, tasks=tasks)
    if state.under_way is not None:
        state = state._replace(taken=carry.taken & ~state.under_way)
    return state, state.sampler.propose(run, x)


def _ask_row(
    run: RunContext, moves: MoveSet, state: AutoState, carry: _AskCarry, row_and_task: tuple[Array, RowTask]
) -> tuple[_AskCarry, tuple[RowTask, Array]]:
    (row, earlier), space, rng, states = row_and_task, run.space, carry.rng, dict(carry.moves)
    archive, task = state.archive._replace(gap_volumes=carry.gap_volumes), RowTask.idle(run)
    repairing = (earlier.repairs > 0) & ~state.sampler.active
    arm = jnp.where(state.sampler.active | repairing, NO_ARM, _draw_arm(run, moves, state, states, rng, row))
    if earlier.refusals is not None:
        again = (earlier.refusals > 0) & ~state.sampler.active
        arm, task = jnp.where(again, earlier.arm, arm), task._replace(refusals=earlier.refusals * again)
    from_gap = moves.holds(arm, lambda move: move.starts_at_gap)
    gap_volumes, gap = batched_cond(from_gap, lambda: archive.draw_gap(rng), (carry.gap_volumes, task.gap))
    if task.refusals is not None:
        in_archive = take(archive.points.mask, jnp.stack([earlier.gap.parent, earlier.gap.neighbour])).all()
        gap = tree_where((task.refusals > 0) & in_archive, earlier.gap, gap)

    # The drawn move replaces either the random point or the request for a repair.
    x, request = uniform_points(rng, 1, space)[0], _repair_request(earlier, repairing)
    for move, drawn, own_arm in moves.each(arm):
        context = MoveContext(
            rng=rng,
            archive=archive,
            history=state.history,
            failures=state.failures,
            gap=gap,
            row=row,
            arm=own_arm,
        )
        propose = functools.partial(move.propose, states[move.name], context)
        if move.uses_models:
            states[move.name], request = batched_cond(drawn, propose, (states[move.name], request))
            x = jnp.where(drawn, request.centre.x, x) if move.has_own_start else x
        else:
            states[move.name], x = batched_cond(drawn, propose, (states[move.name], x))

    # All requests share this one call, because the models are slow to compile.
    def from_models() -> tuple[tuple[Array, StepPrediction, Array], Curvature]:
        centre, per_unit = request.centre, archive.scale.per_unit
        models, curvature = fit_models(run, state.history, carry.curvature, centre, request.radius, per_unit)
        accepted = state.history.x.data, state.history.added
        learned = functools.partial(state.failures.boundary, space, *accepted, centre.x, models.axes)
        boundary = batched_cond(state.failures.added > 0, learned, StepConstraints.inactive(space))
        boundary = boundary.with_hessians_of(models.hessians.shape[-1])
        models = models._replace(known_constraints=boundary.followed_by(models.known_constraints))
        return next_point(run, rng, models, request, per_unit, taken), curvature

    requested, taken = moves.holds(arm, lambda move: move.uses_models), tree_index(carry.taken, arm)
    prediction, curvature = task.prediction, carry.curvature
    if run.constrained or any(move.uses_models for move in moves.moves):
        needed, otherwise = repairing | (requested & request.centre.ok), ((x, prediction, taken), curvature)
        (x, prediction, taken), curvature = batched_cond(needed, from_models, otherwise)
    parent = archive.member(gap.parent).x
    x = space.clip(finite_or(x, parent))
    step_size = jnp.where(requested, request.radius, DEFAULT_STEP_SIZE)
    step_size = jnp.maximum(
        jnp.where(from_gap, finite_or(distance(x, parent, space)), step_size), space.resolution
    )
    radius = jnp.where(requested, request.radius, step_size)
    task = task._replace(arm=arm, gap=gap, radius=radius, step_size=step_size, prediction=prediction)
    # A move that starts at a gap has another centre each time, so nothing is taken for it.
    taken = masked_set(carry.taken, arm, taken, requested & ~from_gap, axis=0)
    carry = _AskCarry(rng=rng.next(), gap_volumes=gap_volumes, curvature=curvature, moves=states, taken=taken)
    return carry, (tree_where(repairing, earlier, task), x)


def _draw_arm(
    run: RunContext, moves: MoveSet, state: AutoState, states: dict[str, Any], rng: CounterRNG, row: Array
) -> Array:
    bonuses = [
        jnp.broadcast_to(
            move.bonus(states[move.name], state.bandit, state.sampler.evaluations), len(move.arms())
        )
        for move in moves.moves
    ]
    if run.counts.inequalities:
        overdue = feasibility_overdue(run, state.archive, state.history)
        bonuses = [
            jnp.where(overdue, bonus + move.overdue_bonus, bonus)
            for move, bonus in zip(moves.moves, bonuses, strict=True)
        ]
    available = None
    if state.under_way is not None:  # a descent waits for its step
        free = [
            jnp.broadcast_to(move.is_free(states[move.name], row), len(move.arms())) for move in moves.moves
        ]
        available = jnp.concatenate(free) & ~state.under_way[:, -1]
    return state.bandit.draw(moves.arms, rng, jnp.concatenate(bonuses), state.sampler.evaluations, available)


def _repair_request(task: RowTask, repairing: Array) -> StepRequest:
    f = task.last_point.f
    unused = MinimaxMerit(jnp.ones((len(f), len(f)), f.dtype), jnp.zeros_like(f))
    return StepRequest(
        centre=task.last_point,
        radius=task.radius,
        merit=unused,
        after_failure=jnp.array(False),
        repair=repairing,
    )
