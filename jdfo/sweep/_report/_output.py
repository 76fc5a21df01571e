"""Writing a report's files. They are listed in the folder, so that the next report removes only those."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jdfo.core.errors import InputError
from jdfo.files.writing import atomic_write, write_csv, write_text
from jdfo.sweep._report._tables import TableRows
from jdfo.sweep._writer import output_path

PAGE, FILE_LIST = "report.html", ".report-files"
_REPORT_FILE = re.compile(r"figures/[\w.-]+\.(pdf|svg|png)|tables/[\w.-]+\.(csv|tex)")


def prepare_folder(out: Any) -> Path:
    """The folder `out`, checked to be writable before the long work starts."""
    folder = output_path(out)
    for path in folder, folder / "figures", folder / "tables":
        if os.path.isfile(path):
            raise InputError(f"{path} is a file, and the report needs a folder there. Give another out.")
    _write_list(folder, _read_list(folder))
    return folder


def write_report(
    folder: Path, page: str, figures: dict[str, bytes], tables: dict[str, TableRows], latex: dict[str, str]
) -> Path:
    """`figures` and `latex` are by file name, and `tables` by file name without the extension."""
    earlier = _read_list(folder)
    current = {f"figures/{name}" for name in figures} | {f"tables/{name}.csv" for name in tables}
    current |= {f"tables/{name}" for name in latex}
    # Listed before they exist, so that the next report also removes the files of an interrupted one.
    _write_list(folder, earlier | current)
    for name in earlier - current:
        try:
            (folder / name).unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"Cannot remove the last report's {folder / name}: {error.strerror}.") from None
    for name, content in figures.items():
        with atomic_write(folder / "figures" / name) as file:
            file.write(content)
    for name, table in tables.items():
        write_csv(folder / "tables" / f"{name}.csv", next(table), table)
    for name, text in latex.items():
        write_text(folder / "tables" / name, text)
    write_text(folder / PAGE, page)
    _write_list(folder, current)
    return folder / PAGE


def _read_list(folder: Path) -> set[str]:
    try:
        names = (folder / FILE_LIST).read_text("utf-8", "replace").splitlines()
    except OSError:
        return set()
    return set(filter(_REPORT_FILE.fullmatch, names))


def _write_list(folder: Path, names: Iterable[str]) -> None:
    write_text(folder / FILE_LIST, "".join(f"{name}\n" for name in sorted(names)))
