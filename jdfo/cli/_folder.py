"""Choosing the output folder, and making sure of it before any evaluation."""

import itertools
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jdfo.core.errors import InputError
from jdfo.files.writing import slug


@contextmanager
def reserved(start: Path, out: str | None, names: Iterable[str], files: Iterable[str]) -> Iterator[Path]:
    """A folder in which `files` can be written: `out`, or else a new one called after `names`.

    A relative path begins at `start`. Folders made here go again if the block leaves them empty.
    """
    if out == "":
        raise InputError("--out is empty. Give a folder, or leave the flag out.")
    folder = start / ("out" if out is None else os.path.expanduser(out))
    made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        try:
            if folder.is_file():
                raise NotADirectoryError(0, "It is a file")
            folder.mkdir(parents=True, exist_ok=True)
            if out is None:
                folder = _make_new(folder, "-".join(map(slug, names)))
                made.insert(0, folder)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise InputError(
                f"Cannot write to the folder {out or 'out'}: {error.strerror}. Give another with --out."
            ) from None
        for name in files:
            _check_replaceable(folder / name)
        yield folder
    finally:
        for path in made:
            with suppress(OSError):
                path.rmdir()


def _make_new(parent: Path, name: str) -> Path:
    folder, numbers = parent / name, itertools.count(2)
    while True:
        # Making the folder is the test, so that two runs started together cannot share one.
        with suppress(FileExistsError):
            folder.mkdir()
            return folder
        folder = parent / f"{name}-{next(numbers)}"


def _check_replaceable(path: Path) -> None:
    try:
        path.open("r+b").close()
    except FileNotFoundError:
        pass
    except OSError as error:
        raise InputError(
            f"Cannot replace {path}: {error.strerror}. Close or move it, or give another folder with --out."
        ) from None
