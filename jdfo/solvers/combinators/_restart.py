"""Independent runs of one solver."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Algorithm
from jdfo.core.errors import InputError
from jdfo.core.options import number, part
from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal, Ranges, Trials
from jdfo.extend import Archive
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts.variation import uniform_points
from jdfo.solvers.combinators._base import MAX_IDLE_STEPS, Combinator, one_solver
from jdfo.solvers.combinators._member import Member
from jdfo.solvers.direct._dms import DMS

# The default patience is this many evaluations for each variable, or this many batches if that is more.
_PATIENCE_PER_VARIABLE, _PATIENCE_IN_BATCHES = 50, 20
_COARSE_CAPACITY = 128


class Attempt(NamedTuple):
    """One run of the member."""

    state: Any
    number: Array
    began: Array  # the combinator's evaluations at that time
    last_gain: Array  # likewise
    idle: Array
    ranges: Ranges
    coarse_front: Archive  # it takes a point only for a gain of `tolerance`


class RestartState(NamedTuple):
    attempt: Attempt
    archive: Archive

    @property
    def evicted(self) -> Array:
        return self.archive.evicted


class Restart(Combinator):
    """A solver that starts afresh whenever it converges or stops gaining.

    The first run is the solver's own. Each later one has a new seed, and random points in place of `x0`. It
    shares the cache, but does not observe the earlier points, which would lead it back to the same front.

    Args:
        solver: The member: a solver, a name, or a dict with a name and options. It needs no keyword.
        patience: Restart after this many evaluations without a gain. By default it is 50 for each variable,
            or 20 batches if that is more.
        tolerance: A point is a gain if no earlier gain of its run comes within this share of each objective's
            range of dominating it. Without a range, any improvement is one.
        period: Also restart after this many evaluations. The member takes it for its budget.
        capacity: The most points in `front(state)`, which is the front of all the runs.

    `Solver` has the remaining options.

    Examples:
        >>> import jdfo
        >>> restart = jdfo.Restart(jdfo.DMS(), period=100)
        >>> jdfo.minimize(jdfo.problems.get("SP1"), restart, budget=300).evaluations
        300
    """

    solver: Any = part(one_solver, default=DMS())
    patience: Any = number(default=None, least=1)
    tolerance: Any = number(default=0.01, least=0)
    period: Any = number(default=None, least=1)

    _POSITIONAL: ClassVar[str] = "solver"

    @property
    def _members(self) -> tuple[Algorithm, ...]:
        return (self.solver,)

    def _users_state(self, state: RestartState) -> Any:
        return self.solver._users_state(state.attempt.state)

    def _member(self, run: RunContext, number: Array) -> Member:
        x0 = run.x0
        if x0 is not None:
            rng = CounterRNG.of(jnp.append(run.key_data, number.astype(np.uint32)))
            x0 = jnp.where(number == 0, x0, run.space.to_user(uniform_points(rng, len(x0), run.space)))
        if self.period is not None:
            run = replace(run, budget=self._within_period(run.budget))
        return Member(self.solver, run, self.scale, number, x0)

    def _within_period(self, budget: Array) -> Array:
        return (
            budget
            if self.period is None
            else jnp.where(self.period < budget, self.period.astype(np.int32), budget)
        )

    def _attempt(self, run: RunContext, number: Array, evaluations: Array) -> Attempt:
        m = run.counts.objectives
        return Attempt(
            state=self._member(run, number).init(), number=number, began=evaluations, last_gain=evaluations,
            idle=jnp.zeros((), np.int32), ranges=Ranges.empty(m, run.space.dtype),
            coarse_front=Archive.empty(_COARSE_CAPACITY + m, run.space, m),
        )  # fmt: skip

    def on_init(self, run: RunContext) -> RestartState:
        if run.x0 is None and (start := getattr(self.solver, "start", None)) in ("line", "centre"):
            raise InputError(
                f"Restart would begin every run of {type(self.solver).__name__} at the same points, because "
                f"it has start={start!r}. Give it start='latin', or give an x0."
            )
        zero = jnp.zeros((), np.int32)
        return RestartState(
            self._attempt(run, zero, zero), Archive.empty(self.capacity, run.space, run.counts.objectives)
        )

    def on_ask(self, run: RunContext, state: RestartState) -> tuple[RestartState, Proposal]:
        attempt = state.attempt
        asked, proposal = self._member(run, attempt.number).ask(attempt.state, self.batch_size(run.space.n))
        assert proposal.start is not None
        proposal = replace(proposal, start=jnp.where(attempt.number == 0, proposal.start, -1))
        return state._replace(attempt=attempt._replace(state=asked)), proposal

    def on_tell(self, run: RunContext, state: RestartState, trials: Trials) -> tuple[RestartState, Array]:
        (attempt, archive), own = self._recorded(state, trials)
        told, converged = self._member(run, attempt.number).tell(attempt.state, own)
        attempt = attempt._replace(state=told, idle=jnp.where(jnp.any(trials.fresh), 0, attempt.idle + 1))
        patience = self.patience
        if patience is None:
            patience = max(_PATIENCE_PER_VARIABLE * run.space.n, _PATIENCE_IN_BATCHES * len(trials.x))
        over = converged | (trials.evaluations - attempt.last_gain >= patience)
        # Until anything is evaluated, the member's own search for an acceptable point must go on.
        over |= (attempt.idle >= MAX_IDLE_STEPS) & (own.evaluations > 0)
        if self.period is not None:
            over |= own.evaluations >= self.period
        attempt = batched_cond(
            over & trials.live, lambda: self._attempt(run, attempt.number + 1, trials.evaluations), attempt
        )
        return RestartState(attempt, archive), jnp.array(False)

    def on_observe(self, run: RunContext, state: RestartState, trials: Trials) -> RestartState:
        (attempt, archive), own = self._recorded(state, trials)
        return RestartState(
            attempt._replace(state=self._member(run, attempt.number).observe(attempt.state, own)), archive
        )

    def _recorded(self, state: RestartState, trials: Trials) -> tuple[RestartState, Trials]:
        """The state with the points archived, and the trials as if the present run were the only one."""
        attempt, new = state.attempt, replace(trials, ok=trials.ok & trials.fresh)
        seen = trials if self.solver.capabilities.cached_outputs else new
        ranges, _ = attempt.ranges.including(seen.f, seen.ok & (seen.violation == 0))
        own = replace(
            trials, span=ranges.span, feasible_before=attempt.ranges.any_feasible,
            feasible_now=ranges.any_feasible, evaluations=trials.evaluations - attempt.began,
            budget=self._within_period(trials.budget - attempt.began),
        )  # fmt: skip
        coarse = attempt.coarse_front.add(new, self.tolerance * attempt.coarse_front.ranges())
        last_gain = jnp.where(jnp.any(coarse.new), trials.evaluations, attempt.last_gain)
        attempt = attempt._replace(ranges=ranges, coarse_front=coarse, last_gain=last_gain)
        return RestartState(attempt, state.archive.add(new)), own
