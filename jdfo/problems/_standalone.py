"""The problems of the DMS collection that belong to no family, and the usual Kursawe."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jdfo.problems._definition import Definition, Scalars, bind, like, squared_distances
from jdfo.problems._fronts import curve, image_of, image_of_paths, image_of_triangle, simplex, surface
from jdfo.problems._sources import CHENG_LI, FONSECA, HUBAND, HWANG_MASUD, JIN, KURSAWE, LOVISON, OKABE

NEGATED = "The DMS collection maximises this problem; here every objective is negated."
_WRONG_PI = "The 2010 model files of the DMS collection had a wrong π, so results from them may differ."

_COS, _SIN = math.cos(math.pi / 12), math.sin(math.pi / 12)
_EX005_SET = (0, 2), (-1, 2), (-1, 1)
_LOVISON2_SET = [(0, -0.5), (0, -0.25)], [(-0.5, -0.25), (-0.5, 0.5)]
_VFM1_CENTRES = ((0, 1), (0, -1), (1, 0))

# Each row is a Gaussian: its height, its sharpness, and the two coordinates of its centre.
_FAR1_TERMS = (
    ((-2, 15, 0.1, 0), (-1, 20, 0.6, 0.6), (1, 20, -0.6, 0.6), (1, 20, 0.6, -0.6), (1, 20, -0.6, -0.6)),
    ((2, 20, 0, 0), (1, 20, 0.4, 0.6), (-1, 20, -0.5, 0.7), (-1, 20, 0.5, -0.7), (1, 20, -0.4, -0.8)),
)
# Each row (a, b, c, d) is a term (a x + b y - c)² / d.
_MOP7_TERMS = (
    ((1, 0, 2, 2), (0, 1, -1, 13)),
    ((1, 1, 3, 36), (-1, 1, -2, 8)),
    ((1, 2, 1, 175), (-1, 2, 0, 17)),
)
_ROOT2 = math.sqrt(2)
_CL1_BOX = [(1, 3), (_ROOT2, 3), (_ROOT2, 3), (1, 3)]
# x3 is best at its lower bound. The others grow in proportion 1 : √2 : √2, as far as the box lets them.
_CL1_SET = (1, _ROOT2, _ROOT2, 1), (1, _ROOT2, _ROOT2, _ROOT2), (3 / _ROOT2, 3, _ROOT2, 3), (3, 3, _ROOT2, 3)
_MOP2_CENTRES = ((0.5,) * 4, (-0.5,) * 4)
_ZLT1_CENTRES = tuple(tuple(row) for row in np.eye(3, 10).tolist())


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


def _distances(bounds: tuple[float, float], *centres: tuple[float, ...]) -> Definition:
    """The problem whose objectives are the squared distances to two or three points."""
    front = image_of_paths(centres) if len(centres) == 2 else image_of_triangle(*centres)
    box = [bounds] * len(centres[0])
    return Definition(bind(squared_distances, centres), box, HUBAND, front=front, objectives=len(centres))


def _ex005(point: jax.Array) -> Scalars:
    x, y = point
    return x**2 - y**2, x / y


def _far1(point: jax.Array) -> jax.Array:
    x, y = point
    height, sharpness, a, b = (like(point, column) for column in np.moveaxis(np.array(_FAR1_TERMS), 2, 0))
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


def _lovison(formula: Any, box: Any, front: Any) -> Definition:
    return Definition(formula, box, LOVISON, front=front, note=NEGATED)


def _lovison1(point: jax.Array) -> Scalars:
    x, y = point
    return 1.05 * x**2 + 0.98 * y**2, 0.99 * (x - 3) ** 2 + 1.03 * (y - 2.5) ** 2


def _lovison1_set(w: np.ndarray) -> np.ndarray:
    """The minimisers of (1 - w) f1 + w f2, like the other Pareto sets that take a weight `w`."""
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
    sine_terms = like(point, [(0.5, 1), (1.5, 2)]) * sines[None]
    terms = sine_terms - like(point, [(2, 1.5), (1, 0.5)]) * cosines[None]
    return 1 + jnp.sum(terms.sum(axis=1) ** 2), (x + 3) ** 2 + (y + 1) ** 2


def _mop5(point: jax.Array) -> Scalars:
    x, y = point
    r = x**2 + y**2
    quadratic = (3 * x - 2 * y + 4) ** 2 / 8 + (x - y + 1) ** 2 / 27 + 15
    return r / 2 + jnp.sin(r), quadratic, 1 / (r + 1) - 1.1 * jnp.exp(-r)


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
    scale = 2 / (1 + w * (1 - w))
    return np.column_stack([1 + w * scale, 3 - (1 - w) * scale])


def _vfm1(point: jax.Array) -> jax.Array:
    return squared_distances(point, _VFM1_CENTRES) + like(point, [0, 1, 2])


def _vu1(point: jax.Array) -> Scalars:
    x, y = point
    return 1 / (x**2 + y**2 + 1), x**2 + 3 * y**2 + 1


def _vu2(point: jax.Array) -> Scalars:
    x, y = point
    return x + y + 1, x**2 + 2 * y - 1


def _cl1(x: jax.Array) -> Scalars:
    x1, x2, x3, x4 = x
    volume = 200 * (2 * x1 + _ROOT2 * x2 + jnp.sqrt(x3) + x4)
    return volume, 0.02 * jnp.sum(like(x, [1, _ROOT2, -_ROOT2, 1]) / x)


def _fes(x: jax.Array, sums: str) -> jax.Array:
    """Each objective is one of five sums of a power of the distances to a target."""
    n = len(x)
    i = np.arange(1, n + 1)
    targets_and_powers = {
        "a": (np.exp((i / n) ** 2) / 3, 0.5),
        "b": (0.5 * np.cos(10 * np.pi * i / n) + 0.5, 2),
        "c": ((np.sin(i - 1) * np.cos(i - 1)) ** 2, 0.5),
        "d": (0.25 * np.cos(i - 1) * np.cos(2 * i - 2) + 0.5, 0.5),
        "e": (0.5 * np.sin(1000 * np.pi * i / n) + 0.5, 2),
    }
    targets, powers = zip(*(targets_and_powers[letter] for letter in sums), strict=True)
    return jnp.sum(abs(x[None] - like(x, np.array(targets))) ** like(x, np.array(powers)[:, None]), axis=1)


def _kursawe(x: jax.Array, cube_the_sine: bool) -> Scalars:
    sine = jnp.sin(x) ** 3 if cube_the_sine else jnp.sin(x**3)
    neighbours = jnp.sqrt(x[:-1] ** 2 + x[1:] ** 2)
    return -10 * jnp.sum(jnp.exp(-0.2 * neighbours)), jnp.sum(abs(x) ** 0.8 + 5 * sine)


def _mop2(x: jax.Array) -> jax.Array:
    return -jnp.expm1(-squared_distances(x, _MOP2_CENTRES))


def _oka2(x: jax.Array) -> Scalars:
    angle = x[0]
    helix = 5 * jnp.stack([jnp.cos(angle), jnp.sin(angle)])
    return angle, 1 - ((angle + math.pi) / (2 * math.pi)) ** 2 + jnp.sum(abs(x[1:] - helix) ** (1 / 3))


def _oka2_front(t: np.ndarray) -> np.ndarray:
    return np.column_stack([np.pi * (2 * t - 1), 1 - t**2])


def _qv1(x: jax.Array) -> jax.Array:
    z = x[None] - like(x, [[0], [1.5]])
    # 10 (1 - cos 2t) as a square: the fourth root would turn a rounding error at the minimum into 1e-4.
    return jnp.mean(z**2 + 20 * jnp.sin(math.pi * z) ** 2, axis=1) ** 0.25


def _sk2(x: jax.Array) -> Scalars:
    return jnp.sum((x - like(x, [2, -3, 5, 4])) ** 2) - 5, -jnp.sum(jnp.sin(x)) / (1 + jnp.sum(x**2) / 100)


TEXTBOOK = {"Kursawe": Definition(bind(_kursawe, False), [(-5, 5)] * 3, KURSAWE)}

COLLECTION = {
    # One variable
    "DG01": Definition(_dg01, [(-10, 13)], HUBAND, front=image_of_paths([-math.pi / 2 - 0.7, -math.pi / 2])),
    "MHHM1": _distances((0, 1), (0.8,), (0.85,), (0.9,))._replace(front=image_of_paths([0.8, 0.9])),
    "MLF1": Definition(_mlf1, [(0, 20)], HUBAND, front=image_of_paths([15, 18])),
    "MOP1": _distances((-1e5, 1e5), (0,), (2,)),
    "Sch1": Definition(_sch1, [(0, 5)], HUBAND, front=image_of_paths([1, 2], [4, 5])),
    "SK1": Definition(_sk1, [(-10, 10)], HUBAND, front=image_of_paths([-10, 10]), note=NEGATED),
    "SSFYY2": Definition(_ssfyy2, [(-100, 100)], HUBAND, front=image_of_paths([0, 4])),
    # Two variables
    "BK1": _distances((-5, 10), (0, 0), (5, 5)),
    "ex005": Definition(_ex005, [(-1, 2), (1, 2)], HWANG_MASUD, front=image_of_paths(_EX005_SET)),
    "Far1": Definition(_far1, [(-1, 1)] * 2, HUBAND),
    "Fonseca": Definition(
        _fonseca, [(-4, 4)] * 2, FONSECA, front=image_of_paths([(1, -1), (-1, 1)]),
        note="The centres are (1, -1) and (-1, 1). The version with centres at ±1/√n is MOP2.",
    ),
    "IKK1": Definition(_ikk1, [(-50, 50)] * 2, HUBAND, front=image_of_paths([(0, 0), (20, 0)]), objectives=3),
    "IM1": Definition(_im1, [(1, 4), (1, 2)], HUBAND, front=image_of_paths([(1, 2), (4, 2)])),
    "Jin1": Definition(_jin1, [(0, 1)] * 2, JIN, front=image_of_paths([(0, 0), (1, 1)])),
    "LE1": Definition(_le1, [(-5, 10)] * 2, HUBAND, front=image_of_paths([(0, 0), (0.5, 0.5)])),
    "lovison1": _lovison(_lovison1, [(0, 3)] * 2, image_of(curve(_lovison1_set))),
    "lovison2": _lovison(_lovison2, [(-0.5, 0), (-0.5, 0.5)], image_of_paths(*_LOVISON2_SET)),
    "lovison3": _lovison(_lovison3, [(0, 6), (-4, 4)], image_of(curve(_lovison3_set))),
    "lovison4": _lovison(_lovison4, [(0, 6), (-1, 1)], None),
    "LRS1": _distances((-50, 50), (0, 0), (-2, 0)),
    "MHHM2": _distances((0, 1), (0.8, 0.6), (0.85, 0.7), (0.9, 0.6)),
    "MLF2": Definition(_mlf2, [(-2, 2)] * 2, HUBAND, note=NEGATED),
    "MOP3": Definition(_mop3, [(-math.pi, math.pi)] * 2, HUBAND, note=NEGATED),
    "MOP5": Definition(_mop5, [(-30, 30)] * 2, HUBAND, objectives=3),
    "MOP7": Definition(_mop7, [(-400, 400)] * 2, HUBAND, front=image_of(surface(_mop7_set)), objectives=3),
    "OKA1": Definition(
        _oka1, [(6 * _SIN, 6 * _SIN + 2 * math.pi * _COS), (-2 * math.pi * _SIN, 6 * _COS)], OKABE,
        front=curve(_oka1_front), note=_WRONG_PI,
    ),
    "SP1": Definition(_sp1, [(-1, 5)] * 2, HUBAND, front=image_of(curve(_sp1_set))),
    "SSFYY1": _distances((-100, 100), (0, 0), (1, 2)),
    "VFM1": Definition(_vfm1, [(-2, 2)] * 2, HUBAND, front=image_of_triangle(*_VFM1_CENTRES), objectives=3),
    "VU1": Definition(_vu1, [(-3, 3)] * 2, HUBAND, front=image_of_paths([(0, 0), (3, 0), (3, 3)])),
    "VU2": Definition(_vu2, [(-3, 3)] * 2, HUBAND, front=image_of_paths([(-3, -3), (0, -3)])),
    # Three or more
    "CL1": Definition(_cl1, _CL1_BOX, CHENG_LI, front=image_of_paths(_CL1_SET)),
    "FES1": Definition(bind(_fes, "ab"), [(0, 1)] * 10, HUBAND),
    "FES2": Definition(bind(_fes, "bcd"), [(0, 1)] * 10, HUBAND, objectives=3),
    "FES3": Definition(bind(_fes, "acde"), [(0, 1)] * 10, HUBAND, objectives=4),
    "Kursawe": Definition(
        bind(_kursawe, True), [(-5, 5)] * 3, KURSAWE,
        note="This has sin(x)³ where the usual Kursawe, which the collection calls MOP4, has sin(x³).",
    ),
    "MOP2": Definition(_mop2, [(-4, 4)] * 4, HUBAND, front=image_of_paths(_MOP2_CENTRES)),
    "MOP4": TEXTBOOK["Kursawe"]._replace(source=HUBAND, note="This is the usual Kursawe."),
    "OKA2": Definition(
        _oka2, [(-math.pi, math.pi), (-5, 5), (-5, 5)], OKABE, front=curve(_oka2_front), note=_WRONG_PI
    ),
    "QV1": Definition(_qv1, [(-5.12, 5.12)] * 10, HUBAND, note="The source has 16 variables, not 10."),
    "SK2": Definition(_sk2, [(-10, 10)] * 4, HUBAND, note=NEGATED),
    "ZLT1": _distances((-1000, 1000), *_ZLT1_CENTRES)._replace(note="The source has 100 variables, not 10."),
}  # fmt: skip
