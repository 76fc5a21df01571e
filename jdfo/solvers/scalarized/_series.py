"""One single-objective run after another, all feeding one list and one cache."""

import abc
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Algorithm, Capabilities
from jdfo.core.errors import InputError
from jdfo.core.inputs import check_supported
from jdfo.core.options import number, part, size
from jdfo.core.output import Counts
from jdfo.core.run import RunContext
from jdfo.core.subproblem import InnerRun
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import fast_min, masked_argmax
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts import sampling
from jdfo.parts.archiving import ArchivingAlgorithm, step_for_observed
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.parts.sampler import Sampler
from jdfo.solvers.local._mads import MADS
from jdfo.solvers.scalarized._inner import inner_solver, own_step, with_steps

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
    archive: NondominatedArchive
    aim: Aim
    inner_run: InnerRun
    reach: Array  # the factor on the inner solver's `initial_step`
    refinement: Array  # it may stop at this share of its first step
    objective: Array  # the one that is being minimised alone; m for another subproblem, and -1 before any
    posed: Array  # how many of those others there have been
    strides: Array  # (m + 1,), the next first step for each value of `objective`, as a share
    opened: Array  # the evaluations as the run began
    observed: Array  # how many points were observed; they add nothing to a run's share of the budget

    @property
    def evicted(self) -> Array:
        return self.archive.evicted


def _violation(inequalities: Array) -> Array:
    return jnp.sum(jnp.maximum(inequalities, 0), axis=-1)


