"""UF1 to UF10, the problems of the CEC 2009 competition that have no constraints.

The first m - 1 variables place a point on a shape. Each other variable has an offset from a curved Pareto
set, and adds to one objective: variable j to the objective i with j = i modulo m, both counted from 1.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jdfo.core.errors import whole_number
from jdfo.problems import _zdt
from jdfo.problems._definition import Definition, Scalars, bind, like
from jdfo.problems._fronts import KnownFront, curve, pieces, simplex, sphere, surface
from jdfo.problems._sources import ZHANG

Shape = Callable[[jax.Array], Scalars]
# Both take the numbers j of the variables in question: after all of x, and after their offsets.
ParetoSet = Callable[[jax.Array, np.ndarray], jax.Array]
Distance = Callable[[jax.Array, np.ndarray], jax.Array]

_EPSILON = 0.1  # adds to the height of the bumps that break a front into pieces
_UF5_BUMPS, _UF6_BUMPS = 20, 2


def _sine_set(x: jax.Array, j: np.ndarray) -> jax.Array:
    return jnp.sin(6 * math.pi * x[0] + like(x, j * math.pi / len(x)))


def _spiral_set(x: jax.Array, j: np.ndarray) -> jax.Array:
    angle = 6 * math.pi * x[0] + like(x, j * math.pi / len(x))
    radius = 0.3 * x[0] * (x[0] * jnp.cos(4 * angle) + 2)
    return radius * jnp.where(j % 2 == 1, jnp.cos(angle), jnp.sin(angle))


def _power_set(x: jax.Array, j: np.ndarray) -> jax.Array:
    return x[0] ** like(x, 0.5 + 1.5 * (j - 2) / (len(x) - 2))


def _surface_set(x: jax.Array, j: np.ndarray) -> jax.Array:
    return 2 * x[1] * jnp.sin(2 * math.pi * x[0] + like(x, j * math.pi / len(x)))


def _squares(y: jax.Array, j: np.ndarray) -> jax.Array:
    return jnp.sum(y**2)


def _griewank(y: jax.Array, j: np.ndarray) -> jax.Array:
    return 4 * jnp.sum(y**2) + 2 * (1 - jnp.prod(jnp.cos(like(y, 20 * math.pi / np.sqrt(j)) * y)))


def _fading(y: jax.Array, j: np.ndarray) -> jax.Array:
    return jnp.sum(abs(y) / (1 + jnp.exp(2 * abs(y))))


def _uf5_ripples(y: jax.Array, j: np.ndarray) -> jax.Array:
    return jnp.sum(2 * y**2 + (1 - jnp.cos(4 * math.pi * y)))


def _uf10_ripples(y: jax.Array, j: np.ndarray) -> jax.Array:
    return jnp.sum(4 * y**2 + (1 - jnp.cos(8 * math.pi * y)))


def _convex(x: jax.Array) -> Scalars:
    return x[0], 1 - jnp.sqrt(x[0])


def _concave(x: jax.Array) -> Scalars:
    return x[0], 1 - x[0] ** 2


def _isolated(x: jax.Array) -> Scalars:
    bump = (1 / _UF5_BUMPS + _EPSILON) * abs(jnp.sin(_UF5_BUMPS * math.pi * x[0]))
    return x[0] + bump, 1 - x[0] + bump


def _broken_line(x: jax.Array) -> Scalars:
    bump = (1 / _UF6_BUMPS + 2 * _EPSILON) * jnp.maximum(jnp.sin(2 * _UF6_BUMPS * math.pi * x[0]), 0)
    return x[0] + bump, 1 - x[0] + bump


def _biased_line(x: jax.Array) -> Scalars:
    return x[0] ** 0.2, 1 - x[0] ** 0.2


def _spherical(x: jax.Array) -> Scalars:
    a, b = math.pi / 2 * x[:2]
    return jnp.cos(a) * jnp.cos(b), jnp.cos(a) * jnp.sin(b), jnp.sin(a)


def _broken_plane(x: jax.Array) -> Scalars:
    bump = (1 + _EPSILON) / 2 * jnp.maximum(1 - 4 * (2 * x[0] - 1) ** 2, 0)
    return (x[0] + bump) * x[1], (1 - x[0] + bump) * x[1], 1 - x[1]


def _objectives(x: jax.Array, shape: Shape, pareto_set: ParetoSet, distance: Distance, m: int) -> Scalars:
    j = np.arange(m, len(x) + 1)
    y = x[m - 1 :] - pareto_set(x, j)
    groups = [slice(i % m, None, m) for i in range(1, m + 1)]
    return tuple(
        f + 2 / len(j[group]) * distance(y[group], j[group])
        for f, group in zip(shape(x), groups, strict=True)
    )


def _line_points(f1: np.ndarray) -> np.ndarray:
    return np.column_stack([f1, 1 - f1])


def _isolated_points(count: int) -> np.ndarray:
    return _line_points(np.linspace(0, 1, _UF5_BUMPS + 1))


def _broken_line_points(t: np.ndarray) -> np.ndarray:
    return _line_points(np.concatenate([[0], (1 + t) / 4, (3 + t) / 4]))


def _broken_plane_points(count: int) -> np.ndarray:
    half = simplex(count // 2, 3) @ np.array([(0, 0, 1), (0, 1, 0), (0.25, 0.75, 0)])
    return np.vstack([half, half[:, [1, 0, 2]]])


def _define(
    shape: Shape,
    pareto_set: ParetoSet,
    distance: Distance,
    sides: tuple[float, float],
    front: KnownFront,
    *,
    n: int = 30,
) -> Definition:
    m = 3 if pareto_set is _surface_set else 2
    n = whole_number("n", n, 2 * m - 1)  # each objective needs a variable of its own
    formula, box = bind(_objectives, shape, pareto_set, distance, m), [(0, 1)] * (m - 1)
    return Definition(formula, [*box, *[sides] * (n - m + 1)], ZHANG, front=front, objectives=m)


_CONVEX, _SPHERE = _zdt.front(_zdt.convex), surface(sphere, (1, 1, 1))
TEXTBOOK = {
    name: functools.partial(_define, *parts)
    for name, parts in {
        "UF1": (_convex, _sine_set, _squares, (-1, 1), _CONVEX),
        "UF2": (_convex, _spiral_set, _squares, (-1, 1), _CONVEX),
        "UF3": (_convex, _power_set, _griewank, (0, 1), _CONVEX),
        "UF4": (_concave, _sine_set, _fading, (-2, 2), _zdt.front(_zdt.concave)),
        "UF5": (_isolated, _sine_set, _uf5_ripples, (-1, 1), surface(_isolated_points)),
        "UF6": (_broken_line, _sine_set, _griewank, (-1, 1), pieces(_broken_line_points)),
        "UF7": (_biased_line, _sine_set, _squares, (-1, 1), curve(_line_points)),
        "UF8": (_spherical, _surface_set, _squares, (-2, 2), _SPHERE),
        "UF9": (_broken_plane, _surface_set, _squares, (-2, 2), surface(_broken_plane_points)),
        "UF10": (_spherical, _surface_set, _uf10_ripples, (-2, 2), _SPHERE),
    }.items()
}
