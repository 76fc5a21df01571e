"""The default solver."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jdfo.core.ledger import Needs, Proposal, RunContext, Trials
from jdfo.core.options import number, size, some_of
from jdfo.core.output import Counts
from jdfo.core.solver import Solver
from jdfo.core.state import Front
from jdfo.parts.nondominated import check_capacity
from jdfo.solvers.auto import _asking, _telling
from jdfo.solvers.auto._memory import Memory
from jdfo.solvers.auto._records import OPTIONAL_MOVES


class Auto(Solver):
    """The default solver, built for the best front per evaluation.

    It first drives each objective to its extreme, by trust-region steps on quadratic models of the points
    already paid for. Then a bandit, paid by the hypervolume gained per evaluation, shares the budget among
    model steps into the front's gaps, interpolation, mutation, crossover, global searches along the axes,
    and descents from random points. A poll keeps a fixed share, so the run converges where models fail.
    Constraints are modelled too, and a promising point that misses them is repaired.

    It never declares convergence: what the front no longer needs goes to the search for a better one.

    Args:
        batch: How many points a step proposes. `minimize` raises it to a multiple of `workers`.
        capacity: How many nondominated points the solver keeps.
        initial_step: The first radius of a descent, in sides of the box. Lower it to stay near a good start.
        without: Moves to leave out: "extremes", "models", "restarts", "lines", "interpolation", "mutation",
            "crossover".

    Examples:
        >>> import jdfo
        >>> result = jdfo.minimize(jdfo.problems.get("ZDT1"), jdfo.Auto(), budget=500)
        >>> jdfo.metrics.hypervolume(result.f, [1, 1]) > 0.65  # the whole front has 2/3
        True
    """

    batch: int = size(default=1)
    capacity: int = size(default=1024, minimum=2)
    initial_step: float = number(default=1.0, above=0, most=1e3)
    without: tuple[str, ...] = some_of(*OPTIONAL_MOVES)

    @property
    def _needs(self) -> Needs:
        return Needs(recall=True)

    @property
    def _warm_starts(self) -> int:
        return 256

    def _wider(self, workers: int, n: int) -> dict[str, Any]:
        return {"batch": -(-self.batch // workers) * workers}

    def _check(self, counts: Counts) -> None:
        check_capacity(self.capacity, counts.objectives)

    def _batch_size(self, n: int) -> int:
        return self.batch

    def _init(self, run: RunContext) -> Memory:
        return Memory.of(run, self.batch, self.capacity)

    def _ask(self, run: RunContext, state: Memory) -> tuple[Memory, Proposal]:
        return _asking.ask(run, state, self.without, jnp.asarray(self.initial_step))

    def _tell(self, run: RunContext, state: Memory, trials: Trials) -> tuple[Memory, Array]:
        return _telling.tell(run, state, trials), jnp.array(False)

    def _front(self, state: Memory) -> Front:
        return state.archive.points.as_front()
