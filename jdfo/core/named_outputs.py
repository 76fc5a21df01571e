"""Outputs by name: the objectives, limits on outputs, and those that are only recorded. It avoids JAX."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import InputError, python_scalar, unknown_name
from jdfo.core.output import Counts, Output

# One evaluation's outputs by name. None stands for a value that the function left out.
Record = dict[str, float | str | None]
_MAX_RECORDED_ENTRIES = 1000  # a larger array is recorded by its shape alone


class Limit(NamedTuple):
    name: str
    low: float  # infinite if there is none
    high: float


@dataclass(frozen=True)
class NamedOutputs:
    """Which named outputs are the objectives, and which are limited.

    A limit with equal sides is an equality, `value - low`. Any other gives the inequalities `low - value`
    and `value - high`, in that order, for the sides that it has.
    """

    objectives: tuple[str, ...]
    limits: tuple[Limit, ...] = ()

    @staticmethod
    def of(objectives: Any, limits: Any) -> "NamedOutputs":
        names = [objectives] if isinstance(objectives, str) else objectives
        if not are_names(names):
            raise InputError(f"objectives must be a list of names, such as ['mass', 'cost'], not {names!r}.")
        for name in (name for name in names if names.count(name) > 1):
            raise InputError(f"objectives lists {name!r} twice.")
        if not isinstance(limits, Mapping | None) or not all(isinstance(name, str) for name in limits or ()):
            raise InputError(f"limits must be a dict such as {{'stress': (None, 250)}}, not {limits!r}.")
        return NamedOutputs(tuple(names), tuple(read_limit(*each) for each in (limits or {}).items()))

    @property
    def required(self) -> tuple[str, ...]:
        """The outputs that every evaluation must have: the objectives, then the others with limits."""
        return tuple(dict.fromkeys([*self.objectives, *(limit.name for limit in self.limits)]))

    @property
    def counts(self) -> Counts:
        return Counts(*map(len, self._parts(dict.fromkeys(self.required, 0.0))))

    def maximized(self, names: Any) -> tuple[bool, ...]:
        names = [names] if isinstance(names, str) else names
        for name in (name for name in names if name not in self.objectives):
            raise InputError(f"maximize: {unknown_name('objective', name, self.objectives)}")
        return tuple(name in names for name in self.objectives)

    def output(self, named: Mapping[str, Any], xp: Any = np) -> Output:
        """The objectives and constraints, from numbers or from columns of them. `xp` may be `jax.numpy`."""
        none = xp.asarray(named[self.objectives[0]])[..., None][..., :0]
        return Output(*(xp.stack(part, axis=-1) if part else none for part in self._parts(named)))

    def values(self, record: Record, who: str) -> np.ndarray:
        """One evaluation's objectives and constraints side by side. Errors begin with `who`."""
        self.check_present(record, who)
        for name in self.required:
            if isinstance(record[name], str):
                raise InputError(f"{who} the text {record[name]!r} for {name}, which must be a number.")
        numeric = {name: np.nan if record[name] is None else record[name] for name in self.required}
        return np.array([value for part in self._parts(numeric) for value in part], np.float64)

    def check_present(self, named: Mapping[str, Any], who: str) -> None:
        for name in (name for name in self.required if name not in named):
            if f"{name}[0]" in named or f"{name}[0][0]" in named:
                raise InputError(
                    f"{who} an array for {name}, which must be one number. Return its largest or smallest "
                    f"entry, or name one, as in '{name}[0]'."
                )
            role = "an objective" if name in self.objectives else "limited"
            has = f"It has: {', '.join(named)}." if named else "It is empty."
            raise InputError(f"{who} no output {name!r}, which is {role}. {has}")

    def as_mapping(self, returned: Any, who: str, batched: bool = False) -> Mapping[Any, Any]:
        """What a function returned, by name. Without other limited outputs, a list of the objectives does."""
        if (mapping := _mapping(returned)) is not None:
            return mapping
        m, listed = len(self.objectives), returned.f if isinstance(returned, Output) else returned
        constrained = isinstance(returned, Output) and any(part is not None for part in returned[1:])
        if len(self.required) == m and not constrained and not isinstance(listed, str | None):
            if not isinstance(listed, list | tuple) and np.ndim(listed) == batched:
                listed = [listed]
            elif batched:
                listed = list(np.asarray(listed).T) if not isinstance(listed, tuple) else listed
            if len(listed) == m:
                return dict(zip(self.objectives, listed, strict=True))
        example = ", ".join(f"{name!r}: ..." for name in self.required)
        what = "None" if returned is None else f"a value of type {type(returned).__name__}"
        raise InputError(f"{who} {what}, where a dict is needed: {{{example}}}.")

    def _parts(self, named: Mapping[str, Any]) -> tuple[list[Any], list[Any], list[Any]]:
        g, h = [], []
        for name, low, high in self.limits:
            if low == high:
                h.append(named[name] - low)
                continue
            if low > -np.inf:
                g.append(low - named[name])
            if high < np.inf:
                g.append(named[name] - high)
        return [named[name] for name in self.objectives], g, h


