"""The problems of the DMS collection in one variable."""

import math

import jax
import jax.numpy as jnp

from jdfo.problems._definition import Definition, Scalars, bind, like, squared_distances
from jdfo.problems._fronts import image_of_paths
from jdfo.problems._sources import HUBAND, NEGATED


def _dg01(x: jax.Array) -> jax.Array:
    return jnp.sin(x + like(x, [0, 0.7]))


def _mlf1(point: jax.Array) -> Scalars:
    (x,) = point
    radius = 1 + x / 20
    return radius * jnp.sin(x), radius * jnp.cos(x)


def _sch1(point: jax.Array) -> Scalars:
    (x,) = point
    return jnp.where(x <= 3, abs(x - 1) - 1, abs(x - 4)), (x - 5) ** 2


def _sk1(point: jax.Array) -> Scalars:
    (x,) = point
    return x**4 + 3 * x**3 - 10 * x**2 - 10 * x - 10, -0.5 * x**4 - 2 * x**3 - 10 * x**2 + 10 * x - 5


def _ssfyy2(point: jax.Array) -> Scalars:
    (x,) = point
    return 10 + x**2 - 10 * jnp.cos(math.pi / 2 * x), (x - 4) ** 2


COLLECTION = {
    "DG01": Definition(_dg01, [(-10, 13)], HUBAND, image_of_paths([-math.pi / 2 - 0.7, -math.pi / 2])),
    "MHHM1": Definition(
        bind(squared_distances, ((0.8,), (0.85,), (0.9,))), [(0, 1)], HUBAND, image_of_paths([0.8, 0.9]),
        objectives=3,
    ),
    "MLF1": Definition(_mlf1, [(0, 20)], HUBAND, image_of_paths([15, 18])),
    "MOP1": Definition(bind(squared_distances, ((0,), (2,))), [(-1e5, 1e5)], HUBAND, image_of_paths([0, 2])),
    "Sch1": Definition(_sch1, [(0, 5)], HUBAND, image_of_paths([1, 2], [4, 5])),
    "SK1": Definition(_sk1, [(-10, 10)], HUBAND, image_of_paths([-10, 10]), note=NEGATED),
    "SSFYY2": Definition(_ssfyy2, [(-100, 100)], HUBAND, image_of_paths([0, 4])),
}  # fmt: skip
