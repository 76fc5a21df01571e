"""AMOSA."""

import functools
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.core.algorithm import Algorithm, Capabilities
from jdfo.core.dominance import dominates, weakly_dominates
from jdfo.core.errors import InputError
from jdfo.core.options import number, size
from jdfo.core.output import Counts
from jdfo.core.run import RunContext
from jdfo.core.state import Front
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import Buffer, indices, take
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import (
    fast_any,
    fast_sum,
    first_of,
    fused_reduce,
    masked_argmax,
    max_of,
    min_of,
    sum_of,
)
from jdfo.parts.barrier import extreme_barrier
from jdfo.parts.choices import switched, with_choices_of
from jdfo.parts.clustering import representatives, single_linkage
from jdfo.parts.sampler import Sampler
from jdfo.parts.variation import integer_step
from jdfo.solvers.evolutionary._acceptance import acceptance_of


class AMOSAState(NamedTuple):
    """The state of AMOSA: the archive, which always has a free slot, and the current point."""

    sampler: Sampler
    x: Buffer
    f: Array  # (m, capacity); while no point is feasible, every row is the violation
    mask: Array
    current_x: Array
    current_f: Array
    annealed: Array  # how many evaluations there have been since the starts
    evicted: Array

    def moved_to(self, slot: Array, wanted: Array) -> "AMOSAState":
        """If `wanted`, make an archived point the current one."""
        return self._replace(
            current_x=jnp.where(wanted, take(self.x.data, slot), self.current_x),
            current_f=jnp.where(wanted, take(self.f, slot, axis=1), self.current_f),
        )


