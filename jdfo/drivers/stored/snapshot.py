"""A snapshot is a `Result` in one file (docs/files.md). Every released version must stay readable.

It holds what a journal does not, such as the budget, the known points and how the run ended.
"""

import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from jdfo.core.errors import InputError, one_line
from jdfo.core.naming import Naming
from jdfo.core.output import Counts
from jdfo.core.status import Status
from jdfo.drivers.results.assembly import Evaluations, error_columns
from jdfo.drivers.results.facts import RunFacts
from jdfo.drivers.results.points import History, history_of
from jdfo.drivers.results.result import Result
from jdfo.drivers.stored.naming_format import naming_from_json, naming_to_json
from jdfo.files.writing import atomic_write

VERSION = 1
IN_FOLDER = ".result.npz"  # of a run of `jdfo solve` whose journal is not in its folder
_FORMAT = "jdfo-snapshot"
_READ_BYTES = 2**20
_ARRAY_FACTS = ("lower", "upper", "starts")
_DAMAGED = (
    AttributeError, EOFError, LookupError, OSError, RecursionError, TypeError, ValueError, zipfile.BadZipFile,
)  # fmt: skip


def snapshot_of(journal: Path) -> Path:
    real = journal.resolve()
    return real.with_name(f".{real.name}.npz")


class Place(NamedTuple):
    """Where the journal stood at the snapshot. What it has gained since then continues the history."""

    length: int  # in bytes
    checksum: int
    run: int = 0  # the number of the run's segment
    order: list[int] | None = None  # each output's position in the journal, if that differs
    pending: int = 0  # how many points were handed out, and had no result
    by_hand: bool = False

    def is_in(self, journal: Path) -> bool:
        return size_of(journal) >= self.length and checksum(journal, self.length) == self.checksum


def size_of(journal: Path) -> int:
    return journal.stat().st_size if journal.is_file() else 0


def checksum(journal: Path, length: int) -> int:
    """Of the first `length` bytes. The header is left out, since an upgrade changes it."""
    if not length:
        return 0
    with journal.open("rb") as file:
        file.readline(length)
        value = 0
        while block := file.read(min(length - file.tell(), _READ_BYTES)):
            value = zlib.crc32(block, value)
        return value


class StoredEnding(NamedTuple):
    local: tuple[np.ndarray, ...] = ()
    rules: np.ndarray | None = None

    def state(self) -> NoReturn:
        raise InputError(
            "A result from jdfo.load has no solver's state. To go on with the run, call minimize with its "
            "journal, or with this result as `known`."
        )

    def local_rows(self, result: Result) -> list[np.ndarray]:
        return list(self.local)

    def rule_values(self, result: Result) -> np.ndarray | None:
        return self.rules


class Snapshot(NamedTuple):
    facts: RunFacts
    found: Evaluations
    ending: StoredEnding
    evaluations: int
    front_rows: np.ndarray
    status: Status
    message: str
    place: Place


def write_snapshot(path: Path, result: Result, place: Place, complete: bool = True) -> None:
    """Unless it is to be `complete`, it leaves out what takes time to compute."""
    facts, points = result._facts, result._points
    arrays: dict[str, Any] = {name: getattr(facts, name) for name in _ARRAY_FACTS}
    arrays |= {"front": result._front_rows, "allowed": result._allowed}
    if result.standard_errors is not None:
        errors = [points._recorded[name] for name in error_columns(points)]
        arrays |= {"means": points.f, "errors": np.column_stack(errors)}
    if complete:
        arrays |= {f"local_{i}": rows for i, rows in enumerate(result._local_rows)}
        arrays["rules"] = result._rule_values
    about = {
        "format": _FORMAT,
        "version": VERSION,
        "facts": {name: value for name, value in facts._asdict().items() if name not in _ARRAY_FACTS},
        "kept_folders_from_here": _relative(facts.kept_folders, path.parent),
        "naming": naming_to_json(result._naming, facts.maximize),
        "counts": result._counts,
        "evaluations": result.evaluations,
        "status": int(result.status),
        "message": result.message,
        "local_fronts": len(result._local_rows) if complete else 0,
        "journal": place._asdict(),
        "history": _stored("history", result.history, arrays),
        "known": _stored("known", result.known, arrays),
    }
    arrays["about"] = np.frombuffer(json.dumps(about, default=_plain).encode("ascii"), np.uint8)
    with atomic_write(path) as file:
        np.savez(file, **{name: array for name, array in arrays.items() if array is not None})


def read_snapshot(path: Path) -> Snapshot:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        about = json.loads(arrays["about"].tobytes())
        if about["format"] != _FORMAT:
            raise ValueError("it has another format")
        if about["version"] <= VERSION:
            return _snapshot(about, arrays, path.parent)
    except (*_DAMAGED, InputError) as error:
        raise InputError(f"{path} is damaged, or was not written by jdfo ({one_line(error)}).") from None
    raise InputError(
        f"{path} has format version {about['version']}, but jdfo reads up to {VERSION}. Upgrade jdfo."
    )


def _snapshot(about: dict[str, Any], arrays: dict[str, np.ndarray], folder: Path) -> Snapshot:
    naming, counts = naming_from_json(about["naming"]), Counts(*about["counts"])
    plain: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in about["facts"].items()
    }
    plain |= {name: arrays[name] for name in _ARRAY_FACTS}
    facts = RunFacts(**plain)
    if (nearby := about["kept_folders_from_here"]) is not None and os.path.isdir(folder / nearby):
        facts = facts._replace(kept_folders=os.path.abspath(folder / nearby))  # they may have moved together
    history, known = (_restored(part, about[part], arrays, counts, naming) for part in ("history", "known"))
    local = tuple(arrays[f"local_{i}"] for i in range(about["local_fronts"]))
    return Snapshot(
        facts, Evaluations(history, known, *map(arrays.get, ("allowed", "means", "errors"))),
        StoredEnding(local, arrays.get("rules")), int(about["evaluations"]), arrays["front"],
        Status(about["status"]), str(about["message"]), Place(**about["journal"]),
    )  # fmt: skip


def _stored(part: str, history: History, arrays: dict[str, Any]) -> dict[str, Any]:
    """Put the numbers in `arrays`, and return the rest."""
    arrays |= {f"{part}_x": history.x, f"{part}_times": history._times}
    arrays[f"{part}_values"] = np.hstack([history.f, history.g, history.h])
    texts = {name: each.tolist() for name, each in history._recorded.items() if each.dtype == object}
    for i, (name, column) in enumerate(history._recorded.items()):
        arrays[f"{part}_recorded_{i}"] = None if name in texts else column
    return {"recorded": list(history._recorded), "texts": texts, "reasons": list(history._reasons.items())}


def _restored(
    part: str, about: dict[str, Any], arrays: dict[str, np.ndarray], counts: Counts, naming: Naming
) -> History:
    texts = {name: np.array(values, object) for name, values in about["texts"].items()}
    recorded = {
        name: texts[name] if name in texts else arrays[f"{part}_recorded_{i}"]
        for i, name in enumerate(about["recorded"])
    }
    x, values, times = arrays[f"{part}_x"], arrays[f"{part}_values"], arrays.get(f"{part}_times")
    return history_of(x, values, recorded, counts, naming, dict(about["reasons"]), times)


def _relative(path: str | None, start: Path) -> str | None:
    try:
        return None if path is None else os.path.relpath(path, start)
    except ValueError:  # on another drive
        return None


def _plain(value: Any) -> Any:
    """For `json`, which does not take NumPy's scalars."""
    return value.item() if isinstance(value, np.generic) else str(value)
