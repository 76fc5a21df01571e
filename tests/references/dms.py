"""Direct MultiSearch in plain NumPy, from Algorithm 3.4 of the review and the authors' slides.

It shares no code with jdfo: a Python list, one point at a time, and sorting where the method says to sort.
"""

from dataclasses import dataclass

import numpy as np

from tests.references.common import (
    BudgetSpentError,
    Evaluator,
    coordinate_directions,
    diagonal,
    shifted,
    weakly_dominates,
)


@dataclass(eq=False)
class Entry:
    x: np.ndarray
    f: tuple
    step: float
    direction: int | None = None  # of the poll that found it


def largest_gaps(entries):
    """For each entry, its largest distance to the next lower or higher value of any objective."""
    gaps = []
    for values in np.array([entry.f for entry in entries]).T:
        levels, place = np.unique(values, return_inverse=True)
        widths = np.pad(np.diff(levels), 1)
        gaps += [widths[place], widths[place + 1]]
    return dict(zip(entries, np.max(gaps, axis=0), strict=True))


def dms(
    fun, lower, upper, budget, *, x0=None, order="list", opportunistic=False, forcing=0.0, expansion=1.0,
    cache=False, search=None, diagonals=False, two_successes=False,
):  # fmt: skip
    """The evaluated points in order, and the final list."""
    evaluate, entries = Evaluator(fun, lower, upper, budget, cache), []
    directions = coordinate_directions(len(lower))
    if diagonals:
        directions = np.vstack([directions, np.ones(len(lower)), -np.ones(len(lower))])

    def offer(x, margin, direction=None):
        if (f := evaluate(x)) is None:
            return False
        f = tuple(f.tolist())
        if any(weakly_dominates(shifted(entry.f, -margin), f) for entry in entries):
            return False
        entries[:] = [entry for entry in entries if not weakly_dominates(f, entry.f)]
        entries.append(Entry(x, f, 1.0, direction))
        return True

    def try_points(points, centre, polling=False):
        """The step size after a success, which the new entries get; or None after a failure."""
        old = set(entries)
        for index, x in enumerate(points):
            if offer(x, forcing * centre.step**2, index if polling else None) and opportunistic:
                break
        new = [entry for entry in entries if entry not in old]
        repeated = centre.direction is not None and any(entry.direction == centre.direction for entry in new)
        for entry in new:
            entry.step = grown(centre.step) if repeated or not two_successes else centre.step
        return new[0].step if new else None

    def grown(step):
        return step * expansion if step * expansion <= np.max(upper - lower) else step

    try:
        for x in diagonal(lower, upper) if x0 is None else x0:
            offer(x, 0.0)
        while eligible := [entry for entry in entries if entry.step >= 1e-3]:
            centre = eligible[0]
            if order == "gap":
                gaps = largest_gaps(entries)
                centre = max(eligible, key=lambda entry: (gaps[entry], entry.step))
            step = None
            if search is not None:
                on_mesh = centre.x + centre.step * np.round(
                    (search(centre.x, centre.step) - centre.x) / centre.step
                )
                step = try_points(on_mesh, centre)
            step = step or try_points(centre.x + centre.step * directions, centre, polling=True)
            if centre in entries:
                centre.step, centre.direction = step or centre.step / 2, None
                entries.remove(centre)
                entries.append(centre)
    except BudgetSpentError:
        pass
    return np.array(evaluate.points), entries
