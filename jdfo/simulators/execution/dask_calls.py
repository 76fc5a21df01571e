"""Ending the processes of a call on a Dask cluster. Dask itself lets a cancelled task run to its end."""

import sys
import threading
from concurrent.futures import Executor
from contextlib import suppress

import numpy as np

from jdfo.simulators.execution.processes import CallScope
from jdfo.simulators.outcome import CannotEvaluateError, Outcome, Task

_POLL_SECONDS = 0.1


def is_dask_executor(executor: Executor) -> bool:
    return isinstance(executor, getattr(sys.modules.get("distributed.cfexecutor"), "ClientExecutor", ()))


def cancel_all(executor: Executor) -> None:
    """This includes a call that Ctrl-C caught as it was being submitted."""
    with suppress(Exception):  # the cluster is gone, and its calls with it
        executor.shutdown(wait=False)


def until_cancelled(task: Task, x: np.ndarray) -> list[Outcome]:
    """Run the task on a worker. Dask cancels it when the run does, and when the run's client is gone."""
    from distributed import get_worker

    worker = get_worker()
    state = worker.state.tasks.get(worker.get_current_task())
    finished, stopped = threading.Event(), threading.Event()

    def watch() -> None:
        while not finished.wait(_POLL_SECONDS):
            if state is not None and state.state == "cancelled" and scope.managers:
                stopped.set()
                for manager in list(scope.managers):
                    manager.stop_all()

    with CallScope() as scope:
        threading.Thread(target=watch, daemon=True).start()
        try:
            outcomes = task(x)
        finally:
            finished.set()
    if stopped.is_set():  # so that no point is blamed, should Dask want the result after all
        raise CannotEvaluateError("Dask cancelled a call.")
    return outcomes
