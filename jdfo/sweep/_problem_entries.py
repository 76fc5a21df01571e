"""From a config's `problems` to labelled problems, each with its starts."""

import fnmatch
import types
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jdfo import problems
from jdfo.core import inputs, objective
from jdfo.core.errors import InputError, unknown_name
from jdfo.core.output import Counts
from jdfo.core.problem import BlackBox, Problem
from jdfo.files import source, target, tracebacks
from jdfo.files.config import ConfigValue, is_list
from jdfo.problems import _catalogue
from jdfo.problems._adapters import as_problem, is_problem
from jdfo.sweep._solver_entries import Grid, as_text, name_of

OWN, RANDOM = "own", "random"
_ARRAY_RANKS = {"matrix": 2, "C": 2, "alpha": 2, "beta": 1, "gamma": 1}


class Subject(NamedTuple):
    """A problem of the sweep."""

    label: str
    problem: Problem
    counts: Counts
    starts: Any  # OWN, RANDOM, or a list of points
    place: ConfigValue

    def start_numbers(self) -> list[int | None]:
        return [None] if isinstance(self.starts, str) else [*range(1, len(self.starts) + 1)]

    def x0(self, seed: int, start: int | None) -> Any:
        if start is not None:
            return self.starts[start - 1]
        if self.starts == OWN:
            return None
        # PCG64's raw words, unlike a Generator's methods, are promised to stay the same.
        unit = (np.random.PCG64(seed).random_raw(len(self.problem.integer)) >> 11) * 2.0**-53
        lower, upper = self.problem.lower, self.problem.upper
        least, most = np.ceil(lower), np.floor(upper)
        whole = np.minimum(least + np.floor(unit * (most - least + 1)), most)
        return np.where(self.problem.integer, whole, np.minimum(lower + unit * (upper - lower), upper))


class Files(ExitStack):
    """Users' Python files, each run once, and importable until this closes."""

    def __init__(self) -> None:
        super().__init__()
        self.modules: dict[Path, types.ModuleType] = {}

    def problem(self, path: Path, name: str) -> Problem:
        if path.resolve() not in self.modules:
            self.modules[path.resolve()] = self.enter_context(source.user_module(str(path)))
        return target.from_module(self.modules[path.resolve()], str(path), name)


class ProblemEntry:
    """One problem that an entry of `problems` names, with that entry's label, starts and options."""

    def __init__(
        self, entry: ConfigValue, name: ConfigValue, chosen: Any, starts: ConfigValue | None
    ) -> None:
        self.entry, self.name, self.chosen = entry, name, chosen
        self.in_catalogue = isinstance(chosen, str) and target.split_target(chosen) is None
        options = _catalogue.options_of(chosen) if self.in_catalogue else ["params"]
        given = {} if name is entry else entry.table("option", ["name", "label", "starts", *options])
        self.label, self.starts = given.get("label"), given.get("starts", starts)
        self.grid = Grid({option: _values(option, given[option]) for option in options if option in given})

    @property
    def size(self) -> int:
        listed = self.starts is not None and is_list(self.starts.value)
        return self.grid.size * (len(self.starts.value) if self.starts and listed else 1)

    def expand(self, files: Files) -> Iterator[Subject]:
        name, base = self.chosen, self.chosen
        if isinstance(base, Problem):
            name = base.name
        elif parts := target.split_target(base):
            with self.name.checking():
                base = files.problem(self.name.resolve_path(parts[0]), parts[1])
            name = parts[1] if parts[1] and parts[1] != "problem" else Path(parts[0]).stem
        for point in self.grid.points():
            options = {option: setting.value for option, setting in point.items()}
            shown = {option: self._shown(option, setting) for option, setting in point.items()}
            with self.entry.checking():
                problem = problems.get(base, **options) if self.in_catalogue else _with_params(base, options)
                counts = _count_outputs(problem)
            label = self.grid.label(name, self.label, shown)
            yield Subject(label, problem, counts, self._starts(problem, label), self.entry)

    def _shown(self, option: str, setting: ConfigValue) -> str:
        if isinstance(setting.value, int | float | np.number | str):
            return as_text(setting.value)
        return f"#{[id(each) for each in self.grid.axes[option]].index(id(setting)) + 1}"

    def _starts(self, problem: Problem, label: str) -> Any:
        if self.starts is not None and is_list(self.starts.value):
            return [_checked_start(problem, label, point) for point in self.starts.items()]
        kind = OWN
        if self.starts is not None:
            with self.starts.checking() as value:
                if (kind := str(value).casefold()) not in (OWN, RANDOM):
                    hint = 'Give "own", "random", or a list of points, such as [[0, 0], [1, 2]].'
                    raise unknown_name("starts", value, [OWN, RANDOM], hint)
        with self.entry.checking():
            try:
                inputs.check_starts(problem, None)
            except InputError as error:
                raise InputError(f"{label}: {error} Here that is written starts = [[...]].") from None
        return kind


