"""How `Auto` takes in evaluated points, row by row: those of its own batch, and observed ones."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.core.run import RunContext
from jdfo.core.trials import Trials
from jdfo.jaxutils.arrays import indices, take, tree_index, tree_where
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import any_each, first_true
from jdfo.jaxutils.rounding import finite_or, round_mantissa
from jdfo.parts.barrier import extreme_barrier
from jdfo.parts.points import Point, dominator_counts, points_with_constraints
from jdfo.parts.surrogate import OUTLIER_RATIO, ModelHistory
from jdfo.parts.unfolding import thinnest
from jdfo.solvers.auto._archive import GapArchive
from jdfo.solvers.auto._state import DEFAULT_STEP_SIZE, NO_ARM, AutoState, MoveSet, RowTask
from jdfo.solvers.auto.moves._move import Move, MoveContext

_POINTS_FOR_UNITS = 8  # the spread of this many first points gives the objectives their first units
_MIN_GAIN = 0.02  # a move that gains no more than this share of its gap's volume has failed
_CACHED_COST = 0.3  # the bandit's charge for a cached point, so that a move that repeats itself loses weight
_MAX_REFUSALS = (
    30  # a model step that `feasible` refuses is tried again, with what that taught, so many times
)
_MAX_REPAIRS, _MAX_REPAIRS_WITH_EQUALITIES = 2, 6
_REPAIR_REDUCTION = 0.5  # a repair is repeated only if it left less than this share of the violation


class _RowResult(NamedTuple):
    row: Array
    point: Point
    new: Array  # it was evaluated now, and did not fail
    failed: Array  # it was evaluated now, and failed
    admitted: Array  # the barrier lets it into the archive
    values: Array  # what it is compared by there
    refused: Array | None  # by `feasible`; None without that test


def tell(run: RunContext, moves: MoveSet, state: AutoState, trials: Trials) -> AutoState:
    archive, results, phase_one = _through_barrier(run, state.archive, trials)
    tell_row = functools.partial(_tell_row, run, moves, phase_one)
    told, tasks = lax.scan(tell_row, state._replace(archive=archive), (state.tasks, results))
    (filled,) = any_each(told.archive.points.mask)
    # On a plateau no move has a direction, so points are sampled until an objective varies.
    flat = ~phase_one & (told.history.added > 1) & jnp.all(told.archive.scale.unit == 0)
    sampler = state.sampler.advanced(run, trials, len(trials.x), ~filled | flat)
    return told._replace(sampler=sampler, tasks=tasks)


def observe(run: RunContext, state: AutoState, trials: Trials) -> AutoState:
    """Observed points enter the archive and the models' history. No move is credited with them."""
    archive, results, phase_one = _through_barrier(run, state.archive, trials)

    def observe_row(
        carry: tuple[GapArchive, Array], result: _RowResult
    ) -> tuple[tuple[GapArchive, Array], None]:
        archive, seen = carry
        archive, _, entering = _screened(archive, result, seen, phase_one)
        step_size, failures = jnp.asarray(DEFAULT_STEP_SIZE, run.space.dtype), jnp.zeros_like(seen)
        return (
            archive.merged(result.point, result.values, entering, step_size, failures),
            seen + result.new,
        ), None

    # The best go first, so that they set the objectives' units.
    order = jnp.argsort(dominator_counts(results.point))
    best_first = jax.tree.map(lambda rows: take(rows, order), results)
    (archive, _), _ = lax.scan(observe_row, (archive, state.history.added), best_first)
    return state._replace(
        sampler=state.sampler.observed(run, trials, len(state.tasks.arm)),
        archive=archive,
        history=state.history.including_best(run, results.point, results.new),
        failures=state.failures.including_all(results.point.x, results.failed),
    )


def _through_barrier(
    run: RunContext, archive: GapArchive, trials: Trials
) -> tuple[GapArchive, _RowResult, Array]:
    """The archive, emptied if phase one ends here; the rows; and whether phase one goes on."""
    barrier, new = extreme_barrier(trials, run.constrained), trials.ok & trials.fresh & trials.live
    points, rows = points_with_constraints(trials), indices(len(new))
    refused = None
    if run.feasible is not None:
        proposed = jnp.any(trials.x != run.space.placeholder, axis=1)
        refused = proposed & ~trials.ok & ~trials.fresh & trials.live
    results = _RowResult(
        row=rows,
        point=points,
        new=new,
        failed=~trials.ok & trials.fresh & trials.live,
        admitted=barrier.mask & new,
        values=barrier.f,
        refused=refused,
    )
    return archive._replace(points=archive.points.cleared(barrier.first_feasible)), results, barrier.phase_one


def _screened(
    archive: GapArchive, result: _RowResult, seen: Array, phase_one: Array
) -> tuple[GapArchive, Array, Array]:
    """The archive with its units updated; whether it has members; and whether the point will enter it.

    Until there is a front, the units come from all points. `seen` counts those before this one.
    """
    filled, dominated = any_each(archive.points.mask, archive.dominators(result.values))
    scale, f, no_front = archive.scale, result.point.f, phase_one | ~filled
    early = no_front | (seen < _POINTS_FOR_UNITS) | (scale.unit == 0)
    extent, smaller = jnp.abs(f - scale.ideal), jnp.minimum(jnp.abs(f), jnp.abs(scale.ideal))
    extent = jnp.where((smaller > 0) & (extent > OUTLIER_RATIO * smaller), smaller, extent)
    scale = scale.widened(extent, result.new & (seen > 0) & early)
    scale = scale._replace(ideal=jnp.where(result.new & no_front, f, scale.ideal))
    return archive._replace(scale=scale), filled, result.admitted & ~dominated


