"""An executor whose calls are Slurm jobs. One thread submits them, follows them and cancels them.

The queue's folder holds a folder for each run, named as the run's jobs are, and that holds one for each job.
A job's folder stays until the driver has taken its result, so a later run can take over what is left.
"""

import hashlib
import itertools
import math
import secrets
import shlex
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent import futures
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from jdfo.core.errors import InputError, one_line, warn
from jdfo.core.problem import BlackBox
from jdfo.simulators.description import roles_of
from jdfo.simulators.execution.processes import ProcessManager
from jdfo.simulators.journals.journal_header import describe
from jdfo.simulators.outcome import CannotEvaluateError, CaughtException, Outcome
from jdfo.simulators.problem_identity import identity_of
from jdfo.simulators.queues.job import JobFolder, Reply, run_job, succeeded
from jdfo.simulators.queues.slurm import JobStatus, Slurm, SlurmError
from jdfo.simulators.queues.verdicts import Interruption, verdict

MAX_INTERRUPTIONS = 10  # of one call; the next one stops the run
_FILE_POLL_SECONDS = 0.5  # between looks for results, which cost the scheduler nothing
_EARLY_POLL_SECONDS = 2.0  # replaces `poll` when a result appears, so that its job is soon replaced
_CLAIM_SECONDS = 5.0  # from the first call, until an earlier run's other jobs are cancelled
_FILE_DELAY_SECONDS = 60.0  # how long a network file system may take to show a result
_OUTAGE_SECONDS = 1800.0  # how long Slurm may be unavailable before the run stops
_PREFIX, _NAME_BYTES = "jdfo-", 6


class _Call(futures.Future[list[Outcome]]):
    """It stays pending while its job runs, so that it can be cancelled."""

    def __init__(self, task: bytes, x: np.ndarray, key: str) -> None:
        super().__init__()
        self.task, self.x, self.key = task, x, key
        self.interruptions = 0
        self.taken = False  # the driver has read the result
        self.recorded = False  # and has since come back for more, so the journal has it
        # `futures.wait` sees a cancellation only after this notice.
        self.add_done_callback(lambda call: call.cancelled() and call.set_running_or_notify_cancel())

    def result(self, timeout: float | None = None) -> list[Outcome]:
        try:
            return super().result(timeout)
        finally:
            self.taken = self.done() and not self.cancelled()

    def settle(self, reply: Reply) -> None:
        with suppress(futures.InvalidStateError):  # it has been cancelled
            if isinstance(reply, CaughtException):
                self.set_exception(reply.error)
            else:
                self.set_result(reply)


@dataclass(eq=False)
class _Job:
    folder: JobFolder
    id: str
    call: _Call | None = None  # None for an earlier run's job, until the driver asks for its points
    in_queue: bool = True
    replied_at: float = math.inf  # when its reply was first seen
    ended_at: float = math.inf  # when Slurm first said so

    @property
    def has_reply(self) -> bool:
        return self.replied_at < math.inf


