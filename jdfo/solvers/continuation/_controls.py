"""The step size controls of the thesis's section 3.2."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.reductions import dot
from jdfo.solvers.continuation._spots import finite, norm

CONTROLS = ("armijo", "wolfe", "curvature", "cone", "dominance")
_SUFFICIENT_DECREASE, _CURVATURE_CONDITION = 1e-4, 0.5


def accepts(control: str, ratio: Array, change: Array, expected: Array, angle: Array) -> Array:
    """Whether a step is good enough.

    `ratio` is the gain over the promised one. `change` and `expected` are the objectives' actual and
    predicted changes, in units, and `angle` is the cone's half opening in degrees.
    """
    if control == "cone":
        lengths = jnp.sqrt(dot(change, change) * dot(expected, expected))
        return (ratio > 0) & (dot(change, expected) >= jnp.cos(angle * (np.pi / 180)) * lengths)
    if control == "dominance":
        return (ratio > 0) & jnp.all((change <= 0) | (expected >= 0))
    return ratio >= _SUFFICIENT_DECREASE


def too_short(control: str, ratio: Array) -> Array:
    """Whether Wolfe's second condition fails. The slope at the step's end is that of a parabola."""
    return (2 * ratio - 1 > _CURVATURE_CONDITION) & (control == "wolfe")


def contraction(control: str, ratio: Array) -> Array:
    """What to multiply a refused step by: to a parabola's minimum, if the control goes by the gain."""
    if control in ("cone", "dominance"):
        return jnp.full_like(ratio, 0.5)
    return jnp.clip(0.5 / (1 - jnp.minimum(ratio, 0)), 0.1, 0.5)


def straight_length(last: Array, step: Array, deviation: Array) -> Array:
    """How far the tangent may be followed before it is `deviation` away from the path's circle of curvature.

    The curvature is the turn from the `last` step to the direction of this one, over the length of the last.
    """
    travelled = norm(last)
    turn = finite(step / norm(step) - last / travelled)
    radius = jnp.where(travelled > 0, travelled / norm(turn), np.inf)
    return jnp.sqrt(2 * jnp.maximum(radius, deviation) * deviation - deviation**2)
