"""The interface of every solver: a pure ask/tell state machine."""

import abc
import functools
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core import inputs, objective, steps
from jdfo.core.cache import DEFAULT_SIZE
from jdfo.core.errors import InputError
from jdfo.core.ledger import Batch
from jdfo.core.options import Configurable, size, switch
from jdfo.core.output import Output, as_output
from jdfo.core.problem import Problem
from jdfo.core.state import Front, State
from jdfo.jaxutils.tree import is_traced

if TYPE_CHECKING:
    from jdfo.core.algorithm import Algorithm

_init, _ask, _tell = jax.jit(steps.init), jax.jit(steps.ask), jax.jit(steps.tell)
_propose, _admit, _observe = jax.jit(steps.propose), jax.jit(steps.admit), jax.jit(steps.observe)
_run, _resume, _front = jax.jit(steps.run), jax.jit(steps.resume), jax.jit(steps.front)
_step = jax.jit(lambda solver, problem, state: steps.step(solver, problem, state, looping=False)[0])


class Solver(Configurable, abc.ABC):
    """The base of every solver: a frozen pytree of options, and pure functions over a `State`.

    All methods work under `jit`, `vmap` and `scan`. A state is float64 if JAX's x64 mode is on when `init` is
    called, and float32 otherwise, whatever the types of the bounds and of `x0`.

    Args:
        paper: Replace the defaults by the settings of the method's source text.
        scale: Work in the unit box, and with objectives divided by their range, so that units do not matter.
        cache: Never evaluate a point twice. It is off for a `stochastic` problem.
        cache_size: How many points the cache holds. Past a third of that, it may forget a few. The default
            follows the budget if a batch has over 100 points, or a point has over 16 outputs.

    Examples:
        >>> import jax, jax.numpy as jnp, jdfo
        >>> problem = jdfo.Problem(lambda x: jnp.stack([x @ x, (x - 1) @ (x - 1)]), [-2, -2], [2, 2])
        >>> solver = jdfo.DMS()
        >>> state = solver.init(problem, jax.random.key(0), budget=50)
        >>> while not state.done:
        ...     state, batch = solver.ask(state)
        ...     state = solver.tell(state, jdfo.Output(f=jax.vmap(problem.fun)(batch.x)))
        >>> int(state.evaluations)
        50
    """

    paper: bool = switch(default=False)
    scale: bool = switch(default=True)
    cache: bool = switch(default=True)
    cache_size: int = size(default=DEFAULT_SIZE, minimum=16)

    def init(self, problem: Problem, key: Array, *, budget: Any, x0: Any = None) -> State:
        """The state before any evaluation. `x0` is one start, `(n,)`, or several, `(k, n)`."""
        return _init(self, inputs.check_run(self._as_algorithm, problem, key, budget, x0))

    def ask(self, state: State) -> tuple[State, Batch]:
        """The next points to evaluate. The mask may be all false, at no cost; tell all the same."""
        with _precision_of(state):
            if not state._run.feasible_on_host:
                return _ask(self, state)
            return admit_on_host(*_propose(self, state))

    def tell(self, state: State, output: Output, jacobian: Output | None = None) -> State:
        """Take in the outputs of the last batch, `(q, m)` and so on. Rows that it masked are ignored.

        A solver that uses derivatives also needs theirs, `(q, m, n)` and so on. The others ignore them.
        """
        with _precision_of(state):
            derivatives = _as_arrays(jacobian) if self._as_algorithm.capabilities.jacobian else None
            return _tell(self, state, _as_arrays(output), derivatives)

    def observe(self, state: State, x: Any, output: Output, *, mask: Any = None) -> State:
        """Take in points that were evaluated elsewhere, at no charge to the budget.

        The solver goes on from the best of them, and does not evaluate them again. Before the first `ask`,
        they replace its own initial sample, though not `x0`. A point outside the bounds, fractional in an
        integer variable, against `require`, or refused by `feasible` is left out.

        Args:
            state: At any stage, also between `ask` and `tell`, or after the run has ended.
            x: One point, `(n,)`, or several, `(k, n)`, in the user's units.
            output: Their objectives, or an `Output`, with a row for each point. NaN marks a failure.
            mask: `(k,)`, false for rows to ignore.

        Examples:
            >>> import jax, jdfo
            >>> problem, solver = jdfo.Problem(lambda x: (x[0] ** 2, (x[0] - 1) ** 2), [-2], [2]), jdfo.DMS()
            >>> state = solver.init(problem, jax.random.key(0), budget=50)
            >>> state = solver.observe(state, [[0.0], [1.0], [2.0]], jdfo.Output([[0, 1], [1, 0], [4, 1]]))
            >>> int(state.evaluations), int(solver.front(state).mask.sum())
            (0, 2)
        """
        with _precision_of(state):
            batch, values = inputs.check_observed(state, x, _as_arrays(output), mask)
            if not len(values):
                return state
            if state._run.feasible_on_host:
                inside = batch.mask & state._run.space.admits(batch.x)
                batch = feasible_on_host("observe", state._run.feasible, Batch(batch.x, inside))
            return _observe(self, state, *batch, values, np.zeros(len(values), bool))

    def step(self, problem: Problem, state: State) -> State:
        """Ask, evaluate and tell, once."""
        with _precision_of(state):
            return _step(self, problem, state)

    def run(self, problem: Problem, key: Array, *, budget: Any, x0: Any = None) -> State:
        """The state after stepping from `init` until the run ends."""
        return _run(self, problem, inputs.check_run(self._as_algorithm, problem, key, budget, x0))

    def resume(self, problem: Problem, state: State, *, budget: Any) -> State:
        """The state after stepping on from `state`, until `budget` is spent in total or the run ends.

        The result is that of one run with the larger budget, unless the solver plans by its budget, as the
        scalarizations, continuation and AMOSA do.
        """
        with _precision_of(state):
            inputs.check_resumable(self._as_algorithm, problem, state)
            return _resume(self, problem, state, inputs.check_budget(budget))

    def front(self, state: State) -> Front:
        """The feasible nondominated points in the solver's archive; for a batch of states, one front each."""
        with _precision_of(state):
            read: Callable[[State], Front] = functools.partial(_front, self)
            for _ in range(state.status.ndim):
                read = jax.vmap(read)
            return read(state)

    @property
    @abc.abstractmethod
    def _as_algorithm(self) -> "Algorithm":
        """The solver itself. To write one, subclass `Algorithm`."""


