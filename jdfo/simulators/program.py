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
from jdfo.simulators.protocol import Reader, roles_of


class Program(BlackBox):
    """An external program that speaks NOMAD's batch protocol, to be minimised over a box.

    It is run, without a shell, with one more argument: a file that holds a point on one line. It prints its
    outputs on its last line. A nonzero exit, a signal, a timeout, unreadable or miscounted output, a NaN or
    the failure marker fails that evaluation, and the run goes on. `fun(x)` tries one point by hand.

    Args:
        command: The program and its arguments, as a list. A string is split as a shell would.
        lower: As for `Problem`.
        upper: As for `Problem`.
        outputs: A word for each value printed. OBJ is an objective. PB, CSTR and EB are constraints, met at 0
            or less, and EQ is one met at 0. CNT_EVAL is 0 for a call that the budget should not count.
            NOTHING is only recorded in the journal.
        timeout: The most seconds for a call. It is then ended, with all that it started.
        retries: How many more times to try a point that failed, at no charge to the budget.
        failure_marker: An output that means failure, or a list of them, or None.
        block_size: The most points in one call, each on a line of its own, in and out.
        folder: Where the program runs, and where relative paths begin. By default the current folder.
        own_folder: Run each call in a new, empty folder instead, as a program that writes files of fixed
            names needs with several workers. Give a path in place of True to keep those folders there.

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
        home = Path(folder).expanduser().absolute()
        words, reader = _words(command, home), Reader.of(roles_of(outputs), _markers(failure_marker))
        super().__init__(
            None, lower, upper, **reader.counts._asdict(), timeout=timeout, retries=retries,
            maximize=maximize, integer=integer, feasible=feasible, tolerance=tolerance,
            name=_script_name(words, home) if name is None else name,
        )  # fmt: skip
        kept = own_folder if isinstance(own_folder, bool) else str(home / os.path.expanduser(own_folder))
        self.__dict__.update(
            fun=Command(
                _located(words, home, bool(kept)), str(home), kept, self.integer, reader, self.timeout
            ),
            block_size=whole_number("block_size", block_size, 1),
        )


register_problem(Program, *BLACK_BOX_STRUCTURE, "block_size")


def _words(command: Any, home: Path) -> list[str]:
    if isinstance(command, os.PathLike) or (isinstance(command, str) and os.path.isfile(home / command)):
        command = [command]
    elif isinstance(command, str):
        try:
            command = shlex.split(command, posix=os.name == "posix")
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


def _located(words: list[str], home: Path, moves: bool) -> tuple[str, ...]:
    """With a full path for the program and, if it `moves` to another folder, for arguments that are files."""
    program = os.path.expanduser(words[0])
    if os.path.dirname(program) or (os.path.isfile(home / program) and not shutil.which(program)):
        program = str(home / program)
    return program, *(
        str(home / word) if moves and os.path.isfile(home / word) else word for word in words[1:]
    )


def _script_name(words: list[str], home: Path) -> str:
    """That of the program or, if it is an interpreter, of the first file that it is given."""
    program = Path(words[0]).stem
    if program.lower().rstrip("0123456789") not in (
        "python",
        "sh",
        "bash",
        "julia",
        "rscript",
        "java",
        "perl",
    ):
        return program
    return next((Path(word).stem for word in words[1:] if os.path.isfile(home / word)), program)


def _markers(marker: Any) -> tuple[float, ...]:
    markers = np.atleast_1d(np.asarray([] if marker is None else marker))
    if markers.dtype.kind not in "iuf" or markers.ndim > 1 or not np.isfinite(markers).all():
        raise InputError(f"failure_marker must be a finite number, a list of them, or None, not {marker!r}.")
    return tuple(markers.astype(float).tolist())
