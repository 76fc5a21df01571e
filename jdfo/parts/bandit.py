"""A multi-armed bandit that shares a budget by each arm's recent gain per unit of cost.

An arm is drawn with probability proportional to its floor, plus the caller's bonus, plus its part of a total
weight of 1 that is divided by gain rate to the power 1.5. The constants were tuned on the benchmark problems.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.reductions import first_true
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import round_mantissa

_PRIOR = 0.6  # every arm begins as if it had earned this reward at this cost
_RECENT_RATE = 0.04  # the weight of each gain in `recent_gain`
_FIRST_TYPICAL_GAIN = 1e-2
_TYPICAL_RATE = 0.01  # the least weight of each gain in `typical_gain`, which is a plain mean at first
_MAX_GAIN_RATIO = 20  # a gain counts there as at most this many times the typical one


class Arm(NamedTuple):
    """The constants of one arm."""

    floor: float  # its weight whatever it gains
    credit: float  # how much its gains count
    window: float  # over how many of its own pulls they are averaged
    half_life: float = np.inf  # after this many evaluations its floor and credit have halved, as it is slow


class Bandit(NamedTuple):
    """Gains fall by many orders of magnitude over a run, so a reward is the gain over the recent mean."""

    rewards: Array  # each arm's discounted sum
    costs: Array  # likewise
    recent_gain: Array  # a moving average over all arms
    typical_gain: Array  # a slower one, which a single large gain does not move

    @staticmethod
    def of(arms: Sequence[Arm], dtype: np.dtype) -> "Bandit":
        prior, zero = jnp.full(len(arms), _PRIOR, dtype), jnp.zeros((), dtype)
        return Bandit(rewards=prior, costs=prior, recent_gain=zero, typical_gain=zero + _FIRST_TYPICAL_GAIN)

    def draw(
        self, arms: Sequence[Arm], rng: CounterRNG, bonuses: Array, time: Array, available: Array | None
    ) -> Array:
        """The index of a random one of the `available` arms. `time` counts the evaluations so far."""
        dtype, rate = self.costs.dtype, self.rewards / self.costs + 1e-20
        scores = np.array([arm.credit for arm in arms], dtype) * rate * jnp.sqrt(rate)
        floors: Any = np.array([arm.floor for arm in arms], dtype)
        if any(arm.half_life < np.inf for arm in arms):
            fading = 1 / (1 + (time.astype(dtype) / np.array([arm.half_life for arm in arms], dtype)) ** 4)
            scores, floors = scores * fading, floors * fading
        weights = floors + bonuses
        weights += scores / jnp.maximum(scores.sum(), jnp.finfo(dtype).tiny)
        weights = weights if available is None else jnp.where(available, weights, 0)
        cumulative = jnp.sum(np.tri(len(arms), dtype=dtype) * weights, axis=1)
        return first_true(cumulative >= rng.uniform("arm", (), dtype) * cumulative[-1])

    def updated(self, arms: Sequence[Arm], index: Array, gain: Array, cost: Array, time: Array) -> "Bandit":
        """After a pull of the arm `index`. `time` counts the evaluations so far."""
        dtype, pulled = gain.dtype, indices(len(arms)) == index
        discount = np.array([1 - 1 / arm.window for arm in arms], dtype)
        recent = self.recent_gain + _RECENT_RATE * (gain - self.recent_gain)
        rewards = discount * self.rewards + gain / jnp.maximum(recent, jnp.finfo(dtype).tiny)
        rate = jnp.maximum(_TYPICAL_RATE, 1 / jnp.maximum(time, 1).astype(dtype))
        capped = jnp.minimum(gain, _MAX_GAIN_RATIO * self.typical_gain + 1e-12)
        return Bandit(
            rewards=jnp.where(pulled, round_mantissa(rewards, bits=20), self.rewards),
            costs=jnp.where(pulled, discount * self.costs + cost, self.costs),
            recent_gain=recent,
            typical_gain=self.typical_gain + rate * (capped - self.typical_gain),
        )
