"""One call from a problem to its front."""

from contextlib import AbstractContextManager
from typing import Any

import jax
import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.problem import BlackBox, Problem
from jdfo.core.solver import Solver
from jdfo.drivers.chunks import run_one
from jdfo.drivers.host import run_black_box
from jdfo.drivers.job import Job, Report, prepare
from jdfo.drivers.result import Result
from jdfo.drivers.watch import watching
from jdfo.solvers import _resolve


def minimize(
    problem: Problem,
    solver: Solver | str | None = None,
    *,
    budget: int,
    seed: int = 0,
    x0: Any = None,
    dtype: Any = "float64",
    progress: bool = False,
) -> Result:
    """Find the Pareto front of a problem.

    Ctrl-C ends the run and returns what it has found, with the status `INTERRUPTED`.

    Args:
        problem: A `Problem` or a `BlackBox`.
        solver: A solver or its name. The default, which a later release may change, is DMS.
        budget: The most evaluations to make. Points outside the box, refused by `feasible` or already
            evaluated cost nothing.
        seed: The same seed gives the same run.
        x0: One start, `(n,)`, or several, `(k, n)`, in place of the solver's. Unbounded variables need it.
        dtype: The working precision, "float64" or "float32", whatever JAX's own setting.
        progress: Whether to draw a progress bar on standard error.

    Raises:
        InputError: For bad input, before any evaluation.

    Example:
        >>> import jax.numpy as jnp, jdfo
        >>> problem = jdfo.Problem(lambda x: jnp.stack([x @ x, (x - 1) @ (x - 1)]), [-2, -2], [2, 2])
        >>> result = jdfo.minimize(problem, budget=500)
        >>> result.evaluations, result.f.min(axis=0).round(3)
        (500, array([0., 0.]))
    """
    with precision(dtype):
        job = prepare(_resolve(solver), problem, budget, seed, x0)
        with watching([job], progress) as report:
            return run(job, report)


def run(job: Job, report: Report) -> Result:
    return (run_black_box if isinstance(job.problem, BlackBox) else run_one)(job, report)


def precision(dtype: Any) -> AbstractContextManager[Any]:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in ("float32", "float64"):
        raise InputError(f"dtype must be 'float64' or 'float32', not {dtype!r}.")
    return jax.enable_x64(name == "float64")
