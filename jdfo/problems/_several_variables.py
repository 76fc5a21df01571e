"""The stand-alone problems of the DMS collection in three or more variables, and the usual Kursawe."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jdfo.problems._definition import Definition, Scalars, bind, like, squared_distances
from jdfo.problems._fronts import curve, image_of_paths, image_of_triangle
from jdfo.problems._sources import CHENG_LI, HUBAND, KURSAWE, NEGATED, OKABE, WRONG_PI

_ROOT2 = math.sqrt(2)
# x3 is best at its lower bound. The others grow in proportion 1 : √2 : √2, as far as the box lets them.
_CL1_SET = (
    (1, _ROOT2, _ROOT2, 1),
    (1, _ROOT2, _ROOT2, _ROOT2),
    (3 / _ROOT2, 3, _ROOT2, 3),
    (3, 3, _ROOT2, 3),
)
_MOP2_CENTRES = ((0.5,) * 4, (-0.5,) * 4)
_ZLT1_CENTRES = tuple(tuple(row) for row in np.eye(3, 10).tolist())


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
    ripple = jnp.sin(x) ** 3 if cube_the_sine else jnp.sin(x**3)
    neighbours = jnp.sqrt(x[:-1] ** 2 + x[1:] ** 2)
    return -10 * jnp.sum(jnp.exp(-0.2 * neighbours)), jnp.sum(abs(x) ** 0.8 + 5 * ripple)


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
    "CL1": Definition(_cl1, [(1, 3), (_ROOT2, 3), (_ROOT2, 3), (1, 3)], CHENG_LI, image_of_paths(_CL1_SET)),
    "FES1": Definition(bind(_fes, "ab"), [(0, 1)] * 10, HUBAND),
    "FES2": Definition(bind(_fes, "bcd"), [(0, 1)] * 10, HUBAND, objectives=3),
    "FES3": Definition(bind(_fes, "acde"), [(0, 1)] * 10, HUBAND, objectives=4),
    "Kursawe": Definition(
        bind(_kursawe, True), [(-5, 5)] * 3, KURSAWE,
        note="This has sin(x)³ where the usual Kursawe, which the collection calls MOP4, has sin(x³).",
    ),
    "MOP2": Definition(_mop2, [(-4, 4)] * 4, HUBAND, image_of_paths(_MOP2_CENTRES)),
    "MOP4": TEXTBOOK["Kursawe"]._replace(source=HUBAND, note="This is the usual Kursawe."),
    "OKA2": Definition(
        _oka2, [(-math.pi, math.pi), (-5, 5), (-5, 5)], OKABE, curve(_oka2_front), note=WRONG_PI
    ),
    "QV1": Definition(_qv1, [(-5.12, 5.12)] * 10, HUBAND, note="The source has 16 variables, not 10."),
    "SK2": Definition(_sk2, [(-10, 10)] * 4, HUBAND, note=NEGATED),
    "ZLT1": Definition(
        bind(squared_distances, _ZLT1_CENTRES), [(-1000, 1000)] * 10, HUBAND,
        image_of_triangle(*_ZLT1_CENTRES), objectives=3, note="The source has 100 variables, not 10.",
    ),
}  # fmt: skip
