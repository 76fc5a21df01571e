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
from jdfo.solvers.auto._ask import ask
from jdfo.solvers.auto._overlap import DetachedBatch, attach, detach
from jdfo.solvers.auto._state import AutoState, MoveSet
from jdfo.solvers.auto._tell import observe, tell
from jdfo.solvers.auto.moves import MOVES, OPTIONAL_MOVES


class Auto(Algorithm):
    """The default solver, built for the best front per evaluation.

    It first minimises each objective, by trust-region steps on quadratic models of the points evaluated so
    far. Then a bandit, rewarded by the hypervolume gained per evaluation, shares the budget among model steps
    into the front's gaps, interpolation, mutation, crossover, global line searches along the axes, and
    descents from random points. A poll keeps a fixed share, so the run converges where models fail.
    Constraints are modelled too, and a promising point that violates them is repaired. The steps respect
    `require`, and a boundary that is learned from what `feasible` refuses. With unordered choices, Gaussian
    processes over the whole space lead the first hundred evaluations or so.

    It never declares convergence: once the front stops improving, it searches for a better one elsewhere.

    Args:
        batch: How many points a step proposes. `minimize` raises it to a multiple of `workers`.
        capacity: How many nondominated points the solver keeps.
        initial_step: The first radius of a descent, in sides of the box. Lower it to stay near a good start.
        without: Moves to leave out: "extremes", "models", "restarts", "lines", "interpolation", "mutation",
            "crossover", and, for unordered choices, "global-models" and "switches".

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
        return Capabilities(unordered_choices=True, any_order=True, cached_outputs=True, batch_option="batch")

    def check_options(self, counts: Counts) -> None:
        check_capacity(self.capacity, counts.objectives)

    def batch_size(self, n: int) -> int:
        return self.batch

    def on_init(self, run: RunContext) -> AutoState:
        return AutoState.of(run, self._moves(run), self.batch, self.capacity)

    def on_ask(self, run: RunContext, state: AutoState) -> tuple[AutoState, Proposal]:
        return ask(run, self._moves(run), state)

    def on_tell(self, run: RunContext, state: AutoState, trials: Trials) -> tuple[AutoState, Array]:
        return tell(run, self._moves(run), state, trials), jnp.array(False)

    def on_detach(
        self, run: RunContext, state: AutoState, nothing: Trials
    ) -> tuple[AutoState, DetachedBatch]:
        return detach(run, self._moves(run), state)

    def on_tell_detached(
        self, run: RunContext, state: AutoState, context: DetachedBatch, trials: Trials
    ) -> tuple[AutoState, Array]:
        return self.on_tell(run, attach(self._moves(run), state, context), trials)

    def on_observe(self, run: RunContext, state: AutoState, trials: Trials) -> AutoState:
        return observe(run, state, trials)

    def on_front(self, state: AutoState) -> Front:
        return state.archive.points.as_front()

    def _moves(self, run: RunContext) -> MoveSet:
        step = jnp.asarray(self.initial_step)
        kept = (move for move in MOVES if move.name not in self.without and move.applies(run))
        return MoveSet(
            [move(run=run, batch=self.batch, capacity=self.capacity, initial_step=step) for move in kept]
        )
