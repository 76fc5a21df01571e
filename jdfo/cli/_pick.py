"""`jdfo pick`."""

import argparse
import math
import os
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

from jdfo.cli._console import ExitStatus, print_csv, print_message, write
from jdfo.core.columns import Columns
from jdfo.core.errors import InputError, unknown_name, whole_number
from jdfo.core.formatting import aligned, counted
from jdfo.drivers.report.designs import evaluation_numbers, kept_folders
from jdfo.drivers.results.choosing import NoPointError
from jdfo.drivers.results.result import Result
from jdfo.drivers.stored.from_tables import FRONT, HISTORY
from jdfo.drivers.stored.loading import load
from jdfo.files.tables.layout import column_key
from jdfo.files.writing import columns_as_csv, write_columns
from jdfo.simulators.journals.journal_format import is_journal

_RELATION = re.compile(r"<=|>=|==|[<>=≤≥]")
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")
_MAX_SIDE_BY_SIDE = 6  # designs; more get a row each


def pick(arguments: argparse.Namespace) -> ExitStatus:
    if sum([arguments.knee, arguments.best is not None, arguments.spread is not None]) > 1:
        raise InputError("Give only one of --knee, --best and --spread.")
    result = load(arguments.folder)
    limits = _limits(arguments.limit, result)
    try:
        rows, what = _chosen(arguments, result, limits)
    except NoPointError as error:
        print_message(str(error) if len(result.f) else "the run has no feasible design to choose.")
        return ExitStatus.NO_DESIGN
    table = result._facts.with_whole_numbers(result._rows(rows).table())
    if arguments.to == "-":
        print_csv(columns_as_csv(table))
        return ExitStatus.OK
    among = f"the front's {counted(len(result.f), 'design')}"
    if limits:
        among = f"the {len(result._choices(limits).rows):,} of {among} that meet the limits"
    text = f"{what} among {among}:\n\n{_described(result, rows)}"
    if arguments.to is not None:
        write_columns(path := _writable(arguments.to, arguments.folder), table)
        text += f"\nWrote {path}.\n"
    write(text, sys.stdout)
    return ExitStatus.OK


def _chosen(arguments: argparse.Namespace, result: Result, limits: dict[str, Any]) -> tuple[np.ndarray, str]:
    if arguments.spread is not None:
        rows = result.spread(whole_number("--spread", arguments.spread, 1), limits=limits)
        return rows, f"{counted(len(rows), 'design')} that lie{'s' * (len(rows) == 1)} far apart,"
    if arguments.best is None and result.f.shape[1] > 1:
        return np.array([result.knee(limits=limits)]), "The knee"
    names = list(result._objective_names)
    if (name := _named(arguments.best or names[0], names)) is None:
        raise unknown_name("objective", arguments.best, names)
    return np.array([result.best(name, limits=limits)]), f"The best in {name}"


def _named(text: str, names: list[str]) -> str | None:
    """The column that is meant. Letter case, spaces and a unit in brackets may be left out."""
    for key in str, column_key, lambda name: column_key(_UNIT.sub("", name)):
        if len(found := [name for name in names if key(name) in (text.strip(), column_key(text))]) == 1:
            return found[0]
    return None


def _limits(texts: list[str], result: Result) -> dict[str, Any]:
    """Limits on a number all hold. Several labels of one column are alternatives."""
    table, limits = result._points._rows(result._front_rows).table(), dict[str, Any]()
    for text in texts:
        name, relation, value = _parts(text, list(table))
        if table[name].dtype == object:
            limits[name] = [*limits.get(name, ()), _label(text, result, name, relation, value)]
            continue
        try:
            if math.isnan(number := float(value)):
                raise ValueError
        except ValueError:
            raise InputError(
                f"--limit {text!r}: {value!r} is not a number. Write it like 2.5 or 1e-3."
            ) from None
        low, high = limits.get(name, (-math.inf, math.inf))
        if relation[0] in "<≤=":
            high = min(high, math.nextafter(number, -math.inf) if relation == "<" else number)
        if relation[0] in ">≥=":
            low = max(low, math.nextafter(number, math.inf) if relation == ">" else number)
        if low > high:
            raise InputError(f"--limit: no value of {name} meets all of its limits.")
        limits[name] = low, high
    return limits


def _parts(text: str, names: list[str]) -> tuple[str, str, str]:
    """A name or a label may hold a relation's sign too, so the name is the longest that is known."""
    relations = list(_RELATION.finditer(text))
    for relation in reversed(relations):
        if (name := _named(text[: relation.start()], names)) is not None:
            return name, relation[0], text[relation.end() :].strip()
    if not relations:
        raise InputError(
            f'--limit {text!r} is not a limit. Write it like "{names[-1]}<=10", in quotes, since a shell '
            "takes < and > for itself."
        )
    raise InputError(
        f"--limit {text!r}: {unknown_name('column', text[: relations[0].start()].strip(), names)}"
    )


def _label(text: str, result: Result, name: str, relation: str, value: str) -> str:
    if relation[0] != "=":
        raise InputError(f"--limit {text!r}: {name} holds text, so write {name}=LABEL.")
    choices = {} if result._naming.variables is None else result._naming.variables.choices
    by_name = {result._variable_names[column]: choice._labels for column, choice in choices.items()}
    labels = by_name.get(name) or list(dict.fromkeys(map(str, result._points.table()[name])))
    if (
        len(
            found := [each for each in labels if each == value]
            or [e for e in labels if e.casefold() == value.casefold()]
        )
        != 1
    ):
        raise InputError(f"--limit {text!r}: {unknown_name('label', value, labels)}")
    return found[0]


def _described(result: Result, rows: np.ndarray) -> str:
    """The objectives come first. --to gives every digit."""
    table, numbers = result._rows(rows).table(), evaluation_numbers(result)[result._front_rows[rows]].tolist()
    table.pop(result._facts.number_column or "", None)
    first: Columns = {name: table[name] for name in result._objective_names if name in table}
    lines = [["Evaluation", *("known" if math.isnan(each) else f"{each:.0f}" for each in numbers)]]
    for name, column in (first | table).items():
        lines.append([name, *(each if isinstance(each, str) else f"{each:.6g}" for each in column)])
    lines = [["".join(c if c.isprintable() else " " for c in cell) for cell in line] for line in lines]
    if len(rows) > _MAX_SIDE_BY_SIDE:
        text = aligned(list(zip(*lines, strict=True)), right=range(len(lines)))
    else:
        text = aligned(lines, right=range(1, len(rows) + 1))
    names, parent = kept_folders(result), str(result._facts.kept_folders)
    folders = [f"Evaluation {k:.0f} ran in {os.path.join(parent, names[k])}\n" for k in numbers if k in names]
    return text + "\n" * bool(folders) + "".join(folders)


def _writable(name: str, source: str) -> Path:
    path, run = Path(os.path.expanduser(name)), Path(os.path.expanduser(source))
    folder = (run if run.is_dir() else run.parent).resolve()
    if not path.name or path.is_dir():
        raise InputError(f"--to must be a file's path, or - for standard output, not {name!r}.")
    if is_journal(path) or path.resolve() in (folder / FRONT, folder / HISTORY):
        raise InputError(f"{path} is one of a run's own files. Give --to another name.")
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"The designs are written as CSV. Give a name such as {path.with_suffix('.csv')}.")
    return path