class QueueExecutor(futures.Executor):
    def __init__(
        self, slurm: Slurm, folder: Path, jobs: int, poll: float, *, problem_key: bytes, width: int, x64: bool
    ) -> None:
        self._slurm, self._folder, self._limit, self._poll = slurm, folder, jobs, poll
        self._problem_key, self._width, self._x64 = problem_key, width, x64
        earlier = sorted(folder.glob(_PREFIX + "[0-9a-f]" * 2 * _NAME_BYTES))
        self.names = [_PREFIX + secrets.token_hex(_NAME_BYTES), *(path.name for path in earlier)]
        left = [JobFolder(path) for run in earlier for path in sorted(run.glob("*-*"))]
        self._jobs = [_Job(each, each.job_id()) for each in left]
        (folder / self.names[0]).mkdir(mode=0o700)  # private, since its pickles are loaded
        self._numbers = itertools.count(1)
        self._calls: list[_Call] = []  # those that are not yet recorded
        self._new: deque[_Call] = deque()  # from the driver's thread
        self._waiting: deque[_Call] = deque()  # for a place in the queue
        self._next_poll = self._last_poll = self._next_submission = -math.inf
        self._claim_deadline = math.inf
        self._failing_since: dict[str, float] = {}
        self._warned: set[str] = set()
        self._error: CannotEvaluateError | None = None
        self._lock, self._wake, self._closing = threading.Lock(), threading.Event(), False
        self._thread = threading.Thread(target=self._serve, name="jdfo-queue", daemon=True)
        self._thread.start()

    def submit(self, fn: Any, /, *args: Any, **_: Any) -> futures.Future[Any]:
        """`fn` is a `PicklableTask`, and its argument is a block of points."""
        x = np.array(args[0])
        call = _Call(fn.data, x, hashlib.sha256(self._problem_key + x.tobytes()).hexdigest()[:32])
        with self._lock:
            if self._closing:
                raise RuntimeError("The run has ended.")
            for earlier in self._calls:
                earlier.recorded = earlier.taken
            self._calls = [each for each in self._calls if not each.recorded] + [call]
            if self._error is not None:
                call.set_exception(self._error)
            self._claim_deadline = min(self._claim_deadline, time.monotonic() + _CLAIM_SECONDS)
            self._new.append(call)
        self._wake.set()
        return call

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Cancel every job. Results that the driver has not taken stay in the folder, for the next run."""
        with self._lock:
            self._closing = True
        self._wake.set()
        self._thread.join()
        for call in self._calls:
            call.cancel()
        for name in self.names:
            try:
                self._slurm.cancel_all(name)
            except SlurmError as error:
                command = shlex.join(self._slurm.cancel_command(name))
                warn(f"Jobs may be left in the queue ({error}). Resume the run, or end them with: {command}")
                continue
            for job in (job for job in self._jobs if job.folder.path.parent.name == name):
                if (job.call is not None and job.call.taken) or not succeeded(job.folder.reply()):
                    job.folder.remove()
            with suppress(OSError):
                (self._folder / name).rmdir()

    def _serve(self) -> None:
        try:
            while not self._closing:
                self._wake.clear()
                self._take_new_calls()
                self._collect_results()
                if time.monotonic() >= self._next_poll and any(job.in_queue for job in self._jobs):
                    self._poll_slurm()
                self._remove_recorded()
                self._submit_waiting()
                self._wake.wait(min(self._poll, _FILE_POLL_SECONDS))
        except Exception as error:
            known = isinstance(error, CannotEvaluateError)
            with self._lock:
                self._error = CannotEvaluateError(error if known else f"The queue failed: {one_line(error)}.")
                self._error.__cause__ = None if known else error
                for call in (call for call in self._calls if not call.done()):
                    call.settle(CaughtException(self._error))

    def _take_new_calls(self) -> None:
        while self._new:
            call = self._new.popleft()
            same = [job for job in self._jobs if job.call is None and job.folder.key == call.key]
            if same:
                job = max(same, key=lambda job: (job.has_reply, job.in_queue))
                job.call = call
                if not job.in_queue:  # its end is judged at the next poll
                    job.in_queue, self._next_poll = True, -math.inf
            else:
                self._waiting.append(call)

    def _collect_results(self) -> None:
        """A success needs no word from Slurm. A failure does, since Slurm may have caused it."""
        for job in self._jobs:
            is_awaited = job.call is not None and not job.call.done()
            if job.in_queue and (is_awaited or not job.has_reply) and (reply := job.folder.reply()):
                if not job.has_reply:
                    self._next_poll = min(self._next_poll, self._last_poll + _EARLY_POLL_SECONDS)
                    job.replied_at = time.monotonic()
                if job.call is not None and succeeded(reply):
                    job.call.settle(reply)

    def _poll_slurm(self) -> None:
        now = self._last_poll = time.monotonic()
        self._next_poll = now + self._poll
        silent = "Slurm does not report on the jobs"
        try:
            statuses = self._slurm.statuses(self.names)
        except SlurmError as error:
            return self._tolerate(silent, error)
        self._failing_since.pop(silent, None)
        self._take_new_calls()  # the request may have taken long
        wanted = set()
        for job in [job for job in self._jobs if job.in_queue]:
            status = statuses.get(job.id, JobStatus())
            if self._follow(job, status):
                wanted.add(job.id)
            # A job may be seen just before it exits, so look again soon, and then ever less often.
            if job.in_queue and job.has_reply:
                delay = max(_EARLY_POLL_SECONDS, now - job.replied_at)
                self._next_poll = min(self._next_poll, now + delay)
        # This includes a job whose id never came back from `sbatch`.
        if unwanted := [
            key for key, status in statuses.items() if not status.has_ended and key not in wanted
        ]:
            with suppress(SlurmError):  # the next poll finds them again
                self._slurm.cancel(unwanted)

    def _follow(self, job: _Job, status: JobStatus) -> bool:
        """Act on a job's status. Returns whether the job may stay in the queue."""
        call, now = job.call, time.monotonic()
        if call is None or call.cancelled():
            job.in_queue = not status.has_ended and call is None and now < self._claim_deadline
        elif call.done():
            job.in_queue = not status.has_ended
        elif status.has_ended or status.launch_failed:
            job.ended_at = min(job.ended_at, now)
            is_late = status.state == "COMPLETED" and job.folder.reply() is None
            if not is_late or now > job.ended_at + _FILE_DELAY_SECONDS:
                self._conclude(job, call, status)
        elif status.cannot_start:
            self._warn_once(f"Slurm is not starting the jobs ({status.reason}). Check the queue's options.")
        else:
            _check_interruptions(call.interruptions + job.folder.starts() - 1, "REQUEUED")
        return job.in_queue

    def _conclude(self, job: _Job, call: _Call, status: JobStatus) -> None:
        job.in_queue = False
        result = verdict(job.folder, status, len(call.x), self._width)
        if not isinstance(result, Interruption):
            return call.settle(result)
        call.interruptions += max(job.folder.starts(), 1)
        _check_interruptions(call.interruptions, result.cause)
        job.folder.remove()
        self._jobs.remove(job)
        self._waiting.appendleft(call)

    def _remove_recorded(self) -> None:
        for job in [job for job in self._jobs if job.call is not None and job.call.recorded]:
            if not job.in_queue:
                job.folder.remove()
                self._jobs.remove(job)

    def _submit_waiting(self) -> None:
        while self._waiting and not self._closing and time.monotonic() >= self._next_submission:
            if self._waiting[0].cancelled():
                self._waiting.popleft()
            elif sum(job.in_queue for job in self._jobs) >= self._limit:
                return
            elif self._submit_job(self._waiting[0]):
                self._waiting.popleft()

    def _submit_job(self, call: _Call) -> bool:
        name, refused = self.names[0], "Slurm refused a job"
        folder = JobFolder(self._folder / name / f"{call.key}-{next(self._numbers)}")
        job = _Job(folder, "", call)
        folder.path.mkdir(parents=True)
        self._jobs.append(job)
        try:
            arguments = folder, list(sys.path), self._x64, call.task, call.x
            job.id = self._slurm.submit(name, folder.path, folder.log, run_job, *arguments)
        except SlurmError as error:
            self._jobs.remove(job)
            folder.remove()
            if not error.is_temporary:
                raise CannotEvaluateError(f"{refused}: {error}. Check the queue's options.") from None
            if any(other.in_queue for other in self._jobs):  # the user's limit on jobs may be reached
                self._failing_since.pop(refused, None)
            self._tolerate(refused, error)
            self._next_submission = time.monotonic() + self._poll
            return False
        self._failing_since.pop(refused, None)
        folder.record_id(job.id)
        return True

    def _tolerate(self, what: str, error: SlurmError) -> None:
        if time.monotonic() - self._failing_since.setdefault(what, time.monotonic()) >= _OUTAGE_SECONDS:
            raise CannotEvaluateError(f"{what}: {error}.")
        self._warn_once(f"{what}: {error}. jdfo keeps trying.")

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)


