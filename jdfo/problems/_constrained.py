"""Classic problems with inequality constraints. The constraints are scaled as in pymoo."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jdfo.core.output import Output
from jdfo.problems._definition import Definition, like, squared_distances
from jdfo.problems._fronts import curve, image_of, image_of_paths
from jdfo.problems._sources import BINH_KORN, DEB_SUNDAR, OSYCZKA_KUNDU, TANAKA


def _bnh(x: jax.Array) -> Output:
    origin, target, allowed, forbidden = squared_distances(x, [(0, 0), (5, 5), (5, 0), (8, -3)])
    return Output((4 * origin, target), (allowed / 25 - 1, 1 - forbidden / 7.7))


def _tnk(x: jax.Array) -> Output:
    origin, centre = squared_distances(x, [(0, 0), (0.5, 0.5)])
    return Output(x, (1 + 0.1 * jnp.cos(16 * jnp.arctan2(x[0], x[1])) - origin, 2 * centre - 1))


def _tnk_wavy_boundary(t: np.ndarray) -> np.ndarray:
    z = np.sqrt(1 + 0.1 * np.cos(8 * np.pi * t)) * np.exp(0.5j * np.pi * t)
    return np.column_stack([z.real, z.imag])


def _osy(x: jax.Array) -> Output:
    x1, x2, x3, x4, x5, x6 = x
    f1 = -jnp.sum(like(x, [25, 1, 1, 1, 1]) * (x[:5] - like(x, [2, 2, 1, 4, 1])) ** 2)
    g = (
        1 - (x1 + x2) / 2,
        (x1 + x2) / 6 - 1,
        (x2 - x1) / 2 - 1,
        (x1 - 3 * x2) / 2 - 1,
        ((x3 - 3) ** 2 + x4) / 4 - 1,
        1 - ((x5 - 3) ** 2 + x6) / 4,
    )
    return Output((f1, jnp.sum(x**2)), g)


def _welded_beam(x: jax.Array) -> Output:
    weld, length, height, width = x
    load, overhang = 6000, 14
    cost = 1.10471 * weld**2 * length + 0.04811 * height * width * (overhang + length)
    deflection = 2.1952 / (width * height**3)

    throat_area = math.sqrt(2) * weld * length
    radius = jnp.sqrt(length**2 + (weld + height) ** 2) / 2
    polar_moment = throat_area * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct, torsional = load / throat_area, load * (overhang + length / 2) * radius / polar_moment
    shear = jnp.sqrt(direct**2 + torsional**2 + direct * torsional * length / radius)
    bending = 6 * load * overhang / (width * height**2)
    buckling_load = 64746.022 * (1 - 0.0282346 * height) * height * width**3
    g = shear / 13600 - 1, bending / 30000 - 1, (weld - width) / 4.875, 1 - buckling_load / load
    return Output((cost, deflection), g)


_TNK_BOX = [(0, math.pi), (1e-30, math.pi)]
_OSY_BOX = [(0, 10), (0, 10), (1, 5), (0, 6), (1, 5), (0, 10)]
_BEAM_BOX = [(0.125, 5), (0.1, 10), (0.1, 10), (0.125, 5)]
_BNH_FRONT = image_of_paths([(0, 0), (3, 3), (5, 3)])
_TNK_FRONT = image_of(curve(_tnk_wavy_boundary))
# The last two paths cross in the objectives, and each is dominated beyond the crossing.
_OSY_FRONT = image_of_paths(
    [(5, 1, 5, 0, 5, 0), (5, 1, 1, 0, 5, 0)],
    [(5, 1, 5, 0, 1, 0), (5, 1, 1, 0, 1, 0), (4, 2 / 3, 1, 0, 1, 0)],
    [(0, 2, 4, 0, 1, 0), (0, 2, 1, 0, 1, 0), (1, 1, 1, 0, 1, 0)],
)

TEXTBOOK = {
    "BNH": Definition(_bnh, [(0, 5), (0, 3)], BINH_KORN, front=_BNH_FRONT, constraints=2),
    "TNK": Definition(_tnk, _TNK_BOX, TANAKA, front=_TNK_FRONT, constraints=2),
    "OSY": Definition(_osy, _OSY_BOX, OSYCZKA_KUNDU, front=_OSY_FRONT, constraints=6),
    "welded-beam": Definition(_welded_beam, _BEAM_BOX, DEB_SUNDAR, constraints=4),
}
