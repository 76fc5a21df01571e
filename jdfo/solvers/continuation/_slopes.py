"""A Jacobian from neighbouring points. Each neighbour that is already evaluated saves one new one."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.reductions import dot, masked_argmax, max_abs
from jdfo.parts.variation import integer_step
from jdfo.solvers.continuation._spots import Spot, moved, over, rounded

# A neighbour counts if this share of its direction is new.
_INDEPENDENCE = 0.3


class Neighbour(NamedTuple):
    """A known directional derivative: the Jacobian times `offset` is `change`."""

    offset: Array
    change: Array
    usable: Array


class Known(NamedTuple):
    """Neighbours in reduced row echelon form. Each stands in for the probe along its pivot's axis."""

    offsets: Array  # (r, n)
    changes: Array  # (r, outputs)
    pivots: Array  # (r, n), with at most one true entry in a row

    @property
    def axes(self) -> Array:
        return jnp.any(self.pivots, axis=0)


def eliminated(neighbours: Sequence[Neighbour], space: Space) -> Known:
    """Gauss-Jordan elimination, which leaves out a neighbour that nearly depends on the earlier ones."""
    offsets, changes, usable = (jnp.stack(field) for field in zip(*neighbours, strict=True))
    lengths, pivots = max_abs(offsets), []
    for i in range(len(neighbours)):
        pivot = indices(space.n) == masked_argmax(~jnp.array(space.integer), jnp.abs(offsets[i]))
        entries = dot(offsets, pivot.astype(offsets.dtype))
        taken = usable[i] & (jnp.abs(entries[i]) > _INDEPENDENCE * lengths[i])
        divisor, own = jnp.where(taken, entries[i], np.inf), (np.arange(len(neighbours)) == i)[:, None]
        offsets, changes = (
            jnp.where(own, over(rows[i], divisor), rows - entries[:, None] * over(rows[i], divisor))
            for rows in (offsets, changes)
        )
        pivots.append(pivot & taken)
    return Known(offsets, jnp.where(jnp.isfinite(changes), changes, 0), jnp.stack(pivots))


def probes(space: Space, x: Array, share: Array, signs: Array) -> Array:
    """A point along each axis, `(n, n)`, that `share` of the box away; one unit away for an integer."""
    eps = float(jnp.finfo(space.dtype).eps)
    # Below these, rounding in the value or in the variable would swamp the difference.
    shortest = jnp.maximum(
        eps**0.5 * space.width, 64 * eps * jnp.maximum(jnp.abs(x), jnp.abs(space.offset) / space.scale)
    )
    step = signs * jnp.maximum(jnp.maximum(share * space.width, shortest), integer_step(space))
    slack = 1e-6 * jnp.abs(step)
    fits = (x + step >= space.lower - slack) & (x + step <= space.upper + slack)
    return moved(space, x, jnp.diag(jnp.where(fits, step, -step)))


def estimated(centre: Spot, probed: Spot, asked: Array, known: Known, earlier: Array) -> tuple[Array, Array]:
    """The Jacobian, `(outputs, n)`, and the axes whose probe was `asked` for and failed.

    Columns that neither a probe nor a neighbour gives are those of `earlier`.
    """
    n = len(centre.x)
    probed = Spot(*(field[:n] for field in probed))
    step = jnp.diagonal(probed.x) - centre.x
    quotients = (probed.values - centre.values).T / jnp.where(step == 0, 1, step)
    measured = asked & probed.ok & (step != 0) & jnp.all(jnp.isfinite(quotients), axis=0)
    jacobian = jnp.where(measured, quotients, jnp.where(known.axes, 0, earlier))
    borrowed = known.changes.T - dot(jacobian[:, None], known.offsets)
    jacobian += dot(borrowed[:, None], known.pivots.T.astype(jacobian.dtype))
    return rounded(jacobian), asked & ~measured
