"""Tables without a header: NOMAD's files, and plain rows of numbers. Their columns go by position."""

import itertools
import re
from collections.abc import Iterator

from jdfo.core.errors import InputError
from jdfo.files.tables.layout import PARTS, Layout, column_key, listed
from jdfo.files.tables.numbers import is_number
from jdfo.files.tables.rows import Grid, Row, is_comment, lines_of, split_header, split_rows

_SAMPLE_ROWS = 1000  # how many rows are used to decide what the columns are
# The parts that a row may hold, by whether it must have them all.
_FORMS = {False: ("f", "fgh", "xf", "xfgh"), True: (PARTS,)}
_CACHE_HEADER = re.compile(r"\s*(?:CACHE_HITS +\d+\s+)?BB_OUTPUT_TYPE +(.*)")
_CACHE_LINE = re.compile(r"\s*\(([^()]*)\)(?:.*?\s(?:BB_)?EVAL_(\w+) *\(([^()]*)\))?")
_NUMBERED_LINE = re.compile(r"\s*\d+\s+\(([^()]*)\)")  # of NOMAD's statistics: BBE ( SOL ) OBJ
_CACHE_STATES = {"OK": "1", "CONS_H_OVER": "1", "FAILED": "0", "ERROR": "0"}
_CACHE_PARTS = {"OBJ": "f", **dict.fromkeys(["PB", "CSTR", "EB", "RPB"], "g"), "EQ": "h", "EQPB": "h"}


def positional_grid(source: str, text: str, layout: Layout, required: str) -> Grid:
    if match := _CACHE_HEADER.match(text):
        return _nomad_cache(source, text, match, layout)
    comment, start, first = "", 0, ""
    for start, line in enumerate(lines_of(text)):  # noqa: B007
        if is_comment(line):
            comment = line
        elif line.strip(" \t\n,;") and not re.match("sep=.$", line):
            first = line
            break
    if not first:
        return Grid(layout.of(required), 0, ",", [])
    separator = next((mark for mark in ";\t,|" if mark in re.sub(r'"[^"]*"', "", first)), " ")
    sample = [row for _, row in itertools.islice(split_rows(source, text, separator, start), _SAMPLE_ROWS)]
    advice = f"Name the columns in a first line: {listed(layout.of(required))}"
    advice += "." if required == PARTS else ", and any of the variables, the constraints and evaluation."
    if not sample or not (
        is_number(field := next(filter(None, sample[0]))) or _is_first_label(field, layout)
    ):
        raise InputError(
            f"{source}, line {start + 1}: the header {first.strip()[:60]!r} names no column of the problem. "
            + advice
        )
    if required == PARTS and separator != " ":  # only NOMAD's order is certain enough to start a run from
        raise InputError(f"{source} has no header. {advice}")

    leading = ["evaluation"] * bool(separator == " " and _NUMBERED_LINE.match(first))
    if _has_numbered_header(source, start + 1, sample, separator):
        leading, sample, start = ["index"] * (not sample[0][0]), sample[1:] or sample, start + 1
    width = _width(sample, layout, separator) - len(leading)
    names = _names_by_width(layout, required, separator == " ")
    if len(names.get(width, ())) != 1:
        sizes = f"{len(layout.names['x'])} variables and {len(layout.names['f'])} objectives"
        raise InputError(
            f"{source} has no header. It has {width} columns, and {layout.title} has {sizes}. {advice}"
        )
    if _could_be_header(comment, separator, width, layout):
        raise InputError(
            f"{source}: the comment {comment.strip()[:60]!r} looks like a header, but does not name the "
            f"problem's columns. Remove it if it is none. {advice}"
        )
    if not leading and width - 1 in names and _is_index([row[0] for row in sample]):
        raise InputError(f"{source}: it is unclear whether the first column is a row number. {advice}")
    header, rows = leading + names[width][0], split_rows(source, text, separator, start)
    if separator == " " and layout.names["x"][0] in header:
        rows = _with_failures(rows, header, len(leading) + len(layout.names["x"]), set(layout.of("fgh")))
    return Grid(header, 0, separator, rows)


def _is_first_label(field: str, layout: Layout) -> bool:
    return 0 in layout.labels and field in layout.labels[0].labels


def _width(sample: list[list[str]], layout: Layout, separator: str) -> int:
    if separator != " ":
        return max(i + 1 for row in sample for i, field in enumerate(row[: len(sample[0])]) if field)
    # A failed evaluation may have fewer outputs, or words in their place.
    printed = len(layout.names["x"]) + len(layout.printed or ())
    widths = [
        len(row) for row in sample if all(map(is_number, row)) or (layout.printed and len(row) == printed)
    ]
    return max(widths, default=len(sample[0]))


