"""The base of the scalarizations: one single-objective run after another, with one archive and one cache."""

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
from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import fast_min, masked_argmax
from jdfo.parts.archiving import ArchivingAlgorithm, step_for_observed
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.parts.sampler import MAX_IDLE_STEPS, Sampler
from jdfo.solvers.local._mads import MADS
from jdfo.solvers.scalarized._inner import initial_step_of, inner_solver, with_steps

# Every objective has at least this weight in a subproblem, so a weakly optimal point loses to a better one.
MIN_WEIGHT = 1e-6
# A run may spend at least this many times n + 1 evaluations, and this many times the inner solver's
# `population`. The first generation is a random sample, so a shorter run would be a random search.
_MIN_SIMPLICES = _MIN_GENERATIONS = 5
# The next run of a kind gets an initial step of `max(gain * distance moved, decay * last initial step)`. An
# objective's minimisation continues where it stopped. Any other subproblem has a new optimum to travel to.
_MINIMUM_GAIN, _MINIMUM_DECAY = 0.5, 0.125
_SUBPROBLEM_GAIN, _SUBPROBLEM_DECAY = 3, 0.75
# A step factor that falls to this is reset to 1.
_MIN_STEP_FACTOR = 1e-8


class ScalarSubproblem(NamedTuple):
    """One subproblem. It is posed in objectives that are shifted by `ideal` and multiplied by `factor`."""

    ideal: Array
    factor: Array  # 0 for an objective whose range is not known yet
    linear: Array  # whether it is the sum weighted by `vector`, whatever the formulation
    vector: Array  # (m,): weights, a reference point or limits

    def scaled(self, f: Array) -> Array:
        """`f`, `(..., m)`, in the subproblem's units, and clipped so that a product of squares is finite."""
        largest = float(jnp.finfo(f.dtype).max) ** 0.2
        return jnp.clip((f / 2 - self.ideal / 2) * self.factor, -largest, largest) * 2


class SubproblemChoice(NamedTuple):
    """What a scalarization chooses for its next subproblem."""

    vector: Array
    linear: Array | bool = False
    slot: Array | None = None  # the archived point to start from; by default, the best for the subproblem
    step_factor: Array | None = None


class RunSequence(NamedTuple):
    """The run that is under way, and its place in the sequence of runs."""

    subproblem: ScalarSubproblem
    inner_run: InnerRun
    step_factor: Array  # on the inner solver's `initial_step`
    refinement: Array  # the run may stop at this share of its initial step
    objective: Array  # the one that is minimised alone; m for any other subproblem, and -1 before the first
    posed: Array  # how many of those other subproblems have been posed
    step_factors: Array  # (m + 1,), the next `step_factor` for each value of `objective`
    started_at: Array  # the evaluation count as the run began


class ScalarizedState(NamedTuple):
    sampler: Sampler
    archive: NondominatedArchive  # a point's `step_size` counts the subproblems that started from it
    sequence: RunSequence
    observed: Array  # how many points were observed; they add nothing to a run's share of the budget

    @property
    def evicted(self) -> Array:
        return self.archive.evicted


def _violation(inequalities: Array) -> Array:
    return jnp.sum(jnp.maximum(inequalities, 0), axis=-1)


