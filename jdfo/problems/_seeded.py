"""The problems of the DMS collection that depend on tables of random numbers. The tables are options."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jdfo.core.errors import InputError
from jdfo.problems import _zdt
from jdfo.problems._definition import Definition, Scalars, bind, like
from jdfo.problems._sources import DEB_SINHA_KUKKONEN, HUBAND, LOVISON
from jdfo.problems._standalone import NEGATED

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]

# Changing a seed changes the problems. The first gamma must come out positive, or lovison6 overflows.
_SEEDS = {"matrix": 1, "C": 2, "alpha": 3, "beta": 4, "gamma": 6}


def _draw(option: str, shape: tuple[int, ...]) -> np.ndarray:
    # NumPy keeps the stream of RandomState the same in every version, which it does not promise of Generator.
    return np.random.RandomState(_SEEDS[option]).uniform(0 if option == "alpha" else -1, 1, shape)


def _table(option: str, value: Any, shape: tuple[int, ...]) -> Any:
    """The checked `value` of an option, or its default, as nested tuples: they hash and compare by value."""
    advice = f"Give finite real numbers of shape {shape}, or leave it out for a seeded default."
    given = _draw(option, shape) if value is None else value
    try:
        table = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{option} is not an array of real numbers. {advice}") from None
    if table.shape != shape:
        raise InputError(f"{option} has shape {table.shape}. {advice}")
    if not np.isfinite(table).all():
        raise InputError(f"{option} holds a NaN or an infinity. {advice}")
    return tuple(map(tuple, table.tolist()) if table.ndim == 2 else table.tolist())


def _note(**options: Any) -> str:
    defaults = ", ".join(option for option, value in options.items() if value is None)
    if not defaults:
        return ""
    return (
        f"Uses jdfo's own seeded {defaults}, so values differ from those published for the DMS collection. "
        "To reproduce them, pass the collection's constants as options."
    )


def _matmul(matrix: Matrix, x: jax.Array) -> jax.Array:
    # A GPU would otherwise multiply float32 with a shortened mantissa.
    return jnp.matmul(like(x, np.array(matrix)), x, precision="highest")


def _dpam1_objectives(x: jax.Array, matrix: Matrix) -> Scalars:
    y = _matmul(matrix, x)
    g = _zdt.rastrigin(y[1:])
    return y[0], g * jnp.exp(-y[0] / g)


def _dpam1(*, matrix: Any = None) -> Definition:
    formula = bind(_dpam1_objectives, _table("matrix", matrix, (10, 10)))
    return Definition(formula, [(-0.3, 0.3)] * 10, HUBAND, note=_note(matrix=matrix))


def _of_squares(rest: jax.Array, distance: _zdt.Distance) -> jax.Array:
    return distance(rest**2)


def _linked_objectives(
    x: jax.Array, matrix: Matrix, power: int, distance: _zdt.Distance, shape: _zdt.Shape
) -> Scalars:
    y = _matmul(matrix, x**power)
    return _zdt.objectives(y[0] ** 2, distance(y[1:]), shape)


def _linked(
    power: int, n: int, distance: _zdt.Distance, shape: _zdt.Shape, *, matrix: Any = None
) -> Definition:
    formula = bind(_linked_objectives, _table("matrix", matrix, (n, n)), power, distance, shape)
    return Definition(formula, [(0, 1)] * n, DEB_SINHA_KUKKONEN, note=_note(matrix=matrix))


def _l1zdt4(*, matrix: Any = None) -> Definition:
    table = np.array(_table("matrix", matrix, (10, 10)))
    first_axis = np.eye(10)[0]
    if matrix is None:
        table[0] = table[:, 0] = first_axis
    # The front is that of ZDT4 as long as the matrix keeps the first variable independent of the others.
    unlinked = np.array_equal(table[0], first_axis) and np.array_equal(table[:, 0], first_axis)
    box, front = [(0, 1), *[(-5, 5)] * 9], _zdt.front(_zdt.convex) if unlinked else None
    definition = _linked(1, 10, _zdt.rastrigin, _zdt.convex, matrix=table)
    return definition._replace(box=box, front=front, note=_note(matrix=matrix))


def _lovison_objectives(x: jax.Array, centres: Matrix, alpha: Matrix, beta: Vector, gamma: Vector) -> Scalars:
    quadratics = jnp.sum(like(x, alpha) * (x[None] - like(x, np.transpose(centres))) ** 2, axis=1)
    dent = beta[0] * jnp.exp(-quadratics[3] / gamma[0]) if len(quadratics) == 4 else 0
    return (
        quadratics[0] - dent,
        quadratics[1] - beta[1] * jnp.sin(math.pi * (x[0] + x[1]) / gamma[1]),
        quadratics[2] - beta[2] * jnp.cos(math.pi * (x[0] - x[1]) / gamma[2]),
    )


def _lovison(k: int, *, C: Any = None, alpha: Any = None, beta: Any = None, gamma: Any = None) -> Definition:
    widths = _table("gamma", gamma, (k,))
    if 0 in widths:
        raise InputError(f"gamma[{widths.index(0)}] is 0, but gamma is a divisor. Give nonzero numbers.")
    tables = _table("C", C, (3, k)), _table("alpha", alpha, (k, 3)), _table("beta", beta, (k,))
    note = f"{NEGATED} {_note(C=C, alpha=alpha, beta=beta, gamma=gamma)}".strip()
    formula = bind(_lovison_objectives, *tables, widths)
    return Definition(formula, [(-1, 4)] * 3, LOVISON, objectives=3, note=note)


_LINKED: dict[str, tuple[int, _zdt.Distance, _zdt.Shape]] = {
    "ZDT1": (30, bind(_of_squares, _zdt.mean_distance), _zdt.convex),
    "ZDT2": (30, bind(_of_squares, _zdt.mean_distance), _zdt.concave),
    "ZDT3": (30, bind(_of_squares, _zdt.mean_distance), _zdt.disconnected),
    "ZDT4": (30, _zdt.rastrigin, _zdt.convex),
    "ZDT6": (10, bind(_of_squares, _zdt.root_distance), _zdt.concave),
}

COLLECTION = {
    "DPAM1": _dpam1,
    "L1ZDT4": _l1zdt4,
    **{f"L2{name}": functools.partial(_linked, 1, *parts) for name, parts in _LINKED.items()},
    **{f"L3{name}": functools.partial(_linked, 2, *parts) for name, parts in _LINKED.items()},
    "lovison5": functools.partial(_lovison, 3),
    "lovison6": functools.partial(_lovison, 4),
}
