"""The entry point: parses the arguments, runs the command and returns its exit status."""

import gc
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from jdfo.cli._arguments import parse
from jdfo.cli._console import ExitStatus, print_message, printing_warnings, write
from jdfo.cli._deadline import with_deadline
from jdfo.core.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command `jdfo` with these arguments, by default the process's own, and return its exit status.

    Examples:
        >>> from jdfo.cli import main
        >>> main(["list", "solvers"])  # doctest: +ELLIPSIS
        Solver ...
        0
    """
    if argv is None and threading.current_thread() is threading.main_thread():
        return with_deadline(lambda: _exit_status(None))
    return _exit_status(argv)


def _exit_status(argv: Sequence[str] | None) -> int:
    try:
        with printing_warnings():
            return int(_dispatch(argv))
    except InputError as error:
        print_message(f"error: {error}")
        return int(ExitStatus.BAD_INPUT)
    except KeyboardInterrupt:
        print_message("interrupted.")
        return int(ExitStatus.INTERRUPTED)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Speeds up imports. Their objects live as long as the process, so later collections skip them too."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _dispatch(argv: Sequence[str] | None) -> ExitStatus:
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
    except SystemExit:  # how argparse ends --help and --version
        write("", sys.stdout)
        return ExitStatus.OK
    if arguments.command == "list":
        from jdfo.cli._list import listing

        write(listing(arguments.kind), sys.stdout)
        return ExitStatus.OK
    if arguments.command in ("sweep", "report"):
        from jdfo.cli import _sweep

        return (_sweep.sweep if arguments.command == "sweep" else _sweep.report)(arguments)
    from jdfo.cli._picture import BackgroundPlotter

    with BackgroundPlotter() as plotter:
        with _without_garbage_collection() if argv is None else nullcontext():
            from jdfo.cli._solve import solve

        return solve(arguments, plotter)
