"""A run's problem, solver and settings from a problem file, for the commands and for Python alike."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jdfo import solvers
from jdfo.core.errors import InputError, warn
from jdfo.core.solver import Solver
from jdfo.files import target
from jdfo.files.config import ConfigValue, built_from
from jdfo.simulators.problem_files.nomad_file import is_nomad_file, read_nomad_file
from jdfo.simulators.problem_files.problem_file import ProblemFile, read_problem_file


class _Default:
    def __repr__(self) -> str:
        return "DEFAULT"


DEFAULT: Any = _Default()  # an argument that was not given, so that a problem file may give it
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


def resolved(problem: Any, needs_command: bool, **arguments: Any) -> tuple[Any, dict[str, Any]]:
    """The problem, and a value for each of the arguments. Those given override a problem file's."""
    if not isinstance(problem, str | os.PathLike):
        if arguments["budget"] is DEFAULT:
            raise InputError("budget is missing. Give the most evaluations to make, as in budget=500.")
        return problem, {
            key: DEFAULTS[key] if value is DEFAULT else value for key, value in arguments.items()
        }
    if (file := problem_file(name := os.fsdecode(problem), needs_command)) is None:
        raise InputError(
            f"{name!r} is not a problem file (.toml or NOMAD's). For a problem of the catalogue, use "
            f"jdfo.problems.get({name!r})."
        )
    given = {
        key: value
        for key, value in arguments.items()
        if value is not DEFAULT and (value is not None or DEFAULTS[key] is not None)
    }
    run = overridden(file, given)
    if isinstance(name := run["solver"] or solvers._DEFAULT, str) and (
        options := file_options(file, name, warn)
    ):
        run["solver"] = solver_with(name, options, {})
    if "x0" not in given:
        run["x0"] = as_x0(run["x0"])
    return file.program, {key: run[key] for key in arguments}


def overridden(file: ProblemFile | None, given: dict[str, Any]) -> dict[str, Any]:
    """The settings. With a file's queue, a number of workers is its number of jobs."""
    run = DEFAULTS | (file.run if file else {}) | given
    if (
        file
        and isinstance(given.get("workers"), int | float)
        and hasattr(file.run.get("workers"), "_with_jobs")
    ):
        run["workers"] = file.run["workers"]._with_jobs(given["workers"])
    return run


def as_x0(starts: list[Any] | None) -> Any:
    return starts[0] if starts and len(starts) == 1 else starts


def file_options(
    file: ProblemFile | None, solver: str, tell: Callable[[str], None]
) -> Mapping[str, ConfigValue]:
    """A file's options are for the solver that it names or, if it names none, for any."""
    if file is None or not file.options:
        return {}
    if (own := file.run.get("solver", solver)).lower() != solver.lower():
        tell(f"the problem file's options are for {own}, so {solver} runs without them.")
        return {}
    return file.options


def solver_with(name: str, from_file: Mapping[str, ConfigValue], flags: dict[str, Any]) -> Solver:
    """The flags override the file. An error in one of its options names the line."""

    def solver(options: dict[str, Any]) -> Solver:
        # TOML has no null, so "none" stands for it, as in a flag.
        nulls = {
            key: None for key, each in options.items() if isinstance(each, str) and each.lower() == "none"
        }
        return solvers.get(name, **options | nulls, **flags)

    return built_from({key: each for key, each in from_file.items() if key not in flags}, solver)
