"""A program, its variables and its outputs, from a TOML file."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import InputError, unknown_name, whole_number
from jdfo.core.inputs import check_starts
from jdfo.files.columns import column_key
from jdfo.files.config import ConfigValue, is_list, read_config
from jdfo.simulators.program import Program

MOST_BYTES = 10**6
# These would break a line, steer a terminal or reverse the text.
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
_KINDS = {"inequality": "PB", "equality": "EQ"}
_UNNAMED_OUTPUTS = ("-", "NOTHING", "CNT_EVAL")
_OTHER_COLUMNS = ("ok", "reason", "front")


class ProblemFile(NamedTuple):
    program: Program
    run: dict[str, Any]  # x0, solver, budget, seed, workers and known, as far as the file gives them


class _Entry(NamedTuple):
    name: str
    setting: ConfigValue
    fields: dict[str, ConfigValue]

    def choice(self, key: str, meanings: Mapping[str, Any], default: Any) -> Any:
        if key not in self.fields:
            return default
        with self.fields[key].checking() as value:
            if str(value).strip().lower() not in meanings:
                raise unknown_name(key, value, meanings)
        return meanings[str(value).strip().lower()]


def read_problem_file(path: Path) -> ProblemFile:
    whole = read_config(path, 'command = ["./simulate"]', legacy=True, limit=MOST_BYTES)
    given = whole.table("key", _KEYS)
    with whole.checking():
        for key in (key for key in _EXAMPLES if key not in given):
            raise InputError(f"{key} is missing. Add a line such as {key} = {_EXAMPLES[key]}.")
    variables = _entries(given["variables"], "lower", "upper", "type")
    objectives = _entries(given["objectives"], "sense")
    constraints = (
        _entries(given["constraints"], "type") if given.get("constraints", ConfigValue([])).value else []
    )
    _check_distinct([*variables, *objectives, *constraints])
    words = {entry.name: "OBJ" for entry in objectives} | {
        e.name: e.choice("type", _KINDS, "PB") for e in constraints
    }
    printed = _printed(given["outputs"], list(words)) if "outputs" in given else list(words)
    named = [name for word in ("OBJ", "PB", "EQ") for name in printed if words.get(name) == word]
    senses = {entry.name: entry.choice("sense", _SENSES, False) for entry in objectives}
    lower, upper, integer = zip(*map(_variable, variables), strict=True)

    name = _name(given["name"], given["name"].value) if "name" in given else path.stem

    def program(command: Any, **options: Any) -> Program:
        return Program(
            command, lower, upper, outputs=[words.get(name, name) for name in printed], integer=integer,
            maximize=[senses[name] for name in named if name in senses], folder=path.absolute().parent,
            name=name, **options,
        )  # fmt: skip

    options = {key: given[key].value for key in _PROGRAM_KEYS if key in given}
    for key in "command", *options:
        with given[key].checking() as value:
            program(**{"command": "simulate", key: value})
    built = program(given["command"].value, **options)._with(_columns=(*(v.name for v in variables), *named))
    return ProblemFile(built, _run(given, built))


def _entries(setting: ConfigValue, *keys: str) -> list[_Entry]:
    """From a list of tables or of bare names, or from a table whose keys are the names."""
    if isinstance(setting.value, Mapping) and setting.get("name") is None and setting.value:
        children = setting.table("name", setting.value)
        return [
            _Entry(_name(child, name), child, child.table("key", keys)) for name, child in children.items()
        ]
    entries = []
    for item in setting.items():
        fields = {"name": item} if isinstance(item.value, str) else item.table("key", ("name", *keys))
        with item.checking():
            if "name" not in fields:
                raise InputError('name is missing. Add one, as in name = "width".')
        entries.append(_Entry(_name(fields["name"], fields["name"].value), item, fields))
    return entries


def _name(place: ConfigValue, name: Any) -> str:
    with place.checking():
        if not isinstance(name, str) or not column_key(name) or _CONTROL.search(name):
            raise InputError(f"Expected a name, in quotes and on one line, not {name!r}.")
    return name.strip()


def _check_distinct(entries: list[_Entry]) -> None:
    taken = {column_key(name): f"jdfo's own {name!r}" for name in (*_OTHER_COLUMNS, *_UNNAMED_OUTPUTS)}
    for entry in entries:
        with entry.setting.checking():
            if column_key(entry.name) in taken:
                raise InputError(
                    f"The name {entry.name!r} cannot be told from {taken[column_key(entry.name)]}."
                )
        taken[column_key(entry.name)] = repr(entry.name)


def _number(setting: ConfigValue) -> float:
    with setting.checking() as value:
        if isinstance(value, bool) or not isinstance(value, int | float) or np.isnan(value):
            raise InputError(f"Expected a number, without quotes, not {value!r}.")
    return float(value)


def _variable(entry: _Entry) -> tuple[float, float, bool]:
    kind = entry.choice("type", _TYPES, "real")
    bounds = {"lower": 0.0, "upper": 1.0} if kind == "binary" else {}
    bounds |= {key: _number(entry.fields[key]) for key in ("lower", "upper") if key in entry.fields}
    with entry.setting.checking():
        if len(bounds) < 2:
            raise InputError(f"{entry.name} needs a lower and an upper bound. For none, write -inf or inf.")
        lower, upper = bounds["lower"], bounds["upper"]
        if (
            lower > upper
            or lower == np.inf
            or upper == -np.inf
            or (kind != "real" and np.ceil(lower) > upper)
        ):
            raise InputError(
                f"No value of {entry.name} lies between lower = {lower:g} and upper = {upper:g}."
            )
    return lower, upper, kind != "real"


def _printed(setting: ConfigValue, names: list[str]) -> list[str]:
    spellings = {column_key(name): name for name in (*names, *_UNNAMED_OUTPUTS)}
    printed = []
    for item in setting.items():
        with item.checking():
            if (name := spellings.get(column_key(item.string("a name")))) is None:
                raise unknown_name("output", item.value, spellings.values())
        printed.append(name)
    with setting.checking():
        for name in (name for name in names if printed.count(name) != 1):
            raise InputError(f"{name} must be listed once, but is listed {printed.count(name)} times.")
    return printed


def _run(given: dict[str, ConfigValue], program: Program) -> dict[str, Any]:
    run: dict[str, Any] = {}
    for key, least in ("budget", 1), ("seed", 0), ("workers", 1):
        if key in given:
            with given[key].checking() as value:
                run[key] = whole_number(key, value, least)
    if "solver" in given:
        run["solver"] = given["solver"].string("a solver's name")
    if "known" in given:
        run["known"] = [
            os.fspath(item.resolve_path(item.string("a file's name"))) for item in given["known"].items()
        ]
    if "starts" in given:
        starts = given["starts"]
        one = not is_list(starts.value) or any(isinstance(each, int | float) for each in starts.value)
        run["x0"] = [_start(item, program) for item in ([starts] if one else starts.items())]
    return run


def _start(setting: ConfigValue, program: Program) -> list[float]:
    names = (program._columns or ())[: len(program.integer)]
    if is_list(setting.value):
        point = [_number(item) for item in setting.items()]
    else:
        fields = setting.table("variable", names)
        with setting.checking():
            for name in (name for name in names if name not in fields):
                raise InputError(f"The start has no value for {name}.")
        point = [_number(fields[name]) for name in names]
    with setting.checking():
        try:
            check_starts(program, point)
        except InputError as error:
            text = str(error)
            for i, name in enumerate(names):
                text = text.replace(f"x0[{i}]", name)
            raise InputError(text.replace("x0 has", "The start has")) from None
    return point
