"""What the experiments share: targets, tables, and the check for an optional package."""

import importlib.util
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
# Of the hypervolume, in every objective, once the front is scaled to the unit box.
REFERENCE_POINT = 1.1


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


class Measure(NamedTuple):
    """A figure, with at most one target."""

    name: str
    value: float
    least: float | None = None
    most: float | None = None

    def cells(self) -> list[str]:
        target = ["", ""]
        if self.least is not None:
            target = [f"at least {self.least:g}", verdict(self.value >= self.least)]
        if self.most is not None:
            target = [f"at most {self.most:g}", verdict(self.value <= self.most)]
        return [self.name, f"{self.value:.3g}", *target]


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a Markdown table."""
    lines = [header, *rows]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for line in lines:
        print(f"| {' | '.join(map(str.ljust, line, widths))} |", flush=True)


def require(*modules: str) -> None:
    if missing := [module for module in modules if importlib.util.find_spec(module) is None]:
        raise SystemExit(f'This needs {" and ".join(missing)}. In the clone, run: pip install ".[benchmark]"')
