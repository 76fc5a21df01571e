"""Opening a stored run."""

import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from jdfo.core.errors import InputError, warn
from jdfo.core.status import ADVICE, Status
from jdfo.drivers.results.assembly import Evaluations, assembled, failure_note
from jdfo.drivers.results.points import history_from, joined
from jdfo.drivers.results.result import Activity, Result
from jdfo.drivers.stored import from_journal, from_tables
from jdfo.drivers.stored.marker import Marker, read_marker
from jdfo.drivers.stored.snapshot import (
    IN_FOLDER,
    Snapshot,
    StoredEnding,
    read_snapshot,
    size_of,
    snapshot_of,
)
from jdfo.simulators.journals import journal_format
from jdfo.simulators.journals.journal_format import ASKED, JournalContents

JOURNAL = "journal.jsonl"  # in a run's folder
SWEEP_MANIFEST = "sweep.json"  # in a sweep's folder
_RECENT_EVALUATIONS = 200  # the time left follows the pace of at most so many
_CUT_OFF = "The run was cut off before its end. The same call again resumes it."
_RAW = "The objectives are noisy, and the front holds single measurements of them."


class StartingError(InputError):
    """The run has locked its journal, and its solver is being compiled."""


def load(path: str | os.PathLike[str]) -> Result:
    """Open a stored run, finished or still running. It needs no problem, takes no lock and changes no file.

    Of a journal with several runs, it gives the last, with the others' points as `known`. The result has no
    `state`. In its designs, a choice that was an object is its label.

    Args:
        path: A folder that `jdfo solve` or `jdfo tell` wrote, or a journal.

    Raises:
        InputError: If no run is stored there, or its files are damaged.

    Examples:
        >>> import tempfile, jdfo
        >>> problem = jdfo.BlackBox(lambda x: (x[0] ** 2, (x[0] - 1) ** 2), [-2], [2], objectives=2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = jdfo.minimize(problem, "dms", budget=20, journal=f"{folder}/journal.jsonl")
        ...     result = jdfo.load(folder)
        >>> result.evaluations, str(result.status)
        (20, 'budget spent')
    """
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"path must be a run's folder or journal, not {path!r}.")
    given = Path(os.path.expanduser(path))
    try:
        if given.is_dir():
            return _from_folder(given)
        if not given.exists():
            raise InputError(f"{given} does not exist. Give a run's folder or its journal.")
        if size_of(given) and not journal_format.is_journal(given):
            raise InputError(f"{given} is not a journal. Give a run's folder or its journal.")
        return _from_journal(given, None)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or given}: {error.strerror}.") from None


def _from_folder(folder: Path) -> Result:
    journal = folder / JOURNAL
    if (folder / IN_FOLDER).exists():
        snapshot = read_snapshot(folder / IN_FOLDER)
        if size_of(journal) == snapshot.place.length and read_marker(journal) is None:  # else that is newer
            return _as_stored(snapshot)
    if journal.exists():
        return _from_journal(journal, folder)
    if (folder / from_tables.HISTORY).exists():
        facts, found = from_tables.run_in_tables(folder)
        return _with_status(assembled(facts, found, StoredEnding(), len(found.history.x)), Status.UNKNOWN)
    if (folder / SWEEP_MANIFEST).exists():
        raise InputError(f"{folder} holds a sweep, not one run. Use `jdfo report`, or jdfo.sweep.load.")
    inside = [each for each in sorted(folder.iterdir()) if _looks_like_a_run(each)]
    advice = "Give a folder that `jdfo solve` wrote, or a journal."
    if inside:
        advice = f"Give one of the runs in it, such as {inside[0]}."
    raise InputError(
        f"{folder} has no {SWEEP_MANIFEST}, {JOURNAL} or {from_tables.HISTORY}, so it holds no run. {advice}"
    )


def _looks_like_a_run(path: Path) -> bool:
    has_files = any(os.path.exists(path / name) for name in (JOURNAL, from_tables.HISTORY))
    return has_files or (path.suffix == ".jsonl" and journal_format.is_journal(path))


def _from_journal(journal: Path, folder: Path | None) -> Result:
    # A run writes its last snapshot and then removes its marker, so this order cannot miss its end.
    marker, snapshot = read_marker(journal), _snapshot_beside(journal)
    is_running = marker is not None and (marker.is_elsewhere or marker.has_process())
    if snapshot is not None:
        place, added = snapshot.place, JournalContents(None, [], [], 0, True)
        if size_of(journal) > place.length:
            added = journal_format.read(journal, since=place.length)
        if all(item.run == place.run for item in (*added.entries, *added.events)):  # type: ignore[attr-defined]
            return _continued(snapshot, added, marker if is_running else None)
    if is_running and not size_of(journal):
        raise StartingError(
            f"The run of {journal} is starting, and has recorded nothing yet. Try again shortly."
        )
    facts, found, evaluations = from_journal.last_run(journal, journal_format.read(journal))
    if folder is not None and snapshot is None:
        found = from_tables.with_known_front(found, folder)
    result = assembled(facts, found, StoredEnding(), evaluations)
    return _with_status(result, Status.RUNNING if is_running else Status.UNKNOWN)


