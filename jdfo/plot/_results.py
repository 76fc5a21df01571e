"""Reading the argument `result`: one result or several, in any of their forms."""

import reprlib
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.formatting import counted

_FORMS = "a Result, a Front, Points or an array (k, m) of real numbers"


class Run(NamedTuple):
    """One result, front or array."""

    name: str  # for messages, such as result['dms'][0]
    source: Any  # as the user gave it
    fronts: list[np.ndarray]  # the objectives of each front, (k, m), the global one first

    @property
    def objectives(self) -> int:
        return self.fronts[0].shape[1]

    @property
    def has_history(self) -> bool:
        return hasattr(self.source, "fronts") and hasattr(getattr(self.source, "history", None), "f")


class Group(NamedTuple):
    """The runs that share a colour and a legend entry. A result that is given alone has no label."""

    label: str | None
    runs: list[Run]


def read_groups(result: Any) -> list[Group]:
    """At least one group, each with at least one run. All runs have the same number of objectives."""
    if isinstance(result, Mapping) and not hasattr(result, "fronts"):
        groups = [Group(str(key), _runs(f"result[{key!r}]", each)) for key, each in result.items()]
    elif _is_list_of_runs(result):
        groups = [Group(f"Result {i + 1}", _runs(f"result[{i}]", each)) for i, each in enumerate(result)]
    elif len(runs := _runs("result", result)) == 1:
        groups = [Group(None, runs)]
    else:
        groups = [Group(f"Front {i + 1}", [run]) for i, run in enumerate(runs)]
    if not groups:
        raise InputError("result is empty. Give at least one result.")
    first, *others = all_runs(groups)
    for run in others:
        if run.objectives != first.objectives:
            raise InputError(
                f"{first.name} has {counted(first.objectives, 'objective')}, but {run.name} has "
                f"{run.objectives}. The results in one picture must have the same objectives."
            )
    return groups


def all_runs(groups: list[Group]) -> list[Run]:
    return [run for group in groups for run in group.runs]


def _is_list_of_runs(value: Any) -> bool:
    """Whether it is a list or tuple, other than a named tuple of points or the rows of an array."""
    if not isinstance(value, list | tuple) or hasattr(value, "f") or hasattr(value, "fronts"):
        return False
    return not value or not _is_row(value[0])


def _is_row(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and _is_number(value[0])
    return _is_number(value) or getattr(value, "ndim", None) == 1


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) or getattr(value, "ndim", None) == 0


def _runs(name: str, value: Any) -> list[Run]:
    """One run, or those of a list or of a vmapped `Front`."""
    if hasattr(value, "fronts"):
        return [Run(name, value, _fronts_of_result(name, value))]
    if _is_list_of_runs(value):
        runs = [run for i, each in enumerate(value) for run in _runs(f"{name}[{i}]", each)]
    elif hasattr(value, "f") and hasattr(value, "mask"):
        runs = [Run(name, value, [f]) for f in _masked_rows(name, value)]
    else:
        runs = [Run(name, value, [_finite_rows(name, _numbers(name, getattr(value, "f", value)))])]
    if not runs:
        raise InputError(f"{name} is empty. Give at least one result.")
    return runs


def _fronts_of_result(name: str, result: Any) -> list[np.ndarray]:
    if not all(hasattr(front, "f") for front in result.fronts or [None]):
        raise InputError(f"{name} must have `fronts` like a Result's: at least one, each with `f`.")
    fronts = [np.asarray(front.f, float) for front in result.fronts]
    if any(f.ndim != 2 or f.shape[1] != fronts[0].shape[1] for f in fronts):
        shapes = ", ".join(map(str, dict.fromkeys(f.shape for f in fronts)))
        raise InputError(f"{name} has fronts of shape {shapes}. Each `f` must be (k, m), with the same m.")
    return fronts


def _masked_rows(name: str, front: Any) -> list[np.ndarray]:
    """The points of a `Front`, or of each front in a vmapped one."""
    f, mask = _numbers(name, front.f), _numbers(name, front.mask).astype(bool)
    if f.ndim < 2 or mask.shape != f.shape[:-1]:
        raise InputError(
            f"{name} has f of shape {f.shape} and a mask of shape {mask.shape}. "
            "They must be (capacity, m) and (capacity,), after any axes from vmap."
        )
    return [_finite_rows(name, f[index][mask[index]]) for index in np.ndindex(f.shape[:-2])]


def _numbers(name: str, value: Any) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must have rows of one length, not {reprlib.repr(value)}.") from None
    except TypeError:
        raise InputError(f"{name} could not be read as an array. Draw outside jit and vmap.") from None
    if not np.can_cast(array.dtype, float, "same_kind"):
        raise InputError(f"{name} must be {_FORMS}, not {type(value).__name__}.")
    return array.astype(float)


def _finite_rows(name: str, f: np.ndarray) -> np.ndarray:
    if f.ndim != 2 or not f.shape[1]:
        several = " For several fronts, give a list of such arrays." * (f.ndim > 2)
        raise InputError(f"{name} has shape {f.shape}. Give one row for each point, (k, m).{several}")
    return f[np.isfinite(f).all(axis=1)]
