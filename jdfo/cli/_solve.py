"""`jdfo solve`."""

import argparse
import sys
import time
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

from jdfo import solvers
from jdfo.cli import _files, _folder
from jdfo.cli._console import Exit, complain, write
from jdfo.cli._picture import Painter
from jdfo.core.errors import InputError, one_line
from jdfo.core.problem import BlackBox, Problem
from jdfo.core.solver import Solver
from jdfo.core.status import Status
from jdfo.drivers.compiled.compile_cache import keeping_compiled_code, traces_folder
from jdfo.drivers.compiled.trace_cache import keeping_traces
from jdfo.drivers.minimize import minimize, precision
from jdfo.drivers.results.result import Result
from jdfo.drivers.results.summary import as_text
from jdfo.files import target, tracebacks
from jdfo.simulators.problem_file import read_problem_file

_USUAL: dict[str, Any] = {
    "solver": None,
    "budget": 2000,
    "seed": 0,
    "x0": None,
    "workers": 1,
    "known": None,
    "journal": None,
}


def solve(arguments: argparse.Namespace, painter: Painter) -> Exit:
    start = Path.cwd()  # the user's code may move elsewhere
    is_file = arguments.target.lower().endswith(".toml")
    file = read_problem_file(Path(arguments.target).expanduser()) if is_file else None
    flags = {key: value for key in _USUAL if (value := getattr(arguments, key)) is not None}
    run = _USUAL | (file.run if file else {}) | flags
    solver_name = run["solver"] or solvers._DEFAULT
    solver = solvers.get(solver_name, **dict(arguments.option))
    if run["solver"] is not None or arguments.option:
        run["solver"] = solver
    out = arguments.out
    if file and out is None:
        # Always the same folder, so that the same command finds its journal.
        out = str(Path(arguments.target).parent / "out" / Path(arguments.target).stem)
    with ExitStack() as until_written:
        # The file loads in float64, or the arrays at its top level would be rounded to float32.
        with (
            precision("float64"),
            nullcontext(file.program) if file else target.open_target(arguments.target) as problem,
        ):
            names = problem.name, solver_name.lower()
            folder = until_written.enter_context(_folder.reserved(start, out, names, _files.FILES))
            if file and run["journal"] is None:
                run["journal"] = folder / _files.JOURNAL
            started = time.perf_counter()
            with keeping_compiled_code(), keeping_traces(traces_folder()):
                result = _run(problem, arguments.target, run)
            seconds = time.perf_counter() - started
        _save(folder, result, problem, solver, painter)
    written = [name for name in (*_files.FILES, _files.JOURNAL) if (folder / name).exists()]
    shown = folder.relative_to(start) if folder.is_relative_to(start) else folder
    rows = [*result._summary(f" in {seconds:.1f} s"), ("Files", f"{shown}: {', '.join(written)}")]
    write(as_text(rows), sys.stdout)
    if result.status == Status.INTERRUPTED:
        return Exit.INTERRUPTED
    return Exit.OK if len(result.f) and result.status != Status.STOPPED else Exit.EMPTY_FRONT


def _run(problem: Problem, source: str, run: dict[str, Any]) -> Result:
    x0 = run["x0"][0] if run["x0"] and len(run["x0"]) == 1 else run["x0"]
    try:
        return minimize(problem, **run | {"x0": x0}, progress=sys.stderr.isatty())
    except (Exception, SystemExit) as error:
        place = tracebacks.raised_at(error)
        if place is None and not isinstance(error, InputError):
            if not isinstance(problem, BlackBox):
                raise  # a fault of jdfo's own, whose traceback is wanted
            # A call with the wrong arguments fails before it enters the function.
            place = tracebacks.defined_at(problem.fun) or source
        advice = "That stopped the run. Call the function on one point, and fix it."
        raise tracebacks.as_input_error(error, place, advice) from error


def _save(folder: Path, result: Result, problem: Problem, solver: Solver, painter: Painter) -> None:
    try:
        painter.begin(_files.picture(result, problem, type(solver).__name__))
    finally:
        _write_tables(folder, result, problem)
    try:
        (folder / _files.PICTURE).write_bytes(painter.png())
    except Exception as error:
        complain(f"warning: the tables are written, but {_files.PICTURE} is not. {one_line(error)}")


def _write_tables(folder: Path, result: Result, problem: Problem) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)  # a long run gives time to tidy an empty folder away
        _files.write_tables(folder, result, problem)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Give another folder with --out."
        ) from None
