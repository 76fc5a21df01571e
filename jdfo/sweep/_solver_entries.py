"""Expanding the entries of a config's `solvers` into labelled solvers."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from jdfo import solvers
from jdfo.core.options import Configurable, array_options
from jdfo.core.solver import Solver
from jdfo.files.config import ConfigValue, built_from, is_list
from jdfo.solvers._registry import REGISTRY
from jdfo.solvers.scalarized._optax import OptaxSolver


class LabelledSolver(NamedTuple):
    label: str
    solver: Solver
    entry: ConfigValue


class OptionGrid(NamedTuple):
    """The Cartesian product of the values given for each option."""

    axes: dict[str, list[ConfigValue]]

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def points(self) -> Iterator[dict[str, ConfigValue]]:
        for values in itertools.product(*self.axes.values()):
            yield dict(zip(self.axes, values, strict=True))

    def label(self, name: str, custom: ConfigValue | None, shown: dict[str, str]) -> str:
        """`name(option=value, ...)`, or the user's `custom` label with only the options that vary."""
        if custom is not None:
            name, shown = custom.string("a label"), {k: v for k, v in shown.items() if len(self.axes[k]) > 1}
        return _with_options(name, shown)


def _with_options(name: str, shown: dict[str, str]) -> str:
    return f"{name}({', '.join(f'{key}={text}' for key, text in shown.items())})" if shown else name


def as_text(value: Any) -> str:
    """An option's value as it appears in a label."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple):
        return f"[{', '.join(map(as_text, value))}]"
    if isinstance(value, OptaxSolver):
        return "optax"
    if isinstance(value, Configurable):
        changed = {option: as_text(each) for option, each in value._changed().items()}
        return _with_options(registered_name(value), changed)
    return getattr(value, "__name__", type(value).__name__) if callable(value) else str(value)


def name_of(entry: ConfigValue, example: str) -> ConfigValue:
    """What an entry names: itself, or its `name` if it is a table."""
    if not isinstance(entry.value, Mapping):
        return entry
    if (name := entry.get("name")) is None:
        keys = ", ".join(map(str, entry.value)) or "nothing"
        raise entry.error(f'This table needs a name, such as name = "{example}". It has {keys}.')
    return name


def _grid_values(given: ConfigValue, depth: int) -> list[ConfigValue]:
    """An option's values. A single value is a list nested `depth` deep, so a grid is nested one deeper."""
    value = given.value
    for _ in range(depth):
        value = value[0] if is_list(value) and len(value) else None
    return given.items() if is_list(value) else [given]


class SolverEntry:
    """One entry of `solvers`: a name, a solver, or a table with a name, a label and options."""

    def __init__(self, entry: ConfigValue) -> None:
        self.entry, name = entry, name_of(entry, "dms")
        with name.checking():
            self.base = solvers._resolve("" if name.value is None else name.value)
        depths = {field.name: field.metadata["depth"] for field in dataclasses.fields(self.base)}
        given = {} if name is entry else entry.table("option", ["name", "label", *depths])
        self.label = given.get("label")
        self.grid = OptionGrid({key: _grid_values(given[key], depths[key]) for key in depths if key in given})

    def expand(self) -> Iterator[LabelledSolver]:
        kind, changed = type(self.base), self.base._changed()
        for point in self.grid.points():
            solver = built_from(point, lambda options: kind(**changed | options))
            if arrays := list(array_options(solver)):
                raise self.entry.error(f"{arrays[0]} holds several values. List them in a table, unnested.")
            shown = {option: as_text(value) for option, value in vars(solver).items() if option in point}
            if self.label is None:
                shown = {option: as_text(value) for option, value in changed.items()} | shown
            label = self.grid.label(registered_name(solver), self.label, shown)
            yield LabelledSolver(label, solver, self.entry)


def registered_name(solver: Configurable) -> str:
    names = (name for name, kind in REGISTRY.items() if kind is type(solver))
    return next(names, type(solver).__name__)
