"""Sending a task to another process, lambdas and closures included."""

import functools
import pickle
from contextlib import suppress
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, one_line
from jdfo.files.pickling import pickling_by_value
from jdfo.files.tracebacks import is_user_file
from jdfo.simulators.outcome import Outcome, Task


def packed(task: Task) -> bytes:
    """The user's modules go along as they now are. If they cannot, the worker imports them."""
    import cloudpickle

    with (
        suppress(Exception),
        pickling_by_value(lambda _, file: file.suffix == ".py" and is_user_file(str(file))),
    ):
        return cloudpickle.dumps(task)
    try:
        return cloudpickle.dumps(task)
    except Exception as error:
        raise InputError(
            f"The function cannot be sent to another process ({one_line(error)}). Open files and connections "
            "inside it, or give workers=concurrent.futures.ThreadPoolExecutor(N) and no timeout."
        ) from None


class Parcel:
    """A task that any executor can take. It is packed only if the executor pickles it, and then only once."""

    def __init__(self, task: Task) -> None:
        self._task = task

    @functools.cached_property
    def data(self) -> bytes:
        return packed(self._task)

    def __call__(self, x: np.ndarray) -> list[Outcome]:
        return self._task(x)

    def __reduce__(self) -> tuple[Any, ...]:
        return _opened, (self.data,)


@functools.lru_cache(maxsize=4)
def _opened(data: bytes) -> Parcel:
    parcel = Parcel(pickle.loads(data))
    parcel.data = data
    return parcel
