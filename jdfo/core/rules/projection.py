"""Moving a point onto the region that the rules leave, in compiled code and without an evaluation.

Each step goes to the nearest point of the box that meets the linearised rules. For linear rules one step is
the exact projection, and for others the steps are Newton's method. Integers are relaxed at first, and then
rounded one at a time, so that the others can make up for it. An unordered choice never changes.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices, tree_where
from jdfo.jaxutils.control import batched_cond, batched_while
from jdfo.jaxutils.quadratic import multipliers
from jdfo.jaxutils.reductions import masked_argmax
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import finite_or

# A rule may be missed by this share of the variables' ranges, besides a few roundings of their values.
_TOLERANCE_FLOAT64, _TOLERANCE_FLOAT32, _ROUNDINGS = 1e-13, 2e-7, 2
_GIVEN_TOLERANCE = 1e-9  # the same for a point that the user gives
# How many tolerances inside an inequality a step aims, so that it holds however the user's code rounds.
_MARGIN, _STRICT_MARGIN = 0.5, 2.0
_MAX_STEPS = 40  # from the first point,
_MAX_STEPS_AFTER_ROUNDING = 6  # and after each rounding of an integer
_MIN_PROGRESS = 0.03  # a step that moves less than this share of the distance to a violated rule has stalled


class LocalRules(NamedTuple):
    """The rules' rows, linearised at a point. Lengths are in sides of the sampling region."""

    values: Array
    gradients: Array  # (rows, n), with 0 in place of what is not finite
    tolerances: Array
    strict: Array
    equality: np.ndarray

    @property
    def norms(self) -> Array:
        largest = jnp.maximum(jnp.max(jnp.abs(self.gradients), axis=1), jnp.finfo(self.values.dtype).tiny)
        return largest * jnp.sqrt(jnp.sum((self.gradients / largest[:, None]) ** 2, axis=1))

    @property
    def violations(self) -> Array:
        return jnp.where(self.equality, jnp.abs(self.values), self.values)

    def met(self, slack: Array | float = 0) -> Array:
        allowed = jnp.maximum(self.tolerances, slack)
        return jnp.where(self.strict, self.values < -self.tolerances, self.violations <= allowed)


def units(space: Space) -> Array:
    """The side of the sampling region along each code."""
    return jnp.where(space.width > 0, space.width, 1) * space.scale


def local_rules(space: Space, code: Array) -> LocalRules:
    assert space.region is not None
    x, slopes, unit = space.decoded(code), space.slopes(code), units(space)
    rows, jacobian = space.region.rules.linearised(x)
    jacobian = finite_or(jacobian)
    by_code = jnp.where(np.array(space.categories) > 0, 0, space.free_part(jacobian) * slopes)
    share = _TOLERANCE_FLOAT64 if space.dtype == np.float64 else _TOLERANCE_FLOAT32
    sizes = jnp.sum(jnp.abs(jacobian * x), axis=1) + jnp.sum(jnp.abs(by_code * code), axis=1)
    tolerances = (
        share * jnp.sum(jnp.abs(by_code * unit), axis=1) + _ROUNDINGS * jnp.finfo(x.dtype).eps * sizes
    )
    return LocalRules(
        rows.values, finite_or(by_code * unit), finite_or(tolerances), rows.strict, rows.equality
    )


def rows_met(space: Space, x: Array, equality_tolerance: float) -> Array:
    """Which rows each of the user's points `(k, N)` meets, allowing for how it may have been written down."""

    def at(code: Array) -> Array:
        local = local_rules(space, code)
        slack = _GIVEN_TOLERANCE * jnp.sum(jnp.abs(local.gradients), axis=1)
        return local.met(jnp.maximum(slack, jnp.where(local.equality, equality_tolerance, 0)))

    return jax.lax.map(at, space.encoded(x))


class _Projection(NamedTuple):
    code: Array
    rounded: Array  # the integers that may no longer move
    other_rounding: Array  # the point with the last of those rounded the other way
    may_round_again: Array
    steps_left: Array
    polished: Array  # a step was taken from a point that missed an inequality only by its tolerance
    met: Array
    ended: Array


def project(space: Space, code: Array, wanted: Array, rng: CounterRNG) -> tuple[Array, Array]:
    """For each row of `code` `(q, n)` that is `wanted`, a point near it that meets the rules, if found."""
    assert space.region is not None
    anchor, active = space.encoded(space.region.anchor), np.ones(sum(space.region.rules.sizes), bool)
    order = rng.bits("rounding", code.shape)
    return jax.lax.map(lambda row: project_one(space, anchor, active, *row), (code, wanted, order))


