"""How a run's front has grown, and whether more budget is likely to help. docs/reports.md has the method."""

from typing import Literal, NamedTuple

import numpy as np

from jdfo.core.formatting import counted, distinguishable
from jdfo.core.status import Status
from jdfo.drivers.results.assembly import violations
from jdfo.drivers.results.result import Result
from jdfo.metrics import hypervolume_curve
from jdfo.metrics._directions import relative_volumes

_RECENT_SHARE = 0.25  # of the evaluations, whose gain is judged
_CLEAR_GAIN, _SMALL_GAIN = 1e-2, 1e-3  # as shares of the last hypervolume
_MIN_EVALUATIONS, _MIN_PER_VARIABLE = 20, 3  # with fewer, a pause in the gains means nothing
_REFERENCE = 1.1  # in each objective, where the front spans 0 to 1
_OUTLIER_RANGES = 3  # a point of the front that lies so many interquartile ranges out does not set the scale
_MIN_FOR_OUTLIERS = 8
# An objective's scale is at least this share of the way from the run's first points to its best value.
_MIN_SCALE, _EARLY_POINTS = 1e-3, 20
_MAX_EXACT_OBJECTIVES, _MAX_EXACT_WORK = 3, 10**6  # the work is the front's size times the curve's

Verdict = Literal["no front", "too early", "improving", "slowing", "level", "exhausted"]
_HEADLINES: dict[Verdict, str] = {
    "no front": "There is no feasible design yet.",
    "too early": "It is too early to say whether more budget would help.",
    "improving": "The {} is still improving, so more budget is likely to help.",
    "slowing": "The {} is improving slowly, so more budget is likely to help a little.",
    "level": "The {} has levelled off, so more budget is unlikely to help.",
    "exhausted": "The solver has no new point to try, so more budget would not help.",
}
_ELSEWHERE = "A better region may still exist. Another seed, start or solver is the way to look for it."


class Convergence(NamedTuple):
    evaluations: np.ndarray
    recent: int  # the verdict is on the evaluations after this one
    shares: np.ndarray  # of the last hypervolume, after so many evaluations; NaN without a front
    verdict: Verdict
    headline: str
    evidence: str


def convergence(result: Result, samples: int = 0) -> Convergence:
    """The curve has about so many `samples`, beside those that the verdict needs."""
    made = len(result.history.x)
    before = made - int(np.ceil(_RECENT_SHARE * made))
    counts = np.union1d(np.linspace(0, made, samples).round().astype(int), [before, made])
    shares = _shares(result, counts) if len(result.f) else np.full(len(counts), np.nan)
    verdict, evidence = _judged(result, before, 1 - shares[counts == before][0])
    headline = _HEADLINES[verdict].format("front" if result.f.shape[1] > 1 else "best value")
    return Convergence(counts, before, shares, verdict, headline, evidence)


def _judged(result: Result, before: int, gain: float) -> tuple[Verdict, str]:
    made, needed = len(result.history.x), max(_MIN_EVALUATIONS, _MIN_PER_VARIABLE * result.x.shape[1])
    if not len(result.f):
        return "no front", _towards_feasibility(result, before)
    if result.status in (Status.CONVERGED, Status.NO_NEW_POINTS):
        return "exhausted", f"It ended with budget left. {_ELSEWHERE}"
    if made < needed and (made < _MIN_EVALUATIONS or gain < _CLEAR_GAIN):
        return "too early", f"That takes {needed:,} evaluations, and the run has made {made:,}."
    gained = "added nothing" if gain <= 0 else f"added {percent(gain)} of the hypervolume"
    if result.f.shape[1] == 1 and gain > 0:
        gained = _change_in_best(result, before) + ", which is little on its scale" * bool(gain < _SMALL_GAIN)
    evidence = f"The last {counted(made - before, 'evaluation')} of {made:,} {gained}."
    if gain < _SMALL_GAIN:
        return "level", f"{evidence} {_ELSEWHERE}"
    return "improving" if gain >= _CLEAR_GAIN else "slowing", evidence


