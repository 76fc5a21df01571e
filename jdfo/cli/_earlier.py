"""What an earlier run left in the output folder of `jdfo solve`. No paid evaluation is overwritten."""

import itertools
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from jdfo.cli import _output
from jdfo.cli._console import print_message
from jdfo.cli._output import FILES, JOURNAL
from jdfo.core.errors import InputError
from jdfo.core.problem import BlackBox, Problem
from jdfo.drivers.host.resuming import RunArguments
from jdfo.drivers.results.result import Result
from jdfo.drivers.stored.snapshot import snapshot_of
from jdfo.simulators.journals import journal_format
from jdfo.simulators.journals.journal import Journal, lock_of


def known_outputs(folder: Path, known: list[str] | None) -> list[Path]:
    """The files that the run would replace, and that it is given as known."""
    given = [path for name in known or () if (path := Path(name).expanduser()).exists()]
    present = [folder / name for name in FILES if (folder / name).exists()]
    return [path for path in present if any(map(path.samefile, given))]


def keep_copies(paths: list[Path]) -> None:
    for path in paths:
        shutil.copyfile(path, copy := _unused_name(path))
        print_message(f"the earlier {path.name} is kept as {copy.name}.")


def write_tables(
    folder: Path, result: Result, problem: Problem, replaced: list[Path], with_reasons: bool = False
) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)  # the user may have removed it during a long run
        keep_copies(replaced)
        _output.write_tables(folder, result, problem, folder / _output.HISTORY in replaced, with_reasons)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Give another folder with --out."
        ) from None


@contextmanager
def black_box_journal(folder: Path, problem: BlackBox, run: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The arguments `journal` and `known`. Only the same run resumes; another one gets a new journal."""
    path, known = folder / JOURNAL, list(run["known"] or ())
    if path.exists():
        journal = Journal(path, problem, problem._counts)
        call = RunArguments.of(
            problem, run["solver"], run["budget"], run["seed"], run["x0"], None, 1, "float64"
        )
        with journal.exclusive():
            same_function = journal.is_unchanged(problem, run["accept_changes"])
            given = [name for name in known if os.path.exists(name) and path.samefile(name)]
            warm_start = bool(given or known_outputs(folder, known))
            if (
                warm_start
                or not same_function
                or not all(call.has_settings_of(r.call) for r in journal.contents.runs)
            ):
                kept = path.rename(_unused_name(path))
                with suppress(OSError):
                    snapshot_of(path).replace(snapshot_of(kept))
                print_message(f"this is a new run. The earlier {JOURNAL} is kept as {kept.name}.")
                known = [name for name in known if name not in given]
                known += [str(kept)] * bool(given or (warm_start and same_function))
    try:
        yield {"journal": path, "known": known or None}
    except BaseException:
        with suppress(InputError, OSError):  # a broken function leaves no files
            if not journal_format.read(path).entries:
                path.unlink()
                lock_of(path).unlink()
                snapshot_of(path).unlink()
        raise


def _unused_name(path: Path) -> Path:
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(1))
    return next(each for each in numbered if not os.path.lexists(each))
