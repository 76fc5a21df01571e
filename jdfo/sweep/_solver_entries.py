"""From a config's `solvers` to labelled solvers."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from jdfo import solvers
from jdfo.core.errors import InputError
from jdfo.core.options import array_options
from jdfo.core.solver import Solver
from jdfo.files.config import ConfigValue, is_list
from jdfo.solvers._register import REGISTER
from jdfo.solvers.scalarized._descent import Descent


class Contender(NamedTuple):
    label: str
    solver: Solver
    place: ConfigValue


class Grid(NamedTuple):
    """Options, each with one value or several."""

    axes: dict[str, list[ConfigValue]]

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def points(self) -> Iterator[dict[str, ConfigValue]]:
        return (
            dict(zip(self.axes, values, strict=True)) for values in itertools.product(*self.axes.values())
        )

    def label(self, name: str, own: ConfigValue | None, shown: dict[str, str]) -> str:
        """`name` with the options. A label of the user's `own` gets only those that vary."""
        if own is not None:
            name, shown = own.string("a label"), {k: v for k, v in shown.items() if len(self.axes[k]) > 1}
        return labelled(name, shown)


def labelled(name: str, shown: dict[str, str]) -> str:
    return f"{name}({', '.join(f'{key}={text}' for key, text in shown.items())})" if shown else name


def as_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple):
        return f"[{', '.join(map(as_text, value))}]"
    if isinstance(value, Descent):
        return "optax"
    if isinstance(value, Solver):
        return labelled(
            registered_name(value), {key: as_text(each) for key, each in value._changed().items()}
        )
    return getattr(value, "__name__", type(value).__name__) if callable(value) else str(value)


def name_of(entry: ConfigValue, example: str) -> ConfigValue:
    """What an entry names: itself, or its `name` if it is a table."""
    if not isinstance(entry.value, Mapping):
        return entry
    with entry.checking():
        if (name := entry.get("name")) is None:
            keys = ", ".join(map(str, entry.value)) or "nothing"
            raise InputError(f'This table needs a name, such as name = "{example}". It has {keys}.')
    return name


def _values(setting: ConfigValue, depth: int) -> list[ConfigValue]:
    """An option's values. If one value is `depth` levels of lists, it takes one more to make a grid."""
    value = setting.value
    for _ in range(depth):
        value = value[0] if is_list(value) and len(value) else None
    return setting.items() if is_list(value) else [setting]


class SolverEntry:
    """One entry of `solvers`: a name, a solver, or a table with a name, a label and options."""

    def __init__(self, entry: ConfigValue) -> None:
        self.entry, name = entry, name_of(entry, "dms")
        with name.checking():
            self.base = solvers._resolve("" if name.value is None else name.value)
        depths = {field.name: field.metadata["depth"] for field in dataclasses.fields(self.base)}
        given = {} if name is entry else entry.table("option", ["name", "label", *depths])
        self.label = given.get("label")
        self.grid = Grid(
            {option: _values(given[option], depths[option]) for option in depths if option in given}
        )

    def expand(self) -> Iterator[Contender]:
        kind, changed = type(self.base), self.base._changed()
        for point in self.grid.points():
            for option, setting in point.items():
                with setting.checking():
                    kind(**{option: setting.value})
            solver = kind(**changed | {option: setting.value for option, setting in point.items()})
            with self.entry.checking():
                for option in array_options(solver):
                    raise InputError(f"{option} holds several values. Put them in a table, as one flat list.")
            shown = {option: as_text(value) for option, value in vars(solver).items() if option in point}
            if self.label is None:
                shown = {option: as_text(value) for option, value in changed.items()} | shown
            yield Contender(self.grid.label(registered_name(solver), self.label, shown), solver, self.entry)


def registered_name(solver: Solver) -> str:
    names = (name for name, kind in REGISTER.items() if kind is type(solver))
    return next(names, type(solver).__name__)
