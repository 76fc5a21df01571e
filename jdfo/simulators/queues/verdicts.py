"""What the end of a job means for its points."""

from typing import NamedTuple

from jdfo.simulators.outcome import CannotEvaluateError, CaughtException, failed
from jdfo.simulators.queues.job import JobFolder, Reply, succeeded
from jdfo.simulators.queues.slurm import UNLISTED, JobStatus

_OWN_ENDS = ("COMPLETED", "FAILED")  # the job's script exited


class Interruption(NamedTuple):
    """The job ended for a reason that is unrelated to its points, so they get another."""

    cause: str


def verdict(folder: JobFolder, status: JobStatus, points: int, width: int) -> Reply | Interruption:
    """For a job that has ended. `width` is the number of outputs."""
    reply, log = folder.reply(), folder.log_tail()
    if reply is not None and succeeded(reply):
        return reply
    if limit := status.exceeded_limit(log):
        reason = f"the job exceeded its {limit} limit"
        failure = failed(width, reason, kind=reason, output=log)
        if isinstance(reply, list):
            return [each if each.ok else failure._replace(record=each.record) for each in reply]
        return [failure] * points
    if reply is not None and status.state in (*_OWN_ENDS, UNLISTED):
        return reply
    if status.state not in _OWN_ENDS or folder.was_terminated():
        return Interruption(status.reason if status.launch_failed else status.state)
    if folder.starts():
        return [failed(width, "the job died", kind="the job died", output=log)] * points
    if not log:
        return Interruption(
            f"{status.state}, with no log; the compute nodes must see {folder.path.parents[1]}"
        )
    message = f"A job ended before it could start jdfo. Its log ended with:\n{log}\nCheck the queue's setup,"
    return CaughtException(CannotEvaluateError(f"{message} and that the compute nodes see this Python."))
