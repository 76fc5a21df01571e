"""What the tables of a folder say, where it has no snapshot. Earlier releases of `jdfo solve` wrote none."""

import csv
import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.naming import Naming
from jdfo.core.output import DEFAULT_TOLERANCE, Counts, numbered_columns
from jdfo.drivers.results.assembly import Evaluations, violations
from jdfo.drivers.results.facts import RunFacts
from jdfo.drivers.results.points import History, history_of, joined
from jdfo.files.text import read_text
from jdfo.files.writing import unescaped
from jdfo.metrics import nondominated

HISTORY, FRONT = "history.csv", "front.csv"
_MAX_BYTES = 2 * 10**9
_MAX_SIGNS_TRIED = 256


def run_in_tables(folder: Path) -> tuple[RunFacts, Evaluations]:
    """The tables do not say which objectives were maximised, so that is found from the front."""
    names, _ = table = _read(folder / HISTORY)
    n, *sizes = (sum(name[:1] == part and name[1:].isdigit() for name in names) for part in "xfgh")
    columns = numbered_columns(n, counts := Counts(*sizes))
    if (
        not n
        or not counts.objectives
        or [name for name in names if name not in ("ok", "reason")] != [*columns]
    ):
        raise InputError(
            f"{folder} has no journal, and its {HISTORY} does not say which columns are variables and which "
            "are objectives. Give the run's journal instead."
        )
    history = _points(folder / HISTORY, table, columns, counts, Naming())
    front = _points(folder / FRONT, _read(folder / FRONT), columns, counts, Naming())
    known = _missing_from(history, front)
    tolerance = max(DEFAULT_TOLERANCE, float(np.abs(front.h).max(initial=0)))
    points = joined(history, known)
    worked = np.flatnonzero(points.ok)
    maximize = _senses(points.f[worked[violations(points, worked, tolerance) == 0]], front.f)
    if maximize is None:
        raise InputError(
            f"{folder / FRONT} is not the front of {HISTORY} beside it. One of them was changed."
        )
    unbounded = np.full(n, np.inf)
    facts = RunFacts(
        folder.resolve().name, "not recorded", maximize, -unbounded, unbounded, np.empty((0, n)), tolerance
    )
    return facts, Evaluations(history, known)


def with_known_front(found: Evaluations, folder: Path) -> Evaluations:
    """A journal does not hold the points of `known`. Those that reached the front are in its table."""
    history, path = found.history, folder / FRONT
    if history._naming.outputs is not None or found.allowed is not None or not path.is_file():
        return found
    try:
        columns = (*history._variable_names, *history._output_names)
        front = _points(path, _read(path), columns, history._counts, history._naming)
    except InputError:
        return found  # the table is another run's
    return found._replace(known=joined(found.known, _missing_from(joined(history, found.known), front)))


def _read(path: Path) -> tuple[list[str], list[list[str]]]:
    try:
        header, *rows = filter(None, csv.reader(read_text(path, limit=_MAX_BYTES).splitlines(keepends=True)))
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path} is not a table that `jdfo solve` wrote: {error}") from None
    return list(map(unescaped, header)), rows


def _points(
    path: Path,
    table: tuple[list[str], list[list[str]]],
    columns: Sequence[str],
    counts: Counts,
    naming: Naming,
) -> History:
    (names, rows), width = table, len(columns)
    try:
        if names[:width] != list(columns):
            raise ValueError(f"its columns are not {', '.join(columns)}")
        numbers = np.array([row[:width] for row in rows], float).reshape(len(rows), width)
        texts = [row[names.index("reason")] for row in rows] if "reason" in names else []
    except (IndexError, ValueError) as error:
        raise InputError(f"{path} is not as `jdfo solve` wrote it: {error}.") from None
    x, values = np.split(numbers, [width - sum(counts)], axis=1)
    return history_of(x, values, {}, counts, naming, {i: unescaped(t) for i, t in enumerate(texts) if t})


def _missing_from(history: History, front: History) -> History:
    evaluated = {row.tobytes() for row in history.x}
    rows = [i for i, row in enumerate(front.x) if row.tobytes() not in evaluated]
    values = np.hstack([front.f, front.g, front.h])
    return history_of(front.x[rows], values[rows], {}, front._counts, front._naming)


def _senses(f: np.ndarray, front: np.ndarray) -> tuple[bool, ...] | None:
    """Which objectives must be maximised for `front` to be the nondominated rows of `f`."""
    if not len(front):
        return (False,) * f.shape[1]
    options = [
        [sense for sense, best in ((False, every.min()), (True, every.max())) if best in own]
        for every, own in zip(np.vstack([f, front]).T, front.T, strict=True)
    ]
    wanted = np.unique(front, axis=0)
    for maximize in itertools.islice(itertools.product(*options), _MAX_SIGNS_TRIED):
        if np.array_equal(np.unique(f[nondominated(np.where(maximize, -f, f))], axis=0), wanted):
            return maximize
    return None