def problem_entries(entry: ConfigValue, starts: ConfigValue | None) -> list[ProblemEntry]:
    name = name_of(entry, "ZDT1")
    if is_problem(name.value):
        with name.checking():
            return [ProblemEntry(entry, name, as_problem(name.value), starts)]
    text = name.string("a problem's name, a pattern or file.py:name")
    with name.checking():
        chosen = [text] if target.split_target(text) else _matching(text)
        if len(chosen) > 1 and name is not entry and entry.get("label"):
            raise InputError(f"{text!r} names {len(chosen)} problems, which cannot share one label.")
    return [ProblemEntry(entry, name, each, starts) for each in chosen]


def _matching(text: str) -> list[str]:
    """The catalogue's names for a name, a suite or a pattern."""
    if text.lower() in _catalogue.SUITES:
        return _catalogue.SUITES[text.lower()]
    if not set(text) & set("*?["):
        return [target.from_catalogue(text).name]
    names, pattern = problems.names(), text.lower()
    found = [name for name in names if fnmatch.fnmatchcase(name.lower(), pattern)] or [
        name for name in names if fnmatch.fnmatchcase(name.lower(), f"*/{pattern}")
    ]
    if not found:
        raise unknown_name("problems", text, names, "`jdfo list problems` lists them all.")
    return found


def _values(option: str, setting: ConfigValue) -> list[ConfigValue]:
    """A grid's axis. A list is several values, unless the option itself takes such an array."""
    if option in _ARRAY_RANKS and np.asarray(setting.value, object).ndim <= _ARRAY_RANKS[option]:
        return [setting]
    return setting.items()


def _with_params(problem: Problem, options: dict[str, Any]) -> Problem:
    if "params" not in options:
        return problem
    if problem.params is None:
        raise InputError(f"{problem.name} has no params. Build it with params=..., and fun(x, params).")
    params = options["params"]
    if not isinstance(problem, BlackBox):
        try:
            params = jax.tree.map(_as_leaf, problem.params, params)
        except (TypeError, ValueError):
            raise InputError(
                f"params is a list of values, each like the problem's own, {problem.params!r}. "
                f"{params!r} is not."
            ) from None
    return problem._with(params=params)


def _as_leaf(own: Any, given: Any) -> Any:
    leaf = np.asarray(given)
    if leaf.ndim != np.ndim(own) or leaf.dtype.kind not in "biuf":
        raise ValueError
    # TOML's 1 would otherwise make an integer of a real parameter.
    leaf = leaf.astype(np.result_type(own)) if np.result_type(own).kind == "f" else leaf
    return leaf.item() if type(own) in (int, float) else leaf


def _count_outputs(problem: Problem) -> Counts:
    try:
        return objective.count_outputs(problem, np.dtype(jax.numpy.result_type(float)))
    except InputError as error:
        raise tracebacks.as_input_error(error, tracebacks.raised_at(error) or problem.name, "") from None


def _checked_start(problem: Problem, label: str, point: ConfigValue) -> list[Any]:
    with point.checking() as value:
        try:
            if not is_list(value):
                raise InputError("starts is a list of points, such as [[0, 0], [1, 2]].")
            inputs.check_starts(problem, value)
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
    return np.asarray(value, np.float64).tolist()
