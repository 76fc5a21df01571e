"""The least of the largest of some quadratics, within a ball and a box, under quadratic constraints.

A primal-dual interior-point method. The answer is only a proposal, so a local or a rough one will do.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.control import batched_while
from jdfo.solvers.auto._records import finite

_ITERATIONS = 25
_PENALTY = 100.0  # on the constraints' largest violation, so that there is always an answer
_RANGE = 5.0  # of that violation, and of the largest objective


class Quadratics(NamedTuple):
    """The rows `values + slopes s + s' hessians s / 2`. Within the unit ball, each varies by about 1."""

    values: Array
    slopes: Array
    hessians: Array

    def at(self, s: Array) -> tuple[Array, Array]:
        """The rows' values and gradients."""
        bent = jnp.sum(self.hessians * s, axis=2)
        return self.values + jnp.sum((self.slopes + bent / 2) * s, axis=1), self.slopes + bent


class _Iterate(NamedTuple):
    z: Array  # the step, a bound on the objectives, a bound on the violations
    slacks: Array  # of the rows and the ball, the lower bounds, the upper bounds
    multipliers: Array
    shift: Array  # added to a Hessian that is not convex
    centring: Array
    left: Array


def minimax(rows: Quadratics, objectives: int, lower: Array, upper: Array) -> Array:
    """The step. The first rows are the objectives; the others must be at most 0."""
    (count, n), dtype = rows.slopes.shape, rows.slopes.dtype
    eye = np.eye(n + 2, dtype=dtype)
    ball = Quadratics(*(jnp.asarray(np.array([part], dtype)) for part in (-0.5, np.zeros(n), np.eye(n))))
    rows = Quadratics(*(jnp.concatenate(pair) for pair in zip(rows, ball, strict=True)))
    bounded_by = np.zeros((count + 1, 2), dtype)
    bounded_by[:objectives, 0] = bounded_by[objectives:count, 1] = -1
    cost = eye[n] + _PENALTY * eye[n + 1]
    low, high = jnp.append(lower, np.array([-_RANGE, 0], dtype)), jnp.append(upper, np.full(2, _RANGE, dtype))
    parts, tolerance = [count + 1, count + n + 3], 1e-6 if dtype == np.float64 else 1e-4

    def improve(now: _Iterate) -> _Iterate:
        values, gradients = rows.at(now.z[:n])
        jacobian = jnp.hstack([gradients, bounded_by])
        excess = jnp.concatenate(
            [values + jnp.sum(bounded_by * now.z[n:], axis=1), low - now.z, now.z - high]
        )
        target = now.centring * jnp.mean(now.slacks * now.multipliers)
        stiffness = now.multipliers / now.slacks
        of_rows, of_low, of_high = jnp.split(stiffness, parts)
        push, push_up, push_down = jnp.split(target / now.slacks + stiffness * (excess + now.slacks), parts)
        # Few rows: a sum of outer products fuses into one kernel, where a matrix product would be a call.
        curved = jnp.pad(rows.hessians, ((0, 0), (0, 2), (0, 2))) * now.multipliers[: count + 1, None, None]
        terms = curved + (of_rows[:, None] * jacobian)[:, :, None] * jacobian[:, None]
        matrix = terms.sum(axis=0) + eye * (of_low + of_high + now.shift)
        force = push_up - push_down - cost - jnp.sum(push[:, None] * jacobian, axis=0)
        factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
        half = lax.linalg.triangular_solve(factor, force[:, None], left_side=True, lower=True)
        move = lax.linalg.triangular_solve(factor, half, left_side=True, lower=True, transpose_a=True)[:, 0]

        loosening = -excess - now.slacks - jnp.concatenate([jnp.sum(jacobian * move, axis=1), -move, move])
        growth = target / now.slacks - now.multipliers - stiffness * loosening
        falls = jnp.stack([-loosening / now.slacks, -growth / now.multipliers]).max(axis=1)
        primal, dual = 0.99 / jnp.maximum(falls, 0.99)
        z, slacks = now.z + primal * move, now.slacks + primal * loosening
        multipliers = now.multipliers + dual * growth
        gap = jnp.mean(slacks * multipliers)
        left = jnp.where(gap < tolerance * (jnp.abs(z[n]) + 100 * tolerance), 0, now.left - 1)
        centring = jnp.clip((1 - jnp.minimum(primal, dual)) ** 2, 0.05, 0.5)
        moved = _Iterate(z, slacks, multipliers, now.shift / 3, centring, left)
        shifted = now._replace(shift=jnp.maximum(8 * now.shift, 0.03), left=now.left - 1)
        return tree_where(now.left > 0, tree_where(jnp.isfinite(gap), moved, shifted), now)

    slacks = jnp.maximum(jnp.concatenate([-rows.values, -low, high]), 1)
    zero = jnp.zeros((), dtype)
    multipliers = (1 / slacks).at[parts[1] - 1].set(_PENALTY)
    start = _Iterate(0 * low, slacks, multipliers, zero, zero + 0.2, jnp.full((), _ITERATIONS, np.int32))
    step = batched_while(lambda now: now.left > 0, improve, start).z[:n]
    return jnp.clip(finite(step), lower, upper)
