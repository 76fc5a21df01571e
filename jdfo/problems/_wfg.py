"""WFG1 to WFG9 and I1 to I5, at the collection's size: 4 position and 4 distance variables, 3 objectives.

Each maps its variables to three numbers in [0, 1]: `p` and `r` place a point on a shape, and `t` is its
distance from that shape. The transformations and their constants are those of the WFG toolkit.
`_wfg_scalable.py` has the problems at any size. It sums in another order, so its last digits differ.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jdfo.problems._definition import Definition, Scalars, bind, like
from jdfo.problems._fronts import KnownFront, cube, running_minimisers, sphere, surface
from jdfo.problems._sources import HUBAND, HUBAND_2005

Transform = Callable[[jax.Array], jax.Array]
Reduction = Callable[[jax.Array], Scalars]
Shape = Callable[[Any, Any, Any], Scalars]

OPTIMUM = 0.35  # of each distance variable, as a share of its range
_WFG_UPPER = tuple(range(2, 18, 2))
_WFG_BOX = [(0, upper) for upper in _WFG_UPPER]
_WFG_SCALES = (2, 4, 6)
_INDEX = np.arange(8)
_IS_DISTANCE = _INDEX >= 4


def linear_shift(offset: jax.Array) -> jax.Array:
    """An offset from the optimum, over the distance to the bound on its side. It is never negative."""
    return jnp.maximum(offset / -OPTIMUM, offset / (1 - OPTIMUM))


def multimodal_shift(y: jax.Array, hill: float) -> jax.Array:
    d = linear_shift(y - OPTIMUM) / 2
    return (1 + jnp.cos(122 * math.pi * (0.5 - d)) + 4 * hill * d**2) / (hill + 2)


def deceptive_shift(y: jax.Array) -> jax.Array:
    offset = y - OPTIMUM
    outside_well = jnp.maximum((offset + 0.001) / -0.349, (offset - 0.001) / 0.649)
    return jnp.where(abs(offset) <= 0.001, abs(offset) / 0.001, 1 - 0.95 * outside_well)


def bias_exponent(mean: jax.Array) -> jax.Array:
    return jnp.where(mean <= 0.5, 0.02 + 1.96 * mean, 1 + 98 * (mean - 0.5))


def flat_bias(y: jax.Array) -> jax.Array:
    return 0.8 * jnp.minimum(y / 0.75, 1) + 0.2 * jnp.maximum(y - 0.85, 0) / 0.15


def mixed_height(p: Any) -> jax.Array:
    return 1 - p + jnp.sin(10 * math.pi * p) / (10 * math.pi)


def disconnected_height(p: Any) -> jax.Array:
    return 1 - p * jnp.cos(5 * math.pi * p) ** 2


def _parameter_bias(y: jax.Array, neighbours: np.ndarray, changed: np.ndarray) -> jax.Array:
    """Raise the `changed` entries to a power set by the mean of their `neighbours`, an (8, 8) mask."""
    weights = neighbours / np.maximum(neighbours.sum(axis=1, keepdims=True), 1)
    mean = jnp.sum(like(y, weights) * y[None], axis=1)
    return jnp.where(changed, y ** bias_exponent(mean), y)


def _bias_by_later(y: jax.Array, stop: int) -> jax.Array:
    return _parameter_bias(y, np.less.outer(_INDEX, _INDEX), stop > _INDEX)


def _bias_by_earlier(y: jax.Array, start: int) -> jax.Array:
    return _parameter_bias(y, np.greater.outer(_INDEX, _INDEX), start <= _INDEX)


def _shift_distance(y: jax.Array) -> jax.Array:
    return jnp.where(_IS_DISTANCE, linear_shift(y - OPTIMUM), y)


def _wfg9_shifts(y: jax.Array) -> jax.Array:
    return jnp.where(_IS_DISTANCE, multimodal_shift(y, 95), deceptive_shift(y))


def _pair_means(y: jax.Array) -> jax.Array:
    return y.reshape(4, 2).mean(axis=1)


def _nonseparable_pairs(y: jax.Array) -> jax.Array:
    first, second = y.reshape(4, 2).T
    return (first + second + 2 * abs(first - second)) / 3


def _means(y: jax.Array) -> Scalars:
    p, r, first, second = _pair_means(y)
    return p, r, (first + second) / 2


def _distance_pairs(y: jax.Array) -> Scalars:
    p, r, first, second = jnp.concatenate([_pair_means(y)[:2], _nonseparable_pairs(y)[2:]])
    return p, r, (first + second) / 2


def _nonseparable(y: jax.Array) -> Scalars:
    p, r, _, _ = _nonseparable_pairs(y)
    distance = y[4:]
    return p, r, (jnp.sum(distance) + jnp.sum(abs(distance[:, None] - distance[None]))) / 10


def _concave(p: jax.Array, r: jax.Array, t: jax.Array) -> Scalars:
    a, b = math.pi / 2 * p, math.pi / 2 * r
    return jnp.sin(a) * jnp.sin(b), jnp.sin(a) * jnp.cos(b), jnp.cos(a)


def _linear(p: jax.Array, r: jax.Array, t: jax.Array) -> Scalars:
    share = t * (r - 0.5) + 0.5
    return p * share, p * (1 - share), 1 - p


def _convex(p: jax.Array, r: jax.Array) -> Scalars:
    radius, b = 1 - jnp.cos(math.pi / 2 * p), math.pi / 2 * r
    return radius * (1 - jnp.cos(b)), radius * (1 - jnp.sin(b))


def _mixed(p: jax.Array, r: jax.Array, t: jax.Array) -> Scalars:
    return *_convex(p, r), mixed_height(p)


def _disconnected(p: jax.Array, r: jax.Array, t: jax.Array) -> Scalars:
    return *_convex(p, r), disconnected_height(p)


def _convex_points(count: int, shape: Shape) -> np.ndarray:
    # The first two objectives grow with p, so p is nondominated only at a running minimum of the third.
    fractions, r = cube(count, 2).T
    p = running_minimisers(lambda p: shape(p, 0.0, 0.0)[2], fractions)
    return np.column_stack(shape(p, r, 0.0)) * _WFG_SCALES


def _wfg1(x: jax.Array) -> jax.Array:
    upper = like(x, _WFG_UPPER)
    # The power 0.02 turns a rounding error into about 0.5. Subtracting before dividing gives an exact zero at
    # x = 0.35 * upper, so the front can be reached.
    shifted = linear_shift((x - like(x, OPTIMUM * np.array(_WFG_UPPER))) / upper)
    flattened = flat_bias(shifted)
    weighted = upper * jnp.where(_IS_DISTANCE, flattened, x / upper) ** 0.02
    p, r, t = (jnp.sum(weighted[group]) / sum(_WFG_UPPER[group]) for group in np.s_[:2, 2:4, 4:])
    return t + like(x, _WFG_SCALES) * jnp.stack(_mixed(p, r, t))


def _unit_objectives(
    y: jax.Array, steps: tuple[Transform, ...], reduction: Reduction, shape: Shape, scales: tuple[int, ...]
) -> jax.Array:
    for step in steps:
        y = step(y)
    p, r, t = reduction(y)
    return t + like(y, scales) * jnp.stack(shape(p, r, t))


def _wfg_objectives(
    x: jax.Array, steps: tuple[Transform, ...], reduction: Reduction, shape: Shape
) -> jax.Array:
    return _unit_objectives(x / like(x, _WFG_UPPER), steps, reduction, shape, _WFG_SCALES)


def _wfg(formula: Transform, front: KnownFront | None) -> Definition:
    note = "The collection has 4 distance variables where 20 are customary."
    return Definition(formula, _WFG_BOX, HUBAND, front=front, objectives=3, note=note)


def _concave_wfg(reduction: Reduction, *steps: Transform) -> Definition:
    return _wfg(bind(_wfg_objectives, steps, reduction, _concave), surface(sphere, _WFG_SCALES))


def _i_problem(reduction: Reduction, *steps: Transform) -> Definition:
    formula = bind(_unit_objectives, (*steps, _shift_distance), reduction, _concave, (1, 1, 1))
    return Definition(formula, [(0, 1)] * 8, HUBAND_2005, front=surface(sphere, (1, 1, 1)), objectives=3)


COLLECTION = {
    "WFG1": _wfg(_wfg1, surface(_convex_points, _mixed)),
    "WFG2": _wfg(
        bind(_wfg_objectives, (_shift_distance,), _distance_pairs, _disconnected),
        surface(_convex_points, _disconnected),
    ),
    # The line at t = 0 is only a part of this front.
    "WFG3": _wfg(bind(_wfg_objectives, (_shift_distance,), _distance_pairs, _linear), None),
    "WFG4": _concave_wfg(_means, bind(multimodal_shift, 10)),
    "WFG5": _concave_wfg(_means, deceptive_shift),
    "WFG6": _concave_wfg(_nonseparable, _shift_distance),
    "WFG7": _concave_wfg(_means, bind(_bias_by_later, 4), _shift_distance),
    "WFG8": _concave_wfg(_means, bind(_bias_by_earlier, 4), _shift_distance),
    "WFG9": _concave_wfg(_nonseparable, bind(_bias_by_later, 7), _wfg9_shifts),
    "I1": _i_problem(_means),
    "I2": _i_problem(_means, bind(_bias_by_later, 7)),
    "I3": _i_problem(_means, bind(_bias_by_earlier, 1)),
    "I4": _i_problem(_nonseparable),
    "I5": _i_problem(_nonseparable, bind(_bias_by_earlier, 1)),
}
