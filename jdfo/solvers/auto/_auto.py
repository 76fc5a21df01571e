"""The default solver."""

import jax.numpy as jnp
from jax import Array

from jdfo.core.algorithm import Algorithm, Capabilities
from jdfo.core.options import number, size, some_of
from jdfo.core.output import Counts
from jdfo.core.run import RunContext
from jdfo.core.state import Front
from jdfo.core.trials import Proposal, Trials
from jdfo.parts.nondominated import check_capacity
from jdfo.solvers.auto import _asking, _telling
from jdfo.solvers.auto._memory import Memory
from jdfo.solvers.auto._records import OPTIONAL_MOVES


class Auto(Algorithm):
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
    def capabilities(self) -> Capabilities:
        return Capabilities(cached_outputs=True, batch_option="batch")

    def check_options(self, counts: Counts) -> None:
        check_capacity(self.capacity, counts.objectives)

    def batch_size(self, n: int) -> int:
        return self.batch

    def on_init(self, run: RunContext) -> Memory:
        return Memory.of(run, self.batch, self.capacity)

    def on_ask(self, run: RunContext, state: Memory) -> tuple[Memory, Proposal]:
        return _asking.ask(run, state, self.without, jnp.asarray(self.initial_step))

    def on_tell(self, run: RunContext, state: Memory, trials: Trials) -> tuple[Memory, Array]:
        return _telling.tell(run, state, trials), jnp.array(False)

    def on_front(self, state: Memory) -> Front:
        return state.archive.points.as_front()
