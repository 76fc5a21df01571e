"""A sweep's config, checked from end to end before anything runs."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jdfo.core.errors import InputError, unknown_name, whole_number
from jdfo.drivers.minimize import precision
from jdfo.files.config import ConfigValue, is_list, read_config
from jdfo.sweep._identity import describe_problem, describe_solver, difference
from jdfo.sweep._problem_entries import Files, Subject, problem_entries
from jdfo.sweep._runs import Key
from jdfo.sweep._solver_entries import Contender, SolverEntry

MOST_RUNS, MOST_EVALUATIONS = 100_000, 10**10
_KEYS = ("solvers", "problems", "seeds", "starts", "budget", "dtype", "memory", "fronts")
_EXAMPLES = {"solvers": '["dms"]', "problems": '["ZDT1", "dms/*"]', "budget": "2000"}
_UNITS = {"mb": 10**6, "gb": 10**9, "tb": 10**12, "mib": 2**20, "gib": 2**30, "tib": 2**40}

Labelled = TypeVar("Labelled", Contender, Subject)


class Config(NamedTuple):
    solvers: dict[str, Contender]
    problems: dict[str, Subject]
    seeds: Sequence[int]
    budget: int
    dtype: str
    memory: int
    fronts: list[ConfigValue]
    descriptions: dict[str, dict[str, Any]]  # of "solvers" and of "problems", by label
    whole: ConfigValue
    files: Files

    def keys(self) -> Iterator[Key]:
        for solver in self.solvers:
            for problem, subject in self.problems.items():
                for seed in self.seeds:
                    yield from (Key(solver, problem, seed, start) for start in subject.start_numbers())


@contextmanager
def opened(config: Any) -> Iterator[Config]:
    """The config. Until the block ends, JAX works in its precision and its files' problems can be called."""
    whole = read_config(config)
    given = whole.table("key", _KEYS)
    with whole.checking():
        for key in (key for key in _EXAMPLES if key not in given):
            if key != "solvers" or "fronts" not in given:
                raise InputError(f"{key} is missing. Add a line such as {key} = {_EXAMPLES[key]}.")
    with given["budget"].checking() as value:
        budget = whole_number("budget", value, 1)
    with given.get("dtype", ConfigValue("float64")).checking() as value:
        dtype = _dtype(value)
    with given.get("memory", ConfigValue("4 GB")).checking() as value:
        memory = memory_in_bytes(value)
    seeds = _seeds(given.get("seeds", ConfigValue(1)))
    solvers = [SolverEntry(entry) for entry in given["solvers"].items()] if "solvers" in given else []
    problems = [
        each for entry in given["problems"].items() for each in problem_entries(entry, given.get("starts"))
    ]
    with whole.checking():
        _check_size(sum(e.grid.size for e in solvers), sum(e.size for e in problems), len(seeds), budget)
    with Files() as files:
        # In float32, the arrays at the top level of a user's file would be rounded.
        with precision("float64"):
            subjects = [subject for entry in problems for subject in entry.expand(files)]
            by_problem, of_problems = _by_label(subjects, describe_problem)
        by_solver, of_solvers = _by_label((c for entry in solvers for c in entry.expand()), describe_solver)
        fronts = given["fronts"].items() if "fronts" in given else []
        descriptions = {"solvers": of_solvers, "problems": of_problems}
        with precision(dtype):
            yield Config(
                by_solver, by_problem, seeds, budget, dtype, memory, fronts, descriptions, whole, files
            )


def memory_in_bytes(value: Any) -> int:
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]+)\s*", str(value).lower())
    if match is None or match[2] not in _UNITS:
        raise InputError(f'memory must be an amount with its unit, such as "4 GB", not {value!r}.')
    return int(float(match[1]) * _UNITS[match[2]])


def _dtype(value: Any) -> str:
    name = value.lower() if isinstance(value, str) else getattr(value, "__name__", str(value))
    if name not in ("float64", "float32"):
        raise unknown_name("dtype", value, ["float64", "float32"])
    return name


def _seeds(setting: ConfigValue) -> Sequence[int]:
    with setting.checking() as value:
        if not is_list(value):
            return range(whole_number("seeds", value, 1, np.iinfo(np.int64).max))
        if len(value) > MOST_RUNS:
            return value  # to be refused with the other sizes
    seeds: dict[int, None] = {}
    for entry in setting.items():
        with entry.checking() as value:
            if (seed := whole_number("a seed", value, 0, 2**63 - 1)) in seeds:
                raise InputError(f"The seed {seed} is listed twice.")
        seeds[seed] = None
    return list(seeds)


def _check_size(solvers: int, problems: int, seeds: int, budget: int) -> None:
    runs = max(solvers, 1) * problems * seeds
    if runs > MOST_RUNS or runs * budget > MOST_EVALUATIONS:
        raise InputError(
            f"{solvers:,} solvers × {problems:,} problems and starts × {seeds:,} seeds make {runs:,} runs, "
            f"with {runs * budget:,} evaluations. One sweep may have {MOST_RUNS:,} runs and "
            f"{MOST_EVALUATIONS:,} evaluations. If you mean it, run it in parts, into the same folder."
        )


def _by_label(items: Iterable[Labelled], describe: Any) -> tuple[dict[str, Labelled], dict[str, Any]]:
    """The items and their descriptions. One that is named twice, as by overlapping patterns, counts once."""
    kept: dict[str, tuple[Labelled, Any]] = {}
    for item in items:
        description = describe(item)
        first, its_description = kept.setdefault(item.label.casefold(), (item, description))
        with item.place.checking():
            if differs := difference(its_description, description) or difference(
                description, its_description
            ):
                raise InputError(
                    f"An earlier entry is also called {first.label!r}, but they differ: {differs}. "
                    'Give one of them a label, as in {name = ..., label = "other"}.'
                )
    pairs = kept.values()
    return {item.label: item for item, _ in pairs}, {item.label: description for item, description in pairs}
