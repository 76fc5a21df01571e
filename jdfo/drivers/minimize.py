"""One call from a problem to its front."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import jax
import numpy as np

from jdfo.core.errors import InputError, warn
from jdfo.core.problem import BlackBox, Problem
from jdfo.core.solver import Solver
from jdfo.core.status import Status
from jdfo.drivers.compiled.chunks import run_one
from jdfo.drivers.host.batches import SynchronousRun
from jdfo.drivers.host.loop import caption, finish, run_black_box
from jdfo.drivers.host.overlapping import OverlappingRun
from jdfo.drivers.host.resuming import RunArguments, open_overlapping_run, open_run
from jdfo.drivers.host.snapshots import keep_snapshot
from jdfo.drivers.interrupts import exit_if_terminated, interrupts_deferred
from jdfo.drivers.prepared import PreparedRun, ProgressCallback, prepare
from jdfo.drivers.problem_file_settings import DEFAULT, resolved
from jdfo.drivers.progress import monitoring
from jdfo.drivers.progress_log import logging_progress
from jdfo.drivers.results.result import Result
from jdfo.drivers.stopping.rules import Progress, StoppingRules
from jdfo.drivers.stored.marker import MarkerWriter
from jdfo.problems._adapters import as_problem
from jdfo.simulators.execution.workers import Workers
from jdfo.simulators.journals.journal import Journal
from jdfo.solvers import _resolve


def minimize(
    problem: Problem | str | os.PathLike[str] | Any,
    solver: Solver | str | None = None,
    *,
    budget: int = DEFAULT,
    seed: int = DEFAULT,
    x0: Any = None,
    workers: Any = DEFAULT,
    journal: str | os.PathLike[str] | None = None,
    known: Any = None,
    dtype: Any = "float64",
    progress: bool = False,
    accept_changes: bool = False,
    asynchronous: bool = DEFAULT,
    max_time: float | None = None,
    patience: int | None = None,
    callback: Callable[[Progress], object] | None = None,
) -> Result:
    """Find the Pareto front of a problem.

    Ctrl-C or SIGTERM ends the run and returns what it has found, with the status `INTERRUPTED`. After
    SIGTERM, the next run ends the process. A second Ctrl-C within five seconds raises `KeyboardInterrupt`.

    Args:
        problem: A `Problem`, a `BlackBox` or a `Program`; a problem of pymoo or COCO, as it is; or the path
            of a problem file, whose settings stand for the arguments that are not given.
        solver: A solver or its name. The default, which a later release may change, is `Auto`.
        budget: The most evaluations to make. Points outside the box, refused by `feasible` or already
            evaluated cost nothing. It is required, except with a problem file.
        seed: The same seed gives the same run. By default 0.
        x0: One start, `(n,)`, or several, `(k, n)`, in place of the solver's. Unbounded variables need it.
        workers: How many calls of a black box or a program to have under way at once; or a
            `concurrent.futures` executor, a Dask client or a `SlurmQueue` to make them. A `Problem` needs
            none. By default 1.
        journal: A file that gets each evaluation as it ends. The same call again resumes from it, a larger
            budget goes on, and another solver or seed takes what is there as known.
        known: Points evaluated earlier, which cost nothing: a `Result`, the path of a journal or a table,
            a pair `(x, Output)`, or a list of those. The solver observes them, and goes on from the best.
        dtype: The working precision, "float64" or "float32", whatever JAX's own setting.
        progress: Whether to draw a progress bar on standard error.
        accept_changes: Whether to resume from a journal although the program's command has changed.
        asynchronous: Give a worker that finishes a new point at once, without waiting for the others. The run
            then depends on the order in which calls finish, and only its journal can repeat it. By default
            false.
        max_time: Seconds from this call, after which no evaluation starts. Those under way are finished.
        patience: Stop once so many evaluations in a row have together added under 0.1% of the hypervolume.
            The count begins with this call, or with the first feasible point if that comes later.
        callback: Called with a `Progress` after each batch, or each call of an asynchronous run. A true
            return value stops the run. So does an exception, and the result is still returned.

    Raises:
        InputError: For bad input, before any evaluation; and for a program that never works.

    Examples:
        >>> import jax.numpy as jnp, jdfo
        >>> problem = jdfo.Problem(lambda x: jnp.stack([x @ x, (x - 1) @ (x - 1)]), [-2, -2], [2, 2])
        >>> result = jdfo.minimize(problem, budget=500)
        >>> result.evaluations, result.f.min(axis=0).round(3)
        (500, array([0., 0.]))
    """
    exit_if_terminated()
    with precision("float64"):
        problem, given = resolved(
            problem, needs_command=True, solver=solver, budget=budget, seed=seed, x0=x0, workers=workers,
            known=known, asynchronous=asynchronous, max_time=max_time, patience=patience,
        )  # fmt: skip
    solver, budget, seed, x0, workers, known, asynchronous, max_time, patience = given.values()
    rules = StoppingRules(max_time, patience, callback)
    with precision(dtype):
        problem, pool = as_problem(problem), Workers.of(workers)
        if not isinstance(problem, BlackBox) and journal is None and known is None:
            prepared = prepare(_resolve(solver), problem, budget, seed, x0)
            rules.begin(prepared.spec)
            width = sum(prepared.spec.counts)
            with (
                monitoring([prepared], progress) as report,
                logging_progress(prepared, lambda: prepared.log.values()[:, :width], rules),
            ):
                return run_one(prepared, report, rules)
        width = pool.number if isinstance(problem, BlackBox) else 1
        arguments = RunArguments.of(problem, solver, budget, seed, x0, known, width, dtype)
        kept = None if journal is None else Journal(journal, problem, arguments.counts)
        with ExitStack() as cleanup:
            marker = None
            if kept is not None:
                cleanup.enter_context(kept.locked())
                marker = cleanup.enter_context(MarkerWriter(kept.path, rules.seconds_left()))
                note = cleanup.enter_context(kept.recording_function(problem, accept_changes))
                arguments = arguments._replace(note=f"{arguments.note} {note}".strip())
            host_run = _opened(arguments, kept, bool(asynchronous) and isinstance(problem, BlackBox))
            keep_snapshot(host_run)
            rules.begin(host_run.prepared.spec, lambda: host_run.result(Status.RUNNING))
            cleanup.enter_context(logging_progress(host_run.prepared, host_run.values_so_far, rules))
            with monitoring([host_run.prepared], progress, lambda: caption(host_run)) as report:
                result = finish(host_run, pool, report, rules, marker)
                with interrupts_deferred:
                    keep_snapshot(host_run, result)
                return result


def _opened(
    arguments: RunArguments, journal: Journal | None, asynchronous: bool
) -> SynchronousRun | OverlappingRun:
    if asynchronous and arguments.solver.capabilities.any_order:
        return open_overlapping_run(arguments, journal, asynchronous=True)
    if asynchronous:
        note = (
            f"{arguments.solver!r} needs whole batches, so its workers wait for the slowest call of each. "
            "'auto', 'dms', 'sms-emoa', 'moead' and 'mo-cma-es' do not."
        )
        warn(note)
        arguments = arguments._replace(note=f"{arguments.note} {note}".strip())
    return open_run(arguments, journal)


def run(prepared: PreparedRun, report: ProgressCallback) -> Result:
    return (run_black_box if isinstance(prepared.problem, BlackBox) else run_one)(prepared, report)


@contextmanager
def precision(dtype: Any) -> Iterator[None]:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in ("float32", "float64"):
        raise InputError(f"dtype must be 'float64' or 'float32', not {dtype!r}.")
    with explaining_callbacks(), jax.enable_x64(name == "float64"):
        yield


@contextmanager
def explaining_callbacks() -> Iterator[None]:
    """`precision` holds for one thread only, and XLA may run a callback on any."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if "Incorrect output dtype" not in str(error) or "Expected: float64" not in str(error):
            raise
        raise InputError(
            "A callback in fun did not return the float64 that it declared. It has float64 only after "
            "jax.config.update('jax_enable_x64', True). Add that line, or use jdfo.BlackBox."
        ) from error
