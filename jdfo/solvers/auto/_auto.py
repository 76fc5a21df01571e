"""The default solver."""

from typing import ClassVar

import jax.numpy as jnp

from jdfo.core.options import number, some_of
from jdfo.core.run import RunContext
from jdfo.solvers.auto._base import MoveSolver
from jdfo.solvers.auto._state import MoveSet
from jdfo.solvers.auto.moves import MOVES, OPTIONAL_MOVES


class Auto(MoveSolver):
    """The default solver, built for the best front per evaluation.

    Gaussian processes of the outputs lead the first hundred evaluations or so. Then a bandit, rewarded by the
    hypervolume gained per evaluation, shares the budget among them, trust-region steps on local quadratic
    models, interpolation, mutation, crossover, global line searches along the axes, and descents from random
    points. A poll keeps a fixed share, so the run converges where models fail. Constraints are modelled too,
    and a promising point that violates them is repaired. The steps respect `require`, and a boundary that is
    learned from failures and from what `feasible` refuses.

    It never declares convergence: once the front stops improving, it searches for a better one elsewhere.

    Args:
        batch: How many points a step proposes. `minimize` raises it to a multiple of `workers`.
        capacity: How many nondominated points the solver keeps.
        initial_step: How far the first steps reach, in sides of the box. Lower it to stay near a good start.
        without: Moves to leave out: "global-models", "extremes", "models", "restarts", "lines",
            "interpolation", "mutation", "crossover", and, for unordered choices, "switches".

    Examples:
        >>> import jdfo
        >>> result = jdfo.minimize(jdfo.problems.get("ZDT1"), jdfo.Auto(), budget=500)
        >>> jdfo.metrics.hypervolume(result.f, [1, 1]) > 0.65  # the whole front has 2/3
        True
    """

    _REVISION: ClassVar[int] = 2

    initial_step: float = number(default=1.0, above=0, most=1e3)
    without: tuple[str, ...] = some_of(*OPTIONAL_MOVES)

    def _moves(self, run: RunContext) -> MoveSet:
        step = jnp.asarray(self.initial_step)
        kept = (move for move in MOVES if move.name not in self.without and move.applies(run))
        return MoveSet(
            [move(run=run, batch=self.batch, capacity=self.capacity, initial_step=step) for move in kept]
        )
