"""The identity of a problem's function, which may be Python code or a program."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from jdfo.core.identity.bytecode import digest
from jdfo.core.identity.identity import Identity
from jdfo.core.problem import Problem
from jdfo.simulators.program import Program

# The labels of a program's parts. A change in the first two is deliberate; one in a file may be harmless.
COMMAND, OUTPUTS, FILE = "the command", "the outputs", "the file "
_MAX_HASHED_BYTES = 200 * 10**6  # a larger file counts by its size and time


def python_parts(problem: Problem) -> dict[str, Any]:
    """The arguments of `Identity.of`."""
    fun = None if isinstance(problem, Program) else problem.fun
    return {"fun": fun, "feasible": problem.feasible, "params": problem.params}


def identity_of(problem: Problem) -> Identity:
    identity = Identity.of(**python_parts(problem))
    if isinstance(problem, Program):
        command, parser = problem.fun, problem.fun.parser
        # The folder may move, and so may an interpreter.
        words = [word.removeprefix(os.path.join(command.folder, "")) for word in command.argv]
        words = [word.removeprefix("./") for word in words]
        is_interpreter = len(words) > 1 and os.path.isabs(words[0])
        program = Path(words[0]).stem.rstrip("0123456789.") if is_interpreter else words[0]
        names = dict(zip(parser.columns, (problem._columns or ())[len(problem.integer) :], strict=False))
        identity.parts[COMMAND] = digest(repr([program, *words[1:]]))
        identity.parts[OUTPUTS] = digest(repr([(role, names.get(i)) for i, role in enumerate(parser.roles)]))
        for word in (word.rpartition("=")[2] for word in words):
            with suppress(OSError):
                if (path := Path(command.folder, word)).is_file():
                    identity.parts[FILE + path.name] = _file_digest(path)
    return identity


def _file_digest(path: Path) -> str:
    if (status := path.stat()).st_size > _MAX_HASHED_BYTES:
        return digest(f"{status.st_size} {status.st_mtime}")
    with path.open("rb") as file:
        return digest(hashlib.file_digest(file, "sha256").hexdigest())
