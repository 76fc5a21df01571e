"""Points with all their outputs, and moves between them that every compilation rounds alike."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.core.trials import Trials
from jdfo.jaxutils.reductions import dot, max_abs

_BITS = 21
_NEARLY_HALF = 0.48713  # exact halves are common, and must not be ties


class Spot(NamedTuple):
    """An evaluated point, or with a leading axis several."""

    x: Array
    values: Array  # the objectives, then the inequalities, then the equalities
    violation: Array  # infinite if the evaluation failed

    @property
    def ok(self) -> Array:
        return self.violation < np.inf

    @property
    def feasible(self) -> Array:
        return self.violation == 0

    def row(self, index: Array | int) -> "Spot":
        return Spot(*(field.at[index].get(mode="clip") for field in self))


def spots_of(trials: Trials) -> Spot:
    values = jnp.hstack([trials.f, trials.constraints])
    return Spot(trials.x, values, jnp.where(trials.ok, trials.violation, np.inf))


def nowhere(run: RunContext) -> Spot:
    dtype = run.space.dtype
    return Spot(run.space.low, jnp.zeros(sum(run.counts), dtype), jnp.full((), np.inf, dtype))


def box_size(space: Space) -> Array:
    """The length that steps are shares of: 1 in the unit box."""
    size = jnp.max(space.width)
    return jnp.where(size > 0, size, 1)


def _cell(rows: Array) -> Array:
    """A power of two for each row, some millionths of its largest entry."""
    return (
        lax.reduce_precision(2 * _NEARLY_HALF * max_abs(rows), jnp.finfo(rows.dtype).nexp, 0)[..., None]
        * 2.0**-_BITS
    )


def rounded(rows: Array) -> Array:
    """Each row to six digits of its largest entry; 0 where it is not finite.

    Two compilations may round a last digit differently, and a difference quotient magnifies that. Rounding
    slopes, steps and weights keeps such runs on one path.
    """
    coarse = jnp.floor(rows / _cell(rows) + _NEARLY_HALF) * _cell(rows)
    return jnp.where(jnp.isfinite(coarse), coarse, 0)


def moved(space: Space, x: Array, offset: Array) -> Array:
    """`x` plus the rounded `offset`, inside the box and with whole integers. A move onto a bound is exact."""
    there, near = x + rounded(offset), _cell(offset)
    there = jnp.where((offset < 0) & (there < space.lower + near), space.lower, there)
    there = jnp.where((offset > 0) & (there > space.upper - near), space.upper, there)
    return space.clip(space.snap(there))


def norm(vectors: Array) -> Array:
    return jnp.sqrt(dot(vectors, vectors))


def over(values: Array, divisor: Array) -> Array:
    """`values` over one number. XLA takes the reciprocal for a single run, and must do so in a batch too."""
    return values * (1 / divisor)


def finite(values: Array) -> Array:
    """`values`, with 0 for NaN, and small enough to be squared and added up."""
    limit = float(jnp.finfo(values.dtype).max) ** 0.4
    return jnp.where(jnp.isnan(values), 0, jnp.clip(values, -limit, limit))
