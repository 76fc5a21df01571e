"""From arguments to an exit status."""

import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from jdfo.cli._arguments import parse
from jdfo.cli._console import Exit, complain, write
from jdfo.core.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command `jdfo` with these arguments, by default the process's own, and return its exit status.

    Examples:
        >>> from jdfo.cli import main
        >>> main(["list", "solvers"])  # doctest: +ELLIPSIS
        Solver ...
        0
    """
    try:
        return int(_dispatch(argv))
    except InputError as error:
        complain(f"error: {error}")
        return int(Exit.BAD_INPUT)
    except KeyboardInterrupt:
        complain("interrupted.")
        return int(Exit.INTERRUPTED)


@contextmanager
def _loading_for_good() -> Iterator[None]:
    """What the block imports lives until the process ends, so the collector need never search it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _dispatch(argv: Sequence[str] | None) -> Exit:
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
    except SystemExit:  # how argparse ends --help and --version
        write("", sys.stdout)
        return Exit.OK
    if arguments.command == "list":
        from jdfo.cli._list import listing

        write(listing(arguments.kind), sys.stdout)
        return Exit.OK
    if arguments.command in ("sweep", "report"):
        from jdfo.cli import _sweep

        return (_sweep.sweep if arguments.command == "sweep" else _sweep.report)(arguments)
    from jdfo.cli._picture import Painter

    with Painter() as painter:
        with _loading_for_good() if argv is None else nullcontext():
            from jdfo.cli._solve import solve

        return solve(arguments, painter)
