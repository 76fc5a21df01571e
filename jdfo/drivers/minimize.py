"""One call from a problem to its front."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import jax
import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.problem import BlackBox, Problem
from jdfo.core.solver import Solver
from jdfo.drivers.compiled.chunks import run_one
from jdfo.drivers.host.loop import caption, finish, run_black_box
from jdfo.drivers.host.resuming import RunArguments, open_run
from jdfo.drivers.interrupts import exit_if_terminated
from jdfo.drivers.prepared import PreparedRun, ProgressCallback, prepare
from jdfo.drivers.progress import monitoring
from jdfo.drivers.results.result import Result
from jdfo.problems._adapters import as_problem
from jdfo.simulators.execution.workers import Workers
from jdfo.simulators.journals.journal import Journal
from jdfo.solvers import _resolve


def minimize(
    problem: Problem | Any,
    solver: Solver | str | None = None,
    *,
    budget: int,
    seed: int = 0,
    x0: Any = None,
    workers: Any = 1,
    journal: str | os.PathLike[str] | None = None,
    known: Any = None,
    dtype: Any = "float64",
    progress: bool = False,
    accept_changes: bool = False,
) -> Result:
    """Find the Pareto front of a problem.

    Ctrl-C or SIGTERM ends the run and returns what it has found, with the status `INTERRUPTED`. After
    SIGTERM, the next run ends the process. A second Ctrl-C within five seconds raises `KeyboardInterrupt`.

    Args:
        problem: A `Problem`, a `BlackBox` or a `Program`; or a problem of pymoo or COCO, as it is.
        solver: A solver or its name. The default, which a later release may change, is `Auto`.
        budget: The most evaluations to make. Points outside the box, refused by `feasible` or already
            evaluated cost nothing.
        seed: The same seed gives the same run.
        x0: One start, `(n,)`, or several, `(k, n)`, in place of the solver's. Unbounded variables need it.
        workers: How many calls of a black box or a program to have under way at once; or a
            `concurrent.futures` executor, a Dask client or a `SlurmQueue` to make them. A `Problem` needs
            none.
        journal: A file that gets each evaluation as it ends. The same call again resumes from it, a larger
            budget goes on, and another solver or seed takes what is there as known.
        known: Points evaluated earlier, which cost nothing: a `Result`, the path of a journal or a table,
            a pair `(x, Output)`, or a list of those. The solver observes them, and goes on from the best.
        dtype: The working precision, "float64" or "float32", whatever JAX's own setting.
        progress: Whether to draw a progress bar on standard error.
        accept_changes: Whether to resume from a journal although the program's command has changed.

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
    with precision(dtype):
        problem, pool = as_problem(problem), Workers.of(workers)
        if not isinstance(problem, BlackBox) and journal is None and known is None:
            prepared = prepare(_resolve(solver), problem, budget, seed, x0)
            with monitoring([prepared], progress) as report:
                return run_one(prepared, report)
        width = pool.number if isinstance(problem, BlackBox) else 1
        arguments = RunArguments.of(problem, solver, budget, seed, x0, known, width, dtype)
        kept = None if journal is None else Journal(journal, problem, arguments.counts)
        with ExitStack() as cleanup:
            if kept is not None:
                cleanup.enter_context(kept.locked())
                note = cleanup.enter_context(kept.recording_function(problem, accept_changes))
                arguments = arguments._replace(note=f"{arguments.note} {note}".strip())
            host_run = open_run(arguments, kept)
            with monitoring([host_run.prepared], progress, lambda: caption(host_run)) as report:
                return finish(host_run, pool, report)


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
