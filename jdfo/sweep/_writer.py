"""Writing to a sweep's folder: one writer at a time, and every file atomically."""

import functools
import json
import os
import platform
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from jdfo import __version__
from jdfo.core.errors import InputError
from jdfo.files.writing import TEMPORARY_SUFFIX, atomic_write, write_csv, write_text
from jdfo.sweep._folder import MANIFEST, RESULTS, RUNS, Sweep, load, true_front_file
from jdfo.sweep._runs import RunRecord, write_group

_LOCK = ".lock"


@functools.cache
def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "moocore")}
    return {"jdfo": __version__, "python": platform.python_version(), **libraries}


class FolderWriter:
    """Writes to a folder that this process has locked."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def stored(self) -> Sweep | None:
        return load(self.folder) if (self.folder / MANIFEST).exists() else None

    def write_manifest(self, manifest: dict[str, Any]) -> None:
        write_text(self.folder / MANIFEST, json.dumps(manifest, indent=1, allow_nan=False) + "\n")

    def add(self, records: Sequence[RunRecord], made_with: dict[str, str]) -> None:
        if records:
            write_group(self.folder / RUNS, records, made_with)

    def has_true_front(self, problem: str) -> bool:
        return true_front_file(self.folder, problem).exists()

    def add_true_front(self, problem: str, front: np.ndarray) -> None:
        with atomic_write(true_front_file(self.folder, problem)) as file:
            np.save(file, front)

    def write_results(self) -> Sweep:
        sweep = load(self.folder)
        table = sweep.table()
        write_csv(self.folder / RESULTS, list(table), zip(*table.values(), strict=True))
        return sweep


def output_path(out: Any) -> Path:
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise InputError(f"out must be the path of a folder, not {out!r}.")
    return Path(out).expanduser().absolute()


@contextmanager
def locked(out: Any) -> Iterator[FolderWriter]:
    """Create and lock the folder `out`. The operating system releases the lock if this process dies."""
    folder = output_path(out)
    lock = filelock.FileLock(folder / _LOCK, timeout=0)
    try:
        if folder.is_file():
            raise NotADirectoryError(0, "It is a file")
        for name in RESULTS, RUNS:
            if (folder / name).exists() and not (folder / MANIFEST).exists():
                raise InputError(f"{out} holds {name} but no {MANIFEST}. Give a sweep's folder or a new one.")
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"Another sweep is writing to {out}. Wait for it, or give another folder.") from None
    except OSError as error:
        raise InputError(f"Cannot write to the folder {out}: {error.strerror}. Give another.") from None
    try:
        for temporary in (
            *folder.glob(f".*{TEMPORARY_SUFFIX}"),
            *(folder / RUNS).glob(f".*{TEMPORARY_SUFFIX}"),
        ):
            temporary.unlink()
        yield FolderWriter(folder)
    finally:
        lock.release()