def _check_interruptions(count: int, cause: str) -> None:
    if count > MAX_INTERRUPTIONS:
        raise CannotEvaluateError(f"The job of one call was interrupted {count} times (last: {cause}).")


def _problem_key(problem: BlackBox, x64: bool) -> bytes:
    """An earlier run's job is taken over only if all this is the same, and its points."""
    parts = sorted(identity_of(problem).parts.items())
    roles = roles_of(problem, problem._counts).to_json()
    return ascii((describe(problem, problem._counts), roles, parts, x64)).encode()


@contextmanager
def open_executor(
    slurm: Slurm, folder: Path, jobs: int, poll: float, problem: BlackBox, x64: bool
) -> Iterator[QueueExecutor]:
    """On exit, and after a SIGKILL, the jobs are cancelled."""
    key, width = _problem_key(problem, x64), sum(problem._counts)
    with ExitStack() as cleanup:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            cleanup.enter_context(filelock.FileLock(folder / ".lock", timeout=0))
            manager = cleanup.enter_context(ProcessManager())
            executor = QueueExecutor(slurm, folder, jobs, poll, problem_key=key, width=width, x64=x64)
        except filelock.Timeout:
            raise InputError(f"Another run is using {folder}. Give the queue another folder.") from None
        except OSError as error:
            message = f"Cannot write to {folder}: {error.strerror}. Give the queue another folder."
            raise InputError(message) from None
        try:
            manager.set_final_commands([slurm.cancel_command(name) for name in executor.names])
            yield executor
        finally:
            executor.shutdown()
            manager.set_final_commands([])
