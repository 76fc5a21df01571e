"""Transformations that make an output easier for a Gaussian process to model.

Outputs often span decades, so each is modelled after a shifted logarithm. Some are cut off: a sum of
violations at 0, a plateau or a penalty at the top, a yes-or-no answer at both ends. Such values are
*censored*: they only bound the smooth function that is modelled.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.rounding import finite_or
from jdfo.parts.surrogate import OUTLIER_RATIO

# A logarithm's origin lies this far below the least value, in units of the median's distance from it. A
# negative shift counts from the greatest value instead. The first makes the logarithm nearly linear.
_SHIFTS = np.array([1000, 10, 3, 1, 0.3, 0.1, 0.03, 0.01, -10, -3, -1, -0.3, -0.1])
_CEILING_MARGIN = 0.01  # a penalty counts as this share of the other values' range above them
_YES_NO_MARGIN = 0.1  # an output with only two values is warped to plus and minus this


class Warping(NamedTuple):
    """`z = (sign * log(sign * (y - origin)) - mean) / deviation`, for y between `floor` and `ceiling`."""

    sign: Array
    origin: Array
    mean: Array
    deviation: Array
    floor: Array  # infinite unless values are censored there
    ceiling: Array

    def forward(self, y: Array) -> Array:
        distance = self.sign * (jnp.clip(y, self.floor, self.ceiling) - self.origin)
        return (
            self.sign * jnp.log(jnp.maximum(distance, jnp.finfo(y.dtype).tiny)) - self.mean
        ) / self.deviation

    def backward(self, z: Array) -> Array:
        y = self.origin + self.sign * jnp.exp(self.sign * (self.mean + self.deviation * z))
        return jnp.maximum(y, self.floor)


class Warpings(NamedTuple):
    """The warpings that a fit of k values chooses from."""

    each: Warping  # with a leading axis
    values: Array  # (warpings, k), with mean 0 and deviation 1
    log_slopes: Array  # for each warping, their sum over the values that are not censored
    sides: Array  # (k,): -1 if the value is censored at the floor, 1 at the ceiling, and otherwise 0
    yes_or_no: Array  # every value is censored

    @staticmethod
    def of(y: Array, known: Array, censoring: bool) -> "Warpings":
        least, most = jnp.min(jnp.where(known, y, np.inf)), jnp.max(jnp.where(known, y, -np.inf))
        infinity = jnp.full((), np.inf, y.dtype)
        floor, ceiling = _cut_offs(y, known, least, most) if censoring else (-infinity, infinity)
        sides = jnp.where(known, (y >= ceiling).astype(y.dtype) - (y <= floor), 0)
        y, most, exact = jnp.minimum(y, ceiling), jnp.minimum(most, ceiling), known & (sides == 0)
        count, varies = jnp.maximum(known.sum(), 1).astype(y.dtype), most > least

        median = jnp.sort(jnp.where(exact, y, np.inf))[exact.sum() // 2]
        extent = jnp.where(varies, most - least, jnp.abs(least) + (least == 0))
        above, below = (
            jnp.where((unit > 0) & (unit < np.inf), unit, extent) for unit in (median - least, most - median)
        )
        # The last origin is 0 if all values have one sign, since products of powers are common.
        signs = jnp.append(np.sign(_SHIFTS).astype(y.dtype), jnp.where(most < 0, -1, 1))[:, None]
        natural = jnp.where(most < 0, -most, least)
        shifts = np.abs(_SHIFTS).astype(y.dtype) * jnp.where(_SHIFTS > 0, above, below)
        shifts = shifts.at[0].set(float(_SHIFTS[0]) * extent)
        shifts = jnp.append(shifts, jnp.where(natural > 0, jnp.minimum(natural, shifts[0]), shifts[0]))[
            :, None
        ]
        ends = jnp.where(signs > 0, least, most)
        logs = jnp.where(known, signs * jnp.log(signs * (y - ends) + shifts), 0)
        mean = logs.sum(axis=1, keepdims=True) / count
        deviation = jnp.sqrt(jnp.sum(jnp.where(known, logs - mean, 0) ** 2, axis=1, keepdims=True) / count)

        yes_or_no, half = varies & ~exact.any(), jnp.log1p(extent / shifts) / 2
        mean = jnp.where(yes_or_no, signs * (jnp.log(shifts) + half), mean)
        deviation = jnp.where(yes_or_no, half / _YES_NO_MARGIN, jnp.where(varies, deviation, half))
        log_slopes = -jnp.sum(jnp.where(exact, signs * logs + jnp.log(deviation), 0), axis=1)
        log_slopes = jnp.where((varies & ~yes_or_no) | (np.arange(len(signs)) == 0), log_slopes, -np.inf)
        fields = jnp.broadcast_arrays(signs, ends - signs * shifts, mean, deviation, floor, ceiling)
        return Warpings(
            each=Warping(*(field[:, 0] for field in fields)),
            values=jnp.where(known, finite_or((logs - mean) / deviation), 0),
            log_slopes=log_slopes,
            sides=sides,
            yes_or_no=yes_or_no,
        )


def _cut_offs(y: Array, known: Array, least: Array, most: Array) -> tuple[Array, Array]:
    """The floor and the ceiling, each infinite if the values show none.

    Other ties at the bottom come from rounding, or from variables without effect, so only 0 is a floor.
    """
    second = jnp.max(jnp.where(known & (y < most), y, -np.inf))
    spread = second - least
    two_valued = (spread == 0) & (known.sum() > 2)
    penalty = (spread > 0) & (most - second > OUTLIER_RATIO * spread)
    has_floor = (most > least) & ((least == 0) | (two_valued & (jnp.sum(known & (y == least)) > 1)))
    has_ceiling = (most > least) & ((jnp.sum(known & (y == most)) > 1) | penalty | (two_valued & has_floor))
    # A tie far above the rest is a penalty, and says only that its points are no better than the worst.
    ceiling = jnp.where((spread > 0) & (most - second > spread), second + _CEILING_MARGIN * spread, most)
    return jnp.where(has_floor, least, -np.inf), jnp.where(has_ceiling, ceiling, np.inf)
