"""Finding a table's header."""

import itertools
from collections.abc import Iterator, Sequence

from jdfo.core.errors import InputError
from jdfo.files.tables.layout import Layout, find_columns, listed
from jdfo.files.tables.rows import Grid, Row, is_comment, lines_of, split_header, split_rows

_SEPARATORS = ",;\t| "
_HEADER_LINES = 200  # how many lines are searched for the header
_OPTUNA_CONSTRAINTS = "system_attrs_constraints"


def named_grid(source: str, text: str, layouts: Sequence[Layout], required: str) -> Grid | None:
    """The table below the line that names the required columns of a layout. None if no line names any."""
    lines, unfitting = list(itertools.islice(lines_of(text), _HEADER_LINES)), None
    fewest_missing, closest_line = list[str](), 0
    labels = {label for layout in layouts for each in layout.labels.values() for label in each.labels}
    for number, separator in itertools.product(range(1, len(lines) + 1), _SEPARATORS):
        header, last = split_header(lines[number - 1], separator), number
        if "params" in header and number < len(lines):  # Optuna's header with two levels
            levels = itertools.zip_longest(header, split_header(lines[number], separator), fillvalue="")
            header, last = ["_".join(filter(None, names)) for names in levels], number + 1
        grid = with_optunas_constraints(
            Grid(header, number, separator, split_rows(source, text, separator, last, labels))
        )
        for layout in layouts if any(field[:1] not in "+-.0123456789" for field in header) else ():
            columns = find_columns(grid.header, layout, required)
            if all(part in columns.found for part in required):
                needed = max(index for part in required for index in columns.found[part])
                if _fits(
                    grid, min(needed, len(header) - 1), split_rows(source, text, separator, last, labels)
                ):
                    return grid
                # A title or a comment may mention the names too.
                unfitting = unfitting or (None if is_comment(lines[number - 1]) else grid)
            elif len(columns.missing) < len(fewest_missing or layout.of(required)) and not is_comment(
                lines[number - 1]
            ):
                fewest_missing, closest_line = columns.missing, number
    if unfitting is None and closest_line:
        raise InputError(f"{source}, line {closest_line}: the header lacks {listed(fewest_missing)}.")
    return unfitting


def _fits(grid: Grid, needed: int, rows: Iterator[Row]) -> bool:
    """Whether the first row, if there is one, has about as many fields as the header."""
    try:
        return all(
            len(row) > needed and not any(row[len(grid.header) :]) for _, row in itertools.islice(rows, 1)
        )
    except InputError:
        return False


def with_optunas_constraints(grid: Grid) -> Grid:
    """Optuna keeps a trial's constraints in one field, as a tuple. They become the columns g1, g2, ..."""
    if _OPTUNA_CONSTRAINTS not in grid.header:
        return grid
    index, width = grid.header.index(_OPTUNA_CONSTRAINTS), len(grid.header)
    rows = [(line, (row + [""] * width)[:width]) for line, row in grid.rows]
    values = [row[index].removeprefix("nan").strip("()[]").replace(",", " ").split() for _, row in rows]
    count = max(map(len, values), default=0)
    rows = [(line, row + (g + [""] * count)[:count]) for (line, row), g in zip(rows, values, strict=True)]
    return grid._replace(header=grid.header + [f"g{i + 1}" for i in range(count)], rows=rows)