def _failed_if_told_no(
    run: RunContext, history: ModelHistory, result: _RowResult, phase_one: Array
) -> _RowResult:
    """A point that violates a yes-or-no constraint counts as failed, since the value gives no direction.

    Such a constraint has had the same value whenever it was violated.
    """
    columns = slice(run.counts.objectives, run.counts.objectives + run.counts.inequalities)

    def has_the_same_value() -> Array:
        earlier, own = history.outputs.data[:, columns], result.point.outputs[columns]
        return jnp.any(jnp.any(earlier > 0, axis=0) & jnp.all((earlier <= 0) | (earlier == own), axis=0))

    no = batched_cond(result.new & ~phase_one & ~result.point.feasible, has_the_same_value, jnp.array(False))
    point = result.point._replace(violation=jnp.where(no, np.inf, result.point.violation))
    return result._replace(point=point, new=result.new & ~no, failed=result.failed | no)


def _tell_row(
    run: RunContext, moves: MoveSet, phase_one: Array, state: AutoState, told: tuple[RowTask, _RowResult]
) -> tuple[AutoState, RowTask]:
    task, result = told
    if run.counts.inequalities:
        result = _failed_if_told_no(run, state.history, result, phase_one)
    point, gap, rng, states = result.point, task.gap, state.sampler.rng, dict(state.moves)
    archive, filled, entering = _screened(state.archive, result, state.history.added, phase_one)
    context = MoveContext(
        rng=rng,
        archive=archive,
        history=state.history,
        failures=state.failures,
        gap=gap,
        row=result.row,
        arm=task.arm,
        refused=result.refused,
    )
    gain, repair = archive.hypervolume_gain(result.values, entering & filled & ~phase_one), jnp.array(False)
    if run.constrained:
        # In phase one, the gain is the share of the violation removed.
        least = archive.values(first_true(archive.points.mask))[0]
        gain = jnp.where(
            entering & filled & phase_one, round_mantissa(finite_or(1 - point.violation / least)), gain
        )
        repair = result.new & _worth_repairing(run, moves, state, context, task, point, phase_one)

    # A move learns of its point only after the last repair.
    arm = jnp.where(repair, NO_ARM, task.arm)
    for move, drawn, own_arm in moves.each(arm):
        if type(move).update is not Move.update:
            own = states[move.name]
            update = functools.partial(
                move.update, own, context._replace(arm=own_arm), point, task.prediction
            )
            states[move.name] = batched_cond(drawn, update, own)

    from_gap, failed = moves.holds(arm, lambda move: move.starts_at_gap), gain <= _MIN_GAIN * gap.volume
    least_cost = jnp.where(point.ok, _CACHED_COST, 1).astype(gain.dtype)
    without_outputs = setback = result.failed
    if result.refused is not None and task.refusals is not None:
        again = (
            result.refused & task.prediction.is_step & (task.refusals < _MAX_REFUSALS) & (task.repairs == 0)
        )
        task = task._replace(refusals=jnp.where(again, task.refusals + 1, 0))
        failed, least_cost = failed & ~again, jnp.where(result.refused, _CACHED_COST, least_cost)
        arm = jnp.where(again, NO_ARM, arm)
        without_outputs |= result.refused
        setback |= result.refused & ~moves.holds(task.arm, lambda move: move.uses_models)
    inherited = jnp.where(failed, 1 + jnp.where(from_gap, tree_index(archive.failures, gap.parent), 0), 0)
    archive = archive.with_failure(gap.parent, failed & from_gap)
    archive = archive.with_failure(
        gap.neighbour, failed & moves.holds(arm, lambda move: move.charges_neighbour)
    )
    cost = jnp.maximum((task.repairs + result.new).astype(gain.dtype), least_cost)
    bandit = state.bandit.updated(moves.arms, arm, gain, cost, setback, state.sampler.evaluations)
    state = state._replace(
        sampler=state.sampler._replace(rng=rng.next()),
        archive=archive.merged(point, result.values, entering, task.step_size, inherited),
        history=state.history.including(point, result.new),
        failures=state.failures.including(point.x, without_outputs),
        bandit=tree_where(arm != NO_ARM, bandit, state.bandit),
        moves=states,
    )
    return state, task._replace(repairs=jnp.where(repair, task.repairs + 1, 0), last_point=point)


def _worth_repairing(
    run: RunContext,
    moves: MoveSet,
    state: AutoState,
    context: MoveContext,
    task: RowTask,
    point: Point,
    phase_one: Array,
) -> Array:
    """Whether the point is infeasible, its move wants it repaired, and the repairs so far have helped."""
    (dominated,) = any_each(context.archive.dominators(point.f))
    nondominated, wanted = ~phase_one & ~dominated, jnp.array(False)
    for move, drawn, own_arm in moves.each(task.arm):
        wants = move.wants_repair(state.moves[move.name], context._replace(arm=own_arm), point, nondominated)
        # Probes and random points only serve the models.
        wanted |= drawn & wants & (task.prediction.is_step | (not move.uses_models))
    most: Any = _MAX_REPAIRS_WITH_EQUALITIES if run.counts.equalities else _MAX_REPAIRS
    if run.counts.inequalities:  # a thin one is as hard to meet
        columns = slice(run.counts.objectives, run.counts.objectives + run.counts.inequalities)
        thin = batched_cond(
            task.repairs >= most,
            lambda: thinnest(state.history.outputs.data[:, columns])[2],
            jnp.array(False),
        )
        most = jnp.where(thin, _MAX_REPAIRS_WITH_EQUALITIES, most)
    helped = (point.violation < _REPAIR_REDUCTION * task.last_point.violation) & (task.repairs < most)
    return wanted & ~point.feasible & ((task.repairs == 0) | helped)
