"""Running a sweep: the runs that its config asks for and its folder does not have yet."""

import os
from collections.abc import Mapping
from contextlib import ExitStack, nullcontext
from typing import Any

from jdfo.core.errors import InputError, whole_number
from jdfo.core.identity.identity import in_use
from jdfo.drivers.compiled import devices
from jdfo.drivers.interrupts import exit_if_terminated
from jdfo.problems._given_fronts import has_given_front, true_front_of
from jdfo.sweep import _config, _groups, _imported, _writer
from jdfo.sweep._cocopp import write_cocopp
from jdfo.sweep._config import code_of
from jdfo.sweep._execution import GroupResult, run_locally
from jdfo.sweep._folder import Sweep
from jdfo.sweep._imported_files import read_fronts
from jdfo.sweep._manifest import merge_manifest
from jdfo.sweep._population import Repeats
from jdfo.sweep._progress import progress_bar
from jdfo.sweep._runs import FAILED_STATUSES


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    dask: Any = None,
    workers: int | None = None,
    memory: str | None = None,
    retry: bool = False,
    progress: bool = False,
    accept_changes: bool = False,
    cocopp: bool = False,
) -> Sweep:
    """Run solvers × problems × seeds into a folder. Runs that the folder already holds are not repeated.

    A run that raises becomes a row with its reason. After Ctrl-C, the finished runs are stored, and
    `KeyboardInterrupt` is raised.

    Args:
        config: A TOML file, or a dict with the same keys: `solvers`, `problems`, `seeds`, `budget`, and
            others that the manual lists. In a dict, `Solver` and `Problem` objects can stand for names.
        out: The folder. It is created if it does not exist.
        dask: "local" for a new cluster of processes, a scheduler's address, or a `distributed.Client`.
        workers: The number of parallel runs, or of processes in a "local" cluster. By default,
            enough for every core and device.
        memory: A limit such as "8 GB", which overrides the config's.
        retry: Whether to try the failed runs again.
        progress: Whether to show progress and the time left on standard error.
        accept_changes: Whether to keep the stored runs although your code, or what it reads, has changed.
        cocopp: Whether to write the folder's runs on COCO's suites to `cocopp/` in it, as COCO logs them.

    Raises:
        InputError: Before any run, for a bad config, or one that conflicts with the folder.

    Examples:
        >>> import tempfile, jdfo
        >>> config = {"solvers": ["dms"], "problems": ["dms/BK1", "dms/SP1"], "seeds": 3, "budget": 200}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     jdfo.sweep.run(config, folder).runs[-1]
        Run('dms' on 'dms/SP1', seed 2, budget spent)
    """
    exit_if_terminated()
    workers = workers if workers is None else whole_number("workers", workers, 1, 4096)
    limit = memory if memory is None else _config.memory_in_bytes(memory)
    with ExitStack() as cleanup:
        parsed = cleanup.enter_context(_config.open_config(config))
        available_memory = (parsed.memory if limit is None else limit) - _groups.RESERVED_BYTES
        if available_memory <= 0:
            raise InputError(f"memory must be above the {_groups.RESERVED_BYTES / 1e9:g} GB that JAX needs.")
        if cocopp and not parsed.has_coco_suite:
            raise InputError(
                "cocopp reads runs on COCO's suites, and this sweep has none. Add one to problems, such as "
                '"bbob-biobj".'
            )
        imported = read_fronts(parsed)
        writer = cleanup.enter_context(_writer.locked(out))
        stored = writer.stored()
        tools = list(dict.fromkeys(record.key.solver for record in imported))
        manifest, valid_keys = merge_manifest(parsed, tools, stored, accept_changes)
        imported = _imported.unstored_records(imported, stored)
        if retry and stored:
            valid_keys -= {run._key for run in stored.runs if run.status in FAILED_STATUSES}
        repeats = Repeats(stored.runs if stored and parsed.populations else ())
        missing = [key for key in parsed.run_keys() if key not in valid_keys or key in repeats]

        client, concurrency, batched = None, workers or devices.concurrency(), devices.vmaps_runs()
        if missing and dask is not None:
            from jdfo.sweep import _dask

            client = cleanup.enter_context(_dask.connected(dask, workers))
            concurrency, batched = _dask.thread_count(client), _dask.uses_accelerators(client)
        for code in [*map(code_of, parsed.solvers.values()), *map(code_of, parsed.problems.values())]:
            cleanup.enter_context(in_use(**code) if missing else nullcontext())
        # On a cluster, the limit is each worker's.
        groups = _groups.plan_groups(
            parsed, missing, concurrency, available_memory, batched, shared=client is None
        )

        writer.write_manifest(manifest)
        try:
            for record in imported:
                writer.add([record], _writer.versions())
            with progress_bar(len(missing), parsed.budget, progress and bool(missing)) as bar:

                def save(result: GroupResult) -> None:
                    writer.add(repeats.checked(result.records), result.made_with)
                    bar.count_stored(len(result.records))

                _add_true_fronts(writer, parsed)
                if client is not None:
                    folders = {path.parent for path in parsed.modules.by_path}
                    _dask.run_on_cluster(client, groups, folders, bar, save)
                elif groups:
                    run_locally(groups, concurrency, available_memory, bar, save)
        finally:
            sweep = writer.write_results()
            repeats.warn()
        if cocopp:
            write_cocopp(sweep)
    return sweep


def _add_true_fronts(writer: _writer.FolderWriter, parsed: _config.SweepConfig) -> None:
    for label, labelled in parsed.problems.items():
        if writer.has_true_front(label) and not has_given_front(labelled.problem):
            continue
        if (front := true_front_of(labelled.problem)) is not None:
            writer.add_true_front(label, front)
