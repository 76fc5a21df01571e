"""Zigzag search: off the front along one objective's level set, and back along the other's."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.options import size
from jdfo.core.run import RunContext
from jdfo.core.trials import Trials
from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.reductions import dot, max_abs
from jdfo.solvers.continuation import _scouts
from jdfo.solvers.continuation._follower import Decision, Follower, Following
from jdfo.solvers.continuation._spots import box_size, finite, moved
from jdfo.solvers.continuation._walk import Order, Walk, order

# Where the sine of the angle between the gradients is less than this, their projection is only noise.
_PARALLEL = 0.3
_STRIKES = 3


class Sweep(NamedTuple):
    number: Array  # how many sweeps have begun, apart from those of the starts
    zigs: Array  # in this one
    strikes: Array  # zigzags in a row that did not lower the second objective
    lowest: Array  # that objective, so far
    spacing: Array  # in units


class Zigzag(Follower):
    """Zigzag search: sweeps a front of two objectives from the first one's minimum to the second's.

    A zig raises the first objective along the level set of the second. A zag then lowers the second without
    raising the first. Each start gets a coarse sweep, and finer ones follow until the budget is spent.

    Args:
        zag_steps: The most steps in a zag.

    `Continuation` documents the options from `gradients` on.

    Examples:
        >>> import jdfo
        >>> result = jdfo.minimize(jdfo.problems.get("SP1"), "zigzag", budget=1000)
        >>> result.f.min(axis=0).round(2).tolist()
        [0.0, 0.0]

    References:
        Wang, Zigzag search for continuous multiobjective optimization, INFORMS Journal on Computing, 2012.
    """

    zag_steps: int = size(default=8)

    _PAPER: ClassVar[dict[str, Any]] = {"scale": False, "metric": "plain", "zag_steps": 1}

    @property
    def capabilities(self) -> Capabilities:
        return replace(super().capabilities, max_objectives=2, alternative="'continuation'")

    def _first_plan(self, run: RunContext, walk: Walk) -> Sweep:
        zero, nothing = jnp.zeros((), np.int32), jnp.zeros((), run.space.dtype)
        return Sweep(zero, zero, zero + _STRIKES, nothing, nothing)

    def _decide(self, run: RunContext, state: Following, trials: Trials, unit: Array) -> Decision:
        sweep, walk, starts, space = state.plan, state.walk, state.starts, run.space
        second, first = walk.here.values[1], sweep.zigs == 0
        lowered = walk.arrival.ok & walk.here.feasible & (first | (second < sweep.lowest))
        strikes = jnp.where(lowered, 0, sweep.strikes + jnp.where(first, _STRIKES, 1))
        onward = sweep._replace(
            zigs=sweep.zigs + 1, strikes=strikes, lowest=jnp.where(lowered, second, sweep.lowest)
        )
        # The first zig is of random length, so that sweeps interleave.
        share = jnp.where(
            first,
            0.1 + state.sampler.rng.uniform("zig", (), space.dtype),
            0.25 ** strikes.astype(space.dtype),
        )
        zigzag = self._zigzag(run, walk, unit, share, sweep.spacing)

        starting, later = starts.waiting, sweep.number
        scouting = ~starting & ((later % 2 == 1) | ~trials.feasible_now)
        rows, mask = _scouts.scouts(
            state.sampler.rng, space, state.archive, later % _scouts.KINDS, len(walk.rows)
        )
        known = jnp.where(starting, starts.head, _scouts.champion(state.archive, 0 * later))
        own = np.array([True, False])
        opening = tree_where(
            scouting,
            self._descent(run, walk, rows, mask, counted=own),
            self._descent(run, walk, known, counted=own),
        )
        # A fine sweep may spend about half of what is left, at three Jacobians for each zigzag.
        cost = 3 * (1 if self.gradients else space.n + 1)
        fine = jnp.maximum(
            3 * cost / jnp.maximum(trials.budget - trials.evaluations, 1).astype(space.dtype),
            1 / self.capacity,
        )
        zero = 0 * strikes
        begun = Sweep(sweep.number + ~starting, zero, zero, second, jnp.where(starting | scouting, 1e6, fine))
        plan, chosen = tree_where(strikes >= _STRIKES, (begun, opening), (onward, zigzag))
        return Decision(
            plan, chosen, jnp.array(False), state.archive.step_size, starts.popped(strikes >= _STRIKES)
        )

    def _zigzag(self, run: RunContext, walk: Walk, unit: Array, share: Array, spacing: Array) -> Order:
        space, x = run.space, walk.here.x
        slopes = finite(walk.model.jacobian[:2] / unit[:, None])
        # A variable that a bound holds back in both objectives has no part in the angle.
        held = ((x <= space.lower) & jnp.all(slopes >= 0, axis=0)) | (
            (x >= space.upper) & jnp.all(slopes <= 0, axis=0)
        )
        one, two = jnp.where(held, 0, slopes)
        projected = one - finite(dot(one, two) / dot(two, two)) * two
        apart = (dot(projected, projected) > _PARALLEL**2 * dot(one, one)) & (dot(one, two) < 0)
        way = jnp.where(apart, projected, -two)
        way = finite(way / max_abs(way))
        length = jnp.minimum(finite(spacing / max_abs(dot(slopes, way))), self.initial_step * box_size(space))
        return order(
            walk, moved(space, x, share * length * way), radius=jnp.maximum(length / box_size(space), 1e-3),
            direction=np.array([0, 1]), iterations=self.zag_steps, tolerance=self.tolerance,
        )  # fmt: skip
