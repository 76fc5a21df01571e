"""Expanding the entries of a config's `problems` into labelled problems, each with its starting points."""

import types
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jdfo import problems
from jdfo.core import inputs, objective
from jdfo.core.errors import InputError, unknown_name, warn
from jdfo.core.output import Counts
from jdfo.core.problem import BlackBox, Problem
from jdfo.core.rules.setup import random_points
from jdfo.core.variables.designs import as_points
from jdfo.files import source, target, tracebacks
from jdfo.files.config import ConfigValue, is_list
from jdfo.files.digests import params_digest
from jdfo.problems import _catalogue
from jdfo.problems._adapters import as_problem, is_problem
from jdfo.problems._given_fronts import has_given_front
from jdfo.problems._transformed import check_flag
from jdfo.simulators.description import with_scales
from jdfo.sweep import _true_fronts
from jdfo.sweep._solver_entries import OptionGrid, as_text, name_of

OWN, RANDOM = "own", "random"
_OWN_PROBLEM = "For a problem of your own, give file.py:name. For a program, define a jdfo.Program there."
# The catalogue's options that take an array, and its number of dimensions.
_ARRAY_RANKS = {"matrix": 2, "C": 2, "alpha": 2, "beta": 1, "gamma": 1}
_TRANSFORM_OPTIONS = ("shift", "rotate", "instance")


class LabelledProblem(NamedTuple):
    label: str
    problem: Problem
    counts: Counts
    starts: Any  # OWN, RANDOM, or a list of points
    entry: ConfigValue

    def start_numbers(self) -> list[int | None]:
        return [None] if isinstance(self.starts, str) else [*range(1, len(self.starts) + 1)]

    def x0(self, seed: int, start: int | None) -> Any:
        if start is not None:
            return self.starts[start - 1]
        if self.starts == OWN:
            return None
        if (region := self.problem._region) is not None:
            return random_points(region, self.problem._box, seed)[0]
        # NumPy guarantees PCG64's raw output across versions, but not that of a Generator's methods.
        unit = (np.random.PCG64(seed).random_raw(len(self.problem.integer)) >> 11) * 2.0**-53
        lower, upper = self.problem.lower, self.problem.upper
        first, last = np.ceil(lower), np.floor(upper)
        integers = np.minimum(first + np.floor(unit * (last - first + 1)), last)
        x = np.where(self.problem.integer, integers, np.minimum(lower + unit * (upper - lower), upper))
        return with_scales(self.problem, x, unit)


class UserModules(ExitStack):
    """The Python files that a config names. Each runs once, and stays loaded until this context closes."""

    def __init__(self) -> None:
        super().__init__()
        self.by_path: dict[Path, types.ModuleType] = {}

    def problem(self, path: Path, name: str) -> Problem:
        if path.resolve() not in self.by_path:
            self.by_path[path.resolve()] = self.enter_context(source.user_module(str(path)))
        return target.from_module(self.by_path[path.resolve()], str(path), name)


class ProblemEntry:
    """One problem that an entry of `problems` names, with that entry's label, starts and options."""

    def __init__(self, entry: ConfigValue, base: str | Problem, starts: ConfigValue | None) -> None:
        """`base` is a catalogue name, file.py:name or a problem. `starts` are the config's default."""
        self.entry, self.name, self.base = entry, name_of(entry, "ZDT1"), base
        self.in_catalogue = isinstance(base, str) and target.split_target(base) is None
        options = _catalogue.options_of(str(base)) if self.in_catalogue else ["params"]
        options = [*options, *_TRANSFORM_OPTIONS]
        keys = ["name", "label", "starts", "true_front", *options]
        given = {} if self.name is entry else entry.table("option", keys)
        self.label, self.starts = given.get("label"), given.get("starts", starts)
        self.grid = OptionGrid({key: _grid_values(key, given[key]) for key in options if key in given})
        self.true_front = given.get("true_front")
        if "instance" in given and not {"shift", "rotate"} & given.keys():
            raise given["instance"].error(
                "It chooses a shift or a rotation. Add shift = true or rotate = true."
            )
        for option, values in self.grid.axes.items():
            if self.true_front and len(values) > 1 and option not in _TRANSFORM_OPTIONS:
                raise self.true_front.error(
                    f"{option} has {len(values)} values, whose fronts may differ. Give each an entry."
                )

    @property
    def size(self) -> int:
        """The number of problems times the number of starts."""
        return self.grid.size * (len(self.starts.value) if self.starts and is_list(self.starts.value) else 1)

    def expand(self, modules: UserModules) -> Iterator[LabelledProblem]:
        base: Any = self.base
        name = base.name if isinstance(base, Problem) else base
        if isinstance(base, str) and (parts := target.split_target(base)):
            file, variable = parts
            with self.name.checking():
                base = modules.problem(self.name.resolve_path(file), variable)
            name = Path(file).stem if variable in ("", "problem") else variable
        for point in self.grid.points():
            options = {key: given.value for key, given in point.items() if key not in _TRANSFORM_OPTIONS}
            shown = {option: self._shown(option, given) for option, given in point.items()}
            with self.entry.checking():
                problem = problems.get(base, **options) if self.in_catalogue else self._own(base, options)
                counts = _count_outputs(problem)
                if self.true_front is not None:
                    problem = _true_fronts.with_front_from(self.true_front, problem, counts, name)
                problem = _transformed(problem, point)
            label = self.grid.label(name, self.label, shown)
            starts = self._starts(problem, label)
            yield LabelledProblem(label, problem=problem, counts=counts, starts=starts, entry=self.entry)

    def _own(self, base: Problem, options: dict[str, Any]) -> Problem:
        problem = _with_params(base, options)
        if has_given_front(base) and options and params_digest(problem.params) != params_digest(base.params):
            if self.true_front is None:
                warn(
                    f"The true front of {base.name} belongs to its own params, so it is not used for "
                    f"{options['params']!r}. To give one, add true_front to that entry."
                )
            return problem._with(_front=None)
        return problem

    def _shown(self, option: str, given: ConfigValue) -> str:
        """The value as it appears in a label. An array or a table appears as its position in the grid."""
        if isinstance(given.value, int | float | np.number | str):
            return as_text(given.value)
        return f"#{[id(each) for each in self.grid.axes[option]].index(id(given)) + 1}"

    def _starts(self, problem: Problem, label: str) -> Any:
        if self.starts is not None and is_list(self.starts.value):
            return [_checked_start(problem, label, point) for point in self.starts.items()]
        kind = OWN if self.starts is None else str(self.starts.value).casefold()
        if self.starts is not None and kind not in (OWN, RANDOM):
            hint = 'Give "own", "random", or a list of points, such as [[0, 0], [1, 2]].'
            raise self.starts.error(unknown_name("starts", self.starts.value, [OWN, RANDOM], hint))
        try:
            inputs.check_starts(problem, None)
        except InputError as error:
            raise self.entry.error(f"{label}: {error} In a config, write starts = [[...]].") from None
        return kind


