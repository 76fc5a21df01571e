"""What the tests share: a small problem, what each solver supports, and checks by brute force.

A solver is traced and compiled anew, in one to seven seconds, for each *shape* of run: the numbers of
variables, outputs and starts, the flags `integer` and `maximize`, which variables are fixed, the precision,
the options that are not numbers, and the function if it is JAX code. So a test of every solver should use
`solve_plain`, `solve_constrained` or `problem_for`, and vary only the rest: a black box's function, `params`,
bounds, starts, seeds and budgets.
"""

import contextlib
import dataclasses
import functools
import gc
from unittest import mock

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from jdfo.drivers.compiled import compiler

LOWER, UPPER = [-2.0, -2.0], [2.0, 2.0]


def two_spheres(x):
    """Its Pareto set is the segment from (0, 0) to (1, 1). It works in JAX and in NumPy."""
    return (x**2).sum(), ((x - 1) ** 2).sum()


SPHERES = jdfo.Problem(two_spheres, LOWER, UPPER)


ONE, TWO, SEVERAL, ANY = range(1, 2), range(2, 3), range(2, 100), range(1, 100)
# The numbers of objectives that each solver takes with its default options. Every one also takes black boxes,
# constraints, and integer, fixed and unbounded variables. This is written out, and not read from the solvers,
# so that the conformance suite notices when one stops taking what it took.
OBJECTIVES = {
    "auto": ANY,
    "bayes": ANY,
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
    "geometric-mean": SEVERAL,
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
    "nsga3": ANY,
    "rvea": SEVERAL,
    "spea2": ANY,
    "hype": ANY,
    "vega": ANY,
    "dmulti-mads": ANY,
    "dfmo": ANY,
    "random": ANY,
    "chain": ANY,
    "portfolio": ANY,
    "restart": ANY,
}
MULTIOBJECTIVE = [name for name, supported in OBJECTIVES.items() if 2 in supported]
# Random search learns nothing from its results, so it is spared the tests of how well a solver does that.
LEARNING = [name for name in MULTIOBJECTIVE if name != "random"]

# These two go through every suite in `make test`. The other solvers do in `make test-thorough`.
ALWAYS_IN_FULL = ("dms", "nsga2")


def each_solver(names=OBJECTIVES):
    """Run a test for each solver, as its argument `name`. Outside `ALWAYS_IN_FULL` it is `thorough`."""
    marks = {name: () if name in ALWAYS_IN_FULL else pytest.mark.thorough for name in names}
    return pytest.mark.parametrize("name", [pytest.param(name, marks=marks[name]) for name in names])


def objectives_for(name):
    """Two objectives if the solver takes them, else one."""
    return 2 if 2 in OBJECTIVES[name] else 1


def has_option(name, option):
    return any(field.name == option for field in dataclasses.fields(jdfo.solvers.get(name)))


def solver_for(name, **options):
    """The solver, with a population small enough for many generations to fit a test's budget."""
    small = {"population": 10} if has_option(name, "population") else {}
    if has_option(name, "solvers"):
        small = {"solvers": [solver_for(type(each).__name__) for each in jdfo.solvers.get(name).solvers]}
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
    _quick_slots.cache_clear()
    gc.unfreeze()
    compiler._free_compiled_code()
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


def solve_plain(name, fun=two_spheres, lower=LOWER, upper=UPPER, **run):
    """`solve_logged` with two real variables and no start. A solver of one objective gets `fun`'s first."""
    m = objectives_for(name)
    return solve_logged(lambda x: fun(x)[:m], solver_for(name), lower, upper, {"objectives": m}, **run)


def solve_constrained(name, fun, constraint, x0, lower=LOWER, upper=UPPER, **run):
    """`solve_plain` with one inequality and one start."""
    m = objectives_for(name)

    def outputs(x):
        return jdfo.Output(fun(x)[:m], constraint(x))

    problem = {"objectives": m, "inequalities": 1}
    return solve_logged(outputs, solver_for(name), lower, upper, problem, x0=x0, **run)


@functools.cache
def _offset_spheres(objectives):
    return lambda x, params: jnp.stack(two_spheres(x)[:objectives]) + params


def problem_for(name, params=0.0):
    """Two spheres in JAX, or one. `params` is added to the objectives, so NaN makes every evaluation fail."""
    return jdfo.Problem(_offset_spheres(objectives_for(name)), LOWER, UPPER, params=params)


def step_to_the_end(solver, problem, state):
    """What `solver.run` gives, without compiling its loop."""
    while not state.done:
        state = solver.step(problem, state)
    return state


def assert_same_run(a, b):
    """Two states in float64 are equal, but for the rounding that differs between compilations."""
    chex.assert_trees_all_equal(a.status, b.status)
    chex.assert_trees_all_equal(a.evaluations, b.evaluations)
    chex.assert_trees_all_close(_without_cache(a), _without_cache(b), rtol=1e-12, atol=1e-12)
    known, also_known = _fingerprints(a), _fingerprints(b)
    assert len(known) == len(also_known)
    # A last digit that is rounded differently changes about one fingerprint in a hundred.
    assert len(known - also_known) <= len(known) // 30


def _without_cache(state):
    pending = state._ledger.pending._replace(lookup=None)
    return dataclasses.replace(state, _ledger=dataclasses.replace(state._ledger, cache=None, pending=pending))


def _fingerprints(state):
    tags = np.asarray(state._ledger.cache.tags.data)
    return as_set(tags[tags[:, 1] != 0])


def assert_no_nan(state):
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(state))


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
    return jax.tree.map(lambda leaf: np.asarray(leaf)[i], states)


def stacked(*trees):
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)
