"""The problem file, the solver and the starts of a command, from its flags and from that file."""

import csv
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jdfo import solvers
from jdfo.cli._console import print_message
from jdfo.core.errors import InputError
from jdfo.core.problem import Problem
from jdfo.core.solver import Solver
from jdfo.files import target
from jdfo.files.config import ConfigValue
from jdfo.simulators.problem_files.nomad_file import is_nomad_file, read_nomad_file
from jdfo.simulators.problem_files.problem_file import ProblemFile, read_problem_file
from jdfo.simulators.problem_files.starts import choice_entry

DEFAULTS: dict[str, Any] = {"budget": 2000, "seed": 0, "workers": 1, "asynchronous": False} | dict.fromkeys(
    ["solver", "x0", "known", "journal", "max_time", "patience"]
)


def problem_file(name: str, needs_command: bool = True) -> ProblemFile | None:
    """None if the target is a Python file or a name in the catalogue."""
    path = Path(os.path.expanduser(name))
    if name.lower().endswith(".toml"):
        return read_problem_file(path, needs_command)
    if name.lower().endswith(".txt") or (target.split_target(name) is None and is_nomad_file(path)):
        return read_nomad_file(path)
    return None


def file_options(file: ProblemFile | None, solver: str) -> Mapping[str, ConfigValue]:
    """A file's options are for the solver that it names or, if it names none, for any."""
    if file is None or not file.options:
        return {}
    if (own := file.run.get("solver", solver)).lower() != solver.lower():
        print_message(f"the problem file's options are for {own}, so {solver} runs without them.")
        return {}
    return file.options


def solver_with(name: str, from_file: Mapping[str, ConfigValue], flags: dict[str, Any]) -> Solver:
    """The flags override the file. An error in one of its options names the line."""
    # TOML has no null, so "none" stands for it, as in a flag.
    options = {
        key: None if isinstance(each.value, str) and each.value.lower() == "none" else each.value
        for key, each in from_file.items()
        if key not in flags
    }
    try:
        return solvers.get(name, **options, **flags)
    except InputError:
        solvers.get(name, **flags)
        for count, key in enumerate(options, 1):
            with from_file[key].checking():
                solvers.get(name, **dict(list(options.items())[:count]), **flags)
        raise


def start(text: str, problem: Problem) -> list[float]:
    """From the value of `--x0`. A label with a comma goes in double quotation marks."""
    bare = text.strip()
    bare = bare[1:].rstrip()[:-1] if bare[:1] + bare[-1:] in ("[]", "()") else bare
    words = next(csv.reader([" ".join(bare.splitlines())], skipinitialspace=True), [])
    choices = {} if problem._variables is None else problem._variables.choices
    names = problem._naming.of_variables(len(problem.integer))
    if choices and len(words) != len(names):
        raise InputError(f"--x0: {text!r} has {len(words)} values. Give one for each of {', '.join(names)}.")
    try:
        return [
            choice_entry(choices[i], word, names[i]) if i in choices else float(word)
            for i, word in enumerate(words or [""])
        ]
    except InputError as error:
        raise InputError(f"--x0: {error}") from None
    except ValueError:
        raise InputError(
            f"--x0: {text!r} is not a point. Give one value for each variable, with commas and no spaces: "
            "-1,2.5"
        ) from None
