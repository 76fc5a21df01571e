"""What a problem calls its variables and outputs, and so the columns of its tables."""

from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.named_outputs import NamedOutputs
from jdfo.core.output import Counts, numbered_columns
from jdfo.core.variables.structure import Variables

RESERVED_COLUMNS = ("ok", "reason", "front")  # those that jdfo adds to some tables


class Naming(NamedTuple):
    variables: Variables | None = None
    outputs: NamedOutputs | None = None
    columns: tuple[str, ...] | None = None  # for x, f, g and h, where the outputs are a list
    positions: bool = False  # as in `Variables.design`

    def of_variables(self, n: int) -> tuple[str, ...]:
        if self.columns is not None:
            return self.columns[:n]
        return numbered_columns(n, Counts(0, 0, 0)) if self.variables is None else self.variables.names

    def of_outputs(self, counts: Counts) -> tuple[str, ...]:
        """The outputs that every evaluation has: f, g and h, or the objectives and the limited outputs."""
        if self.outputs is not None:
            return self.outputs.required
        if self.columns is not None:
            return self.columns[-sum(counts) :]
        taken = () if self.variables is None else self.variables.names
        return tuple(apart_from(name, taken) for name in numbered_columns(0, counts))

    def design(self, x: Any) -> Any:
        """What the function gets for `x`."""
        if self.variables is None:
            return x
        exact = self.variables.nearest(x)[0] if isinstance(x, np.ndarray) else x
        return self.variables.design(exact, self.positions)

    def check_distinct(self, n: int) -> None:
        taken = dict.fromkeys(RESERVED_COLUMNS, "a column that jdfo adds to tables")
        outputs = () if self.outputs is None else self.outputs.required
        for name in outputs[len(self.outputs.objectives) :] if self.outputs else ():
            if name in self.of_variables(n):
                raise InputError(
                    f"In limits, {name!r} is the name of an output, and also of a variable. To limit the "
                    "variable, change its bounds or give a rule in require. Otherwise rename one."
                )
        for kind, names in ("a variable", self.of_variables(n)), ("an output", outputs):
            for name in names:
                if name in taken:
                    raise InputError(
                        f"{name!r} is the name of {kind}, and also of {taken[name]}. Rename one."
                    )
                taken[name] = kind


def apart_from(output: str, taken: Any) -> str:
    """The name of an output's column. It gets a suffix if another column has that name."""
    return f"{output} (output)" if output in taken or output in RESERVED_COLUMNS else output
