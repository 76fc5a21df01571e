"""The entries of a problem file's `variables`, `objectives` and `constraints`."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import InputError, unknown_name
from jdfo.core.naming import RESERVED_COLUMNS
from jdfo.core.variables.kinds import Choice, Integer, Real
from jdfo.files.config import ConfigValue, is_list
from jdfo.files.tables.layout import column_key
from jdfo.simulators.programs.named_parsers import UNNAMED

BOUNDS = ("lower", "upper")
BOX_KEYS = (*BOUNDS, "type")  # all that a box of reals and integers needs
VARIABLE_KEYS = (*BOX_KEYS, "log", "step", "shape", "choices", "ordered")
# Line breaks, terminal control codes and bidirectional overrides, none of which a name may contain.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_TYPES = {"real": "real", "continuous": "real", "integer": "integer", "int": "integer", "binary": "binary"}
_SENSES = {f"{stem}{end}": stem == "max" for stem in ("min", "max") for end in ("imize", "imise", "")}
_IS_EQUALITY = {"inequality": False, "equality": True}
_MAX_ENTRIES = 10**5  # of an array of variables


class Declaration(NamedTuple):
    """A variable, an objective or a constraint."""

    name: str
    config: ConfigValue
    fields: dict[str, ConfigValue]

    @property
    def is_maximized(self) -> bool:
        return self._meaning("sense", _SENSES, False)

    @property
    def is_equality(self) -> bool:
        return self._meaning("type", _IS_EQUALITY, False)

    def limits(self) -> tuple[float, float] | None:
        """An output's `lower` and `upper`, if it has either."""
        if not any(key in self.fields for key in BOUNDS):
            return None
        given = {key: number(self.fields[key]) for key in BOUNDS if key in self.fields}
        lower, upper = given.get("lower", -np.inf), given.get("upper", np.inf)
        with self.config.checking():
            _check_not_empty(self.name, lower, upper, whole=False)
            if self.is_equality and lower != upper:
                raise InputError(f"{self.name} is an equality, so give lower and upper the same value.")
        return lower, upper

    def variable(self) -> Real | Integer | Choice:
        if "choices" in self.fields:
            return self._choice()
        if "ordered" in self.fields:
            raise self.fields["ordered"].error(f"ordered is for choices, and {self.name} has none.")
        kind = self._meaning("type", _TYPES, "real")
        bounds: dict[str, Any] = {"lower": 0.0, "upper": 1.0} if kind == "binary" else {}
        bounds |= {key: _numbers(self.fields[key]) for key in BOUNDS if key in self.fields}
        log, shape = self._flag("log"), self.fields["shape"].value if "shape" in self.fields else None
        step = number(self.fields["step"]) if "step" in self.fields else None
        with self.config.checking():
            if len(bounds) < len(BOUNDS):
                raise InputError(
                    f"{self.name} needs a lower and an upper bound. For none, write -inf or inf."
                )
            lower, upper = bounds["lower"], bounds["upper"]
            if np.isscalar(lower) and np.isscalar(upper):
                _check_not_empty(self.name, bounds["lower"], bounds["upper"], whole=kind != "real")
            if kind != "real" and (log or (step is not None and step % 1)):
                raise InputError(f"{self.name} is an integer, so it takes no log, and only a whole step.")
            sizes = [
                size
                for size in (shape if isinstance(shape, list) else [shape])
                if isinstance(size, int | float)
            ]
            if np.prod(sizes, dtype=float) > _MAX_ENTRIES:
                raise InputError(f"{self.name} has more than {_MAX_ENTRIES:,} entries.")
            try:
                if kind != "real" and step is None:
                    return Integer(lower, upper, shape=shape)
                if kind != "real":
                    lower = np.ceil(Integer(lower, upper, shape=shape).lower).tolist()
                return Real(lower, upper, log=log, step=step, shape=shape)
            except InputError as error:
                raise InputError(f"{self.name} = {error}") from None

    def _choice(self) -> Choice:
        for key in (key for key in self.fields if key not in ("name", "choices", "ordered")):
            raise self.fields[key].error(f"{self.name} has choices, so it takes no {key}.")
        with self.fields["choices"].checking() as choices:
            is_plain = is_list(choices) and all(isinstance(each, str | int | float) for each in choices)
            if not is_plain:
                raise InputError(
                    f'Expected a list of texts or numbers, such as ["oak", "ash"], not {choices!r}.'
                )
            return Choice(choices, ordered=self._flag("ordered"))

    def _flag(self, key: str) -> bool:
        if key in self.fields and not isinstance(value := self.fields[key].value, bool):
            raise self.fields[key].error(f"Expected true or false, without quotes, not {value!r}.")
        return key in self.fields and self.fields[key].value

    def _meaning(self, key: str, meanings: Mapping[str, Any], default: Any) -> Any:
        if key not in self.fields:
            return default
        with self.fields[key].checking() as value:
            if str(value).strip().lower() not in meanings:
                raise unknown_name(key, value, meanings)
        return meanings[str(value).strip().lower()]


def declarations(config: ConfigValue, *keys: str) -> list[Declaration]:
    """From a list of tables or of bare names, or from a table whose keys are the names."""
    if isinstance(config.value, Mapping) and config.get("name") is None and config.value:
        tables = config.table("name", config.value).items()
        return [Declaration(checked_name(each, name), each, each.table("key", keys)) for name, each in tables]
    entries = []
    for item in config.items():
        fields = {"name": item} if isinstance(item.value, str) else item.table("key", ("name", *keys))
        with item.checking():
            if "name" not in fields:
                raise InputError('name is missing. Add one, as in name = "width".')
        entries.append(Declaration(checked_name(fields["name"], fields["name"].value), item, fields))
    return entries


def checked_name(config: ConfigValue, name: Any) -> str:
    with config.checking():
        if not isinstance(name, str) or not column_key(name) or _CONTROL.search(name):
            raise InputError(f"Expected a name, in quotes and on one line, not {name!r}.")
    return name.strip()


def check_distinct(entries: list[Declaration]) -> None:
    taken = {column_key(name): f"the reserved {name!r}" for name in (*RESERVED_COLUMNS, *UNNAMED)}
    for entry in entries:
        with entry.config.checking():
            if (key := column_key(entry.name)) in taken:
                raise InputError(f"The name {entry.name!r} is too similar to {taken[key]}.")
        taken[key] = repr(entry.name)


def number(config: ConfigValue) -> float:
    with config.checking() as value:
        if isinstance(value, bool) or not isinstance(value, int | float) or np.isnan(float(value)):
            raise InputError(f"Expected a number, without quotes, not {value!r}.")
    return float(value)


def _numbers(config: ConfigValue) -> Any:
    return list(map(_numbers, config.items())) if is_list(config.value) else number(config)


def _check_not_empty(name: str, lower: float, upper: float, whole: bool) -> None:
    if (np.ceil(lower) if whole else lower) > upper or lower == np.inf or upper == -np.inf:
        raise InputError(f"No value of {name} is between lower = {lower:g} and upper = {upper:g}.")
