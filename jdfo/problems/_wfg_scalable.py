"""WFG1 to WFG9 with n variables, m objectives and k position variables.

Each problem reduces its variables to m - 1 numbers in [0, 1] that place a point on a shape, one from each
equal group of position variables, and to the point's distance from that shape.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jdfo.core.errors import InputError, whole_number
from jdfo.problems import _wfg
from jdfo.problems._definition import Definition, bind, like
from jdfo.problems._dtlz import products
from jdfo.problems._fronts import KnownFront, running_minimisers, scalable, simplex, sphere
from jdfo.problems._sources import HUBAND

# From x, m and k to the position, (m - 1,), and the distance.
Reduced = tuple[jax.Array, jax.Array]
Reduction = Callable[[jax.Array, int, int], Reduced]
Shape = Callable[[jax.Array, jax.Array], jax.Array]

_USUAL_DISTANCE_VARIABLES = 20
_MIN_USUAL_POSITION_VARIABLES = 4


def _evens(count: int) -> np.ndarray:
    """2, 4, 6 and so on: the upper bounds, the scales of the objectives, and the weights of WFG1."""
    return 2.0 * np.arange(1, count + 1)


def _unit(x: jax.Array) -> jax.Array:
    return x / like(x, _evens(len(x)))


def _shifted(distance: jax.Array) -> jax.Array:
    return _wfg.linear_shift(distance - _wfg.OPTIMUM)


def _biased_by_later(y: jax.Array) -> jax.Array:
    """All but the last entry, each to a power that the mean of the later ones sets."""
    means = jnp.flip(jnp.cumsum(jnp.flip(y[1:])) / like(y, np.arange(1, len(y))))
    return y[:-1] ** _wfg.bias_exponent(means)


def _biased_by_earlier(y: jax.Array) -> jax.Array:
    """All but the first entry, likewise."""
    return y[1:] ** _wfg.bias_exponent(jnp.cumsum(y[:-1]) / like(y, np.arange(1, len(y))))


def _nonseparable(y: jax.Array) -> jax.Array:
    """The reduction of the last axis in which every entry interacts with every other."""
    size, half = y.shape[-1], math.ceil(y.shape[-1] / 2)
    differences = jnp.sum(abs(y[..., None] - y[..., None, :]), axis=(-1, -2))
    return (jnp.sum(y, axis=-1) + differences) / (half * (1 + 2 * size - 2 * half))


def _means(position: jax.Array, distance: jax.Array, m: int) -> Reduced:
    return position.reshape(m - 1, -1).mean(axis=1), distance.mean()


def _wfg1(x: jax.Array, m: int, k: int) -> Reduced:
    upper = _evens(len(x))
    # Subtracting before dividing gives an exact zero at the optimum, which the power 0.02 needs.
    shifted = _wfg.linear_shift((x[k:] - like(x, _wfg.OPTIMUM * upper[k:])) / like(x, upper[k:]))
    weighted = like(x, upper) * jnp.concatenate([_unit(x[:k]), _wfg.flat_bias(shifted)]) ** 0.02
    position, distance = _means(weighted[:k], weighted[k:], m)
    return position / like(x, upper[:k].reshape(m - 1, -1).mean(axis=1)), distance / float(upper[k:].mean())


def _paired(x: jax.Array, m: int, k: int) -> Reduced:
    y = _unit(x)
    return _means(y[:k], _nonseparable(_shifted(y[k:]).reshape(-1, 2)), m)


def _wfg4(x: jax.Array, m: int, k: int) -> Reduced:
    y = _wfg.multimodal_shift(_unit(x), 10)
    return _means(y[:k], y[k:], m)


def _wfg5(x: jax.Array, m: int, k: int) -> Reduced:
    y = _wfg.deceptive_shift(_unit(x))
    return _means(y[:k], y[k:], m)


def _wfg6(x: jax.Array, m: int, k: int) -> Reduced:
    y = _unit(x)
    return _nonseparable(y[:k].reshape(m - 1, -1)), _nonseparable(_shifted(y[k:]))


def _wfg7(x: jax.Array, m: int, k: int) -> Reduced:
    y = _unit(x)
    return _means(_biased_by_later(y)[:k], _shifted(y[k:]), m)


def _wfg8(x: jax.Array, m: int, k: int) -> Reduced:
    y = _unit(x)
    return _means(y[:k], _shifted(_biased_by_earlier(y)[k - 1 :]), m)


def _wfg9(x: jax.Array, m: int, k: int) -> Reduced:
    y = _unit(x)
    y = jnp.append(_biased_by_later(y), y[-1])
    position = _wfg.deceptive_shift(y[:k]).reshape(m - 1, -1)
    return _nonseparable(position), _nonseparable(_wfg.multimodal_shift(y[k:], 95))


def _concave(position: jax.Array, distance: jax.Array) -> jax.Array:
    return products(jnp.sin(math.pi / 2 * position), jnp.cos(math.pi / 2 * position))


def _degenerate(position: jax.Array, distance: jax.Array) -> jax.Array:
    shares = jnp.concatenate([position[:1], distance * (position[1:] - 0.5) + 0.5])
    return products(shares, 1 - shares)


def _convex(position: jax.Array, height: Callable[[jax.Array], jax.Array]) -> jax.Array:
    angles = math.pi / 2 * position
    return jnp.append(products(1 - jnp.cos(angles), 1 - jnp.sin(angles))[:-1], height(position[0]))


def _mixed(position: jax.Array, distance: jax.Array) -> jax.Array:
    return _convex(position, _wfg.mixed_height)


def _disconnected(position: jax.Array, distance: jax.Array) -> jax.Array:
    return _convex(position, _wfg.disconnected_height)


def _objectives(x: jax.Array, reduction: Reduction, shape: Shape, m: int, k: int) -> jax.Array:
    position, distance = reduction(x, m, k)
    return distance + like(x, _evens(m)) * shape(position, distance)


def _ellipsoid_points(count: int, m: int) -> np.ndarray:
    return sphere(count, tuple(_evens(m)))


def _line_points(count: int, m: int) -> np.ndarray:
    return simplex(count, m) * _evens(m)


def _convex_points(count: int, m: int, height: Callable[[np.ndarray], jax.Array]) -> np.ndarray:
    """Spread by direction, because a lattice of positions crowds at the last axis when m is large."""
    weights = simplex(count, m)
    # The point (a, b) is on the curve r (1 - cos, 1 - sin) for r = a + b + sqrt(2 a b).
    inner, outer = weights[:, 0], weights[:, 0]
    for column in weights.T[1:]:
        inner, outer = outer, outer + column + np.sqrt(2 * outer * column)
    # The other objectives grow with p, so p is nondominated only at a running minimum of the last.
    p = running_minimisers(height, np.arccos(1 - inner / outer) * 2 / np.pi)
    scale = (1 - np.cos(np.pi / 2 * p)) / np.where(inner > 0, inner, 1)
    return np.column_stack([weights[:, :-1] * scale[:, None], height(p)]) * _evens(m)


def _front(shape: Shape, m: int) -> KnownFront | None:
    if shape is _concave:
        return scalable(_ellipsoid_points, m)
    if shape is _degenerate:
        # With more objectives, the line at distance zero is only a part of the front.
        return scalable(_line_points, m) if m == 2 else None
    return scalable(_convex_points, m, _wfg.mixed_height if shape is _mixed else _wfg.disconnected_height)


def _define(
    reduction: Reduction, shape: Shape, *, n: int | None = None, m: int = 3, k: int | None = None
) -> Definition:
    m = whole_number("m", m, 2)
    k = max(2 * (m - 1), _MIN_USUAL_POSITION_VARIABLES) if k is None else whole_number("k", k, 1)
    n = k + _USUAL_DISTANCE_VARIABLES if n is None else whole_number("n", n, 2)
    if k % (m - 1):
        raise InputError(
            f"k, the number of position variables, must be a multiple of m - 1 = {m - 1}, not {k}."
        )
    if n <= k:
        raise InputError(
            f"n must be above k = {k}, the number of position variables, not {n}. Raise n, or lower k."
        )
    if reduction is _paired and (n - k) % 2:
        raise InputError(
            f"WFG2 and WFG3 pair their distance variables, so n - k must be even, not {n} - {k} = {n - k}."
        )
    formula, box = bind(_objectives, reduction, shape, m, k), [(0, upper) for upper in _evens(n)]
    return Definition(formula, box, HUBAND, front=_front(shape, m), objectives=m)


TEXTBOOK = {
    "WFG1": functools.partial(_define, _wfg1, _mixed),
    "WFG2": functools.partial(_define, _paired, _disconnected),
    "WFG3": functools.partial(_define, _paired, _degenerate),
    "WFG4": functools.partial(_define, _wfg4, _concave),
    "WFG5": functools.partial(_define, _wfg5, _concave),
    "WFG6": functools.partial(_define, _wfg6, _concave),
    "WFG7": functools.partial(_define, _wfg7, _concave),
    "WFG8": functools.partial(_define, _wfg8, _concave),
    "WFG9": functools.partial(_define, _wfg9, _concave),
}
