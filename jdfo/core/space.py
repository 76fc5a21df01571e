"""The map between the user's variables and the scaled, free ones that a solver sees."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.tree import pytree, static


@pytree
class Space:
    """A solver's search space. Fixed variables are not part of it.

    Attributes:
        lower: The bounds in scaled units, `(n,)`; they may be infinite.
        upper: Likewise.
        low: The corner of the finite region to sample from: the box, or around `x0` where it is unbounded.
        high: The opposite corner.
        offset: A user's variable is `offset + scale * scaled`.
        scale: See `offset`.
        user_lower: The bounds of all the user's variables, whole numbers for the integers.
        user_upper: Likewise.
        free: Which of the user's variables the solver sees.
        integer: Which of the solver's variables are integers.
    """

    lower: Array
    upper: Array
    low: Array
    high: Array
    offset: Array
    scale: Array
    user_lower: Array
    user_upper: Array
    free: tuple[int, ...] = static()
    integer: tuple[bool, ...] = static()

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
        return jnp.all((scaled >= self.lower) & (scaled <= self.upper) & jnp.isfinite(scaled), axis=-1)

    def admits(self, x: Array) -> Array:
        """Whether the user's points are inside the bounds, rounding aside, and whole where they must be."""
        slack, free = jnp.finfo(self.dtype).eps * jnp.abs(x), self.free_part(x)
        inside = jnp.isfinite(x) & (x + slack >= self.user_lower[None]) & (x - slack <= self.user_upper[None])
        return inside.all(axis=1) & ((free == jnp.round(free)) | ~np.array([self.integer])).all(axis=1)

    def clip(self, scaled: Array) -> Array:
        return jnp.clip(scaled, self.lower, self.upper)

    def from_unit_cube(self, unit: Array) -> Array:
        return self.clip(self.low + unit * self.width)

    def snap(self, scaled: Array) -> Array:
        """The nearest point whose integer variables are whole."""
        if not any(self.integer):
            return scaled
        whole = jnp.round(self.offset + self.scale * scaled)
        return jnp.where(np.array(self.integer), (whole - self.offset) / self.scale, scaled)

    def from_user(self, x: Array) -> Array:
        return (self.free_part(x) - self.offset) / self.scale

    def to_user(self, scaled: Array) -> Array:
        """The user's point: inside the bounds exactly, whole where it must be, fixed variables filled in."""
        lower, upper = self.free_part(self.user_lower), self.free_part(self.user_upper)
        x = self.offset + self.scale * scaled
        if any(self.integer):
            x = jnp.where(np.array(self.integer), jnp.round(x), x)
        x = jnp.where(scaled >= self.upper, upper, jnp.clip(x, lower, upper))
        return self.with_fixed(x, self.user_lower)

    def with_fixed(self, free_part: Array, fill: Array) -> Array:
        """Widen `(..., n)` to all the user's variables, taking the fixed ones from `fill`."""
        if self.n == len(fill):
            return free_part
        is_free = np.isin(np.arange(len(fill)), self.free)
        return jnp.where(is_free, free_part[..., np.maximum(np.cumsum(is_free) - 1, 0)], fill)

    def free_part(self, x: Array) -> Array:
        return x if x.shape[-1] == self.n else x[..., np.array(self.free)]


def make_space(
    lower: Array,
    upper: Array,
    fixed: tuple[bool, ...],
    integer: tuple[bool, ...],
    x0: Array | None,
    scaled: bool,
) -> Space:
    """The space over the user's box. `x0`, `(k, n)`, gives unbounded variables their offset and scale."""
    if any(integer):
        lower = jnp.where(np.array(integer), jnp.ceil(lower), lower)
        upper = jnp.where(np.array(integer), jnp.floor(upper), upper)
    low, high = lower, upper
    if x0 is not None:
        radius = jnp.maximum(jnp.abs(x0[0]), 1)
        bounded = jnp.isfinite(upper - lower)
        low = jnp.where(bounded, lower, jnp.maximum(lower, x0[0] - radius))
        high = jnp.where(bounded, upper, jnp.minimum(upper, x0[0] + radius))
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
        lower=least, upper=most, low=low, high=high, offset=offset, scale=scale, user_lower=lower,
        user_upper=upper, free=free, integer=tuple(integer[i] for i in free),
    )  # fmt: skip
