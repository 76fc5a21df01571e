"""A trivial algorithm for the tests that choose their points through `x0`."""

import jax.numpy as jnp

from jdfo.extend import Proposal
from tests.core.lattice import LatticeSearch


class StartsFirst(LatticeSearch):
    """Its first batch is `x0`, which may have up to four points."""

    def on_ask(self, run, state):
        state, proposal = super().on_ask(run, state)
        starts = jnp.resize(run.space.from_user(run.x0), proposal.x.shape)
        return state, Proposal(x=jnp.where(state.batches == 0, starts, proposal.x), mask=proposal.mask)
