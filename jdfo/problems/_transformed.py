"""A problem with its variables shifted and rotated."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from jdfo.core.errors import InputError, whole_number
from jdfo.core.identity.walk import package_of, unwrapped
from jdfo.core.naming import Naming
from jdfo.core.problem import BlackBox, Problem
from jdfo.jaxutils.tree import is_traced
from jdfo.problems._adapters import as_problem
from jdfo.problems._benchmark import Benchmark
from jdfo.problems._box_map import BoxMap
from jdfo.problems._fronts import KnownFront


@dataclass(frozen=True)
class TransformedFunction:
    """A problem's `fun` or `feasible`, as a function of the transformed vector."""

    fun: Callable[..., Any]
    box_map: BoxMap
    on_host: bool  # whether `fun` gets NumPy arrays
    naming: Naming  # gives `fun` the structure of its variables
    logarithms: tuple[tuple[int, float, float], ...]  # each such variable's index and original bounds

    def __call__(self, x: Any, *params: Any, **key: Any) -> Any:
        library: Any = np if self.on_host else jnp
        x, n = library.asarray(x), len(self.box_map.lower)
        if x.shape[-1:] != (n,):
            raise InputError(f"x has shape {x.shape}, but this problem has {n} variables.")
        x = self.box_map.forward(x if jnp.issubdtype(x.dtype, jnp.floating) else x.astype(float))
        for i, lower, upper in self.logarithms:
            value = library.clip(library.exp(x[..., i : i + 1]), lower, upper)
            x = library.concatenate([x[..., :i], value, x[..., i + 1 :]], axis=-1)
        return self.fun(self.naming.design(x), *params, **key)


@functools.lru_cache(maxsize=256)  # the same object each time saves recompiling
def _as_decorator(function: TransformedFunction) -> Callable[..., Any]:
    """A change in the user's code is noticed through a decorator, but not through an object of jdfo's."""
    if package_of(inner := unwrapped(function.fun)) == "jdfo":
        return function

    def shifted_and_rotated(x: Any, *params: Any, **key: Any) -> Any:
        return function(x, *params, **key)

    shifted_and_rotated.__wrapped__ = inner  # type: ignore[attr-defined]
    return shifted_and_rotated


