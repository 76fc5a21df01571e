"""The folder that a report is written to. A list of its own files lets the next one remove only those."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jdfo.core.errors import InputError
from jdfo.files.writing import atomic_write, write_csv, write_text
from jdfo.sweep._report._tables import Table

PAGE, LIST = "report.html", ".report-files"
_OWN_NAME = re.compile(r"figures/[\w.-]+\.(pdf|svg|png)|tables/[\w.-]+\.csv")


def prepared(out: Any) -> Path:
    """The folder `out`, known to be writable before the long work starts."""
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise InputError(f"out must be the path of a folder, not {out!r}.")
    folder = Path(out).expanduser().absolute()
    for path in (path for path in (folder, folder / "figures", folder / "tables") if os.path.isfile(path)):
        raise InputError(f"{path} is a file, and the report needs a folder there. Give another out.")
    _write_list(folder, _listed(folder))
    return folder


def publish(folder: Path, page: str, figures: dict[str, bytes], tables: dict[str, Table]) -> Path:
    """`figures` are by file name, and `tables` by file name without the ending."""
    earlier = _listed(folder)
    current = {f"figures/{name}" for name in figures} | {f"tables/{name}.csv" for name in tables}
    # Listed before they exist, so that an interrupted report leaves nothing unaccounted for.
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
    write_text(folder / PAGE, page)
    _write_list(folder, current)
    return folder / PAGE


def _listed(folder: Path) -> set[str]:
    try:
        names = (folder / LIST).read_text("utf-8", "replace").splitlines()
    except OSError:
        return set()
    return set(filter(_OWN_NAME.fullmatch, names))


def _write_list(folder: Path, names: Iterable[str]) -> None:
    write_text(folder / LIST, "".join(f"{name}\n" for name in sorted(names)))
