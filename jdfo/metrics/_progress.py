"""Measures along a run: what it had reached after so many evaluations, and when it reached a goal."""

import bisect
import math

import numpy as np
from numpy.typing import ArrayLike

from jdfo.core.errors import InputError, whole_number
from jdfo.metrics._dominance import front_of, nondominated_on_arrival
from jdfo.metrics._hypervolume import read_arguments, volume
from jdfo.metrics._inputs import as_floats, as_number, as_points, check_flag
from jdfo.metrics._sampling import estimated_volume, estimated_volumes


def hypervolume_curve(
    f: ArrayLike,
    reference: ArrayLike,
    budgets: ArrayLike,
    *,
    evaluation: ArrayLike | None = None,
    approximate: bool = False,
) -> np.ndarray:
    """The hypervolume of all that a run had evaluated at each budget.

    Args:
        f: `(k, m)`, in order of evaluation. Leave out infeasible points, or make them NaN.
        reference: `(m,)`.
        budgets: `(b,)`, in any order. Before the first row the value is 0; after the last it stays the same.
        evaluation: `(k,)`, the number of each row's evaluation, from 1 and never decreasing. By default
            1 to k. With it, `f` may hold only the rows that matter.
        approximate: Whether to estimate the volumes, each to within 1%. The curve never falls, and ends at
            the estimate that `hypervolume` gives. The time does not depend on the number of budgets.

    Returns:
        `(b,)`.

    Examples:
        >>> import jdfo
        >>> jdfo.metrics.hypervolume_curve([[2, 2], [3, 3], [1, 3], [3, 1]], [4, 4], budgets=[0, 2, 3, 100])
        array([0., 4., 5., 6.])
    """
    points, ref, inside = read_arguments(f, reference)
    points, numbers = points[inside], _evaluation_numbers(evaluation, len(points))[inside]
    limits = as_floats("budgets", budgets)
    if limits.ndim != 1 or not np.all(limits >= 0):
        raise InputError("budgets must be a list of evaluation counts, none negative or NaN.")
    if check_flag("approximate", approximate):
        return _estimated_curve(points, ref)[np.searchsorted(numbers, limits, side="right")]
    ends, inverse = np.unique(np.searchsorted(numbers, limits, side="right"), return_inverse=True)
    front, start, reached, curve = points[:0], 0, 0.0, []
    for end in ends:
        updated = front_of(np.vstack([front, points[start:end]]))
        if not np.array_equal(updated, front):
            reached = volume(updated, ref)
        front, start = updated, end
        curve.append(reached)
    return np.array(curve)[inverse]


def evaluations_to_hypervolume(
    f: ArrayLike,
    reference: ArrayLike,
    target: float,
    *,
    evaluation: ArrayLike | None = None,
    approximate: bool = False,
) -> float:
    """The first evaluation count at which a run's hypervolume is at least `target`, or inf if it never is.

    `f` `(k, m)`, `reference` `(m,)`, `evaluation` `(k,)` and `approximate` are those of `hypervolume_curve`.
    A target of 0 or less takes 0 evaluations.

    Examples:
        >>> import jdfo
        >>> jdfo.metrics.evaluations_to_hypervolume([[2, 2], [1, 3]], [4, 4], target=5, evaluation=[7, 40])
        40.0
    """
    points, ref, inside = read_arguments(f, reference)
    points, numbers = points[inside], _evaluation_numbers(evaluation, len(points))[inside]
    goal = as_number("target", target)
    curve = _estimated_curve(points, ref) if check_flag("approximate", approximate) else None

    def reaches(rows: int) -> bool:
        return (volume(front_of(points[:rows]), ref) if curve is None else curve[rows]) >= goal

    if goal <= 0:
        return 0.0
    if not reaches(len(points)):
        return np.inf
    return float(numbers[bisect.bisect_left(range(1, len(points)), True, key=reaches)])


def evaluations_to_purity(
    f: ArrayLike, joint_front: ArrayLike, solvers: int, epsilon: float, *, evaluation: ArrayLike | None = None
) -> float:
    """The first evaluation count at which a run holds its equal share of the joint front, or inf if never.

    That is the test of Direct MultiSearch's data profiles: |F_s ∩ F| / (|F| / solvers) >= 1 - epsilon, with F
    the joint front and F_s the run's. Rows match only if they are equal, and each point counts once.

    Args:
        f: `(k, m)`, in order of evaluation. Leave out infeasible points, or make them NaN.
        joint_front: `(r, m)`, the final fronts of all solvers, this run's included. F is the set of its
            distinct nondominated rows, so the fronts may simply be stacked. If F is empty, the result is inf.
        solvers: How many solvers are compared.
        epsilon: From 0 to 1. At 1 the test always holds, so the result is 0.
        evaluation: `(k,)`, as in `hypervolume_curve`.

    Examples:
        >>> import jdfo
        >>> run, joint = [[5, 5], [1, 3], [3, 3], [2, 2]], [[0, 4], [1, 3], [2, 2], [3, 1]]
        >>> jdfo.metrics.evaluations_to_purity(run, joint, solvers=2, epsilon=0.1)
        4.0
    """
    joint = front_of(as_points("joint_front", joint_front))
    points = as_points("f", f, joint.shape[1], "joint_front")
    numbers = _evaluation_numbers(evaluation, len(points))
    equal_share, tolerance = len(joint) / whole_number("solvers", solvers, 1), as_number("epsilon", epsilon)
    if not 0 <= tolerance <= 1:
        raise InputError(f"epsilon must be from 0 to 1, not {epsilon}.")
    if not len(joint):
        return np.inf
    # (1 - 0.7) * 10 is a little over 3 in floating point, and must not ask for a fourth point.
    needed = math.ceil((1 - tolerance) * equal_share * (1 - 1e-12))
    if not needed:
        return 0.0
    wanted, found = set(map(tuple, joint.tolist())), set()
    candidates = np.isin(points[:, 0], joint[:, 0])
    for number, point in zip(numbers[candidates], map(tuple, points[candidates].tolist()), strict=True):
        if point in wanted:
            found.add(point)
            if len(found) == needed:
                return float(number)
    return np.inf


def _estimated_curve(points: np.ndarray, ref: np.ndarray) -> np.ndarray:
    """The estimated hypervolume of the first i points, for i from 0 to all."""
    entered = nondominated_on_arrival(points)
    volumes = estimated_volumes(points[entered], ref)
    if 0 < (last := volumes[-1]) < np.inf:
        # Bend the upper half to end at the front's own estimate, so that runs with the same front tie.
        final = estimated_volume(front_of(points[entered]), ref)
        volumes = np.interp(volumes, [0, last / 2, last], [0, last / 2, final])
    return volumes[np.append(0, np.cumsum(entered))]


def _evaluation_numbers(evaluation: ArrayLike | None, rows: int) -> np.ndarray:
    if evaluation is None:
        return np.arange(1.0, rows + 1)
    numbers = as_floats("evaluation", evaluation)
    if numbers.shape != (rows,):
        raise InputError(f"evaluation has shape {numbers.shape}. It must be ({rows},), one per row of f.")
    whole = np.all(np.isfinite(numbers) & (numbers == np.round(numbers)))
    if not whole or np.any(np.diff(numbers, prepend=1) < 0):
        raise InputError("evaluation must hold whole numbers that start at 1 or later and never decrease.")
    return numbers
