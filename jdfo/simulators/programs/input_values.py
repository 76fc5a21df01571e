"""The value that a program is given for each column of `x`: a float, a whole number or a choice."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jdfo.core.naming import Naming
from jdfo.core.variables.kinds import Choice, Grid
from jdfo.core.variables.structure import Variables

Value = float | int | str


class InputColumn(NamedTuple):
    name: str
    whole: bool  # all its values are whole numbers, so it is written without a decimal point
    log: bool = False
    grid: Grid | None = None
    choice: Choice | None = None

    def value(self, entry: float) -> Value:
        """For an entry of `x`. A choice that is neither a number nor a text is its label."""
        if self.choice is not None:
            position = int(self.choice._positions(np.asarray(entry)))
            chosen = self.choice.choices[position]
            if self.choice._numeric:
                return chosen if type(chosen) in (int, bool) else float(chosen)
            return chosen if type(chosen) is str else self.choice._labels[position]
        if self.grid is not None:
            entry = self.grid.value(np.round(self.grid.steps_to(entry)))
        return int(entry) if self.whole else float(entry)

    @property
    def texts(self) -> list[str]:
        """Those of its choices that are not numbers."""
        values = [] if self.choice is None else map(self.value, self.choice._values)
        return [value for value in values if isinstance(value, str)]

    def samples(self, lower: float, upper: float) -> list[Value]:
        """Different values that a format must cope with: every choice, or the bounds and the first step."""
        if self.choice is not None:
            return list(map(self.value, self.choice._values))
        if self.whole:
            lower, upper = np.ceil(lower), np.floor(upper)
        step = 0.0 if self.grid is None else self.grid.step / self.grid.denominator
        entries = [entry for entry in (lower, min(lower + step, upper), upper) if np.isfinite(entry)]
        return list(dict.fromkeys(map(self.value, entries or [0.0])))


def input_columns(integer: Sequence[bool], variables: Variables | None) -> tuple[InputColumn, ...]:
    names = Naming(variables).of_variables(len(integer))
    if variables is None:
        return tuple(map(InputColumn, names, integer))
    columns = []
    for column, leaf in enumerate(variables.by_column(lambda leaf: leaf)):
        grid = leaf.grids[column - leaf.start] if leaf.grids else None
        whole_steps = grid is not None and all(float(grid.value(k)).is_integer() for k in (0, 1))
        columns.append(
            InputColumn(
                names[column], leaf.integer or whole_steps, log=leaf.log, grid=grid, choice=leaf.choice
            )
        )
    return tuple(columns)
