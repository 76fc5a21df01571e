"""Serializing groups of runs for Dask workers, which may not have the user's files."""

import functools
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle

from jdfo.core.errors import InputError, one_line
from jdfo.drivers.minimize import precision
from jdfo.files.pickling import pickling_by_value
from jdfo.sweep._groups import RunGroup


class SerializedGroup:
    """A group whose tasks hold `(pickled tuple, index)` in place of each solver and problem.

    Objects that share compiled code are pickled together. A worker unpickles equal bytes only once, and so
    compiles only once. This is not a tuple, because Dask searches tuples for task keys.
    """

    def __init__(self, group: RunGroup) -> None:
        self.group = group

    def deserialize(self) -> RunGroup:
        return _map_objects(lambda pickled: _unpickled(pickled[0])[pickled[1]], self.group)

    def single_runs(self) -> list["SerializedGroup"]:
        return [SerializedGroup(self.group._replace(tasks=[task], batch=0)) for task in self.group.tasks]


def serialize_groups(groups: list[RunGroup], folders: set[Path]) -> list[SerializedGroup]:
    """Modules that were imported from `folders` are pickled by value."""
    bundles: dict[Any, dict[int, tuple[str, Any]]] = {}
    for task in (task for group in groups for task in group.tasks):
        bundles.setdefault(type(task.solver), {})[id(task.solver)] = task.key.solver, task.solver
        bundles.setdefault(task.problem.fun, {})[id(task.problem)] = task.key.problem, task.problem
    pickled: dict[int, tuple[bytes, int]] = {}
    with pickling_by_value(lambda name, file: any(_imports_from(folder, name, file) for folder in folders)):
        for bundle in bundles.values():
            data = _pickled(*zip(*bundle.values(), strict=True))
            pickled |= {identity: (data, index) for index, identity in enumerate(bundle)}
    return [SerializedGroup(_map_objects(lambda value: pickled[id(value)], group)) for group in groups]


def _map_objects(convert: Callable[[Any], Any], group: RunGroup) -> RunGroup:
    tasks = [t._replace(solver=convert(t.solver), problem=convert(t.problem)) for t in group.tasks]
    return group._replace(tasks=tasks)


def _pickled(labels: tuple[str, ...], objects: tuple[Any, ...]) -> bytes:
    try:
        return cloudpickle.dumps(objects)
    except Exception as error:
        raise InputError(
            f"{' or '.join(labels)} cannot be sent to Dask's workers ({one_line(error)}). Open files and "
            "connections inside the function, not at the top level of its file."
        ) from None


@functools.lru_cache(maxsize=128)
def _unpickled(data: bytes) -> Any:
    with precision("float64"):
        return pickle.loads(data)


def _imports_from(folder: Path, name: str, file: Path) -> bool:
    """Whether `file` is where importing `name` from `folder` finds it, rather than just below `folder`."""
    depth = name.count(".") + (file.stem == "__init__")
    return file.suffix.lower() == ".py" and depth < len(file.parents) and file.parents[depth] == folder
