"""A family is problems of one shape behind one switching function, so that they share a compilation."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core import objective
from jdfo.core.output import Output
from jdfo.core.problem import BlackBox, Problem, per_entry
from jdfo.jaxutils.control import batched_cond

_INHERITED = ("_variables", "_named", "_region", "_columns", "stochastic")


@dataclasses.dataclass(frozen=True)
class _Switch:
    """Calls one of several functions. Its params are the index of that function, and the params of each."""

    functions: tuple[Callable[..., Any], ...]
    batched: bool

    def recorded(self, x: Any, params: tuple[Array, tuple[Any, ...]], **keywords: Any) -> Any:
        own = () if params[1][0] is None else params[1][:1]
        return self.functions[0].recorded(x, *own, **keywords)  # type: ignore[attr-defined]

    def __call__(self, x: Array, params: tuple[Array, tuple[Any, ...]], key: Array | None = None) -> Output:
        chosen, each = params
        branches = [
            functools.partial(objective.call, fun, x, own, key)
            for fun, own in zip(self.functions, each, strict=True)
        ]
        if not self.batched:
            return jax.lax.switch(chosen, branches)
        # A vmapped switch would run every function. This runs those that the batch holds.
        output = jax.tree.map(jnp.zeros_like, jax.eval_shape(branches[0]))
        for number, branch in enumerate(branches):
            output = batched_cond(chosen == number, branch, output)
        return output


def shape_of(problem: Problem) -> dict[str, Hashable]:
    """What the members of a family must have in common."""
    dtype = np.dtype(jnp.result_type(float))
    counts = objective.count_outputs(problem, dtype)
    return {
        "number of variables": len(problem.integer),
        "numbers of objectives, inequalities and equalities": tuple(counts),
        "integer variables": problem.integer,
        "fixed variables": problem._fixed,
        "maximize": per_entry("maximize", problem.maximize, counts.objectives, "objective"),
        "tolerance": problem.tolerance,
        "feasible": problem.feasible,
        "variables": problem._variables,
        "named outputs": (problem._named, *objective.recorded_outputs(problem, dtype).items()),
        "require": None if problem._region is None else problem._region.rules,
        "stochastic": problem.stochastic,
    }


def family(problems: Sequence[Problem], batched: bool) -> list[Problem]:
    """Problems of one shape as pytrees of one structure. `batched` says whether they will be vmapped."""
    kinds = [(problem._keyed_fun, _types(problem.params)) for problem in problems]
    examples = dict(zip(kinds, (problem.params for problem in problems), strict=True))
    switch, numbers = _Switch(tuple(fun for fun, _ in examples), batched), list(examples)

    def member(problem: Problem, kind: Any) -> Problem:
        fun, params = problem._keyed_fun, problem.params
        if len(examples) > 1:
            fun, params = switch, (np.int32(numbers.index(kind)), (*(examples | {kind: params}).values(),))
        plain = Problem(
            fun, problem.lower, problem.upper, params=params, maximize=problems[0].maximize,
            integer=problem.integer, feasible=problem.feasible, tolerance=problem.tolerance, name="family",
        )  # fmt: skip
        return plain._with(_takes_x=True, **{name: getattr(problem, name) for name in _INHERITED})

    return [member(problem, kind) for problem, kind in zip(problems, kinds, strict=True)]


def in_families(problems: Sequence[Problem], batched: bool) -> list[Problem]:
    """Each problem as a member of the family of its shape. A black box stays as it is."""
    shapes: dict[Hashable, list[Problem]] = {}
    for problem in dict.fromkeys(problems):
        if not isinstance(problem, BlackBox):
            shapes.setdefault(tuple(shape_of(problem).values()), []).append(problem)
    members: dict[Problem, Problem] = {}
    for group in shapes.values():
        # A lone problem keeps the code that `minimize` may have compiled for it.
        members.update(zip(group, family(group, batched) if len(group) > 1 else group, strict=True))
    return [members.get(problem, problem) for problem in problems]


def _types(params: Any) -> Hashable:
    leaves, structure = jax.tree.flatten(params)
    return structure, tuple(map(jax.typeof, leaves))
