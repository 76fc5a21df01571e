"""Running a sweep: whatever its config asks for and its folder lacks."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from jdfo.core.errors import InputError, whole_number
from jdfo.drivers.compiled import devices
from jdfo.drivers.compiled.compile_cache import keeping_compiled_code
from jdfo.problems import Benchmark
from jdfo.sweep import _config, _foreign, _groups, _store
from jdfo.sweep._folder import Sweep
from jdfo.sweep._foreign_files import read_fronts
from jdfo.sweep._local import compute_here
from jdfo.sweep._merging import merged
from jdfo.sweep._progress import showing
from jdfo.sweep._runs import VOID
from jdfo.sweep._work import Outcome


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    dask: Any = None,
    workers: int | None = None,
    memory: str | None = None,
    retry: bool = False,
    progress: bool = False,
) -> Sweep:
    """Run solvers × problems × seeds into a folder. Runs that the folder already holds are not repeated.

    A run that raises becomes a row with its reason. After Ctrl-C, the finished runs are stored, and
    `KeyboardInterrupt` is raised.

    Args:
        config: A TOML file, or a dict with the same keys: `solvers`, `problems`, `seeds`, `budget`, and
            others that the manual lists. In a dict, `Solver` and `Problem` objects can stand for names.
        out: The folder. It is made if need be.
        dask: "local" for a new cluster of processes, a scheduler's address, or a `distributed.Client`.
        workers: How many runs to have under way at once, or processes in a "local" cluster. By default,
            enough for every core and device.
        memory: A limit such as "8 GB", in place of the config's.
        retry: Whether to try the failed runs again.
        progress: Whether to show progress and the time left on standard error.

    Raises:
        InputError: Before any run, for a bad config, or one that conflicts with the folder.

    Examples:
        >>> import tempfile, jdfo
        >>> config = {"solvers": ["dms"], "problems": ["dms/BK1", "dms/SP1"], "seeds": 3, "budget": 200}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     jdfo.sweep.run(config, folder).runs[-1]
        Run('dms' on 'dms/SP1', seed 2, budget spent)
    """
    workers = workers if workers is None else whole_number("workers", workers, 1, 4096)
    limit = memory if memory is None else _config.memory_in_bytes(memory)
    with ExitStack() as held:
        settings = held.enter_context(_config.opened(config))
        room = _room_for_runs(settings.memory if limit is None else limit)
        imported = read_fronts(settings)
        store = held.enter_context(_store.locked(out))
        stored = store.stored()
        manifest, standing = merged(settings, list(dict.fromkeys(r.key.solver for r in imported)), stored)
        imported = _foreign.new_among(imported, stored)
        if retry and stored:
            standing -= {run._key for run in stored.runs if run.status in VOID}
        missing = [key for key in settings.keys() if key not in standing]  # noqa: SIM118

        client, lanes, batched = None, workers or devices.lanes(), devices.batches_runs()
        if missing and dask is not None:
            from jdfo.sweep import _dask

            client = held.enter_context(_dask.connected(dask, workers))
            lanes, batched = _dask.lanes(client), _dask.uses_accelerators(client)
        held.enter_context(keeping_compiled_code())
        # On a cluster, the limit is each worker's.
        groups = _groups.plan(settings, missing, lanes, room, batched, shared=client is None)

        store.write_manifest(manifest)
        try:
            for record in imported:
                store.add([record], _store.versions())
            with showing(len(missing), settings.budget, progress and bool(missing)) as shown:

                def keep(outcome: Outcome) -> None:
                    store.add(*outcome)
                    shown.stored(len(outcome.records))

                _add_true_fronts(store, settings)
                if client is not None:
                    folders = {path.parent for path in settings.files.modules}
                    _dask.compute_on(client, groups, folders, shown, keep)
                elif groups:
                    compute_here(groups, lanes, room, shown, keep)
        finally:
            sweep = store.write_results()
    return sweep


def _room_for_runs(limit: int) -> int:
    if limit <= _groups.RESERVED_BYTES:
        raise InputError(f"memory must be above the {_groups.RESERVED_BYTES / 1e9:g} GB that JAX needs.")
    return limit - _groups.RESERVED_BYTES


def _add_true_fronts(store: _store.Store, settings: _config.Config) -> None:
    for label, subject in settings.problems.items():
        if not isinstance(subject.problem, Benchmark) or store.has_true_front(label):
            continue
        if (front := subject.problem.true_front()) is not None:
            store.add_true_front(label, front)