class Series(ArchivingAlgorithm):
    """The options and the control flow common to the scalarizations. `WeightedSum` documents them."""

    inner: Any = part(inner_solver, default=MADS(initial_step=0.25, barrier="extreme", restart=False))
    runs: Any = number(default=30.0, least=1)
    refinement: Any = number(default=0.15, least=0, below=1)
    revisit: int = size(default=16, minimum=0)

    _PAPER: ClassVar[dict[str, Any]] = {
        "scale": False, "revisit": 0, "refinement": 0.0, "start": "centre", "capacity": 2048,
        "inner": MADS(barrier="extreme", restart=False, follow=False),
    }  # fmt: skip

    @abc.abstractmethod
    def _choose(self, run: RunContext, state: Progress, aim: Aim) -> Choice:
        """Subproblem number `state.posed`, in the units of `aim`."""

    @abc.abstractmethod
    def _formulation(self, scaled: Array, vector: Array) -> Array:
        """The subproblem's objective at `scaled`, `(..., m)`."""

    def _inequalities(self, scaled: Array, vector: Array) -> Array:
        """The constraints that the subproblem adds to the problem's own, `(..., k)`."""
        return scaled[..., :0]

    @property
    def _given(self) -> tuple[tuple[float, ...], ...] | None:
        """The subproblems, if the user has listed them."""
        return None

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(
            min_objectives=2, cached_outputs=True, jacobian=self.inner.capabilities.jacobian,
            plans_by_budget=True, batch_option="inner",
            convergence="Every given subproblem was solved, with budget left.",
        )  # fmt: skip

    def check_options(self, counts: Counts) -> None:
        super().check_options(counts)
        try:
            check_supported(self.inner, counts._replace(objectives=1))
        except InputError as error:
            raise InputError(
                f"{type(self).__name__} cannot use inner={self.inner!r}, since its subproblems have one "
                f"objective. {error}"
            ) from None

    def batch_size(self, n: int) -> int:
        return self.inner.batch_size(n)

    def _evenly(self, run: RunContext, state: Progress) -> Array:
        """m - 1 numbers from 0 to 1 for this subproblem. They spread evenly over any number of them."""
        words = CounterRNG.of(run.key_data).bits("subproblems", (run.counts.objectives - 1,))
        return sampling.recurrence(2 * words.astype(np.uint32), state.posed, 1, run.space.dtype)[0]

    def _value(self, aim: Aim, f: Array) -> tuple[Array, Array]:
        """The subproblem's objective and its added inequalities, which a linear subproblem always meets."""
        scaled = aim.scaled(f)
        weighted = jnp.sum((aim.vector + TRACE * (aim.vector == 0)) * scaled, axis=-1)
        value = jnp.where(aim.linear, weighted, self._formulation(scaled, aim.vector))
        return value, jnp.where(aim.linear, -1, self._inequalities(scaled, aim.vector))

    def _inner(self, run: RunContext, reach: Array, refinement: Array) -> tuple[Algorithm, RunContext]:
        """The inner solver and its context for one subproblem."""
        f = jax.ShapeDtypeStruct((run.counts.objectives,), run.space.dtype)
        added = len(jax.eval_shape(self._inequalities, f, f))
        counts = run.counts._replace(objectives=1, inequalities=added + run.counts.inequalities)
        return with_steps(self.inner, reach, refinement), replace(run, counts=counts, maximize=(False,))

    def on_init(self, run: RunContext) -> Progress:
        space, zero = run.space, jnp.zeros((), np.int32)
        ones = jnp.ones(run.counts.objectives, space.dtype)
        reach, refinement = ones[0], 0 * ones[0]
        return Progress(
            sampler=self._initial_sampler(run), archive=self._empty_archive(run),
            aim=Aim(0 * ones, ones, jnp.array(True), ones),
            inner_run=InnerRun.init(*self._inner(run, reach, refinement), space.low, zero), reach=reach,
            refinement=refinement, objective=zero - 1, posed=zero, strides=jnp.append(ones, 1), opened=zero,
            observed=zero,
        )  # fmt: skip

    def on_ask(self, run: RunContext, state: Progress) -> tuple[Progress, Proposal]:
        inner_run, proposal = state.inner_run.ask(*self._inner(run, state.reach, state.refinement))
        return state._replace(inner_run=inner_run), state.sampler.propose(run, proposal.x, proposal.mask)

    def _subproblem_trials(self, aim: Aim, trials: Trials, budget: Array) -> Trials:
        value, added = self._value(aim, trials.f)
        value, added = jnp.where(trials.ok, value, 0), jnp.where(trials.ok[:, None], added, 0)
        if (jacobian := trials.jacobian) is not None:
            m = len(aim.vector)
            slopes = jax.vmap(jax.jacfwd(lambda f: jnp.append(*self._value(aim, f))))(trials.f)[..., None]
            own = jnp.where(slopes != 0, slopes * jacobian[:, None, :m], 0).sum(axis=2)
            missed = jnp.where(added[..., None] > 0, own[:, 1:], 0).sum(axis=1)
            jacobian = jnp.concatenate([own, jacobian[:, m:]], axis=1).at[:, -1].add(missed)
        return replace(
            trials, f=value[:, None], constraints=jnp.hstack([added, trials.constraints]),
            violation=trials.violation + _violation(added), jacobian=jacobian, budget=budget,
        )  # fmt: skip

    def on_tell(self, run: RunContext, before: Progress, trials: Trials) -> tuple[Progress, Array]:
        sampling, seeking, m = before.sampler.active, ~trials.feasible_now, run.counts.objectives
        points = self._merged(run, before.archive, trials)
        points = replace(
            points, step_size=jnp.where(points.timestamp >= before.archive.clock, 0, points.step_size)
        )
        runs = self.runs if self._given is None else len(self._given) + m
        allowance = jnp.maximum(
            (trials.budget - before.observed).astype(points.f.dtype) / runs,
            _LEAST_ALLOWANCE * (run.space.n + 1),
        )
        told = self._subproblem_trials(before.aim, trials, jnp.ceil(allowance).astype(np.int32))
        inner_run, converged = before.inner_run.tell(*self._inner(run, before.reach, before.refinement), told)
        # The search for a feasible point is not charged to the first run.
        opened = jnp.where(seeking, trials.evaluations, before.opened)
        stale = (before.sampler.idle >= _PATIENCE) & (trials.evaluations == before.sampler.evaluations)
        ended = sampling | converged | stale | (trials.evaluations - opened >= told.budget)
        trapped = seeking & ended & ~sampling
        points = points.cleared(trapped)
        sampler = before.sampler.advanced(run, trials, 1, ended & ~jnp.any(points.mask), ended)
        state = before._replace(sampler=sampler, archive=points, inner_run=inner_run, opened=opened)

        due = ended & ~sampler.active
        unchanged = (state[2:], points.step_size)
        rest, visits = batched_cond(due, lambda: self._next_run(run, state, trials), unchanged)
        following = Progress(sampler, replace(points, step_size=visits), *rest)
        return following, self._finished(following)

    def _finished(self, state: Progress) -> Array:
        return jnp.array(False) if self._given is None else state.posed > len(self._given)

    def on_observe(self, run: RunContext, before: Progress, trials: Trials) -> Progress:
        """Later runs start from the points. The sequence starts over unless it is well under way."""
        state, count = super().on_observe(run, before, trials), jnp.sum(trials.ok, dtype=np.int32)
        new, finished = state.archive.timestamp >= before.archive.clock, self._finished(before)
        unstarted = (before.objective <= 0) & (before.inner_run.evaluations == 0)
        restart = jnp.any(new) & (unstarted | finished | ~trials.feasible_before)
        state = state._replace(
            sampler=state.sampler.interrupting(restart & trials.pending),
            archive=replace(state.archive, step_size=jnp.where(new, 0, state.archive.step_size)),
            objective=jnp.where(restart, -1, state.objective),
            posed=jnp.where(restart & finished, 0, state.posed),
            strides=jnp.where(
                restart,
                jnp.minimum(step_for_observed(run, state.archive) / own_step(self.inner), 1),
                state.strides,
            ),
            opened=state.opened + count,
            observed=state.observed + count,
        )
        due = (restart | before.sampler.active) & ~state.sampler.active
        unchanged = (state[2:], state.archive.step_size)
        rest, visits = batched_cond(due, lambda: self._next_run(run, state, trials), unchanged)
        return Progress(state.sampler, replace(state.archive, step_size=visits), *rest)

    def _next_objective(self, state: Progress, feasible: Array) -> Array:
        """The individual minima come first, again after `revisit` subproblems, and while they coincide."""
        m, again = len(state.aim.vector), jnp.array(False)
        if self._given is None:
            again = jnp.sum(state.archive.mask) < 2
            if self.revisit:
                again |= (state.objective == m) & (state.posed % self.revisit == 0)
        following = jnp.where((state.objective >= m - 1) & again, 0, jnp.minimum(state.objective + 1, m))
        return jnp.where(feasible, following, 0).astype(np.int32)

    def _best_for(self, aim: Aim, points: NondominatedArchive) -> Array:
        value, added = self._value(aim, points.f.T)
        return masked_argmax(points.mask, -_violation(added), -value)

    def _strides(self, state: Progress) -> Array:
        """A run's first step follows how far the last of its kind went. Too short a one starts over."""
        points, last = state.archive, state.objective
        reached = points.x.data.at[self._best_for(state.aim, points)].get(mode="clip")
        moved = jnp.max(jnp.abs(reached - state.inner_run.start)) / own_step(self.inner)
        # An objective's minimisation goes on from where it stopped. Another subproblem has a new optimum.
        going_on, anew = (
            jnp.maximum(moved / 2, state.strides / 8),
            jnp.maximum(3 * moved, 0.75 * state.strides),
        )
        strides = jnp.minimum(jnp.where(last < len(state.aim.vector), going_on, anew), 1)
        return jnp.where(indices(len(strides)) == last, jnp.where(strides > 1e-8, strides, 1), state.strides)

    def _units(self, points: NondominatedArchive, trials: Trials) -> Aim:
        ideal = fast_min(points.f, points.mask[None])
        ideal, factor = jnp.where(trials.feasible_now, ideal, 0), jnp.ones_like(ideal)
        if self.scale:
            span = jnp.where(jnp.sum(points.mask) > 1, points.span(), trials.span)
            span = jnp.where(trials.span > 0, span, 0)
            factor = jnp.where(span > jnp.finfo(span.dtype).tiny, 1 / span, 0)
        return Aim(ideal, factor, jnp.array(True), factor)

    def _next_run(self, run: RunContext, state: Progress, trials: Trials) -> tuple[Any, Array]:
        """The state's fields after the list, as the next run begins; and the list's new counts."""
        points, objective = state.archive, self._next_objective(state, trials.feasible_now)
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
        inner_run = InnerRun.init(*self._inner(run, reach, refinement), x, state.inner_run.number + 1)
        following = state._replace(
            aim=aim, inner_run=inner_run, objective=objective, posed=state.posed + ~alone, strides=strides,
            opened=trials.evaluations, reach=reach, refinement=refinement,
        )  # fmt: skip
        return following[2:], points.step_size + ((indices(len(points.mask)) == slot) & ~alone)
