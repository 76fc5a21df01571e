"""One run that is checked and ready to start."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import whole_number
from jdfo.core.problem import BlackBox, Problem
from jdfo.core.solver import Solver
from jdfo.core.state import Launch
from jdfo.drivers.log import Log

# Hears how many evaluations were just made.
Report = Callable[[int], object]


class Job(NamedTuple):
    solver: Solver
    problem: Problem
    launch: Launch
    log: Log
    title: str  # the problem's name, which it loses in a family


def prepare(solver: Solver, problem: Problem, budget: Any, seed: Any, x0: Any, on_host: bool = False) -> Job:
    # These are the words of jax.random.key(seed), made without compiling anything.
    key: Any = np.array(divmod(whole_number("seed", seed, 0, 2**63 - 1), 2**32), np.uint32)
    launch = solver._launch(problem, key, budget, x0)
    dtype = np.dtype(np.float64) if on_host or isinstance(problem, BlackBox) else launch.dtype
    log = Log(len(problem.integer), sum(launch.counts), dtype, launch.budget)
    return Job(solver, problem, launch, log, problem.name)
