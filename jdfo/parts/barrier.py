"""The extreme barrier, with a first phase that reduces the violation until a point is feasible."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jdfo.core.trials import Trials


class Admitted(NamedTuple):
    """The trials that may enter a solver's list, and the values to compare them by."""

    f: Array  # (q, m); in the first phase, every column is the violation
    mask: Array
    seeking: Array  # no point is feasible yet
    arrived: Array  # this batch holds the first feasible point, so the list's values no longer compare


def extreme_barrier(trials: Trials, constrained: bool) -> Admitted:
    feasible = trials.ok & (trials.violation == 0)
    seeking = ~trials.feasible_now
    if not constrained:
        return Admitted(trials.f, trials.ok, seeking, jnp.array(False))
    f = jnp.where(seeking, trials.violation[:, None], trials.f)
    return Admitted(f, jnp.where(seeking, trials.ok, feasible), seeking, ~trials.feasible_before & ~seeking)
