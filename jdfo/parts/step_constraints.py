"""Linear constraints on a trust-region step that cost no evaluation: from `require`, or learned from refusals.

Steps are in radii: the step `s` leads to `centre + axes * s`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.core.rules.projection import local_rules
from jdfo.core.space import Space
from jdfo.jaxutils.arrays import Buffer, indices, take
from jdfo.jaxutils.quadratic import multipliers
from jdfo.jaxutils.rounding import finite_or, round_mantissa, round_to_grid
from jdfo.parts.choices import differ, unordered

OUT_OF_REACH = 2.0  # the slack of a row that no step can violate
_THIN = 0.1  # a rule that leaves less room than this, anywhere in the region, counts as an equality
_DEPENDENT = 1e-6  # a unit normal with a smaller squared part outside the span of the others adds nothing
_BITS = 20  # the precision of the rows, so that every compilation takes the same step

_REFUSALS_KEPT = 256
_MAX_POINTS_PER_SIDE = 24  # of the boundary, in a fit; and at most 2n + 4
_OTHER_CHOICE = 1e3  # the squared distance that a different choice adds
_NEAR = 3.0  # without a refused point this near, there is no boundary to respect
_CURVATURE = 0.01  # a point may be on the wrong side by about this times its squared distance
# Where the row lies between the accepted points (-1) and the refused ones (1). A refusal costs nothing.
_OPTIMISM = 0.5


class LinearRows(NamedTuple):
    """The constraints `normals @ s <= slacks`. The normals have the length 1, or are 0."""

    slacks: Array
    normals: Array

    @staticmethod
    def of(values: Array, gradients: Array, wanted: Array | bool = True) -> "LinearRows":
        """From `values + gradients @ s <= 0`, which the centre counts as meeting."""
        largest = jnp.max(jnp.abs(gradients), axis=1)
        usable = wanted & (largest > jnp.finfo(values.dtype).tiny)
        largest = jnp.where(usable, largest, 1)
        norms = largest * jnp.sqrt(jnp.sum((gradients / largest[:, None]) ** 2, axis=1))
        slacks = jnp.where(
            usable, jnp.clip(finite_or(-values / norms, OUT_OF_REACH), 0, OUT_OF_REACH), OUT_OF_REACH
        )
        normals = jnp.where(usable[:, None], finite_or(gradients / norms[:, None]), 0)
        return LinearRows(
            *(round_to_grid(part, jnp.ones((), values.dtype), _BITS) for part in (slacks, normals))
        )

    def followed_by(self, other: "LinearRows | None") -> "LinearRows":
        return self if other is None else LinearRows(*map(jnp.concatenate, zip(self, other, strict=True)))

    def excess(self, step: Array) -> Array:
        """By how much a step violates the worst row."""
        return jnp.max(jnp.maximum(jnp.sum(self.normals * step, axis=1) - self.slacks, 0))


def rule_rows(space: Space, centre: Array, axes: Array, sides: Array) -> tuple[LinearRows, Array]:
    """The rules, linearised; and the projector `(n, n)` onto the directions in which they leave room."""
    assert space.region is not None
    local = local_rules(space, space.code_of(centre))
    gradients, equal = local.gradients * (axes / sides), np.flatnonzero(local.equality)
    values = jnp.where(local.equality, 0, local.values)
    rows = LinearRows.of(jnp.append(values, values[equal]), jnp.vstack([gradients, -gradients[equal]]))
    thin = space.region.depth < _THIN * jnp.sum(gradients * rows.normals[: len(values)], axis=1)

    def without(projector: Array, normal: Array) -> tuple[Array, None]:
        part = jnp.sum(projector * normal, axis=1)
        square = jnp.sum(part**2)
        return projector - jnp.where(square > _DEPENDENT, part[:, None] * part / square, 0), None

    normals = jnp.where(thin[:, None], rows.normals[: len(values)], 0)
    return rows, lax.scan(without, jnp.diag((~unordered(space)).astype(space.dtype)), normals)[0]


class Refusals(NamedTuple):
    """A ring buffer of the latest points that `feasible` refused."""

    x: Buffer
    added: Array

    @staticmethod
    def empty(space: Space) -> "Refusals":
        return Refusals(Buffer(jnp.zeros((_REFUSALS_KEPT, space.n), space.dtype)), jnp.zeros((), np.int32))

    def including(self, x: Array, wanted: Array) -> "Refusals":
        return Refusals(self.x.put(self.added % _REFUSALS_KEPT, x, wanted), self.added + wanted)

    def boundary(self, space: Space, accepted: Array, count: Array, centre: Array, axes: Array) -> LinearRows:
        """The plane of widest margin between the nearest of these points and of the first `count` accepted.

        It is a linear support vector machine, in which far points count less, since a boundary may curve.
        """
        size = min(2 * space.n + 4, _MAX_POINTS_PER_SIDE)
        inside, squares_inside = _nearest(space, accepted, count, centre, axes, size - 1)
        outside, squares_outside = _nearest(space, self.x.data, self.added, centre, axes, size)
        steps = jnp.vstack([0 * centre, inside, outside])
        squares = jnp.concatenate([jnp.zeros(1, space.dtype), squares_inside, squares_outside])
        used, signs = squares < np.inf, np.repeat(np.array([-1, 1], space.dtype), size)
        features = jnp.where(
            used[:, None], signs[:, None] * jnp.pad(steps, ((0, 0), (0, 1)), constant_values=1), 0
        )
        gram = features @ features.T + jnp.diag(jnp.where(used, (_CURVATURE * squares) ** 2, 0))
        weights = multipliers(gram, jnp.ones_like(squares), jnp.full_like(squares, np.inf))
        plane = jnp.sum(weights[:, None] * features, axis=0)
        plane = round_to_grid(plane, jnp.max(jnp.abs(plane)), bits=12)
        return LinearRows.of(plane[-1:] - _OPTIMISM, plane[None, :-1], squares_outside[0] < _NEAR**2)


def _nearest(
    space: Space, x: Array, count: Array, centre: Array, axes: Array, size: int
) -> tuple[Array, Array]:
    """The steps to the nearest of the first `count` rows of `x`, and their squared lengths, or infinity."""
    steps = jnp.where(unordered(space), 0, (x - centre) / axes)
    squares = jnp.sum(steps**2 + _OTHER_CHOICE * differ(x, centre, space), axis=1)
    nearness, rows = lax.top_k(
        jnp.where(indices(len(x)) < count, -round_mantissa(squares), -np.inf).astype(np.float32), size
    )
    return take(steps, rows), -nearness.astype(space.dtype)