def problem_entries(entry: ConfigValue, starts: ConfigValue | None) -> list[ProblemEntry]:
    name = name_of(entry, "ZDT1")
    if is_problem(name.value):
        with name.checking():
            return [ProblemEntry(entry, as_problem(name.value), starts)]
    text = name.string("a problem's name, a pattern or file.py:name")
    keys = [] if name is entry else [str(key).casefold() for key in entry.value]
    with name.checking():
        names = [text] if target.split_target(text) else _catalogue_names(text, keys)
    if len(names) > 1 and name is not entry and entry.get("label"):
        raise name.error(f"{text!r} names {len(names)} problems, which cannot share one label.")
    front = None if name is entry else entry.get("true_front")
    if len(names) > 1 and front is not None and not _true_fronts.is_pattern(front):
        raise front.error(
            f"{text!r} names {len(names)} problems, which cannot share a front. Put {{problem}} in its path."
        )
    return [ProblemEntry(entry, each, starts) for each in names]


def with_shared_fronts(items: list[LabelledProblem]) -> list[LabelledProblem]:
    """Entries with one label count once, so a front that one of them gives goes to them all."""
    fronts: dict[str, Any] = {}
    for item in items:
        front = vars(item.problem)["_front"] if has_given_front(item.problem) else None
        if front is not None and fronts.setdefault(item.label.casefold(), front) != front:
            raise item.entry.error(f"An earlier entry gives {item.label!r} another true front. Remove one.")
    return [
        item._replace(problem=item.problem._with(_front=fronts[key]))
        if (key := item.label.casefold()) in fronts
        else item
        for item in items
    ]


def _catalogue_names(text: str, options: Collection[str]) -> list[str]:
    """The catalogue's names for a name, a suite or a pattern that is given with these options."""
    if text.lower() in _catalogue.SUITES:
        return _catalogue.SUITES[text.lower()]
    if not set(text) & set("*?["):
        return [_catalogue.canonical_name(text, options) or target.from_catalogue(text, _OWN_PROBLEM).name]
    if found := _catalogue.matching(text, options):
        return found
    raise unknown_name("problems", text, problems.names(), "`jdfo list problems` lists them all.")


def _transformed(problem: Problem, point: dict[str, ConfigValue]) -> Problem:
    options = {key: point[key].value for key in _TRANSFORM_OPTIONS if key in point}
    flags = [check_flag(key, options.get(key, False)) for key in ("shift", "rotate")]
    return problems.transformed(problem, **options) if any(flags) else problem


def _grid_values(option: str, given: ConfigValue) -> list[ConfigValue]:
    """An option's values. A list is a grid, unless the option itself takes such an array."""
    if option in _ARRAY_RANKS and np.asarray(given.value, object).ndim <= _ARRAY_RANKS[option]:
        return [given]
    return given.items()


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
    # A real parameter stays real, even if the TOML file says 1 rather than 1.0.
    leaf = leaf.astype(np.result_type(own)) if np.result_type(own).kind == "f" else leaf
    return leaf.item() if type(own) in (int, float) else leaf


def _count_outputs(problem: Problem) -> Counts:
    try:
        return objective.count_outputs(problem, np.dtype(jax.numpy.result_type(float)))
    except InputError as error:
        raise tracebacks.as_input_error(error, tracebacks.raised_at(error) or problem.name, "") from None


def _checked_start(problem: Problem, label: str, point: ConfigValue) -> list[Any]:
    try:
        is_design = problem._variables is not None and isinstance(point.value, Mapping)
        if not is_list(point.value) and not is_design:
            raise InputError("starts is a list of points, such as [[0, 0], [1, 2]].")
        inputs.check_starts(problem, point.value)
    except InputError as error:
        raise point.error(f"{label}: {error}") from None
    return np.asarray(as_points(problem._variables, point.value, "starts"), np.float64).tolist()
