"""Several problems as one batch for `vmap`."""

from collections.abc import Iterable

import jax
import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.family import family, shape_of
from jdfo.core.inputs import check_problem
from jdfo.core.problem import BlackBox, Problem

# For the parts of a shape whose values mean nothing to a user.
_DIFFERENCES = {
    "variables": "variables: their names, kinds, shapes, choices, steps, or the lower bound of a stepped one",
    "named outputs": "objectives, limits or recorded outputs",
    "require": "rules in require",
}


def stack(problems: Iterable[Problem]) -> Problem:
    """Problems of one shape as one pytree with a leading axis, for `jax.vmap`.

    They may differ in their functions, bounds and `params`. Under `vmap`, each distinct function is
    evaluated for the whole batch, so on a CPU `jdfo.minimize_many` is faster.

    Examples:
        >>> import jax, jdfo
        >>> batch = jdfo.problems.stack(jdfo.problems.get(name, n=2) for name in ["ZDT1", "ZDT2"])
        >>> run = lambda problem: jdfo.DMS().run(problem, jax.random.key(0), budget=100)
        >>> jax.vmap(run)(batch).evaluations.tolist()
        [100, 100]
    """
    members = [check_problem(problem) for problem in problems] if np.iterable(problems) else []
    if not members:
        raise InputError(f"problems must be a list of at least one Problem, not {problems!r}.")
    expected = shape_of(members[0])
    for i, problem in enumerate(members):
        if isinstance(problem, BlackBox):
            raise InputError(f"problems[{i}] is a BlackBox, which cannot be vmapped. Use jdfo.minimize_many.")
        for what, value in shape_of(problem).items():
            if value != expected[what]:
                shown = _DIFFERENCES.get(what, f"{what}: {value} against {expected[what]}")
                raise InputError(
                    f"problems[{i}], {problem.name}, differs from problems[0] in its {shown}. A batch has "
                    "one shape; jdfo.minimize_many takes any mix."
                )
    return jax.tree.map(lambda *leaves: np.stack(leaves), *family(members, batched=True))
