"""A trivial algorithm, for testing what the core does around any algorithm. It compiles in no time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jdfo
from jdfo.extend import Algorithm, Proposal
from tests.support import LOWER, UPPER, solve_logged, two_spheres

BATCH = 4
# In the unit box. Some of its points are on the bounds, and some are outside.
LATTICE = np.arange(-1, 10) / 8


class Seen(NamedTuple):
    batches: Any
    x: Any  # of the last batch, as are the next two
    f: Any
    feasible: Any


class LatticeSearch(Algorithm):
    """Random points of a coarse lattice, whatever it is told. So it repeats itself, and leaves the box.

    Its front is the feasible part of the last batch, dominated or not.
    """

    def batch_size(self, n):
        return BATCH

    def on_init(self, run):
        x, f = (np.zeros((BATCH, width), run.space.dtype) for width in (run.space.n, run.counts.objectives))
        return Seen(batches=np.int32(0), x=x, f=f, feasible=np.zeros(BATCH, bool))

    def on_ask(self, run, state):
        draws = np.random.default_rng(0).choice(LATTICE, (1000, BATCH, run.space.n)).astype(run.space.dtype)
        x = jax.lax.dynamic_index_in_dim(jnp.asarray(draws), state.batches % len(draws), keepdims=False)
        return state, Proposal(x=x, mask=np.ones(BATCH, bool))

    def on_tell(self, run, state, trials):
        feasible = trials.ok & (trials.violation == 0)
        return Seen(batches=state.batches + 1, x=trials.x, f=trials.f, feasible=feasible), jnp.array(False)

    def on_observe(self, run, state, trials):
        return state

    def on_front(self, state):
        return jdfo.Front(state.x, state.f, state.feasible)


def search(fun=two_spheres, lower=LOWER, upper=UPPER, problem=None, cache=True, **run):
    """The result of `LatticeSearch` on a black box, and the points that the function saw."""
    return solve_logged(fun, LatticeSearch(cache=cache), lower, upper, problem, **{"budget": 50, **run})