def transformed(problem: Any, *, shift: bool = False, rotate: bool = False, instance: int = 1) -> Problem:
    """`problem` with its variables shifted, rotated or both, so that no solver gains from their layout.

    The box maps one to one onto itself. So the new problem takes exactly the same values, and keeps the true
    front and any local ones. Its variables are one plain vector, which holds the logarithm of a `Real` with
    `log=True`. Fixed variables stay as they are.

    Args:
        problem: A `Problem` or `BlackBox`, or a problem of pymoo or COCO, with real, bounded variables.
        shift: Move the centre of the box by 5% to 25% of each variable's range. The variables stay
            independent, and the bounds stay in place.
        rotate: Turn the directions from the centre by a random rotation, which couples all the variables.
            Along each direction, distances are scaled so that the boundary goes to the boundary.
        instance: Chooses the shift and the rotation, which are the same on every machine.

    Returns:
        A problem of the same class. Its name says what was done.

    Raises:
        InputError: For an integer, a choice, a step or a missing bound; for `require`; and for a `Program`.

    Examples:
        >>> from jdfo import problems
        >>> problem = problems.transformed(problems.get("DTLZ2"), shift=True, rotate=True, instance=3)
        >>> problem
        Benchmark('DTLZ2(shift=true, rotate=true, instance=3)', 12 variables)
        >>> bool((problem.true_front() == problems.get("DTLZ2").true_front()).all())
        True
    """
    problem, instance = as_problem(problem), whole_number("instance", instance, 0)
    if not check_flag("shift", shift) | check_flag("rotate", rotate):
        raise InputError("Give shift=True, rotate=True or both.")
    if reason := _obstacle(problem, bool(rotate)):
        raise InputError(f"{problem.name} cannot be {'rotated' if rotate else 'shifted'}: {reason}.")
    lower, upper = (np.array(bound, np.float64) for bound in (problem.lower, problem.upper))
    whole = np.logical_and(problem._fixed, problem.integer)
    lower[whole] = upper[whole] = np.ceil(lower[whole])
    is_log = problem._variables.by_column(lambda leaf: leaf.log) if problem._variables else []
    logarithms = tuple((i, float(lower[i]), float(upper[i])) for i, flag in enumerate(is_log) if flag)
    for i, *_ in logarithms:
        lower[i], upper[i] = np.log(lower[i]), np.log(upper[i])
    lower.flags.writeable = upper.flags.writeable = False
    box_map = BoxMap(tuple(lower.tolist()), tuple(upper.tolist()), bool(shift), bool(rotate), instance)
    on_host = isinstance(problem, BlackBox)
    naming = Naming(None if problem._takes_x else problem._variables, positions=not on_host)

    def wrapped(fun: Callable[..., Any]) -> Callable[..., Any]:
        return _as_decorator(TransformedFunction(fun, box_map, on_host, naming, logarithms))

    done = [*["shift=true"] * bool(shift), *["rotate=true"] * bool(rotate), f"instance={instance}"]
    result = problem._with(
        fun=wrapped(problem.fun),
        feasible=None if problem.feasible is None else wrapped(problem.feasible),
        lower=lower,
        upper=upper,
        name=f"{problem.name}({', '.join(done)})",
        _variables=None,
        _columns=None,
        _start=None if problem._start is None else box_map.inverse(np.asarray(problem._start, np.float64)),
        **(_benchmark_fields(problem, box_map) if isinstance(problem, Benchmark) else {}),
    )
    result._naming.check_distinct(len(lower))
    return result._refreshed()


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(
            f"{name} must be true or false, not {value!r}. The shift and the rotation are random; "
            "instance chooses them."
        )
    return bool(value)


def _benchmark_fields(problem: Benchmark, box_map: BoxMap) -> dict[str, Any]:
    def kept(front: Any) -> Any:
        is_known = isinstance(front, KnownFront)
        return front._replace(evaluated_by=front.evaluated_by or problem.fun) if is_known else front

    start = problem.start and tuple(box_map.inverse(np.array(problem.start, np.float64)).tolist())
    fronts = tuple(map(kept, problem._local_fronts))
    return {"start": start, "_front": kept(problem._front), "_local_fronts": fronts}


def _obstacle(problem: Problem, rotate: bool) -> str:
    """Why the problem cannot be transformed, or "" if it can."""
    if problem.fun is None:
        return "it has no function"
    if any(kind.__name__ == "Program" for kind in type(problem).__mro__):  # a layer above defines it
        return "it is a Program, whose command and files take its own variables"
    if is_traced([problem.lower, problem.upper]) or np.ndim(problem.lower) != 1:
        return "its bounds are traced or stacked. Transform each problem first"
    if problem._region is not None:
        return "the rules of require are about its own variables. State them as constraints or in feasible"
    n, variables = len(problem.integer), problem._variables
    choices = variables.choices if variables else {}
    stepped = variables.by_column(lambda leaf: bool(leaf.grids)) if variables else [False] * n
    bounded = np.isfinite(np.subtract(problem.upper, problem.lower))
    for i, name in enumerate(problem._naming.of_variables(n)):
        kind = "is a choice" if i in choices else "is an integer" if problem.integer[i] else ""
        kind = kind or ("has a step" if stepped[i] else "" if bounded[i] else "lacks a bound")
        if kind and not problem._fixed[i]:
            return f"{name} {kind}, and only real variables between two bounds can be"
    if rotate and n - sum(problem._fixed) < 2:
        return "that takes two variables that are not fixed"
    return ""
