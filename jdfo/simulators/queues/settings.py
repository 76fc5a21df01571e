"""`SlurmQueue`: the user's description of a queue."""

import math
import os
import re
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jdfo.core.errors import InputError, python_scalar, whole_number

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from jdfo.core.problem import BlackBox

_DEFAULT_FOLDER, _FOLDER_SUFFIX = "jdfo-jobs", ".jobs"
# With one of these, jdfo could not find its jobs or their logs.
_RESERVED = (
    "array", "clusters", "error", "job_name", "open_mode", "output", "parsable", "quiet", "test_only", "wait",
    "wrap",
)  # fmt: skip


class SlurmQueue:
    """Give it as `workers=`, and each call of a `Program` or a `BlackBox` becomes a Slurm job.

    It needs the extra `queue`. Nothing is submitted until a run begins, and the run's end cancels its jobs.

    Args:
        jobs: How many jobs may be in the queue at once, waiting or running.
        folder: Where the jobs' files go. The compute nodes must see it under the same path. By default it is
            the journal's path with `.jobs` added or, without a journal, `jdfo-jobs` in the working directory.
        setup: Lines of shell code that each job runs first, such as `"module load openmpi"`.
        poll: The seconds between two requests for the jobs' states.
        **options: Long options of `sbatch`, with `_` for `-`. True gives an option that has no value.

    Examples:
        >>> import jdfo
        >>> jdfo.SlurmQueue(20, partition="short", time="2:00:00", cpus_per_task=4)
        SlurmQueue(20, partition='short', time='2:00:00', cpus_per_task=4)
    """

    def __init__(
        self,
        jobs: int,
        *,
        folder: str | os.PathLike[str] | None = None,
        setup: str | Sequence[str] = (),
        poll: float = 30.0,
        **options: str | int | bool,
    ) -> None:
        from jdfo.simulators.execution.workers import MAX_WORKERS

        self._jobs = whole_number("jobs", jobs, 1, MAX_WORKERS)
        self._folder = None if folder is None else _checked_folder(folder)
        lines = [setup] if isinstance(setup, str) else setup
        if not isinstance(lines, list | tuple) or not all(isinstance(line, str) for line in lines):
            raise InputError(
                f'setup must be lines of shell code, such as ["module load gcc"], not {setup!r}.'
            )
        self._setup = tuple(lines)
        self._poll = python_scalar(poll)
        if type(self._poll) not in (int, float) or not 0 < self._poll < math.inf:
            raise InputError(f"poll must be a positive number of seconds, not {poll!r}.")
        checked = (_checked_option(name, value) for name, value in options.items())
        self._options = {name: value for name, value in checked if value is not False}

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self._options.items())
        return f"SlurmQueue({self._jobs}{options})"

    def _with_jobs(self, jobs: Any) -> "SlurmQueue":
        return SlurmQueue(jobs, folder=self._folder, setup=self._setup, poll=self._poll, **self._options)

    def _open_executor(
        self, problem: "BlackBox", x64: bool, journal: Path | None
    ) -> "AbstractContextManager[Executor]":
        from jdfo.simulators.queues.executor import open_executor
        from jdfo.simulators.queues.slurm import Slurm

        folder = self._folder or _checked_folder(f"{journal}{_FOLDER_SUFFIX}" if journal else _DEFAULT_FOLDER)
        return open_executor(Slurm(self._options, self._setup), folder, self._jobs, self._poll, problem, x64)


def _checked_folder(folder: Any) -> Path:
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        raise InputError(f"The queue's folder must be a path, not {folder!r}.")
    path = Path(os.path.expanduser(folder)).absolute()
    if unusable := re.search(r"[%\\\x00-\x1f]", path.as_posix()):
        raise InputError(
            f"Slurm cannot write logs to {str(path)!r}, because of the {unusable[0]!r} in it. Give the queue "
            "another folder."
        )
    return path


def _checked_option(name: str, value: Any) -> tuple[str, Any]:
    key, value = name.replace("-", "_"), python_scalar(value)
    if not re.fullmatch(r"[a-z][a-z0-9_]+", key):
        raise InputError(f"{name!r} is no long option of sbatch. Give a name such as cpus_per_task.")
    if key in _RESERVED:
        raise InputError(f"The option {name} cannot be set, because jdfo needs it to follow its jobs.")
    if not isinstance(value, str | int) or not str(value).isprintable() or value == "":
        raise InputError(f"The option {name} must be a line of text, a whole number or true, not {value!r}.")
    return key, value
