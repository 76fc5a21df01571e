"""Talking to Slurm. submitit submits the jobs; their states come from `squeue`, which needs no accounting."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jdfo.core.errors import InputError

_COMMANDS = ("sbatch", "squeue", "scancel", "srun")
_COMMAND_SECONDS = 120
_ENDED = (
    "BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED",
    "TIMEOUT",
)  # fmt: skip
UNLISTED = "UNLISTED"  # Slurm forgets a job some minutes after its end
_TEMPORARY_REFUSAL = re.compile(r"MaxSubmit|timed out|Unable to contact|temporarily", re.I)
_ENDLESS_WAIT = re.compile(r"Partition(Time|Node)Limit|NeverSatisfied|BadConstraints|Max\w+PerJob")
# Each limit's name, its state, and what Slurm writes in the log of a job that exceeds it.
_LIMITS = (
    ("time", "TIMEOUT", re.compile(r"CANCELLED AT \S+ DUE TO TIME LIMIT")),
    ("memory", "OUT_OF_MEMORY", re.compile(r"error: .*(oom.kill event|[Ee]xceeded (job )?memory limit)")),
)


class SlurmError(Exception):
    """A command of Slurm failed, with this message."""

    @property
    def is_temporary(self) -> bool:
        return bool(_TEMPORARY_REFUSAL.search(str(self)))


class JobStatus(NamedTuple):
    state: str = UNLISTED
    reason: str = ""

    @property
    def has_ended(self) -> bool:
        return self.state in (*_ENDED, UNLISTED)

    @property
    def launch_failed(self) -> bool:
        """Slurm holds such a job until someone releases it."""
        return self.state == "PENDING" and "requeued held" in self.reason.replace("_", " ")

    @property
    def cannot_start(self) -> bool:
        return self.state == "PENDING" and bool(_ENDLESS_WAIT.search(self.reason))

    def exceeded_limit(self, log: str) -> str | None:
        return next((name for name, state, text in _LIMITS if self.state == state or text.search(log)), None)


class Slurm:
    def __init__(self, options: Mapping[str, Any], setup: Sequence[str]) -> None:
        try:
            import submitit  # noqa: F401
        except ImportError:
            raise InputError(
                'A batch queue needs submitit. Install it with pip install ".[queue]" in the clone of jdfo.'
            ) from None
        for command in (command for command in _COMMANDS if shutil.which(command) is None):
            raise InputError(
                f"A batch queue needs Slurm's {command}, which is not on the PATH. Run jdfo on a machine "
                "that can submit jobs, such as the cluster's login node."
            )
        if "SBATCH_JOB_NAME" in os.environ:
            raise InputError("Unset SBATCH_JOB_NAME: jdfo finds its jobs by the name that it gives them.")
        self._options, self._setup = options, setup

    def submit(self, name: str, folder: Path, log: Path, function: Callable[..., None], *args: Any) -> str:
        """The id of a new job that calls the function."""
        import submitit

        # `exec` lets the function get the job's signals.
        executor = submitit.SlurmExecutor(folder, python=f"exec {shlex.quote(sys.executable)}")
        executor.update_parameters(
            job_name=name,
            time=None,  # the partition's default
            wckey=None,
            stderr_to_stdout=True,
            use_srun=False,  # one call for each job, which may use `srun` itself
            # Inherited from a job that runs jdfo, these would make submitit look for another job's files.
            setup=["unset SLURM_ARRAY_JOB_ID SLURM_ARRAY_TASK_ID", *self._setup],
            # submitit's own signal would kill a program's steps 90 s before the time limit.
            additional_parameters={"signal": "B:CONT@0", "output": str(log), **self._options},
        )
        try:
            return str(executor.submit(function, *args).job_id)
        except (submitit.core.utils.FailedJobError, submitit.core.utils.FailedSubmissionError) as error:
            raise SlurmError(" ".join(str(error).split())) from None

    def statuses(self, names: Iterable[str]) -> dict[str, JobStatus]:
        """Those of all the jobs with these names, by id, in one request."""
        selection = ["--all", "--states=all", f"--user={os.getuid()}", f"--name={','.join(names)}"]
        lines = _run(["squeue", "--noheader", "--format=%i|%T|%r", *selection]).splitlines()
        rows = (line.strip().split("|", 2) for line in lines if line.count("|") >= 2)
        return {job: JobStatus(state, reason) for job, state, reason in rows}

    def cancel(self, ids: Iterable[str]) -> None:
        _run(["scancel", "--quiet", *ids])

    def cancel_command(self, name: str) -> list[str]:
        return ["scancel", f"--user={os.getuid()}", f"--name={name}"]

    def cancel_all(self, name: str) -> None:
        _run(self.cancel_command(name))


def _run(command: list[str]) -> str:
    # The user's defaults for these commands could hide jobs, or ask for a confirmation.
    env = {key: value for key, value in os.environ.items() if not key.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace", env=env,
            timeout=_COMMAND_SECONDS, start_new_session=True,
        )  # fmt: skip
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SlurmError(str(error)) from None
    if done.returncode:
        raise SlurmError(" ".join(done.stderr.split()) or f"{command[0]}: exit status {done.returncode}")
    return done.stdout
