"""Keeping a snapshot beside a run's journal, for `jdfo.load`."""

from jdfo.core.errors import InputError, warn
from jdfo.core.status import Status
from jdfo.drivers.host.overlapping import OverlappingRun
from jdfo.drivers.host.run import HostRun
from jdfo.drivers.results.result import Result
from jdfo.drivers.stored.snapshot import Place, checksum, snapshot_of, write_snapshot


def keep_snapshot(run: HostRun, result: Result | None = None, by_hand: bool = False) -> None:
    """Of the `result`, or else a quick one of a run that goes on. The journal must be locked."""
    if (journal := run.journal) is None:
        return
    pending, complete = len(run.pending) if isinstance(run, OverlappingRun) else 0, result is not None
    result = result or run.result(Status.RUNNING, estimate=by_hand)
    try:
        mark = journal.length, checksum(journal.path, journal.length)
        place = Place(*mark, run.number, journal.order, pending, by_hand)
        write_snapshot(snapshot_of(journal.path), result, place, complete)
    except (InputError, OSError) as error:
        warn(f"{error} The run is not affected, but `jdfo status` and jdfo.load will know less about it.")
