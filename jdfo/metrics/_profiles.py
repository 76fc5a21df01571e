"""Performance profiles (Dolan and Moré) and data profiles (Moré and Wild)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jdfo.core.errors import InputError
from jdfo.metrics._inputs import as_floats


class Profile(NamedTuple):
    """One right-continuous step function for each solver. Draw it with `step(x, share.T, where="post")`.

    Attributes:
        x: `(t,)`, finite and increasing: the start of the axis, and every value at which a curve steps up.
        share: `(solvers, t)`, the share of all problems that count as solved from `x[i]` until `x[i + 1]`.
    """

    x: np.ndarray
    share: np.ndarray


def performance_profile(costs: ArrayLike) -> Profile:
    """For each solver, the share of problems on which its cost is at most x times the best. x starts at 1.

    Where the best cost is 0, the solvers that have it get the ratio 1, and the others count as failed.
    A problem that all solvers fail still counts among the problems.

    Args:
        costs: `(problems, solvers)`, not negative; lower is better. inf or NaN marks a failure.

    Examples:
        >>> import jdfo
        >>> profile = jdfo.metrics.performance_profile([[10, 30], [float("inf"), 5]])
        >>> profile.x, profile.share.tolist()
        (array([1., 3.]), [[0.5, 0.5], [0.5, 1.0]])
    """
    table = _table("costs", costs)
    best = table.min(axis=1, keepdims=True, initial=np.inf)
    with np.errstate(all="ignore"):
        ratios = np.where(table == best, 1.0, table / best)
    return _distribution(np.where(np.isfinite(table), ratios, np.inf), start=1.0)


def data_profile(evaluations: ArrayLike, *, variables: ArrayLike | None = None) -> Profile:
    """For each solver, the share of problems that it solves within x evaluations. x starts at 0.

    Args:
        evaluations: `(problems, solvers)`, how many each needed. inf or NaN means never.
        variables: Each problem's n, `(problems,)` or one for all. Then x counts groups of n + 1 evaluations.

    Examples:
        >>> import jdfo
        >>> profile = jdfo.metrics.data_profile([[30, 60], [float("inf"), 100]], variables=[2, 9])
        >>> profile.x, profile.share.tolist()
        (array([ 0., 10., 20.]), [[0.0, 0.5, 0.5], [0.0, 0.5, 1.0]])
    """
    table = _table("evaluations", evaluations)
    if variables is not None:
        n = as_floats("variables", variables)
        if n.shape not in ((), (len(table),)):
            raise InputError(
                f"variables has shape {n.shape}. Give one number, or one for each problem: ({len(table)},)."
            )
        if not np.all(np.isfinite(n) & (n >= 1) & (n == np.round(n))):
            raise InputError("variables must hold whole numbers of at least 1.")
        table = table / (n.reshape(-1, 1) + 1)
    return _distribution(table, start=0.0)


def _table(name: str, value: ArrayLike) -> np.ndarray:
    """A `(problems, solvers)` with inf for each failure."""
    table = as_floats(name, value)
    if table.ndim != 2:
        raise InputError(f"{name} has shape {table.shape}. It must be (problems, solvers).")
    for problem, solver in np.argwhere(table < 0):
        raise InputError(
            f"{name}[{problem}, {solver}] is {table[problem, solver]}. No entry may be negative; "
            "mark a failure with inf."
        )
    return np.where(np.isnan(table), np.inf, np.abs(table))  # -0.0 would flip a ratio's sign


def _distribution(table: np.ndarray, start: float) -> Profile:
    x = np.union1d([start], table[np.isfinite(table)])
    counts = np.array([np.searchsorted(column, x, side="right") for column in np.sort(table, axis=0).T])
    return Profile(x, counts.reshape(-1, len(x)) / max(len(table), 1))
