"""The extreme barrier, with a first phase that minimises the violation until a point is feasible."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jdfo.core.trials import Trials


class BarrierValues(NamedTuple):
    """The trials that may enter an archive, and the values to compare them by."""

    f: Array  # (q, m); in phase one, every column is the violation
    mask: Array
    phase_one: Array  # no point is feasible yet
    first_feasible: Array  # this batch ends phase one, so the archived values are violations and must go


def extreme_barrier(trials: Trials, constrained: bool) -> BarrierValues:
    feasible, phase_one = trials.ok & (trials.violation == 0), ~trials.feasible_now
    if not constrained:
        return BarrierValues(f=trials.f, mask=trials.ok, phase_one=phase_one, first_feasible=jnp.array(False))
    return BarrierValues(
        f=jnp.where(phase_one, trials.violation[:, None], trials.f),
        mask=jnp.where(phase_one, trials.ok, feasible),
        phase_one=phase_one,
        first_feasible=~trials.feasible_before & ~phase_one,
    )
