"""Which constraints hold the front back."""

from typing import NamedTuple

import numpy as np

from jdfo.drivers.results.result import Result

# A constraint is active at a design if its margin is below this share of its typical margin or violation,
# which is the median over the first evaluations, before the search has closed in on it.
ACTIVE_SHARE = 0.05
_EARLY_POINTS = 50
_NOT_A_MARGIN = 1e29  # a rule on choices alone has a value beyond this


class Constraint(NamedTuple):
    text: str
    is_rule: bool  # of `require`, which no evaluation violates
    is_equality: bool
    violated: float  # the share of the successful evaluations
    active: float  # the share of the front's designs; NaN if that is not known
    margin: float  # the least on the front, in the constraint's units; without a front, the most anywhere


def constraints_of(result: Result) -> list[Constraint]:
    points, tolerance = result._points, result._facts.tolerance
    columns = [*points.g.T, *(np.abs(points.h) - tolerance).T]
    found = [
        _measured(result, text, column, False, i >= points.g.shape[1])
        for i, (text, column) in enumerate(zip(_texts(result), columns, strict=True))
    ]
    values = result._rule_values if result._facts.rules else None
    for i, text in enumerate(result._facts.rules):
        if values is None:
            found.append(Constraint(text, True, False, 0.0, np.nan, np.nan))
        else:
            found.append(_measured(result, text, values[:, i], True, False))
    return found


def _texts(result: Result) -> list[str]:
    """Of the inequalities, and then of the equalities."""
    if (named := result._naming.outputs) is None:
        m, inequalities, _ = result._counts
        return [
            f"{name} {'≤' if i < inequalities else '='} 0" for i, name in enumerate(result._output_names[m:])
        ]
    sides = [
        f"{name} {relation} {value:.10g}"
        for name, low, high in named.limits
        for relation, value in (("≥", low), ("≤", high))
        if low < high and np.isfinite(value)
    ]
    return sides + [f"{name} = {low:.10g}" for name, low, high in named.limits if low == high]


def _measured(result: Result, text: str, values: np.ndarray, is_rule: bool, is_equality: bool) -> Constraint:
    """`values` are at most 0 where the constraint is met."""
    worked, margins = values[result._points.ok].astype(np.float64), -values[result._front_rows]
    violated = float(np.mean(worked > 0)) if len(worked) and not is_rule else 0.0
    if not len(margins):
        return Constraint(
            text, is_rule, is_equality, violated, np.nan, -worked.min() if len(worked) else np.nan
        )
    sizes = np.abs(worked[np.abs(worked) < _NOT_A_MARGIN])
    # A point that was projected onto the boundary lies off it by a rounding error, which is no margin.
    sizes = sizes[sizes > np.sqrt(np.finfo(result._points.f.dtype).eps) * sizes.max(initial=0)]
    typical = np.median(sizes[:_EARLY_POINTS]) if len(sizes) else 0.0
    active = 1.0 if is_equality else float(np.mean(margins <= ACTIVE_SHARE * typical))
    least = max(float(margins.min()), 0.0) + 0.0
    return Constraint(
        text, is_rule, is_equality, violated, active, least if least < _NOT_A_MARGIN else np.nan
    )
