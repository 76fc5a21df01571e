"""A starting point as a file or the command line gives it, with each choice by its label."""

from collections.abc import Iterator
from contextlib import suppress

from jdfo.core.errors import InputError, unknown_name
from jdfo.core.inputs import check_starts
from jdfo.core.problem import Problem
from jdfo.core.variables.kinds import Choice
from jdfo.files.config import ConfigValue, is_list
from jdfo.simulators.problem_files.declarations import number


def choice_entry(choice: Choice, word: str, name: str) -> float:
    """The entry of `x` for a label, in any letter case that leaves no doubt. A number is never a position."""
    label = " ".join(word.split())
    alike = [i for i, each in enumerate(choice._labels) if each.casefold() == label.casefold()]
    if label in choice._labels or len(alike) == 1:
        return float(choice._values[choice._labels.index(label) if label in choice._labels else alike[0]])
    with suppress(ValueError):
        if choice._numeric and float(word) in choice._values:
            return float(word)
    raise unknown_name(f"choice of {name}", word, choice._labels)


def read_starts(config: ConfigValue, problem: Problem) -> list[list[float]]:
    """One point or a list of them. Each is a list of values, or a table by name."""
    single = not is_list(config.value) or any(isinstance(each, int | float | str) for each in config.value)
    return [_start(item, problem) for item in ([config] if single else config.items())]


def check_start(problem: Problem, point: list[float]) -> None:
    """With the variables' names in the message."""
    try:
        check_starts(problem, point)
    except InputError as error:
        text = str(error).replace("In x0, ", "").replace("leave x0 out", "leave it out")
        for i, name in enumerate(problem._naming.of_variables(len(problem.integer))):
            text = text.replace(f"x0[{i}]", name)
        raise InputError(f"The start {text[3:]}" if text.startswith("x0 ") else text) from None


def _start(config: ConfigValue, problem: Problem) -> list[float]:
    names = problem._naming.of_variables(len(problem.integer))
    choices = {} if problem._variables is None else problem._variables.choices
    entries = list(_flattened(config)) if is_list(config.value) else _by_name(config, problem, names)
    if len(entries) != len(names):
        raise config.error(f"The start has {len(entries)} values, for {len(names)} variables.")
    point = []
    for i, entry in enumerate(entries):
        with entry.checking() as value:
            point.append(choice_entry(choices[i], str(value), names[i]) if i in choices else number(entry))
    with config.checking():
        check_start(problem, point)
    return point


def _flattened(config: ConfigValue) -> Iterator[ConfigValue]:
    for item in config.items():
        yield from _flattened(item) if is_list(item.value) else [item]


def _by_name(config: ConfigValue, problem: Problem, names: tuple[str, ...]) -> list[ConfigValue]:
    """An array may be given whole, or entry by entry."""
    leaves = () if problem._variables is None else problem._variables.leaves
    arrays = {leaf.name: names[leaf.columns] for leaf in leaves if leaf.shape}
    fields = config.table("variable", [*arrays, *names])
    for name in (name for name in arrays if name in fields):
        entries = list(_flattened(fields[name]))
        if len(entries) != len(arrays[name]):
            raise fields[name].error(f"{name} needs {len(arrays[name])} values, not {len(entries)}.")
        fields = dict(zip(arrays[name], entries, strict=True)) | fields
    for name in (name for name in names if name not in fields):
        raise config.error(f"The start has no value for {name}.")
    return [fields[name] for name in names]
