"""Estimating the hypervolume in compiled code, along rays from the reference point.

Each point spans a box with the reference point. If a ray leaves the union of the boxes at the share L of its
length in the bounding box, then the union fills the share L^m of a thin cone around that ray. Half of the
rays go through uniform points of the bounding box. The others go through points of the boxes themselves, as
Karp and Luby's samples do, which finds a union that is thin. Volumes are logarithms, since many objectives
overflow them.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_RAYS, _RAYS_AT_ONCE = 2**13, 2**8


@functools.cache
def _unit_points(dimensions: int) -> np.ndarray:
    from scipy.stats import qmc

    return 1 - qmc.Sobol(dimensions, seed=0).random(_RAYS // 2)


@jax.numpy_rank_promotion("allow")
def estimated_volume(sides: Array, mask: Array) -> Array:
    """The volume of the union of the boxes from 0 to the rows of `sides` in `mask`, which are positive."""
    m, logs = sides.shape[1], jnp.where(mask[:, None], jnp.log(jnp.where(mask[:, None], sides, 1)), -np.inf)
    logs = jnp.where(mask.any(), logs, 0)
    bounding = lax.stop_gradient(logs.max(axis=0))
    logs -= bounding
    volumes = lax.stop_gradient(logs.sum(axis=1))
    total = jax.nn.logsumexp(volumes)

    unit = jnp.asarray(_unit_points(m + 1), sides.dtype)
    shares = jnp.cumsum(jnp.exp(volumes - total))
    boxes = jnp.searchsorted(shares, unit[:, 0] * shares[-1])
    # In a parallel sum, the shares may rise by a rounding error at an empty row.
    boxes = jnp.where(volumes[boxes] > -np.inf, boxes, jnp.argmax(volumes))
    inside = jnp.log(unit[:, 1:])
    through = jnp.vstack([inside, inside + lax.stop_gradient(logs)[boxes]])

    def weighted_share(ray: Array) -> Array:
        each = m * functools.reduce(jnp.minimum, list((logs - (ray - ray.max())).T))
        density = jnp.logaddexp(0, jax.nn.logsumexp(each) - total) - float(np.log(2))
        return each.max() - lax.stop_gradient(density)

    terms = lax.map(weighted_share, through, batch_size=_RAYS_AT_ONCE)
    return jnp.where(mask.any(), jnp.exp(jax.nn.logsumexp(terms) - float(np.log(_RAYS)) + bounding.sum()), 0)
