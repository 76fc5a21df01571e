"""A problem of the catalogue."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jdfo.core.errors import InputError, whole_number
from jdfo.core.output import Output
from jdfo.core.problem import Problem, register_problem
from jdfo.core.variables.kinds import Choice, Integer, Real
from jdfo.problems._definition import Definition
from jdfo.problems._fronts import GivenFront, KnownFront

# The attributes that a Benchmark copies from its Definition.
_FROM_DEFINITION = ("source", "note", "objectives", "constraints", "start", "_front", "_local_fronts")


@dataclasses.dataclass(frozen=True)
class _Function:
    """A formula that takes any array-like point and returns vectors."""

    formula: Callable[..., Any]
    variables: int

    def __call__(self, x: Any, **key: Any) -> jax.Array | Output:
        x = jnp.asarray(x)
        # Most formulas would answer for a point of any length, or for a batch, with wrong numbers.
        if x.shape != (self.variables,):
            raise InputError(
                f"x has shape {x.shape}, but this problem takes one point of shape ({self.variables},). "
                "For many points use jax.vmap(problem.fun)."
            )
        values = self.formula(x if jnp.issubdtype(x.dtype, jnp.floating) else x.astype(float), **key)
        if isinstance(values, Output):
            return Output(*(None if part is None else jnp.asarray(part) for part in values))
        return jnp.asarray(values)


def _domain(definition: Definition) -> dict[str, Any]:
    """The arguments of `Problem` that describe the variables."""
    integer = [i in definition.integers for i in range(len(definition.box))]
    if not definition.discrete:
        lower, upper = zip(*definition.box, strict=True)
        return {"lower": lower, "upper": upper, "integer": integer}
    variables: list[Any] = [
        (Integer if is_integer else Real)(*sides)
        for is_integer, sides in zip(integer, definition.box, strict=True)
    ]
    for i, values in definition.discrete.items():
        variables[i] = Choice(values, ordered=True)
    return {"variables": variables}


class Benchmark(Problem):
    """A `Problem` with its source and, for most, its Pareto front. `get` and `suite` build them.

    `fun(x)` takes one point, `(n,)`, and computes in its precision. It returns the objectives, `(m,)`, all to
    be minimised, or an `Output` if there are constraints.

    Attributes:
        source: The publication that defines the problem.
        note: What to know before comparing results with published ones. Often empty.
        objectives: The number of objectives, m.
        constraints: The number of constraints, equalities included.
        start: A point on or near the front to start a continuation from, or `None`.

    Examples:
        >>> from jdfo import problems
        >>> problem = problems.get("BNH")
        >>> problem.objectives, problem.constraints
        (2, 2)
        >>> problem.fun([1.0, 2.0]).f.tolist()
        [20.0, 25.0]
    """

    source: str
    note: str
    objectives: int
    constraints: int
    start: tuple[float, ...] | None
    _front: KnownFront | GivenFront | None
    _local_fronts: tuple[KnownFront, ...]

    def __init__(self, name: str, definition: Definition) -> None:
        fun = _Function(definition.formula, len(definition.box))
        super().__init__(fun, **_domain(definition), stochastic=definition.stochastic, name=name)
        self.__dict__.update({field: getattr(definition, field.lstrip("_")) for field in _FROM_DEFINITION})

    def true_front(self, points: int = 1000) -> np.ndarray | None:
        """Points of the Pareto front, from a closed form or a known Pareto set.

        Args:
            points: About how many to return. Along a curve they are evenly spaced. A front of short
                pieces or isolated points has fewer, and one from `with_true_front` has those it was given.

        Returns:
            Mutually nondominated objectives, `(k, m)`, in order of the first, or `None` if the front is not
            known. They are computed in float64 whatever the precision of JAX.

        Examples:
            >>> from jdfo import problems
            >>> problems.get("ZDT1").true_front(3).round(3).tolist()
            [[0.0, 1.0], [0.373, 0.389], [1.0, 0.0]]
            >>> problems.get("Kursawe").true_front() is None
            True
        """
        points = whole_number("points", points, 1)
        return None if self._front is None else self._front.sample(self.fun, points)

    def local_fronts(self, points: int = 1000) -> list[np.ndarray]:
        """The known fronts that are optimal only locally, best first. The true front is not among them.

        Args:
            points: About how many to return on each.

        Returns:
            One float64 array, `(k, m)`, for each front. For most problems there is none.

        Examples:
            >>> from jdfo import problems
            >>> [front[-1].round(3).tolist() for front in problems.get("CAM2").local_fronts()]
            [[1.0, 0.706], [1.0, 1.2]]
        """
        points = whole_number("points", points, 1)
        return [front.sample(self.fun, points) for front in self._local_fronts]


register_problem(Benchmark, *_FROM_DEFINITION)
