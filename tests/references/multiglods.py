"""MultiGLODS in plain NumPy: Algorithms 2.1 and 2.2 of the paper, with the settings of its section 4.

With `glods=True` it follows the authors' code for one objective instead.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from tests.references.common import (
    BudgetSpentError,
    Evaluator,
    coordinate_directions,
    diagonal,
    dominates,
    shifted,
)

ROUNDING = 1e-14


@dataclass(eq=False)
class Entry:
    x: np.ndarray
    f: tuple
    step: float
    radius: float
    active: bool


def add(entries, x, f, poll_step, first_step, forcing, ties):
    """Algorithm 2.2 for one point. `poll_step` is 0 for a search point."""
    distances = np.linalg.norm(np.array([y.x for y in entries]).reshape(-1, len(x)) - x, axis=1)
    compared = [y for y, distance in zip(entries, distances, strict=True) if distance <= y.radius + ROUNDING]
    if not compared:
        entries.append(Entry(x, f, first_step, first_step, True))
        return
    if distances.min() <= ROUNDING / 50:
        return
    step = radius = 0.0
    deactivated, is_dominated = 0, False
    for y in compared:
        if dominates(shifted(f, forcing * y.step**2), y.f):
            deactivated += y.active
            y.active = False
            if y.step > step:
                step, radius = y.step, y.radius
        elif dominates(y.f, f) or (not ties and y.f == f):
            is_dominated = True
    if step == 0:
        step = radius = first_step
    if poll_step:
        step = radius = poll_step
    if deactivated or (not is_dominated and not forcing):
        entries.append(Entry(x, f, step, radius, not is_dominated))


def multiglods(
    fun, lower, upper, budget, *, step=None, forcing=0.0, opportunistic=False, trigger="failures",
    expansion=1.0, min_step=1e-3, sampler=qmc.Sobol, glods=False,
):  # fmt: skip
    """The evaluated points in order, and the final list."""
    n, evaluate, entries = len(lower), Evaluator(fun, lower, upper, budget), []
    first_step, sequence = step or n * np.max(upper - lower), sampler(n, scramble=False)

    def try_points(points, poll_step=0.0, starting=False):
        """Whether an active point was added, and whether any was."""
        before = len(entries)
        for x in points:
            if (f := evaluate(x)) is not None:
                add(entries, x, tuple(f.tolist()), poll_step, first_step, forcing, ties=not glods)
            if opportunistic and not starting and any(y.active for y in entries[before:]):
                break
        for y in entries[before:]:
            if y.active and not starting and y.step * expansion <= np.max(upper - lower):
                y.step *= expansion
                y.radius = max(y.radius, y.step)
        return any(y.active for y in entries[before:]), len(entries) > before

    def samples():
        with warnings.catch_warnings(action="ignore"):  # SciPy prefers powers of two
            return lower + sequence.random(n) * (upper - lower)

    try:
        try_points([*diagonal(lower, upper), *[(lower + upper) / 2] * (n % 2 == 0)], starting=True)
        failures, may_search = 0, False
        while eligible := [y for y in entries if y.active and y.step >= min_step]:
            if may_search and (failures >= 3 if trigger == "failures" else len(eligible) <= 1):
                failures = 0
                may_search, _ = try_points(samples())
                continue
            centre = min(eligible, key=lambda y: y.f[0]) if glods else max(eligible, key=lambda y: y.step)
            _, changed = try_points(centre.x + centre.step * coordinate_directions(n), centre.step)
            if not changed:
                centre.step /= 2
            failures, may_search = 0 if changed else failures + 1, True
    except BudgetSpentError:
        pass
    return np.array(evaluate.points), entries
