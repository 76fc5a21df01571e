"""The protocol that every solver follows: a pure ask/tell state machine behind the gate."""

import abc
import dataclasses
import functools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core import inputs, objective
from jdfo.core.errors import InputError
from jdfo.core.ledger import Batch, Ledger, Needs, Proposal, RunContext, Terms, Trials, locate
from jdfo.core.options import Configurable, array_options, size, switch
from jdfo.core.output import Counts, Output, as_output
from jdfo.core.problem import BlackBox, Problem, per_entry
from jdfo.core.space import make_space
from jdfo.core.state import Front, LocalCandidates, RunSpec, State, to_user
from jdfo.core.status import ADVICE, Status
from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.control import assume_true_unless_batched, batched_while
from jdfo.jaxutils.tree import is_traced


class Solver(Configurable, abc.ABC):
    """The base of every solver: a frozen pytree of options, and pure functions over a `State`.

    All methods work under `jit`, `vmap` and `scan`. A state is float64 if JAX's x64 mode is on when `init` is
    called, and float32 otherwise, whatever the types of the bounds and of `x0`.

    Args:
        paper: Replace the defaults by the settings of the method's source text.
        scale: Work in the unit box, and with objectives divided by their range, so that units do not matter.
        cache: Never evaluate a point twice. Turn it off for a noisy function.
        cache_size: How many points the cache holds. Past a third of that, it may forget a few.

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
    cache_size: int = size(default=65_536, minimum=16)

    _CONVERGED: ClassVar[str] = ADVICE[Status.CONVERGED]

    def init(self, problem: Problem, key: Array, *, budget: Any, x0: Any = None) -> State:
        """The state before any evaluation. `x0` is one start, `(n,)`, or several, `(k, n)`."""
        return _begin(self, self._spec(problem, key, budget, x0))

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
            slopes = _as_arrays(jacobian) if self._needs.jacobian else None
            return _tell(self, state, _as_arrays(output), slopes)

    def step(self, problem: Problem, state: State) -> State:
        """Ask, evaluate and tell, once."""
        with _precision_of(state):
            return _step(self, problem, state)

    def run(self, problem: Problem, key: Array, *, budget: Any, x0: Any = None) -> State:
        """The state after stepping from `init` until the run ends."""
        return _run(self, problem, self._spec(problem, key, budget, x0))

    def front(self, state: State) -> Front:
        """The feasible nondominated points in the solver's list; for a batch of states, one front each."""
        with _precision_of(state):
            read: Callable[[State], Front] = functools.partial(_front, self)
            for _ in range(state.status.ndim):
                read = jax.vmap(read)
            return read(state)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self._changed().items())})"

    def _changed(self) -> dict[str, Any]:
        """The options that were chosen: with them, the constructor makes this solver again."""
        usual = {field.name: field.default for field in dataclasses.fields(self)}
        usual |= self._PAPER if self.paper else {}
        return {name: getattr(self, name) for name in usual if repr(getattr(self, name)) != repr(usual[name])}

    # A method supplies the following, in scaled variables and for minimisation. Its state is any pytree with
    # an `evicted` count.

    @property
    def _needs(self) -> Needs:
        return Needs()

    @property
    def _warm_starts(self) -> int:
        """The most known points to begin from."""
        return 32

    def _for_workers(self, workers: int, n: int) -> Self:
        """The solver with batches that keep so many workers busy, as far as the options chosen allow."""
        return self if self.paper or workers == 1 else replace(self, **self._wider(workers, n))

    def _wider(self, workers: int, n: int) -> dict[str, Any]:
        """The options that `_for_workers` changes."""
        return {}

    def _check(self, counts: Counts) -> None:
        """Refuse a problem that the method cannot solve."""

    def _refuse_one_objective(self, counts: Counts) -> None:
        if counts.objectives == 1:
            raise InputError(f"{type(self).__name__} needs two or more objectives. For one, use 'mads'.")

    @abc.abstractmethod
    def _batch_size(self, n: int) -> int: ...

    @abc.abstractmethod
    def _init(self, run: RunContext) -> Any: ...

    @abc.abstractmethod
    def _ask(self, run: RunContext, method: Any) -> tuple[Any, Proposal]: ...

    @abc.abstractmethod
    def _tell(self, run: RunContext, method: Any, trials: Trials) -> tuple[Any, Array]:
        """The next state, and whether the method has converged. `Rows` may change only if `trials.live`."""

    @abc.abstractmethod
    def _front(self, method: Any) -> Front: ...

    def _local_candidates(self, run: RunContext, method: Any) -> LocalCandidates | None:
        """What `Result.fronts` sorts into local fronts, if the method keeps such points."""
        return None

    def _spec(self, problem: Problem, key: Array, budget: Any, x0: Any) -> RunSpec:
        problem = inputs.check_problem(problem)
        for name, value in array_options(self).items():
            raise InputError(f"{name} has shape {value.shape}. Give one number, or vmap the solver.")
        if self._needs.jacobian and isinstance(problem, BlackBox):
            raise InputError(
                f"{self!r} needs derivatives, which a BlackBox does not have. Write the function in JAX, "
                "as a jdfo.Problem, or use a solver that takes values only, such as 'mads'."
            )
        dtype = np.dtype(jnp.result_type(float))
        budget, starts = inputs.check_budget(budget), inputs.check_starts(problem, x0)
        counts = objective.count_outputs(problem, dtype)
        self._check(counts)
        lower, upper = inputs.bounds_in(problem, dtype)
        return RunSpec(
            *inputs.check_key(key), lower=lower, upper=upper, x0=starts, budget=budget, dtype=dtype,
            fixed=problem._fixed, integer=problem.integer, counts=counts,
            maximize=per_entry("maximize", problem.maximize, counts.objectives, "objective"),
            tolerance=problem.tolerance,
            feasible=problem.feasible,
            feasible_on_host=isinstance(problem, BlackBox) and problem.feasible is not None,
        )  # fmt: skip

    def _in(self, run: RunContext) -> Self:
        """The solver with its numeric options in the state's precision."""
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, run.space.dtype), self)


