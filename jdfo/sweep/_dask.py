"""Running groups on a Dask cluster. Workers need jdfo, but neither the folder nor the user's files."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from jdfo import __version__
from jdfo.core.errors import InputError, one_line, warn
from jdfo.drivers.compiled import devices
from jdfo.sweep._execution import GroupResult, SaveResult, run_group
from jdfo.sweep._groups import RunGroup
from jdfo.sweep._progress import SweepProgress
from jdfo.sweep._runs import RunRecord
from jdfo.sweep._writer import versions

try:
    import distributed

    from jdfo.sweep._serialization import SerializedGroup, serialize_groups
except ImportError:
    raise InputError(
        'Running on Dask needs jdfo\'s extra "dask". Install it with: pip install "dask[distributed]"'
    ) from None

_CONNECT_TIMEOUT_SECONDS, _POLL_SECONDS = 15, 0.02
_GROUPS_PER_THREAD = 3  # submitted at a time, so that results do not pile up on the workers
# A terminal sends Ctrl-C to the workers too, and each would print a traceback.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"


@contextmanager
def connected(dask: Any, workers: int | None) -> Iterator[Any]:
    """A client: the caller's own, one for an address, or one with a new cluster on this machine."""
    if isinstance(dask, distributed.Client):
        if dask.status != "running":
            raise InputError(f"The Dask client is {dask.status}. Give one that is running.")
        yield dask
        return
    if not isinstance(dask, str) or not dask.strip():
        raise InputError(f"dask must be 'local', a scheduler's address or a Client, not {dask!r}.")
    with ExitStack() as cleanup:
        if dask.lower() == "local":
            cluster = distributed.LocalCluster(
                n_workers=workers or devices.cores(), threads_per_worker=1, memory_limit=0,
                dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL, preload=[_IGNORE_CTRL_C],
            )  # fmt: skip
            dask = cleanup.enter_context(cluster)
        try:
            client = distributed.Client(dask, timeout=_CONNECT_TIMEOUT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {dask!r} ({one_line(error)}). Give its address, as "
                "tcp://host:8786, or 'local' to start a cluster here."
            ) from None
        yield cleanup.enter_context(client)


def thread_count(client: Any) -> int:
    return max(1, sum(client.nthreads().values()))


def uses_accelerators(client: Any) -> bool:
    """Whether the workers should vmap. This also checks that they have the same jdfo."""

    def inspect_worker() -> tuple[str | None, bool]:  # nested, so that a worker without jdfo can unpickle it
        try:
            import jax

            import jdfo
        except ImportError:
            return None, False
        return jdfo.__version__, jax.default_backend() != "cpu"

    if not client.nthreads():
        warn("Waiting for a worker to join the Dask cluster.")
        client.wait_for_workers(1)
    answers = client.run(inspect_worker)
    for address, (version, _) in answers.items():
        if version != __version__:
            found = f"jdfo {version}" if version else "no jdfo"
            raise InputError(f"The Dask worker {address} has {found}. Install jdfo {__version__} there.")
    return all(accelerated for _, accelerated in answers.values())


def run_on_cluster(
    client: Any, groups: list[RunGroup], folders: set[Path], progress: SweepProgress, save: SaveResult
) -> None:
    """Dask repeats the work of a worker that dies. A run that keeps killing workers fails."""
    running: dict[Any, SerializedGroup] = {}

    def run_all(queue: list[SerializedGroup], max_running: Callable[[], int]) -> Iterator[SerializedGroup]:
        """Yields the groups that Dask gave up on."""
        waiting = deque(queue)
        while waiting or running:
            for _ in range(min(len(waiting), max_running() - len(running))):
                serialized = waiting.popleft()
                running[client.submit(_run_on_worker, serialized, pure=False)] = serialized
            for future in _wait_for_any(running, progress):
                serialized = running.pop(future)
                try:
                    finish(serialized, future.result())
                except distributed.KilledWorker:
                    yield serialized

    def finish(serialized: SerializedGroup, result: GroupResult) -> None:
        save(result)
        progress.advance(len(result.records) * serialized.group.budget)

    try:
        queue = serialize_groups(groups, folders)
        abandoned = list(run_all(queue, lambda: _GROUPS_PER_THREAD * thread_count(client)))
        # Dask gives up on everything that a dead worker held. Running each run alone finds the one at fault.
        for crashed in run_all([run for group in abandoned for run in group.single_runs()], lambda: 1):
            reason = "Every Dask worker that took this run died, by a crash or for lack of memory."
            finish(crashed, _failure(crashed, reason))
    except (OSError, distributed.CancelledError, distributed.client.ClosedClientError) as error:
        raise InputError(
            f"Lost the Dask cluster ({one_line(error)}). Finished runs are stored; run the sweep again."
        ) from None
    finally:
        for future in running:
            future.release()


def _wait_for_any(futures: Iterable[Any], progress: SweepProgress) -> list[Any]:
    """Waits for at least one, or for Ctrl-C. `distributed.wait` works only with the default client."""
    progress.report(0)
    while not (finished := [future for future in futures if future.done()]):
        time.sleep(_POLL_SECONDS)
        progress.report(0)
    return finished


def _failure(serialized: SerializedGroup, reason: str) -> GroupResult:
    records = [RunRecord(task.key, arrays={}, reason=reason) for task in serialized.group.tasks]
    return GroupResult(records, versions())


def _run_on_worker(serialized: SerializedGroup) -> GroupResult:
    try:
        group = serialized.deserialize()
    except Exception as error:
        return _failure(serialized, f"A Dask worker could not load the problem or solver: {one_line(error)}")
    return run_group(group, lambda evaluations: None)
