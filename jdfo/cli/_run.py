"""`jdfo status`, and `jdfo report` for a run. They only read the run's files, and load no JAX."""

import argparse
import os
import sys
import time
from contextlib import suppress
from pathlib import Path

from jdfo.cli._arguments import sweep_report_options
from jdfo.cli._console import ExitStatus, print_message, write
from jdfo.core.errors import InputError
from jdfo.core.status import Status
from jdfo.drivers.interrupts import winding_down
from jdfo.drivers.report import page
from jdfo.drivers.report.status import status_rows
from jdfo.drivers.results.result import Result
from jdfo.drivers.results.summary import as_text
from jdfo.drivers.stored.loading import JOURNAL, StartingError, load

_POLL_SECONDS = 1.0
_START_SECONDS = 20.0  # how long --watch waits for a run to make its folder
_PAUSE_RATIO = 4  # after an update, --watch rests so many times as long, which leaves the cores to the run


def status(arguments: argparse.Namespace) -> ExitStatus:
    try:
        rows = status_rows(load(arguments.folder))
    except StartingError:
        rows = [("Status", "Starting: the solver is being compiled.")]
    write(as_text(rows), sys.stdout)
    return ExitStatus.OK


def report(arguments: argparse.Namespace) -> ExitStatus:
    for flag in sweep_report_options(arguments):
        raise InputError(f"--{flag} is for a sweep, and {arguments.folder} holds none.")
    if arguments.out == "":
        raise InputError("--out is empty. Give a folder, or leave the flag out.")
    source = Path(os.path.expanduser(arguments.folder))
    result = _first_result(source) if arguments.watch else load(arguments.folder)
    folder = source if source.is_dir() else source.parent
    if arguments.out is None and not source.is_dir() and source.name != JOURNAL:
        path = page.replaceable_report(folder, f"{source.stem}.html")  # other journals may lie beside it
    else:
        path = page.replaceable_report(Path(os.path.expanduser(arguments.out or folder)))
    if not arguments.watch or not _may_go_on(result):
        write(f"Wrote {page.write_report(result, path)}.\n", sys.stdout)
        return ExitStatus.OK
    page.write_report(result, path, following=True)
    write(
        f"Wrote {path}. Open it in a browser: it follows the run until that ends, or until Ctrl-C.\n",
        sys.stdout,
    )
    with suppress(KeyboardInterrupt):
        while _may_go_on(result):
            result = _next_result(source, path, result)
    _stop_following(result, path)
    write(
        f"Wrote {path}. {'It no longer follows the run.' if _may_go_on(result) else 'The run has ended.'}\n",
        sys.stdout,
    )
    return ExitStatus.OK


def _may_go_on(result: Result) -> bool:
    return result.status in (Status.RUNNING, Status.UNKNOWN)


def _first_result(source: Path) -> Result:
    """A run that was started just before this command has nothing to load yet."""
    deadline, has_said = time.monotonic() + _START_SECONDS, False
    while True:
        try:
            return load(source)
        except InputError as error:
            is_unused = not os.path.lexists(source) or (os.path.isdir(source) and not os.listdir(source))
            if not isinstance(error, StartingError) and not (is_unused and time.monotonic() < deadline):
                raise
        if not has_said:
            print_message(f"waiting for a run to start in {source}.")
        has_said = True
        time.sleep(_POLL_SECONDS)


def _next_result(source: Path, path: Path, last: Result) -> Result:
    """Look at the run again, and update the page if it has changed."""
    time.sleep(_POLL_SECONDS)
    started, result = time.monotonic(), load(source)
    if _may_go_on(result) and _course(result) != _course(last):
        page.write_report(result, path, following=True)
    time.sleep(_PAUSE_RATIO * (time.monotonic() - started) * _may_go_on(result))
    return result


def _course(result: Result) -> tuple[object, ...]:
    return len(result._points.x), result.status, result._activity and result._activity.under_way


def _stop_following(result: Result, path: Path) -> None:
    winding_down.set()  # after Ctrl-C, the process would otherwise be ended within a second
    page.write_report(result, path, following=False)
