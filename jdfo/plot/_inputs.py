"""Validating `true_front` and `labels`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jdfo.core.errors import InputError
from jdfo.plot._results import Run


def check_true_front(true_front: Any, objectives: int) -> np.ndarray | None:
    if true_front is None:
        return None
    remedy = f"Give one row for each point, (k, {objectives}), as from problem.true_front()."
    try:
        points = np.asarray(true_front, float)
    except (TypeError, ValueError):
        raise InputError(f"true_front is not an array of numbers. {remedy}") from None
    if points.ndim != 2 or points.shape[1] != objectives:
        raise InputError(f"true_front has shape {points.shape}. {remedy}")
    points = points[np.isfinite(points).all(axis=1)]
    return points if len(points) else None


def check_labels(labels: Iterable[str] | None, runs: list[Run]) -> list[str]:
    """The objectives' names: those given, or else those of the first run that has any."""
    objectives = runs[0].objectives
    if labels is None:
        default = [f"f{i + 1}" for i in range(objectives)]
        own = (list(getattr(run.source, "_objective_names", default)) for run in runs)
        return next((names for names in own if names != default), default)
    names = list(labels) if isinstance(labels, Iterable) and not isinstance(labels, str) else []
    if len(names) != objectives:
        raise InputError(
            f"labels must be a list with one name for each objective, {objectives}, not {labels!r}."
        )
    return [str(name) for name in names]
