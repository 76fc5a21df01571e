"""The entry point: parses the arguments, runs the command and returns its exit status."""

import argparse
import gc
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext

from jdfo.cli._arguments import parse
from jdfo.cli._console import ExitStatus, print_message, printing_warnings, write
from jdfo.core.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command `jdfo` with these arguments, by default the process's own, and return its exit status.

    Examples:
        >>> from jdfo.cli import main
        >>> main(["list", "solvers"])  # doctest: +ELLIPSIS
        Most users need one of these:
          auto ...
        0
    """
    return _exit_status(lambda: _parse_and_run(argv))


def _parse_and_run(argv: Sequence[str] | None) -> int:
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
    except SystemExit:  # how argparse ends --help and --version
        write("", sys.stdout)
        return ExitStatus.OK
    from jdfo.cli._deadline import with_deadline

    with printing_warnings():
        if argv is not None:  # the process is the caller's, and must not be ended
            return _dispatch(arguments, own_process=False)
        return with_deadline(lambda: _exit_status(lambda: _dispatch(arguments, own_process=True)))


def _exit_status(command: Callable[[], int]) -> int:
    try:
        return int(command())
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


def _is_sweep(folder: str) -> bool:
    from jdfo.drivers.stored.loading import SWEEP_MANIFEST

    return os.path.exists(os.path.join(os.path.expanduser(folder), SWEEP_MANIFEST))


def _dispatch(arguments: argparse.Namespace, own_process: bool) -> ExitStatus:
    if arguments.command == "list":
        from jdfo.cli._list import listing

        write(listing(arguments.kind), sys.stdout)
        return ExitStatus.OK
    if arguments.command == "pick":
        from jdfo.cli._pick import pick

        return pick(arguments)
    if arguments.command == "status" or (arguments.command == "report" and not _is_sweep(arguments.folder)):
        from jdfo.cli import _run

        return (_run.status if arguments.command == "status" else _run.report)(arguments)
    if arguments.command in ("sweep", "report"):
        from jdfo.cli import _sweep

        return (_sweep.sweep if arguments.command == "sweep" else _sweep.report)(arguments)
    if arguments.command in ("ask", "tell"):
        from jdfo.cli import _campaign

        return (_campaign.ask if arguments.command == "ask" else _campaign.tell)(arguments)
    from jdfo.cli._picture import BackgroundPlotter

    with BackgroundPlotter() as plotter:
        with _without_garbage_collection() if own_process else nullcontext():
            from jdfo.cli._solve import solve

        return solve(arguments, plotter)
