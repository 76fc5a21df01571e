"""The identity of a problem's function, which may be Python code or a program."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from jdfo.core.identity.bytecode import digest
from jdfo.core.identity.identity import Identity
from jdfo.core.problem import Problem
from jdfo.simulators.programs.command import Command
from jdfo.simulators.programs.named_parsers import NamedParser
from jdfo.simulators.programs.program import Program

# The labels of a program's parts. A change in a file may be harmless; any other is deliberate.
COMMAND, OUTPUTS, POSITION, FILE = "the command", "the outputs", "the position of ", "the file "
_MAX_HASHED_BYTES = 200 * 10**6  # a larger file counts by its size and time


def python_parts(problem: Problem) -> dict[str, Any]:
    """The arguments of `Identity.of`."""
    fun = None if isinstance(problem, Program) else problem.fun
    return {"fun": fun, "feasible": problem.feasible, "params": problem.params}


def is_deliberate(label: str) -> bool:
    return label in (COMMAND, OUTPUTS) or label.startswith(POSITION)


def identity_of(problem: Problem) -> Identity:
    identity = Identity.of(**python_parts(problem))
    if isinstance(problem, Program):
        identity.parts.update(_command_parts(problem.fun) | _output_parts(problem) | _file_parts(problem.fun))
    return identity


def _words(command: Command) -> list[str]:
    """Without the folder, which may move."""
    return [word.removeprefix(os.path.join(command.folder, "")).removeprefix("./") for word in command.argv]


def _command_parts(command: Command) -> dict[str, str]:
    words = _words(command)
    is_interpreter = len(words) > 1 and os.path.isabs(words[0])  # which may move too
    program = Path(words[0]).stem.rstrip("0123456789.") if is_interpreter else words[0]
    return {COMMAND: digest(repr([program, *words[1:]]))}


def _output_parts(problem: Program) -> dict[str, str]:
    """Two identities are compared in the parts that both have. So a named output may change its role, or be
    added at the end of the line, but not move.
    """
    parser, parts = problem.fun.parser, {}
    if isinstance(parser, NamedParser):
        names = dict(enumerate(parser.printed or ()))
    else:
        names = dict(zip(parser.columns, (problem._columns or ())[len(problem.integer) :], strict=False))
        parts[OUTPUTS] = digest(repr([(role, names.get(i)) for i, role in enumerate(parser.roles)]))
    return parts | {POSITION + name: digest(str(position)) for position, name in names.items() if name}


def _file_parts(command: Command) -> dict[str, str]:
    files, parts = command.files, {}
    words = (word.rpartition("=")[2] for word in _words(command))
    for path in (Path(command.folder, word) for word in words if not files.has(word)):
        with suppress(OSError):
            if path.is_file():
                parts[FILE + path.name] = _file_digest(path)
    for source, name in (*files.copies, *files.links):
        with suppress(OSError):
            parts[FILE + name] = (
                _folder_digest(Path(source)) if os.path.isdir(source) else _file_digest(Path(source))
            )
    for template in files.templates:
        texts = [part if isinstance(part, str) else part.text for part in template.parts]
        parts[FILE + os.path.relpath(template.source, command.folder)] = digest(ascii(texts))
    return parts


def _folder_digest(folder: Path) -> str:
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    return digest(ascii([(path.relative_to(folder).as_posix(), _file_digest(path)) for path in paths]))


def _file_digest(path: Path) -> str:
    if (status := path.stat()).st_size > _MAX_HASHED_BYTES:
        return digest(f"{status.st_size} {status.st_mtime}")
    with path.open("rb") as file:
        return digest(hashlib.file_digest(file, "sha256").hexdigest())
