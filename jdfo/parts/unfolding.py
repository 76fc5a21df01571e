"""Recovers a smooth equality from a constraint that is written as `abs(h) - tolerance <= 0`.

No quadratic fits the kink in such a constraint. But with the right signs, its distances from its least value
are values of `h`. The signs are found as in phase retrieval, by alternating between a fit and its signs.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.jaxutils.arrays import indices, tree_index
from jdfo.jaxutils.rounding import finite_or, round_mantissa

_THIN = 0.15  # the constraint must never have been met by more than this share of its mean violation
_LINEAR_PASSES, _QUADRATIC_PASSES = 4, 3
_MAX_MISFIT = 0.2  # the signs must leave less than this share of the plain model's misfit


def thinnest(g: Array) -> tuple[Array, Array, Array]:
    """The column of `g` `(k, c)` that is likeliest to have that form, its tolerance, and whether it may."""
    tolerances = jnp.maximum(-g.min(axis=0), 0)
    violations = jnp.sum(jnp.maximum(g, 0), axis=0) / jnp.sum(g > 0, axis=0).astype(g.dtype)
    ratios = round_mantissa(finite_or(tolerances / violations, np.inf))
    column = jnp.argmin(ratios).astype(np.int32)
    return column, tree_index(tolerances, column), tree_index(ratios, column) < _THIN


def unfolded(
    steps: Array, sizes: Array, at_centre: Array, inverse_factor: Array, gradient_variance: float
) -> tuple[Array, Array]:
    """The changes of `h` from the centre, where it is positive, and whether they beat the plain ones.

    `sizes` `(k,)` holds `abs(h)` at the `steps`. `inverse_factor` whitens changes under the models' prior.
    """
    precision, inner = inverse_factor.T @ inverse_factor, steps @ steps.T
    linear = gradient_variance * inner @ precision
    leave_one_out = jnp.eye(len(steps), dtype=steps.dtype) - precision / jnp.diagonal(precision)[:, None]

    def changes_at(predicted: Array) -> Array:
        return jnp.where(predicted < 0, -sizes[:, None], sizes[:, None]) - at_centre

    def improved(changes: Array, number: Array) -> tuple[Array, None]:
        smoother = jnp.where(number < _LINEAR_PASSES, linear, leave_one_out)
        return changes_at(at_centre + smoother @ changes), None

    # Each start supposes that the kink lies half way to one of the points.
    starts = changes_at(jnp.diagonal(inner) / 2 - inner)
    found = lax.scan(improved, starts, indices(_LINEAR_PASSES + _QUADRATIC_PASSES))[0]
    each = jnp.hstack([(sizes - at_centre)[:, None], found])
    misfits = round_mantissa(finite_or(jnp.sum((inverse_factor @ each) ** 2, axis=0), np.inf))
    best = jnp.argmin(misfits)
    return tree_index(each, best, axis=1), tree_index(misfits, best) < _MAX_MISFIT * misfits[0]
