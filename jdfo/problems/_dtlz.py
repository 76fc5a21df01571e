"""DTLZ. The first m - 1 variables set the position on the front, and the other k the distance from it."""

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


def _sphere_g(distance: jax.Array) -> jax.Array:
    return jnp.sum((distance - 0.5) ** 2)


def _rastrigin_g(distance: jax.Array) -> jax.Array:
    return 100 * jnp.sum((distance - 0.5) ** 2 + (1 - jnp.cos(20 * math.pi * (distance - 0.5))))


def _products(factors: jax.Array, last: jax.Array) -> jax.Array:
    """Objective j multiplies the first m - j entries of `factors` by the next entry of `last`."""
    one = jnp.ones(1, factors.dtype)
    return jnp.flip(jnp.concatenate([one, jnp.cumprod(factors)]) * jnp.concatenate([last, one]))


def _on_sphere(position: jax.Array, g: jax.Array) -> jax.Array:
    angles = math.pi / 2 * position
    return (1 + g) * _products(jnp.cos(angles), jnp.sin(angles))


def _degenerate(position: jax.Array, g: jax.Array) -> jax.Array:
    return _on_sphere(jnp.concatenate([position[:1], (0.5 + g * position[1:]) / (1 + g)]), g)


def _dtlz1(position: jax.Array, distance: jax.Array) -> jax.Array:
    return (1 + _rastrigin_g(distance)) / 2 * _products(position, 1 - position)


def _dtlz2(position: jax.Array, distance: jax.Array) -> jax.Array:
    return _on_sphere(position, _sphere_g(distance))


def _dtlz3(position: jax.Array, distance: jax.Array) -> jax.Array:
    return _on_sphere(position, _rastrigin_g(distance))


def _dtlz4(position: jax.Array, distance: jax.Array) -> jax.Array:
    return _dtlz2(position**100, distance)


def _dtlz4_of_collection(position: jax.Array, distance: jax.Array) -> jax.Array:
    return _dtlz4(position, distance**100)


def _dtlz5(position: jax.Array, distance: jax.Array) -> jax.Array:
    return _degenerate(position, _sphere_g(distance))


def _dtlz6(position: jax.Array, distance: jax.Array) -> jax.Array:
    return _degenerate(position, jnp.sum(distance**0.1))


def _dtlz7_term(position: Any) -> jax.Array:
    return -position * (1 + jnp.sin(3 * math.pi * position))


def _dtlz7(position: jax.Array, distance: jax.Array) -> jax.Array:
    m = len(position) + 1
    return jnp.append(position, m * (2 + 9 * jnp.mean(distance)) + jnp.sum(_dtlz7_term(position)))


def _split(x: jax.Array, objectives: Callable[..., jax.Array], m: int) -> jax.Array:
    return objectives(x[: m - 1], x[m - 1 :])


def _plane_points(count: int, m: int) -> np.ndarray:
    return simplex(count, m) / 2


def _arc_points(t: np.ndarray, m: int) -> np.ndarray:
    across, up = np.sin(np.pi / 2 * t) / np.sqrt(m - 1), np.sin(np.pi / 2 * (1 - t))
    return np.column_stack([*[across] * (m - 1), up])


def _disconnected_points(count: int, m: int) -> np.ndarray:
    # The last objective is a sum of one term for each of the others, so dominance is decided term by term.
    position = running_minimisers(_dtlz7_term, cube(count, m - 1))
    return np.column_stack([position, 2 * m + np.sum(np.asarray(_dtlz7_term(position)), axis=1)])


def _plane(m: int) -> KnownFront:
    return surface(_plane_points, m)


def _sphere(m: int) -> KnownFront:
    return curve(_arc_points, m) if m == 2 else surface(sphere, (1,) * m)


def _arc(m: int) -> KnownFront | None:
    # With four or more objectives the arc is only a part of the front.
    return curve(_arc_points, m) if m <= 3 else None


def _disconnected(m: int) -> KnownFront:
    return surface(_disconnected_points, m)


def _dtlz(
    objectives: Callable[..., jax.Array],
    front: Callable[[int], KnownFront | None],
    default_k: int,
    *,
    n: int | None = None,
    m: int = 3,
) -> Definition:
    m = whole_number("m", m, 2)
    n = m - 1 + default_k if n is None else whole_number("n", n, 2)
    if n < m:
        raise InputError(f"n must be at least m = {m}, not {n}. Raise n, lower m, or leave n out.")
    return Definition(bind(_split, objectives, m), [(0, 1)] * n, DTLZ_2005, front=front(m), objectives=m)


TEXTBOOK = {
    "DTLZ1": functools.partial(_dtlz, _dtlz1, _plane, 5),
    "DTLZ2": functools.partial(_dtlz, _dtlz2, _sphere, 10),
    "DTLZ3": functools.partial(_dtlz, _dtlz3, _sphere, 10),
    "DTLZ4": functools.partial(_dtlz, _dtlz4, _sphere, 10),
    "DTLZ5": functools.partial(_dtlz, _dtlz5, _arc, 10),
    "DTLZ6": functools.partial(_dtlz, _dtlz6, _arc, 10),
    "DTLZ7": functools.partial(_dtlz, _dtlz7, _disconnected, 20),
}

_VERSIONS_OF_COLLECTION = {
    "DTLZ1": (TEXTBOOK["DTLZ1"], ""),
    "DTLZ2": (TEXTBOOK["DTLZ2"], ""),
    "DTLZ3": (TEXTBOOK["DTLZ3"], ""),
    "DTLZ4": (
        functools.partial(_dtlz, _dtlz4_of_collection, _sphere, 10),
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
