"""Predictor-corrector steps from one point of the front, one way after another, until each ends."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import indices, tree_where
from jdfo.jaxutils.reductions import dot, masked_argmax, max_abs
from jdfo.jaxutils.rng import CounterRNG
from jdfo.solvers.continuation._spots import box_size, finite, moved, norm, over
from jdfo.solvers.continuation._walk import Order, Pace, Walk, corrector_steps, order

# A leg ends after this many steps in a row that get nowhere, or that only find what was known.
_STRIKES = _STALE = 2
# A step that makes less than this share of its way gets nowhere.
_CRAWL = 0.05
_LONGEST_STRIDE = 2.0
# A predictor that gets nowhere has too small a metric, unless the front ends. It is tried again with this.
_SECOND_TRY = 32


class Node(NamedTuple):
    """A corrected point."""

    x: Array
    f: Array
    normal: Array  # of the front: the KKT weights, in the objectives' own units
    way: Array  # the secant from the node before, scaled to cross the whole box; or 0
    rate: Array  # the objectives' change over that, or else the most that they can change
    rough: Array  # its corrector met a kink, so slopes are no guide to the next node


class Leg(NamedTuple):
    """One way along the front."""

    number: Array
    last: Node
    stride: Array  # the step, as a multiple of the first
    length: Array  # of the last predictor, in units
    steps: Array
    strikes: Array
    stale: Array
    returning: Array  # the walk is not at `last`

    @staticmethod
    def first(number: Array, origin: Node, returning: Array) -> "Leg":
        zero, one = jnp.zeros_like(number), jnp.ones((), origin.x.dtype)
        return Leg(number, origin, one, one, zero, zero, zero, returning)


class March(NamedTuple):
    origin: Node
    headings: Array  # (legs, m), in units
    leg: Leg

    @staticmethod
    def at(run: RunContext, walk: Walk, headings: Array) -> "March":
        rate = walk.model.steepness[: run.counts.objectives] * box_size(run.space)
        origin = _node(walk, jnp.zeros_like(walk.here.x), rate)
        # Going away from a near end first shows the front's scale, before that end is located.
        m = len(rate)
        headings = headings[
            (indices(len(headings)) + masked_argmax(jnp.ones(m, bool), -walk.subproblem.weights[:m]))
            % len(headings)
        ]
        return March(origin, headings, Leg.first(jnp.zeros((), np.int32), origin, jnp.array(False)))

    @property
    def over(self) -> Array:
        return self.leg.number >= len(self.headings)

    @property
    def heading(self) -> Array:
        return self.headings.at[self.leg.number].get(mode="clip")

    def tangent(self, unit: Array) -> Array:
        """The way along the front, of length 1 in units."""
        normal = finite(self.leg.last.normal * unit)
        along = self.heading - finite(dot(normal, self.heading) / jnp.sum(normal))
        return finite(over(along, norm(along)))

    def step(
        self, run: RunContext, walk: Walk, pace: Pace, unit: Array, rng: CounterRNG
    ) -> tuple["March", Order]:
        """The next predictor and corrector. The predictor follows the tangent or, on a kink, the secant."""
        space, leg, last, tangent = run.space, self.leg, self.leg.last, self.tangent(unit)
        speed = norm(finite(last.rate / unit))
        if pace.spacing is None:
            radius = pace.initial_step * leg.stride
            length = finite(radius * speed)
            aim = {"tolerance": pace.tolerance, "slack": length / 4}
        else:
            radius = _LONGEST_STRIDE * pace.initial_step
            length = finite(leg.stride * pace.spacing / norm(tangent * unit))
            aim = {"tolerance": jnp.minimum(pace.tolerance, length / 100), "slack": length / 50}
        along_tangent = order(
            walk, last.x, leg.returning, radius=radius, keep=jnp.where(leg.strikes > 0, _SECOND_TRY, 1),
            predict=True, target=jnp.nan_to_num(last.f + length * tangent * unit),
            floating=pace.spacing is None, iterations=corrector_steps(run), **aim,
        )  # fmt: skip

        # Without a secant, any way serves. The corrector has much to lower, so the others get limits.
        known, share = jnp.any(last.way != 0), finite(length / speed)
        anywhere = share * (2 * rng.uniform("way", (space.n,), space.dtype) - 1) * space.width
        inward = jnp.where(space.clip(last.x + anywhere) == last.x + anywhere, anywhere, -anywhere)
        limits = jnp.nan_to_num(last.f + share * last.rate * jnp.where(known, 1, self.heading))
        x = moved(space, last.x, jnp.where(known, share * last.way, inward))
        along_secant = order(
            walk, x, radius=share / 4, keep=0, target=limits, direction=self.heading < 0, floating=False,
            iterations=corrector_steps(run), **aim,
        )  # fmt: skip
        return self._replace(leg=leg._replace(length=length)), tree_where(
            last.rough, along_secant, along_tangent
        )

    def advanced(
        self, run: RunContext, walk: Walk, unit: Array, new: Array, limit: int, adapt: bool
    ) -> "March":
        """After a predictor and its corrector. `new` says that they found what the list did not have."""
        leg, here = self.leg, walk.here
        offset, change = here.x - leg.last.x, here.values[: len(unit)] - leg.last.f
        travelled, progress = (
            max_abs(offset) / box_size(run.space),
            dot(self.heading, finite(change / unit)),
        )
        reached = _node(walk, finite(over(offset, travelled)), over(change, travelled))
        onward = walk.arrival.ok & here.feasible & (progress > walk.aim.tolerance) & (travelled > 0)
        stride = jnp.minimum(2 * leg.stride, 1)
        if adapt:
            stride = jnp.maximum(stride, leg.stride * jnp.where((walk.steps <= 1) | walk.rough, 1.5, 1))
        leg = leg._replace(
            last=tree_where(onward, reached, leg.last),
            stride=jnp.where(
                onward, jnp.minimum(stride, _LONGEST_STRIDE), leg.stride / jnp.where(walk.blocked, 1, 4)
            ),
            steps=leg.steps + onward,
            strikes=jnp.where(
                onward & (progress > _CRAWL * jnp.minimum(leg.length, 0.3)), 0, leg.strikes + 1
            ),
            stale=jnp.where(onward & new, 0, leg.stale + 1),
            returning=~onward & ~walk.blocked,
        )
        # A first step may be blocked only by a metric from elsewhere, so it gets its second try.
        ended = (walk.blocked & (leg.steps > 0)) | (leg.strikes >= _STRIKES) | (leg.steps >= limit)
        # A start that seems to be the whole front may lie on a kink, where slopes mislead.
        alone = jnp.all(leg.last.way == 0) & (leg.number < 2)
        doubted = ended & walk.blocked & alone & ~leg.last.rough
        leg, ended = (
            tree_where(doubted, Leg.first(leg.number, leg.last._replace(rough=doubted), doubted), leg),
            ended & ~doubted,
        )
        if adapt:
            ended |= leg.stale >= _STALE
        # The first step of a curve's first leg shows the way for the second.
        backwards = self.origin._replace(way=-reached.way, rate=-reached.rate)
        origin = tree_where(onward & (leg.steps == 1) & (len(unit) == 2), backwards, self.origin)
        following = Leg.first(leg.number + 1, origin, jnp.any(here.x != origin.x))
        return March(origin, self.headings, tree_where(ended, following, leg))


def _node(walk: Walk, way: Array, rate: Array) -> Node:
    m, limit = len(rate), jnp.finfo(rate.dtype).max
    normal = jnp.clip((walk.subproblem.weights / walk.subproblem.scale)[:m], 0, limit)
    return Node(walk.here.x, walk.here.values[:m], normal, way, jnp.nan_to_num(rate), walk.rough)


def compass(m: int, dtype: np.dtype, rng: CounterRNG | None = None, turned: Array | bool = False) -> Array:
    """Towards each objective's minimum and, with three or more, away from it too; or `turned` at random."""
    towards = (1 / m - np.eye(m)) / math.sqrt(1 - 1 / m)
    headings = jnp.asarray(towards if m == 2 else np.vstack([towards, -towards]), dtype)
    if m == 2 or rng is None:
        return headings
    headings += turned * rng.normal("headings", headings.shape, dtype)
    headings -= headings.mean(axis=1, keepdims=True)
    return headings / norm(headings)[:, None]
