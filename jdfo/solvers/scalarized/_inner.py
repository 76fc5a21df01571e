"""Running any single-objective solver on a subproblem, in the gate's place."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.errors import InputError
from jdfo.core.ledger import Proposal, RunContext, Trials
from jdfo.core.options import overridden
from jdfo.core.solver import Solver
from jdfo.jaxutils.reductions import fused_reduce, max_of, min_of, sum_of
from jdfo.jaxutils.tree import pytree, static
from jdfo.solvers._register import from_description
from jdfo.solvers.scalarized._descent import Descent


def inner_solver(name: str, value: Any) -> Solver:
    solver = from_description(value)
    if isinstance(solver, Solver):
        return solver
    if isinstance(solver, tuple) and hasattr(solver, "init") and hasattr(solver, "update"):
        return Descent(optimiser=solver)
    raise InputError(
        f"{name} must be a solver, its name, or an optax optimiser such as optax.adam(0.02), not {value!r}."
    )


@pytree
class InnerRun:
    """One run of the inner solver."""

    # Of its state. That is replaced whole, so its `Rows` must not be exempt from freezing.
    leaves: list[Array]
    origin: Array
    reach: Array  # the factor on its `initial_step`, if it has one
    refinement: Array  # it may stop at this share of its first step, if it has a `min_step`
    number: Array
    answers: Array  # what it counts as evaluations: those from the cache too
    lowest: Array  # over its feasible points
    highest: Array
    structure: Any = static()

    @staticmethod
    def begun(
        inner: Solver, run: RunContext, origin: Array, reach: Array, refinement: Array, number: Array
    ) -> "InnerRun":
        infinite = jnp.asarray(np.inf, origin.dtype)
        updated = InnerRun(
            [], origin, reach, refinement, number, jnp.zeros((), np.int32), infinite, -infinite, None
        )
        inner, run = updated._own(inner, run)
        leaves, structure = jax.tree.flatten(inner._init(run))
        return replace(updated, leaves=leaves, structure=structure)

    @staticmethod
    def own_step(inner: Solver) -> Any:
        step = getattr(inner, "initial_step", None)
        return 1.0 if step is None else step

    def _own(self, inner: Solver, run: RunContext) -> tuple[Solver, RunContext]:
        """The solver with this run's first step, and the setting with its start and its own random stream."""
        if getattr(inner, "initial_step", None) is not None:
            inner = overridden(inner, initial_step=self.own_step(inner) * self.reach)
            if (own := getattr(inner, "min_step", None)) is not None:
                inner = overridden(inner, min_step=jnp.maximum(own, self.own_step(inner) * self.refinement))
        key_data = run.key_data + (self.number + 1).astype(np.uint32) * np.uint32(0x9E3779B9)
        return inner, replace(run, x0=run.space.to_user(self.origin)[None], key_data=key_data)

    def ask(self, inner: Solver, run: RunContext) -> tuple["InnerRun", Proposal]:
        inner, run = self._own(inner, run)
        state, proposal = inner._ask(run, self.structure.unflatten(self.leaves))
        return replace(self, leaves=jax.tree.leaves(state)), proposal

    def tell(self, inner: Solver, run: RunContext, trials: Trials) -> tuple["InnerRun", Array]:
        """The run after `trials`, which hold the subproblem's values, and whether it has converged."""
        value, feasible = trials.f[:, 0], trials.ok & (trials.violation == 0)
        lowest, highest, count = fused_reduce(
            min_of(value, feasible), max_of(value, feasible), sum_of(trials.ok | trials.fresh)
        )
        lowest, highest = jnp.minimum(lowest, self.lowest), jnp.maximum(highest, self.highest)
        trials = trials._replace(
            span=jnp.maximum(highest - lowest, 0)[None],
            feasible_before=self.lowest < np.inf,
            feasible_now=lowest < np.inf,
            evaluations=self.answers + count,
            fresh=trials.ok,
        )
        inner, run = self._own(inner, run)
        state, converged = inner._tell(run, self.structure.unflatten(self.leaves), trials)
        updated = replace(
            self, leaves=jax.tree.leaves(state), answers=trials.evaluations, lowest=lowest, highest=highest
        )
        return updated, converged
