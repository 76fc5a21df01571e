"""A batch of `Auto`: each row draws a move, unless it has a point to repair."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal
from jdfo.jaxutils.arrays import masked_set, tree_index, tree_where
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts.variation import uniform_points
from jdfo.solvers.auto import _breeding, _steps
from jdfo.solvers.auto._archive import Archive
from jdfo.solvers.auto._bandit import Omens, urgency
from jdfo.solvers.auto._descents import Descent, aim_into
from jdfo.solvers.auto._lines import IDLE, Sweep
from jdfo.solvers.auto._memory import Memory, Row, descent_of, with_descent
from jdfo.solvers.auto._models import Curvature, fit
from jdfo.solvers.auto._records import (
    SAMPLE,
    Forecast,
    Gap,
    Job,
    Move,
    coarse,
    distance,
    finite,
    is_bred,
    starts_at_a_gap,
)
from jdfo.solvers.auto._steps import Request

_BREEDING = {
    Move.INTERPOLATION: _breeding.interpolation,
    Move.MUTATION: _breeding.mutation,
    Move.CROSSOVER: _breeding.crossover,
    Move.POLL: _breeding.poll,
}
_FIRST_REACH = 0.1


class _Plan(NamedTuple):
    """What the rows so far have changed."""

    rng: CounterRNG
    room: Array
    polled: Array
    curvature: Curvature
    sweep: Sweep
    descents: Descent
    probed: Array  # for each descent, its `Request.probed`


def ask(run: RunContext, memory: Memory, without: tuple[str, ...], radius: Array) -> tuple[Memory, Proposal]:
    archive = memory.archive
    probed = jnp.zeros((len(memory.descents.live), run.space.n + 1), bool)
    plan = _Plan(
        memory.sampler.rng.split("rows"), archive.room, archive.polled, memory.curvature, memory.sweep,
        memory.descents, probed,
    )  # fmt: skip
    plan, planned = lax.scan(functools.partial(_plan_row, run, memory, without, radius), plan, memory.rows)
    rows, x = planned
    memory = memory._replace(
        archive=archive._replace(room=plan.room, polled=plan.polled),
        curvature=plan.curvature,
        sweep=plan.sweep,
        descents=plan.descents,
        rows=rows,
    )
    return memory, memory.sampler.propose(run, x)


def _plan_row(
    run: RunContext, memory: Memory, without: tuple[str, ...], first_radius: Array, plan: _Plan, row: Row
) -> tuple[_Plan, tuple[Row, Array]]:
    space, rng, sampler = run.space, plan.rng, memory.sampler
    archive = memory.archive._replace(room=plan.room, polled=plan.polled)
    repairing = (row.job.repairs > 0) & ~sampler.active
    omens = Omens(
        urgency(plan.descents.opening[1:].astype(space.dtype), space.n),
        jnp.where(sampler.evaluations > space.n, plan.sweep.rugged, 0),
        plan.descents.astray[0],
    )
    move = memory.bandit.draw(rng, without, omens, sampler.evaluations)
    move = jnp.where(sampler.active | repairing, SAMPLE, move)

    from_gap, descending = starts_at_a_gap(move), move >= Move.RESTARTS.value
    job = Job.blank(run)
    room, gap = batched_cond(from_gap, lambda: archive.pick(rng), (plan.room, job.gap))
    parent = archive.member(gap.parent)
    x = uniform_points(rng, 1, space)[0]
    for kind, breed in _BREEDING.items():
        x = batched_cond(move == kind.value, functools.partial(breed, rng, archive, gap, space), x)
    polled = masked_set(
        plan.polled, gap.parent, tree_index(plan.polled, gap.parent) + 1, move == Move.POLL.value
    )

    on_line = move == Move.LINES.value
    line, x = batched_cond(on_line, lambda: row.line.proposal(run, rng, archive, plan.sweep), (row.line, x))
    sweep = plan.sweep._replace(begun=plan.sweep.begun + (on_line & (row.line.phase == IDLE)))

    waiting, slot = descent_of(plan.descents, move), move - Move.RESTARTS.value
    descent = batched_cond(descending, lambda: waiting.readied(rng, archive, slot - 1, first_radius), waiting)
    modelled = repairing | (move == Move.MODELS.value) | (descending & descent.placed)
    probed = tree_index(plan.probed, slot)

    def by_models() -> tuple[Array, Forecast, Array, Array, Curvature]:
        own = Request(descent.centre, descent.radius, descent.aim, descent.failed, probed, repairing)
        request = tree_where(descending, own, _request_at(run, rng, archive, gap, row.job, repairing))
        per_unit = archive.scale.per_unit
        models, curvature = fit(
            space, memory.history, plan.curvature, request.centre, request.radius, per_unit
        )
        return *_steps.propose(run, rng, models, request, per_unit), request.radius, curvature

    otherwise = x, job.forecast, probed, descent.radius, plan.curvature
    x, forecast, probed, radius, curvature = batched_cond(modelled, by_models, otherwise)
    x = space.clip(finite(x, parent.x))
    reach = jnp.where(
        from_gap, finite(distance(x, parent.x, space)), jnp.where(descending, radius, _FIRST_REACH)
    )
    reach = jnp.maximum(reach, space.resolution)
    job = job._replace(
        move=move, gap=gap, radius=jnp.where(is_bred(move), reach, radius), reach=reach, forecast=forecast
    )
    plan = _Plan(
        rng.next(), room, polled, curvature, sweep, with_descent(plan.descents, move, descent, descending),
        masked_set(plan.probed, slot, probed, descending, axis=0),
    )  # fmt: skip
    return plan, (Row(tree_where(repairing, row.job, job), line), x)


def _request_at(
    run: RunContext, rng: CounterRNG, archive: Archive, gap: Gap, earlier: Job, repairing: Array
) -> Request:
    """For one step into the gap, or for the repair of the earlier job's point."""
    space = run.space
    luck = jnp.exp(1.5 * (rng.uniform("radius", (), space.dtype) - 0.5))
    radius = coarse(0.8 * luck * _breeding.extent(archive, gap, space))
    return Request(
        tree_where(repairing, earlier.broken, archive.member(gap.parent)),
        jnp.where(repairing, earlier.radius, radius),
        aim_into(rng, archive, gap),
        jnp.array(False),
        jnp.asarray(np.zeros(space.n + 1, bool)),
        repairing,
    )
