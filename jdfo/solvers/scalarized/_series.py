"""One single-objective run after another, all feeding one list and one cache."""

import abc
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.ledger import Needs, Proposal, RunContext, Trials
from jdfo.core.options import number, part, size
from jdfo.core.output import Counts
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import fast_min, masked_argmax
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts import sampling
from jdfo.parts.listing import Listing
from jdfo.parts.nondominated import NondominatedList
from jdfo.parts.sampler import Sampler
from jdfo.solvers.local._mads import MADS
from jdfo.solvers.scalarized._inner import InnerRun, inner_solver

# A trace of every objective in each subproblem, so that a weakly optimal point loses to a better one.
TRACE = 1e-6
# A run gets at least this many evaluations for each vertex of a simplex.
_LEAST_ALLOWANCE = 5
# After this many steps without an evaluation, a run is only retracing known points.
_PATIENCE = 50


class Aim(NamedTuple):
    """One subproblem. It is posed in objectives that are shifted by `ideal` and multiplied by `factor`."""

    ideal: Array
    factor: Array  # 0 for an objective whose range is not known yet
    linear: Array  # whether it is the sum weighted by `vector`, whatever the formulation
    vector: Array  # (m,): weights, a reference point or limits

    def scaled(self, f: Array) -> Array:
        """`f`, `(..., m)`, in the subproblem's units, and small enough for a product of squares."""
        largest = float(jnp.finfo(f.dtype).max) ** 0.2
        return jnp.clip((f / 2 - self.ideal / 2) * self.factor, -largest, largest) * 2


class Choice(NamedTuple):
    """A formulation's next subproblem."""

    vector: Array
    linear: Array | bool = False
    slot: Array | None = None  # the list's point to start from; by default, the best for the subproblem
    reach: Array | None = None  # the first step, as a share of the inner solver's own


class Progress(NamedTuple):
    """The state of a series. A point's `step` in the list counts the subproblems that began at it."""

    sampler: Sampler
    points: NondominatedList
    aim: Aim
    inner_run: InnerRun
    objective: Array  # the one that is being minimised alone; m for another subproblem, and -1 before any
    posed: Array  # how many of those others there have been
    strides: Array  # (m + 1,), the next first step for each value of `objective`, as a share
    opened: Array  # the evaluations as the run began

    @property
    def evicted(self) -> Array:
        return self.points.evicted


