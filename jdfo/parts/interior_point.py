"""Minimise the largest of several quadratics in the unit ball and a box, under quadratic constraints.

This is a primal-dual interior-point method. Its answer is only a trial step, so a local or a rough one will
do. The constants were tuned on the benchmark problems.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.control import batched_while
from jdfo.jaxutils.rounding import finite_or

_MAX_ITERATIONS = 25
_PENALTY = 100.0  # on the largest constraint violation, so that there is always a solution
_VALUE_BOUND = 5.0  # on that violation, and on the size of the largest objective
_FRACTION_TO_BOUNDARY = 0.99  # a step leaves at least the rest of each slack and multiplier
# The centring parameter is the squared share of the last step that was cut off, within these limits.
_FIRST_CENTRING, _MIN_CENTRING, _MAX_CENTRING = 0.2, 0.05, 0.5
# The diagonal shift grows while the Newton matrix is not positive definite, and decays after each step.
_MIN_SHIFT, _SHIFT_GROWTH, _SHIFT_DECAY = 0.03, 8, 3
# Sums of products fuse into one kernel. For Hessians with more entries than this, matrix products are faster.
_MAX_FUSED_ENTRIES = 2**15


class Quadratics(NamedTuple):
    """The rows `values + gradients s + s' hessians s / 2`. In the unit ball, each should vary by about 1.

    Linear rows may have zeros of shape `(rows, 1, 1)` for their Hessians, except in `minimax`.
    """

    values: Array
    gradients: Array
    hessians: Array

    def at(self, s: Array) -> tuple[Array, Array]:
        """The rows' values and gradients."""
        large = self.hessians.size > _MAX_FUSED_ENTRIES and self.hessians.shape[2] == len(s)
        curved = self.hessians @ s if large else jnp.sum(self.hessians * s, axis=2)
        return self.values + jnp.sum((self.gradients + curved / 2) * s, axis=1), self.gradients + curved

    def followed_by(self, other: "Quadratics") -> "Quadratics":
        return jax.tree.map(lambda *rows: jnp.concatenate(rows), self, other)


class _PrimalDual(NamedTuple):
    z: Array  # the step, an upper bound on the objectives, an upper bound on the violations
    slacks: Array  # of the rows and the ball, the lower bounds, the upper bounds
    multipliers: Array
    shift: Array
    centring: Array
    iterations_left: Array


def _newton_matrix(hessians: Array, multipliers: Array, jacobian: Array, weights: Array) -> Array:
    """The rows' part of it. The Jacobian has two more columns than the Hessians, for the two bounds."""
    weighted = weights[:, None] * jacobian
    if hessians.size > _MAX_FUSED_ENTRIES:
        return jnp.pad(jnp.tensordot(multipliers, hessians, 1), (0, 2)) + weighted.T @ jacobian
    curvatures = jnp.pad(hessians, ((0, 0), (0, 2), (0, 2))) * multipliers[:, None, None]
    return jnp.sum(curvatures + weighted[:, :, None] * jacobian[:, None], axis=0)


def minimax(rows: Quadratics, objectives: int, lower: Array, upper: Array) -> Array:
    """The step. The first rows are the objectives; the others must be at most 0."""
    (count, n), dtype = rows.gradients.shape, rows.gradients.dtype
    eye = np.eye(n + 2, dtype=dtype)
    ball = Quadratics(*(jnp.asarray(np.array([part], dtype)) for part in (-0.5, np.zeros(n), np.eye(n))))
    rows = rows.followed_by(ball)
    bounded_by = np.zeros((count + 1, 2), dtype)
    bounded_by[:objectives, 0] = bounded_by[objectives:count, 1] = -1
    cost = eye[n] + _PENALTY * eye[n + 1]
    low = jnp.append(lower, np.array([-_VALUE_BOUND, 0], dtype))
    high = jnp.append(upper, np.full(2, _VALUE_BOUND, dtype))
    first_low, first_high = count + 1, count + n + 3
    tolerance = 1e-6 if dtype == np.float64 else 1e-4  # on the duality gap, relative to the objective

    def newton_step(now: _PrimalDual) -> _PrimalDual:
        values, gradients = rows.at(now.z[:n])
        jacobian = jnp.hstack([gradients, bounded_by])
        values += jnp.sum(bounded_by * now.z[n:], axis=1)
        excess = jnp.concatenate([values, low - now.z, now.z - high])
        mu, weights = now.centring * jnp.mean(now.slacks * now.multipliers), now.multipliers / now.slacks
        row_weights, low_weights, high_weights = jnp.split(weights, [first_low, first_high])
        terms = mu / now.slacks + weights * (excess + now.slacks)
        row_terms, low_terms, high_terms = jnp.split(terms, [first_low, first_high])
        matrix = _newton_matrix(rows.hessians, now.multipliers[:first_low], jacobian, row_weights)
        matrix += eye * (low_weights + high_weights + now.shift)
        right_side = low_terms - high_terms - cost - jnp.sum(row_terms[:, None] * jacobian, axis=0)
        factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
        half = lax.linalg.triangular_solve(factor, right_side[:, None], left_side=True, lower=True)
        d_z = lax.linalg.triangular_solve(factor, half, left_side=True, lower=True, transpose_a=True)[:, 0]

        d_slacks = -excess - now.slacks - jnp.concatenate([jnp.sum(jacobian * d_z, axis=1), -d_z, d_z])
        d_multipliers = mu / now.slacks - now.multipliers - weights * d_slacks
        decreases = jnp.stack([-d_slacks / now.slacks, -d_multipliers / now.multipliers]).max(axis=1)
        primal, dual = _FRACTION_TO_BOUNDARY / jnp.maximum(decreases, _FRACTION_TO_BOUNDARY)
        z, slacks = now.z + primal * d_z, now.slacks + primal * d_slacks
        multipliers = now.multipliers + dual * d_multipliers
        gap, left = jnp.mean(slacks * multipliers), now.iterations_left - 1
        moved = _PrimalDual(
            z=z,
            slacks=slacks,
            multipliers=multipliers,
            shift=now.shift / _SHIFT_DECAY,
            centring=jnp.clip((1 - jnp.minimum(primal, dual)) ** 2, _MIN_CENTRING, _MAX_CENTRING),
            iterations_left=jnp.where(gap < tolerance * (jnp.abs(z[n]) + 100 * tolerance), 0, left),
        )
        shifted = now._replace(shift=jnp.maximum(_SHIFT_GROWTH * now.shift, _MIN_SHIFT), iterations_left=left)
        return tree_where(now.iterations_left > 0, tree_where(jnp.isfinite(gap), moved, shifted), now)

    slacks = jnp.maximum(jnp.concatenate([-rows.values, -low, high]), 1)
    start = _PrimalDual(
        z=0 * low,
        slacks=slacks,
        multipliers=(1 / slacks).at[first_high - 1].set(_PENALTY),
        shift=jnp.zeros((), dtype),
        centring=jnp.full((), _FIRST_CENTRING, dtype),
        iterations_left=jnp.full((), _MAX_ITERATIONS, np.int32),
    )
    step = batched_while(lambda now: now.iterations_left > 0, newton_step, start).z[:n]
    return jnp.clip(finite_or(step), lower, upper)
