"""A global search along one axis at a time.

It descends from the best member, and from two random places on the line. If they end in different valleys,
the parabola through the three lowest bottoms points to the next valley to try. That sees through ripples.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices, tree_index, tree_where
from jdfo.jaxutils.reductions import masked_argmax
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts.variation import integer_step
from jdfo.solvers.auto._archive import Archive
from jdfo.solvers.auto._records import Point, coarse, finite, sides

IDLE, _DESCENDING, _LEAPING, _CLOSING = range(4)
_VALLEYS = 7  # the most descents on one line
_PARABOLAS = 4  # in one descent
_LONGEST_DESCENT = 30
_FIRST_STEP = 0.01
_FADING = 0.3


class Sweep(NamedTuple):
    """What the lines of all the rows share. A sweep takes the axes in random order, under one weighting."""

    begun: Array
    rng: CounterRNG
    rugged: Array  # 1 after a line that found a deeper valley among several, and fading from there


class Bracket(NamedTuple):
    """The lowest place of a descent, in the middle of its neighbours. A missing one equals the middle."""

    places: Array
    merits: Array
    steps: Array
    parabolas: Array
    moved: Array

    @staticmethod
    def at(place: Array, merit: Array) -> "Bracket":
        zero = jnp.zeros((), np.int32)
        return Bracket(jnp.full(3, place), jnp.full(3, merit), zero, zero, jnp.array(False))

    def including(self, place: Array, merit: Array) -> "Bracket":
        lower, right = merit < self.merits[1], place > self.places[1]
        left, _, far = self.places
        # Which of the old three, or the new one, each of the new three is.
        if_lower = jnp.where(right, jnp.array([1, 3, 2], np.int32), jnp.array([0, 3, 1], np.int32))
        if_lower = jnp.where(jnp.stack([left >= place, False, far <= place]) & (if_lower != 1), 3, if_lower)
        otherwise = jnp.where(right, jnp.array([0, 1, 3], np.int32), jnp.array([3, 1, 2], np.int32))
        source = jnp.where(lower, if_lower, otherwise)
        return self._replace(
            places=jnp.append(self.places, place).at[source].get(mode="clip"),
            merits=jnp.append(self.merits, merit).at[source].get(mode="clip"),
            steps=self.steps + 1,
            moved=self.moved | lower,
        )


def _parabola(places: Array, merits: Array) -> tuple[Array, Array]:
    """The vertex of the parabola through three points, and how far below the second; NaN if it has none."""
    a, b, c = places
    slope_in, slope_out = (merits[1] - merits[0]) / (b - a), (merits[2] - merits[1]) / (c - b)
    curvature = (slope_out - slope_in) / (c - a)
    slope = slope_in + curvature * (b - a)
    shift = jnp.where((curvature > 0) & (curvature < np.inf), -slope / (2 * curvature), np.nan)
    return b + coarse(shift, 16), -slope * shift / 2


class Line(NamedTuple):
    """One row's search. The rows search different axes, so each ends by handing its place to the best."""

    phase: Array
    base: Point
    axis: Array
    weights: Array
    per_unit: Array
    step: Array
    bracket: Bracket
    bottoms: Array
    depths: Array  # infinite for the slots of `bottoms` that are free
    descents: Array
    place: Array  # to evaluate next

    @staticmethod
    def idle(run: RunContext) -> "Line":
        zero, count = jnp.zeros((), run.space.dtype), jnp.zeros((), np.int32)
        weights, depths = jnp.full(run.counts.objectives, zero), jnp.full(_VALLEYS, zero + np.inf)
        return Line(
            count + IDLE, Point.blank(run), count, weights, weights, zero, Bracket.at(zero, zero),
            jnp.full(_VALLEYS, zero), depths, count, zero,
        )  # fmt: skip

    def proposal(
        self, run: RunContext, rng: CounterRNG, archive: Archive, sweep: Sweep
    ) -> tuple["Line", Array]:
        """The next point. An idle row takes the sweep's next axis."""
        space, m = run.space, len(self.weights)
        turn = CounterRNG(sweep.rng.one + (sweep.begun // space.n).astype(np.uint32), sweep.rng.two).next()
        axis = tree_index(turn.permutations("axes", (1, space.n))[0], sweep.begun % space.n)
        weights = jnp.where(
            self.phase == IDLE, 0.25 + turn.uniform("weights", (m,), space.dtype), self.weights
        )
        base = archive.member(archive.best_by(weights))
        place, side, cell, lower, upper = tree_index(
            (base.x, sides(space), integer_step(space), space.lower, space.upper), axis
        )
        step = coarse(_FIRST_STEP * side * jnp.exp(rng.uniform("line step", (), space.dtype) - 0.5))
        step, idle = jnp.maximum(step, cell), Line.idle(run)
        begun = idle._replace(
            phase=idle.phase + _DESCENDING, base=base, axis=axis, weights=weights, step=step,
            per_unit=archive.scale.per_unit, bracket=Bracket.at(place, 0 * place),
            place=_first_step(rng, place, step, lower, upper),
        )  # fmt: skip
        line = tree_where(self.phase == IDLE, begun, self)
        x = jnp.where(line.phase == _CLOSING, base.x, line.base.x)
        return line, jnp.where(indices(space.n) == line.axis, line.place, x)

    def told(
        self, space: Space, rng: CounterRNG, point: Point, ok: Array, rugged: Array
    ) -> tuple["Line", Array]:
        """The line after its proposal, and the sweep's new `rugged`."""
        place, merit = tree_index(point.x, self.axis), self._merit(point, ok)
        leapt = self.phase == _LEAPING
        bracket = tree_where(leapt, Bracket.at(place, merit), self.bracket.including(place, merit))
        descending, done = self._replace(bracket=bracket)._descended(space, rng)
        leaping, deeper = descending._leapt(space, rng)
        line = tree_where(done, leaping, descending)
        line = line._replace(phase=jnp.where(self.phase == _CLOSING, IDLE, line.phase))
        return line, jnp.where(line.phase == _CLOSING, jnp.where(deeper, 1, _FADING * rugged), rugged)

    def _merit(self, point: Point, ok: Array) -> Array:
        """How much worse than the base the point is."""
        change = (point.outputs - self.base.outputs)[: len(self.weights)] * self.per_unit
        merit = jnp.where(point.violation > 0, np.inf, jnp.sum(self.weights * change))
        merit = jnp.where(self.base.violation > 0, point.violation / self.base.violation - 1, merit)
        return jnp.where(ok, coarse(finite(merit, np.inf), 24), np.inf)

    def _descended(self, space: Space, rng: CounterRNG) -> tuple["Line", Array]:
        """With the next place of the descent; and whether it is at the bottom instead."""
        bracket = self.bracket
        (left, middle, right), merits = bracket.places, bracket.merits
        cell, lower, upper = tree_index((integer_step(space), space.lower, space.upper), self.axis)
        onwards = middle + jnp.where(bracket.moved, 2, 1).astype(cell.dtype) * (2 * middle - left - right)
        vertex, promised = _parabola(bracket.places, merits)
        walled, enclosed = jnp.isinf(merits).any(), (left < middle) & (middle < right)
        wider = jnp.where(right - middle > middle - left, right, left)
        inside = jnp.where(walled, middle + 0.375 * (wider - middle), vertex)
        place = jnp.where(left == right, _first_step(rng, middle, self.step, lower, upper), onwards)
        place = finite(jnp.clip(jnp.where(enclosed, inside, place), lower, upper), middle)
        worthwhile = promised > jnp.where(bracket.parabolas > 0, 3e-3, 1e-3) * (merits.max() - merits[1])
        done = enclosed & ((bracket.parabolas >= _PARABOLAS) | ~(walled | worthwhile))
        done |= jnp.any(jnp.abs(place - bracket.places) <= cell / 2) | jnp.isinf(merits[1])
        bracket = bracket._replace(parabolas=bracket.parabolas + enclosed)
        line = self._replace(phase=0 * self.phase + _DESCENDING, bracket=bracket, place=place)
        return line, done | (bracket.steps >= _LONGEST_DESCENT)

    def _leapt(self, space: Space, rng: CounterRNG) -> tuple["Line", Array]:
        """With the bottom noted, and the next start; and whether a deeper valley than the base's is known."""
        bottom, depth, slots = self.bracket.places[1], self.bracket.merits[1], indices(_VALLEYS)
        same = (self.depths < np.inf) & (jnp.abs(self.bottoms - bottom) < 1.5 * self.step)
        noted = jnp.where(same.any(), same, slots == self.descents) & (depth < self.depths)
        bottoms, depths = jnp.where(noted, bottom, self.bottoms), jnp.where(noted, depth, self.depths)
        known = depths < np.inf
        count, first = known.sum(), masked_argmax(known, -depths)
        second = masked_argmax(known & (slots != first), -depths)
        three = jnp.stack(
            [second, first, masked_argmax(known & (slots != first) & (slots != second), -depths)]
        )
        vertex, _ = _parabola(bottoms.at[three].get(mode="clip"), depths.at[three].get(mode="clip"))

        low, side, lower, upper = tree_index((space.low, space.width, space.lower, space.upper), self.axis)
        shares = coarse(rng.uniform("leap", (3,), side.dtype), 24)
        drawn = low + side * shares
        apart = jnp.where(known, jnp.abs(drawn[:, None] - bottoms), np.inf).min(axis=1)
        lonely = masked_argmax(
            jnp.ones(3, bool), jnp.minimum(apart, 2 * side * jnp.minimum(shares, 1 - shares))
        )
        aimed = (count >= 3) & jnp.isfinite(vertex)
        place = jnp.where(aimed, jnp.clip(vertex, lower, upper), tree_index(drawn, lonely))

        closing = (self.descents + 1 >= _VALLEYS) | jnp.isinf(depth) | (same.any() & (count != 2))
        closing |= aimed & jnp.any(known & (jnp.abs(place - bottoms) < self.step))
        line = self._replace(
            phase=jnp.where(closing, _CLOSING, _LEAPING).astype(np.int32),
            bottoms=bottoms,
            depths=depths,
            descents=self.descents + 1,
            place=jnp.where(closing, tree_index(bottoms, first), place),
        )
        return line, (count >= 3) & (first != 0)


def _first_step(rng: CounterRNG, place: Array, step: Array, lower: Array, upper: Array) -> Array:
    upwards = jnp.where(rng.below("way", (), 2) == 0, place + step <= upper, place - step < lower)
    return place + jnp.where(upwards, step, -step)
