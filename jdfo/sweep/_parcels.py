"""Packing runs for another process, which may have none of the user's files."""

import functools
import pickle
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from jdfo.core.errors import InputError, one_line
from jdfo.drivers.minimize import precision
from jdfo.files.pickling import pickling_by_value
from jdfo.sweep._groups import Group, Task


class _Packed(NamedTuple):
    """One object of a pickled list. A worker unpickles equal bytes only once, and so compiles only once."""

    data: bytes
    place: int

    def opened(self) -> Any:
        return _unpickled(self.data)[self.place]


class Parcel:
    """A group whose solvers and problems are packed. Being no tuple, it is not searched for Dask's keys."""

    def __init__(self, group: Group) -> None:
        self.group = group

    def opened(self) -> Group:
        tasks: Any = self.group.tasks
        return self.group._replace(
            tasks=[
                task._replace(solver=task.solver.opened(), problem=task.problem.opened()) for task in tasks
            ]
        )

    def singly(self) -> list["Parcel"]:
        return [Parcel(self.group._replace(tasks=[task], batch=0)) for task in self.group.tasks]


def pack(groups: list[Group], folders: set[Path]) -> list[Parcel]:
    """Modules imported from `folders` go along as code."""
    kin: dict[Any, dict[int, tuple[str, Any]]] = {}
    for key, solver, problem, _ in (task for group in groups for task in group.tasks):
        kin.setdefault(type(solver), {})[id(solver)] = key.solver, solver
        kin.setdefault(problem.fun, {})[id(problem)] = key.problem, problem
    packed: dict[int, Any] = {}
    with pickling_by_value(lambda name, file: any(_imports_from(folder, name, file) for folder in folders)):
        for members in kin.values():
            data = _pickled(*zip(*members.values(), strict=True))
            packed |= {identity: _Packed(data, place) for place, identity in enumerate(members)}

    def sealed(task: Task) -> Task:
        return task._replace(solver=packed[id(task.solver)], problem=packed[id(task.problem)])

    return [Parcel(group._replace(tasks=[sealed(task) for task in group.tasks])) for group in groups]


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
    """Whether the module lies where importing `name` from `folder` finds it, not merely below `folder`."""
    depth = name.count(".") + (file.stem == "__init__")
    return file.suffix.lower() == ".py" and depth < len(file.parents) and file.parents[depth] == folder
