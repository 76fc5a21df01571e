"""The small problem that most tests use, and checks by brute force."""

import contextlib
import dataclasses
import functools
import gc
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jdfo
from jdfo.drivers.compiled import compiler

LOWER, UPPER = [-2.0, -2.0], [2.0, 2.0]


def two_spheres(x):
    """Its Pareto set is the segment from (0, 0) to (1, 1). It works in JAX and in NumPy."""
    return (x**2).sum(), ((x - 1) ** 2).sum()


SPHERES = jdfo.Problem(two_spheres, LOWER, UPPER)


ONE, TWO, SEVERAL, ANY = range(1, 2), range(2, 3), range(2, 100), range(1, 100)
# The numbers of objectives that each solver takes with its default options. This is written out, and not
# read from the solvers, so that the conformance suite notices when one stops taking what it took.
OBJECTIVES = {
    "auto": ANY,
    "dms": ANY,
    "multiglods": ANY,
    "glods": ONE,
    "mogen": ANY,
    "mogen-nm": ANY,
    "mogen-dds": ANY,
    "mogen-mds": ANY,
    "bimads": TWO,
    "multimads": SEVERAL,
    "weighted-sum": SEVERAL,
    "epsilon-constraint": SEVERAL,
    "tchebycheff": SEVERAL,
    "continuation": SEVERAL,
    "directed-search": SEVERAL,
    "hcs": SEVERAL,
    "zigzag": TWO,
    "direct-search": ONE,
    "nelder-mead": ONE,
    "multidirectional": ONE,
    "mads": ONE,
    "nsga2": ANY,
    "moead": ANY,
    "sms-emoa": ANY,
    "mo-cma-es": ANY,
    "amosa": ANY,
}
MULTIOBJECTIVE = [name for name, supported in OBJECTIVES.items() if 2 in supported]


def objectives_for(name):
    """Two objectives if the solver takes them, else one."""
    return 2 if 2 in OBJECTIVES[name] else 1


def has_option(name, option):
    return any(field.name == option for field in dataclasses.fields(jdfo.solvers.get(name)))


def solver_for(name, **options):
    """The solver, with a population small enough for many generations to fit a test's budget."""
    small = {"population": 10} if has_option(name, "population") else {}
    return jdfo.solvers.get(name, **small | options)


_QUICK_OPTIONS = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_copy_insertion_use_region_analysis": False,
}
# Unoptimised code rounds differently, so the other tests must not find it in the drivers' store.
_quick_slots = functools.cache(compiler._slot.__wrapped__)


# JAX's caches in memory do not tell optimised code from unoptimised code, but they are keyed by this.
_optimising = jax.make_user_context(default_value=False)


@contextlib.contextmanager
def quick_compiler():
    """Compile without optimising, in a third of the time. It is the default in tests."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    try:
        options = mock.patch.dict(compiler._CPU_OPTIONS, _QUICK_OPTIONS)
        with options, mock.patch.object(compiler, "_slot", _quick_slots):
            yield
    finally:
        jax.config.update("jax_disable_most_optimizations", before)


def optimising_compiler():
    """Compile as a user's run does, and reuse nothing that `quick_compiler` made."""
    return _optimising(True)


def forget_compiled_code():
    compiler._slot.cache_clear()
    _quick_slots.cache_clear()
    jax.clear_caches()
    gc.unfreeze()
    gc.collect()
    gc.freeze()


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
