"""What `Auto` learns from a batch, row by row."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jdfo.core.dominance import weakly_dominates
from jdfo.core.run import RunContext
from jdfo.core.trials import Trials
from jdfo.jaxutils.arrays import tree_index, tree_where
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import any_each, first_true
from jdfo.parts.barrier import extreme_barrier
from jdfo.solvers.auto._archive import Archive, Scale
from jdfo.solvers.auto._descents import Descent
from jdfo.solvers.auto._memory import Memory, Row, descent_of, with_descent
from jdfo.solvers.auto._records import OUTLYING, Job, Move, Point, coarse, finite, is_bred, starts_at_a_gap

_FIRST_POINTS = 8  # their spread gives the objectives their first units
_NEXT_TO_NOTHING = 0.02  # of a gap's room
_FREE = 0.3  # what a point from the cache is charged, so that a move which only repeats itself loses its turn
_REPAIRS, _REPAIRS_WITH_EQUALITIES = 2, 6


class _Trial(NamedTuple):
    point: Point
    ok: Array
    new: Array  # evaluated now, and ok
    admitted: Array  # to the archive, where it is compared by `f`
    f: Array


def tell(run: RunContext, memory: Memory, trials: Trials) -> Memory:
    barrier, archive = extreme_barrier(trials, run.constrained), memory.archive
    points = Point(trials.x, jnp.hstack([trials.f, trials.constraints]), trials.violation)
    new = trials.ok & trials.fresh & trials.live
    each = _Trial(points, trials.ok, new, barrier.mask & new, barrier.f)
    shared = memory._replace(archive=archive._replace(points=archive.points.cleared(barrier.first_feasible)))
    shared, rows = lax.scan(functools.partial(_take_row, run, barrier.phase_one), shared, (memory.rows, each))
    (filled,) = any_each(shared.archive.points.mask)
    return shared._replace(sampler=memory.sampler.advanced(run, trials, len(new), ~filled), rows=rows)


def _take_row(
    run: RunContext, seeking: Array, memory: Memory, told: tuple[Row, _Trial]
) -> tuple[Memory, Row]:
    (job, line), trial = told
    space, point, move, rng = run.space, trial.point, job.move, memory.sampler.rng
    f = point.outputs[: run.counts.objectives]
    filled, covered = any_each(
        memory.archive.points.mask,
        memory.archive.points.mask & weakly_dominates(memory.archive.points.f, trial.f),
    )
    archive = memory.archive._replace(scale=_scale_seeing(memory, f, trial.new, seeking | ~filled))
    per_unit, entering = archive.scale.per_unit, trial.admitted & ~covered
    gain = archive.gain(trial.f, entering & filled & ~seeking)
    if run.constrained:
        least = archive.values(first_true(archive.points.mask))[0]
        gain = jnp.where(entering & filled & seeking, coarse(finite(1 - point.violation / least)), gain)

    descent, descending = descent_of(memory.descents, move), move >= Move.RESTARTS.value
    repair = jnp.array(False)
    if run.constrained:
        repair = _worth_repairing(run, job, trial, descent, archive, seeking)
    settled = (move >= 0) & ~repair

    from_gap = settled & starts_at_a_gap(move)
    futile = gain <= _NEXT_TO_NOTHING * job.gap.room
    inherited = jnp.where(futile, 1 + jnp.where(from_gap, tree_index(archive.failures, job.gap.parent), 0), 0)
    archive = archive.blamed(job.gap.parent, from_gap & futile)
    archive = archive.blamed(job.gap.mate, settled & futile & (move == Move.INTERPOLATION.value))

    def descended() -> Descent:
        centre = tree_where(trial.ok & (descent.improvement(point, per_unit) > 0), point, descent.centre)
        lag = coarse(archive.lag(centre.outputs[: len(f)]))
        return descent.told(space, job, point, trial.ok, per_unit, lag, move >= Move.EXTREMES.value)

    descents = with_descent(
        memory.descents, move, batched_cond(descending, descended, descent), descending & settled
    )
    rugged = memory.sweep.rugged
    line, rugged = batched_cond(
        move == Move.LINES.value, lambda: line.told(space, rng, point, trial.ok, rugged), (line, rugged)
    )
    cost = jnp.maximum(
        (job.repairs + trial.new).astype(gain.dtype), jnp.where(trial.ok, _FREE, 1).astype(gain.dtype)
    )
    bandit = memory.bandit.paid(move, gain, cost, memory.sampler.evaluations, space.n)
    memory = memory._replace(
        sampler=memory.sampler._replace(rng=rng.next()),
        archive=archive.merged(point, trial.f, entering, job.reach, inherited),
        history=memory.history.including(point, trial.new),
        bandit=tree_where(settled, bandit, memory.bandit),
        sweep=memory.sweep._replace(rugged=rugged),
        descents=descents,
    )
    return memory, Row(job._replace(repairs=jnp.where(repair, job.repairs + 1, 0), broken=point), line)


def _scale_seeing(memory: Memory, f: Array, new: Array, frontless: Array) -> Scale:
    """Until there is a front to go by, the units come from any points at all."""
    scale, seen = memory.archive.scale, memory.history.seen
    early = frontless | (seen < _FIRST_POINTS) | (scale.unit == 0)
    extent, smaller = jnp.abs(f - scale.ideal), jnp.minimum(jnp.abs(f), jnp.abs(scale.ideal))
    extent = jnp.where((smaller > 0) & (extent > OUTLYING * smaller), smaller, extent)
    scale = scale.widened(extent, new & (seen > 0) & early)
    return scale._replace(ideal=jnp.where(new & frontless, f, scale.ideal))


def _worth_repairing(
    run: RunContext, job: Job, trial: _Trial, descent: Descent, archive: Archive, seeking: Array
) -> Array:
    """Whether the point is infeasible, would otherwise be welcome, and still yields to repairs."""
    point, move = trial.point, job.move
    most = _REPAIRS_WITH_EQUALITIES if run.counts.equalities else _REPAIRS
    mending = (job.repairs == 0) | ((point.violation < job.broken.violation / 2) & (job.repairs < most))
    for_descent = jnp.where(
        descent.centre.violation > 0,
        point.violation < descent.centre.violation / 2,
        descent.merit_decrease(point, archive.scale.per_unit) > 0,
    )
    (covered,) = any_each(
        archive.points.mask & weakly_dominates(archive.points.f, point.outputs[: len(trial.f)])
    )
    welcome = jnp.where(move >= Move.RESTARTS.value, for_descent, ~seeking & ~covered)
    aimed = job.forecast.step | is_bred(move)
    return trial.new & (point.violation > 0) & aimed & mending & welcome
