"""The examples of Salinas Márquez's thesis on continuation, named by equation number; and three spheres."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jdfo.core.errors import whole_number
from jdfo.core.output import Output
from jdfo.problems import _standalone
from jdfo.problems._definition import CatalogueEntry, Definition, Scalars, bind, squared_distances
from jdfo.problems._fronts import KnownFront, curve, image_of, image_of_paths, image_of_triangle
from jdfo.problems._sources import SALINAS

_BOUNDS = (-2.0, 2.0)
_BOX_NOTE = "The thesis gives no box; this one is jdfo's."
_ROOT_HALF = math.sqrt(0.5)


def _quartic(x: jax.Array) -> Scalars:
    return (x[0] - 1) ** 4 + jnp.sum((x[1:] - 1) ** 2), jnp.sum((x + 1) ** 2)


def _quartic_set(t: np.ndarray, n: int, lower_x1: float) -> np.ndarray:
    first = 2 * t - 1
    weight = (first + 1) / (first + 1 + 2 * (1 - first) ** 3)
    return np.column_stack([np.maximum(first, lower_x1), *[2 * weight - 1] * (n - 1)])


def _quartic_problem(n: int, lower_x1: float = _BOUNDS[0]) -> Definition:
    box, front = [(lower_x1, _BOUNDS[1])] + [_BOUNDS] * (n - 1), image_of(curve(_quartic_set, n, lower_x1))
    return Definition(_quartic, box, SALINAS, front=front, note=_BOX_NOTE, start=(1.0,) * n)


def _witting(x: jax.Array) -> Scalars:
    across, along = x[0] + x[1], x[0] - x[1]
    shared = (jnp.sqrt(1 + across**2) + jnp.sqrt(1 + along**2)) / 2 + 0.85 * jnp.exp(-(along**2))
    return shared + along / 2, shared - along / 2


# Each constraint's kind, g or h, and its function.
_CONSTRAINTS: dict[str, tuple[str, Callable[[jax.Array], jax.Array]]] = {
    "on line": ("h", lambda x: x[1] - x[0] / 2),
    "below line": ("g", lambda x: x[1] - x[0] / 2),
    "on circle": ("h", lambda x: squared_distances(x, [(1, -1)])[0] - 4),
    "inside disc": ("g", lambda x: x @ x - 1),
    "outside disc": ("g", lambda x: 1 - x @ x),
}


def _two_spheres(x: jax.Array, constraint: str) -> Output:
    kind, function = _CONSTRAINTS[constraint]
    return Output(squared_distances(x, [(1, 1), (-1, -1)]), **{kind: (function(x),)})


def _constrained(constraint: str, front: KnownFront, start: Any, assumed: str = "") -> Definition:
    note = f"{_BOX_NOTE} So is {assumed}." if assumed else _BOX_NOTE
    formula = bind(_two_spheres, constraint)
    return Definition(formula, [_BOUNDS] * 2, SALINAS, front=front, constraints=1, note=note, start=start)


def _arc(t: np.ndarray, centre: complex, radius: float, first: float, last: float) -> np.ndarray:
    """Points of a circle, from the angle `first` to `last`, in multiples of π."""
    z = centre + radius * np.exp(1j * np.pi * (first + t * (last - first)))
    return np.column_stack([z.real, z.imag])


def _around_disc(t: np.ndarray) -> np.ndarray:
    diagonal = np.outer(_ROOT_HALF + t * (1 - _ROOT_HALF), [1, 1])
    return np.vstack([diagonal, _arc(t, 0, 1, 0.25, 1.25), -diagonal])


def three_spheres(n: int = 10) -> Definition:
    corners = tuple(map(tuple, np.eye(3, whole_number("n", n, 3)).tolist()))
    source = "The squared distances to the first three unit vectors: a smooth test with a known surface."
    formula, front = bind(squared_distances, corners), image_of_triangle(*corners)
    return Definition(formula, [_BOUNDS] * n, source, front=front, objectives=3)


_OKABE_START = (6 * math.sin(math.pi / 12), 6 * math.cos(math.pi / 12))
_WITTING_SET = (-1.5, 1.5), (1.5, -1.5)
_ON_LINE = (1.2, 0.6)
_OUTSIDE_DISC_FRONT = image_of(curve(_around_disc))
_CIRCLE_FRONT = image_of(curve(_arc, 1 - 1j, 2, 0.5, 1))
_INSIDE_DISC_FRONT = image_of_paths([(_ROOT_HALF,) * 2, (-_ROOT_HALF,) * 2])

EXAMPLES: dict[str, CatalogueEntry] = {
    "thesis/3.18": _quartic_problem(2),
    "thesis/3.19": _quartic_problem(8),
    "thesis/3.20": Definition(
        _witting, [(-1.5, 1.5)] * 2, SALINAS, front=image_of_paths(_WITTING_SET), start=_WITTING_SET[0],
        note=f"{_BOX_NOTE} The dent is outside the factor 1/2, as is usual; the thesis prints it inside.",
    ),
    "thesis/3.21": _standalone.COLLECTION["OKA1"]._replace(note="", start=_OKABE_START),
    "thesis/4.7": _quartic_problem(8, lower_x1=0.0),
    "thesis/4.13": _constrained("on line", image_of_paths([_ON_LINE, (-1.2, -0.6)]), (1.0, 0.5)),
    "thesis/4.14": _constrained("on circle", _CIRCLE_FRONT, (1.0, 1.0), "the circle"),
    "thesis/4.16": _constrained("below line", image_of_paths([_ON_LINE, (0, 0), (-1, -1)]), (1.0, 0.5)),
    "thesis/4.17": _constrained("inside disc", _INSIDE_DISC_FRONT, (0.7, 0.7), "the radius"),
    "thesis/4.17-outside": _constrained("outside disc", _OUTSIDE_DISC_FRONT, (1.0, 1.0), "the radius"),
}  # fmt: skip
