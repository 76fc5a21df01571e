"""A program, its variables and its outputs, from a TOML file."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import InputError, positive_seconds, unknown_name, whole_number
from jdfo.core.problem import BlackBox
from jdfo.core.rules.rules import read_rules
from jdfo.core.variables.kinds import Integer
from jdfo.files.config import ConfigValue, read_config
from jdfo.files.tables.layout import column_key
from jdfo.simulators.problem_files.declarations import (
    BOUNDS,
    BOX_KEYS,
    VARIABLE_KEYS,
    Declaration,
    check_distinct,
    checked_name,
    declarations,
)
from jdfo.simulators.problem_files.starts import read_starts
from jdfo.simulators.programs.kept_folders import number_column
from jdfo.simulators.programs.named_parsers import COUNTED, UNNAMED, misspelling_of
from jdfo.simulators.programs.program import Program

MAX_BYTES = 10**6
_DECK_KEYS = ("template", "results")
# In the order in which they are checked: a conflict is reported at the later key.
_PROGRAM_KEYS = (
    "timeout", "retries", "failure_marker", "tolerance", "stochastic", "own_folder", *_DECK_KEYS,
    "block_size", "link_files", "copy_files", "command",
)  # fmt: skip
_KEYS = (
    "name", "variables", "objectives", "constraints", "require", "outputs", "starts", *_PROGRAM_KEYS,
    "solver", "options", "budget", "seed", "workers", "known", "asynchronous", "max_time", "patience",
    "queue",
)  # fmt: skip
_KEYS_WITHOUT_COMMAND = ("tolerance", "stochastic")  # those of `_PROGRAM_KEYS` that need no program
_EXAMPLES = {
    "command": '["./simulate"]',
    "variables": '[{ name = "width", lower = 1, upper = 5 }]',
    "objectives": '[{ name = "mass" }, { name = "stiffness", sense = "maximize" }]',
}


class ProblemFile(NamedTuple):
    program: BlackBox  # a `Program`, unless the file has no command
    run: dict[str, Any]  # the arguments of `minimize` that the file gives
    options: Mapping[str, ConfigValue] = {}  # for the solver, which checks them
    recorded: tuple[str, ...] = ()  # the names in `outputs` that are neither objectives nor constraints


class _Declared(NamedTuple):
    variables: list[Declaration]
    objectives: list[Declaration]
    constraints: list[Declaration]
    listed: list[str] | None  # the entries of `outputs`

    @property
    def outputs(self) -> list[str]:
        return [entry.name for entry in (*self.objectives, *self.constraints)]

    @property
    def is_positional(self) -> bool:
        """Whether it is a box, with outputs that have a role each and nothing more."""
        is_box = all(
            key in ("name", *BOX_KEYS) and not isinstance(value.value, list)
            for entry in self.variables
            for key, value in entry.fields.items()
        )
        has_limits = any(entry.limits() for entry in (*self.objectives, *self.constraints))
        return is_box and not has_limits and set(self.listed or ()) <= {*self.outputs, *UNNAMED}


def read_problem_file(path: Path, needs_command: bool = True) -> ProblemFile:
    document = read_config(path, 'command = ["./simulate"]', legacy=True, limit=MAX_BYTES)
    given = document.table("key", _KEYS)
    has_program = needs_command or any(key in given for key in {*_PROGRAM_KEYS} - {*_KEYS_WITHOUT_COMMAND})
    with document.checking():
        for key in (key for key in _EXAMPLES if key not in given and (has_program or key != "command")):
            by_hand = " To evaluate the points yourself, use `jdfo ask`." * (
                needs_command and key == "command"
            )
            raise InputError(f"{key} is missing. Add a line such as {key} = {_EXAMPLES[key]}.{by_hand}")
    declared = _declared(given)
    positional = has_program and declared.is_positional and not any(key in given for key in _DECK_KEYS)
    arguments = (
        _positional_arguments(declared, "require" in given) if positional else _named_arguments(declared)
    )
    name = checked_name(given["name"], given["name"].value) if "name" in given else path.stem
    arguments |= {"folder": path.absolute().parent, "name": name}
    program = _program(given, arguments, Program if has_program else _without_program)
    if positional and isinstance(program, Program):
        program = _with_column_names(program, declared)
    recorded = tuple(name for name in declared.listed or () if name not in (*declared.outputs, *UNNAMED))
    return ProblemFile(program, _run_arguments(given, program), _solver_options(given), recorded)


def _without_program(command: str, folder: Path, outputs: Any, **arguments: Any) -> BlackBox:
    """From the arguments of `Program`, a problem that is evaluated by hand."""
    return BlackBox(None, **arguments)


def _declared(given: dict[str, ConfigValue]) -> _Declared:
    has_constraints = "constraints" in given and given["constraints"].value
    declared = _Declared(
        variables=declarations(given["variables"], *VARIABLE_KEYS),
        objectives=declarations(given["objectives"], "sense", *BOUNDS),
        constraints=declarations(given["constraints"], "type", *BOUNDS) if has_constraints else [],
        listed=None,
    )
    check_distinct([*declared.variables, *declared.objectives, *declared.constraints])
    if "outputs" not in given:
        return declared
    return declared._replace(
        listed=_listed(
            given["outputs"], declared.outputs, in_order="command" in given and "results" not in given
        )
    )


def _listed(config: ConfigValue, declared: list[str], in_order: bool) -> list[str]:
    """The entries of `outputs`, with the declared names in their own spelling."""
    spellings = {column_key(name): name for name in (*declared, *UNNAMED)}
    items = config.items() if config.value != [] or in_order else []
    names = [checked_name(item, item.string("a name")) for item in items]
    names = [spellings.setdefault(column_key(name), name) for name in names]
    recorded = [name for name in names if name not in (*declared, *UNNAMED)]
    for name in (*declared, *recorded, COUNTED):
        if names.count(name) > 1 or (in_order and name in declared and name not in names):
            if name not in names and (misspelt := misspelling_of(name, recorded)):
                hint = "Every objective and constraint must be listed."
                raise items[names.index(misspelt)].error(unknown_name("output", misspelt, [name], hint))
            raise config.error(f"{name} must be listed once, but is listed {names.count(name)} times.")
    return names


def _positional_arguments(declared: _Declared, has_rules: bool) -> dict[str, Any]:
    """Released journals hold such a problem, so it must stay as it is."""
    types = dict.fromkeys(declared.outputs, "OBJ")
    types |= {entry.name: "EQ" if entry.is_equality else "PB" for entry in declared.constraints}
    variables: dict[str, Any] = {entry.name: entry.variable() for entry in declared.variables}
    box = {
        "lower": [each.lower for each in variables.values()],
        "upper": [each.upper for each in variables.values()],
        "integer": [isinstance(each, Integer) for each in variables.values()],
    }
    return {
        **({"variables": variables} if has_rules else box),
        "outputs": [types.get(name, name) for name in declared.listed or declared.outputs],
        "maximize": [entry.is_maximized for entry in declared.objectives],
    }


def _with_column_names(program: Program, declared: _Declared) -> Program:
    constraints = sorted(declared.constraints, key=lambda entry: entry.is_equality)
    outputs = [entry.name for entry in (*declared.objectives, *constraints)]
    columns = (*(entry.name for entry in declared.variables), *outputs)
    parser = replace(
        program.fun.parser, order=tuple(map((declared.listed or declared.outputs).index, outputs))
    )
    fun = replace(program.fun, parser=parser, number_column=number_column(columns))
    return program._with(fun=fun, _columns=columns)


def _named_arguments(declared: _Declared) -> dict[str, Any]:
    limits = {
        each.name: each.limits() or (0 if each.is_equality else -np.inf, 0) for each in declared.constraints
    }
    limits |= {each.name: sides for each in declared.objectives if (sides := each.limits())}
    return {
        "variables": {entry.name: entry.variable() for entry in declared.variables},
        "objectives": [entry.name for entry in declared.objectives],
        "maximize": [entry.is_maximized for entry in declared.objectives],
        "limits": limits,
        "outputs": declared.listed,
    }


def _program(
    given: dict[str, ConfigValue], arguments: dict[str, Any], build: Callable[..., BlackBox]
) -> BlackBox:
    """Adds one key at a time, so that an error can name its line."""
    # Whether the variables and the outputs are valid depends on these, so they cannot come later.
    first = {key: given[key].value for key in _DECK_KEYS if key in given}
    arguments = arguments | first | {"command": "simulate"}
    try:
        program = build(**arguments)
    except InputError as error:
        key = "template" if "template" in given else "variables"
        raise given["results" if str(error).startswith("results") else key].error(error) from None
    for key in (key for key in _PROGRAM_KEYS if key in given and key not in first):
        arguments[key] = given[key].value
        with given[key].checking():
            program = build(**arguments)
    if "require" not in given or given["require"].value == []:
        return program
    for rule in given["require"].items():
        with rule.checking() as text:
            if not isinstance(text, str):
                raise InputError(f'Expected a rule in quotes, such as "a + b <= 1", not {text!r}.')
            read_rules([text], program._variables, program._box.inside)
    with given["require"].checking() as rules:
        return build(**arguments, require=rules)


def _run_arguments(given: dict[str, ConfigValue], program: BlackBox) -> dict[str, Any]:
    run: dict[str, Any] = {}
    for key, least in ("budget", 1), ("seed", 0), ("workers", 1), ("patience", 1):
        if key in given:
            with given[key].checking() as value:
                run[key] = whole_number(key, value, least)
    if "asynchronous" in given:
        with given["asynchronous"].checking() as value:
            if not isinstance(value, bool):
                raise InputError(f"Expected true or false, without quotes, not {value!r}.")
            run["asynchronous"] = value
    if "max_time" in given:
        with given["max_time"].checking() as value:
            run["max_time"] = positive_seconds("max_time", value)
    if "solver" in given:
        run["solver"] = given["solver"].string("a solver's name")
    if "known" in given:
        run["known"] = [str(item.resolve_path(item.string("a file name"))) for item in given["known"].items()]
    if "starts" in given:
        run["x0"] = read_starts(given["starts"], program)
    if "queue" in given:
        from jdfo.simulators.problem_files.queue_table import read_queue

        run["workers"] = read_queue(given, _KEYS)
    return run


def _solver_options(given: dict[str, ConfigValue]) -> dict[str, ConfigValue]:
    if (options := given.get("options")) is None:
        return {}
    if not isinstance(options.value, Mapping):
        raise options.error(f"Expected a table, such as options = {{ paper = true }}, not {options.value!r}.")
    entries = options.table("option", [key.lower() for key in options.value])
    for key in (key for key in entries if key in _KEYS and key != "tolerance"):
        raise entries[key].error(f"{key} is no option of a solver. Move it above the line [options].")
    return entries
