"""Directed Search: steering along a line in objective space."""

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
from jdfo.jaxutils.arrays import indices, tree_where
from jdfo.jaxutils.reductions import fast_min, masked_argmax
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts import sampling
from jdfo.solvers.continuation import _scouts
from jdfo.solvers.continuation._follower import Decision, Follower, Following
from jdfo.solvers.continuation._spots import finite
from jdfo.solvers.continuation._walk import Order, Walk, corrector_steps, order

# A round is each objective's minimum, this many lines between them, and a look for another piece.
_LINES = 12
# A chosen line is followed this closely, in units, and for at most this many steps.
_SLACK, _STEPS = 0.02, 1000


class DirectedSearch(Follower):
    """Directed Search: steers along a chosen direction in objective space, as far as it can.

    Each step solves `J v = d` for the move `v`, a corrector returns to the line, and the walk ends where the
    Jacobian `J` has lost the rank for it. By default `J` comes from neighbouring points, which is Discrete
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

    _PAPER: ClassVar[dict[str, Any]] = {"scale": False, "metric": "plain", "control": "armijo"}

    @property
    def capabilities(self) -> Capabilities:
        message = (
            "Every direction was followed to its end point, with budget left. If that is not on the front, "
            "the line misses the front: give another direction or start."
        )
        return replace(super().capabilities, convergence=message)

    @property
    def _exact(self) -> bool:
        return self.direction is not None

    def check_options(self, counts: Counts) -> None:
        super().check_options(counts)
        for row in self.direction or ():
            if len(row) != counts.objectives or not np.all(np.isfinite(row)) or not any(row):
                raise InputError(
                    f"direction must have {counts.objectives} finite numbers, one for each objective and not "
                    f"all 0, but it is {list(row)}. To lower all alike, use {[-1] * counts.objectives}."
                )

    def _first_plan(self, run: RunContext, walk: Walk) -> Array:
        return jnp.zeros((), np.int32)  # how many orders were given

    def _decide(self, run: RunContext, state: Following, trials: Trials, unit: Array) -> Decision:
        starts, number = state.starts, state.plan
        if self.direction is None:
            descent = self._descent(run, state.walk, starts.head)
            chosen = tree_where(starts.waiting, descent, self._spread(run, state, trials, number, unit))
            return Decision(
                number + ~starts.waiting, chosen, jnp.array(False), state.archive.step_size, starts.popped()
            )
        rows = np.array(self.direction)
        worse = -run.signed(jnp.asarray(rows / np.abs(rows).max(axis=1, keepdims=True), unit.dtype))
        chosen = order(
            state.walk, starts.head, radius=self.initial_step, keep=0,
            direction=worse[number % len(rows)], iterations=_STEPS, tolerance=self.tolerance, slack=_SLACK,
        )  # fmt: skip
        following = starts.popped((number + 1) % len(rows) == 0)
        return Decision(number + starts.waiting, chosen, ~starts.waiting, state.archive.step_size, following)

    def _spread(self, run: RunContext, state: Following, trials: Trials, number: Array, unit: Array) -> Order:
        """The next walk of a round. A line passes through the plane of the scaled individual minima."""
        points, walk, m = state.archive, state.walk, len(unit)
        rounds, place = jnp.divmod(number, m + _LINES + 1)
        words = CounterRNG.of(run.key_data).bits("lines", (m - 1,)).astype(np.uint32)
        cuts = sampling.recurrence(2 * words, rounds * _LINES + place, 1, unit.dtype)[0]
        weights = jnp.diff(jnp.sort(cuts), prepend=0, append=1)
        ideal = fast_min(points.f, points.mask[None])
        target = jnp.nan_to_num(ideal + (1 - weights) * unit)
        behind = jnp.max(finite((points.f.T - target) / unit), axis=1)
        nearest = points.x.data.at[masked_argmax(points.mask, -behind)].get(mode="clip")
        line = order(
            walk, nearest, radius=self.initial_step, target=target, floating=False,
            iterations=corrector_steps(run), tolerance=self.tolerance, slack=_SLACK / 4,
        )  # fmt: skip
        alone = self._descent(run, walk, _scouts.champion(points, place), counted=indices(m) == place)
        rows, mask = _scouts.scouts(
            state.sampler.rng, run.space, points, number % _scouts.KINDS, len(walk.rows)
        )
        lost = (place == m + _LINES) | ~trials.feasible_now | (jnp.sum(points.mask) < 2)
        return tree_where(place < m, alone, tree_where(lost, self._descent(run, walk, rows, mask), line))
