"""The small problem that most tests use, and checks by brute force."""

import jax
import jax.numpy as jnp
import numpy as np

import jdfo

LOWER, UPPER = [-2.0, -2.0], [2.0, 2.0]
MULTIOBJECTIVE = [name for name in jdfo.solvers.names() if name != "glods"]


def two_spheres(x):
    """Its Pareto set is the segment from (0, 0) to (1, 1). It works in JAX and in NumPy."""
    return (x**2).sum(), ((x - 1) ** 2).sum()


SPHERES = jdfo.Problem(two_spheres, LOWER, UPPER)


class Logged:
    """A function that remembers every point it was given."""

    def __init__(self, fun=two_spheres):
        self.fun, self.points = fun, []

    def __call__(self, x):
        self.points.append(np.array(x))
        return self.fun(x)

    @property
    def x(self):
        return np.array(self.points)


def solve_logged(fun=two_spheres, solver="dms", lower=LOWER, upper=UPPER, problem=None, **run):
    """Minimise a black box. Returns the result, and the points that the function saw."""
    logged = Logged(fun)
    box = jdfo.BlackBox(logged, lower, upper, **{"objectives": 2, **(problem or {})})
    return jdfo.minimize(box, solver, **{"budget": 200, **run}), logged.x


def dominated(f, by):
    """Which rows of `f` some row of `by` dominates."""
    f, by = np.asarray(f)[:, None], np.asarray(by)[None]
    return np.any(np.all(by <= f, axis=2) & np.any(by < f, axis=2), axis=1)


def as_set(rows):
    return set(map(tuple, np.asarray(rows).tolist()))


def listed(front):
    """The points and values in a solver's `Front`."""
    mask = np.asarray(front.mask)
    return np.asarray(front.x)[mask], np.asarray(front.f)[mask]


def hypervolume_ratio(f, true_front):
    ideal, nadir = true_front.min(axis=0), true_front.max(axis=0)
    reference = np.full(len(ideal), 1.1)
    found, best = (
        jdfo.metrics.hypervolume((a - ideal) / (nadir - ideal), reference) for a in (f, true_front)
    )
    return found / best


def run_of(states, i):
    return jax.tree.map(lambda leaf: leaf[i], states)


def stacked(*trees):
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)
