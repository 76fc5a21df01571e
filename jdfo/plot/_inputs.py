"""Validating the arguments of `plot.front`."""

from collections.abc import Iterable, Sequence
from typing import Any, Protocol

import numpy as np

from jdfo.core.errors import InputError


class FrontLike(Protocol):
    @property
    def x(self) -> Any: ...

    @property
    def f(self) -> Any: ...


class ResultLike(Protocol):
    """A `Result`, or anything else with fronts, the global one first."""

    @property
    def fronts(self) -> Sequence[FrontLike]: ...


def check_fronts(result: ResultLike) -> list[np.ndarray]:
    """The objectives of each front, `(k, m)`."""
    if not all(hasattr(front, "f") for front in getattr(result, "fronts", None) or [None]):
        raise InputError(
            f"result must be one Result, or have `fronts` like one, not {type(result).__name__}."
        )
    fronts = [np.asarray(front.f, float) for front in result.fronts]
    if any(f.ndim != 2 or f.shape[1] != fronts[0].shape[1] for f in fronts):
        shapes = ", ".join(map(str, dict.fromkeys(f.shape for f in fronts)))
        raise InputError(f"result has fronts of shape {shapes}. Each `f` must be (k, m), with the same m.")
    return fronts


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


def check_labels(labels: Iterable[str] | None, objectives: int, result: ResultLike) -> list[str]:
    if labels is None:
        return list(getattr(result, "_objective_names", [f"f{i + 1}" for i in range(objectives)]))
    names = list(labels) if isinstance(labels, Iterable) and not isinstance(labels, str) else []
    if len(names) != objectives:
        raise InputError(
            f"labels must be a list with one name for each objective, {objectives}, not {labels!r}."
        )
    return [str(name) for name in names]