class Series(Listing):
    """The options and the control flow common to the scalarizations. `WeightedSum` documents them."""

    inner: Any = part(inner_solver, default=MADS(initial_step=0.25, barrier="extreme", restart=False))
    runs: Any = number(default=30.0, least=1)
    refinement: Any = number(default=0.15, least=0, below=1)
    revisit: int = size(default=16, minimum=0)

    _PAPER: ClassVar[dict[str, Any]] = {
        "scale": False, "revisit": 0, "refinement": 0.0, "start": "centre", "capacity": 2048,
        "inner": MADS(barrier="extreme", restart=False, follow=False),
    }  # fmt: skip
    _CONVERGED: ClassVar[str] = "Every given subproblem was solved, with budget left."
    _CONSTRAINS: ClassVar[bool] = False  # whether `_formulation` adds a violation

    @abc.abstractmethod
    def _choose(self, run: RunContext, state: Progress, aim: Aim) -> Choice:
        """Subproblem number `state.posed`, in the units of `aim`."""

    @abc.abstractmethod
    def _formulation(self, scaled: Array, vector: Array) -> tuple[Array, Array | float]:
        """The subproblem's objective at `scaled`, `(..., m)`, and by how much that misses its constraints."""

    @property
    def _given(self) -> tuple[tuple[float, ...], ...] | None:
        """The subproblems, if the user has listed them."""
        return None

    @property
    def _needs(self) -> Needs:
        return self.inner._needs._replace(recall=True)

    def _check(self, counts: Counts) -> None:
        self._refuse_one_objective(counts)
        super()._check(counts)
        self.inner._check(Counts(1, 1, 0))

    def _wider(self, workers: int, n: int) -> dict[str, Any]:
        return {"inner": self.inner._for_workers(workers, n)}

    def _batch_size(self, n: int) -> int:
        return self.inner._batch_size(n)

    def _evenly(self, run: RunContext, state: Progress) -> Array:
        """m - 1 numbers from 0 to 1 for this subproblem. They spread evenly over any number of them."""
        words = CounterRNG.of(run.key_data).bits("subproblems", (run.counts.objectives - 1,))
        return sampling.recurrence(2 * words.astype(np.uint32), state.posed, 1, run.space.dtype)[0]

    def _value(self, aim: Aim, f: Array) -> tuple[Array, Array]:
        scaled = aim.scaled(f)
        value, missed = self._formulation(scaled, aim.vector)
        weighted = jnp.sum((aim.vector + TRACE * (aim.vector == 0)) * scaled, axis=-1)
        return jnp.where(aim.linear, weighted, value), jnp.where(
            aim.linear, 0, missed + jnp.zeros_like(value)
        )

    def _inner_context(self, run: RunContext) -> RunContext:
        counts = Counts(1, int(run.constrained or self._CONSTRAINS), 0)
        return replace(run, counts=counts, maximize=(False,))

    def _init(self, run: RunContext) -> Progress:
        space, zero = run.space, jnp.zeros((), np.int32)
        ones = jnp.ones(run.counts.objectives, space.dtype)
        inner_run = InnerRun.begun(
            self.inner, self._inner_context(run), space.low, ones[0], 0 * ones[0], zero
        )
        aim = Aim(0 * ones, ones, jnp.array(True), ones)
        return Progress(
            self._sampler(run),
            self._empty_list(run),
            aim,
            inner_run,
            zero - 1,
            zero,
            jnp.append(ones, 1),
            zero,
        )

    def _ask(self, run: RunContext, state: Progress) -> tuple[Progress, Proposal]:
        inner_run, proposal = state.inner_run.ask(self.inner, self._inner_context(run))
        return state._replace(inner_run=inner_run), state.sampler.propose(run, proposal.x, proposal.mask)

    def _in_inner_terms(self, aim: Aim, trials: Trials) -> Trials:
        value, missed = self._value(aim, trials.f)
        jacobian = trials.jacobian
        if jacobian is not None:
            slopes = jnp.stack(jax.vmap(jax.jacfwd(lambda f: self._value(aim, f)))(trials.f), axis=1)[
                ..., None
            ]
            chained = jnp.where(slopes != 0, slopes * jacobian[:, None, : len(aim.vector)], 0).sum(axis=2)
            jacobian = chained.at[:, 1].add(jacobian[:, -1])
        value, missed = (jnp.where(trials.ok, each, 0) for each in (value, trials.violation + missed))
        return trials._replace(f=value[:, None], violation=missed, jacobian=jacobian)

    def _tell(self, run: RunContext, before: Progress, trials: Trials) -> tuple[Progress, Array]:
        sampling, seeking, m = before.sampler.active, ~trials.feasible_now, run.counts.objectives
        points = self._merged(run, before.points, trials)
        points = replace(points, step=jnp.where(points.stamp >= before.points.clock, 0, points.step))
        runs = self.runs if self._given is None else len(self._given) + m
        allowance = jnp.maximum(
            trials.budget.astype(points.f.dtype) / runs, _LEAST_ALLOWANCE * (run.space.n + 1)
        )
        told = self._in_inner_terms(before.aim, trials)._replace(budget=jnp.ceil(allowance).astype(np.int32))
        inner_run, converged = before.inner_run.tell(self.inner, self._inner_context(run), told)
        # The search for a feasible point is not charged to the first run.
        opened = jnp.where(seeking, trials.evaluations, before.opened)
        stale = (before.sampler.idle >= _PATIENCE) & (trials.evaluations == before.sampler.evaluations)
        ended = sampling | converged | stale | (trials.evaluations - opened >= told.budget)
        trapped = seeking & ended & ~sampling
        points = points.cleared(trapped)
        sampler = before.sampler.advanced(run, trials, 1, ended & ~jnp.any(points.mask), ended)
        state = before._replace(sampler=sampler, points=points, inner_run=inner_run, opened=opened)

        due = ended & ~sampler.active
        unchanged = (state[2:], points.step)
        rest, visits = batched_cond(due, lambda: self._next_run(run, state, trials), unchanged)
        following = Progress(sampler, replace(points, step=visits), *rest)
        return following, jnp.array(False) if self._given is None else following.posed > len(self._given)

    def _next_objective(self, state: Progress, feasible: Array) -> Array:
        """The individual minima come first, again after `revisit` subproblems, and while they coincide."""
        m, again = len(state.aim.vector), jnp.array(False)
        if self._given is None:
            again = jnp.sum(state.points.mask) < 2
            if self.revisit:
                again |= (state.objective == m) & (state.posed % self.revisit == 0)
        following = jnp.where((state.objective >= m - 1) & again, 0, jnp.minimum(state.objective + 1, m))
        return jnp.where(feasible, following, 0).astype(np.int32)

    def _best_for(self, aim: Aim, points: NondominatedList) -> Array:
        value, missed = self._value(aim, points.f.T)
        return masked_argmax(points.mask, -missed, -value)

    def _strides(self, state: Progress) -> Array:
        """A run's first step follows how far the last of its kind went. Too short a one starts over."""
        points, last = state.points, state.objective
        reached = points.x.data.at[self._best_for(state.aim, points)].get(mode="clip")
        moved = jnp.max(jnp.abs(reached - state.inner_run.origin)) / state.inner_run.own_step(self.inner)
        # An objective's minimisation goes on from where it stopped. Another subproblem has a new optimum.
        going_on, anew = (
            jnp.maximum(moved / 2, state.strides / 8),
            jnp.maximum(3 * moved, 0.75 * state.strides),
        )
        strides = jnp.minimum(jnp.where(last < len(state.aim.vector), going_on, anew), 1)
        return jnp.where(indices(len(strides)) == last, jnp.where(strides > 1e-8, strides, 1), state.strides)

    def _units(self, points: NondominatedList, trials: Trials) -> Aim:
        ideal = fast_min(points.f, points.mask[None])
        ideal, factor = jnp.where(trials.feasible_now, ideal, 0), jnp.ones_like(ideal)
        if self.scale:
            span = jnp.where(jnp.sum(points.mask) > 1, points.span(), trials.span)
            span = jnp.where(trials.span > 0, span, 0)
            factor = jnp.where(span > jnp.finfo(span.dtype).tiny, 1 / span, 0)
        return Aim(ideal, factor, jnp.array(True), factor)

    def _next_run(self, run: RunContext, state: Progress, trials: Trials) -> tuple[Any, Array]:
        """The state's fields after the list, as the next run begins; and the list's new counts."""
        points, objective = state.points, self._next_objective(state, trials.feasible_now)
        aim, strides = self._units(points, trials), self._strides(state)
        own, alone = indices(len(aim.vector)) == objective, objective < len(aim.vector)
        choice = self._choose(run, state, aim)
        aim = aim._replace(
            factor=jnp.where(own & (aim.factor == 0), 1, aim.factor),
            linear=alone | choice.linear,
            vector=jnp.where(alone, own, choice.vector),
        )
        slot, reach = self._best_for(aim, points), strides.at[objective].get(mode="clip")
        if choice.slot is not None:
            slot = jnp.where(alone, slot, choice.slot)
        if choice.reach is not None:
            reach = jnp.where(alone, reach, choice.reach)
        x = points.x.data.at[slot].get(mode="clip")
        refinement = jnp.where(alone, (state.posed > 0) * self.refinement**2, self.refinement) * (
            self._given is None
        )
        inner_run = InnerRun.begun(
            self.inner, self._inner_context(run), x, reach, refinement, state.inner_run.number + 1
        )
        following = state._replace(
            aim=aim, inner_run=inner_run, objective=objective, posed=state.posed + ~alone, strides=strides,
            opened=trials.evaluations,
        )  # fmt: skip
        return following[2:], points.step + ((indices(len(points.mask)) == slot) & ~alone)
