"""Computing one group of runs, here or on a worker."""

import functools
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jdfo.core.errors import InputError, one_line
from jdfo.core.problem import BlackBox
from jdfo.core.status import Status
from jdfo.drivers.compiled.chunks import compile_one, compile_together
from jdfo.drivers.host.loop import run_black_box
from jdfo.drivers.minimize import explaining_callbacks, precision
from jdfo.drivers.prepared import PreparedRun, ProgressCallback, prepare
from jdfo.drivers.results.result import Result
from jdfo.files import tracebacks
from jdfo.sweep._groups import Group, Task
from jdfo.sweep._runs import Record, front_history
from jdfo.sweep._store import versions


class Outcome(NamedTuple):
    """A group's finished runs. After Ctrl-C, some are missing."""

    records: list[Record]
    made_with: dict[str, str]


def compute(group: Group, report: ProgressCallback) -> Outcome:
    """`report` hears of the evaluations made or forgone, and raises `KeyboardInterrupt` to stop the work."""
    records: list[Record] = []
    with precision(group.dtype):
        try:
            for tasks in [group.tasks] if group.batch else [[task] for task in group.tasks]:
                report(0)
                made = _attempt(group, tasks, report)
                records += made
                report(sum(group.budget - (record.evaluations or 0) for record in made))
        except KeyboardInterrupt:
            pass
    device = jax.default_device.value or jax.local_devices()[0]
    return Outcome(records, _versions() | {"device": f"{getattr(device, 'device_kind', '')} ({device})"})


_versions = functools.cache(versions)


def _attempt(group: Group, tasks: Sequence[Task], report: ProgressCallback) -> list[Record]:
    try:
        jobs = [prepare(task.solver, task.problem, group.budget, task.key.seed, task.x0) for task in tasks]
        run = _compiled(group, jobs)
        started = time.perf_counter()
        with explaining_callbacks():
            results = run(report)
        seconds = round((time.perf_counter() - started) / len(tasks), 6)
    except (Exception, SystemExit) as error:
        if len(tasks) > 1:
            # Only the run at fault should fail.
            return [record for task in tasks for record in _attempt(group._replace(batch=0), [task], report)]
        return [Record.failed(tasks[0].key, _reason(error))]
    if any(result.status == Status.INTERRUPTED for result in results):
        report(0)  # raises, unless it was the black box itself that asked to stop
    return [_record(task, result, seconds) for task, result in zip(tasks, results, strict=True)]


def _compiled(group: Group, jobs: list[PreparedRun]) -> Callable[[ProgressCallback], list[Result]]:
    if isinstance(jobs[0].problem, BlackBox):
        return lambda report: [run_black_box(jobs[0], report)]
    return (compile_together(jobs, group.batch) if group.batch else compile_one(jobs[0])).run


def _reason(error: BaseException) -> str:
    if isinstance(error, InputError):
        return " ".join(str(error).split())
    place = tracebacks.raised_at(error)
    return f"{one_line(error)}{f' ({place})' if place else ''}"


def _record(task: Task, result: Result, seconds: float) -> Record:
    history = result.history
    arrivals, front = front_history(history.f * np.where(task.problem.maximize, -1, 1), result._feasible_rows)
    arrays = {"evaluation": (arrivals + 1).astype(np.int32), "f": history.f[arrivals], "x": history.x[front]}
    failures = int(np.sum(~history.ok))
    reason = result.message if not len(front) or result.status in (Status.INTERRUPTED, Status.STOPPED) else ""
    return Record(
        task.key, str(result.status), result.evaluations, failures, len(front), seconds, reason, arrays
    )
