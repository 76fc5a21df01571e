"""A solver that draws each point from a set of moves."""

import abc
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jdfo.core.algorithm import Algorithm, Capabilities
from jdfo.core.options import size
from jdfo.core.output import Counts
from jdfo.core.run import RunContext
from jdfo.core.state import Front
from jdfo.core.trials import Proposal, Trials
from jdfo.parts.nondominated import check_capacity
from jdfo.solvers.auto._ask import ask
from jdfo.solvers.auto._overlap import DetachedBatch, attach, detach
from jdfo.solvers.auto._state import AutoState, MoveSet
from jdfo.solvers.auto._tell import observe, tell


class MoveSolver(Algorithm):
    """What `Auto` and `Bayes` share. They differ in their moves."""

    _ESTIMATES_MEANS: ClassVar[bool] = True

    batch: int = size(default=1)
    capacity: int = size(default=1024, minimum=2)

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

    @abc.abstractmethod
    def _moves(self, run: RunContext) -> MoveSet: ...