def _names_by_width(layout: Layout, required: str, from_nomad: bool) -> dict[int, list[list[str]]]:
    """The headers that a table of each width could have."""
    names: dict[int, list[list[str]]] = {}
    for header in dict.fromkeys(tuple(layout.of(form)) for form in _FORMS[required == PARTS]):
        names.setdefault(len(header), []).append(list(header))
    if from_nomad and layout.printed:
        names[len(layout.names["x"]) + len(layout.printed)] = [[*layout.names["x"], *layout.printed]]
    return names


def _has_numbered_header(source: str, line: int, sample: list[list[str]], separator: str) -> bool:
    """Whether the first row is the 0, 1, ... that pandas writes above columns without names."""
    first, fields = sample[0], [field for row in sample[1:] for field in row]
    numbers = first[not first[0] :]
    if separator == " " or numbers != list(map(str, range(len(numbers)))):
        return False
    # pandas writes a whole number in a column of floats as 4.0.
    whole = [field for field in fields if re.fullmatch(r"-?\d+", field)]
    if not first[0] or (not whole and any(re.search(r"[.,]0$", field) for field in fields)):
        return True
    if whole and len(whole) < len(fields):
        return False
    raise InputError(
        f"{source}, line {line}: it is unclear whether {separator.join(first)[:40]!r} is a header or a "
        "point. Name the columns in a first line, and remove this line if it is no point."
    )


def _could_be_header(comment: str, separator: str, width: int, layout: Layout) -> bool:
    """A few words above the objectives alone, such as "# Pareto front", count as a title."""
    own = set(map(column_key, layout.of(PARTS)))
    for mark in dict.fromkeys([separator, ",", " "]):
        fields = split_header(comment, mark)
        if len(fields) == width and not any(map(is_number, fields)):
            return mark != " " or width > len(layout.names["f"]) or bool(own & set(map(column_key, fields)))
    return False


def _is_index(column: list[str]) -> bool:
    counts = ([str(i) for i in range(first, first + len(column))] for first in (0, 1))
    return len(column) > 2 and column in counts


def _with_failures(rows: Iterator[Row], header: list[str], variables: int, needed: set[str]) -> Iterator[Row]:
    """NOMAD's history has whatever the program printed after the variables, which may be nothing."""
    for line, row in rows:
        printed = zip(header[variables:], row[variables:], strict=False)
        outputs = [field for name, field in printed if name in needed]
        broken = len(row) < len(header) or not all(_is_float(field) or is_number(field) for field in outputs)
        failed = broken and len(row) >= variables
        yield line, row[:variables] + ["nan"] * (len(header) - variables) if failed else row


def _is_float(field: str) -> bool:
    """A fast test that most numbers pass."""
    return field.replace(".", "", 1).lstrip("-").isdigit()


def _nomad_cache(source: str, text: str, header: re.Match[str], layout: Layout) -> Grid:
    parts = [_CACHE_PARTS.get(word.removesuffix("-R"), "") for word in header[1].split()]
    if layout.has_records and layout.printed and len(layout.printed) == len(parts):
        parts = [_part_of(name, layout) for name in layout.printed]
    if any(parts.count(part) != len(layout.names[part]) for part in "fgh"):
        wanted = "{} objectives, {} inequalities and {} equalities".format(
            *(len(layout.names[p]) for p in "fgh")
        )
        raise InputError(f"{source} has the outputs {header[1].strip()}, but the problem has {wanted}.")
    unused = {part: iter(layout.names[part]) for part in "fgh"}
    outputs = [next(unused[part]) if part else "" for part in parts]
    if layout.printed and [_part_of(name, layout) for name in layout.printed] == parts:
        outputs = list(layout.printed)
    n, skipped = len(layout.names["x"]), header[0].count("\n") + 1

    def rows() -> Iterator[Row]:
        for number, line in enumerate(lines_of(text, skipped), skipped + 1):
            if not line.strip() or is_comment(line):
                continue
            if not (match := _CACHE_LINE.match(line)) or not match[2] or len(x := match[1].split()) != n:
                raise InputError(
                    f"{source}, line {number}: expected a point of NOMAD's cache with {n} variables."
                )
            if ok := _CACHE_STATES.get(match[2]):  # other points have not been evaluated
                values = match[3].split()
                yield (
                    number,
                    [*x, *values, ok] if len(values) == len(outputs) else [*x, *[""] * len(outputs), "0"],
                )

    return Grid([*layout.names["x"], *outputs, "ok"], 0, " ", rows(), ordered=False)


def _part_of(name: str, layout: Layout) -> str:
    return next((part for part in "fgh" if name in layout.names[part]), "")