def _as_arrays(output: Any) -> Output:
    parts = as_output(output)
    return Output(*(part if part is None or is_traced(part) else np.asarray(part) for part in parts))


@contextmanager
def _usual_promotion() -> Iterator[None]:
    """Solvers broadcast as NumPy does, even for a caller who has made JAX strict."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def _precision_of(state: State) -> AbstractContextManager[Any]:
    """A float64 state, such as a result's, stays float64 where the caller has x64 off."""
    if not isinstance(state, State):
        raise InputError(
            f"state must come from the solver's init, ask, tell or step, not {type(state).__name__}."
        )
    return jax.enable_x64(True) if state._run.space.dtype == np.float64 else nullcontext()


def admit_on_host(state: State, scaled: Array, batch: Batch) -> tuple[State, Batch]:
    """The second half of `ask`, for a `feasible` that cannot be traced."""
    run = state._run
    if is_traced(batch) or run.feasible is None:
        raise InputError(
            "ask cannot be traced, because this BlackBox has a Python `feasible`. Call it directly."
        )
    x, mask = np.array(batch.x, np.float64), np.array(batch.mask)
    mask[mask] = [objective.one_bool(np.asarray(run.feasible(point))) for point in x[mask]]
    return _admit(state, scaled, Batch(batch.x, jnp.asarray(mask)))


