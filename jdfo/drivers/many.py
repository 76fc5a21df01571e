"""Many runs of one solver: over seeds, starts and problem parameters."""

import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.inputs import check_problem
from jdfo.core.problem import BlackBox, Problem
from jdfo.core.solver import Solver
from jdfo.core.status import Status
from jdfo.drivers.chunks import run_together
from jdfo.drivers.job import Job, Report, prepare
from jdfo.drivers.minimize import precision, run
from jdfo.drivers.result import Result
from jdfo.drivers.watch import watching
from jdfo.solvers import _resolve

_RUNS_PER_BATCH = 256


def minimize_many(
    problem: Problem,
    solver: Solver | str | None = None,
    *,
    budget: int,
    seeds: Iterable[int] | None = None,
    x0: Any = None,
    params: Any = None,
    dtype: Any = "float64",
    progress: bool = False,
) -> list[Result]:
    """Make many runs with one compilation. Each result is the one that `minimize` gives for that run.

    On a CPU the runs are shared among the cores; on an accelerator they are vmapped. The runs of a `BlackBox`
    go one after another. After Ctrl-C, the list ends with the first run that was cut short.

    Give at least one of `seeds`, `x0` and `params`. Several are paired run by run, so their lengths must be
    equal, or 1.

    Args:
        seeds: A seed for each run. Without it, every run has the seed 0.
        x0: A start for each run, `(runs, n)`; several for each, `(runs, k, n)`; or one for all, `(n,)`.
        params: A list with the problem's `params` for each run, or a pytree like them with a leading axis.

    The other arguments are those of `minimize`.

    Example:
        >>> import jax.numpy as jnp, jdfo
        >>> def distances(x, far):
        ...     return jnp.stack([x @ x, (x - far) @ (x - far)])
        >>> problem = jdfo.Problem(distances, [-2, -2], [2, 2], params=1.0)
        >>> results = jdfo.minimize_many(problem, budget=500, params=[0.5, 1.0])
        >>> [round(float(result.f[:, 0].max()), 1) for result in results]
        [0.5, 2.0]
    """
    solver, problem = _resolve(solver), check_problem(problem)
    with precision(dtype):
        jobs = [
            prepare(
                solver,
                problem if params is None else problem._with(params=each["params"]),
                budget,
                each.get("seeds", 0),
                each.get("x0"),
            )
            for each in _paired(seeds=_seeds(seeds), x0=_starts(x0), params=_parameters(problem, params))
        ]
        with watching(jobs, progress) as report:
            if isinstance(problem, BlackBox):
                return _until_interrupted([run(job, report)] for job in jobs)
            return (_on_threads if jax.default_backend() == "cpu" else _in_batches)(jobs, report)


def _seeds(seeds: Any) -> list[Any] | None:
    if seeds is not None and not np.iterable(seeds):
        raise InputError(f"seeds must be a sequence, such as range({seeds!r}), not {seeds!r}.")
    return None if seeds is None else list(seeds)


def _starts(x0: Any) -> list[Any] | None:
    if x0 is None:
        return None
    try:
        starts = np.asarray(x0)
    except ValueError:
        raise InputError("x0 must be an array: (runs, n), or (runs, k, n) with one k for all runs.") from None
    return list(starts) if starts.ndim > 1 else [x0]


def _like(problem: Problem, params: Any) -> Any:
    """`params` with an array wherever the problem's own have one, even if given as a nested list."""
    if problem.params is None:
        return params
    try:
        return jax.tree.map(lambda _, leaf: np.asarray(leaf), problem.params, params)
    except ValueError as error:
        raise InputError(f"params must be a list, or a pytree like the problem's. {error}") from None


def _parameters(problem: Problem, params: Any) -> list[Any] | None:
    if params is None:
        return None
    like_the_problems = len({jax.tree.structure(params), jax.tree.structure(problem.params)}) == 1
    if isinstance(params, range) or (isinstance(params, list | tuple) and not like_the_problems):
        return [each if isinstance(problem, BlackBox) else _like(problem, each) for each in params]
    stacked = _like(problem, params)
    shapes = [np.shape(leaf) for leaf in jax.tree.leaves(stacked)]
    if len({shape[:1] for shape in shapes}) != 1 or () in shapes:
        raise InputError(
            f"params has arrays of shapes {shapes}. Give them all the same leading axis, one entry a run, "
            "or give a list with each run's params."
        )
    stacked = jax.device_get(stacked)
    return [jax.tree.map(itemgetter(i), stacked) for i in range(shapes[0][0])]


def _paired(**arguments: list[Any] | None) -> list[dict[str, Any]]:
    given = {name: values for name, values in arguments.items() if values is not None}
    if not given:
        raise InputError("Give seeds, x0 or params to say how the runs differ, such as seeds=range(10).")
    lengths = {name: len(values) for name, values in given.items()}
    runs = max(lengths.values())
    if 0 in lengths.values() or set(lengths.values()) - {1, runs}:
        listed = " and ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"Each of seeds, x0 and params needs one entry a run, or one for all, but {listed}.")
    return [{name: values[i % len(values)] for name, values in given.items()} for i in range(runs)]


def _until_interrupted(groups: Iterable[list[Result]]) -> list[Result]:
    results = []
    for group in groups:
        results += group
        if any(result.status == Status.INTERRUPTED for result in group):
            break
    return results


def _in_batches(jobs: list[Job], report: Report) -> list[Result]:
    firsts = range(0, len(jobs), _RUNS_PER_BATCH)
    return _until_interrupted(run_together(jobs[first : first + _RUNS_PER_BATCH], report) for first in firsts)


def _on_threads(jobs: list[Job], report: Report) -> list[Result]:
    """Compiled code holds no lock, so threads use every core and share one compilation."""

    def work(job: Job) -> list[Result]:
        with precision(job.launch.dtype):
            return [run(job, report)]

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # With spare threads, a core has a chunk to run while another run is in Python.
    pool = ThreadPoolExecutor(4 * cores)
    try:
        return _until_interrupted(pool.map(work, jobs))
    finally:
        pool.shutdown(cancel_futures=True)
