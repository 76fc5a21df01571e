"""Rounding that makes a run independent of how it was compiled, and guards against non-finite values.

Two compilations of one formula may differ in the last digit, and a model fit or a difference quotient
magnifies that. The model-based solvers therefore round whatever steers a run, so that a run under `vmap`
takes the same path as it does alone.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jdfo.jaxutils.reductions import max_abs

_ROW_BITS = 21  # about six decimal digits
_NEARLY_HALF = 0.48713  # used in place of 1/2, because exact halves are common and must not be ties


def round_mantissa(values: Array, bits: int = 12) -> Array:
    """Each value rounded to `bits` binary digits after its leading one. With 0 bits, a power of two."""
    kind = jnp.finfo(values.dtype)
    return lax.reduce_precision(values, kind.nexp, min(bits, kind.nmant))


def round_to_grid(values: Array, size: Array, bits: int) -> Array:
    """As `round_mantissa`, but the digits are counted from the leading one of `size`."""
    spacing = jnp.maximum(round_mantissa(size, 0) * 2.0**-bits, jnp.finfo(values.dtype).tiny)
    return jnp.round(values / spacing) * spacing


def row_spacing(rows: Array) -> Array:
    """The grid spacing that `round_rows` uses for each row, `(..., 1)`. It is a power of two."""
    return round_mantissa(2 * _NEARLY_HALF * max_abs(rows), 0)[..., None] * 2.0**-_ROW_BITS


def round_rows(rows: Array) -> Array:
    """Each row rounded to six decimal digits of its largest entry, with 0 where the result is not finite."""
    return finite_or(jnp.floor(rows / row_spacing(rows) + _NEARLY_HALF) * row_spacing(rows))


def divide_by_scalar(values: Array, divisor: Array) -> Array:
    """Multiply by the reciprocal. XLA does that for a single run, so a batch of runs must do it too."""
    return values * (1 / divisor)


def finite_or(values: Array, otherwise: Any = 0) -> Array:
    """`values`, with `otherwise` in place of NaN and infinities."""
    return jnp.where(jnp.isfinite(values), values, otherwise)


def clip_finite(values: Array) -> Array:
    """`values`, with 0 in place of NaN, and clipped so that a sum of their squares cannot overflow."""
    limit = float(jnp.finfo(values.dtype).max) ** 0.4
    return jnp.where(jnp.isnan(values), 0, jnp.clip(values, -limit, limit))
