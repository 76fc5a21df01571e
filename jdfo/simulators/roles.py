"""What a run does with each output, in one form for outputs that are named and outputs that are a list."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.named_outputs import Limit, NamedOutputs
from jdfo.core.output import Counts, numbered_columns


class Roles(NamedTuple):
    outputs: NamedOutputs
    maximize: tuple[bool, ...]

    @staticmethod
    def from_json(stored: Any) -> "Roles":
        limits = {limit["name"]: (limit["lower"], limit["upper"]) for limit in stored["limits"]}
        outputs = NamedOutputs.of(stored["objectives"], limits)
        if len(stored["maximize"]) != len(outputs.objectives):
            raise ValueError
        return Roles(outputs, tuple(map(bool, stored["maximize"])))

    def to_json(self) -> dict[str, Any]:
        limits = [
            {"name": name, "lower": _finite(low), "upper": _finite(high)}
            for name, low, high in self.outputs.limits
        ]
        return {
            "objectives": list(self.outputs.objectives),
            "maximize": list(self.maximize),
            "limits": limits,
        }


def _finite(side: float) -> float | None:
    return side if math.isfinite(side) else None


def listed_outputs(counts: Counts, names: Sequence[str] | None = None) -> NamedOutputs:
    """The lists f, g and h as named outputs: each g is limited to at most 0, and each h to 0."""
    names, (m, inequalities, _) = names or numbered_columns(0, counts), counts
    limits = (Limit(name, -math.inf if i < inequalities else 0.0, 0.0) for i, name in enumerate(names[m:]))
    return NamedOutputs(tuple(names[:m]), tuple(limits))


def raw_outputs(outputs: NamedOutputs, values: np.ndarray) -> dict[str, Any]:
    """The outputs by name, from objectives and constraints side by side. It inverts `outputs.output`."""
    m, inequalities, _ = outputs.counts
    g, h = iter(values.T[m : m + inequalities]), iter(values.T[m + inequalities :])
    raw = dict(zip(outputs.objectives, values.T, strict=False))
    for name, low, high in outputs.limits:
        if low == high:
            raw.setdefault(name, next(h) + low)
            continue
        if low > -math.inf:
            raw.setdefault(name, low - next(g))
        if high < math.inf:
            raw.setdefault(name, next(g) + high)
    return raw
