"""Evaluating a batch: in this process, in jdfo's worker processes, or on the user's executor."""

import functools
import sys
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import InputError, one_line, whole_number
from jdfo.core.naming import Naming
from jdfo.core.problem import BlackBox
from jdfo.simulators.execution.dask_calls import cancel_all, is_dask_executor, until_cancelled
from jdfo.simulators.execution.processes import ProcessManager
from jdfo.simulators.execution.serialization import PicklableTask
from jdfo.simulators.execution.worker_pool import WorkerPool
from jdfo.simulators.function import FunctionTask
from jdfo.simulators.outcome import CannotEvaluateError, Outcome, Task, failed, with_retries, with_start_times
from jdfo.simulators.programs.program import Program

MAX_WORKERS = 1024
_RETRIES_AFTER_LOSS = 1  # Dask gives up on all that a dead worker held, not only on the point at fault
_CANCEL_POLL_SECONDS = 0.05  # an executor of unknown size gets a whole batch, which may have to be withdrawn
_DIED = "the worker died"
OnBlock = Callable[[Sequence[int], list[Outcome]], None]
# From the most points that a block may have, to their numbers and the points; None if there are none for now.
TakeBlock = Callable[[int], tuple[Sequence[int], np.ndarray] | None]


class Workers(NamedTuple):
    number: int  # 1 if the executor does not say
    executor: futures.Executor | None = None
    max_running: float = np.inf  # how many blocks may be submitted at once
    queue: Any = None  # a `SlurmQueue`, whose executor exists only during a run
    owns_executor: bool = False  # whether it was made for this run, from a Dask client

    @staticmethod
    def of(workers: Any) -> "Workers":
        if hasattr(workers, "_open_executor"):
            return Workers(workers._jobs, None, workers._jobs, workers)
        if hasattr(workers, "get_executor"):
            # A Dask client. With pure=False, it evaluates a repeated point again.
            threads = max(sum(workers.nthreads().values()), 1)
            return Workers(threads, workers.get_executor(pure=False), owns_executor=True)
        if not isinstance(workers, futures.Executor):
            if not np.isscalar(workers):
                raise InputError(
                    f"workers must be a number, an executor, a Dask client or a SlurmQueue, not {workers!r}."
                )
            number = whole_number("workers", workers, 1, MAX_WORKERS)
            return Workers(number, None, number)
        number = getattr(workers, "_max_workers", 0)
        context = getattr(workers, "_mp_context", None)
        if context is None or context.get_start_method() != "fork" or getattr(workers, "_processes", None):
            return Workers(number or 1, workers, number or np.inf)
        if getattr(workers, "_initializer", None) is not None:
            raise InputError(
                "This executor would fork, which can hang a process that runs JAX. Build it with "
                'mp_context=multiprocessing.get_context("spawn").'
            )
        return Workers(number, None, number)  # jdfo's own workers replace a pool that would fork


