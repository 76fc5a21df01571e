"""Known constraints on a trust-region step: those of `require`, and one that is learned from failures.

Steps are in radii: the step `s` leads to `centre + axes * s`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.core.rules.projection import local_rules
from jdfo.core.space import Space
from jdfo.jaxutils.arrays import Buffer, indices, take
from jdfo.jaxutils.quadratic import multipliers
from jdfo.jaxutils.rounding import finite_or, round_mantissa, round_to_grid
from jdfo.parts.choices import differ, unordered
from jdfo.parts.interior_point import Quadratics

_OUT_OF_REACH = 2.0  # the slack of a row that no step can violate
_THIN = 0.1  # a rule that leaves less room than this, anywhere in the region, counts as an equality
_DEPENDENT = 1e-6  # a unit normal with a smaller squared part outside the span of the others adds nothing
_BITS = 20  # the precision of the rows, so that every compilation takes the same step

_FAILURES_KEPT = 256
_MAX_POINTS_PER_SIDE = 24  # of the boundary, in a fit; and at most 2n + 4
_OTHER_CHOICE = 1e3  # the squared distance that a different choice adds
_NEAR = 3.0  # without a failure this near, there is no boundary to respect
_CURVATURE = 0.01  # a point may be on the wrong side by about this times its squared distance
# Where the row lies between the accepted points (-1) and the failures (1). A step goes where the plane
# errs most in its favour, so it fails more often than this suggests.
_BOUNDARY_LEVEL = -0.4


class StepConstraints(NamedTuple):
    """The rows `normals @ s + s' hessians s / 2 <= slacks`. A normal has the length 1, or is 0.

    The Hessians of linear rows may be `(rows, 1, 1)`.
    """

    slacks: Array
    normals: Array
    hessians: Array

    @staticmethod
    def of(rows: Quadratics, wanted: Array | bool = True) -> "StepConstraints":
        """From rows that must be at most 0. The centre counts as meeting them."""
        largest = jnp.max(jnp.abs(rows.gradients), axis=1)
        usable = wanted & (largest > jnp.finfo(largest.dtype).tiny)
        largest = jnp.where(usable, largest, 1)
        norms = largest * jnp.sqrt(jnp.sum((rows.gradients / largest[:, None]) ** 2, axis=1))
        factors = jnp.where(usable, finite_or(1 / norms), 0)
        slacks = jnp.where(usable, jnp.maximum(-rows.values * factors, 0), np.inf)
        # A row far from its limit is left out, since a Taylor series says little of where that limit is.
        hessians = jnp.where(
            (slacks < _OUT_OF_REACH)[:, None, None], rows.hessians * factors[:, None, None], 0
        )
        parts = jnp.minimum(slacks, _OUT_OF_REACH), rows.gradients * factors[:, None], hessians
        return StepConstraints(
            *(round_to_grid(finite_or(part), jnp.ones((), norms.dtype), _BITS) for part in parts)
        )

    @staticmethod
    def inactive(space: Space) -> "StepConstraints":
        """One row that no step violates."""
        zeros = jnp.zeros((1, space.n), space.dtype)
        return StepConstraints(jnp.full(1, _OUT_OF_REACH, space.dtype), zeros, zeros[:, :1, None])

    def with_hessians_of(self, size: int) -> "StepConstraints":
        """Linear rows, with their zero Hessians in that size."""
        return self._replace(hessians=jnp.broadcast_to(self.hessians, (len(self.slacks), size, size)))

    @property
    def within_reach(self) -> Array:
        return jnp.any(self.slacks < _OUT_OF_REACH)

    def followed_by(self, other: "StepConstraints | None") -> "StepConstraints":
        return (
            self if other is None else StepConstraints(*map(jnp.concatenate, zip(self, other, strict=True)))
        )

    def within(self, share: Array) -> Quadratics:
        """The rows for a region whose radius is that share of the present one."""
        return Quadratics(
            -jnp.minimum(self.slacks / share, _OUT_OF_REACH), self.normals, self.hessians * share
        )

    def excess(self, step: Array) -> Array:
        """By how much a step violates the worst row."""
        return jnp.max(jnp.maximum(Quadratics(-self.slacks, self.normals, self.hessians).at(step)[0], 0))


def rule_rows(space: Space, centre: Array, axes: Array, sides: Array) -> tuple[StepConstraints, Array]:
    """The rules around `centre`; and the projector `(n, n)` onto the directions in which they leave room."""
    assert space.region is not None
    code, equality = space.code_of(centre), []

    def gradients_at(step: Array) -> tuple[Array, tuple[Array, Array]]:
        local = local_rules(space, code + step * axes * space.scale)
        equality.append(local.equality)
        gradients = local.gradients * (axes / sides)
        return gradients, (jnp.where(local.equality, 0, local.values), gradients)

    hessians, (values, gradients) = jax.jacfwd(gradients_at, has_aux=True)(jnp.zeros_like(centre))
    thin = space.region.depth < _THIN * jnp.sqrt(jnp.sum(gradients**2, axis=1))
    # The models are fitted in the tangent space of the thin rows, so those stay flat.
    own = Quadratics(values, gradients, jnp.where(thin[:, None, None], 0, hessians))
    rows = StepConstraints.of(
        own.followed_by(jax.tree.map(lambda part: -part[np.flatnonzero(equality[0])], own))
    )

    def without(projector: Array, normal: Array) -> tuple[Array, None]:
        part = jnp.sum(projector * normal, axis=1)
        square = jnp.sum(part**2)
        return projector - jnp.where(square > _DEPENDENT, part[:, None] * part / square, 0), None

    normals = jnp.where(thin[:, None], rows.normals[: len(values)], 0)
    return rows, lax.scan(without, jnp.diag((~unordered(space)).astype(space.dtype)), normals)[0]


class Failures(NamedTuple):
    """A ring buffer of the latest points that failed, or that `feasible` refused."""

    x: Buffer
    added: Array

    @staticmethod
    def empty(space: Space) -> "Failures":
        return Failures(Buffer(jnp.zeros((_FAILURES_KEPT, space.n), space.dtype)), jnp.zeros((), np.int32))

    def including(self, x: Array, wanted: Array) -> "Failures":
        return Failures(self.x.put(self.added % _FAILURES_KEPT, x, wanted), self.added + wanted)

    def including_all(self, x: Array, mask: Array) -> "Failures":
        """With the rows of `x` in `mask`; the last of them, if they do not all fit."""
        numbers, count = jnp.cumsum(mask, dtype=np.int32), mask.sum(dtype=np.int32)
        slots = (self.added + numbers - 1) % _FAILURES_KEPT
        return Failures(self.x.write(slots, x, mask & (numbers > count - _FAILURES_KEPT)), self.added + count)

    def boundary(
        self, space: Space, accepted: Array, count: Array, centre: Array, axes: Array
    ) -> StepConstraints:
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
        flat = jnp.zeros((1, 1, 1), space.dtype)
        row = Quadratics(plane[-1:] - _BOUNDARY_LEVEL, plane[None, :-1], flat)
        return StepConstraints.of(row, wanted=squares_outside[0] < _NEAR**2)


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
