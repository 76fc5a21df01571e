"""The stand-alone problems of the DMS collection in two variables."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jdfo.problems._definition import Definition, Scalars, bind, like, squared_distances
from jdfo.problems._fronts import (
    curve,
    image_of_curve,
    image_of_paths,
    image_of_surface,
    image_of_triangle,
    simplex,
)
from jdfo.problems._sources import (
    FONSECA_FLEMING,
    HUBAND,
    HWANG_MASUD,
    JIN,
    LOVISON,
    NEGATED,
    OKABE,
    WRONG_PI,
)

_COS, _SIN = math.cos(math.pi / 12), math.sin(math.pi / 12)
_VFM1_CENTRES = ((0, 1), (0, -1), (1, 0))

# Each row is a bump: its height, its sharpness, and the two coordinates of its centre.
_FAR1_BUMPS = (
    ((-2, 15, 0.1, 0), (-1, 20, 0.6, 0.6), (1, 20, -0.6, 0.6), (1, 20, 0.6, -0.6), (1, 20, -0.6, -0.6)),
    ((2, 20, 0, 0), (1, 20, 0.4, 0.6), (-1, 20, -0.5, 0.7), (-1, 20, 0.5, -0.7), (1, 20, -0.4, -0.8)),
)
# Each row (a, b, c, d) is a term (a x + b y - c)² / d.
_MOP7_TERMS = (
    ((1, 0, 2, 2), (0, 1, -1, 13)),
    ((1, 1, 3, 36), (-1, 1, -2, 8)),
    ((1, 2, 1, 175), (-1, 2, 0, 17)),
)


def _distances(bounds: tuple[float, float], *centres: tuple[float, float]) -> Definition:
    """The problem of being near two or three points at once."""
    front = image_of_paths(centres) if len(centres) == 2 else image_of_triangle(*centres)
    return Definition(bind(squared_distances, centres), [bounds] * 2, HUBAND, front, objectives=len(centres))


def _ex005(point: jax.Array) -> Scalars:
    x, y = point
    return x**2 - y**2, x / y


def _far1(point: jax.Array) -> jax.Array:
    x, y = point
    height, sharpness, a, b = (like(point, column) for column in np.moveaxis(np.array(_FAR1_BUMPS), 2, 0))
    return jnp.sum(height * jnp.exp(-sharpness * ((x - a) ** 2 + (y - b) ** 2)), axis=1)


def _fonseca(point: jax.Array) -> jax.Array:
    return -jnp.expm1(-squared_distances(point, [(1, -1), (-1, 1)]))


def _ikk1(point: jax.Array) -> Scalars:
    x, y = point
    return x**2, (x - 20) ** 2, y**2


def _im1(point: jax.Array) -> Scalars:
    x, y = point
    return 2 * jnp.sqrt(x), x * (1 - y) + 5


def _jin1(point: jax.Array) -> jax.Array:
    return squared_distances(point, [(0, 0), (2, 2)]) / 2


def _le1(point: jax.Array) -> jax.Array:
    return squared_distances(point, [(0, 0), (0.5, 0.5)]) ** like(point, [1 / 8, 1 / 4])


def _lovison1(point: jax.Array) -> Scalars:
    x, y = point
    return 1.05 * x**2 + 0.98 * y**2, 0.99 * (x - 3) ** 2 + 1.03 * (y - 2.5) ** 2


def _lovison1_set(w: np.ndarray) -> np.ndarray:
    """The minimisers of (1 - w) f1 + w f2. The other Pareto sets in `w` are found the same way."""
    x = 3 * 0.99 * w / (1.05 * (1 - w) + 0.99 * w)
    y = 2.5 * 1.03 * w / (0.98 * (1 - w) + 1.03 * w)
    return np.column_stack([x, y])


def _lovison2(point: jax.Array) -> Scalars:
    x, y = point
    return y, (x**3 - y) / (x + 1)


def _lovison3(point: jax.Array) -> Scalars:
    x, y = point
    return x**2 + y**2, (x - 6) ** 2 - (y + 0.3) ** 2


def _lovison3_set(w: np.ndarray) -> np.ndarray:
    # y reaches its bound of 4 before the weighted sum turns concave in it.
    return np.column_stack([6 * w, 0.3 * w / np.maximum(1 - 2 * w, 0.3 * w / 4)])


def _lovison4(point: jax.Array) -> Scalars:
    origin, left, right, target = squared_distances(point, [(0, 0), (-2, 0), (2, 0), (6, -0.5)])
    return origin + 4 * (jnp.exp(-left) + jnp.exp(-right)), target


def _mlf2(point: jax.Array) -> jax.Array:
    a, b = jnp.outer(point, like(point, [1, 2]))
    return ((a**2 + b - 11) ** 2 + (a + b**2 - 7) ** 2) / 200 - 5


def _mop3(point: jax.Array) -> Scalars:
    x, y = point
    sines = jnp.sin(point) - like(point, np.sin([1, 2]))
    cosines = jnp.cos(point) - like(point, np.cos([1, 2]))
    terms = (
        like(point, [(0.5, 1), (1.5, 2)]) * sines[None] - like(point, [(2, 1.5), (1, 0.5)]) * cosines[None]
    )
    return 1 + jnp.sum(terms.sum(axis=1) ** 2), (x + 3) ** 2 + (y + 1) ** 2


def _mop5(point: jax.Array) -> Scalars:
    x, y = point
    r = x**2 + y**2
    bowl = (3 * x - 2 * y + 4) ** 2 / 8 + (x - y + 1) ** 2 / 27 + 15
    return r / 2 + jnp.sin(r), bowl, 1 / (r + 1) - 1.1 * jnp.exp(-r)


def _mop7(point: jax.Array) -> jax.Array:
    x, y = point
    a, b, c, d = (like(point, column) for column in np.moveaxis(np.array(_MOP7_TERMS), 2, 0))
    return jnp.sum((a * x + b * y - c) ** 2 / d, axis=1) + like(point, [3, -17, -13])


def _mop7_set(count: int) -> np.ndarray:
    """Every weighted sum of the objectives is a linear least-squares problem."""
    terms = np.reshape(_MOP7_TERMS, (6, 4))
    scale = np.sqrt(np.repeat(simplex(count, 3), 2, axis=1) / terms[:, 3])[..., None]
    return (np.linalg.pinv(scale * terms[:, :2]) @ (scale * terms[:, 2:3]))[..., 0]


def _oka1(point: jax.Array) -> Scalars:
    x, y = point
    u, v = _COS * x - _SIN * y, _SIN * x + _COS * y
    return u, math.sqrt(2 * math.pi) - jnp.sqrt(abs(u)) + 2 * abs(v - 3 * jnp.cos(u) - 3) ** (1 / 3)


def _oka1_front(t: np.ndarray) -> np.ndarray:
    return np.column_stack([2 * np.pi * t, np.sqrt(2 * np.pi) * (1 - np.sqrt(t))])


def _sp1(point: jax.Array) -> jax.Array:
    return (point - like(point, [1, 3])) ** 2 + (point[0] - point[1]) ** 2


def _sp1_set(w: np.ndarray) -> np.ndarray:
    pull = 2 / (1 + w * (1 - w))
    return np.column_stack([1 + w * pull, 3 - (1 - w) * pull])


def _vfm1(point: jax.Array) -> jax.Array:
    return squared_distances(point, _VFM1_CENTRES) + like(point, [0, 1, 2])


def _vu1(point: jax.Array) -> Scalars:
    x, y = point
    return 1 / (x**2 + y**2 + 1), x**2 + 3 * y**2 + 1


def _vu2(point: jax.Array) -> Scalars:
    x, y = point
    return x + y + 1, x**2 + 2 * y - 1


COLLECTION = {
    "BK1": _distances((-5, 10), (0, 0), (5, 5)),
    "ex005": Definition(_ex005, [(-1, 2), (1, 2)], HWANG_MASUD, image_of_paths([(0, 2), (-1, 2), (-1, 1)])),
    "Far1": Definition(_far1, [(-1, 1)] * 2, HUBAND),
    "Fonseca": Definition(
        _fonseca, [(-4, 4)] * 2, FONSECA_FLEMING, image_of_paths([(1, -1), (-1, 1)]),
        note="The centres are (1, -1) and (-1, 1). The version with centres at ±1/√n is MOP2.",
    ),
    "IKK1": Definition(_ikk1, [(-50, 50)] * 2, HUBAND, image_of_paths([(0, 0), (20, 0)]), objectives=3),
    "IM1": Definition(_im1, [(1, 4), (1, 2)], HUBAND, image_of_paths([(1, 2), (4, 2)])),
    "Jin1": Definition(_jin1, [(0, 1)] * 2, JIN, image_of_paths([(0, 0), (1, 1)])),
    "LE1": Definition(_le1, [(-5, 10)] * 2, HUBAND, image_of_paths([(0, 0), (0.5, 0.5)])),
    "lovison1": Definition(_lovison1, [(0, 3)] * 2, LOVISON, image_of_curve(_lovison1_set), note=NEGATED),
    "lovison2": Definition(
        _lovison2, [(-0.5, 0), (-0.5, 0.5)], LOVISON,
        image_of_paths([(0, -0.5), (0, -0.25)], [(-0.5, -0.25), (-0.5, 0.5)]), note=NEGATED,
    ),
    "lovison3": Definition(
        _lovison3, [(0, 6), (-4, 4)], LOVISON, image_of_curve(_lovison3_set), note=NEGATED
    ),
    "lovison4": Definition(_lovison4, [(0, 6), (-1, 1)], LOVISON, note=NEGATED),
    "LRS1": _distances((-50, 50), (0, 0), (-2, 0)),
    "MHHM2": _distances((0, 1), (0.8, 0.6), (0.85, 0.7), (0.9, 0.6)),
    "MLF2": Definition(_mlf2, [(-2, 2)] * 2, HUBAND, note=NEGATED),
    "MOP3": Definition(_mop3, [(-math.pi, math.pi)] * 2, HUBAND, note=NEGATED),
    "MOP5": Definition(_mop5, [(-30, 30)] * 2, HUBAND, objectives=3),
    "MOP7": Definition(_mop7, [(-400, 400)] * 2, HUBAND, image_of_surface(_mop7_set), objectives=3),
    "OKA1": Definition(
        _oka1, [(6 * _SIN, 6 * _SIN + 2 * math.pi * _COS), (-2 * math.pi * _SIN, 6 * _COS)], OKABE,
        curve(_oka1_front), note=WRONG_PI,
    ),
    "SP1": Definition(_sp1, [(-1, 5)] * 2, HUBAND, image_of_curve(_sp1_set)),
    "SSFYY1": _distances((-100, 100), (0, 0), (1, 2)),
    "VFM1": Definition(_vfm1, [(-2, 2)] * 2, HUBAND, image_of_triangle(*_VFM1_CENTRES), objectives=3),
    "VU1": Definition(_vu1, [(-3, 3)] * 2, HUBAND, image_of_paths([(0, 0), (3, 0), (3, 3)])),
    "VU2": Definition(_vu2, [(-3, 3)] * 2, HUBAND, image_of_paths([(-3, -3), (0, -3)])),
}  # fmt: skip
