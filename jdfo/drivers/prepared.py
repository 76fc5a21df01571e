"""One run that is checked and ready to start."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import whole_number
from jdfo.core.problem import BlackBox, Problem
from jdfo.core.solver import Solver
from jdfo.core.state import RunSpec
from jdfo.drivers.log import Log

# Hears how many evaluations were just made.
ProgressCallback = Callable[[int], object]


class PreparedRun(NamedTuple):
    solver: Solver
    problem: Problem
    spec: RunSpec
    log: Log
    title: str  # the problem's name, which it loses in a family


def prepare(
    solver: Solver, problem: Problem, budget: Any, seed: Any, x0: Any, on_host: bool = False
) -> PreparedRun:
    # These are the words of jax.random.key(seed), made without compiling anything.
    key: Any = np.array(divmod(whole_number("seed", seed, 0, 2**63 - 1), 2**32), np.uint32)
    spec = solver._spec(problem, key, budget, x0)
    dtype = np.dtype(np.float64) if on_host or isinstance(problem, BlackBox) else spec.dtype
    log = Log(len(problem.integer), sum(spec.counts), dtype, spec.budget)
    return PreparedRun(solver, problem, spec, log, problem.name)