@_usual_promotion()
def begin(solver: Solver, spec: RunSpec) -> State:
    lower, upper = spec.lower.astype(spec.dtype), spec.upper.astype(spec.dtype)
    x0 = None if spec.x0 is None else spec.x0.astype(spec.dtype)
    space = make_space(lower, upper, spec.fixed, spec.integer, x0, solver.scale)
    if x0 is not None:
        whole = jnp.where(np.array([spec.integer]), jnp.round(x0), x0)
        x0 = jnp.clip(whole, space.user_lower[None], space.user_upper[None])
    terms = {field.name: getattr(spec, field.name) for field in dataclasses.fields(Terms)}
    run = RunContext(space=space, x0=x0, **terms)
    rows, cache_size = solver._batch_size(space.n), solver.cache_size * solver.cache
    ledger = Ledger.open(run, spec.budget.astype(np.int32), rows, cache_size, solver._needs)
    return State(run, ledger, solver._in(run)._init(run))


@_usual_promotion()
def propose(solver: Solver, state: State) -> tuple[State, Array, Batch]:
    method, proposal = solver._in(state._run)._ask(state._run, state._algorithm)
    state = replace(state, _algorithm=tree_where(state._ledger.running, method, state._algorithm))
    return state, *locate(state._run, proposal)


@_usual_promotion()
def admit(state: State, scaled: Array, batch: Batch) -> tuple[State, Batch]:
    ledger, batch = state._ledger.admit(state._run, scaled, batch)
    return replace(state, _ledger=ledger), batch


def ask(solver: Solver, state: State) -> tuple[State, Batch]:
    state, scaled, batch = propose(solver, state)
    if state._run.feasible is not None:
        batch = Batch(batch.x, batch.mask & objective.passes(state._run.feasible, batch.x))
    return admit(state, scaled, batch)


@_usual_promotion()
def tell(
    solver: Solver, state: State, output: Output, jacobian: Output | None = None, looping: bool = False
) -> State:
    run, pending = state._run, state._ledger.pending
    values = objective.join_columns(output, run.counts, len(pending.x), run.space.dtype)
    slopes = None
    if jacobian is not None:
        shape = len(pending.x), len(run.space.user_lower)
        slopes = objective.join_jacobian(jacobian, run.counts, *shape, run.space.dtype)
    ledger, trials = state._ledger.record(run, values, slopes)
    method, converged = solver._in(run)._tell(run, state._algorithm, trials)
    if looping:
        live = assume_true_unless_batched(pending.asked)
    else:
        import chex  # slow to import, and a loop makes this check by itself

        chex.assert_trees_all_equal_shapes_and_dtypes(method, state._algorithm)
        live = pending.asked
    return State(run, ledger.judge(run, converged & live), tree_where(live, method, state._algorithm))


def advance(solver: Solver, problem: Problem, state: State, looping: bool) -> tuple[State, Batch, Output]:
    """One step, with what it evaluated. This is the only place where a traced objective is called."""
    asked, batch = ask(solver, state)
    if solver._needs.jacobian:
        output, jacobian = objective.evaluate_with_jacobian(problem, batch.x)
    else:
        output, jacobian = objective.evaluate(problem, batch.x), None
    told = tell(solver, asked, output, jacobian, looping)
    if looping:
        # Nothing is pending between steps, and what a loop leaves untouched costs it nothing.
        told = replace(told, _ledger=replace(told._ledger, pending=state._ledger.pending))
    return told, batch, output


_begin, _propose, _admit = jax.jit(begin), jax.jit(propose), jax.jit(admit)
_ask, _tell = jax.jit(ask), jax.jit(tell)


@jax.jit
def _step(solver: Solver, problem: Problem, state: State) -> State:
    return advance(solver, problem, state, looping=False)[0]


@jax.jit
def _run(solver: Solver, problem: Problem, spec: RunSpec) -> State:
    return batched_while(
        lambda state: ~state.done,
        lambda state: advance(solver, problem, state, looping=True)[0],
        begin(solver, spec),
    )


@jax.jit
@_usual_promotion()
def _front(solver: Solver, state: State) -> Front:
    return to_user(state._run, solver._front(state._algorithm), state._ledger.has_feasible)
