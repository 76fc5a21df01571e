"""The linear rules as a mixed-integer program, which finds a point where sampling fails, or proves none."""

import jax
import numpy as np

from jdfo.core.rules.rules import Rules
from jdfo.core.variables.encoding import Encoding

_TRIAL_POINTS = 8  # a row is linear if it agrees with one tangent plane at this many random points
_LINEARITY_TOLERANCE = 1e-10
_MAX_NODES = 100_000  # of the branch and bound
_INFEASIBLE = 2  # the status of `scipy.optimize.milp`


def solve_linear_rules(
    rules: Rules,
    active: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    integer: tuple[bool, ...],
    encoding: Encoding | None,
) -> tuple[np.ndarray | None, bool]:
    """A point `(1, N)` that meets the active linear rows, or None; and whether there is certainly none."""
    from scipy import optimize  # slow to import

    matrix, constants, equality = _linear_rows(rules, active, lower, upper)
    if not len(matrix):
        return None, False
    origin, basis, least, most, whole, groups = _parametrised(lower, upper, integer, encoding)
    rows, room = matrix @ basis, -constants - matrix @ origin
    sizes = np.where(rows.any(axis=1), np.abs(rows).max(axis=1), 1)
    constraints = [
        optimize.LinearConstraint(
            rows / sizes[:, None], np.where(equality, room, -np.inf) / sizes, room / sizes
        )
    ]
    constraints += [optimize.LinearConstraint(group, 1, 1) for group in groups]
    solution = optimize.milp(
        np.zeros(len(least)), constraints=constraints, integrality=whole, bounds=optimize.Bounds(least, most),
        options={"node_limit": _MAX_NODES},
    )  # fmt: skip
    if solution.x is None:
        return None, solution.status == _INFEASIBLE
    return np.clip(origin + basis @ np.where(whole, np.round(solution.x), solution.x), lower, upper)[
        None
    ], False


def _linear_rows(
    rules: Rules, active: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrix and the constants of the active rows that are linear, and which are equalities."""
    low = np.where(np.isfinite(lower), lower, np.minimum(upper, 1) - 2)
    high = np.where(np.isfinite(upper), upper, np.maximum(low, -1) + 2)
    points = low + np.random.default_rng(0).random((_TRIAL_POINTS, len(low))) * (high - low)
    rows, jacobians = jax.device_get(_linearised(rules, points))
    matrix = jacobians[0]
    with np.errstate(all="ignore"):
        constants = rows.values[0] - matrix @ points[0]
        sizes = np.abs(points) @ np.abs(matrix).T + np.abs(constants)
        agrees = np.abs(points @ matrix.T + constants - rows.values) <= _LINEARITY_TOLERANCE * sizes
    kept = active & agrees.all(axis=0) & np.array([rule.may_be_linear for rule in rules.each])[rules.owners]
    return matrix[kept], constants[kept], rows.equality[0][kept]


@jax.jit(static_argnums=0)
def _linearised(rules: Rules, points: np.ndarray) -> tuple:
    return jax.lax.map(rules.linearised, points)


def _parametrised(
    lower: np.ndarray, upper: np.ndarray, integer: tuple[bool, ...], encoding: Encoding | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, list[np.ndarray]]:
    """`x = origin + basis @ z`; the bounds of z, and which are whole; and for each choice, its binaries."""
    n = len(lower)
    origin, basis, whole = np.zeros(n), np.eye(n), np.array(integer)
    least, most, owners = np.where(whole, np.ceil(lower), lower), np.where(whole, np.floor(upper), upper), []
    if encoding is not None:
        stepped, grid, counts = np.array(encoding.stepped), encoding.grid, np.array(encoding.counts)
        origin, whole = grid.value(0), whole | stepped
        basis = np.diag(np.where(counts > 0, 0, grid.step / grid.denominator))
        least, most = (np.where(stepped, np.round(grid.steps_to(side)), side) for side in (least, most))
        for column, values in zip(np.flatnonzero(counts), encoding.table, strict=True):
            basis = np.hstack([basis, np.outer(np.arange(n) == column, values[: counts[column]])])
            owners += [column] * counts[column]
    binaries = np.ones(len(owners))
    groups = [np.r_[np.zeros(n), np.equal(owners, column)] for column in sorted(set(owners))]
    return (
        origin,
        basis,
        np.r_[least, 0 * binaries],
        np.r_[most, binaries],
        np.r_[whole, binaries > 0],
        groups,
    )
