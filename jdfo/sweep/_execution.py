"""Running groups of runs, in this process or on a Dask worker."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from contextlib import nullcontext
from typing import NamedTuple

import jax
import numpy as np

from jdfo.core.errors import InputError, one_line
from jdfo.core.problem import BlackBox
from jdfo.core.status import Status
from jdfo.drivers.compiled import devices
from jdfo.drivers.compiled.chunks import compile_one, compile_together
from jdfo.drivers.host.loop import run_black_box
from jdfo.drivers.minimize import explaining_callbacks, precision
from jdfo.drivers.prepared import PreparedRun, ProgressCallback, prepare
from jdfo.drivers.results.result import Result
from jdfo.files import tracebacks
from jdfo.sweep._coco import COCO_X, CocoFunction
from jdfo.sweep._groups import RunGroup, RunTask
from jdfo.sweep._population import final_population
from jdfo.sweep._progress import SweepProgress
from jdfo.sweep._runs import POPULATION, RunRecord, front_history
from jdfo.sweep._writer import versions

_POLL_SECONDS = 0.1  # on some systems, Python handles a signal only between waits
_STOP_SECONDS = 1.0  # how long running groups have to store their finished runs after Ctrl-C


class GroupResult(NamedTuple):
    """A group's finished runs, and the versions and device that made them. Ctrl-C leaves some runs out."""

    records: list[RunRecord]
    made_with: dict[str, str]


SaveResult = Callable[[GroupResult], None]


def run_locally(
    groups: list[RunGroup], workers: int, memory: int, progress: SweepProgress, save: SaveResult
) -> None:
    """Each thread stores its own group, so that finished runs never pile up in memory."""
    # A user's Python function may not be safe to call from two threads.
    one_at_a_time = threading.Lock()

    saving, abandoned = threading.Lock(), False

    def work(group: RunGroup) -> None:
        with one_at_a_time if isinstance(group.tasks[0].problem, BlackBox) else nullcontext():
            result = run_group(group, progress.report)
        with saving:
            if not abandoned:
                save(result)

    threads = max(1, min(workers, memory // max(group.bytes for group in groups)))
    with devices.submit_all(work, groups, threads, wait=False) as futures:
        try:
            for future in futures:
                while not wait([future], _POLL_SECONDS).done:
                    progress.report(0)
                future.result()
        finally:
            progress.stop()
            # A thread that is compiling, or in a long call of a black box, has no finished run to store.
            wait([future for future in futures if not future.cancel()], _STOP_SECONDS)
            with saving:
                abandoned = True


def run_group(group: RunGroup, report: ProgressCallback) -> GroupResult:
    """`report` counts evaluations, made or left unused, and raises `KeyboardInterrupt` to stop the work."""
    records: list[RunRecord] = []
    with precision(group.dtype):
        try:
            for tasks in [group.tasks] if group.batch else [[task] for task in group.tasks]:
                report(0)
                finished = _run_tasks(group, tasks, report)
                records += finished
                report(sum(group.budget - (record.evaluations or 0) for record in finished))
        except KeyboardInterrupt:
            pass
    device = jax.default_device.value or jax.local_devices()[0]
    return GroupResult(records, versions() | {"device": f"{getattr(device, 'device_kind', '')} ({device})"})


def _run_tasks(group: RunGroup, tasks: Sequence[RunTask], report: ProgressCallback) -> list[RunRecord]:
    try:
        runs = [prepare(task.solver, task.problem, group.budget, task.key.seed, task.x0) for task in tasks]
        run = _compile(group, runs)
        started = time.perf_counter()
        with explaining_callbacks():
            results = run(report)
        seconds = round((time.perf_counter() - started) / len(tasks), 6)
        extras = [
            {POPULATION: final_population(prepared.solver, result)} if group.populations else {}
            for prepared, result in zip(runs, results, strict=True)
        ]
    except (Exception, SystemExit) as error:
        if len(tasks) > 1:
            # Repeat them one by one, so that only the run at fault fails.
            return [
                record for task in tasks for record in _run_tasks(group._replace(batch=0), [task], report)
            ]
        return [RunRecord(tasks[0].key, arrays={}, reason=_reason(error))]
    if any(result.status == Status.INTERRUPTED for result in results):
        report(0)  # raises, unless it was the black box itself that asked to stop
    return [_record(*each, seconds) for each in zip(tasks, results, extras, strict=True)]


def _compile(group: RunGroup, runs: list[PreparedRun]) -> Callable[[ProgressCallback], list[Result]]:
    if isinstance(runs[0].problem, BlackBox):
        return lambda report: [run_black_box(runs[0], report)]
    return (compile_together(runs, group.batch) if group.batch else compile_one(runs[0])).run


def _reason(error: BaseException) -> str:
    if isinstance(error, InputError):
        return " ".join(str(error).split())
    location = tracebacks.raised_at(error)
    return f"{one_line(error)}{f' ({location})' if location else ''}"


def _record(task: RunTask, result: Result, extras: dict[str, np.ndarray], seconds: float) -> RunRecord:
    history = result.history
    f, rows = history.f * np.where(task.problem.maximize, -1, 1), result._feasible_rows
    # The result has found the front already, unless its own is of estimated means.
    entered, front = front_history(f, rows, result._front_rows if result.standard_errors is None else None)
    arrays = {"evaluation": (entered + 1).astype(np.int32), "f": history.f[entered], "x": history.x[front]}
    if isinstance(task.problem.fun, CocoFunction):
        arrays[COCO_X] = history.x if history.g.size else history.x[entered]
    failures = int(np.sum(~history.ok))
    reason = result.message if not len(front) or result.status in (Status.INTERRUPTED, Status.STOPPED) else ""
    return RunRecord(
        task.key, arrays=arrays | extras, status=str(result.status), evaluations=result.evaluations,
        failures=failures, points=len(front), seconds=seconds, reason=reason,
    )  # fmt: skip
