"""The indicators of one run, and their summary over a solver's runs on a problem."""

from typing import NamedTuple

import numpy as np

from jdfo import metrics
from jdfo.metrics._dominance import front_of
from jdfo.sweep._report._attainment import Surfaces
from jdfo.sweep._report._indicators import RATIO, Indicator, quantiles
from jdfo.sweep._report._reference import ProblemReference
from jdfo.sweep._report._scope import has_history
from jdfo.sweep._runs import Run

_DISTANCES = {
    "igd_plus": metrics.igd_plus, "igd": metrics.igd, "gd": metrics.gd,
    "averaged_hausdorff": metrics.averaged_hausdorff, "additive_epsilon": metrics.additive_epsilon,
}  # fmt: skip
OTHER_INDICATORS = ("gamma", "delta", *_DISTANCES, "points")
HYPERVOLUME_TOLERANCES = (0.1, 0.01, 0.001)  # a run solves a problem once its ratio reaches 1 - tolerance
_COMPARED_DIGITS = 12  # significant; so that the order of a sum does not break a tie


class RunTrace(NamedTuple):
    """`Run.trace()` and the front at its end, with every objective minimised."""

    evaluation: np.ndarray
    f: np.ndarray
    front: np.ndarray

    @staticmethod
    def of(run: Run, signs: np.ndarray) -> "RunTrace":
        evaluation, f = run.trace()
        return RunTrace(evaluation, f * signs, front_of(f * signs))

    def until(self, budget: int) -> "RunTrace":
        early = self.evaluation <= budget
        if early.all():
            return self
        return RunTrace(self.evaluation[early], self.f[early], front_of(self.f[early]))


class RunScore(NamedTuple):
    """One run's indicators. With an empty front, the hypervolume is 0, and spreads and distances are inf."""

    run: Run
    values: dict[str, float]  # "hypervolume", `RATIO` and the `OTHER_INDICATORS`
    best: np.ndarray | None  # each objective's best value, in the user's signs; None with an empty front
    curve: np.ndarray | None  # the ratio at each checkpoint; None without a history
    solved_after: list[float] | None  # the evaluations needed for each of `HYPERVOLUME_TOLERANCES`; likewise

    def compared(self, indicator: Indicator) -> float:
        return float(f"{self.values[indicator.name]:.{_COMPARED_DIGITS}g}")


class SolverScores(NamedTuple):
    """One solver on one problem. `front` is the median run's, thinned, in the user's signs."""

    per_run: list[RunScore]
    median_run: RunScore
    front: np.ndarray
    indicator: Indicator  # the one that the report ranks by
    surfaces: Surfaces | None  # if they are asked for, with two objectives

    @property
    def runs(self) -> list[Run]:
        return [score.run for score in self.per_run]

    @property
    def values(self) -> list[float]:
        return [score.compared(self.indicator) for score in self.per_run]

    @property
    def without_front(self) -> int:
        return sum(not score.values["points"] for score in self.per_run)

    def median(self, name: str | None = None) -> float:
        """Of the indicator with that name, or else of `values`."""
        return float(np.median([score.values[name] for score in self.per_run] if name else self.values))

    def quartiles(self) -> list[float]:
        return quantiles(self.values, [0.25, 0.75])

    def band(self) -> np.ndarray | None:
        """The lower quartile, median and upper quartile of the curves, `(3, checkpoints)`."""
        curves = [score.curve for score in self.per_run if score.curve is not None]
        return np.quantile(curves, [0.25, 0.5, 0.75], axis=0) if curves else None

    def solved_after(self) -> np.ndarray:
        return np.median([s.solved_after for s in self.per_run if s.solved_after is not None], axis=0)


def score_run(
    run: Run, trace: RunTrace, scored: np.ndarray, reference: ProblemReference, checkpoints: np.ndarray
) -> RunScore:
    """The indicators are those of the minimised points `scored`. The progress is that of `trace`."""
    front, targets = reference.normalise(scored), reference.normalise(reference.front)
    curve = solved_after = None
    if has_history(run):
        volumes, solved_after = _progress(trace, reference, checkpoints)
        volume, curve = volumes[-1], reference.ratio(volumes)
    if curve is None or scored is not trace.front:
        volume = metrics.hypervolume(front, reference.point, approximate=reference.approximate)
    if reference.approximate:
        volume = min(volume, reference.volume)
    extremes = reference.normalise([reference.normalise.ideal, reference.normalise.nadir])
    values = {
        "hypervolume": float(volume),
        RATIO: float(reference.ratio(np.asarray(volume))),
        "gamma": metrics.gamma(front, extremes),
        "delta": metrics.delta(front, extremes),
        **{name: distance(front, targets) for name, distance in _DISTANCES.items()},
        "points": len(front),
    }
    best = scored.min(axis=0) * reference.signs if len(front) else None
    return RunScore(run, values=values, best=best, curve=curve, solved_after=solved_after)


def _progress(
    trace: RunTrace, reference: ProblemReference, checkpoints: np.ndarray
) -> tuple[np.ndarray, list[float]]:
    """The hypervolume at each checkpoint, and the evaluations needed for each of `HYPERVOLUME_TOLERANCES`."""
    f, evaluation, approximate = reference.normalise(trace.f), trace.evaluation, reference.approximate
    # An estimate at every evaluation costs no more than one at the checkpoints.
    counts = np.union1d(checkpoints, evaluation) if approximate else checkpoints
    volumes = metrics.hypervolume_curve(
        f, reference.point, counts, evaluation=evaluation, approximate=approximate
    )

    def evaluations_to(target: float) -> float:
        reached = counts[(volumes >= target) & (volumes > 0)]
        if approximate or not len(reached):
            return float(min(reached, default=np.inf))
        early = evaluation <= reached[0]  # later fronts are the costliest to measure
        return metrics.evaluations_to_hypervolume(
            f[early], reference.point, target, evaluation=evaluation[early]
        )

    needed = [evaluations_to((1 - tolerance) * reference.volume) for tolerance in HYPERVOLUME_TOLERANCES]
    return volumes[np.searchsorted(counts, checkpoints)], needed