class AMOSA(Algorithm):
    """Archived multiobjective simulated annealing, AMOSA.

    The current point changes a variable or two at a time, and an archive keeps the nondominated points that
    it visits. A dominated point is accepted with a probability that falls as the temperature falls and as the
    amount of domination grows: the product of the objectives' differences, as fractions of their ranges.

    Args:
        capacity: The soft limit. An archive that reaches it is thinned out by single-linkage clustering.
        clusters: The hard limit, to which it is thinned out; half of `capacity` by default.
        start_size: How many starts fill the archive. The first are `x0`, then uniformly random.
        climbs: How many steps of hill climbing follow each random start.
        coarse_step: The mean length of a move, as a fraction of the box's side. Lengths are exponential.
        fine_step: The shortest such mean. Each move takes its own from between the two, evenly on a
            logarithmic scale.
        extra_variables: How many more variables a move changes on average, each with probability
            `extra_variables / n`. With none, the search cannot follow a curved constraint.
        initial_temperature: The temperature of the first move.
        final_temperature: The lowest temperature.
        cooling: The factor on the temperature after every `iterations` moves. By default the temperature
            falls smoothly, and reaches `final_temperature` as the budget ends.
        iterations: See `cooling`.

    `Solver` has the remaining options.

    Examples:
        >>> import jdfo
        >>> jdfo.minimize(jdfo.problems.get("SP1"), jdfo.AMOSA(capacity=40), budget=300).evaluations
        300

    References:
        Bandyopadhyay, Saha, Maulik and Deb, A simulated annealing-based multiobjective optimization
        algorithm: AMOSA, IEEE Transactions on Evolutionary Computation 12 (2008) 269-283.
    """

    capacity: int = size(default=200, minimum=3)
    clusters: int | None = size(default=None)
    start_size: int = size(default=10)
    climbs: int = size(default=0, minimum=0)
    coarse_step: Any = number(default=0.3, above=0)
    fine_step: Any = number(default=0.01, above=0)
    extra_variables: Any = number(default=0.5, least=0)
    initial_temperature: Any = number(default=1e-2, above=0)
    final_temperature: Any = number(default=1e-7, above=0)
    cooling: Any = number(default=None, above=0, below=1)
    iterations: Any = number(default=500.0, least=1)

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = {
        "scale": False, "cache": False, "start_size": 200, "climbs": 20, "coarse_step": 0.25,
        "fine_step": 0.25, "extra_variables": 0.0, "initial_temperature": 200.0, "cooling": 0.8,
    }  # fmt: skip

    @property
    def _clusters(self) -> int:
        return self.clusters or self.capacity // 2

    @property
    def _start_evaluations(self) -> int:
        return self.start_size * (1 + self.climbs)

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(unordered_choices=True, plans_by_budget=self.cooling is None)

    def check_options(self, counts: Counts) -> None:
        if self.capacity < self._clusters + counts.objectives:
            raise InputError(
                f"capacity={self.capacity} leaves no room beside {self._clusters} clusters and the extremes "
                f"of {counts.objectives} objectives. Raise capacity, or lower clusters."
            )

    def on_init(self, run: RunContext) -> AMOSAState:
        space, zero = run.space, jnp.zeros((), np.int32)
        x = jnp.zeros((self.capacity, space.n), space.dtype)
        f = jnp.zeros((run.counts.objectives, self.capacity), space.dtype)
        sampler, mask = Sampler.of(run, self._start_evaluations), jnp.zeros(self.capacity, bool)
        return AMOSAState(
            sampler=sampler, x=Buffer(x), f=f, mask=mask, current_x=space.low, current_f=f[:, 0],
            annealed=zero, evicted=zero,
        )  # fmt: skip

    def _climbing(self, run: RunContext, state: AMOSAState) -> Array:
        """Whether the next point refines a random start."""
        if not self.climbs:
            return jnp.array(False)
        beyond_x0 = state.sampler.drawn - (0 if run.x0 is None else len(run.x0))
        due = state.sampler.active & (beyond_x0 > 0) & (beyond_x0 % (1 + self.climbs) > 0)
        return due & jnp.any(state.mask)

    def on_ask(self, run: RunContext, state: AMOSAState) -> tuple[AMOSAState, Proposal]:
        space, rng = run.space, state.sampler.rng
        fineness = rng.uniform("fineness", (), space.dtype)
        tail, side, chance = rng.uniform("move", (3, space.n), space.dtype)
        length = -jnp.log(tail) * self.coarse_step * (self.fine_step / self.coarse_step) ** fineness
        move = jnp.maximum(length * space.width, integer_step(space))
        moved = space.clip(state.current_x + jnp.where(side < 0.5, move, -move))
        if any(space.categories):
            moved = with_choices_of(
                switched(state.current_x, rng.bits("choice", moved.shape), space), moved, space
            )
        chosen = indices(space.n) == rng.below("variable", (), space.n)
        moved = jnp.where(chosen | (chance < self.extra_variables / space.n), moved, state.current_x)
        proposal = state.sampler.propose(run, moved[None])
        return state, replace(proposal, x=jnp.where(self._climbing(run, state), moved, proposal.x))

    def _temperature(self, state: AMOSAState, trials: Trials) -> Array:
        initial, final = self.initial_temperature, self.final_temperature
        done = state.annealed.astype(trials.f.dtype)
        if self.cooling is not None:
            return jnp.maximum(initial * self.cooling ** jnp.floor(done / self.iterations), final)
        left = (trials.budget - trials.evaluations).astype(done.dtype)
        return initial * (final / initial) ** (done / jnp.maximum(done + left, 1))

    def on_tell(self, run: RunContext, state: AMOSAState, trials: Trials) -> tuple[AMOSAState, Array]:
        admitted, rng = extreme_barrier(trials, run.constrained), state.sampler.rng
        x, new, usable, starting = trials.x[0], admitted.f[0], admitted.mask[0], state.sampler.active
        # A start, and the first feasible point, have no predecessor to be compared with.
        climbing = self._climbing(run, state) & ~admitted.first_feasible
        current_f = jnp.where((starting & ~climbing) | admitted.first_feasible, new, state.current_f)
        state = state._replace(mask=state.mask & ~admitted.first_feasible)
        acceptance = acceptance_of(state.f, state.mask, current_f, new, self._temperature(state, trials))
        state, count = self._archive(state, x, new, usable & acceptance.nondominated)
        sampler = state.sampler.advanced(run, trials, self._start_evaluations, count == 0)

        chance = rng.uniform("acceptance", (), new.dtype)
        improves = ~climbing | dominates(new, current_f)
        accepted = usable & jnp.where(starting, improves, chance < acceptance.accept)
        # When the starts end, annealing begins at a random archived point.
        begins = starting & ~sampler.active
        falls_back = begins | (usable & ~starting & (chance > 1 - acceptance.fall_back))
        target = masked_argmax(
            jnp.where(begins, state.mask, acceptance.amounts < np.inf),
            jnp.where(begins, rng.uniform("beginning", state.mask.shape, new.dtype), -acceptance.amounts),
        )
        annealed = state.annealed + jnp.where(starting, 0, trials.evaluations - state.sampler.evaluations)
        state = state._replace(
            sampler=sampler,
            current_x=jnp.where(accepted, x, state.current_x),
            current_f=jnp.where(accepted, new, state.current_f),
            annealed=annealed,
        )
        return self._thin_if_full(state.moved_to(target, falls_back), count), jnp.array(False)

    def on_observe(self, run: RunContext, state: AMOSAState, trials: Trials) -> AMOSAState:
        """If an observed point enters the archive, annealing goes on at a random archived point."""
        admitted = extreme_barrier(trials, run.constrained)

        def offer(state: AMOSAState, row: tuple[Array, Array, Array]) -> tuple[AMOSAState, Array]:
            x, f, usable = row
            enters = usable & ~fast_any(state.mask & weakly_dominates(state.f, f))
            return self._thin_if_full(*self._archive(state, x, f, enters)), enters

        state = state._replace(mask=state.mask & ~admitted.first_feasible)
        state, entered = lax.scan(offer, state, (trials.x, admitted.f, admitted.mask))
        slot = masked_argmax(state.mask, state.sampler.rng.bits("beginning", state.mask.shape))
        sampler = state.sampler.observed(run, trials, self._start_evaluations)
        begins = jnp.any(entered) | (state.sampler.active & ~sampler.active)
        return state.moved_to(slot, begins)._replace(sampler=sampler)

    def _archive(self, state: AMOSAState, x: Array, f: Array, wanted: Array) -> tuple[AMOSAState, Array]:
        """If `wanted`, add a point and drop those that it dominates. Also returns the archive's size."""
        mask = state.mask & ~(wanted & weakly_dominates(f, state.f))
        slot, count = fused_reduce(first_of(~mask), sum_of(mask))
        here = wanted & (indices(self.capacity) == slot)
        values = jnp.where(here, f[:, None], state.f)
        return state._replace(x=state.x.put(slot, x, wanted), f=values, mask=mask | here), count + wanted

    def _thin_if_full(self, state: AMOSAState, count: Array) -> AMOSAState:
        """Reduce a full archive to a point of each cluster. The best in each objective stays."""

        def thin() -> tuple[Array, Array]:
            f, everywhere = state.f, jnp.ones(state.f.shape, bool)
            lowest, highest = fused_reduce(min_of(f / 2, everywhere), max_of(f / 2, everywhere))
            span = highest - lowest if self.scale else jnp.max(highest - lowest, keepdims=True)
            points = (f / 2 - lowest[:, None]) / jnp.where(span > 0, span, 1)[:, None]
            extremes = (indices(self.capacity) == slot for slot in masked_argmax(everywhere, -f))
            is_extreme = functools.reduce(jnp.logical_or, extremes)
            kept = representatives(points, single_linkage(points, self._clusters), is_extreme)
            return kept, fast_sum(~kept)

        mask, evicted = batched_cond(count == self.capacity, thin, (state.mask, jnp.int32(0)))
        return state._replace(mask=mask, evicted=state.evicted + evicted)

    def on_front(self, state: AMOSAState) -> Front:
        return Front(state.x.data, state.f.T, state.mask)