def _change_in_best(result: Result, before: int) -> str:
    f, numbers = feasible_in_order(result)
    if not np.any(numbers <= before):
        return "found the first feasible design"
    then, now = distinguishable(f[numbers <= before].min() * result._facts.signs[0], result.f[0, 0])
    return f"took {result._objective_names[0]} from {then} to {now}"


def percent(share: float) -> str:
    if 0 < share < 1e-4:
        return "under 0.01%"
    return f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}"


def feasible_in_order(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """The feasible points' objectives, minimised, and their evaluations' numbers. A known point has 0."""
    rows, made = result._feasible_rows, len(result.history.x)
    rows = np.concatenate([rows[rows >= made], rows[rows < made]])
    return result._facts.minimised(result._points.f[rows]).astype(np.float64), np.where(
        rows < made, rows + 1, 0
    )


def _shares(result: Result, counts: np.ndarray) -> np.ndarray:
    f, numbers = feasible_in_order(result)
    front = result._facts.minimised(result.f).astype(np.float64) / 2  # halved, no difference overflows
    ideal = front.min(axis=0)
    with np.errstate(over="ignore"):
        scaled = (f / 2 - ideal) / _scale(front, f[:_EARLY_POINTS] / 2)
    inside = np.all(scaled < _REFERENCE, axis=1)
    if not inside.any():  # every point of the front is an outlier in some objective
        scaled = (f / 2 - ideal) / np.where((extent := np.ptp(front, axis=0)) > 0, extent, 1)
        inside = np.all(scaled < _REFERENCE, axis=1)
    scaled, numbers, m = scaled[inside], numbers[inside], f.shape[1]
    if m > _MAX_EXACT_OBJECTIVES or len(front) * len(counts) > _MAX_EXACT_WORK:
        volumes = np.append(0, relative_volumes(scaled, _REFERENCE))[
            np.searchsorted(numbers, counts, "right")
        ]
    else:
        volumes = hypervolume_curve(scaled, np.full(m, _REFERENCE), counts + 1, evaluation=numbers + 1)
    return volumes / volumes[-1] if volumes[-1] > 0 else np.ones(len(counts))


def _scale(front: np.ndarray, early: np.ndarray) -> np.ndarray:
    """Each objective's extent on the front. Where it has none, its size and the progress made stand in."""
    ideal, nadir = front.min(axis=0), front.max(axis=0)
    if len(front) >= _MIN_FOR_OUTLIERS:
        low, high = np.quantile(front, [0.25, 0.75], axis=0)
        with np.errstate(over="ignore"):
            nadir = np.where(high > low, np.minimum(nadir, high + _OUTLIER_RANGES * (high - low)), nadir)
    progress = np.quantile(early, 0.25, axis=0, method="higher") - ideal
    extent = np.where(nadir > ideal, nadir - ideal, np.minimum(np.abs(ideal), progress))
    scale = np.maximum(extent, _MIN_SCALE * progress)
    return np.where(scale > 0, scale, np.where(ideal != 0, np.abs(ideal), 1))


def _towards_feasibility(result: Result, before: int) -> str:
    history = result.history
    if not len(worked := np.flatnonzero(history.ok)):
        return "Every evaluation has failed." if len(history.x) else "No evaluation has ended."
    missed = violations(history, worked, result._facts.tolerance)
    then, now = missed[worked < before].min(initial=np.inf), missed.min()
    recent = f"the last {counted(len(history.x) - before, 'evaluation')}"
    if then == np.inf:
        return f"The least total violation of the constraints is {now:.3g}."
    if now < (1 - _CLEAR_GAIN) * then:
        return (
            f"The least total violation of the constraints fell from {then:.3g} to {now:.3g} in {recent}, so "
            "more budget may find one."
        )
    return (
        f"The least total violation of the constraints, {now:.3g}, has hardly changed in {recent}. Check "
        "that the constraints can be met together."
    )
