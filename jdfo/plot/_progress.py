"""The numbers that `convergence` draws: each run's progress, and the quartiles of a group of runs."""

from typing import NamedTuple

import numpy as np

from jdfo.plot._traces import Trace

_REFERENCE_COORDINATE = 1.1  # normalised; beyond the nadir, so that a front's extreme points add volume
_MAX_EXACT_OBJECTIVES = 3  # with more, hundreds of exact hypervolumes can take minutes
_CHECKPOINTS = 200  # a hypervolume is measured at this many evenly spaced counts, and as many geometric ones
_QUARTILES = (0.25, 0.5, 0.75)


class Curve(NamedTuple):
    """A group's progress, each `(b,)`. A value holds until the next count, and is NaN before the first."""

    evaluations: np.ndarray
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray


def best_value_curves(groups: list[list[Trace]]) -> list[Curve]:
    """For one objective, in the user's sign. A run without a feasible point counts as the worst."""
    return [_best_value_curve(traces) for traces in groups]


def _best_value_curve(traces: list[Trace]) -> Curve:
    bests = [np.minimum.accumulate(np.append(np.inf, trace.f)) for trace in traces]
    gains = [trace.evaluation[best[1:] < best[:-1]] for trace, best in zip(traces, bests, strict=True)]
    counts = np.union1d(np.concatenate(gains), [max(trace.length for trace in traces)])
    values = np.array([
        best[np.searchsorted(trace.evaluation, counts, side="right")]
        for trace, best in zip(traces, bests, strict=True)
    ])  # fmt: skip
    # Interpolating between finite and infinite values is invalid, so those quartiles are masked afterwards.
    missing = np.isinf(np.quantile(values, _QUARTILES, axis=0, method="higher"))
    finite = np.minimum(values, values.max(where=np.isfinite(values), initial=0))
    quartiles = traces[0].signs * np.where(missing, np.nan, np.quantile(finite, _QUARTILES, axis=0))
    return Curve(counts, *(quartiles if traces[0].signs[0] > 0 else quartiles[::-1]))


def hypervolume_curves(groups: list[list[Trace]], true_front: np.ndarray | None) -> list[Curve]:
    """The hypervolume ratio, as in a sweep's report. `true_front` is in the user's signs."""
    from jdfo import metrics

    signs = groups[0][0].signs
    found = [trace.f[metrics.nondominated(trace.f)] for traces in groups for trace in traces]
    true = [] if true_front is None else [signs * true_front]
    normalise = metrics.Normalisation.of(*(true or found))
    reference, approximate = np.full(len(signs), _REFERENCE_COORDINATE), _is_estimated(len(signs))
    best = metrics.hypervolume(normalise(np.vstack(found + true)), reference, approximate=approximate)

    def ratios(trace: Trace, counts: np.ndarray) -> np.ndarray:
        # The metric numbers evaluations from 1, and known points have the number 0.
        volumes = metrics.hypervolume_curve(
            normalise(trace.f), reference, counts + 1, evaluation=trace.evaluation + 1,
            approximate=approximate,
        )  # fmt: skip
        return np.minimum(volumes / best, 1) if best else volumes

    curves = []
    for traces in groups:
        counts = _checkpoints(traces)
        values = [ratios(trace, counts) for trace in traces]
        curves.append(Curve(counts, *np.quantile(values, _QUARTILES, axis=0)))
    return curves


def hypervolume_label(objectives: int, runs: int, *, has_true_front: bool) -> str:
    name = "Estimated hypervolume ratio" if _is_estimated(objectives) else "Hypervolume ratio"
    if has_true_front:
        return f"{name}\n(1 = the true front and all points found)"
    return f"{name}\n(1 = the {'final front' if runs == 1 else 'joint front of all runs'})"


def _is_estimated(objectives: int) -> bool:
    return objectives > _MAX_EXACT_OBJECTIVES


def _checkpoints(traces: list[Trace]) -> np.ndarray:
    """Counts up to the end of the longest run, which suit both a linear and a logarithmic axis."""
    last = max(trace.length for trace in traces)
    if not last:
        return np.zeros(1, int)
    spaced = np.append(np.linspace(1, last, _CHECKPOINTS), np.geomspace(1, last, _CHECKPOINTS))
    known = [0] * any(trace.has_known for trace in traces)
    return np.union1d(spaced.round(), known).astype(int)
