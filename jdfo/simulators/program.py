"""A problem whose function is an external program."""

import os
import shlex
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, whole_number
from jdfo.core.problem import BLACK_BOX_STRUCTURE, BlackBox, register_problem
from jdfo.simulators.command import Command
from jdfo.simulators.protocol import OutputParser, roles_of

_INTERPRETERS = ("python", "sh", "bash", "julia", "rscript", "java", "perl")


class Program(BlackBox):
    """An external program that follows NOMAD's batch protocol, to be minimised over a box.

    It is run, without a shell, with one more argument: a file that holds a point on one line. It prints its
    outputs on one line. A nonzero exit, a signal, a timeout, malformed output, a NaN or
    the failure marker fails that evaluation, and the run goes on. `fun(x)` evaluates a single point.

    Args:
        command: The program and its arguments, as a list. A string is split as a shell would.
        lower: As for `Problem`.
        upper: As for `Problem`.
        outputs: A word for each value printed. OBJ is an objective. PB, CSTR and EB are constraints that
            must be at most 0, and EQ is one that must be 0. CNT_EVAL is 0 for a call that should not count
            against the budget. NOTHING is only recorded in the journal.
        timeout: The time limit of a call, in seconds. The call is then killed, with its child processes.
        retries: How many more times to try a point that failed, without charging the budget.
        failure_marker: An output that means failure, or a list of them, or None.
        block_size: The maximum number of points in one call. Each has one line of input and of output.
        folder: Where the program runs, and what relative paths refer to. By default the current folder.
        own_folder: Run each call in a new, empty folder instead. With several workers, a program that writes
            files with fixed names needs this. Give a path in place of True to keep those folders there.

    The other arguments are those of `Problem`.

    Examples:
        >>> import sys, jdfo
        >>> code = "import sys; x = float(open(sys.argv[1]).read()); print(x * x, (x - 1) ** 2)"
        >>> program = jdfo.Program([sys.executable, "-c", code], [-2], [2], outputs="OBJ OBJ", timeout=60)
        >>> program.fun([0.5]).f
        array([0.25, 0.25])
    """

    fun: Command
    block_size: int

    def __init__(
        self,
        command: Any,
        lower: Any,
        upper: Any,
        *,
        outputs: Any,
        timeout: float | None = None,
        retries: int = 0,
        failure_marker: Any = 1e20,
        block_size: int = 1,
        folder: str | os.PathLike[str] = ".",
        own_folder: bool | str | os.PathLike[str] = False,
        maximize: Any = False,
        integer: Any = False,
        feasible: Callable[..., Any] | None = None,
        tolerance: float = 1e-6,
        name: str | None = None,
    ) -> None:
        if not isinstance(folder, str | os.PathLike) or not os.path.isdir(os.path.expanduser(folder)):
            raise InputError(f"folder must be a folder that exists, not {folder!r}.")
        if not isinstance(own_folder, bool | str | os.PathLike):
            raise InputError(f"own_folder must be True, False or a path, not {own_folder!r}.")
        base = Path(folder).expanduser().absolute()
        argv, parser = _argv(command, base), OutputParser(roles_of(outputs), _markers(failure_marker))
        super().__init__(
            None, lower, upper, **parser.counts._asdict(), timeout=timeout, retries=retries,
            maximize=maximize, integer=integer, feasible=feasible, tolerance=tolerance,
            name=_default_name(argv, base) if name is None else name,
        )  # fmt: skip
        own = own_folder if isinstance(own_folder, bool) else str(base / os.path.expanduser(own_folder))
        fun = Command(
            argv=_with_absolute_paths(argv, base, arguments_too=bool(own)), folder=str(base), own_folder=own,
            integer=self.integer, parser=parser, timeout=self.timeout,
        )  # fmt: skip
        self.__dict__.update(fun=fun, block_size=whole_number("block_size", block_size, 1))


register_problem(Program, *BLACK_BOX_STRUCTURE, "block_size")


def _argv(command: Any, base: Path) -> list[str]:
    if isinstance(command, os.PathLike) or (isinstance(command, str) and os.path.isfile(base / command)):
        command = [command]
    elif isinstance(command, str):
        try:
            command = split_command(command, windows=os.name == "nt")
        except ValueError as error:
            raise InputError(f"command cannot be split into words: {error}. Give it as a list.") from None
    if (
        not isinstance(command, list | tuple)
        or not command
        or not all(isinstance(word, str | os.PathLike | int | float) for word in command)
        or any("\0" in str(word) for word in command)
    ):
        raise InputError(f'command must be a list of words, such as ["./simulate", "-q"], not {command!r}.')
    return [os.fspath(word) if isinstance(word, os.PathLike) else str(word) for word in command]


def split_command(command: str, windows: bool) -> list[str]:
    """On Windows, a backslash is part of a path, and only double quotation marks group words."""
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if windows:
        lexer.escape, lexer.quotes = "", '"'
    return list(lexer)


def _with_absolute_paths(argv: list[str], base: Path, arguments_too: bool) -> tuple[str, ...]:
    """Resolve the program's path against `base`, and optionally the arguments that name files."""
    program = os.path.expanduser(argv[0])
    if os.path.dirname(program) or (os.path.isfile(base / program) and not shutil.which(program)):
        program = str(base / program)
    files = {word: str(base / word) for word in argv[1:] if arguments_too and os.path.isfile(base / word)}
    return program, *(files.get(word, word) for word in argv[1:])


def _default_name(argv: list[str], base: Path) -> str:
    """The program's name or, for an interpreter, that of the first file that it is given."""
    program = Path(argv[0]).stem
    if program.lower().rstrip("0123456789") not in _INTERPRETERS:
        return program
    return next((Path(word).stem for word in argv[1:] if os.path.isfile(base / word)), program)


def _markers(marker: Any) -> tuple[float, ...]:
    markers = np.atleast_1d(np.asarray([] if marker is None else marker))
    if markers.dtype.kind not in "iuf" or markers.ndim > 1 or not np.isfinite(markers).all():
        raise InputError(f"failure_marker must be a finite number, a list of them, or None, not {marker!r}.")
    return tuple(markers.astype(float).tolist())
