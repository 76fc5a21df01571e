"""The map between the user's variables and the scaled, free ones that a solver sees.

It has two stages. A variable's *code* is its logarithm, the index of its step or choice, or else its value.
The codes of the free variables are then scaled.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.rules.region import Region
from jdfo.core.variables.encoding import Encoding
from jdfo.jaxutils.reductions import fast_any
from jdfo.jaxutils.tree import pytree, static

_ROUNDINGS = 8  # a given value counts as a step or a choice if it is within this many roundings of one


@pytree
class Space:
    """A solver's search space. Fixed variables are not part of it.

    Attributes:
        lower: The bounds in scaled units, `(n,)`; they may be infinite.
        upper: Likewise.
        low: The corner of the finite region to sample from: the box, or around `x0` where it is unbounded.
        high: The opposite corner.
        offset: A variable's code is `offset + scale * scaled`.
        scale: See `offset`.
        user_lower: The bounds of all the user's variables, whole numbers for the integers.
        user_upper: Likewise.
        free: Which of the user's variables the solver sees.
        integer: Which of the solver's variables have whole codes: integers, steps and choices.
        categories: For each of the solver's variables, its number of values if it is an unordered choice,
            and otherwise 0. The order of those codes means nothing.
        encoding: None if every variable is its own code.
        region: None without `require`.
    """

    lower: Array
    upper: Array
    low: Array
    high: Array
    offset: Array
    scale: Array
    user_lower: Array
    user_upper: Array
    encoding: Encoding | None
    region: Region | None
    free: tuple[int, ...] = static()
    integer: tuple[bool, ...] = static()
    categories: tuple[int, ...] = static()

    @property
    def n(self) -> int:
        return len(self.free)

    @property
    def dtype(self) -> np.dtype:
        return self.lower.dtype

    @property
    def width(self) -> Array:
        """The sides of the sampling region."""
        return self.high - self.low

    @property
    def resolution(self) -> Array:
        """The step below which rounding, not the solver, decides where a point lands."""
        magnitude = jnp.maximum(jnp.abs(self.low), jnp.abs(self.high))
        return (
            2 * jnp.finfo(self.dtype).eps * jnp.min(jnp.maximum(magnitude, jnp.abs(self.offset) / self.scale))
        )

    @property
    def size(self) -> Array:
        """How many points the space has; infinitely many unless every variable is an integer or fixed."""
        sides = jnp.round((self.upper - self.lower) * self.scale) + 1
        return jnp.prod(jnp.where(np.array(self.integer) | (self.upper == self.lower), sides, np.inf))

    def contains(self, scaled: Array) -> Array:
        return ~fast_any(~((scaled >= self.lower) & (scaled <= self.upper) & jnp.isfinite(scaled)))

    @property
    def placeholder(self) -> Array:
        """A point for the rows that hold none. Compiled code evaluates those too, so it meets the rules."""
        return self.low if self.region is None else self.from_user(self.region.anchor)

    @property
    def code_box(self) -> tuple[Array, Array]:
        """The bounds of the free variables' codes."""
        box = self.user_lower, self.user_upper
        lower, upper = box if self.encoding is None else self.encoding.box(*box)
        return self.free_part(lower), self.free_part(upper)

    def admits(self, x: Array) -> Array:
        """Whether the user's points are inside the bounds, rounding aside, and whole where they must be."""
        slack, free = jnp.finfo(self.dtype).eps * jnp.abs(x), self.free_part(x)
        inside = jnp.isfinite(x) & (x + slack >= self.user_lower[None]) & (x - slack <= self.user_upper[None])
        whole = free == jnp.round(free)
        if self.encoding is not None:
            error = jnp.abs(self.free_part(self.nearest(x)) - free)
            exact = error <= _ROUNDINGS * jnp.finfo(self.dtype).eps * jnp.abs(free)
            whole = jnp.where(self.free_part(self.encoding.indexed)[None], exact, whole)
        return inside.all(axis=1) & (whole | ~np.array([self.integer])).all(axis=1)

    def nearest(self, x: Array) -> Array:
        """The user's points inside the bounds, and on their steps and choices."""
        x = jnp.clip(x, self.user_lower[None], self.user_upper[None])
        if self.encoding is None:
            return x
        return jnp.where(self.encoding.indexed[None], self.decoded(self.encoded(x)), x)

    def clip(self, scaled: Array) -> Array:
        return jnp.clip(scaled, self.lower, self.upper)

    def from_unit_cube(self, unit: Array) -> Array:
        """The values of an unordered choice get equal shares of the cube."""
        if any(self.categories):
            counts = np.array(self.categories, self.dtype)
            unit = jnp.where(counts > 0, jnp.floor(unit * counts) / np.maximum(counts - 1, 1), unit)
        return self.clip(self.low + unit * self.width)

    def snap(self, scaled: Array) -> Array:
        """The nearest point whose integer variables are whole."""
        if not any(self.integer):
            return scaled
        whole = jnp.round(self.offset + self.scale * scaled)
        return jnp.where(np.array(self.integer), (whole - self.offset) / self.scale, scaled)

    def from_user(self, x: Array) -> Array:
        return self.scaled(self.encoded(x))

    def to_user(self, scaled: Array) -> Array:
        """The user's point: inside the bounds exactly, whole where it must be, fixed variables filled in."""
        return self.decoded(self.code_of(scaled))

    def scaled(self, code: Array) -> Array:
        return (code - self.offset) / self.scale

    def code_of(self, scaled: Array) -> Array:
        (lower, upper), code = self.code_box, self.offset + self.scale * scaled
        if any(self.integer):
            code = jnp.where(np.array(self.integer), jnp.round(code), code)
        return jnp.where(scaled >= self.upper, upper, jnp.clip(code, lower, upper))

    def encoded(self, x: Array) -> Array:
        """The free variables' codes, from the user's point."""
        return self.free_part(x if self.encoding is None else self.encoding.encode(x))

    def decoded(self, code: Array) -> Array:
        """The user's point, from the free variables' codes."""
        if self.encoding is not None:
            (lower, upper), x = self.code_box, self._interpolated(code)
            least, most = self.free_part(self.user_lower), self.free_part(self.user_upper)
            on_bounds = jnp.where(
                code <= lower, least, jnp.where(code >= upper, most, jnp.clip(x, least, most))
            )
            code = jnp.where(self.free_part(self.encoding.indexed), x, on_bounds)
        return self.with_fixed(code, self.user_lower)

    def slopes(self, code: Array) -> Array:
        """The derivative of each free variable's value by its code."""
        if self.encoding is None:
            return jnp.ones_like(code)
        return jax.jvp(self._interpolated, (code,), (jnp.ones_like(code),))[1]

    def _interpolated(self, code: Array) -> Array:
        assert self.encoding is not None
        return self.free_part(self.encoding.decode(self.with_fixed(code, jnp.zeros_like(self.user_lower))))

    def with_fixed(self, free_part: Array, fill: Array) -> Array:
        """Widen `(..., n)` to all the user's variables, taking the fixed ones from `fill`."""
        if self.n == len(fill):
            return free_part
        is_free = np.isin(np.arange(len(fill)), self.free)
        return jnp.where(is_free, free_part[..., np.maximum(np.cumsum(is_free) - 1, 0)], fill)

    def free_part(self, x: Any) -> Array:
        return x if x.shape[-1] == self.n else x[..., np.array(self.free)]


