"""DTLZ. The first m - 1 variables set the position on the front, and the other k the distance from it.

Each problem is `shape(position, g(distance))`.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jdfo.core.errors import InputError, whole_number
from jdfo.problems._definition import Definition, bind
from jdfo.problems._fronts import KnownFront, cube, curve, running_minimisers, simplex, sphere, surface
from jdfo.problems._sources import DTLZ_2002, DTLZ_2005

Shape = Callable[[jax.Array, jax.Array], jax.Array]
G = Callable[[jax.Array], jax.Array]


def _sphere_g(distance: jax.Array) -> jax.Array:
    return jnp.sum((distance - 0.5) ** 2)


def _rastrigin_g(distance: jax.Array) -> jax.Array:
    return 100 * jnp.sum((distance - 0.5) ** 2 + (1 - jnp.cos(20 * math.pi * (distance - 0.5))))


def _biased_g(distance: jax.Array) -> jax.Array:
    return _sphere_g(distance**100)


def _root_g(distance: jax.Array) -> jax.Array:
    return jnp.sum(distance**0.1)


def _linear_g(distance: jax.Array) -> jax.Array:
    """One more than the source's g."""
    return 2 + 9 * jnp.mean(distance)


def products(factors: jax.Array, last: jax.Array) -> jax.Array:
    """Objective j multiplies the first m - j entries of `factors` by the next entry of `last`."""
    one = jnp.ones(1, factors.dtype)
    return jnp.flip(jnp.concatenate([one, jnp.cumprod(factors)]) * jnp.concatenate([last, one]))


def _spherical(position: jax.Array, g: jax.Array) -> jax.Array:
    angles = math.pi / 2 * position
    return (1 + g) * products(jnp.cos(angles), jnp.sin(angles))


def _degenerate(position: jax.Array, g: jax.Array) -> jax.Array:
    return _spherical(jnp.concatenate([position[:1], (0.5 + g * position[1:]) / (1 + g)]), g)


def _linear(position: jax.Array, g: jax.Array) -> jax.Array:
    return (1 + g) / 2 * products(position, 1 - position)


def _biased(position: jax.Array, g: jax.Array) -> jax.Array:
    return _spherical(position**100, g)


def _dtlz7_term(position: Any) -> jax.Array:
    return -position * (1 + jnp.sin(3 * math.pi * position))


def _disconnected(position: jax.Array, g: jax.Array) -> jax.Array:
    return jnp.append(position, (len(position) + 1) * g + jnp.sum(_dtlz7_term(position)))


def _objectives(x: jax.Array, shape: Shape, g: G, m: int) -> jax.Array:
    return shape(x[: m - 1], g(x[m - 1 :]))


def _plane_points(count: int, m: int) -> np.ndarray:
    return simplex(count, m) / 2


def _arc_points(t: np.ndarray, m: int) -> np.ndarray:
    across, up = np.sin(np.pi / 2 * t) / np.sqrt(m - 1), np.sin(np.pi / 2 * (1 - t))
    return np.column_stack([*[across] * (m - 1), up])


def _disconnected_points(count: int, m: int) -> np.ndarray:
    # The last objective is a sum of one term for each of the others, so dominance is decided term by term.
    position = running_minimisers(_dtlz7_term, cube(count, m - 1))
    return np.column_stack([position, 2 * m + np.sum(np.asarray(_dtlz7_term(position)), axis=1)])


def _front(shape: Shape, m: int) -> KnownFront | None:
    if shape in (_linear, _disconnected):
        return surface(_plane_points if shape is _linear else _disconnected_points, m)
    if shape is _degenerate and m > 3:
        return None  # the arc is then only a part of the front
    return curve(_arc_points, m) if shape is _degenerate or m == 2 else surface(sphere, (1,) * m)


def _dtlz(shape: Shape, g: G, default_k: int, *, n: int | None = None, m: int = 3) -> Definition:
    m = whole_number("m", m, 2)
    n = m - 1 + default_k if n is None else whole_number("n", n, 2)
    if n < m:
        raise InputError(f"n must be at least m = {m}, not {n}. Raise n, lower m, or leave n out.")
    formula = bind(_objectives, shape, g, m)
    return Definition(formula, [(0, 1)] * n, DTLZ_2005, front=_front(shape, m), objectives=m)


TEXTBOOK = {
    "DTLZ1": functools.partial(_dtlz, _linear, _rastrigin_g, 5),
    "DTLZ2": functools.partial(_dtlz, _spherical, _sphere_g, 10),
    "DTLZ3": functools.partial(_dtlz, _spherical, _rastrigin_g, 10),
    "DTLZ4": functools.partial(_dtlz, _biased, _sphere_g, 10),
    "DTLZ5": functools.partial(_dtlz, _degenerate, _sphere_g, 10),
    "DTLZ6": functools.partial(_dtlz, _degenerate, _root_g, 10),
    "DTLZ7": functools.partial(_dtlz, _disconnected, _linear_g, 20),
}

_VERSIONS_OF_COLLECTION = {
    **{name: (TEXTBOOK[name], "") for name in ("DTLZ1", "DTLZ2", "DTLZ3")},
    "DTLZ4": (
        functools.partial(_dtlz, _biased, _biased_g, 10),
        "Unlike the usual DTLZ4, this raises the distance variables to the power 100 as well.",
    ),
    "DTLZ5": (TEXTBOOK["DTLZ6"], "This is the problem usually called DTLZ6."),
    "DTLZ6": (TEXTBOOK["DTLZ7"], "This is the problem usually called DTLZ7."),
}

COLLECTION = {
    name + suffix: define(**size)._replace(source=DTLZ_2002, note=note)
    for name, (define, note) in _VERSIONS_OF_COLLECTION.items()
    for suffix, size in (("", {}), ("n2", {"n": 2, "m": 2}))
}
