"""The table `[queue]` of a problem file."""

import datetime
from collections.abc import Collection, Mapping
from typing import Any

from jdfo.core.errors import InputError
from jdfo.files.config import ConfigValue
from jdfo.simulators.queues.settings import SlurmQueue


def read_queue(given: Mapping[str, ConfigValue], file_keys: Collection[str]) -> SlurmQueue:
    """From the keys of the whole file. An error names its line."""
    table = given["queue"]
    if not isinstance(table.value, Mapping):
        raise table.error(f"Expected a table, such as queue = {{ jobs = 20 }}, not {table.value!r}.")
    if "workers" in given:
        raise given["workers"].error("With [queue], its key jobs takes the place of workers. Remove workers.")
    entries = table.table("option", [key.lower() for key in table.value])
    arguments: dict[str, Any] = {}
    for key, entry in entries.items():
        with entry.checking() as value:
            if key in file_keys:
                advice = "Write jobs instead" if key == "workers" else "Move it above the line [queue]"
                raise InputError(f"{key} is no option of a queue. {advice}.")
            if key == "folder":
                value = entry.resolve_path(entry.string("a folder's path"))
            # TOML reads 02:00:00 without quotation marks as a time of day.
            arguments[key] = f"{value:%H:%M:%S}" if isinstance(value, datetime.time) else value
            so_far: dict[str, Any] = {"jobs": 1} | arguments
            SlurmQueue(**so_far)
    if "jobs" not in arguments:
        raise table.error("jobs is missing. Say how many jobs may be in the queue at once, as in jobs = 20.")
    return SlurmQueue(**arguments)