def make_space(
    lower: Array,
    upper: Array,
    fixed: tuple[bool, ...],
    integer: tuple[bool, ...],
    x0: Array | None,
    scaled: bool,
    encoding: Encoding | None = None,
    region: Region | None = None,
) -> Space:
    """The space over the user's box. `x0`, `(k, n)`, gives unbounded variables their offset and scale."""
    if any(integer):
        lower = jnp.where(np.array(integer), jnp.ceil(lower), lower)
        upper = jnp.where(np.array(integer), jnp.floor(upper), upper)
    user_lower, user_upper, categories = lower, upper, (0,) * len(fixed)
    if encoding is not None:
        lower, upper = encoding.box(lower, upper)
        integer, categories = tuple((np.array(integer) | encoding.indexed).tolist()), encoding.categories
        x0 = None if x0 is None else encoding.encode(x0)
    low, high = lower, upper
    if x0 is not None:
        radius = jnp.maximum(jnp.abs(x0[0]), 1)
        bounded = jnp.isfinite(upper - lower)
        low = jnp.where(bounded, lower, jnp.maximum(lower, x0[0] - radius))
        high = jnp.where(bounded, upper, jnp.minimum(upper, x0[0] + radius))
    if region is not None:
        whole, unordered = np.array(integer), np.array(categories) > 0
        low = jnp.where(unordered, low, jnp.maximum(low, jnp.where(whole, jnp.floor(region.low), region.low)))
        high = jnp.where(
            unordered, high, jnp.minimum(high, jnp.where(whole, jnp.ceil(region.high), region.high))
        )
    # With every variable fixed, the solver keeps one, of zero width.
    free = tuple(i for i, is_fixed in enumerate(fixed) if not is_fixed) or (0,)
    corners = [
        side if len(free) == len(fixed) else side[np.array(free)] for side in (lower, upper, low, high)
    ]
    offset, scale = jnp.zeros_like(corners[2]), jnp.ones_like(corners[2])
    if scaled:
        offset, scale = corners[2], jnp.where(corners[3] > corners[2], corners[3] - corners[2], 1)
    least, most, low, high = ((corner - offset) / scale for corner in corners)
    return Space(
        lower=least, upper=most, low=low, high=high, offset=offset, scale=scale, user_lower=user_lower,
        user_upper=user_upper, encoding=encoding, region=region, free=free,
        integer=tuple(integer[i] for i in free), categories=tuple(categories[i] for i in free),
    )  # fmt: skip
