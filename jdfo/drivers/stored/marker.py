"""The marker that a process keeps beside a journal while it runs, so that a reader needs no lock."""

import json
import os
import platform
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

VERSION = 1
# So many writes may come in a row, and then so many each second. A run of fast batches skips the others.
_BURST, _WRITES_PER_SECOND = 20, 2
_START_TOLERANCE_SECONDS = 5.0  # a process's start time moves a little when the clock is set


def marker_of(journal: Path) -> Path:
    real = journal.resolve()
    return real.with_name(f".{real.name}.running")


class Marker(NamedTuple):
    host: str
    process: int
    since: float  # when the run began, in seconds since 1970
    deadline: float | None = None  # from `max_time`
    batch_end: int | None = None  # how many evaluations there will be once the present batch is complete
    at_once: int = 1  # how many of them the workers can make at a time

    @property
    def is_elsewhere(self) -> bool:
        """If so, it cannot be told whether the process still exists."""
        return self.host != platform.node()

    def has_process(self) -> bool:
        import psutil

        try:
            process = psutil.Process(self.process)
            # A later process may have got the same number.
            is_same = process.create_time() < self.since + _START_TOLERANCE_SECONDS
            return is_same and process.status() != psutil.STATUS_ZOMBIE
        except psutil.AccessDenied:
            return True
        except (psutil.Error, OverflowError, ValueError):
            return False


def read_marker(journal: Path) -> Marker | None:
    try:
        stored = json.loads(marker_of(journal).read_bytes())
        deadline, end = stored["deadline"], stored["batch_end"]
        return Marker(
            str(stored["host"]), int(stored["process"]), float(stored["since"]),
            None if deadline is None else float(deadline), None if end is None else int(end),
            int(stored["at_once"]),
        )  # fmt: skip
    except (OSError, LookupError, OverflowError, TypeError, ValueError):
        return None


class MarkerWriter:
    """A run never fails because its marker cannot be written."""

    def __init__(self, journal: Path, seconds_left: float) -> None:
        deadline = time.time() + seconds_left if seconds_left < float("inf") else None
        self._path, self._marker = (
            marker_of(journal),
            Marker(platform.node(), os.getpid(), time.time(), deadline),
        )
        self._allowed, self._last = float(_BURST), time.monotonic()

    def __enter__(self) -> "MarkerWriter":
        self._write(self._marker)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._path.unlink()

    def note_batch(self, end: int, at_once: int) -> None:
        now = time.monotonic()
        self._allowed, self._last = min(self._allowed + (now - self._last) * _WRITES_PER_SECOND, _BURST), now
        if self._allowed >= 1:
            self._allowed -= 1
            self._write(self._marker._replace(batch_end=end, at_once=at_once))

    def _write(self, marker: Marker) -> None:
        temporary = self._path.with_name(f"{self._path.name}.new")
        with suppress(OSError):
            temporary.write_text(json.dumps({"version": VERSION, **marker._asdict()}), "ascii")
            temporary.replace(self._path)
