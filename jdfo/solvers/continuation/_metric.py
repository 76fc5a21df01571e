"""The inverse Hessian of the Lagrangian, learned along the way from changes of the Jacobian."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.reductions import dot, max_abs
from jdfo.solvers.continuation._spots import over

# One step may stretch the metric along itself by this factor at most.
_GROWTH = 4.0
# An update that multiplies the metric by more has divided by a curvature that is only noise.
_BURST = 300.0


def updated(
    metric: Array, learned: Array, step: Array, change: Array, may_grow: Array
) -> tuple[Array, Array]:
    """The metric after a `step` that changed the Lagrangian's gradient by `change`, and if it is learned.

    This is BFGS. Where there is no positive curvature, as along a concave front, the metric only stretches.
    """
    length, curvature, squared = dot(step, step), dot(step, change), dot(change, change)
    along = dot(step, dot(metric, step)) / length
    curved = (curvature > 1e-4 * jnp.sqrt(length * squared)) & (curvature * along > 1e-3 * length)
    first = jnp.eye(len(step), dtype=step.dtype) * jnp.sqrt(length / squared)
    understated = jnp.clip(curvature / dot(change, dot(metric, change)), 1, jnp.where(may_grow, _GROWTH, 1))
    before = jnp.where(learned, understated * metric, first)
    image = dot(before, change)
    shift = (1 + dot(change, image) / curvature) / 2 * step - image
    secant = before + over(shift[:, None] * step + step[:, None] * shift, curvature)
    curved &= max_abs(jnp.diagonal(secant)) < _BURST * max_abs(jnp.diagonal(before))
    stretched = jnp.where(
        learned, metric + (_GROWTH - 1) * along / length * (step[:, None] * step), _GROWTH * metric
    )
    following = jnp.where(curved, secant, stretched)
    sound = (max_abs(following.ravel()) < np.inf) & jnp.all(jnp.diagonal(following) > 0)
    taken = sound & (curved | (may_grow & (length > 0)))
    return jnp.where(taken, following, metric), learned | taken
