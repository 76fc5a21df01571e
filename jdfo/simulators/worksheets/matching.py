"""Deciding which point each row of a worksheet is, before any is recorded."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.problem import Problem
from jdfo.simulators.known_points.known import valid_points
from jdfo.simulators.worksheets.filled import FilledRow, Kind

# A spreadsheet may round a variable in its last written digit, up to this share of the variable's range.
_MAX_ROUNDING = 1e-3
_SAME_RTOL = 1e-12  # a spreadsheet keeps 15 digits
_SAME_RESULT_RTOL = 1e-9


class Changes(NamedTuple):
    """What a worksheet adds to a campaign. Each row's `x` has all its digits."""

    told: list[FilledRow]
    added: list[FilledRow]
    abandoned: list[FilledRow]
    repeated: list[FilledRow]  # these were recorded before


def changes_from(
    rows: Sequence[FilledRow],
    problem: Problem,
    pending: np.ndarray,
    x: np.ndarray,
    values: np.ndarray,
    add: bool,
) -> Changes:
    """`x` and `values` are the results so far. With `add`, a row may be a point that was not asked for."""
    changes, waiting = Changes([], [], [], []), list(pending)
    points = np.unique(np.vstack([pending, x]), axis=0)
    results = list(zip(x, values, strict=True))
    unclaimed = list(results)  # of a noisy problem, each row is an evaluation of its own
    for row in rows:
        row = row._replace(x=_point_meant(row, problem, points))
        waits = next((i for i, point in enumerate(waiting) if np.array_equal(point, row.x)), None)
        if row.kind is Kind.ABANDONED:
            (changes.repeated if waits is None else changes.abandoned).append(row)
            if waits is not None:
                del waiting[waits]
            continue
        earlier = unclaimed if problem.stochastic else results
        at_point = [i for i, (point, _) in enumerate(earlier) if np.array_equal(point, row.x)]
        if (same := next((i for i in at_point if _agree(earlier[i][1], row.values)), None)) is not None:
            changes.repeated.append(row)
            if problem.stochastic:
                del unclaimed[same]
            continue
        if waits is not None:
            del waiting[waits]
            changes.told.append(row)
        elif at_point and not (add and problem.stochastic):
            raise InputError(
                f"{row.place}: this point already has another result, which stays. Remove the row."
            )
        else:
            changes.added.append(_checked_addition(row, problem, add))
        results.append((row.x, row.values))
    return changes


def _point_meant(row: FilledRow, problem: Problem, points: np.ndarray) -> np.ndarray:
    """The one of `points` that rounds to the row's. If none does, the row's own, on its steps."""
    if not np.isfinite(row.x).all():
        return row.x
    last_digit = [10.0 ** int(Decimal(repr(each)).normalize().as_tuple().exponent) for each in row.x.tolist()]
    width = np.subtract(problem.upper, problem.lower)
    extent = np.where(np.isfinite(width), width, np.maximum(np.abs(row.x), 1))
    if problem._variables is not None:
        extent = np.where(problem._variables.by_column(lambda leaf: leaf.log), np.abs(row.x), extent)
    rounding = np.where(problem.integer, 0, np.minimum(last_digit, _MAX_ROUNDING * extent))
    distance = np.abs(points - row.x)
    for allowed in 0, _SAME_RTOL * np.abs(row.x), rounding + _SAME_RTOL * np.abs(row.x):
        if len(near := points[np.all(distance <= allowed, axis=1)]) == 1:
            return near[0]
    if len(near):
        raise InputError(f"{row.place}: the row could be any of {len(near)} points. Give it all its digits.")
    exact, valid = valid_points(problem, row.x[None])
    return exact[0] if valid[0] else row.x


def _agree(a: np.ndarray, b: np.ndarray) -> bool:
    if not np.isfinite(a).all():
        return not np.isfinite(b).all()
    return bool(np.allclose(a, b, rtol=_SAME_RESULT_RTOL, atol=0))


def _checked_addition(row: FilledRow, problem: Problem, add: bool) -> FilledRow:
    if not add:
        raise InputError(
            f"{row.place}: this point is not waiting for a result. If its variables were changed by mistake, "
            "restore them. To record it as a further point, give --add."
        )
    if not valid_points(problem, row.x[None])[1][0]:
        raise InputError(
            f"{row.place}: this point cannot be added. It is outside the bounds, off a step, not whole in an "
            "integer variable, or against `require`."
        )
    return row
