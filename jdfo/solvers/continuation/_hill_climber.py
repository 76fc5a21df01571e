"""The Hill Climber with Sidestep, in its gradient-free form."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import dominates
from jdfo.core.fold import best, largest
from jdfo.core.gate import Needs, Proposal, Setting, Trials
from jdfo.core.loop import when_needed
from jdfo.core.masked import choose
from jdfo.core.options import number, size, switch
from jdfo.core.output import Counts
from jdfo.parts.dice import Dice
from jdfo.parts.listing import Listing
from jdfo.parts.nondominated import NondominatedList
from jdfo.parts.points import Point, feasible_first, no_point, points_of
from jdfo.parts.sampler import Sampler
from jdfo.parts.variation import uniform_points, whole_step
from jdfo.solvers.continuation._spots import box_size, finite, norm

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
    points: NondominatedList
    climb: Climb

    @property
    def evicted(self) -> Array:
        return self.points.evicted


class HCS(Listing):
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
    def _needs(self) -> Needs:
        return Needs(recall=True)

    def _check(self, counts: Counts) -> None:
        self._refuse_one_objective(counts)
        super()._check(counts)

    @property
    def _warm_starts(self) -> int:
        return 4  # each gets walks of its own

    def _batch_size(self, n: int) -> int:
        return 1

    def _init(self, setting: Setting) -> Climbing:
        sampler = self._sampler(setting)
        assert sampler.starts is not None
        climb = self._begun(setting, sampler.starts[0], jnp.zeros((), np.int32))
        return Climbing(sampler, self._empty_list(setting), climb)

    def _begun(self, setting: Setting, x: Array, number: Array) -> Climb:
        zero, nothing = jnp.zeros((), np.int32), jnp.zeros((), x.dtype)
        radius = self.radius * box_size(setting.space)
        return Climb(
            jnp.asarray(START), x, no_point(setting), radius, 0 * x, jnp.array(False), zero, 0 * x, nothing,
            nothing + np.inf, zero, number,
        )  # fmt: skip

    def _ask(self, setting: Setting, method: Climbing) -> tuple[Climbing, Proposal]:
        return method, method.sampler.propose(setting, method.climb.pending[None])

    def _tell(self, setting: Setting, method: Climbing, trials: Trials) -> tuple[Climbing, Array]:
        points, dice = self._merged(setting, method.points, trials), method.sampler.dice
        new = points_of(trials, method.climb.pending[None]).row(0)
        climb, ended = self._climbed(setting, method.climb, new, trials.span, dice)
        # In a plateau or a corner of known points, a climb goes round for nothing.
        ended |= method.sampler.idle % 16 == 15
        climb = when_needed(ended, lambda: self._next_climb(setting, method, points), climb)
        sampler = method.sampler.advanced(setting, trials, 1, ~jnp.any(points.mask))
        return Climbing(sampler, points, choose(method.sampler.active, method.climb, climb)), jnp.array(False)

    def _climbed(
        self, setting: Setting, climb: Climb, new: Point, span: Array, dice: Dice
    ) -> tuple[Climb, Array]:
        """The climb with its next point pending, and whether it has ended."""
        space, here, stage = setting.space, climb.here, climb.stage
        better, worse, offset = _better(new, here), _better(here, new), new.x - here.x
        objective = climb.number % len(span)
        moved = better | ((stage == SIDESTEP) & (new.violation == 0))
        searching = ((stage == NEIGHBOUR) & (better | worse)) | ((stage == LINE) & better)
        move = jnp.where(stage == LINE, 2 * climb.move, jnp.where(better, offset, -offset))

        incomparable = (stage == NEIGHBOUR) & ~better & ~worse
        distance = norm(offset)
        unit = jnp.where(span > 0, span, np.inf) if self.scale else jnp.ones_like(span)
        slope = finite(largest(finite((new.f - here.f) / unit)) / distance)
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
        stepping_aside, here = tries >= self.neighbours, choose(moved, new, here)
        around = (2 * dice.uniform("neighbour", (space.n,), space.dtype) - 1) * jnp.maximum(
            radius, 0.7 * whole_step(space)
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

    def _next_climb(self, setting: Setting, state: Climbing, points: NondominatedList) -> Climb:
        """Each start climbs towards each objective. Then lonely listed points do, and a few random ones."""
        number, starts, dice, m = (
            state.climb.number + 1,
            state.sampler.starts,
            state.sampler.dice,
            len(points.f),
        )
        assert starts is not None
        chance = dice.uniform("gap", points.mask.shape, points.f.dtype)
        slot = best(points.mask, finite(points.largest_gaps(points.span())) * chance)
        x = jnp.where(
            dice.below("anew", (), 8) == 0,
            uniform_points(dice, 1, setting.space)[0],
            points.x.data.at[slot].get(mode="clip"),
        )
        return self._begun(
            setting, jnp.where(number < m * len(starts), starts.at[number // m].get(mode="clip"), x), number
        )
