"""Directed Search: steering along a line in objective space (thesis, sections 2.2.5 and 3.1)."""

from dataclasses import replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.errors import InputError
from jdfo.core.options import table
from jdfo.core.output import Counts
from jdfo.core.run import RunContext
from jdfo.core.trials import Trials
from jdfo.jaxutils.arrays import indices, take, tree_where
from jdfo.jaxutils.reductions import fast_min, masked_argmax
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import clip_finite
from jdfo.parts import sampling
from jdfo.solvers.continuation._base import PathFollowing, PathState
from jdfo.solvers.continuation._sqp import LineGoal, SQPState, SQPTask, corrector_iterations
from jdfo.solvers.continuation._starts import extreme_point, restart_points

# A given direction is followed this closely, in units, and for at most this many iterations.
_LINE_TOLERANCE, _MAX_ITERATIONS = 0.02, 1000
# Without one, a cycle minimises each objective, follows this many lines this closely, and restarts once.
_CYCLE_LINES, _CYCLE_LINE_TOLERANCE = 12, 0.005


class DirectedSearch(PathFollowing):
    """Directed Search: steers along a chosen direction in objective space.

    Each step solves `J v = d` for the move `v`, a corrector returns to the line, and the search ends where
    the Jacobian `J` loses rank. By default `J` comes from neighbouring points, which is Discrete
    Directed Search.

    Args:
        direction: The wanted change of the objectives, in their own units and signs, or several rows of them.
            Each is followed from each start, and then the run ends. Without it, evenly spread parallel lines
            are followed until the budget is spent, which gives a whole front.

    `Continuation` documents the options from `gradients` on.

    Examples:
        >>> import jdfo
        >>> problem = jdfo.problems.get("SSFYY1")
        >>> result = jdfo.minimize(problem, jdfo.DirectedSearch(direction=[-1, -1]), budget=500, x0=[4.5, -1])
        >>> str(result.status), result.f[result.f.max(axis=1).argmin()].round(2).tolist()
        ('converged', [1.25, 1.25])

    References:
        Schütze, Lara and Coello Coello, The directed search method for unconstrained multi-objective
        optimization problems, EVOLVE, 2011; and the thesis that `Continuation` cites.
    """

    direction: tuple[tuple[float, ...], ...] | None = table()

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = {"scale": False, "metric": "plain", "control": "armijo"}

    @property
    def capabilities(self) -> Capabilities:
        message = (
            "Every direction was followed to its end point, with budget left. If that is not on the front, "
            "the line misses the front: give another direction or start."
        )
        return replace(super().capabilities, convergence=message)

    @property
    def _on_line(self) -> bool:
        return self.direction is not None

    def check_options(self, counts: Counts) -> None:
        super().check_options(counts)
        for row in self.direction or ():
            if len(row) != counts.objectives or not np.all(np.isfinite(row)) or not any(row):
                raise InputError(
                    f"direction must have {counts.objectives} finite numbers, one for each objective and not "
                    f"all 0, but it is {list(row)}. To lower all alike, use {[-1] * counts.objectives}."
                )

    def _initial_schedule(self, run: RunContext, sqp: SQPState) -> Array:
        return jnp.zeros((), np.int32)  # how many given directions, or tasks of the cycles, were begun

    def _next_task(
        self, run: RunContext, state: PathState, trials: Trials, unit: Array
    ) -> tuple[PathState, SQPTask, Array]:
        starts, number = state.starts, state.schedule
        if self.direction is None:
            descent = self._descent(run, state.sqp, starts.head)
            task = tree_where(starts.waiting, descent, self._cycle_task(run, state, trials, unit))
            state = state._replace(schedule=number + ~starts.waiting, starts=starts.popped())
            return state, task, jnp.array(False)
        rows = np.array(self.direction)
        worse = -run.signed(jnp.asarray(rows / np.abs(rows).max(axis=1, keepdims=True), unit.dtype))
        goal = LineGoal(_MAX_ITERATIONS, self.tolerance, _LINE_TOLERANCE, direction=worse[number % len(rows)])
        task = state.sqp.task(starts.head, goal, self.initial_step, metric_factor=0)
        number += starts.waiting
        state = state._replace(schedule=number, starts=starts.popped(number % len(rows) == 0))
        return state, task, ~starts.waiting

    def _cycle_task(self, run: RunContext, state: PathState, trials: Trials, unit: Array) -> SQPTask:
        """The next task of a cycle. Each line crosses the simplex of the individual minima, in units."""
        archive, sqp, number, m = state.archive, state.sqp, state.schedule, len(unit)
        cycle, position = jnp.divmod(number, m + _CYCLE_LINES + 1)
        shift = CounterRNG.of(run.key_data).bits("lines", (m - 1,)).astype(np.uint32)
        cuts = sampling.recurrence(2 * shift, cycle * _CYCLE_LINES + position, 1, unit.dtype)[0]
        weights = jnp.diff(jnp.sort(cuts), prepend=0, append=1)
        target = jnp.nan_to_num(fast_min(archive.f, archive.mask[None]) + (1 - weights) * unit)
        attainment = jnp.max(clip_finite((archive.f.T - target) / unit), axis=1)
        best = take(archive.x.data, masked_argmax(archive.mask, -attainment))
        goal = LineGoal(corrector_iterations(run), self.tolerance, _CYCLE_LINE_TOLERANCE)
        goal = goal._replace(target=target, through_start=False)
        line = sqp.task(best, goal, self.initial_step, metric_factor=1)
        minimum = self._descent(run, sqp, extreme_point(archive, position), included=indices(m) == position)
        batch, mask = restart_points(state.sampler.rng, run.space, archive, number, len(sqp.batch))
        restart = self._descent(run, sqp, batch, mask)
        restarting = (position == m + _CYCLE_LINES) | ~trials.feasible_now | (jnp.sum(archive.mask) < 2)
        return tree_where(position < m, minimum, tree_where(restarting, restart, line))
