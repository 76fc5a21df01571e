"""An .xlsx workbook's sheets, each as the text of a CSV file."""

import csv
import io
import warnings
import zipfile
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from jdfo.core.errors import InputError, one_line

_OLD_OR_ENCRYPTED = b"\xd0\xcf\x11\xe0"
_MAX_EXPANSION = 10  # the unpacked XML may be this many times the size limit of a table


def is_workbook(path: Path) -> bool:
    """Whether the file is an .xlsx workbook, whatever its name. Raises for other kinds of spreadsheet."""
    start, members = b"", []
    with suppress(OSError, zipfile.BadZipFile):
        if path.is_file():  # reading from a pipe would use it up
            with path.open("rb") as file:
                start = file.read(4)
            members = zipfile.ZipFile(path).namelist() if start.startswith(b"PK") else []
    if "xl/workbook.xml" in members:
        return True
    if members or start == _OLD_OR_ENCRYPTED or (start.startswith(b"PK") and path.suffix.lower() == ".xlsx"):
        raise InputError(
            f"{path} is an archive, or a workbook that is damaged, encrypted or of another format. Save the "
            "table as .xlsx or CSV."
        )
    return False


def sheets_of(path: Path, limit: int) -> dict[str, str]:
    """The visible sheets, by title. A row of a sheet is a line of its text."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f'Reading {path} needs jdfo\'s extra "xlsx". Run `pip install openpyxl`, or save it as CSV.'
        ) from None
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_EXPANSION * limit:
            raise InputError(f"{path} is too large a workbook. Save the sheet as CSV.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other features that are not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            with closing(values), closing(formulas):
                visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
                return {sheet.title: _as_csv(sheet, formulas[sheet.title]) for sheet in visible}
    except Exception as error:
        raise InputError(f"{path} is a damaged workbook ({one_line(error)}). Save it again.") from None


def _as_csv(values: Any, formulas: Any) -> str:
    for sheet in values, formulas:
        sheet.reset_dimensions()  # some programs store a wrong size
    text, width = io.StringIO(), 0
    writer = csv.writer(text, lineterminator="\n")
    for computed, written in zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        fields = list(map(_field, computed, written))
        width = max(width, len(fields))  # a row does not store its last empty cells
        writer.writerow(fields + [""] * (width - len(fields)))
    return text.getvalue()


def _field(cell: Any, formula: Any) -> str:
    if cell.value is not None:
        return " ".join(str(cell.value).split())
    # A formula that was never computed must not pass for an empty cell.
    return "" if formula is None or cell.data_type == "str" else "formula with no saved value"
