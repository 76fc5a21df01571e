"""Loading the problem that a target names. A target is a catalogue name, file.py or file.py:name."""

import inspect
import os
import re
import types
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jdfo import problems
from jdfo.core.errors import InputError, unknown_name
from jdfo.core.problem import Problem
from jdfo.files.source import running_user_code, user_module
from jdfo.problems._adapters import as_problem, is_problem

_OWN_PROBLEM = (
    "For a problem of your own, give file.py:name, a problem file (.toml) or a NOMAD parameter file."
)
_HOW_TO_DEFINE = (
    "Write `problem = jdfo.Problem(fun, lower, upper)` at the top level of the file, or use jdfo.BlackBox "
    "for a function that is not JAX code."
)


def split_target(target: str) -> tuple[str, str] | None:
    """The file and the name in it, which may be empty; None if the target is not a Python file."""
    match = re.fullmatch(r"(.*\.py)(?::([^:/\\]*))?", target, re.IGNORECASE | re.DOTALL)
    return (match[1], match[2] or "") if match else None


@contextmanager
def open_target(target: str) -> Iterator[Problem]:
    """The problem. It can be evaluated until the block ends."""
    if (parts := split_target(target)) is None:
        yield from_catalogue(target)
        return
    with user_module(parts[0]) as module:
        yield from_module(module, *parts)


def from_module(module: types.ModuleType, file: str, name: str) -> Problem:
    problem = as_problem(_named_problem(module, file, name) if name else _only_problem(module, file))
    return problem._with(name=Path(file).stem) if problem.name == "lambda" else problem


def from_catalogue(target: str, own: str = _OWN_PROBLEM) -> Problem:
    """`own` is the advice for a name that is not in the catalogue."""
    try:
        return problems.get(target)
    except InputError as error:
        if ":" in target or os.path.isfile(target):
            raise InputError(f"{target!r} is not a Python file or a catalogue name. {own}") from None
        message = str(error).replace("jdfo.problems.names()", "`jdfo list problems`")
        raise InputError(f"{message} {own}") from None


def _problems_in(module: types.ModuleType) -> dict[str, Any]:
    return {name: value for name, value in vars(module).items() if is_problem(value)}


def _hint(module: types.ModuleType, file: str) -> str:
    targets = [f"{file}:{name}" for name in _problems_in(module)]
    return f"Give {' or '.join(targets)}." if targets else _HOW_TO_DEFINE


def _only_problem(module: types.ModuleType, file: str) -> Any:
    found = list({id(value): value for value in _problems_in(module).values()}.values())
    if not found:
        raise InputError(
            f"{file} defines no problem. {_HOW_TO_DEFINE} If a function builds it, give {file}:name."
        )
    if len(found) > 1:
        raise InputError(f"{file} defines {len(found)} problems. {_hint(module, file)}")
    return found.pop()


def _named_problem(module: types.ModuleType, file: str, name: str) -> Any:
    if name not in vars(module):
        known = [
            key for key, value in vars(module).items() if is_problem(value) or _takes_no_arguments(value)
        ]
        raise InputError(f"{file}: {unknown_name('name', name, known, _hint(module, file))}")
    value, verb = vars(module)[name], "is"
    if _takes_no_arguments(value):
        with running_user_code(file):
            value, verb = value(), "returns"
    if is_problem(value):
        return value
    what = (
        "a function that takes arguments" if callable(value) else f"an object of type {type(value).__name__}"
    )
    raise InputError(f"{file}:{name} {verb} {what}, not a Problem or a BlackBox. {_hint(module, file)}")


def _takes_no_arguments(value: Any) -> bool:
    try:
        inspect.signature(value).bind()
    except (TypeError, ValueError):
        return False
    return True
