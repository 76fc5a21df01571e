"""The Hill Climber with Sidestep, in its gradient-free form."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.dominance import dominates
from jdfo.core.options import number, size, switch
from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import masked_argmax, max_abs
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts.archiving import ArchivingAlgorithm
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.parts.points import Point, feasible_first, no_point, points_of
from jdfo.parts.sampler import Sampler
from jdfo.parts.variation import integer_step, uniform_points
from jdfo.solvers.continuation._spots import box_size, finite, norm
from jdfo.solvers.continuation._start_queue import StartQueue

# What the pending point is: a new start; a random neighbour; a step of a line search; a sidestep.
START, NEIGHBOUR, LINE, SIDESTEP = map(np.int32, range(4))
# A climb ends after this many sidesteps that do not lower its objective, or at this share of the radius.
_STRIKES, _LEAST_RADIUS = 3, 1e-5
_better = feasible_first(lambda a, b: dominates(a.f, b.f))


class Climb(NamedTuple):
    stage: Array
    pending: Array
    here: Point
    radius: Array
    move: Array  # the last step of the line search
    reversed: Array  # that goes away from a worse neighbour, and has not succeeded yet
    tries: Array  # neighbours since the last move that were neither better nor worse
    sideways: Array  # the sum of their directions, each signed to lower the objective
    steepness: Array  # the greatest slope among them, in the objectives' ranges
    lowest: Array  # the objective, at the last sidestep that lowered it
    strikes: Array
    number: Array  # of the climb; it sets the objective


class Climbing(NamedTuple):
    sampler: Sampler
    archive: NondominatedArchive
    climb: Climb
    starts: StartQueue

    @property
    def evicted(self) -> Array:
        return self.archive.evicted


class HCS(ArchivingAlgorithm):
    """The Hill Climber with Sidestep: descends by random neighbours, and steps aside when none is comparable.

    A neighbour that dominates, or is dominated, gives a line to search. When `neighbours` of them do
    neither, the front is near, and their mean direction leads along it. It needs many evaluations.

    Args:
        radius: How far a neighbour may be, as a share of the box.
        adapt: Shrink the radius when both sides of a line are worse, and let it grow back.
        neighbours: How many incomparable neighbours make a sidestep.
        sidestep: Its length, as a share of the objectives' observed range.
        start: Without `x0`, how to place the starts, as in `DMS`.
        start_size: How many of them.
        capacity: The most points in the list.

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

    _PAPER: ClassVar[dict[str, Any]] = {"scale": False, "adapt": False}

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(min_objectives=2, cached_outputs=True)

    def on_init(self, run: RunContext) -> Climbing:
        sampler = self._initial_sampler(run)
        starts = StartQueue.of(sampler)
        climb = self._begun(run, starts.head, jnp.zeros((), np.int32))
        return Climbing(sampler, self._empty_archive(run), climb, starts)

    def on_observe(self, run: RunContext, state: Climbing, trials: Trials) -> Climbing:
        """The best of the points become starts. A climb that one of them beats ends after its next step."""
        after, climb = super().on_observe(run, state, trials), state.climb
        starts = state.starts.observed(
            after.archive, state.archive.clock, after.sampler.drawn > state.sampler.drawn
        )
        beaten = climb.here.ok & jnp.any(jax.vmap(_better, (0, None))(points_of(trials), climb.here))
        climb = climb._replace(strikes=jnp.where(beaten, _STRIKES, climb.strikes))
        unbegun = (climb.stage == START) & (climb.number == 0) & ~trials.pending
        return after._replace(
            climb=climb._replace(pending=jnp.where(unbegun, starts.head, climb.pending)), starts=starts
        )

    def _begun(self, run: RunContext, x: Array, number: Array) -> Climb:
        zero, nothing = jnp.zeros((), np.int32), jnp.zeros((), x.dtype)
        radius = self.radius * box_size(run.space)
        return Climb(
            jnp.asarray(START), x, no_point(run), radius, 0 * x, jnp.array(False), zero, 0 * x, nothing,
            nothing + np.inf, zero, number,
        )  # fmt: skip

    def on_ask(self, run: RunContext, state: Climbing) -> tuple[Climbing, Proposal]:
        return state, state.sampler.propose(run, state.climb.pending[None])

    def on_tell(self, run: RunContext, state: Climbing, trials: Trials) -> tuple[Climbing, Array]:
        points, rng = self._merged(run, state.archive, trials), state.sampler.rng
        new = points_of(trials, state.climb.pending[None]).row(0)
        climb, ended = self._climbed(run, state.climb, new, trials.span, rng)
        # In a plateau or a corner of known points, a climb goes round for nothing.
        ended |= state.sampler.idle % 16 == 15
        following = batched_cond(ended, lambda: self._next_climb(run, state, points), (climb, state.starts))
        sampler = state.sampler.advanced(run, trials, 1, ~jnp.any(points.mask))
        climb, starts = tree_where(state.sampler.active, (state.climb, state.starts), following)
        return Climbing(sampler, points, climb, starts), jnp.array(False)

    def _climbed(
        self, run: RunContext, climb: Climb, new: Point, span: Array, rng: CounterRNG
    ) -> tuple[Climb, Array]:
        """The climb with its next point pending, and whether it has ended."""
        space, here, stage = run.space, climb.here, climb.stage
        better, worse, offset = _better(new, here), _better(here, new), new.x - here.x
        objective = climb.number % len(span)
        moved = better | ((stage == SIDESTEP) & (new.violation == 0))
        searching = ((stage == NEIGHBOUR) & (better | worse)) | ((stage == LINE) & better)
        move = jnp.where(stage == LINE, 2 * climb.move, jnp.where(better, offset, -offset))

        incomparable = (stage == NEIGHBOUR) & ~better & ~worse
        distance = norm(offset)
        unit = jnp.where(span > 0, span, np.inf) if self.scale else jnp.ones_like(span)
        slope = finite(max_abs(finite((new.f - here.f) / unit)) / distance)
        towards = finite(offset / distance) * jnp.where(new.f[objective] < here.f[objective], 1, -1)
        tries = jnp.where(moved | (stage == SIDESTEP), 0, climb.tries + incomparable)
        sideways = jnp.where(tries > 0, climb.sideways + incomparable * towards, 0)
        steepness = jnp.where(tries > 0, jnp.maximum(climb.steepness, incomparable * slope), 0)

        widest, radius = self.radius * box_size(space), climb.radius
        if self.adapt:
            factor = jnp.where(better, 1.5, jnp.where(climb.reversed, 0.7, 1))
            radius = jnp.minimum(radius * jnp.where(stage == LINE, factor, 1), widest)
        lowered = moved & (new.f[objective] < climb.lowest)
        strikes = jnp.where(stage == SIDESTEP, jnp.where(lowered, 0, climb.strikes + 1), climb.strikes)
        # Until the starts' own climbs are done, the observed range is too small to go by.
        shortest = jnp.where(climb.number < 2 * len(span), widest * self.scale, 0)
        length = jnp.clip(finite(self.sidestep / steepness), shortest, 2 * widest) * 0.3 ** strikes.astype(
            space.dtype
        )
        aside = length * finite(sideways / norm(sideways))
        stepping_aside, here = tries >= self.neighbours, tree_where(moved, new, here)
        around = (2 * rng.uniform("neighbour", (space.n,), space.dtype) - 1) * jnp.maximum(
            radius, 0.7 * integer_step(space)
        )
        pending = space.clip(here.x + jnp.where(searching, move, jnp.where(stepping_aside, aside, around)))
        following = Climb(
            stage=jnp.where(searching, LINE, jnp.where(stepping_aside, SIDESTEP, NEIGHBOUR)),
            pending=finite(pending),
            here=here,
            radius=radius,
            move=finite(move),
            reversed=(stage == NEIGHBOUR) & worse,
            tries=tries,
            sideways=sideways,
            steepness=steepness,
            lowest=jnp.where((stage == SIDESTEP) & lowered, new.f[objective], climb.lowest),
            strikes=strikes,
            number=climb.number,
        )
        return following, (strikes >= _STRIKES) | (radius < _LEAST_RADIUS * widest) | (
            here.violation == np.inf
        )

    def _next_climb(
        self, run: RunContext, state: Climbing, points: NondominatedArchive
    ) -> tuple[Climb, StartQueue]:
        """Each start climbs towards each objective. Then lonely listed points do, and a few random ones."""
        number, starts, rng, m = (state.climb.number + 1, state.starts, state.sampler.rng, len(points.f))
        chance = rng.uniform("gap", points.mask.shape, points.f.dtype)
        slot = masked_argmax(points.mask, finite(points.largest_gaps(points.span())) * chance)
        x = jnp.where(
            rng.below("anew", (), 8) == 0,
            uniform_points(rng, 1, run.space)[0],
            points.x.data.at[slot].get(mode="clip"),
        )
        climb = self._begun(run, jnp.where(starts.waiting, starts.head, x), number)
        return climb, starts.popped(number % m == m - 1)
