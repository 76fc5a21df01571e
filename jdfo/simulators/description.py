"""A problem's variables, outputs and rules as JSON, for journals and sweep folders."""

import ast
from typing import Any

import jax.numpy as jnp
import numpy as np

from jdfo.core.identity.bytecode import digest
from jdfo.core.output import Counts, numbered_columns
from jdfo.core.problem import Problem, per_entry
from jdfo.core.rules.rules import BoundedRule
from jdfo.core.rules.setup import on_host
from jdfo.core.variables.kinds import Grid
from jdfo.core.variables.structure import Leaf
from jdfo.simulators.roles import Roles, listed_outputs

_GOLDEN_RATIO_FRACTION = 0.6180339887498949  # its multiples modulo 1 are evenly spread
_RULE_PROBES = 8  # one of SciPy's constraints is recognised by its values at so many points,
_RULE_DIGITS = 9  # to so many digits, since another machine may round differently


def column_names(problem: Problem, counts: Counts) -> tuple[str, ...]:
    """The variables, and the outputs that every evaluation has."""
    return *problem._naming.of_variables(len(problem.integer)), *problem._naming.of_outputs(counts)


def roles_of(problem: Problem, counts: Counts) -> Roles:
    outputs = problem._named or listed_outputs(counts, problem._naming.of_outputs(counts))
    return Roles(outputs, per_entry("maximize", problem.maximize, counts.objectives, "objective"))


def domains_of(problem: Problem) -> list[dict[str, Any]]:
    """The name and the kind of each column of `x`. Its bounds are stored apart."""
    if problem._variables is None:
        kinds = [plain_kind(whole) for whole in problem.integer]
    else:
        kinds = problem._variables.by_column(_kind)
    names = problem._naming.of_variables(len(kinds))
    return [{"name": name, **kind} for name, kind in zip(names, kinds, strict=True)]


def plain_kind(integer: bool) -> dict[str, Any]:
    return {"type": "integer" if integer else "real"}


def _kind(leaf: Leaf) -> dict[str, Any]:
    if (choice := leaf.choice) is not None:
        choices = list(choice._labels) if leaf.has_labels else choice._values.tolist()
        return {"type": "choice", "choices": choices, "ordered": bool(choice.ordered)}
    step = {"step": leaf.grids[0].step / leaf.grids[0].denominator} if leaf.grids else {}
    return plain_kind(leaf.integer) | ({"log": True} if leaf.log else {}) | step


def are_numbered(variables: Any) -> bool:
    """Whether the variables' names are the default x1, x2, and so on."""
    return tuple(variables) == numbered_columns(len(variables), Counts(0, 0, 0))


def rules_of(problem: Problem) -> list[str]:
    """Each rule's text or, for one of SciPy's constraints, a digest of its bounds and values."""
    rules = () if problem._region is None else problem._region.rules.each
    return [
        _rule_digest(rule, problem) if isinstance(rule, BoundedRule) else ast.literal_eval(rule.text)
        for rule in rules
    ]


def _rule_digest(rule: BoundedRule, problem: Problem) -> str:
    with on_host():
        values = [np.ravel(rule.fun(jnp.asarray(x))) for x in spread_points(problem, _RULE_PROBES)]
    numbers = np.concatenate([rule.low, rule.high, *values]).tolist()
    return "constraint " + digest(" ".join(f"{number:.{_RULE_DIGITS}g}" for number in numbers))


def spread_points(problem: Problem, count: int) -> np.ndarray:
    """Points all over the box, on their steps and choices. They are the same in every release."""
    n = len(problem.integer)
    low = np.where(np.isfinite(problem.lower), problem.lower, np.minimum(problem.upper, 1) - 2)
    high = np.where(np.isfinite(problem.upper), problem.upper, np.maximum(low, -1) + 2)
    unit = (np.arange(1, count * n + 1).reshape(count, n) * _GOLDEN_RATIO_FRACTION) % 1
    points = low * (1 - unit) + high * unit
    points = np.where(problem.integer, np.round(points).clip(np.ceil(low), np.floor(high)), points)
    return with_scales(problem, points, unit)


def with_scales(problem: Problem, x: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """`x`, with each variable that has a log scale, a step or choices taken from `unit`, in [0, 1)."""
    if problem._variables is None:
        return x
    x = x.copy()
    for leaf in problem._variables.leaves:
        share, low, high = unit[..., leaf.columns], problem.lower[leaf.columns], problem.upper[leaf.columns]
        if leaf.choice is not None:
            x[..., leaf.columns] = leaf.choice._values[(share * len(leaf.choice.choices)).astype(int)]
        elif leaf.log:
            x[..., leaf.columns] = (low ** (1 - share) * high**share).clip(low, high)
        elif leaf.grids and np.isfinite([low, high]).all():
            grid = Grid(*np.transpose(leaf.grids))
            x[..., leaf.columns] = grid.value(np.floor(share * (np.round(grid.steps_to(high)) + 1)))
    return problem._variables.nearest(x)[0]
