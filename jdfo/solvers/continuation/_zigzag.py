"""Zigzag search: off the front along one level set, and back along another (thesis, section 2.2.9)."""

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
from jdfo.jaxutils.rounding import clip_finite
from jdfo.solvers.continuation._base import PathFollowing, PathState
from jdfo.solvers.continuation._geometry import apply_step, box_size
from jdfo.solvers.continuation._sqp import MIN_RADIUS, LineGoal, SQPState, SQPTask
from jdfo.solvers.continuation._starts import extreme_point, restart_points

_MIN_SINE = 0.3  # of the angle between the gradients; below it, their projection is only noise
_VANISHING_SINE = 1e-5  # Jacobians are rounded to six digits, so below this the projection is 0
_MAX_STALLS, _STALL_CONTRACTION = 3, 0.25  # each stall shortens the zig, and so many in a row end the sweep
_MIN_FIRST_ZIG = 0.1  # a first zig is this share of the spacing plus a random one, so that sweeps interleave
# A fine sweep's spacing is this many Jacobians over the remaining budget. At three Jacobians for each
# zigzag, it spends about half of that budget. In a coarse sweep, only `initial_step` limits a zig.
_FINE_SPACING, _COARSE_SPACING = 9, 1e6
_OBSERVED_SPACING = 1.0  # observed points show the range of the front, and no zig should cross more than that


class ZigzagSweep(NamedTuple):
    number: Array  # how many sweeps have begun, apart from those of the starts
    zigs: Array  # in this one
    stalls: Array  # zigzags in a row that did not lower the second objective
    lowest: Array  # that objective, so far
    spacing: Array  # in units


class Zigzag(PathFollowing):
    """Zigzag search: sweeps a front of two objectives from one end to the other.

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

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = {"scale": False, "metric": "plain", "zag_steps": 1}

    @property
    def capabilities(self) -> Capabilities:
        return replace(super().capabilities, max_objectives=2, alternative="'continuation'")

    def _initial_schedule(self, run: RunContext, sqp: SQPState) -> ZigzagSweep:
        count, zero = jnp.zeros((), np.int32), jnp.zeros((), run.space.dtype)
        return ZigzagSweep(number=count, zigs=count, stalls=count + _MAX_STALLS, lowest=zero, spacing=zero)

    def _next_task(
        self, run: RunContext, state: PathState, trials: Trials, unit: Array
    ) -> tuple[PathState, SQPTask, Array]:
        sweep, sqp, starts, rng = state.schedule, state.sqp, state.starts, state.sampler.rng
        f2, first = sqp.iterate.f[1], sweep.zigs == 0
        lowered = sqp.start.ok & sqp.iterate.feasible & (first | (f2 < sweep.lowest))
        stalls = jnp.where(lowered, 0, sweep.stalls + jnp.where(first, _MAX_STALLS, 1))
        lowest = jnp.where(lowered, f2, sweep.lowest)
        continued = sweep._replace(zigs=sweep.zigs + 1, stalls=stalls, lowest=lowest)
        first_share = _MIN_FIRST_ZIG + rng.uniform("zig", (), unit.dtype)
        share = jnp.where(first, first_share, _STALL_CONTRACTION ** stalls.astype(unit.dtype))
        zigzag = self._zigzag(run, sqp, unit, share, sweep.spacing)

        # A sweep begins by minimising the first objective. After the starts, fine sweeps from the archive
        # alternate with coarse ones from a restart.
        restarting = ~starts.waiting & ((sweep.number % 2 == 1) | ~trials.feasible_now)
        included = np.array([True, False])
        batch, mask = restart_points(rng, run.space, state.archive, sweep.number, len(sqp.batch))
        x = jnp.where(starts.waiting, starts.head, extreme_point(state.archive, 0))
        restart = self._descent(run, sqp, batch, mask, included)
        descent = tree_where(restarting, restart, self._descent(run, sqp, x, included=included))
        remaining = jnp.maximum(trials.budget - trials.evaluations, 1).astype(unit.dtype)
        fine = jnp.maximum(_FINE_SPACING * self.batch_size(run.space.n) / remaining, 1 / self.capacity)
        coarse = jnp.where(state.observed > 0, _OBSERVED_SPACING, _COARSE_SPACING)
        spacing, zero = jnp.where(starts.waiting | restarting, coarse, fine), jnp.zeros_like(stalls)
        number = sweep.number + ~starts.waiting
        begun = ZigzagSweep(number=number, zigs=zero, stalls=zero, lowest=f2, spacing=spacing)
        ended = stalls >= _MAX_STALLS
        sweep, task = tree_where(ended, (begun, descent), (continued, zigzag))
        return state._replace(schedule=sweep, starts=starts.popped(ended)), task, jnp.array(False)

    def _zigzag(self, run: RunContext, sqp: SQPState, unit: Array, share: Array, spacing: Array) -> SQPTask:
        """A zig of that `share` of the spacing, to the start of a zag."""
        space, x = run.space, sqp.iterate.x
        gradients = clip_finite(sqp.model.jacobian[:2] / unit[:, None])
        # A variable that a bound holds back in both objectives has no part in the angle.
        held = (x <= space.lower) & jnp.all(gradients >= 0, axis=0)
        held |= (x >= space.upper) & jnp.all(gradients <= 0, axis=0)
        g1, g2 = jnp.where(held, 0, gradients)
        projected = g1 - clip_finite(dot(g1, g2) / dot(g2, g2)) * g2
        reliable = (dot(projected, projected) > _MIN_SINE**2 * dot(g1, g1)) & (dot(g1, g2) < 0)
        if self.paper:
            reliable = dot(projected, projected) > _VANISHING_SINE**2 * dot(g1, g1)
        direction = jnp.where(reliable, projected, -g2)
        direction = clip_finite(direction / max_abs(direction))
        length = clip_finite(spacing / max_abs(dot(gradients, direction)))
        length = jnp.minimum(length, self.initial_step * box_size(space))
        zag = LineGoal(self.zag_steps, self.tolerance, direction=np.array([0, 1]))
        radius = jnp.maximum(length / box_size(space), MIN_RADIUS)
        return sqp.task(apply_step(space, x, share * length * direction), zag, radius, metric_factor=1)
