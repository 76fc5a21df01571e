"""`jdfo ask` and `jdfo tell`."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from jdfo import solvers
from jdfo.cli import _earlier, _output
from jdfo.cli._console import ExitStatus, print_csv, print_message, write
from jdfo.core.errors import InputError, whole_number
from jdfo.core.formatting import counted
from jdfo.drivers import problem_file_settings as settings
from jdfo.drivers.host.campaign import Campaign
from jdfo.drivers.minimize import precision
from jdfo.drivers.results.summary import as_text
from jdfo.files.writing import columns_as_csv, write_columns
from jdfo.simulators.problem_files.problem_file import ProblemFile
from jdfo.simulators.worksheets.blank import blank_worksheet, check_replaceable
from jdfo.simulators.worksheets.filled import read_worksheet
from jdfo.simulators.worksheets.matching import Changes, changes_from

_CAMPAIGN_ARGUMENTS = ("budget", "seed", "x0", "workers", "known")


def ask(arguments: argparse.Namespace) -> ExitStatus:
    count = None if arguments.count is None else whole_number("-n", arguments.count, 1)
    file, path = (
        _problem_file(arguments.file),
        None if arguments.to is None else Path(arguments.to).expanduser(),
    )
    if path is not None:
        if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
            raise InputError(
                f"A worksheet is written as CSV. Give a name such as {path.with_suffix('.csv')}."
            )
        check_replaceable(path, file.program)
    with _opened(arguments, file) as (campaign, _):
        points = campaign.ask() if count is None else campaign.ask(count)
        waiting, ending = len(campaign.pending), campaign.result().message if campaign.done else ""
    worksheet = blank_worksheet(file.program, points, file.recorded)
    if path is None:
        print_csv(columns_as_csv(worksheet))
    elif len(points):
        write_columns(path, worksheet)
    if ending:
        print_message(f"there are no more points. {ending}")
        return ExitStatus.OK
    fewer = " The budget or the solver allows no more for now." * (len(points) < (count or 0))
    where = f" to {path}" if path and len(points) else ""
    print_message(f"wrote {counted(len(points), 'point')}{where}; {waiting:,} waiting in all.{fewer}")
    return ExitStatus.OK


def tell(arguments: argparse.Namespace) -> ExitStatus:
    file = _problem_file(arguments.file)
    with precision("float64"):
        rows = read_worksheet(Path(arguments.results).expanduser(), file.program)
    with _opened(arguments, file) as (campaign, folder):
        replaced = _earlier.known_outputs(folder, file.run.get("known"))
        if any(
            Path(arguments.results).expanduser().resolve() == (folder / n).resolve() for n in _output.FILES
        ):
            raise InputError(f"{arguments.results} is written anew by this command. Tell a copy of it.")
        so_far = campaign.result()._points
        values = np.hstack([so_far.f, so_far.g, so_far.h])
        changes = changes_from(rows, file.program, campaign.pending, so_far.x, values, arguments.add)
        for row in changes.told:
            campaign.tell(row.x, row.output)
        for row in changes.abandoned:
            campaign.abandon(row.x)
        for row in changes.added:
            campaign.add(row.x, row.output)
        result = campaign._stored_result()
        summary = [("Recorded", _described(changes)), *result._summary()]
        summary.append(("Waiting", counted(len(campaign.pending), "point")))
        _earlier.write_tables(folder, result, file.program, replaced, with_reasons=True)
    shown = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
    written = [name for name in (*_output.FILES, _output.JOURNAL) if (folder / name).exists()]
    write(as_text([*summary, ("Files", f"{shown}: {', '.join(written)}")]), sys.stdout)
    return ExitStatus.OK


def _problem_file(name: str) -> ProblemFile:
    with precision("float64"):
        if (file := settings.problem_file(name, needs_command=False)) is None:
            raise InputError(f"{name} is not a problem file. Give one such as problem.toml.")
    return file


@contextmanager
def _opened(arguments: argparse.Namespace, file: ProblemFile) -> Iterator[tuple[Campaign, Path]]:
    """The campaign and its folder. The settings are the file's, so that both commands have the same."""
    run = settings.overridden(file, {})
    name = run["solver"] or solvers._DEFAULT
    solver = settings.solver_with(name, file.options, {}) if run["solver"] or file.options else None
    run["x0"] = settings.as_x0(run["x0"])
    out = _output.folder_of_file(arguments.file) if arguments.out is None else arguments.out
    replaced = _output.FILES if arguments.command == "tell" else ()
    with _output.output_folder(Path.cwd(), out, (), replaced) as folder:
        given = {key: run[key] for key in _CAMPAIGN_ARGUMENTS}
        try:
            with precision("float64"):
                yield Campaign(file.program, solver, journal=folder / _output.JOURNAL, **given), folder
        except OSError as error:
            raise InputError(str(error)) from None


def _described(changes: Changes) -> str:
    failures = sum(not np.isfinite(row.values).all() for row in (*changes.told, *changes.added))
    counts = {
        "of them failed": failures,
        "not asked for": len(changes.added),
        "abandoned": len(changes.abandoned),
        "recorded before": len(changes.repeated),
    }
    new = counted(len(changes.told) + len(changes.added), "new result")
    return ", ".join([new, *(f"{count:,} {label}" for label, count in counts.items() if count)])