class ScalarizedSolver(ArchivingAlgorithm):
    """The options and the control flow common to the scalarizations. `WeightedSum` documents them."""

    inner: Any = part(inner_solver, default=MADS(initial_step=0.25, barrier="extreme", restart=False))
    runs: Any = number(default=30.0, least=1)
    refinement: Any = number(default=0.15, least=0, below=1)
    revisit: int = size(default=16, minimum=0)

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = {
        "scale": False, "revisit": 0, "refinement": 0.0, "start": "centre", "capacity": 2048,
        "inner": MADS(barrier="extreme", restart=False, follow=False),
    }  # fmt: skip

    @abc.abstractmethod
    def _choose(self, run: RunContext, state: ScalarizedState, units: ScalarSubproblem) -> SubproblemChoice:
        """Subproblem number `state.sequence.posed`, with objectives scaled as in `units`."""

    @abc.abstractmethod
    def _formulation(self, scaled: Array, vector: Array) -> Array:
        """The subproblem's objective at `scaled`, `(..., m)`."""

    def _inequalities(self, scaled: Array, vector: Array) -> Array:
        """The constraints that the subproblem adds to the problem's own, `(..., k)`."""
        return scaled[..., :0]

    @property
    def _listed(self) -> tuple[tuple[float, ...], ...] | None:
        """The subproblems, if the user has listed them."""
        return None

    @property
    def _scales_objectives(self) -> bool:
        """Whether subproblems divide the objectives by their ranges. Some do so whatever `scale` is."""
        return self.scale

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(
            min_objectives=2, cached_outputs=True, jacobian=self.inner.capabilities.jacobian,
            unordered_choices=self.inner.capabilities.unordered_choices, plans_by_budget=True,
            batch_option="inner",
            convergence="Every given subproblem was solved, with budget left.",
        )  # fmt: skip

    def check_options(self, counts: Counts) -> None:
        super().check_options(counts)
        try:
            check_supported(self.inner, self._subproblem_counts(counts))
        except InputError as error:
            raise InputError(
                f"{type(self).__name__} cannot use inner={self.inner!r}, since its subproblems have one "
                f"objective. {error}"
            ) from None

    def batch_size(self, n: int) -> int:
        return self.inner.batch_size(n)

    def _subproblem_counts(self, counts: Counts) -> Counts:
        f = jax.ShapeDtypeStruct((counts.objectives,), np.float32)
        added = len(jax.eval_shape(self._inequalities, f, f))
        return counts._replace(objectives=1, inequalities=added + counts.inequalities)

    def _inner(self, run: RunContext, step_factor: Array, refinement: Array) -> tuple[Algorithm, RunContext]:
        """The inner solver and its context for one subproblem."""
        inner_context = replace(run, counts=self._subproblem_counts(run.counts), maximize=(False,))
        return with_steps(self.inner, step_factor, refinement), inner_context

    def _values(self, subproblem: ScalarSubproblem, f: Array) -> tuple[Array, Array]:
        """The subproblem's objective and its added inequalities, which a linear subproblem always meets."""
        scaled, vector = subproblem.scaled(f), subproblem.vector
        weighted = jnp.sum((vector + MIN_WEIGHT * (vector == 0)) * scaled, axis=-1)
        value = jnp.where(subproblem.linear, weighted, self._formulation(scaled, vector))
        return value, jnp.where(subproblem.linear, -1, self._inequalities(scaled, vector))

    def _subproblem_trials(self, subproblem: ScalarSubproblem, trials: Trials, budget: Array) -> Trials:
        value, added = self._values(subproblem, trials.f)
        value, added = jnp.where(trials.ok, value, 0), jnp.where(trials.ok[:, None], added, 0)
        if (jacobian := trials.jacobian) is not None:  # the chain rule; the last row is the violation's
            m = len(subproblem.vector)
            by_f = jax.vmap(jax.jacfwd(lambda f: jnp.append(*self._values(subproblem, f))))(trials.f)
            by_x = jnp.where(by_f[..., None] != 0, by_f[..., None] * jacobian[:, None, :m], 0).sum(axis=2)
            violated = jnp.where(added[..., None] > 0, by_x[:, 1:], 0).sum(axis=1)
            jacobian = jnp.concatenate([by_x, jacobian[:, m:]], axis=1).at[:, -1].add(violated)
        return replace(
            trials, f=value[:, None], constraints=jnp.hstack([added, trials.constraints]),
            violation=trials.violation + _violation(added), jacobian=jacobian, budget=budget,
        )  # fmt: skip

    def _merged(self, run: RunContext, archive: NondominatedArchive, trials: Trials) -> NondominatedArchive:
        merged = super()._merged(run, archive, trials)
        return replace(merged, step_size=jnp.where(merged.timestamp >= archive.clock, 0, merged.step_size))

    def on_init(self, run: RunContext) -> ScalarizedState:
        space, zero = run.space, jnp.zeros((), np.int32)
        ones = jnp.ones(run.counts.objectives, space.dtype)
        step_factor, refinement = ones[0], 0 * ones[0]
        sequence = RunSequence(
            subproblem=ScalarSubproblem(ideal=0 * ones, factor=ones, linear=jnp.array(True), vector=ones),
            inner_run=InnerRun.init(*self._inner(run, step_factor, refinement), space.low, zero),
            step_factor=step_factor, refinement=refinement, objective=zero - 1, posed=zero,
            step_factors=jnp.append(ones, 1), started_at=zero,
        )  # fmt: skip
        sampler, archive = self._initial_sampler(run), self._empty_archive(run)
        return ScalarizedState(sampler=sampler, archive=archive, sequence=sequence, observed=zero)

    def on_ask(self, run: RunContext, state: ScalarizedState) -> tuple[ScalarizedState, Proposal]:
        last = state.sequence
        inner_run, proposal = last.inner_run.ask(*self._inner(run, last.step_factor, last.refinement))
        state = state._replace(sequence=last._replace(inner_run=inner_run))
        return state, state.sampler.propose(run, proposal.x, proposal.mask)

    def on_tell(
        self, run: RunContext, state: ScalarizedState, trials: Trials
    ) -> tuple[ScalarizedState, Array]:
        last, sampling, phase_one = state.sequence, state.sampler.active, ~trials.feasible_now
        budget = self._run_budget(run, trials.budget - state.observed)
        told = self._subproblem_trials(last.subproblem, trials, budget)
        inner_run, converged = last.inner_run.tell(*self._inner(run, last.step_factor, last.refinement), told)
        # The search for a feasible point is not charged to the first run.
        started_at = jnp.where(phase_one, trials.evaluations, last.started_at)
        idle = (state.sampler.idle >= MAX_IDLE_STEPS) & (trials.evaluations == state.sampler.evaluations)
        ended = sampling | converged | idle | (trials.evaluations - started_at >= budget)
        # A run that ends in phase one is at a local minimum of the violation. Start again from a sample.
        archive = self._merged(run, state.archive, trials).cleared(phase_one & ended & ~sampling)
        sampler = state.sampler.advanced(run, trials, 1, ended & ~jnp.any(archive.mask), ended)
        sequence = last._replace(inner_run=inner_run, started_at=started_at)
        state = state._replace(sampler=sampler, archive=archive, sequence=sequence)
        state = self._with_next_run(run, state, trials, ended & ~sampler.active)
        return state, self._finished(state.sequence)

    def on_observe(self, run: RunContext, before: ScalarizedState, trials: Trials) -> ScalarizedState:
        """Later runs start from the points. A sequence that is not under way starts from the beginning."""
        state, count = super().on_observe(run, before, trials), jnp.sum(trials.ok, dtype=np.int32)
        last, finished = before.sequence, self._finished(before.sequence)
        unstarted = (last.objective <= 0) & (last.inner_run.evaluations == 0)
        new_points = state.archive.clock > before.archive.clock
        restart = new_points & (unstarted | finished | ~trials.feasible_before)
        step_factor = jnp.minimum(step_for_observed(run, state.archive) / initial_step_of(self.inner), 1)
        sequence = last._replace(
            objective=jnp.where(restart, -1, last.objective),
            posed=jnp.where(restart & finished, 0, last.posed),
            step_factors=jnp.where(restart, step_factor, last.step_factors),
            started_at=last.started_at + count,
        )
        sampler = state.sampler.interrupting(restart & trials.pending)
        state = state._replace(sampler=sampler, sequence=sequence, observed=state.observed + count)
        return self._with_next_run(run, state, trials, (restart | before.sampler.active) & ~sampler.active)

    def _run_budget(self, run: RunContext, total: Array) -> Array:
        runs = self.runs if self._listed is None else len(self._listed) + run.counts.objectives
        least = _MIN_SIMPLICES * (run.space.n + 1)
        if isinstance(population := getattr(self.inner, "population", None), int):
            least = max(least, _MIN_GENERATIONS * population)
        return jnp.ceil(jnp.maximum(total.astype(run.space.dtype) / runs, least)).astype(np.int32)

    def _finished(self, sequence: RunSequence) -> Array:
        return jnp.array(False) if self._listed is None else sequence.posed > len(self._listed)

    def _next_objective(self, last: RunSequence, archive: NondominatedArchive, feasible: Array) -> Array:
        """The individual minima come first, again after `revisit` subproblems, and while they coincide."""
        m, again = len(archive.f), jnp.array(False)
        if self._listed is None:
            again = jnp.sum(archive.mask) < 2
            if self.revisit:
                again |= (last.objective == m) & (last.posed % self.revisit == 0)
        following = jnp.where((last.objective >= m - 1) & again, 0, jnp.minimum(last.objective + 1, m))
        return jnp.where(feasible, following, 0).astype(np.int32)

    def _best_slot(self, subproblem: ScalarSubproblem, archive: NondominatedArchive) -> Array:
        value, added = self._values(subproblem, archive.f.T)
        return masked_argmax(archive.mask, -_violation(added), -value)

    def _next_step_factors(self, last: RunSequence, archive: NondominatedArchive) -> Array:
        """`step_factors`, with the entry of the last run adapted to how far that run moved."""
        reached, factors = take(archive.x.data, self._best_slot(last.subproblem, archive)), last.step_factors
        moved = jnp.max(jnp.abs(reached - last.inner_run.start)) / initial_step_of(self.inner)
        for_minimum = jnp.maximum(_MINIMUM_GAIN * moved, _MINIMUM_DECAY * factors)
        for_subproblem = jnp.maximum(_SUBPROBLEM_GAIN * moved, _SUBPROBLEM_DECAY * factors)
        adapted = jnp.minimum(jnp.where(last.objective < len(archive.f), for_minimum, for_subproblem), 1)
        adapted = jnp.where(adapted > _MIN_STEP_FACTOR, adapted, 1)
        return jnp.where(indices(len(factors)) == last.objective, adapted, factors)

    def _units(self, archive: NondominatedArchive, trials: Trials) -> ScalarSubproblem:
        """A subproblem that has only its scaling set: from the archive's ideal point and ranges."""
        ideal = jnp.where(trials.feasible_now, fast_min(archive.f, archive.mask[None]), 0)
        factor = jnp.ones_like(ideal)
        if self._scales_objectives:
            span = jnp.where(jnp.sum(archive.mask) > 1, archive.span(), trials.span)
            span = jnp.where(trials.span > 0, span, 0)
            factor = jnp.where(span > jnp.finfo(span.dtype).tiny, 1 / span, 0)
        return ScalarSubproblem(ideal=ideal, factor=factor, linear=jnp.array(True), vector=factor)

    def _with_next_run(
        self, run: RunContext, state: ScalarizedState, trials: Trials, due: Array
    ) -> ScalarizedState:
        unchanged = state.sequence, state.archive.step_size
        sequence, start_counts = batched_cond(due, lambda: self._next_run(run, state, trials), unchanged)
        return state._replace(sequence=sequence, archive=replace(state.archive, step_size=start_counts))

    def _next_run(self, run: RunContext, state: ScalarizedState, trials: Trials) -> tuple[RunSequence, Array]:
        """The sequence as the next run begins, and how many subproblems have started from each point."""
        last, archive, m = state.sequence, state.archive, run.counts.objectives
        objective = self._next_objective(last, archive, trials.feasible_now)
        units, step_factors = self._units(archive, trials), self._next_step_factors(last, archive)
        choice, axis, alone = self._choose(run, state, units), indices(m) == objective, objective < m
        subproblem = units._replace(
            factor=jnp.where(axis & (units.factor == 0), 1, units.factor),
            linear=alone | choice.linear,
            vector=jnp.where(alone, axis, choice.vector),
        )
        slot, step_factor = self._best_slot(subproblem, archive), take(step_factors, objective)
        if choice.slot is not None:
            slot = jnp.where(alone, slot, choice.slot)
        if choice.step_factor is not None:
            step_factor = jnp.where(alone, step_factor, choice.step_factor)
        # The first minima and listed subproblems do not stop early. Revisited minima use the square.
        refinement = jnp.where(alone, (last.posed > 0) * self.refinement**2, self.refinement)
        refinement *= self._listed is None
        inner = self._inner(run, step_factor, refinement)
        sequence = RunSequence(
            inner_run=InnerRun.init(*inner, take(archive.x.data, slot), last.inner_run.number + 1),
            subproblem=subproblem, step_factor=step_factor, refinement=refinement, objective=objective,
            posed=last.posed + ~alone, step_factors=step_factors, started_at=trials.evaluations,
        )  # fmt: skip
        return sequence, archive.step_size + ((indices(len(archive.mask)) == slot) & ~alone)
