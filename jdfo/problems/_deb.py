"""Deb's problems and others of the same construction: each local minimum (valley) of g gives a front."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jdfo.problems import _zdt
from jdfo.problems._definition import Definition, Scalars, bind, like
from jdfo.problems._fronts import curve, image_of, image_of_paths
from jdfo.problems._sources import CUSTODIO_MADEIRA, DEB, HUBAND

# The depth, centre and width of a Gaussian dip in g.
Valley = tuple[float, float, float]

_NARROW: Valley = (1, 0.2, 0.004)
_WIDE: Valley = (0.8, 0.6, 0.4)
_FIXED_POINT_ITERATIONS = 20
_UNIT_SQUARE = [(0, 1)] * 2
_LOWER_EDGE = image_of_paths([(0, 0), (1, 0)])


def _hyperbola(x: jax.Array, valleys: tuple[Valley, ...]) -> Scalars:
    depth, centre, width = (like(x, column[None]) for column in np.transpose(valleys))
    g = 2 - jnp.sum(depth * jnp.exp(-(((x[1:, None] - centre) / width) ** 2)), axis=1)
    return x[0], jnp.prod(g) / x[0]


def _minimiser(valley: Valley, valleys: tuple[Valley, ...]) -> float:
    """The minimiser of g in `valley`, which the slope of the other valleys moves off its centre."""
    depth, centre, width = np.transpose(valleys)
    y = valley[1]
    # g' = 0 says that y is a weighted mean of the centres. The valley's own weight is by far the largest.
    for _ in range(_FIXED_POINT_ITERATIONS):
        y = float(np.average(centre, weights=depth / width**2 * np.exp(-(((y - centre) / width) ** 2))))
    return y


def _pareto_set(t: np.ndarray, chosen: tuple[Valley, ...], valleys: tuple[Valley, ...]) -> np.ndarray:
    return np.column_stack([0.1 + 0.9 * t, *(np.full_like(t, _minimiser(each, valleys)) for each in chosen)])


def _multimodal(source: str, *valleys: Valley, factors: int = 1) -> Definition:
    """f2 = g(x2) g(x3) ... / x1. The `valleys` come lowest first; with several factors there must be two."""
    choices = [valleys[:1] * factors]
    for valley in valleys[1:]:
        choices += [(valley,) * worse + valleys[:1] * (factors - worse) for worse in range(1, factors + 1)]
    best, *local = (image_of(curve(_pareto_set, chosen, valleys)) for chosen in choices)
    box = [(0.1, 1), *[(0, 1)] * factors]
    return Definition(bind(_hyperbola, valleys), box, source, front=best, local_fronts=tuple(local))


def _two_valleys(f1: jax.Array, y: jax.Array, power: float, growth: float) -> Scalars:
    narrow, wide = 3 * jnp.exp(-(((y - 0.2) / 0.02) ** 2)), 2 * jnp.exp(-(((y - 0.7) / 0.2) ** 2))
    g = 4 - jnp.where(y <= 0.4, narrow, wide)
    return f1, g * (1 - jnp.minimum(f1 / g, 1) ** (power + growth * (g - 1)))


def _deb512(x: jax.Array, power: float, growth: float) -> Scalars:
    return _two_valleys(4 * x[0], x[1], power, growth)


def _deb53(x: jax.Array) -> Scalars:
    return _two_valleys(1 - jnp.exp(-4 * x[0]) * jnp.sin(5 * math.pi * x[0]) ** 4, x[1], 4, 0)


def _deb513(x: jax.Array) -> Scalars:
    f1, g = x[0], 1 + 10 * x[1]
    return f1, g - f1**2 / g - f1 * jnp.sin(8 * math.pi * f1)


def _deb521(x: jax.Array, bias: float) -> Scalars:
    return _zdt.objectives(x[0], 1 + x[1] ** bias, _zdt.concave)


def _deb512_variant(power: float, growth: float = 0) -> Definition:
    # Each front ends where f1 = 4 x1 reaches g, which is 1 in the narrow valley and 2 in the wide one.
    best, local = image_of_paths([(0, 0.2), (0.25, 0.2)]), image_of_paths([(0, 0.7), (0.5, 0.7)])
    return Definition(bind(_deb512, power, growth), _UNIT_SQUARE, DEB, front=best, local_fronts=(local,))


# f1 of Deb53 takes all its values between 0 and its first minimum, where tan(5π x) = 5π.
_DEB53_END = math.atan(5 * math.pi) / (5 * math.pi)

COLLECTION = {
    "Deb41": _multimodal(DEB, _NARROW, _WIDE),
    "Deb512a": _deb512_variant(0.25),
    "Deb512b": _deb512_variant(4),
    "Deb512c": _deb512_variant(0.25, growth=3.75),
    "Deb513": Definition(_deb513, _UNIT_SQUARE, DEB, front=_LOWER_EDGE, note="The same problem as MOP6."),
    "Deb521a": Definition(bind(_deb521, 0.25), _UNIT_SQUARE, DEB, front=_LOWER_EDGE),
    "Deb521b": Definition(bind(_deb521, 1), _UNIT_SQUARE, DEB, front=_LOWER_EDGE),
    "Deb53": Definition(
        _deb53, _UNIT_SQUARE, DEB, front=image_of_paths([(0, 0.2), (_DEB53_END, 0.2)]),
        local_fronts=(image_of_paths([(0, 0.7), (_DEB53_END, 0.7)]),),
    ),
    "MOP6": Definition(_deb513, _UNIT_SQUARE, HUBAND, front=_LOWER_EDGE, note="The same problem as Deb513."),
    "TKLY1": _multimodal(HUBAND, (1, 0.1, 0.004), (0.8, 0.9, 0.4), factors=3),
}  # fmt: skip

_INFERRED = "The MultiGLODS paper cites section {} of the source but gives no formula. jdfo assumes {}."

MULTIGLODS = {
    "Deb213": COLLECTION["Deb41"]._replace(note=_INFERRED.format("4.1", "dms/Deb41")),
    "Deb218": COLLECTION["Deb512c"]._replace(note=_INFERRED.format("5.1.2", "dms/Deb512c")),
    "CAM1": _multimodal(CUSTODIO_MADEIRA, (1.9, 0.6, 0.4), _NARROW),
    "CAM2": _multimodal(CUSTODIO_MADEIRA, (1.2, 0.9, 0.002), _NARROW, _WIDE),
}
