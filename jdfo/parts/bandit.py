"""A multi-armed bandit that shares a budget by each arm's recent gain per unit of cost.

An arm is drawn with probability proportional to its floor, plus the caller's bonus, plus its part of a total
weight of 1 that is divided by gain rate to the power 1.5. An arm whose points keep failing is drawn less.
The constants were tuned on the benchmark problems.
"""

from collections.abc import Sequence
from typing import NamedTuple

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
_FAILURE_RATE = 0.15  # the weight of each pull in an arm's share of failures
_MIN_BACK_OFF = 0.05  # its weight is multiplied by the square of its share of successes, but by no less
_LIFETIME = 3  # after this many half-lives an arm has only its bonus, so that no run of a batch waits for it


class Arm(NamedTuple):
    """The constants of one arm."""

    floor: float  # its weight whatever it gains
    credit: float  # how much its gains count
    window: float  # over how many of its own pulls they are averaged
    premium: float = 0  # further weight, times the square of its gain rate over the best arm's
    # The floor, the credit and the premium rise from 0 and fall again. They are half way at these times.
    delay: float = 0
    half_life: float = np.inf


class Bandit(NamedTuple):
    """Gains fall by many orders of magnitude over a run, so a reward is the gain over the recent mean."""

    rewards: Array  # each arm's discounted sum
    costs: Array  # likewise
    failure_shares: Array  # of each arm's recent pulls
    recent_gain: Array  # a moving average over all arms
    typical_gain: Array  # a slower one, which a single large gain does not move

    @staticmethod
    def of(arms: Sequence[Arm], dtype: np.dtype) -> "Bandit":
        prior, zero = jnp.full(len(arms), _PRIOR, dtype), jnp.zeros((), dtype)
        return Bandit(
            rewards=prior, costs=prior, failure_shares=0 * prior, recent_gain=zero,
            typical_gain=zero + _FIRST_TYPICAL_GAIN,
        )  # fmt: skip

    def draw(
        self, arms: Sequence[Arm], rng: CounterRNG, bonuses: Array, time: Array, available: Array | None
    ) -> Array:
        """The index of a random one of the `available` arms. `time` counts the evaluations so far."""
        dtype, rate = self.costs.dtype, self.rewards / self.costs + 1e-20
        (floor, credit, _, premium, delay, half_life), elapsed = (
            np.array(arms, dtype).T,
            time.astype(dtype) + 1,
        )
        age = elapsed / half_life
        presence = jnp.where(age < _LIFETIME, 1 / ((1 + (delay / elapsed) ** 2) * (1 + age**8)), 0)
        scores = presence * credit * rate * jnp.sqrt(rate)
        weights = bonuses + presence * (floor + premium * (rate / rate.max()) ** 2)
        weights += scores / jnp.maximum(scores.sum(), jnp.finfo(dtype).tiny)
        weights *= jnp.maximum((1 - self.failure_shares) ** 2, _MIN_BACK_OFF)
        weights = weights if available is None else jnp.where(available, weights, 0)
        cumulative = jnp.sum(np.tri(len(arms), dtype=dtype) * weights, axis=1)
        return first_true(cumulative >= rng.uniform("arm", (), dtype) * cumulative[-1])

    def updated(
        self, arms: Sequence[Arm], index: Array, gain: Array, cost: Array, failed: Array, time: Array
    ) -> "Bandit":
        """After a pull of the arm `index`. `time` counts the evaluations so far."""
        dtype, pulled = gain.dtype, indices(len(arms)) == index
        discount = np.array([1 - 1 / arm.window for arm in arms], dtype)
        recent = self.recent_gain + _RECENT_RATE * (gain - self.recent_gain)
        rewards = discount * self.rewards + gain / jnp.maximum(recent, jnp.finfo(dtype).tiny)
        failure_shares = self.failure_shares + _FAILURE_RATE * (failed.astype(dtype) - self.failure_shares)
        rate = jnp.maximum(_TYPICAL_RATE, 1 / jnp.maximum(time, 1).astype(dtype))
        capped = jnp.minimum(gain, _MAX_GAIN_RATIO * self.typical_gain + 1e-12)
        return Bandit(
            rewards=jnp.where(pulled, round_mantissa(rewards, bits=20), self.rewards),
            costs=jnp.where(pulled, discount * self.costs + cost, self.costs),
            failure_shares=jnp.where(pulled, round_mantissa(failure_shares), self.failure_shares),
            recent_gain=recent,
            typical_gain=self.typical_gain + rate * (capped - self.typical_gain),
        )