def are_names(value: Any) -> bool:
    return isinstance(value, list | tuple) and bool(value) and all(isinstance(v, str) and v for v in value)


def read_limit(name: str, sides: Any) -> Limit:
    is_list = (isinstance(sides, Sequence) and not isinstance(sides, str)) or getattr(sides, "ndim", 0) == 1
    pair = list(map(python_scalar, sides)) if is_list else []
    is_number = [isinstance(side, numbers.Real) and not isinstance(side, bool) for side in pair]
    if len(pair) != 2 or not all(side is None or ok for side, ok in zip(pair, is_number, strict=True)):
        raise InputError(
            f"The limits of {name} must be a pair (low, high) of numbers, with None for a side that has no "
            f"limit, not {sides!r}."
        )
    low, high = -np.inf if pair[0] is None else float(pair[0]), np.inf if pair[1] is None else float(pair[1])
    if not low <= high or low == np.inf or high == -np.inf:
        raise InputError(f"No value of {name} is within its limits, {sides!r}.")
    return Limit(name, low, high)


def _mapping(value: Any) -> Mapping[Any, Any] | None:
    if isinstance(value, Output):
        return None
    if hasattr(value, "keys") and hasattr(value, "items"):
        return dict(value.items())
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return value._asdict() if hasattr(value, "_asdict") else None


def flattened(mapping: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """With one scalar under each name. The entries of arrays and inner mappings are `a[0]` and `a.b`."""
    flat: dict[str, Any] = {}
    for key, value in mapping.items():
        _add(flat, f"{prefix}{key}", value)
    return flat


def _add(flat: dict[str, Any], name: str, value: Any) -> None:
    if type(value) in (float, int, str):
        flat[name] = value
    elif (inner := _mapping(value)) is not None:
        flat |= flattened(inner, f"{name}.")
    elif isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        size = len(value) if isinstance(value, list | tuple) else int(np.prod(value.shape))
        if size > _MAX_RECORDED_ENTRIES:
            flat[name] = f"an array of {size} values"
        elif size == 1:
            _add(flat, name, value[0])
        else:
            for i, entry in enumerate(value):
                _add(flat, f"{name}[{i}]", entry)
    else:
        flat[name] = value


def as_record(mapping: Mapping[Any, Any]) -> Record:
    """Numbers become floats, and anything else becomes text."""
    return {name: _plain(value) for name, value in flattened(mapping).items()}


def _plain(value: Any) -> float | str | None:
    value = python_scalar(value)
    if isinstance(value, numbers.Real | Decimal):
        try:
            return float(value)
        except OverflowError:
            return str(value)
    return None if value is None else str(value)


def as_records(named: NamedOutputs, returned: Any, rows: int | None, who: str) -> list[Record]:
    """The record of one point, or those of several: a mapping of columns, or a list of mappings."""
    if rows is None:
        return [as_record(named.as_mapping(returned, who))]
    if isinstance(returned, list) and returned and all(_mapping(each) is not None for each in returned):
        if len(returned) != rows:
            raise InputError(f"{who} the outputs of {len(returned)} points, for {rows} points.")
        return [as_record(named.as_mapping(each, who)) for each in returned]
    columns = {}
    for name, value in named.as_mapping(returned, who, batched=True).items():
        is_column = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
        if (len(value) != rows) if is_column else (name in named.required and rows > 1):
            raise InputError(f"{who} {len(value) if is_column else 1} values of {name}, for {rows} points.")
        columns[name] = list(value) if is_column else [value] * rows
    return [as_record({name: column[row] for name, column in columns.items()}) for row in range(rows)]
