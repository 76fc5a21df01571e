"""Raising a solver's batch size, so that a batch keeps every worker busy."""

from dataclasses import replace
from typing import Any

from jdfo.core.algorithm import Algorithm

# Some poll points are in the cache already, most of all with few variables. So more than a few workers need
# several times their number of poll points to stay busy.
_FEW_WORKERS, _FEW_VARIABLES = 4, 6
_POLL_POINTS_PER_WORKER, _WITH_FEW_VARIABLES = 4, 6


def for_workers(solver: Algorithm, workers: int, n: int) -> Algorithm:
    """The solver with its `batch_option` raised. The settings of a paper are left as they are."""
    option = solver.capabilities.batch_option
    if option is None or solver.paper or workers == 1:
        return solver
    return replace(solver, **{option: _raised(solver, getattr(solver, option), workers, n)})


def _raised(solver: Algorithm, value: Any, workers: int, n: int) -> Any:
    if isinstance(value, Algorithm):  # an inner solver
        return for_workers(value, workers, n)
    if isinstance(value, tuple):  # the members of a combinator
        return tuple(for_workers(member, workers, n) for member in value)
    if value in ("opportunistic", "complete"):  # a kind of poll
        return "complete"
    if value is None:  # a number of polls, left to us
        each = _WITH_FEW_VARIABLES if n <= _FEW_VARIABLES else _POLL_POINTS_PER_WORKER
        polls = -(-workers * (1 if workers <= _FEW_WORKERS else each) // solver.batch_size(n))
        return polls if polls > 1 else None
    multiple = -(-value // workers) * workers
    return max(value, min(multiple, solver.capabilities.max_batch or multiple))
