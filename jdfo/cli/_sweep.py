"""`jdfo sweep`, and `jdfo report` for a sweep."""

import argparse
import os
import shlex
import subprocess
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import jdfo.sweep
from jdfo.cli._arguments import sweep_report_options
from jdfo.cli._console import ExitStatus, print_message, write
from jdfo.core.errors import InputError
from jdfo.core.formatting import counted
from jdfo.sweep._folder import COCOPP, RESULTS
from jdfo.sweep._runs import FAILED_STATUSES

_REASONS_SHOWN = 5


def sweep(arguments: argparse.Namespace) -> ExitStatus:
    out = str(Path("out", Path(arguments.config).stem)) if arguments.out is None else arguments.out
    started = time.perf_counter()
    try:
        found = jdfo.sweep.run(
            arguments.config, out, dask=arguments.dask, workers=arguments.workers, memory=arguments.memory,
            retry=arguments.retry, progress=True, accept_changes=arguments.accept_changes,
            cocopp=arguments.cocopp,
        )  # fmt: skip
    except KeyboardInterrupt:
        print_message("interrupted. The finished runs are stored. Run the same command to resume.")
        return ExitStatus.INTERRUPTED
    sizes = counted(len(found.solvers), "solver"), counted(len(found.problems), "problem")
    lines = [
        f"{Path(out, RESULTS)} lists {counted(len(found.runs), 'run')} of {sizes[0]} on {sizes[1]}. "
        f"This took {time.perf_counter() - started:.1f} s."
    ]
    failed = [run for run in found.runs if run.status in FAILED_STATUSES]
    if failed:
        lines.append(f"{counted(len(failed), 'run')} failed (--retry runs them again):")
        lines += _reasons(failed)
    if arguments.cocopp:
        lines.append(f"{Path(out, COCOPP)} has the data for cocopp, in a folder for each suite and solver.")
    lines.append(f"To compare them: jdfo report {_quoted(out)}")
    write("\n".join(lines) + "\n", sys.stdout)
    return ExitStatus.FAILED_RUNS if failed else ExitStatus.OK


def report(arguments: argparse.Namespace) -> ExitStatus:
    if arguments.watch:
        raise InputError(f"--watch follows one run, and {arguments.folder} holds a sweep.")
    with warnings.catch_warnings(record=True) as caught:
        page = jdfo.sweep.report(
            arguments.folder,
            out=arguments.out,
            progress=sys.stderr.isatty(),
            **sweep_report_options(arguments),
        )
    for warning in caught:
        print_message(f"warning: {warning.message}")
    shown = page.relative_to(Path.cwd()) if page.is_relative_to(Path.cwd()) else page
    write(f"Wrote {shown}, with figures/ and tables/ beside it.\n", sys.stdout)
    return ExitStatus.OK


def _reasons(failed: list[jdfo.sweep.Run]) -> list[str]:
    counts = Counter(run.reason for run in failed)
    examples = {run.reason: run for run in reversed(failed)}
    lines = [
        f"  {examples[reason].solver} on {examples[reason].problem}"
        f"{f', and {count - 1:,} more' * (count > 1)}: {reason}"
        for reason, count in counts.most_common(_REASONS_SHOWN)
    ]
    return lines + [f"  {RESULTS} has the other reasons."] * (len(counts) > _REASONS_SHOWN)


def _quoted(path: str) -> str:
    path = os.path.join(".", path) if path.startswith("-") else path
    return subprocess.list2cmdline([path]) if os.name == "nt" else shlex.quote(path)
