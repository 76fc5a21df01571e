"""Twenty problems on which jdfo's solvers are compared with other libraries', and the score of a run.

Eleven are classic and four have constraints. The last five have Pareto sets that are parallel to no axis and
miss the centre of the box, so that a solver gains nothing from a lucky alignment.

`REFERENCES` holds the least and the greatest value of each objective on a dense sample of the Pareto front,
and that sample's hypervolume. The samples come from closed forms, except for kursawe, welded_beam and
birosen, whose fronts were found numerically and are not proven global. A sample is finite, so a score can
exceed 1 by a little.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

import jdfo
from jdfo.problems._definition import like
from jdfo.problems._wfg import _bias_by_later, _wfg9_shifts
from reporting import REFERENCE_POINT


class Reference(NamedTuple):
    ideal: tuple[float, ...]
    nadir: tuple[float, ...]
    hypervolume: float


REFERENCES = {
    "zdt1": Reference((0, 0), (1, 1), 0.8766617),
    "zdt2": Reference((0, 0), (1, 1), 0.5433283),
    "zdt3": Reference((0, -0.7733690), (0.85183, 1), 0.7274450),
    "zdt4": Reference((0, 0), (1, 1), 0.8766617),
    "zdt6": Reference((0.2807753, 0), (1, 0.9211652), 0.6163664),
    "dtlz1": Reference((0, 0, 0), (0.5, 0.5, 0.5), 1.163833),
    "dtlz2": Reference((0, 0, 0), (1, 1, 1), 0.8066132),
    "dtlz7": Reference((0, 0, 2.614010), (0.8595, 0.8595, 6), 0.6018261),
    "wfg4": Reference((0, 0, 0), (2, 4, 6), 0.8066132),
    "wfg9": Reference((0, 0), (2, 4), 0.4245979),
    "kursawe": Reference((-20, -11.62729), (-14.43546, 0), 0.6162706),
    "bnh": Reference((0, 4), (136, 50), 1.025427),
    "tnk": Reference((0.04166665, 0.04166665), (1.038449, 1.038449), 0.5188804),
    "osy": Reference((-274, 4), (-42, 76), 0.9688625),
    "welded_beam": Reference((2.380956, 0.00043904), (36.42088, 0.01575916), 1.143473),
    "quad_same": Reference((0, 0), (102493.5, 102493.5), 1.043330),
    "quad_diff": Reference((0, 0), (1868.182, 1000.780), 1.146932),
    "uf1": Reference((0, 0), (1, 1), 0.8766617),
    "uf2": Reference((0, 0), (1, 1), 0.8766617),
    "birosen": Reference((0, 0), (5, 5), 0.9561363),
}


def _wfg9() -> jdfo.Problem:
    """With two objectives; the catalogue's has three. The steps before the reduction are the same."""
    upper = np.arange(2, 18, 2)

    def objectives(x: jax.Array) -> jax.Array:
        groups = _wfg9_shifts(_bias_by_later(x / like(x, upper), 7)).reshape(2, 4)
        gaps = abs(groups[:, :, None] - groups[:, None, :])
        position, distance = (groups.sum(axis=1) + gaps.sum(axis=(1, 2))) / 10
        angle = jnp.pi / 2 * position
        return distance + jnp.stack([2 * jnp.sin(angle), 4 * jnp.cos(angle)])

    return jdfo.Problem(objectives, 0, upper, name="wfg9")


def rotation(n: int, seed: int) -> np.ndarray:
    # The legacy generator's stream is frozen, so the problems stay the same under every version of NumPy.
    orthogonal, triangular = np.linalg.qr(np.random.RandomState(seed).standard_normal((n, n)))
    return orthogonal * np.sign(triangular.diagonal())


def _ellipsoids(name: str, condition: float, rotation_seeds: tuple[int, int]) -> jdfo.Problem:
    index = np.arange(1, 11)
    centres = np.stack([1 + 2 * np.sin(index), 2 * np.cos(2 * index) - 0.5])
    rotations = np.stack([rotation(10, seed) for seed in rotation_seeds])
    curvatures = np.geomspace(1, condition, 10)

    def objectives(x: jax.Array) -> jax.Array:
        along_axes = jnp.einsum("kij,kj->ki", like(x, rotations), x - like(x, centres))
        return along_axes**2 @ like(x, curvatures)

    return jdfo.Problem(objectives, np.full(10, -5), 5, name=name)


def _uf(name: str) -> jdfo.Problem:
    """UF1 or UF2 of the CEC 2009 competition."""
    index = np.arange(2, 11)
    odd = index % 2 == 1

    def objectives(x: jax.Array) -> jax.Array:
        position, rest = x[0], x[1:]
        phase = 6 * jnp.pi * position + like(x, np.pi * index / 10)
        optimum = jnp.sin(phase)
        if name == "uf2":
            radius = 0.3 * position * (position * jnp.cos(4 * phase) + 2)
            optimum = radius * jnp.where(odd, jnp.cos(phase), optimum)
        penalty = 2 * (rest - optimum) ** 2
        return jnp.stack([position + penalty[odd].mean(), 1 - jnp.sqrt(position) + penalty[~odd].mean()])

    return jdfo.Problem(objectives, [0] + [-1] * 9, 1, name=name)


def _birosen() -> jdfo.Problem:
    """Two objectives that pull towards opposite ends of one rotated Rosenbrock valley."""
    axes, shift = rotation(6, 3), 0.7 * np.sin(np.arange(1, 7))

    def objectives(x: jax.Array) -> jax.Array:
        z = like(x, axes) @ (x - like(x, shift)) + 0.5
        valley_term = 100 * jnp.sum((z[1:] - z[:-1] ** 2) ** 2)
        return valley_term + jnp.stack([jnp.sum((z[:-1] - 1) ** 2), jnp.sum(z[:-1] ** 2)])

    return jdfo.Problem(objectives, np.full(6, -2), 2, name="birosen")


_NOT_IN_CATALOGUE = {
    "wfg9": _wfg9(),
    "quad_same": _ellipsoids("quad_same", 1e4, (1, 1)),
    "quad_diff": _ellipsoids("quad_diff", 1e2, (1, 2)),
    "uf1": _uf("uf1"),
    "uf2": _uf("uf2"),
    "birosen": _birosen(),
}
PROBLEMS: dict[str, jdfo.Problem] = {
    name: _NOT_IN_CATALOGUE.get(name) or jdfo.problems.get(name) for name in REFERENCES
}
CONSTRAINED = ("bnh", "tnk", "osy", "welded_beam")


def score(name: str, f: ArrayLike, g: ArrayLike | None = None) -> float:
    """The hypervolume of some evaluated points as a share of the Pareto front's, both scaled to the front.

    Args:
        name: A key of `PROBLEMS`.
        f: The objectives, `(k, m)`. Rows that are not finite count for nothing.
        g: The constraints, `(k, c)`. A row counts only if all are at most 0, with no tolerance.
    """
    ideal, nadir, best = REFERENCES[name]
    f = np.asarray(f, np.float64)
    if g is not None:
        f = f[np.all(np.asarray(g) <= 0, axis=1)]
    scaled = (f - ideal) / np.subtract(nadir, ideal)
    return jdfo.metrics.hypervolume(scaled, [REFERENCE_POINT] * len(ideal)) / best


def random_start(name: str, seed: int) -> np.ndarray:
    """One uniform point of the box. The centre would be too easy: it is on or near several Pareto sets."""
    return np.random.default_rng(seed).uniform(PROBLEMS[name].lower, PROBLEMS[name].upper)
