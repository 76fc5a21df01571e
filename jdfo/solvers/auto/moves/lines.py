"""A global line search along one axis at a time, on a weighted sum of the objectives.

It runs local searches from the best member and from two random positions. If they end in different local
minima, a parabola through the lowest three gives the next start. This escapes regularly spaced local minima.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices, take, tree_index, tree_where
from jdfo.jaxutils.reductions import masked_argmax
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import finite_or, round_mantissa
from jdfo.parts.bandit import Arm, Bandit
from jdfo.parts.choices import unordered
from jdfo.parts.points import Point, no_point_with_constraints
from jdfo.parts.surrogate import side_lengths
from jdfo.parts.trust_region import StepPrediction, step_either_way
from jdfo.parts.variation import integer_step
from jdfo.solvers.auto.moves._move import Move, MoveContext, tree_repeat, tree_set

# What a search evaluates next: nothing, a point of a local search, the start of one, or its final point.
_IDLE, _DESCENDING, _JUMPING, _FINISHING = np.arange(4, dtype=np.int32)
_MIN_WEIGHT = 0.25  # an objective's weight is this plus a uniform draw
_RELAXED_RATE = 0.7  # the share of the sweeps that ignore the constraints
_FIRST_STEP = 0.01  # of a local search, roughly, in sides of the box
_EXPANSION = 2  # multiplies the step while the merit falls
_SECTION = 0.375  # where to divide a bracket that has an infinite merit; close to the golden section
_MIN_FIRST_DECREASE, _MIN_DECREASE = 1e-3, 3e-3  # a parabola must promise this share of the bracket's depth
_MAX_PARABOLAS, _MAX_STEPS = 4, 30  # in one local search
_MAX_LOCAL_SEARCHES = 7  # on one line
_SAME_MINIMUM = 1.5  # local minima count as one if they are fewer first steps apart
_START_CANDIDATES = 3  # a random start is the most isolated of this many
_OVERLAPPING_SEARCHES = 16  # how many lines may have a point under way, in an asynchronous run
_MAX_BONUS = 3  # after a line that had several local minima, and a lower one than its base's
_BONUS_DECAY = 0.3  # multiplies the bonus after any other line


class _Bracket(NamedTuple):
    """The best position of a local search, between its two neighbours. A missing one equals the middle."""

    positions: Array
    merits: Array
    steps: Array
    parabolas: Array
    improved: Array

    @staticmethod
    def at(position: Array, merit: Array) -> "_Bracket":
        zero, positions, merits = jnp.zeros((), np.int32), jnp.full(3, position), jnp.full(3, merit)
        return _Bracket(
            positions=positions, merits=merits, steps=zero, parabolas=zero, improved=jnp.array(False)
        )

    def including(self, position: Array, merit: Array) -> "_Bracket":
        left, middle, right = self.positions
        better, rightwards = merit < self.merits[1], position > middle
        # Where each of the new three comes from: 0, 1 and 2 are the old ones, and 3 is the new point.
        if_better = jnp.where(rightwards, jnp.array([1, 3, 2], np.int32), jnp.array([0, 3, 1], np.int32))
        overtaken = jnp.stack([left >= position, False, right <= position]) & (if_better != 1)
        if_worse = jnp.where(rightwards, jnp.array([0, 1, 3], np.int32), jnp.array([3, 1, 2], np.int32))
        source = jnp.where(better, jnp.where(overtaken, 3, if_better), if_worse)
        return self._replace(
            positions=take(jnp.append(self.positions, position), source),
            merits=take(jnp.append(self.merits, merit), source),
            steps=self.steps + 1,
            improved=self.improved | better,
        )


def _parabola(positions: Array, merits: Array) -> tuple[Array, Array]:
    """The minimiser of the parabola through three points, and its depth below the second; or NaN."""
    a, b, c = positions
    slope_in, slope_out = (merits[1] - merits[0]) / (b - a), (merits[2] - merits[1]) / (c - b)
    curvature = (slope_out - slope_in) / (c - a)
    slope = slope_in + curvature * (b - a)
    shift = jnp.where((curvature > 0) & (curvature < np.inf), -slope / (2 * curvature), np.nan)
    return b + round_mantissa(shift, bits=16), -slope * shift / 2


class _AxisSearch(NamedTuple):
    """The search along one line."""

    phase: Array
    base: Point  # the line passes through it
    relaxed: Array  # the constraints are ignored
    axis: Array
    weights: Array
    per_unit: Array
    first_step: Array
    bracket: _Bracket
    minimisers: Array  # of the local searches so far
    minima: Array  # their merits; infinite for a free slot
    local_searches: Array
    position: Array  # to evaluate next

    @staticmethod
    def idle(run: RunContext) -> "_AxisSearch":
        zero, count, m = jnp.zeros((), run.space.dtype), jnp.zeros((), np.int32), run.counts.objectives
        return _AxisSearch(
            phase=jnp.asarray(_IDLE),
            base=no_point_with_constraints(run),
            relaxed=jnp.array(False),
            axis=count,
            weights=jnp.full(m, zero),
            per_unit=jnp.full(m, zero),
            first_step=zero,
            bracket=_Bracket.at(zero, zero),
            minimisers=jnp.full(_MAX_LOCAL_SEARCHES, zero),
            minima=jnp.full(_MAX_LOCAL_SEARCHES, zero + np.inf),
            local_searches=count,
            position=zero,
        )

    def merit(self, point: Point) -> Array:
        """How much worse than the base the point is."""
        change = (point.f - self.base.f) * self.per_unit
        merit = jnp.where(point.feasible | (self.relaxed & point.ok), jnp.sum(self.weights * change), np.inf)
        merit = jnp.where(self.base.feasible, merit, point.violation / self.base.violation - 1)
        return round_mantissa(finite_or(merit, np.inf), bits=24)

    def descended(self, space: Space, rng: CounterRNG) -> tuple["_AxisSearch", Array]:
        """With the local search's next position; and whether that search has ended instead."""
        bracket = self.bracket
        (left, middle, right), merits = bracket.positions, bracket.merits
        spacing, lower, upper = tree_index((integer_step(space), space.lower, space.upper), self.axis)
        growth = jnp.where(bracket.improved, _EXPANSION, 1).astype(spacing.dtype)
        first = step_either_way(rng, middle, self.first_step, lower, upper)
        outside = jnp.where(left == right, first, middle + growth * (2 * middle - left - right))
        vertex, decrease = _parabola(bracket.positions, merits)
        has_infinity, enclosed = jnp.isinf(merits).any(), (left < middle) & (middle < right)
        farther = jnp.where(right - middle > middle - left, right, left)
        inside = jnp.where(has_infinity, middle + _SECTION * (farther - middle), vertex)
        position = finite_or(jnp.clip(jnp.where(enclosed, inside, outside), lower, upper), middle)
        needed = jnp.where(bracket.parabolas > 0, _MIN_DECREASE, _MIN_FIRST_DECREASE)
        worthwhile = has_infinity | (decrease > needed * (merits.max() - merits[1]))
        ended = (enclosed & ((bracket.parabolas >= _MAX_PARABOLAS) | ~worthwhile)) | (
            bracket.steps >= _MAX_STEPS
        )
        ended |= jnp.any(jnp.abs(position - bracket.positions) <= spacing / 2) | jnp.isinf(merits[1])
        bracket = bracket._replace(parabolas=bracket.parabolas + enclosed)
        return self._replace(phase=jnp.asarray(_DESCENDING), bracket=bracket, position=position), ended

    def jumped(self, space: Space, rng: CounterRNG) -> tuple["_AxisSearch", Array]:
        """With the local minimum recorded and the next start; and whether the line has earned the bonus."""
        found, merit, slots = self.bracket.positions[1], self.bracket.merits[1], indices(_MAX_LOCAL_SEARCHES)
        same = (self.minima < np.inf) & (jnp.abs(self.minimisers - found) < _SAME_MINIMUM * self.first_step)
        stored = jnp.where(same.any(), same, slots == self.local_searches) & (merit < self.minima)
        minimisers, minima = jnp.where(stored, found, self.minimisers), jnp.where(stored, merit, self.minima)
        known = minima < np.inf
        count, best = known.sum(), masked_argmax(known, -minima)
        second = masked_argmax(known & (slots != best), -minima)
        three = jnp.stack([second, best, masked_argmax(known & (slots != best) & (slots != second), -minima)])
        vertex, _ = _parabola(take(minimisers, three), take(minima, three))

        low, side, lower, upper = tree_index((space.low, space.width, space.lower, space.upper), self.axis)
        shares = round_mantissa(rng.uniform("leap", (_START_CANDIDATES,), side.dtype), bits=24)
        candidates = low + side * shares
        isolation = jnp.where(known, jnp.abs(candidates[:, None] - minimisers), np.inf).min(axis=1)
        isolation = jnp.minimum(isolation, 2 * side * jnp.minimum(shares, 1 - shares))
        random_start = tree_index(candidates, masked_argmax(jnp.ones(_START_CANDIDATES, bool), isolation))
        has_vertex = (count >= 3) & jnp.isfinite(vertex)
        start = jnp.where(has_vertex, jnp.clip(vertex, lower, upper), random_start)

        # Finding a minimum again ends the line, unless a third is needed for the parabola.
        finishing = (self.local_searches + 1 >= len(slots)) | jnp.isinf(merit) | (same.any() & (count != 2))
        finishing |= has_vertex & jnp.any(known & (jnp.abs(start - minimisers) < self.first_step))
        search = self._replace(
            phase=jnp.where(finishing, _FINISHING, _JUMPING),
            minimisers=minimisers,
            minima=minima,
            local_searches=self.local_searches + 1,
            position=jnp.where(finishing, tree_index(minimisers, best), start),
        )
        return search, (count >= 3) & (best != 0)


