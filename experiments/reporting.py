"""What the experiments share: targets, tables, a command line, and the check for an optional package."""

import argparse
import importlib.util
import multiprocessing
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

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


def print_measures(title: str, measures: Iterable[Measure]) -> None:
    print_table(title, ["", "", "Target", ""], [each.cells() for each in measures])


def in_processes(work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Not in threads, since much of the time is tracing, which holds the GIL."""
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(work, items))


Part = Callable[[range], None]  # it is given the seeds


def run_parts(description: str, parts: Sequence[Part], default: Sequence[Part] = (), seeds: int = 5) -> None:
    """Run the parts that the command line names; or else the `default` ones, or all."""
    parser, by_name = (
        argparse.ArgumentParser(description=description),
        {part.__name__: part for part in parts},
    )
    parser.add_argument("parts", nargs="*", metavar="part", help=", ".join(by_name))
    parser.add_argument("--seeds", type=int, default=seeds, help="how many, counted from 1")
    given = parser.parse_args()
    if given.seeds < 1:
        parser.error("--seeds must be 1 or more")
    if unknown := [name for name in given.parts if name not in by_name]:
        parser.error(f"unknown part {unknown[0]!r}; choose from {', '.join(by_name)}")
    for part in [by_name[name] for name in given.parts] or default or parts:
        part(range(1, given.seeds + 1))


def require(*modules: str) -> None:
    if missing := [module for module in modules if importlib.util.find_spec(module) is None]:
        raise SystemExit(f'This needs {" and ".join(missing)}. In the clone, run: pip install ".[benchmark]"')
