"""Splitting a table's text into rows of fields, and telling data from comments and summaries."""

import csv
import itertools
import re
from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from jdfo.core.errors import InputError
from jdfo.files.tables.numbers import FAILED_FORMULA

Row = tuple[int, list[str]]  # the line's number, and its fields
_COMMENT = re.compile(r"\s*(#|%|//)")
_BRACKETS_AS_SPACES = str.maketrans("()[]\t", "     ")
SUMMARY_LABEL = re.compile(
    r"^[^\S\n]*(((grand |sub-?)?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|count|variance|std"
    r"|st(d|andard)?\.? ?dev(iation)?|summe|gesamt\w*|ergebnis|mittelwert|durchschnitt|somme|moyenne|suma"
    r"|promedio|media|totale|totaal|gemiddelde?)\.?:?|(25|50|75)%)[^\S\n]*$",
    re.IGNORECASE | re.MULTILINE,
)


class Grid(NamedTuple):
    """A header and the rows below it. For a file without one, the header is made up from the problem."""

    header: list[str]
    line: int  # of the header; 0 if it is made up
    separator: str
    rows: Iterable[Row]
    ordered: bool = True  # false if the rows are known not to be in the order of evaluation
    text: frozenset[int] = frozenset()  # the columns that are known to hold text


def lines_of(text: str, skipped: int = 0) -> Iterator[str]:
    return (match[0] for match in itertools.islice(re.finditer(r".*\n|.+", text), skipped, None))


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text)) and not FAILED_FORMULA.match(text.lstrip())


def split_header(line: str, separator: str) -> list[str]:
    """The fields of one line. NumPy writes its header as a comment."""
    line = _COMMENT.sub("", line, 1) if is_comment(line) and line.strip()[1:2] != separator.strip() else line
    if separator == " ":
        line = re.sub(r" +(?=[(\[][^ ]*[)\]])", "", line.replace("\t", " "))  # a unit stays with its name
    try:
        fields = next(csv.reader([line.strip(" \n")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [field.strip() for field in fields]


def split_rows(
    source: str, text: str, separator: str, skipped: int = 0, labels: Container[str] = ()
) -> Iterator[Row]:
    """The rows after the first `skipped` lines, without empty ones and comments. A label is no comment."""
    lines = lines_of(text, skipped)
    if separator == " ":
        lines = (line.translate(_BRACKETS_AS_SPACES).strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = skipped + 1
    try:
        for fields in reader:
            fields = list(map(str.strip, fields))
            if any(fields) and not (fields[0][:1] in "#%/" and _is_comment_row(fields, labels)):
                yield line, fields
            line = skipped + 1 + reader.line_num
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: {error}. Check its quotation marks.") from None


def _is_comment_row(fields: list[str], labels: Container[str]) -> bool:
    first = next(filter(None, fields))
    return is_comment(first) and first not in labels