class _AxisSweep(NamedTuple):
    """A sweep takes all the axes in random order, with one set of weights."""

    searches: _AxisSearch  # one for each row of the batch
    lines_started: Array
    rng: CounterRNG  # constant; a sweep's generator is derived from it
    bonus_share: Array
    # If batches overlap: which searches have a point under way, and the search of each row of this batch.
    busy: Array | None
    slots: Array | None


def _slot_of(state: _AxisSweep, row: Array) -> Array:
    return row if state.slots is None else tree_index(state.slots, row)


def _searches_of(state: _AxisSweep, rows: Array) -> Array:
    """Which searches belong to the rows in that mask."""
    return jnp.any(rows & (indices(len(state.searches.phase))[:, None] == state.slots), axis=1)


class LinesMove(Move):
    name = "lines"
    overdue_bonus = 3

    def arms(self) -> list[Arm]:
        return [Arm(floor=0.04, credit=18, window=50)]

    def init(self, rng: CounterRNG) -> _AxisSweep:
        overlapping = self.run.overlapping
        count = _OVERLAPPING_SEARCHES if overlapping and self.batch == 1 else self.batch
        return _AxisSweep(
            searches=tree_repeat(_AxisSearch.idle(self.run), count),
            busy=jnp.zeros(count, bool) if overlapping else None,
            slots=indices(self.batch) if overlapping else None,
            lines_started=jnp.zeros((), np.int32),
            rng=rng.split("sweep"),
            bonus_share=jnp.ones((), self.run.space.dtype),
        )

    def bonus(self, state: _AxisSweep, bandit: Bandit, evaluations: Array) -> Array:
        return _MAX_BONUS * jnp.where(evaluations > self.run.space.n, state.bonus_share, 0)

    def propose(self, state: _AxisSweep, context: MoveContext) -> tuple[_AxisSweep, Array]:
        """The next point of the row's search. An idle row takes the sweep's next axis."""
        if state.busy is not None and self.batch == 1:
            state = state._replace(slots=masked_argmax(~state.busy, state.searches.phase != _IDLE)[None])
        slot = _slot_of(state, context.row)
        space, rng, search = self.run.space, context.rng, tree_index(state.searches, slot)
        ordered = np.flatnonzero(~unordered(space)).astype(np.int32)
        idle, sweeps = search.phase == _IDLE, state.lines_started // len(ordered)
        sweep_rng = CounterRNG(state.rng.one + sweeps.astype(np.uint32), state.rng.two).next()
        axis = tree_index(
            sweep_rng.permutations("axes", (1, len(ordered)))[0], state.lines_started % len(ordered)
        )
        axis = tree_index(jnp.asarray(ordered), axis) if any(space.categories) else axis
        weights = _MIN_WEIGHT + sweep_rng.uniform("weights", search.weights.shape, space.dtype)
        weights, relaxed = jnp.where(idle, weights, search.weights), search.relaxed
        best = context.archive.best_by(weights)
        if self.run.counts.inequalities:
            relaxed = jnp.where(idle, sweep_rng.uniform("relaxed", (), space.dtype) < _RELAXED_RATE, relaxed)
            best = tree_where(relaxed, context.best_ignoring_constraints(weights), best)
        position, side, spacing, lower, upper = tree_index(
            (best.x, side_lengths(space), integer_step(space), space.lower, space.upper), axis
        )
        step = round_mantissa(_FIRST_STEP * side * jnp.exp(rng.uniform("line step", (), space.dtype) - 0.5))
        step = jnp.maximum(step, spacing)
        new = _AxisSearch.idle(self.run)._replace(
            phase=jnp.asarray(_DESCENDING),
            base=best,
            relaxed=relaxed,
            axis=axis,
            weights=weights,
            per_unit=context.archive.scale.per_unit,
            first_step=step,
            bracket=_Bracket.at(position, 0 * position),
            position=step_either_way(rng, position, step, lower, upper),
        )
        search = tree_where(idle, new, search)
        # Other moves and rows improve the archive meanwhile, so the final position is tried in today's best.
        x = jnp.where(search.phase == _FINISHING, best.x, search.base.x)
        searches = tree_set(state.searches, slot, search)
        state = state._replace(searches=searches, lines_started=state.lines_started + idle)
        return state, jnp.where(indices(space.n) == search.axis, search.position, x)

    def is_free(self, state: _AxisSweep, row: Array) -> Array:
        assert state.busy is not None
        return ~jnp.all(state.busy) if self.batch == 1 else ~tree_index(state.busy, row)

    def detached(self, state: _AxisSweep, rows: Array) -> tuple[_AxisSweep, Any]:
        assert state.busy is not None
        return state._replace(busy=state.busy | _searches_of(state, rows)), state.slots

    def attached(self, state: _AxisSweep, rows: Array, context: Any) -> _AxisSweep:
        assert state.busy is not None
        asked = state._replace(slots=context)
        return asked._replace(busy=state.busy & ~_searches_of(asked, rows))

    def wants_repair(
        self, state: _AxisSweep, context: MoveContext, point: Point, nondominated: Array
    ) -> Array:
        # An earlier repair would leave the line.
        return nondominated & (tree_index(state.searches.phase, _slot_of(state, context.row)) == _FINISHING)

    def update(
        self, state: _AxisSweep, context: MoveContext, point: Point, prediction: StepPrediction
    ) -> _AxisSweep:
        slot = _slot_of(state, context.row)
        space, old = self.run.space, tree_index(state.searches, slot)
        position, merit = tree_index(point.x, old.axis), old.merit(point)
        bracket = old.bracket.including(position, merit)
        bracket = tree_where(old.phase == _JUMPING, _Bracket.at(position, merit), bracket)
        descending, ended = old._replace(bracket=bracket).descended(space, context.rng)
        jumping, earned_bonus = descending.jumped(space, context.rng)
        search = tree_where(ended, jumping, descending)
        search = search._replace(phase=jnp.where(old.phase == _FINISHING, _IDLE, search.phase))
        share = jnp.where(earned_bonus, 1, _BONUS_DECAY * state.bonus_share)
        share = jnp.where(search.phase == _FINISHING, share, state.bonus_share)
        return state._replace(searches=tree_set(state.searches, slot, search), bonus_share=share)