def _snapshot_beside(journal: Path) -> Snapshot | None:
    if not snapshot_of(journal).exists():
        return None
    try:
        snapshot = read_snapshot(snapshot_of(journal))
    except InputError as error:
        warn(f"{error} The journal alone is read, without the run's budget and known points.")
        return None
    return snapshot if snapshot.place.is_in(journal) else None


def _as_stored(snapshot: Snapshot) -> Result:
    result = assembled(
        snapshot.facts, snapshot.found, snapshot.ending, snapshot.evaluations, snapshot.front_rows
    )
    return replace(result, status=snapshot.status, message=snapshot.message)


def _continued(snapshot: Snapshot, added: JournalContents, marker: Marker | None) -> Result:
    """With what the journal has gained since the snapshot. There is a `marker` if the run goes on."""
    place, has_ended = snapshot.place, snapshot.status != Status.RUNNING and not added.entries
    if has_ended and marker is None:
        return _as_stored(snapshot)
    result = _with_entries(snapshot, added) if added.entries else _as_stored(snapshot)
    asked = sum(1 if event.kind == ASKED else -1 for event in added.events if event.x is not None)
    pending = max(place.pending + asked - sum(not entry.added for entry in added.entries), 0)
    if marker is not None:
        return _running(result, marker, pending)
    if result.evaluations >= (snapshot.facts.budget or np.inf) and not pending:
        return _with_status(result, Status.BUDGET_SPENT)
    if place.by_hand:
        return replace(_with_status(result, Status.RUNNING), _activity=Activity(pending, by_hand=True))
    return _with_status(result, Status.INTERRUPTED, _CUT_OFF)


def _with_entries(snapshot: Snapshot, added: JournalContents) -> Result:
    (history, known, allowed, *_), order = snapshot.found, snapshot.place.order
    outcomes = [entry.outcome for entry in added.entries]
    if order is not None:
        outcomes = [outcome._replace(values=outcome.values[order]) for outcome in outcomes]
    x = [entry.x for entry in added.entries]
    more = history_from(x, outcomes, history.x.shape[1], history._counts, history._naming)
    if allowed is not None:
        allowed = np.insert(allowed, len(history.x), np.ones(len(x), bool))
    evaluations = snapshot.evaluations + sum(outcome.counted for outcome in outcomes)
    return assembled(
        snapshot.facts, Evaluations(joined(history, more), known, allowed), StoredEnding(), evaluations
    )


def _running(result: Result, marker: Marker, pending: int) -> Result:
    made, left = len(result.history.x), max((result._facts.budget or 0) - result.evaluations, 0)
    if marker.batch_end is not None:  # a marker lags behind a run of fast batches
        pending = min(marker.batch_end - made if marker.batch_end >= made else left, marker.at_once)
    times = result.history._times
    ends = np.empty(0) if times is None else np.sort(times[times[:, 0] >= marker.since].sum(axis=1))
    activity = Activity(
        under_way=pending,
        seconds_left=_seconds_left(result, marker, ends, left),
        host=marker.host if marker.is_elsewhere else None,
        quiet=time.time() - ends.max(initial=marker.since),
    )
    return replace(_with_status(result, Status.RUNNING), _activity=activity)


def _seconds_left(result: Result, marker: Marker, ends: np.ndarray, evaluations: int) -> float | None:
    """`ends` are the times at which this process's evaluations ended, in order."""
    now, estimates = time.time(), []
    if len(ends) and result.history._times is not None:
        starts = result.history._times[:, 0]
        recent = min(len(ends), max(_RECENT_EVALUATIONS, 10 * marker.at_once))
        before = ends[-recent - 1] if recent < len(ends) else starts[starts >= marker.since].min()
        pace = (ends[-1] - before) / recent
        # The evaluations under way have had some of their time.
        estimates.append(pace * evaluations - min(now - ends[-1], pace * min(evaluations, marker.at_once)))
    if marker.deadline is not None:
        estimates.append(marker.deadline - now)
    return max(float(min(estimates)), 0.0) if estimates else None


def _with_status(result: Result, status: Status, message: str = "") -> Result:
    if status == Status.BUDGET_SPENT and not len(result.f):
        status = Status.NO_FEASIBLE_POINT if result._points.ok.any() else Status.ALL_FAILED
    message = message or ADVICE[status]
    if result._facts.stochastic and result.standard_errors is None:
        message += f" {_RAW}"
    return replace(result, status=status, message=message + failure_note(result.history, status))
