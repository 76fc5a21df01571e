"""Pickling a task for another process, lambdas and closures included."""

import functools
import pickle
from contextlib import suppress
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, one_line
from jdfo.core.identity.bytecode import is_user_file
from jdfo.files.pickling import pickling_by_value
from jdfo.simulators.outcome import Outcome, Task


def serialize(task: Task) -> bytes:
    """The user's modules are pickled by value if possible. Otherwise the worker imports them."""
    import cloudpickle

    by_value = pickling_by_value(lambda _, file: file.suffix == ".py" and is_user_file(str(file)))
    with suppress(Exception), by_value:
        return cloudpickle.dumps(task)
    try:
        return cloudpickle.dumps(task)
    except Exception as error:
        raise InputError(
            f"The function cannot be sent to another process ({one_line(error)}). Open files and connections "
            "inside it, or give workers=concurrent.futures.ThreadPoolExecutor(N) and no timeout."
        ) from None


class PicklableTask:
    """A task that any executor can take. It is serialized only if the executor pickles it, and only once."""

    def __init__(self, task: Task) -> None:
        self._task = task

    @functools.cached_property
    def data(self) -> bytes:
        return serialize(self._task)

    def __call__(self, x: np.ndarray) -> list[Outcome]:
        return self._task(x)

    def __reduce__(self) -> tuple[Any, ...]:
        return _deserialize, (self.data,)


@functools.lru_cache(maxsize=4)
def _deserialize(data: bytes) -> PicklableTask:
    task = PicklableTask(pickle.loads(data))
    task.data = data
    return task
