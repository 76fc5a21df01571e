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
    cache=False, search=None,
):  # fmt: skip
    """The evaluated points in order, and the final list."""
    evaluate, entries = Evaluator(fun, lower, upper, budget, cache), []

    def offer(x, step, margin):
        if (f := evaluate(x)) is None:
            return False
        f = tuple(f.tolist())
        if any(weakly_dominates(shifted(entry.f, -margin), f) for entry in entries):
            return False
        entries[:] = [entry for entry in entries if not weakly_dominates(f, entry.f)] + [Entry(x, f, step)]
        return True

    def try_points(points, centre):
        success = False
        for x in points:
            success |= offer(x, grown(centre.step), forcing * centre.step**2)
            if success and opportunistic:
                break
        return success

    def grown(step):
        return step * expansion if step * expansion <= np.max(upper - lower) else step

    try:
        for x in diagonal(lower, upper) if x0 is None else x0:
            offer(x, 1.0, 0.0)
        while eligible := [entry for entry in entries if entry.step >= 1e-3]:
            centre = eligible[0]
            if order == "gap":
                gaps = largest_gaps(entries)
                centre = max(eligible, key=lambda entry: (gaps[entry], entry.step))
            success = False
            if search is not None:
                on_mesh = centre.x + centre.step * np.round(
                    (search(centre.x, centre.step) - centre.x) / centre.step
                )
                success = try_points(on_mesh, centre)
            success = success or try_points(
                centre.x + centre.step * coordinate_directions(len(lower)), centre
            )
            if centre in entries:
                centre.step = grown(centre.step) if success else centre.step / 2
                entries.remove(centre)
                entries.append(centre)
    except BudgetSpentError:
        pass
    return np.array(evaluate.points), entries