def project_one(
    space: Space, anchor: Array, active: Array | np.ndarray, code: Array, wanted: Array, order: Array
) -> tuple[Array, Array]:
    """Only the `active` rows count. A search that stalls goes on halfway to `anchor`.

    Of the integers that need rounding, the one with the highest `order` goes first.
    """
    unordered, integer = np.array(space.categories) > 0, np.array(space.integer)

    def advance(now: _Projection) -> _Projection:
        local, movable = local_rules(space, now.code), ~now.rounded & ~unordered
        within_tolerance = jnp.all(local.met() | ~active)
        has_real = jnp.any((local.gradients != 0) & ~integer, axis=1)
        met = within_tolerance & (
            now.polished | ~jnp.any(active & ~local.equality & (local.values > 0) & has_real)
        )
        step = functools.partial(_stepped, local, active, movable, now.code, space)
        stepped, stalled = batched_cond(~met & ~now.ended, step, (now.code, jnp.array(False)))
        stalled &= ~within_tolerance
        stepped = jnp.where(stalled & movable, now.code / 2 + anchor / 2, stepped)
        following = now._replace(
            code=stepped, polished=within_tolerance, steps_left=now.steps_left - 1, ended=now.steps_left <= 0
        )
        finished = now._replace(met=jnp.array(True), ended=jnp.array(True))
        if np.any(integer & ~unordered):
            stuck = (now.steps_left <= 0) | (stalled & jnp.any(now.rounded))
            following = tree_where(stuck, _rounded_again(now), following)
            fractional = integer & (now.code != jnp.round(now.code))
            finished = tree_where(jnp.any(fractional), _with_one_rounded(now, fractional, order), finished)
        return tree_where(now.ended, now, tree_where(met, finished, following))

    no = jnp.array(False)
    start = _Projection(
        code=code, rounded=jnp.zeros(space.n, bool), other_rounding=code, may_round_again=no, polished=no,
        steps_left=jnp.full((), _MAX_STEPS, np.int32), met=no, ended=~wanted,
    )  # fmt: skip
    end = batched_while(lambda now: ~now.ended, advance, start)
    return end.code, end.met


def _stepped(
    local: LocalRules, active: Array | np.ndarray, movable: Array, code: Array, space: Space
) -> tuple[Array, Array]:
    """The nearest point of the box that meets the linearised rules, and whether that is no progress."""
    (lower, upper), unit, tiny = space.code_box, units(space), jnp.finfo(code.dtype).tiny
    local = local._replace(gradients=jnp.where(movable, local.gradients, 0))
    norms = jnp.maximum(local.norms, tiny)
    usable = active & jnp.isfinite(local.values) & (norms > tiny)
    margins = jnp.where(local.strict, _STRICT_MARGIN, _MARGIN * ~local.equality).astype(code.dtype)
    room = jnp.where(usable, -(local.values + margins * local.tolerances) / norms, np.inf)
    normals = jnp.where(usable[:, None], local.gradients / norms[:, None], 0)
    matrix = jnp.vstack([normals, jnp.diag(movable.astype(code.dtype))])
    low = jnp.concatenate([jnp.where(local.equality & usable, room, -np.inf), (lower - code) / unit])
    weights = multipliers(matrix @ matrix.T, low, jnp.concatenate([room, (upper - code) / unit]))
    step = finite_or(jnp.sum(weights[:, None] * matrix, axis=0))
    # The program's bounds are slightly elastic. A variable at one goes exactly there.
    at_bound = weights[len(room) :]
    moved = jnp.where(at_bound > 0, lower, jnp.where(at_bound < 0, upper, code + step * unit))
    moved = jnp.clip(moved, lower, upper)
    violated = active & ~local.met()
    distance = jnp.max(jnp.where(violated & usable, jnp.abs(room), 0))
    length = jnp.sqrt(jnp.sum(((moved - code) / unit) ** 2))
    return moved, ~jnp.any(violated & usable) | (length < _MIN_PROGRESS * jnp.minimum(distance, 1))


def _with_one_rounded(now: _Projection, fractional: Array, order: Array) -> _Projection:
    chosen, nearest = indices(len(order)) == masked_argmax(fractional, order), jnp.round(now.code)
    return now._replace(
        code=jnp.where(chosen, nearest, now.code),
        rounded=now.rounded | chosen,
        other_rounding=jnp.where(chosen, nearest + jnp.sign(now.code - nearest), now.code),
        may_round_again=jnp.array(True),
        steps_left=jnp.full((), _MAX_STEPS_AFTER_ROUNDING, np.int32),
    )


def _rounded_again(now: _Projection) -> _Projection:
    """With the last integer rounded the other way, or ended if that has been tried."""
    return now._replace(
        code=now.other_rounding,
        may_round_again=jnp.array(False),
        steps_left=jnp.full((), _MAX_STEPS_AFTER_ROUNDING, np.int32),
        ended=~now.may_round_again,
    )
