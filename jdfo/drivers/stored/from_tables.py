"""What the tables of a folder say, where it has no snapshot. Earlier releases of `jdfo solve` wrote none."""

import itertools
import re
from pathlib import Path

import numpy as np

from jdfo.core.errors import InputError, warn
from jdfo.core.naming import Naming
from jdfo.core.output import DEFAULT_TOLERANCE, Counts
from jdfo.drivers.results.assembly import Evaluations, violations
from jdfo.drivers.results.facts import RunFacts
from jdfo.drivers.results.points import History, history_of, joined
from jdfo.files.tables.layout import PARTS, Layout
from jdfo.files.text import read_text
from jdfo.files.writing import unescaped
from jdfo.metrics import nondominated

HISTORY, FRONT = "history.csv", "front.csv"
_NUMBERED = re.compile(r"\b([xfgh])(\d{1,5})\b")
_HEADER_CHARACTERS = 50_000
_MAX_SIGNS_TRIED = 256
_ROUNDING = 1e-6  # relative


def run_in_tables(folder: Path) -> tuple[RunFacts, Evaluations]:
    """The tables do not say which objectives were maximised, so that is found from the front."""
    numbered = _NUMBERED.findall(read_text(folder / HISTORY, legacy=True)[:_HEADER_CHARACTERS].casefold())
    n, *sizes = (max((int(k) for letter, k in numbered if letter == part), default=0) for part in PARTS)
    if not n or not sizes[0]:
        raise InputError(
            f"{folder} has no journal, and its {HISTORY} has no columns x1 and f1, so it does not say which "
            "are variables and which are objectives. Give the run's journal instead."
        )
    history, front = (_points(folder / name, n, Counts(*sizes), Naming()) for name in (HISTORY, FRONT))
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
        front = _points(path, history.x.shape[1], history._counts, history._naming)
    except InputError as error:
        warn(f"{error} Any known points in it are left out.")
        return found
    return found._replace(known=joined(found.known, _missing_from(joined(history, found.known), front)))


def _points(path: Path, n: int, counts: Counts, naming: Naming) -> History:
    from jdfo.files.tables.table import read_table  # `jdfo status` seldom needs it

    columns, unbounded = iter([*naming.of_variables(n), *naming.of_outputs(counts)]), np.full(n, np.inf)
    names = {
        part: tuple(itertools.islice(columns, size)) for part, size in zip(PARTS, (n, *counts), strict=True)
    }
    layout = Layout("the run", names, PARTS * bool(naming.columns), -unbounded, unbounded)
    table = read_table(path, [layout], PARTS)
    parts, evaluated = table.points(layout, np.arange(len(table.lines)))
    values = np.hstack([parts[part] for part in PARTS[1:] if part in parts])[evaluated]
    texts = itertools.compress(table.text("reason") or (), evaluated)
    reasons = {row: unescaped(text) for row, text in enumerate(texts) if text}
    return history_of(parts["x"][evaluated], values, {}, counts, naming, reasons)


def _missing_from(history: History, front: History) -> History:
    """A spreadsheet may have rounded the front's table, so near points count as the same."""
    order, slack = np.argsort(history.f[:, 0]), _ROUNDING * np.abs(front.f[:, 0])
    firsts = np.searchsorted(history.f[order, 0], front.f[:, 0] - slack)
    lasts = np.searchsorted(history.f[order, 0], front.f[:, 0] + slack, "right")
    rows = [
        i
        for i in np.flatnonzero(np.isfinite(front.x).all(axis=1) & front.ok)
        if not np.isclose(history.x[order[firsts[i] : lasts[i]]], front.x[i], _ROUNDING, 0).all(axis=1).any()
    ]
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
