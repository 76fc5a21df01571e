"""A Jacobian by finite differences, where each evaluated neighbour saves a probe (thesis, section 3.3.2)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.reductions import dot, masked_argmax, max_abs
from jdfo.jaxutils.rounding import divide_by_scalar, finite_or, round_rows
from jdfo.parts.points import Point
from jdfo.parts.variation import integer_step
from jdfo.solvers.continuation._geometry import apply_step, linearised_inequalities

_MIN_PIVOT = 0.3  # a neighbour is used if this share of its offset is independent of the earlier ones
_MIN_PROBE_ULPS = 64  # a probe changes its variable by at least this many rounding errors
_BOUND_TOLERANCE = 1e-6  # a probe that passes a bound by less than this share of its length is not reversed


class Secants(NamedTuple):
    """Known directional derivatives in reduced row echelon form: the Jacobian maps `offsets` to `changes`."""

    offsets: Array  # (r, n)
    changes: Array  # (r, outputs)
    pivots: Array  # (r, n), with one true entry in each row that is used

    @staticmethod
    def reduced(space: Space, offsets: Array, changes: Array, usable: Array) -> "Secants":
        """Gauss-Jordan elimination. It leaves out a row that nearly depends on the earlier ones."""
        lengths, pivots = max_abs(offsets), []
        for i in range(len(offsets)):
            pivot = indices(space.n) == masked_argmax(~jnp.array(space.integer), jnp.abs(offsets[i]))
            column = dot(offsets, pivot.astype(offsets.dtype))
            used = usable[i] & (jnp.abs(column[i]) > _MIN_PIVOT * lengths[i])
            divisor, own = jnp.where(used, column[i], np.inf), (np.arange(len(offsets)) == i)[:, None]
            offsets, changes = (
                jnp.where(own, pivot_row, rows - column[:, None] * pivot_row)
                for rows in (offsets, changes)
                for pivot_row in [divide_by_scalar(rows[i], divisor)]
            )
            pivots.append(pivot & used)
        return Secants(offsets, finite_or(changes), jnp.stack(pivots))

    @property
    def axes(self) -> Array:
        """The axes that need no probe."""
        return jnp.any(self.pivots, axis=0)


def probe_points(space: Space, x: Array, share: Array, signs: Array) -> Array:
    """A point along each axis, `(n, n)`, that `share` of the box away; for an integer, at least 1 away."""
    eps = float(jnp.finfo(space.dtype).eps)
    # Below these lengths, rounding in the value or in the variable would swamp the difference.
    magnitude = jnp.maximum(jnp.abs(x), jnp.abs(space.offset) / space.scale)
    shortest = jnp.maximum(eps**0.5 * space.width, _MIN_PROBE_ULPS * eps * magnitude)
    step = signs * jnp.maximum(jnp.maximum(share * space.width, shortest), integer_step(space))
    tolerance = _BOUND_TOLERANCE * jnp.abs(step)
    fits = (x + step >= space.lower - tolerance) & (x + step <= space.upper + tolerance)
    if (rules := linearised_inequalities(space, x)) is not None:
        normals, slacks = rules
        crosses, has_room_behind = (
            normals * step > slacks[:, None],
            (x - step >= space.lower) & (x - step <= space.upper),
        )
        fits &= ~(jnp.any(crosses, axis=0) & has_room_behind)
    return apply_step(space, x, jnp.diag(jnp.where(fits, step, -step)))


def estimate_jacobian(
    centre: Point, probes: Point, asked: Array, secants: Secants, fallback: Array
) -> tuple[Array, Array]:
    """The Jacobian, `(outputs, n)`, and the axes whose probe was `asked` for and failed.

    The columns that neither a probe nor a secant gives are those of `fallback`.
    """
    n = len(centre.x)
    step = jnp.diagonal(probes.x[:n]) - centre.x
    quotients = (probes.outputs[:n] - centre.outputs).T / jnp.where(step == 0, 1, step)
    measured = asked[:n] & probes.ok[:n] & (step != 0) & jnp.all(jnp.isfinite(quotients), axis=0)
    jacobian = jnp.where(measured, quotients, jnp.where(secants.axes, 0, fallback))
    pivot_columns = secants.changes.T - dot(jacobian[:, None], secants.offsets)
    jacobian += dot(pivot_columns[:, None], secants.pivots.T.astype(jacobian.dtype))
    return round_rows(jacobian), asked[:n] & ~measured