class Evaluator(NamedTuple):
    task: Task
    block_size: Callable[[int], int]  # from the number of points in a batch
    workers: Workers
    width: int  # the number of outputs

    def evaluate(
        self, x: np.ndarray, rows: Sequence[int], record: OnBlock, check: Callable[[], None],
        may_start: Callable[[], bool] | None = None,
    ) -> None:  # fmt: skip
        """Evaluate those rows. `record` gets each finished block. Then `check` may raise, to stop.

        Once `may_start` is false, the blocks under way are finished, and the others are left out.
        """
        size, executor = self.block_size(len(rows)), self.workers.executor
        waiting = deque(rows[i : i + size] for i in range(0, len(rows), size))
        if executor is None:
            for block in waiting:
                if may_start is not None and not may_start():
                    return
                record(block, self.task(x[block] if size > 1 else x[block[0], None]))
                check()
            return
        alone, suspects = len(waiting) == 1, self._run_all(executor, x, waiting, record, check, may_start)
        # Dask gives up on everything that a dead worker held. Running each alone finds the one at fault.
        for block in suspects:
            if alone or self._run_all(executor, x, deque([block]), record, check, may_start):
                record(block, [failed(self.width, _DIED, kind=_DIED)] * len(block))
                check()

    def stream(self, take: TakeBlock, record: OnBlock, check: Callable[[], None]) -> None:
        """Give each worker a block as soon as it is free, until `take` has none and none is under way."""
        executor, size = self.workers.executor, self.block_size(1)
        if executor is None:
            while block := take(size):
                record(block[0], self.task(block[1]))
                check()
            return
        running: dict[futures.Future[list[Outcome]], Sequence[int]] = {}
        points, losses = dict[int, np.ndarray](), Counter[int]()  # by a block's first number
        try:
            while True:
                while len(running) < self.workers.number and (block := take(size)):
                    running[self._submit(executor, block[1])], points[block[0][0]] = block
                if not running:
                    return
                done = futures.wait(running, return_when=futures.FIRST_COMPLETED).done
                numbers = running.pop(future := next(each for each in running if each in done))
                outcomes = self._outcomes(future)
                losses[numbers[0]] += outcomes is None
                if outcomes is None and losses[numbers[0]] <= _RETRIES_AFTER_LOSS:
                    running[self._submit(executor, points[numbers[0]])] = numbers
                    continue
                del points[numbers[0]], losses[numbers[0]]
                record(numbers, outcomes or [failed(self.width, _DIED, kind=_DIED)] * len(numbers))
                check()
        finally:
            _keep_finished(running, record)

    def _run_all(
        self, executor: futures.Executor, x: np.ndarray, waiting: deque[Sequence[int]], record: OnBlock,
        check: Callable[[], None], may_start: Callable[[], bool] | None,
    ) -> list[Sequence[int]]:  # fmt: skip
        """Returns the blocks that were lost with a Dask worker."""
        running: dict[futures.Future[list[Outcome]], Sequence[int]] = {}
        lost, max_running, poll = [], self.workers.max_running, None
        if may_start is not None and hasattr(executor, "_client"):
            max_running = self.workers.number  # Dask would cancel a call that has begun, too
        elif may_start is not None and max_running == np.inf:
            poll = _CANCEL_POLL_SECONDS
        try:
            while waiting or running:
                if may_start is not None and not may_start():
                    waiting.clear()
                    running = {each: block for each, block in running.items() if not (poll and each.cancel())}
                while waiting and len(running) < max_running:
                    running[self._submit(executor, x[waiting[0]])] = waiting[0]
                    waiting.popleft()
                for future in futures.wait(running, poll, return_when=futures.FIRST_COMPLETED).done:
                    block = running.pop(future)
                    if (outcomes := self._outcomes(future)) is None:
                        lost.append(block)
                    else:
                        record(block, outcomes)
                check()
            return lost
        finally:
            _keep_finished(running, record)

    def _submit(self, executor: futures.Executor, x: np.ndarray) -> futures.Future[list[Outcome]]:
        try:
            return executor.submit(self.task, x)
        except Exception as error:
            raise CannotEvaluateError(f"The executor refused a task: {one_line(error)}") from error

    def _outcomes(self, future: futures.Future[list[Outcome]]) -> list[Outcome] | None:
        try:
            return future.result()
        except (CannotEvaluateError, InputError):
            raise
        except Exception as error:
            if isinstance(error, getattr(sys.modules.get("distributed"), "KilledWorker", ())):
                return None
            raise CannotEvaluateError(f"The executor failed: {one_line(error)}") from error


def _keep_finished(running: dict[futures.Future[list[Outcome]], Sequence[int]], record: OnBlock) -> None:
    """Cancel what can be. Keep the finished evaluations, but not failures: a signal may have caused those."""
    for future in [future for future in running if not future.cancel()]:
        if future.done() and not future.exception() and all(each.ok for each in future.result()):
            record(running[future], future.result())


@contextmanager
def evaluator_for(
    problem: BlackBox, workers: Workers, x64: bool, journal: Path | None = None
) -> Iterator[Evaluator]:
    """On exit, every process that the evaluator started on this machine is stopped, and every job."""
    if problem.fun is None:
        raise InputError("This BlackBox has no function. To evaluate its points yourself, use jdfo.Campaign.")
    own_threads = workers.executor is None and workers.queue is None and workers.number > 1
    with ExitStack() as cleanup:
        task: Task
        if isinstance(problem, Program):
            manager = cleanup.enter_context(ProcessManager())
            task = functools.partial(problem.fun.evaluate, manager, retries=problem.retries)
        else:
            task = function = FunctionTask(
                fun=problem.fun, arguments=() if problem.params is None else (problem.params,),
                counts=problem._counts, naming=Naming() if problem._takes_x else problem._naming,
                vectorized=problem.vectorized, x64=x64,
            )  # fmt: skip
            if own_threads or problem.timeout:
                manager = cleanup.enter_context(ProcessManager())
                task = pool = WorkerPool(function, problem.timeout, manager)
                cleanup.callback(pool.shut_down, manager)
            task = functools.partial(with_retries, task, problem.retries) if problem.retries else task
        task = functools.partial(with_start_times, task)
        if own_threads:
            threads = cleanup.enter_context(futures.ThreadPoolExecutor(workers.number))
            workers = workers._replace(executor=threads)
            cleanup.callback(manager.stop_all)  # runs first, or the threads would wait for the processes
        elif workers.queue is not None:
            task = PicklableTask(task)
            _ = task.data  # as below
            jobs = cleanup.enter_context(workers.queue._open_executor(problem, x64, journal))
            workers = workers._replace(executor=jobs)
        elif workers.executor is not None:
            is_dask = is_dask_executor(workers.executor)
            if workers.owns_executor:
                cleanup.callback(cancel_all, workers.executor)
            has_processes = isinstance(problem, Program) or problem.timeout
            task = PicklableTask(
                functools.partial(until_cancelled, task) if is_dask and has_processes else task
            )
            if is_dask or isinstance(workers.executor, futures.ProcessPoolExecutor):
                _ = task.data  # serialize now, so that a failure gives a clear error

        def block_size(points: int) -> int:
            return -(-points // workers.number) if problem.vectorized else getattr(problem, "block_size", 1)

        yield Evaluator(task=task, block_size=block_size, workers=workers, width=sum(problem._counts))
