"""Reading a sweep's config, and validating all of it before anything runs."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from jdfo.core.errors import InputError, unknown_name, whole_number
from jdfo.core.identity.identity import in_words
from jdfo.core.options import user_code
from jdfo.drivers.minimize import precision
from jdfo.files.config import ConfigValue, is_list, read_config
from jdfo.simulators.problem_identity import python_parts
from jdfo.sweep._coco import COCO
from jdfo.sweep._coco_entries import coco_entries, names_coco_suite
from jdfo.sweep._identity import changes, describe_problem, describe_solver, difference
from jdfo.sweep._problem_entries import (
    LabelledProblem,
    ProblemEntry,
    UserModules,
    problem_entries,
    with_shared_fronts,
)
from jdfo.sweep._runs import MAX_SEED, RunKey
from jdfo.sweep._solver_entries import LabelledSolver, SolverEntry

MAX_RUNS, MAX_EVALUATIONS = 100_000, 10**10
_KEYS = ("solvers", "problems", "seeds", "starts", "budget", "dtype", "memory", "fronts", "populations")
_REQUIRED_EXAMPLES = {"solvers": '["dms"]', "problems": '["ZDT1", "dms/*"]', "budget": "2000"}
_UNITS = {"mb": 10**6, "gb": 10**9, "tb": 10**12, "mib": 2**20, "gib": 2**30, "tib": 2**40}

Labelled = TypeVar("Labelled", LabelledSolver, LabelledProblem)


class SweepConfig(NamedTuple):
    solvers: dict[str, LabelledSolver]
    problems: dict[str, LabelledProblem]
    seeds: Sequence[int]
    budget: int
    dtype: str
    memory: int
    populations: bool
    fronts: list[ConfigValue]
    solver_descriptions: dict[str, Any]  # by label, as in the manifest
    problem_descriptions: dict[str, Any]
    root: ConfigValue
    modules: UserModules

    @property
    def has_coco_suite(self) -> bool:
        return any(COCO in problem for problem in self.problem_descriptions.values())

    def run_keys(self) -> Iterator[RunKey]:
        for solver, problem, seed in itertools.product(self.solvers, self.problems, self.seeds):
            for start in self.problems[problem].start_numbers():
                yield RunKey(solver=solver, problem=problem, seed=seed, start=start)


@contextmanager
def open_config(config: Any) -> Iterator[SweepConfig]:
    """The config. In the block, JAX uses its precision, and the Python files that it names stay loaded."""
    root = read_config(config)
    given = root.table("key", _KEYS)
    for key, example in _REQUIRED_EXAMPLES.items():
        if key not in given and (key != "solvers" or "fronts" not in given):
            raise root.error(f"{key} is missing. Add a line such as {key} = {example}.")
    with given["budget"].checking() as value:
        budget = whole_number("budget", value, 1)
    with given.get("dtype", ConfigValue("float64")).checking() as value:
        dtype = _dtype(value)
    with given.get("memory", ConfigValue("4 GB")).checking() as value:
        memory = memory_in_bytes(value)
    with given.get("populations", ConfigValue(False)).checking() as populations:
        if not isinstance(populations, bool):
            raise InputError(f"populations must be true or false, not {populations!r}.")
    seeds = _seeds(given.get("seeds", ConfigValue(1)))
    starts = given.get("starts")
    solver_list = [SolverEntry(entry) for entry in given["solvers"].items()] if "solvers" in given else []
    problem_list = [each for entry in given["problems"].items() for each in _problems(entry, starts)]
    with root.checking():
        solver_count, problem_count = sum(e.grid.size for e in solver_list), sum(e.size for e in problem_list)
        _check_size(solver_count, problem_count, len(seeds), budget)
    with UserModules() as modules:
        # In float32, the arrays at the top level of a user's file would be rounded.
        with precision("float64"):
            expanded = [problem for entry in problem_list for problem in entry.expand(modules)]
            problems, problem_descriptions = _by_label(with_shared_fronts(expanded), describe_problem)
        solvers, solver_descriptions = _by_label(
            (each for entry in solver_list for each in entry.expand()), describe_solver
        )
        fronts = given["fronts"].items() if "fronts" in given else []
        with precision(dtype):
            yield SweepConfig(
                solvers=solvers, problems=problems, seeds=seeds, budget=budget, dtype=dtype, memory=memory,
                populations=populations, fronts=fronts, solver_descriptions=solver_descriptions,
                problem_descriptions=problem_descriptions, root=root, modules=modules,
            )  # fmt: skip


def _problems(entry: ConfigValue, starts: ConfigValue | None) -> list[ProblemEntry]:
    return (
        coco_entries(entry, starts, MAX_RUNS) if names_coco_suite(entry) else problem_entries(entry, starts)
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


def _seeds(given: ConfigValue) -> Sequence[int]:
    with given.checking() as value:
        if not is_list(value):
            return range(whole_number("seeds", value, 1, MAX_SEED))
        if len(value) > MAX_RUNS:
            return value  # `_check_size` refuses it
    seeds: dict[int, None] = {}
    for entry in given.items():
        with entry.checking() as value:
            if (seed := whole_number("a seed", value, 0, MAX_SEED)) in seeds:
                raise InputError(f"The seed {seed} is listed twice.")
        seeds[seed] = None
    return list(seeds)


def _check_size(solvers: int, problems: int, seeds: int, budget: int) -> None:
    runs = max(solvers, 1) * problems * seeds
    if runs > MAX_RUNS or runs * budget > MAX_EVALUATIONS:
        raise InputError(
            f"{solvers:,} solvers × {problems:,} problems and starts × {seeds:,} seeds make {runs:,} runs, "
            f"with {runs * budget:,} evaluations. One sweep may have {MAX_RUNS:,} runs and "
            f"{MAX_EVALUATIONS:,} evaluations. Run a larger one in parts, into the same folder."
        )


def _by_label(items: Iterable[Labelled], describe: Callable[..., Any]) -> tuple[dict[str, Labelled], dict]:
    """The items and their descriptions, by label. Repeats, as from overlapping patterns, count once."""
    spellings: dict[str, str] = {}
    kept: dict[str, Labelled] = {}
    descriptions: dict[str, Any] = {}
    for item in items:
        label, description = spellings.setdefault(item.label.casefold(), item.label), describe(item)
        kept.setdefault(label, item)
        earlier = descriptions.setdefault(label, description)
        differs = difference(earlier, description) or difference(description, earlier)
        certain, possible = changes(earlier, description)
        possible = [] if _same_code(kept[label], item) else possible
        if differs or certain or possible:
            how = (
                f"differ: {differs}"
                if differs
                else f"{'' if certain else 'may '}differ in {in_words(certain or possible)}"
            )
            raise item.entry.error(
                f"An earlier entry is also called {label!r}, but they {how}. "
                'Give one of them a label, as in {name = ..., label = "other"}.'
            )
    return kept, descriptions


def _same_code(a: Labelled, b: Labelled) -> bool:
    ours, theirs = (code_of(each) for each in (a, b))
    return ours.keys() == theirs.keys() and all(ours[label] is theirs[label] for label in ours)


def code_of(item: LabelledSolver | LabelledProblem) -> dict[str, Any]:
    """The arguments of `Identity.of`."""
    return user_code(item.solver) if isinstance(item, LabelledSolver) else python_parts(item.problem)
