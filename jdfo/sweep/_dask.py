"""Computing groups on a Dask cluster. Workers need jdfo, but neither the folder nor the user's files."""

import functools
import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from jdfo import __version__
from jdfo.core.errors import InputError, one_line
from jdfo.drivers.compiled import devices
from jdfo.drivers.compiled.compile_cache import keeping_compiled_code
from jdfo.sweep._groups import Group
from jdfo.sweep._progress import Progress
from jdfo.sweep._runs import Record
from jdfo.sweep._store import versions
from jdfo.sweep._work import Outcome, compute

try:
    import distributed

    from jdfo.sweep._parcels import Parcel, pack
except ImportError:
    raise InputError(
        'Running on Dask needs jdfo\'s extra "dask". Install it with: pip install "dask[distributed]"'
    ) from None

_PATIENCE_SECONDS, _POLL_SECONDS = 15, 0.02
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
            client = distributed.Client(dask, timeout=_PATIENCE_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {dask!r} ({one_line(error)}). Give its address, as "
                "tcp://host:8786, or 'local' to start a cluster here."
            ) from None
        yield cleanup.enter_context(client)


def lanes(client: Any) -> int:
    return max(1, sum(client.nthreads().values()))


def uses_accelerators(client: Any) -> bool:
    """Whether the workers should vmap. This also checks that they have the same jdfo."""

    def survey() -> tuple[str, bool]:  # nested, so that it travels as code to a worker without jdfo
        try:
            import jax

            import jdfo
        except ImportError:
            return "no", False
        return f"version {jdfo.__version__} of", jax.default_backend() != "cpu"

    if not client.nthreads():
        logging.getLogger("jdfo").warning("jdfo: waiting for a worker to join the Dask cluster.")
        client.wait_for_workers(1)
    answers = client.run(survey)
    for address, (has, _) in answers.items():
        if has != f"version {__version__} of":
            raise InputError(f"The Dask worker {address} has {has} jdfo. Install {__version__} there.")
    return all(accelerated for _, accelerated in answers.values())


def compute_on(
    client: Any, groups: list[Group], folders: set[Path], progress: Progress, keep: Callable[[Outcome], None]
) -> None:
    """Dask repeats the work of a worker that dies. A run that keeps killing workers fails."""

    def compute_all(parcels: list[Parcel], at_once: Callable[[], int]) -> Iterator[Parcel]:
        """Yields the parcels that Dask gave up on."""
        waiting = deque(parcels)
        while waiting or running:
            for _ in range(min(len(waiting), at_once() - len(running))):
                parcel = waiting.popleft()
                running[client.submit(_compute_there, parcel, pure=False)] = parcel
            for future in _some_finished(running, progress):
                parcel = running.pop(future)
                try:
                    finish(parcel, future.result())
                except distributed.KilledWorker:
                    yield parcel

    def finish(parcel: Parcel, outcome: Outcome) -> None:
        keep(outcome)
        progress.advance(len(outcome.records) * parcel.group.budget)

    running: dict[Any, Parcel] = {}
    try:
        # Only a few groups are out at a time, so that finished ones do not pile up on the workers.
        suspects = list(compute_all(pack(groups, folders), lambda: 3 * lanes(client)))
        # Dask blames all that a dead worker held, so each such run gets a turn of its own.
        for culprit in compute_all([one for parcel in suspects for one in parcel.singly()], lambda: 1):
            reason = "Every Dask worker that took this run died, by a crash or for lack of memory."
            finish(culprit, _failure(culprit, reason))
    except (OSError, distributed.CancelledError, distributed.client.ClosedClientError) as error:
        raise InputError(
            f"The Dask cluster is lost ({one_line(error)}). Finished runs are stored; run the sweep again."
        ) from None
    finally:
        for future in running:
            future.release()


def _some_finished(futures: Iterable[Any], progress: Progress) -> list[Any]:
    """Waits for at least one, or for Ctrl-C. `distributed.wait` serves only the default client."""
    progress.report(0)
    while not (finished := [future for future in futures if future.done()]):
        time.sleep(_POLL_SECONDS)
        progress.report(0)
    return finished


def _failure(parcel: Parcel, reason: str) -> Outcome:
    return Outcome([Record.failed(task.key, reason) for task in parcel.group.tasks], versions())


@functools.cache
def _keep_compiled_code_from_now_on() -> ExitStack:
    lasting = ExitStack()
    lasting.enter_context(keeping_compiled_code())
    return lasting


def _compute_there(parcel: Parcel) -> Outcome:
    _keep_compiled_code_from_now_on()
    try:
        group = parcel.opened()
    except Exception as error:
        return _failure(parcel, f"A Dask worker could not load the problem or the solver: {one_line(error)}")
    return compute(group, lambda evaluations: None)
