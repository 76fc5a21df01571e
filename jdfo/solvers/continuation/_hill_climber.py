"""The Hill Climber with Sidestep, in its gradient-free form (thesis, section 2.2.8)."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.dominance import dominates
from jdfo.core.options import number, size, switch
from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import take, tree_where
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import masked_argmax, max_abs
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import clip_finite
from jdfo.parts.archiving import ArchivingAlgorithm
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.parts.points import Point, feasible_first, no_point, points_of
from jdfo.parts.sampler import Sampler
from jdfo.parts.variation import integer_step, uniform_points
from jdfo.solvers.continuation._geometry import box_size, norm
from jdfo.solvers.continuation._starts import StartQueue

# What the pending point is: a start; a random neighbour; a step of a line search; a sidestep.
START, NEIGHBOUR, LINE, SIDESTEP = map(np.int32, range(4))
# A sidestep that does not lower the climb's objective shortens the next, and so many in a row end the climb.
_MAX_STALLS, _STALL_CONTRACTION = 3, 0.3
# The radius grows after a successful line step, and shrinks if both sides of a line are worse. A climb ends
# when it is this share of the first radius.
_RADIUS_GROWTH, _RADIUS_CONTRACTION, _MIN_RADIUS_SHARE = 1.5, 0.7, 1e-5
_MIN_INTEGER_RADIUS = 0.7  # above 1/2, so that a neighbour can round to another integer
_IDLE_PERIOD = 16  # a climb may cycle among cached points, so it ends after this many idle steps
_FIRST_ROUNDS = 2  # in this many climbs for each objective, a sidestep is at least the first radius
_UNIFORM_START_ODDS = 8  # after the starts, one climb in so many begins at a uniform point
_better = feasible_first(lambda a, b: dominates(a.f, b.f))


class Climb(NamedTuple):
    """A descent to the front, and sidesteps along it that lower one objective."""

    number: Array  # modulo the number of objectives, it is that objective
    stage: Array
    pending: Array
    iterate: Point
    radius: Array
    line_step: Array  # the last step of the line search
    reversed: Array  # that step leads away from a worse neighbour, and has not succeeded yet
    incomparable: Array  # how many neighbours since the last move were neither better nor worse
    side_direction: Array  # the sum of their directions, each signed to lower the objective (equation 2.45)
    max_slope: Array  # the greatest slope towards them, in the objectives' ranges
    lowest: Array  # the objective, at the last sidestep that lowered it
    stalls: Array


class HCSState(NamedTuple):
    sampler: Sampler
    archive: NondominatedArchive
    climb: Climb
    starts: StartQueue

    @property
    def evicted(self) -> Array:
        return self.archive.evicted


class HCS(ArchivingAlgorithm):
    """The Hill Climber with Sidestep: descends at random, or else steps aside.

    A neighbour that dominates, or is dominated, gives a line to search. When `neighbours` of them do
    neither, the front is near, and their mean direction leads along it. It needs many evaluations.

    Args:
        radius: How far a neighbour may be, as a share of the box.
        adapt: Shrink the radius when both sides of a line are worse, and let it grow back.
        neighbours: How many incomparable neighbours make a sidestep.
        sidestep: Its length, as a share of the objectives' observed range.
        start: Without `x0`, how to place the starts, as in `DMS`.
        start_size: How many of them.
        capacity: The most points in the archive.

    Examples:
        >>> import jdfo
        >>> len(jdfo.minimize(jdfo.problems.get("SP1"), "hcs", budget=1000).f) > 50
        True

    References:
        Schütze, Sanchez and Coello Coello, A new memetic strategy for the numerical treatment of
        multi-objective optimization problems, GECCO 2008.
    """

    radius: Any = number(default=0.05, above=0)
    adapt: bool = switch(default=True)
    neighbours: int = size(default=5)
    sidestep: Any = number(default=0.03, above=0)
    start_size: int = size(default=1)

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = {"scale": False, "adapt": False}

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(min_objectives=2, cached_outputs=True)

    def on_init(self, run: RunContext) -> HCSState:
        sampler = self._initial_sampler(run)
        starts = StartQueue.of(sampler)
        climb = self._climb_from(run, starts.head, jnp.zeros((), np.int32))
        return HCSState(sampler=sampler, archive=self._empty_archive(run), climb=climb, starts=starts)

    def on_ask(self, run: RunContext, state: HCSState) -> tuple[HCSState, Proposal]:
        return state, state.sampler.propose(run, state.climb.pending[None])

    def on_tell(self, run: RunContext, state: HCSState, trials: Trials) -> tuple[HCSState, Array]:
        archive = self._merged(run, state.archive, trials)
        new = points_of(trials, state.climb.pending[None]).row(0)
        climb, ended = self._after_point(run, state.climb, new, trials.span, state.sampler.rng)
        ended |= state.sampler.idle % _IDLE_PERIOD == _IDLE_PERIOD - 1
        advanced = batched_cond(ended, lambda: self._next_climb(run, state, archive), (climb, state.starts))
        climb, starts = tree_where(state.sampler.active, (state.climb, state.starts), advanced)
        sampler = state.sampler.advanced(run, trials, 1, ~jnp.any(archive.mask))
        return HCSState(sampler=sampler, archive=archive, climb=climb, starts=starts), jnp.array(False)

    def on_observe(self, run: RunContext, state: HCSState, trials: Trials) -> HCSState:
        """The best of the points become starts. If there are any, the climb ends after its next step."""
        after, climb, m = super().on_observe(run, state, trials), state.climb, run.counts.objectives
        starts, entered = state.starts.observed(state, after), after.archive.clock > state.archive.clock
        not_begun = (climb.stage == START) & (climb.number % m == 0) & ~trials.pending
        climb = climb._replace(
            # The points show the objectives' ranges, so no later climb counts as one of the first.
            number=climb.number + entered * np.int32(_FIRST_ROUNDS * m),
            pending=jnp.where(not_begun & starts.waiting, starts.head, climb.pending),
            radius=jnp.where(entered & climb.iterate.ok, 0, climb.radius),
        )
        return after._replace(climb=climb, starts=starts)

    def _climb_from(self, run: RunContext, x: Array, number: Array) -> Climb:
        count, zero = jnp.zeros((), np.int32), jnp.zeros((), x.dtype)
        return Climb(
            number=number, stage=jnp.asarray(START), pending=x, iterate=no_point(run),
            radius=self.radius * box_size(run.space), line_step=0 * x, reversed=jnp.array(False),
            incomparable=count, side_direction=0 * x, max_slope=zero, lowest=zero + np.inf, stalls=count,
        )  # fmt: skip

    def _after_point(
        self, run: RunContext, climb: Climb, new: Point, span: Array, rng: CounterRNG
    ) -> tuple[Climb, Array]:
        """The climb with its next point pending, and whether it has ended."""
        space, iterate, stage, objective = run.space, climb.iterate, climb.stage, climb.number % len(span)
        better, worse, offset = _better(new, iterate), _better(iterate, new), new.x - iterate.x
        moved = better | ((stage == SIDESTEP) & new.feasible)
        searching = ((stage == NEIGHBOUR) & (better | worse)) | ((stage == LINE) & better)
        line_step = jnp.where(stage == LINE, 2 * climb.line_step, jnp.where(better, offset, -offset))

        is_incomparable, distance = (stage == NEIGHBOUR) & ~better & ~worse, norm(offset)
        unit = jnp.where(span > 0, span, np.inf) if self.scale else jnp.ones_like(span)
        slope = clip_finite(max_abs(clip_finite((new.f - iterate.f) / unit)) / distance)
        signed = clip_finite(offset / distance) * jnp.where(new.f[objective] < iterate.f[objective], 1, -1)
        incomparable = jnp.where(moved | (stage == SIDESTEP), 0, climb.incomparable + is_incomparable)
        side_direction = jnp.where(incomparable > 0, climb.side_direction + is_incomparable * signed, 0)
        max_slope = jnp.where(incomparable > 0, jnp.maximum(climb.max_slope, is_incomparable * slope), 0)

        max_radius, radius = self.radius * box_size(space), climb.radius
        if self.adapt:
            factor = jnp.where(better, _RADIUS_GROWTH, jnp.where(climb.reversed, _RADIUS_CONTRACTION, 1))
            radius = jnp.minimum(radius * jnp.where(stage == LINE, factor, 1), max_radius)
        lowered = moved & (new.f[objective] < climb.lowest)
        stalls = jnp.where(stage == SIDESTEP, jnp.where(lowered, 0, climb.stalls + 1), climb.stalls)
        # In the first climbs, the objectives' ranges are too small to size a sidestep by.
        shortest = jnp.where(climb.number < _FIRST_ROUNDS * len(span), max_radius * self.scale, 0)
        length = jnp.clip(clip_finite(self.sidestep / max_slope), shortest, 2 * max_radius)
        length *= _STALL_CONTRACTION ** stalls.astype(space.dtype)
        sidestep = length * clip_finite(side_direction / norm(side_direction))
        reach = jnp.maximum(radius, _MIN_INTEGER_RADIUS * integer_step(space))
        neighbour = (2 * rng.uniform("neighbour", (space.n,), space.dtype) - 1) * reach
        stepping_aside, iterate = incomparable >= self.neighbours, tree_where(moved, new, iterate)
        step = jnp.where(searching, line_step, jnp.where(stepping_aside, sidestep, neighbour))
        climb = climb._replace(
            stage=jnp.where(searching, LINE, jnp.where(stepping_aside, SIDESTEP, NEIGHBOUR)),
            pending=clip_finite(space.clip(iterate.x + step)),
            iterate=iterate,
            radius=radius,
            line_step=clip_finite(line_step),
            reversed=(stage == NEIGHBOUR) & worse,
            incomparable=incomparable,
            side_direction=side_direction,
            max_slope=max_slope,
            lowest=jnp.where((stage == SIDESTEP) & lowered, new.f[objective], climb.lowest),
            stalls=stalls,
        )
        return climb, (stalls >= _MAX_STALLS) | (radius < _MIN_RADIUS_SHARE * max_radius) | ~iterate.ok

    def _next_climb(
        self, run: RunContext, state: HCSState, archive: NondominatedArchive
    ) -> tuple[Climb, StartQueue]:
        """Each start gets a climb for each objective. Later ones mostly begin beside a gap in the archive."""
        number, starts, rng, m = state.climb.number + 1, state.starts, state.sampler.rng, len(archive.f)
        noise = rng.uniform("gap", archive.mask.shape, archive.f.dtype)
        slot = masked_argmax(archive.mask, clip_finite(archive.largest_gaps(archive.span())) * noise)
        uniform = rng.below("anew", (), _UNIFORM_START_ODDS) == 0
        x = jnp.where(uniform, uniform_points(rng, 1, run.space)[0], take(archive.x.data, slot))
        climb = self._climb_from(run, jnp.where(starts.waiting, starts.head, x), number)
        return climb, starts.popped(number % m == m - 1)
