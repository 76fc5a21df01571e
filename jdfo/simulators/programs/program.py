"""A problem whose function is an external program."""

import os
import shlex
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, whole_number
from jdfo.core.named_outputs import NamedOutputs
from jdfo.core.problem import BLACK_BOX_STRUCTURE, BlackBox, register_problem
from jdfo.simulators.programs.call_files import CallFiles, call_files
from jdfo.simulators.programs.command import Command
from jdfo.simulators.programs.input_values import InputColumn, input_columns
from jdfo.simulators.programs.kept_folders import number_column
from jdfo.simulators.programs.named_parsers import line_parser, result_parser
from jdfo.simulators.programs.protocol import OutputParser, check_one_word_each, roles_of
from jdfo.simulators.programs.template import names_a_variable

_INTERPRETERS = ("python", "sh", "bash", "julia", "rscript", "java", "perl")


class Program(BlackBox):
    """An external program, to be minimised over its variables. It is run without a shell.

    By default it follows NOMAD's batch protocol: it gets one more argument, a file that holds a point on one
    line, and prints its outputs on one line. With `template` it reads its own input deck instead, and with
    `results` it writes its outputs by name. A nonzero exit, a signal, a timeout, malformed output, a NaN or
    the failure marker fails that evaluation, and the run goes on.

    `fun(x)` evaluates one point or design. It returns an `Output`, or a dict if `objectives` has names.

    Args:
        command: The program and its arguments, as a list. A string is split as a shell would.
        lower: As for `Problem`.
        upper: As for `Problem`.
        variables: As for `Problem`. A choice is written as its label, which must be one word unless there is
            a template.
        objectives: The names of the outputs to optimise.
        outputs: With `objectives`, the names of the values printed, in order; by default the objectives and
            then the other outputs in `limits`. Any other name is recorded, and "-" skips a value. With
            `results`, the names to record; by default all.
            Without `objectives`, a word for each value printed. OBJ is an objective. PB, CSTR and EB are
            constraints that must be at most 0, and EQ is one that must be 0. CNT_EVAL is 0 for a call that
            should not count against the budget. NOTHING is only recorded in the journal.
        template: An input deck with placeholders such as `{{ wall }}` or `{{ wall:10.4f }}`, or a list of
            them. Each call gets a folder of its own with the filled decks, whose names lack a final
            ".template", ".tmpl" or ".tpl". For other names, give `{deck: template}`. The command then gets
            no further argument.
        results: The file that the program writes its outputs to, as JSON or as `name = value` lines, or
            "stdout". With a file, each call gets a folder of its own.
        copy_files: Files, folders or patterns to copy into each call's folder.
        link_files: Likewise, as symbolic links, for large files that the program does not change.
        stochastic: Whether the outputs are noisy, so that a point may be evaluated again.
        timeout: The time limit of a call, in seconds. The call is then killed, with its child processes.
        retries: How many more times to try a point that failed, without charging the budget.
        failure_marker: An output that means failure, or a list of them, or None.
        block_size: The maximum number of points in one call. Each has one line of input and of output.
        folder: Where the program runs, and what relative paths refer to. By default the current folder.
        own_folder: Run each call in a new folder instead. With several workers, a program that writes files
            with fixed names needs this. Give a path in place of True to keep those folders there, each under
            the number that the tables show as `evaluation`.

    The other arguments are those of `Problem`.

    Examples:
        >>> import sys, jdfo
        >>> code = "import sys; x = float(open(sys.argv[1]).read()); print(x * x, (x - 1) ** 2)"
        >>> program = jdfo.Program([sys.executable, "-c", code], [-2], [2], outputs="OBJ OBJ", timeout=60)
        >>> program.fun([0.5]).f
        array([0.25, 0.25])
        >>> variables, names = {"width": jdfo.Real(0, 2, step=0.5)}, ["area", "misfit"]
        >>> named = jdfo.Program([sys.executable, "-c", code], variables=variables, objectives=names)
        >>> named.fun({"width": 2})
        {'area': 4.0, 'misfit': 1.0}
    """

    fun: Command
    block_size: int

    def __init__(
        self,
        command: Any,
        lower: Any = None,
        upper: Any = None,
        *,
        variables: Any = None,
        objectives: Any = None,
        outputs: Any = None,
        limits: Any = None,
        require: Any = None,
        stochastic: bool = False,
        template: Any = None,
        results: str | os.PathLike[str] | None = None,
        copy_files: Any = None,
        link_files: Any = None,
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
        if whole_number("block_size", block_size, 1) > 1 and (template or results is not None):
            raise InputError("block_size must be 1 with template or results, which hold one point each.")
        base = Path(folder).expanduser().absolute()
        argv = _argv(command, base)
        parser = _parser(objectives, limits, outputs, results, _markers(failure_marker))
        counts = (
            parser.counts._asdict() if objectives is None else {"objectives": objectives, "limits": limits}
        )
        super().__init__(
            None, lower, upper, variables=variables, **counts, require=require, stochastic=stochastic,
            timeout=timeout, retries=retries, maximize=maximize, integer=integer, feasible=feasible,
            tolerance=tolerance, name=_default_name(argv, base) if name is None else name,
        )  # fmt: skip
        kept = None if isinstance(own_folder, bool) else str(base / os.path.expanduser(own_folder))
        inputs = input_columns(self.integer, self._variables)
        files = call_files(
            self, inputs, base, argv, template=template, results=results, copy_files=copy_files,
            link_files=link_files, kept=kept,
        )  # fmt: skip
        if not files.templates:
            check_one_word_each(inputs)
        if files.templates or variables is not None:
            _check_arguments(argv, base, files, inputs)
        own = kept or bool(own_folder or files.names)
        declared = [*(column.name for column in inputs), *self._naming.of_outputs(self._counts)]
        fun = Command(
            argv=_with_absolute_paths(argv, base, files, arguments_too=bool(own)), folder=str(base),
            own_folder=own, variables=self._variables, inputs=inputs, files=files, parser=parser,
            timeout=self.timeout, number_column=number_column(declared),
        )  # fmt: skip
        self.__dict__.update(fun=fun, block_size=int(block_size))


register_problem(Program, *BLACK_BOX_STRUCTURE, "block_size")


def _parser(
    objectives: Any, limits: Any, outputs: Any, results: Any, markers: tuple[float, ...]
) -> OutputParser:
    if objectives is not None:
        named = NamedOutputs.of(objectives, limits)
        if results is None:
            return line_parser(named, outputs, markers)
        return result_parser(named, outputs, markers, str(results))
    if limits is not None or results is not None:
        raise InputError(
            f"{'results' if limits is None else 'limits'} refers to outputs by name, so name the objectives "
            "too, as in objectives=['mass', 'cost']."
        )
    if outputs is None:
        raise InputError('Say what the program prints: objectives=["mass", "cost"], or outputs="OBJ OBJ PB".')
    return OutputParser(roles_of(outputs), markers)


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


def _check_arguments(argv: list[str], base: Path, files: CallFiles, inputs: tuple[InputColumn, ...]) -> None:
    """Refuse a command that would give every call the same values."""
    for word in argv:
        if names_a_variable(word, inputs):
            raise InputError(
                f"command holds a placeholder, in {word!r}. Values never go on the command line: the program "
                "reads them from its input file, or from a template."
            )
        path = word.rpartition("=")[2]
        for template in files.templates:
            if os.path.normpath(base / path) == os.path.normpath(template.source) and not files.has(path):
                raise InputError(f"command names the template {path}. Name the filled deck, {template.name}.")


def _with_absolute_paths(
    argv: list[str], base: Path, files: CallFiles, arguments_too: bool
) -> tuple[str, ...]:
    """Resolve the program's path against `base`, and optionally the arguments that name files.

    A path to one of the call's own `files` stays relative.
    """
    program = os.path.expanduser(argv[0])
    if files.has(program):
        program = os.path.join(os.curdir, os.path.normpath(program))
    elif os.path.dirname(program) or (os.path.isfile(base / program) and not shutil.which(program)):
        program = str(base / program)
    shared = [
        word for word in argv[1:] if arguments_too and os.path.isfile(base / word) and not files.has(word)
    ]
    return program, *(str(base / word) if word in shared else word for word in argv[1:])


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
