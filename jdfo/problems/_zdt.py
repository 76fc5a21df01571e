"""ZDT and Jin's problems. All have f2 = g h(f1 / g, f1), with the front where g is 1."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jdfo.core.errors import whole_number
from jdfo.problems._definition import Definition, Scalars, bind
from jdfo.problems._fronts import KnownFront, curve
from jdfo.problems._sources import JIN, ZDT

Distance = Callable[[jax.Array], jax.Array]
Shape = Callable[[Any, Any], jax.Array]


def mean_distance(rest: jax.Array) -> jax.Array:
    return 1 + 9 * jnp.mean(rest)


def root_distance(rest: jax.Array) -> jax.Array:
    return 1 + 9 * jnp.mean(rest) ** 0.25


def rastrigin(rest: jax.Array) -> jax.Array:
    return 1 + jnp.sum(rest**2 + 10 * (1 - jnp.cos(4 * math.pi * rest)))


def convex(ratio: jax.Array, f1: jax.Array) -> jax.Array:
    return 1 - ratio**0.5


def concave(ratio: jax.Array, f1: jax.Array) -> jax.Array:
    return 1 - ratio**2


def disconnected(ratio: jax.Array, f1: jax.Array) -> jax.Array:
    return 1 - ratio**0.5 - ratio * jnp.sin(10 * math.pi * f1)


def _convex_then_concave(ratio: jax.Array, f1: jax.Array) -> jax.Array:
    return 1 - ratio**0.25 - ratio**4


def objectives(f1: jax.Array, g: jax.Array, shape: Shape) -> Scalars:
    return f1, g * shape(f1 / g, f1)


def front(shape: Shape, least_f1: float = 0.0) -> KnownFront:
    return curve(_at_unit_distance, shape, least_f1)


def _at_unit_distance(t: np.ndarray, shape: Shape, least_f1: float) -> np.ndarray:
    f1 = least_f1 + (1 - least_f1) * t
    return np.column_stack([f1, shape(f1, f1)])


def _standard(x: jax.Array, distance: Distance, shape: Shape) -> Scalars:
    return objectives(x[0], distance(x[1:]), shape)


def _zdt6_objectives(x: jax.Array) -> Scalars:
    f1 = 1 - jnp.exp(-4 * x[0]) * jnp.sin(6 * math.pi * x[0]) ** 6
    return objectives(f1, root_distance(x[1:]), concave)


def _box(n: int, rest: tuple[float, float] = (0, 1)) -> list[tuple[float, float]]:
    return [(0, 1), *[rest] * (whole_number("n", n, 2) - 1)]


def _zdt1_to_3(shape: Shape, *, n: int = 30) -> Definition:
    return Definition(bind(_standard, mean_distance, shape), _box(n), ZDT, front=front(shape))


def _zdt4(*, n: int = 10) -> Definition:
    return Definition(bind(_standard, rastrigin, convex), _box(n, (-5, 5)), ZDT, front=front(convex))


def _zdt6(*, n: int = 10) -> Definition:
    # f1 is least where its derivative first vanishes: tan(6π x) = 9π.
    phase = math.atan(9 * math.pi)
    least_f1 = 1 - math.exp(-4 * phase / (6 * math.pi)) * math.sin(phase) ** 6
    return Definition(_zdt6_objectives, _box(n), ZDT, front=front(concave, least_f1))


TEXTBOOK: dict[str, Callable[..., Definition]] = {
    "ZDT1": functools.partial(_zdt1_to_3, convex),
    "ZDT2": functools.partial(_zdt1_to_3, concave),
    "ZDT3": functools.partial(_zdt1_to_3, disconnected),
    "ZDT4": _zdt4,
    "ZDT6": _zdt6,
}

COLLECTION = {
    **{name: define() for name, define in TEXTBOOK.items()},
    "Jin2": _zdt1_to_3(convex, n=2)._replace(source=JIN),
    "Jin3": _zdt1_to_3(concave, n=2)._replace(source=JIN),
    "Jin4": _zdt1_to_3(_convex_then_concave, n=2)._replace(source=JIN),
}