def _as_arrays(output: Any) -> Output:
    if isinstance(output, Mapping):
        raise InputError(
            "The pure layer takes arrays, as jdfo.Output(f, g, h), not outputs by name. Use `step` or `run` "
            "for a Problem, or a jdfo.Campaign."
        )
    parts = as_output(output)
    return Output(*(part if part is None or is_traced(part) else np.asarray(part) for part in parts))


def _precision_of(state: State) -> AbstractContextManager[Any]:
    """A float64 state, such as a result's, stays float64 where the caller has x64 off."""
    if not isinstance(state, State):
        raise InputError(
            f"state must come from the solver's init, ask, tell or step, not {type(state).__name__}."
        )
    return jax.enable_x64(True) if state._run.space.dtype == np.float64 else nullcontext()


def feasible_on_host(caller: str, feasible: Callable[..., Any] | None, batch: Batch) -> Batch:
    """The batch without the rows that a `feasible` in plain Python refuses."""
    if is_traced(batch) or feasible is None:
        raise InputError(
            f"{caller} cannot be traced, because this BlackBox has a Python `feasible`. Call it directly."
        )
    x, mask = np.array(batch.x, np.float64), np.array(batch.mask)
    mask[mask] = [objective.one_bool(np.asarray(feasible(point))) for point in x[mask]]
    return Batch(batch.x, jnp.asarray(mask))


def admit_on_host(state: State, scaled: Array, batch: Batch) -> tuple[State, Batch]:
    """The second half of `ask`, for a `feasible` that cannot be traced."""
    return _admit(state, scaled, feasible_on_host("ask", state._run.feasible, batch))
