"""The adapter through which one algorithm runs inside another."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Algorithm
from jdfo.core.checks import as_arrays, conform
from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal, Ranges, Trials
from jdfo.jaxutils.rng import GOLDEN_RATIO_BITS
from jdfo.jaxutils.tree import pytree, static


@pytree
class InnerRun:
    """One run of an inner algorithm, from its own start and with its own random stream.

    The outer algorithm passes on the proposals, and turns their results into those of a subproblem. So both
    share the ledger's cache and budget. `run` is the outer context, with the subproblem's `counts`.
    """

    # The inner state, flattened. A new run replaces it whole, so its buffers are masked like other leaves.
    leaves: list[Array]
    start: Array
    number: Array  # selects the random stream
    evaluations: Array  # as the inner algorithm counts them: a result from the cache is new to it
    ranges: Ranges
    structure: Any = static()

    @staticmethod
    def init(inner: Algorithm, run: RunContext, start: Array, number: Array) -> "InnerRun":
        leaves, structure = jax.tree.flatten(as_arrays(inner.on_init(_context(run, start, number))))
        return InnerRun(
            leaves=leaves, start=start, number=number, evaluations=jnp.zeros((), np.int32),
            ranges=Ranges.empty(run.counts.objectives, start.dtype), structure=structure,
        )  # fmt: skip

    def ask(self, inner: Algorithm, run: RunContext) -> tuple["InnerRun", Proposal]:
        before = self.structure.unflatten(self.leaves)
        state, proposal = inner.on_ask(_context(run, self.start, self.number), before)
        return replace(self, leaves=jax.tree.leaves(conform(inner, "on_ask", state, before))), proposal

    def tell(self, inner: Algorithm, run: RunContext, trials: Trials) -> tuple["InnerRun", Array]:
        """The run after `trials`, which hold the subproblem's values and budget, and whether it converged."""
        feasible, answered = trials.ok & (trials.violation == 0), trials.ok | trials.fresh
        ranges, (count,) = self.ranges.including(trials.f, feasible, answered)
        trials = replace(
            trials, span=ranges.span, feasible_before=self.ranges.any_feasible,
            feasible_now=ranges.any_feasible, evaluations=self.evaluations + count, fresh=trials.ok,
        )  # fmt: skip
        before = self.structure.unflatten(self.leaves)
        state, converged = inner.on_tell(_context(run, self.start, self.number), before, trials)
        leaves = jax.tree.leaves(conform(inner, "on_tell", state, before))
        return replace(self, leaves=leaves, evaluations=trials.evaluations, ranges=ranges), converged


def _context(run: RunContext, start: Array, number: Array) -> RunContext:
    key_data = run.key_data + (number + 1).astype(np.uint32) * GOLDEN_RATIO_BITS
    return replace(run, x0=run.space.to_user(start)[None], key_data=key_data)
