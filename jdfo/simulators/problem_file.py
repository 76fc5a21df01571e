"""A program, its variables and its outputs, from a TOML file."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import InputError, unknown_name, whole_number
from jdfo.core.inputs import check_starts
from jdfo.files.config import ConfigValue, is_list, read_config
from jdfo.files.tables.layout import column_key
from jdfo.simulators.program import Program

MAX_BYTES = 10**6
# Line breaks, terminal control codes and bidirectional overrides, none of which a name may contain.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_PROGRAM_KEYS = ("timeout", "retries", "failure_marker", "block_size", "own_folder", "tolerance")
_KEYS = (
    "name", "command", "variables", "objectives", "constraints", "outputs", "starts", *_PROGRAM_KEYS,
    "solver", "budget", "seed", "workers", "known",
)  # fmt: skip
_EXAMPLES = {
    "command": '["./simulate"]',
    "variables": '[{ name = "width", lower = 1, upper = 5 }]',
    "objectives": '[{ name = "mass" }, { name = "stiffness", sense = "maximize" }]',
}
_TYPES = {"real": "real", "continuous": "real", "integer": "integer", "int": "integer", "binary": "binary"}
_SENSES = {f"{stem}{end}": stem == "max" for stem in ("min", "max") for end in ("imize", "imise", "")}
_CONSTRAINT_TYPES = {"inequality": "PB", "equality": "EQ"}
_UNNAMED_OUTPUTS = ("-", "NOTHING", "CNT_EVAL")
_RESERVED_COLUMNS = ("ok", "reason", "front")


class ProblemFile(NamedTuple):
    program: Program
    run: dict[str, Any]  # x0, solver, budget, seed, workers and known, where the file gives them


class _Declaration(NamedTuple):
    """A variable, an objective or a constraint."""

    name: str
    config: ConfigValue
    fields: dict[str, ConfigValue]

    def choice(self, key: str, meanings: Mapping[str, Any], default: Any) -> Any:
        if key not in self.fields:
            return default
        with self.fields[key].checking() as value:
            if str(value).strip().lower() not in meanings:
                raise unknown_name(key, value, meanings)
        return meanings[str(value).strip().lower()]


def read_problem_file(path: Path) -> ProblemFile:
    document = read_config(path, 'command = ["./simulate"]', legacy=True, limit=MAX_BYTES)
    given = document.table("key", _KEYS)
    with document.checking():
        for key in (key for key in _EXAMPLES if key not in given):
            raise InputError(f"{key} is missing. Add a line such as {key} = {_EXAMPLES[key]}.")
    variables = _declarations(given["variables"], "lower", "upper", "type")
    objectives = _declarations(given["objectives"], "sense")
    has_constraints = "constraints" in given and given["constraints"].value
    constraints = _declarations(given["constraints"], "type") if has_constraints else []
    _check_distinct([*variables, *objectives, *constraints])
    types = {entry.name: "OBJ" for entry in objectives}
    types |= {entry.name: entry.choice("type", _CONSTRAINT_TYPES, "PB") for entry in constraints}
    printed = _output_order(given["outputs"], list(types)) if "outputs" in given else list(types)
    outputs = [name for word in ("OBJ", "PB", "EQ") for name in types if types[name] == word]
    senses = {entry.name: entry.choice("sense", _SENSES, False) for entry in objectives}
    lower, upper, integer = zip(*map(_variable, variables), strict=True)
    name = _name(given["name"], given["name"].value) if "name" in given else path.stem

    def program(command: Any, **options: Any) -> Program:
        return Program(
            command, lower, upper, outputs=[types.get(name, name) for name in printed], integer=integer,
            maximize=[senses[name] for name in outputs if name in senses], folder=path.absolute().parent,
            name=name, **options,
        )  # fmt: skip

    options = {key: given[key].value for key in _PROGRAM_KEYS if key in given}
    for key in "command", *options:  # check each by itself, so that an error can name its line
        with given[key].checking() as value:
            program(**{"command": "simulate", key: value})
    columns = (*(entry.name for entry in variables), *outputs)
    built = program(given["command"].value, **options)
    parser = replace(built.fun.parser, order=tuple(map(printed.index, outputs)))
    built = built._with(fun=replace(built.fun, parser=parser), _columns=columns)
    return ProblemFile(built, _run_arguments(given, built))


def _declarations(config: ConfigValue, *keys: str) -> list[_Declaration]:
    """From a list of tables or of bare names, or from a table whose keys are the names."""
    if isinstance(config.value, Mapping) and config.get("name") is None and config.value:
        tables = config.table("name", config.value).items()
        return [_Declaration(_name(each, name), each, each.table("key", keys)) for name, each in tables]
    entries = []
    for item in config.items():
        fields = {"name": item} if isinstance(item.value, str) else item.table("key", ("name", *keys))
        with item.checking():
            if "name" not in fields:
                raise InputError('name is missing. Add one, as in name = "width".')
        entries.append(_Declaration(_name(fields["name"], fields["name"].value), item, fields))
    return entries


def _name(config: ConfigValue, name: Any) -> str:
    with config.checking():
        if not isinstance(name, str) or not column_key(name) or _CONTROL.search(name):
            raise InputError(f"Expected a name, in quotes and on one line, not {name!r}.")
    return name.strip()


def _check_distinct(entries: list[_Declaration]) -> None:
    taken = {column_key(name): f"the reserved {name!r}" for name in (*_RESERVED_COLUMNS, *_UNNAMED_OUTPUTS)}
    for entry in entries:
        with entry.config.checking():
            if (key := column_key(entry.name)) in taken:
                raise InputError(f"The name {entry.name!r} is too similar to {taken[key]}.")
        taken[key] = repr(entry.name)


def _number(config: ConfigValue) -> float:
    with config.checking() as value:
        if isinstance(value, bool) or not isinstance(value, int | float) or np.isnan(value):
            raise InputError(f"Expected a number, without quotes, not {value!r}.")
    return float(value)


def _variable(entry: _Declaration) -> tuple[float, float, bool]:
    kind = entry.choice("type", _TYPES, "real")
    bounds = {"lower": 0.0, "upper": 1.0} if kind == "binary" else {}
    bounds |= {key: _number(entry.fields[key]) for key in ("lower", "upper") if key in entry.fields}
    with entry.config.checking():
        if len(bounds) < 2:
            raise InputError(f"{entry.name} needs a lower and an upper bound. For none, write -inf or inf.")
        lower, upper = bounds["lower"], bounds["upper"]
        least = lower if kind == "real" else np.ceil(lower)
        if least > upper or lower == np.inf or upper == -np.inf:
            raise InputError(f"No value of {entry.name} is between lower = {lower:g} and upper = {upper:g}.")
    return lower, upper, kind != "real"


def _output_order(config: ConfigValue, names: list[str]) -> list[str]:
    spellings = {column_key(name): name for name in (*names, *_UNNAMED_OUTPUTS)}
    printed = []
    for item in config.items():
        with item.checking():
            if (name := spellings.get(column_key(item.string("a name")))) is None:
                raise unknown_name("output", item.value, spellings.values())
        printed.append(name)
    with config.checking():
        for name in (name for name in names if printed.count(name) != 1):
            raise InputError(f"{name} must be listed once, but is listed {printed.count(name)} times.")
    return printed


def _run_arguments(given: dict[str, ConfigValue], program: Program) -> dict[str, Any]:
    run: dict[str, Any] = {}
    for key, least in ("budget", 1), ("seed", 0), ("workers", 1):
        if key in given:
            with given[key].checking() as value:
                run[key] = whole_number(key, value, least)
    if "solver" in given:
        run["solver"] = given["solver"].string("a solver's name")
    if "known" in given:
        run["known"] = [str(item.resolve_path(item.string("a file name"))) for item in given["known"].items()]
    if "starts" in given:
        starts = given["starts"]
        single = not is_list(starts.value) or any(isinstance(each, int | float) for each in starts.value)
        run["x0"] = [_start(item, program) for item in ([starts] if single else starts.items())]
    return run


def _start(config: ConfigValue, program: Program) -> list[float]:
    names = (program._columns or ())[: len(program.integer)]
    if is_list(config.value):
        point = [_number(item) for item in config.items()]
    else:
        fields = config.table("variable", names)
        with config.checking():
            for name in (name for name in names if name not in fields):
                raise InputError(f"The start has no value for {name}.")
        point = [_number(fields[name]) for name in names]
    with config.checking():
        try:
            check_starts(program, point)
        except InputError as error:
            text = str(error)
            for i, name in enumerate(names):
                text = text.replace(f"x0[{i}]", name)
            raise InputError(text.replace("x0 has", "The start has")) from None
    return point
