"""MW1 to MW14, whose constraints cut the objective space into narrow feasible regions.

The first m - 1 variables set a position, and the others a distance g of at least 1. The constraints depend
only on the objectives, and have the order and the scale that they have in pymoo.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jdfo.core.errors import InputError, whole_number
from jdfo.core.output import Output
from jdfo.problems._constrained_fronts import Landscape, front_points
from jdfo.problems._definition import Definition, Scalars, bind, like
from jdfo.problems._dtlz import products
from jdfo.problems._fronts import cube, pieces, running_minimisers, scalable, simplex, sphere
from jdfo.problems._sources import MA_WANG

Distance = Callable[[jax.Array, int], jax.Array]

_USUAL_EXTRA_VARIABLES = 12  # n - m in the three problems that take m
_MW6_RADIUS, _MW11_RADIUS, _MW13_UPPER, _MW14_UPPER = 1.1, math.sqrt(2), 1.5, 1.5


def _biased_g(x: jax.Array, m: int) -> jax.Array:
    n = len(x)
    offsets = x[m - 1 :] ** (n - m) - like(x, 0.5 + np.arange(m - 1, n) / (2 * n))
    return 1 + jnp.sum(1 - jnp.exp(-10 * offsets**2))


def _multimodal_g(x: jax.Array, m: int) -> jax.Array:
    n = len(x)
    z = 1 - jnp.exp(-10 * (x[m - 1 :] - like(x, np.arange(m - 1, n) / n)) ** 2)
    return 1 + jnp.sum(0.1 / n * z**2 + 1.5 * (1 - jnp.cos(2 * math.pi * z)))


def _linked_g(x: jax.Array, m: int) -> jax.Array:
    return 1 + 2 * jnp.sum((x[m - 1 :] + (x[m - 2 : -1] - 0.5) ** 2 - 1) ** 2)


# The problems with two objectives. Their fronts are computed in NumPy from the same formulas.


def _library(array: Any) -> Any:
    return array.__array_namespace__()


def _sin(angle: Any) -> Any:
    return _library(angle).sin(angle)


def _even_power(base: Any, exponent: int) -> Any:
    # NumPy is many times slower for a negative base.
    return (base * base) ** (exponent // 2)


def _polar(f1: Any, f2: Any) -> tuple[Any, Any]:
    """The squared radius, and the angle."""
    return f1**2 + f2**2, _library(f1).arctan2(f2, f1)


def _lobes(f1: Any, f2: Any, frequency: float, exponent: int) -> Any:
    return _even_power(_sin(frequency * math.pi * math.sqrt(2) * (f2 - f1)), exponent)


def _line(p: Any, g: Any) -> Scalars:
    return p, g - p


def _arc(p: Any, g: Any, radius: float = 1.0) -> Scalars:
    return g * p, g * abs((radius - p) * (radius + p)) ** 0.5


def _mw1_objectives(p: Any, g: Any) -> Scalars:
    return p, g - 0.85 * p


def _mw1_boundaries(f1: Any, f2: Any) -> Scalars:
    return (f1 + f2 - 1 - 0.5 * _lobes(f1, f2, 2, 8),)


def _mw2_boundaries(f1: Any, f2: Any) -> Scalars:
    return (f1 + f2 - 1 - 0.5 * _lobes(f1, f2, 3, 8),)


def _mw3_boundaries(f1: Any, f2: Any) -> Scalars:
    return f1 + f2 - 1.05 - 0.45 * _lobes(f1, f2, 0.75, 6), 0.85 - f1 - f2 + 0.3 * _lobes(f1, f2, 0.75, 2)


def _mw5_boundaries(f1: Any, f2: Any) -> Scalars:
    square, angle = _polar(f1, f2)
    wave = _sin(6 * (math.pi / 2 - 2 * abs(angle - math.pi / 4)) ** 3)
    outer = 1.7 - 0.2 * _sin(2 * angle)
    return square - outer**2, (1 + 0.5 * wave) ** 2 - square, (1 - 0.45 * wave) ** 2 - square


def _mw5_isolated() -> tuple[float, ...]:
    """The positions at which the wave is zero, so that both inner boundaries touch the unit circle."""
    angles = [(k * math.pi / 6) ** (1 / 3) / 2 for k in range(1, 8)]
    return *map(math.sin, angles), *map(math.cos, angles)


def _mw6_objectives(p: Any, g: Any) -> Scalars:
    return _arc(p, g, _MW6_RADIUS)


def _mw6_boundaries(f1: Any, f2: Any) -> Scalars:
    wave = _even_power(_library(f1).cos(6 * _polar(f1, f2)[1] ** 4), 10)
    return ((f1 / (1 + 0.15 * wave)) ** 2 + (f2 / (1 + 0.75 * wave)) ** 2 - 1,)


def _mw7_boundaries(f1: Any, f2: Any) -> Scalars:
    square, angle = _polar(f1, f2)
    wave = _even_power(_sin(4 * angle), 8)
    return square - (1.2 + 0.4 * wave**2) ** 2, (1.15 - 0.2 * wave) ** 2 - square


def _mw9_objectives(p: Any, g: Any) -> Scalars:
    return g * p, g * (1 - p**0.6)


def _mw9_boundaries(f1: Any, f2: Any) -> Scalars:
    heights = 1 - 0.64 * f1**2, 1 - 0.36 * f1**2, 1.35**2 - (f1 + 0.35) ** 2, 1.15**2 - (f1 + 0.15) ** 2
    return tuple(height - f2 for height in heights)


def _in_either_band(a: Any, b: Any, c: Any, d: Any) -> Scalars:
    return (_library(a).minimum(a * b, c * d),)


def _bands(*boundaries: Any) -> Scalars:
    """A constraint for each pair of boundaries: outside the first pair, inside the second, and so on."""
    pairs = zip(boundaries[::2], boundaries[1::2], strict=True)
    return tuple(a * b if i % 2 else -a * b for i, (a, b) in enumerate(pairs))


def _mw10_objectives(p: Any, g: Any) -> Scalars:
    return g * p, g * (1 - p**2)


def _mw10_boundaries(f1: Any, f2: Any) -> Scalars:
    parabolas = (2, 4), (2, 8), (2, 2), (2, 16), (1, 1), (1.2, 1.2)
    *first, last = (top - curvature * f1**2 - f2 for top, curvature in parabolas)
    return *first, -last  # the third band is feasible inside, like the second


def _mw11_objectives(p: Any, g: Any) -> Scalars:
    return _arc(p, g, _MW11_RADIUS)


def _mw11_boundaries(f1: Any, f2: Any) -> Scalars:
    parabolas = (3, 1), (3, 2), (3, 0.625), (3, 7), (1.62, 0.18), (1.125, 0.125), (2.07, 0.23), (0.63, 0.07)
    return tuple(top - curvature * f1**2 - f2 for top, curvature in parabolas)


def _mw12_objectives(p: Any, g: Any) -> Scalars:
    return g * p, g * (0.85 - 0.8 * p - 0.08 * abs(_sin(3.2 * math.pi * p)))


def _mw12_boundaries(f1: Any, f2: Any) -> Scalars:
    lines = (1, 0.625, 1.6), (1.4, 0.875, 1.6), (1, 0.8, 1.5), (1.8, 1.125, 1.6)
    return tuple(
        top - slope * f1 - f2 + 0.08 * _sin(2 * math.pi * (f2 / top - f1 / period))
        for top, slope, period in lines
    )


def _mw13_objectives(p: Any, g: Any) -> Scalars:
    return g * p, g * (5 - _library(p).exp(p) - 0.5 * abs(_sin(3 * math.pi * p)))


def _mw13_boundaries(f1: Any, f2: Any) -> Scalars:
    level = 5 - 0.5 * _sin(3 * math.pi * f1) - f2
    drops = 1 + f1 + 0.5 * f1**2, 1 + 0.7 * f1, _library(f1).exp(f1), 1 + 0.4 * f1
    return tuple(level - drop for drop in drops)


def _two_objectives(x: jax.Array, distance: Distance, landscape: Landscape) -> Output:
    position = x[0] ** len(x) if landscape.objectives is _mw10_objectives else x[0]
    f = landscape.objectives(position, distance(x, 2))
    return Output(f, landscape.constraints_at(f))


def _define(distance: Distance, landscape: Landscape, constraints: int, *, n: int = 15) -> Definition:
    box = [(0, landscape.upper)] * whole_number("n", n, 3)
    formula, front = bind(_two_objectives, distance, landscape), pieces(front_points, landscape)
    return Definition(formula, box, MA_WANG, front=front, constraints=constraints)


# The problems with any number of objectives. Their fronts lie at g = 1.


def _mw4(x: jax.Array, m: int) -> Output:
    g = _biased_g(x, m)
    f = g * products(1 - x[: m - 1], x[: m - 1])
    return Output(f, (g - 1 - 0.4 * jnp.sin(2.5 * math.pi * (2 * f[-1] - g)) ** 8,))


def _mw8(x: jax.Array, m: int) -> Output:
    g, angles = _multimodal_g(x, m), math.pi / 2 * x[: m - 1]
    limit = 1.25 - 0.5 * jnp.sin(6 * angles[0]) ** 2
    return Output(g * products(jnp.cos(angles), jnp.sin(angles)), (g**2 - limit**2,))


def _mw8_points(count: int, m: int) -> np.ndarray:
    """The sphere, pressed into the four bands of elevation that are within π/24 of a multiple of π/6."""
    points = sphere(count, (1,) * m)
    across = np.linalg.norm(points[:, :-1], axis=1)
    elevation = np.arctan2(points[:, -1], across)
    elevation = (elevation + np.round(elevation / (np.pi / 6)) * np.pi / 6) / 2
    scale = np.cos(elevation) / np.where(across > 0, across, 1)
    return np.column_stack([points[:, :-1] * scale[:, None], np.sin(elevation)])


def _mw14_term(p: Any) -> Any:
    return 6 - _library(p).exp(p) - 1.5 * _sin(1.1 * math.pi * p**2)


def _mw14(x: jax.Array, m: int) -> Output:
    p = x[: m - 1]
    last = _linked_g(x, m) * jnp.mean(_mw14_term(p))
    limit = jnp.mean(5.1 - p - 0.5 * p**2 - 1.5 * jnp.sin(1.1 * math.pi * p**2))
    return Output(jnp.append(p, last), (last - limit,))


def _mw14_points(count: int, m: int) -> np.ndarray:
    # The last objective is a mean of one term for each of the others, so dominance is decided term by term.
    p = _MW14_UPPER * running_minimisers(lambda t: _mw14_term(_MW14_UPPER * t), cube(count, m - 1))
    return np.column_stack([p, _mw14_term(p).mean(axis=1)])


def _define_scalable(
    formula: Callable[[jax.Array, int], Output],
    points: Callable[[int, int], np.ndarray],
    upper: float,
    *,
    n: int | None = None,
    m: int = 3,
) -> Definition:
    m = whole_number("m", m, 2)
    n = m + _USUAL_EXTRA_VARIABLES if n is None else whole_number("n", n, 3)
    if n <= m:
        raise InputError(f"n must be above m = {m}, not {n}. Raise n, lower m, or leave n out.")
    front = scalable(points, m)
    return Definition(bind(formula, m), [(0, upper)] * n, MA_WANG, front=front, objectives=m, constraints=1)


def _entry(distance: Distance, constraints: int, *parts: Any, **more: Any) -> Callable[..., Definition]:
    return functools.partial(_define, distance, Landscape(*parts, **more), constraints)


TEXTBOOK: dict[str, Callable[..., Definition]] = {
    "MW1": _entry(_biased_g, 1, _mw1_objectives, _mw1_boundaries),
    "MW2": _entry(_multimodal_g, 1, _line, _mw2_boundaries),
    "MW3": _entry(_linked_g, 2, _line, _mw3_boundaries),
    "MW4": functools.partial(_define_scalable, _mw4, simplex, 1),
    "MW5": _entry(_biased_g, 3, _arc, _mw5_boundaries, isolated=_mw5_isolated()),
    "MW6": _entry(_multimodal_g, 1, _mw6_objectives, _mw6_boundaries, upper=_MW6_RADIUS),
    "MW7": _entry(_linked_g, 2, _arc, _mw7_boundaries),
    "MW8": functools.partial(_define_scalable, _mw8, _mw8_points, 1),
    "MW9": _entry(_biased_g, 1, _mw9_objectives, _mw9_boundaries, _in_either_band),
    "MW10": _entry(_multimodal_g, 3, _mw10_objectives, _mw10_boundaries, _bands),
    "MW11": _entry(
        _linked_g, 4, _mw11_objectives, _mw11_boundaries, _bands, upper=_MW11_RADIUS, isolated=(1,)
    ),
    "MW12": _entry(_biased_g, 2, _mw12_objectives, _mw12_boundaries, _bands),
    "MW13": _entry(_multimodal_g, 2, _mw13_objectives, _mw13_boundaries, _bands, upper=_MW13_UPPER),
    "MW14": functools.partial(_define_scalable, _mw14, _mw14_points, _MW14_UPPER),
}
