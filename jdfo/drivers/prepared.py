"""One run that is checked and ready to start."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.algorithm import Algorithm
from jdfo.core.errors import whole_number
from jdfo.core.inputs import check_run
from jdfo.core.objective import recorded_outputs
from jdfo.core.problem import BlackBox, Problem
from jdfo.core.run import RunSpec
from jdfo.core.solver import Solver
from jdfo.drivers.log import Log

# Called with how many evaluations were just made.
ProgressCallback = Callable[[int], object]


class PreparedRun(NamedTuple):
    solver: Algorithm
    problem: Problem
    spec: RunSpec
    log: Log
    title: str  # the problem's name, which it loses in a family
    recorded: dict[str, str | None]  # from `recorded_outputs`. A compiled run logs them after the constraints

    def with_seed(self, seed: Any) -> "PreparedRun":
        """Another such run. It saves checking the rest again."""
        return self._replace(spec=replace(self.spec, key_data=_key_words(seed)), log=self.log.emptied())


def _key_words(seed: Any) -> Any:
    """The words of `jax.random.key(seed)`, made without compiling anything."""
    return np.array(divmod(whole_number("seed", seed, 0, 2**63 - 1), 2**32), np.uint32)


def prepare(
    solver: Solver, problem: Problem, budget: Any, seed: Any, x0: Any, on_host: bool = False
) -> PreparedRun:
    spec = check_run(solver._as_algorithm, problem, _key_words(seed), budget, x0)
    on_host = on_host or isinstance(problem, BlackBox)
    recorded = recorded_outputs(problem, spec.dtype)
    outputs = sum(spec.counts) + (0 if on_host else len(recorded))
    log = Log(len(problem.integer), outputs, np.dtype(np.float64) if on_host else spec.dtype, spec.budget)
    return PreparedRun(
        solver=solver._as_algorithm,
        problem=problem,
        spec=spec,
        log=log,
        title=problem.name,
        recorded=recorded,
    )
