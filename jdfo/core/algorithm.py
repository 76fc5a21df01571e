"""The protocol that every solver implements."""

import abc
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import jax
import numpy as np
from jax import Array

from jdfo.core.errors import InputError
from jdfo.core.options import in_precision
from jdfo.core.output import Counts
from jdfo.core.run import RunContext
from jdfo.core.solver import Solver
from jdfo.core.state import Front, State
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.tree import is_traced


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """What an algorithm supports and needs. A problem that it does not support is refused at set-up.

    Attributes:
        min_objectives: The fewest objectives that it takes.
        max_objectives: The most, or None for any number.
        alternative: What to use for a problem with too many objectives, for the error message.
        unordered_choices: Whether it has moves for the variables in `space.categories`, whose codes have no
            order. Other choices, and steps, are integers to it.
        any_order: Whether several of its batches may be under way at once, and be told in any order. It then
            has `on_detach` and `on_tell_detached`.
        cached_outputs: Whether it needs the outputs of a point that it proposes again. If not, the point
            comes back as not `ok`. Either way it is not evaluated again.
        jacobian: Whether it needs derivatives with every evaluation. The cache is then off.
        plans_by_budget: Whether its points depend on `Trials.budget`. If so, a resumed run differs from one
            that had the larger budget from the start.
        batch_option: The option that sets its batch size, which the drivers raise to suit their workers.
        max_batch: The largest value for that option, if it has one.
        convergence: What it means when the algorithm reports convergence, for the result's message.
    """

    min_objectives: int = 1
    max_objectives: int | None = None
    alternative: str = "'auto'"
    unordered_choices: bool = False
    any_order: bool = False
    cached_outputs: bool = False
    jacobian: bool = False
    plans_by_budget: bool = False
    batch_option: str | None = None
    max_batch: int | None = None
    convergence: str | None = None


class Algorithm(Solver):
    """The protocol of the built-in solvers. A subclass is a `Solver`.

    Each `on_*` method is the algorithm's part of the `Solver` method of that name. It is a pure JAX function
    that minimises over the variables of `run.space`. The budget, bounds, signs, integers, failures and the
    cache are handled outside. Its state is any pytree of arrays whose shapes never change; an attribute
    `evicted` is reported as `State.evicted`. Options are declared as in a dataclass, each with a default.
    The class's dict `PAPER_OPTIONS` holds the values that `paper=True` gives them.
    """

    _REVISION: ClassVar[int] = 1  # raised when a release changes its runs, so that a sweep does not mix them
    _ESTIMATES_MEANS: ClassVar[bool] = (
        False  # with noise, its result has estimates in place of the raw values
    )

    @property
    def capabilities(self) -> Capabilities:
        """What the algorithm supports and needs, with its present options."""
        return Capabilities()

    def check_options(self, counts: Counts) -> None:
        """Raise `InputError` if the options do not fit a problem with these numbers of outputs."""

    def batch_size(self, n: int) -> int:
        """How many points it proposes at a time, with n free variables."""
        return 1

    @abc.abstractmethod
    def on_init(self, run: RunContext) -> Any:
        """The first state."""

    @abc.abstractmethod
    def on_ask(self, run: RunContext, state: Any) -> tuple[Any, Proposal]:
        """The next state, and the points to evaluate. Calls of `on_ask` and `on_tell` alternate."""

    @abc.abstractmethod
    def on_tell(self, run: RunContext, state: Any, trials: Trials) -> tuple[Any, Array]:
        """The state after the results of its last proposal, and whether the algorithm has converged."""

    def on_detach(self, run: RunContext, state: Any, nothing: Trials) -> tuple[Any, Any]:
        """With `any_order`: a state that can ask again before the last proposal is told, and its context.

        The context is any pytree that `on_tell_detached` needs. `nothing` is the batch without results.
        """
        raise NotImplementedError

    def on_tell_detached(
        self, run: RunContext, state: Any, context: Any, trials: Trials
    ) -> tuple[Any, Array]:
        """With `any_order`: `on_tell` for a detached proposal. Others may have been asked and told since."""
        raise NotImplementedError

    @abc.abstractmethod
    def on_observe(self, run: RunContext, state: Any, trials: Trials) -> Any:
        """The state after points that it did not propose. They come at any time, in any number of rows."""

    @abc.abstractmethod
    def on_front(self, state: Any) -> Front:
        """Its feasible nondominated points, in its own variables and signs."""

    @property
    def _as_algorithm(self) -> "Algorithm":
        return self

    @property
    def _selection_size(self) -> int:
        """How many points it can observe at once for no more than a step costs, if that is many."""
        return 0

    def _own_state(self, state: Any) -> Any:
        """The part of its state that a user's subclass defines."""
        return state

    def _users_state(self, state: Any) -> Any:
        """What `read_state` returns, or None if the solver holds no class of the user's."""
        return None if type(self).__module__.startswith("jdfo.") else self._own_state(state)


def read_state(solver: Solver, state: State) -> Any:
    """What a solver of your own has stored in a `State`, or in a batch of them.

    That is the state of an `Algorithm`; the memory of a `ListSolver`, a `GeneticAlgorithm`, a `Method` or the
    `SearchStep` of DMS; for `Restart`, that of the present run; and for `Chain` and `Portfolio`, a tuple with
    an entry for each member, which is None for a built-in one. Points are in the solver's own variables.
    Outside `jit` and `vmap`, the arrays are NumPy's.
    """
    if not isinstance(solver, Solver) or not isinstance(state, State):
        raise InputError("read_state takes a solver and its State, such as read_state(solver, result.state).")
    if (own := solver._as_algorithm._users_state(state._algorithm)) is None:
        raise InputError(
            f"The state of {solver!r} is private. read_state is for a solver or a search step of your own, "
            "alone or in a Chain, a Portfolio or a Restart. Use solver.front(state)."
        )
    return own if is_traced(own) else jax.device_get(own)


class LocalOptima(NamedTuple):
    """The points that an algorithm holds to be locally best, in its own variables."""

    x: Array
    step: Array  # the step size at each point
    mask: Array
    radius: Array  # of a neighbourhood


@runtime_checkable
class FindsLocalOptima(Protocol):
    """An algorithm whose results have local fronts."""

    def _local_optima(self, run: RunContext, state: Any) -> LocalOptima: ...


def local_optima(solver: FindsLocalOptima, state: State) -> LocalOptima:
    run = state._run
    with jax.enable_x64(run.space.dtype == np.float64):
        return in_precision(solver, run.space.dtype)._local_optima(run, state._algorithm)
