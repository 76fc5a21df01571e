"""`jdfo solve`."""

import argparse
import dataclasses
import sys
import time
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

from jdfo import solvers
from jdfo.cli import _earlier, _output, _starts
from jdfo.cli._console import ExitStatus, print_message, write
from jdfo.cli._picture import BackgroundPlotter
from jdfo.core.errors import InputError, one_line
from jdfo.core.problem import BlackBox, Problem
from jdfo.core.solver import Solver
from jdfo.core.status import Status
from jdfo.drivers import problem_file_settings as settings
from jdfo.drivers.interrupts import winding_down
from jdfo.drivers.minimize import minimize, precision
from jdfo.drivers.progress_log import progress_lines_to
from jdfo.drivers.report.page import REPORT, is_report, replaceable_report, write_report
from jdfo.drivers.results.result import Result
from jdfo.drivers.results.summary import as_text
from jdfo.files import target, tracebacks


def solve(arguments: argparse.Namespace, plotter: BackgroundPlotter) -> ExitStatus:
    start = Path.cwd()  # the user's code may change the working directory
    file = settings.problem_file(arguments.target)
    flags = {key: value for key in settings.DEFAULTS if (value := getattr(arguments, key)) is not None}
    run = settings.overridden(file, flags)
    run["accept_changes"] = arguments.accept_changes
    solver_name = run["solver"] or solvers._DEFAULT
    options = settings.file_options(file, solver_name, print_message)
    solver = settings.solver_with(solver_name, options, dict(arguments.option))
    if run["solver"] is not None or arguments.option or options:
        run["solver"] = solver
    out = arguments.out
    if file and out is None:
        out = _output.folder_of_file(arguments.target)
    with ExitStack() as cleanup:
        # The file loads in float64, or the arrays at its top level would be rounded to float32.
        with (
            precision("float64"),
            nullcontext(file.program) if file else target.open_target(arguments.target) as problem,
        ):
            run["x0"] = settings.as_x0(
                [_starts.start(text, problem) for text in arguments.x0 or ()] or run["x0"]
            )
            names = problem.name, solver_name.lower()
            folder = cleanup.enter_context(_output.output_folder(start, out, names, _output.FILES))
            replaced = _earlier.known_outputs(folder, run["known"])
            if file and run["journal"] is None:
                run["journal"] = folder / _output.JOURNAL
            elif isinstance(problem, BlackBox) and run["journal"] is None:
                run |= cleanup.enter_context(_earlier.black_box_journal(folder, problem, run))
            started = time.perf_counter()
            result = _run(problem, arguments.target, run)
            seconds = time.perf_counter() - started
        winding_down.set()  # from here on, Ctrl-C lets a file be finished
        shown = folder.relative_to(start) if folder.is_relative_to(start) else folder
        has_journal = run["journal"] is not None and Path(run["journal"]) == folder / _output.JOURNAL
        if out is None and has_journal:  # the same command would choose a new folder
            advice = result.message.replace("The same call again", f"The same call with --out {shown}")
            result = dataclasses.replace(result, message=advice)
        rows = result._summary(f" in {seconds:.1f} s")
        try:
            _save(folder, result, problem, solver, plotter, replaced, has_journal)
            written = [name for name in _output.FILES if (folder / name).exists()]
            written += [REPORT] * is_report(folder / REPORT)
            rows.append(("Files", f"{shown}: {', '.join(written + [_output.JOURNAL] * has_journal)}"))
        except InputError as error:
            kept = f" Every evaluation is in {run['journal']}, from which the run resumes."
            raise InputError(f"{error}{kept * bool(run['journal'])}") from None
        finally:
            write(as_text(rows), sys.stdout)
    if result.status == Status.INTERRUPTED:
        return ExitStatus.INTERRUPTED
    return ExitStatus.OK if len(result.f) and result.status != Status.STOPPED else ExitStatus.EMPTY_FRONT


def _run(problem: Problem, source: str, run: dict[str, Any]) -> Result:
    try:
        on_terminal = sys.stderr.isatty()
        with nullcontext() if on_terminal else progress_lines_to(print_message):
            return minimize(problem, **run, progress=on_terminal)
    except (Exception, SystemExit) as error:
        location = tracebacks.raised_at(error)
        if location is None and not isinstance(error, InputError):
            if not isinstance(problem, BlackBox):
                raise  # a bug in jdfo, so show the traceback
            # A call with the wrong arguments fails before it enters the function.
            location = tracebacks.defined_at(problem.fun) or source
        advice = "That stopped the run. Call the function on one point, and fix it."
        raise tracebacks.as_input_error(error, location, advice) from error


def _save(
    folder: Path,
    result: Result,
    problem: Problem,
    solver: Solver,
    plotter: BackgroundPlotter,
    replaced: list[Path],
    has_journal: bool,
) -> None:
    try:
        plotter.submit(_output.plot_arguments(result, problem, type(solver).__name__))
    finally:
        _earlier.write_tables(folder, result, problem, replaced)
    if not has_journal:
        _output.keep_result(folder, result)
    try:
        if isinstance(problem, BlackBox):
            write_report(result, replaceable_report(folder))
        elif is_report(folder / REPORT):
            (folder / REPORT).unlink()  # an earlier run's
    except Exception as error:
        print_message(f"warning: the tables are written, but {REPORT} is not. {one_line(error)}")
    try:
        (folder / _output.PICTURE).write_bytes(plotter.png())
    except Exception as error:
        print_message(f"warning: the tables are written, but {_output.PICTURE} is not. {one_line(error)}")
