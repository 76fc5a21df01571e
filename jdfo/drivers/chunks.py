"""Running a JAX problem in compiled chunks, each of which logs what it evaluated.

The history thus lives outside the state, the budget sets no shape, and Ctrl-C gets a hearing between chunks.
"""

import time
from collections.abc import Callable
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.fold import count_before, first_true
from jdfo.core.loop import in_any_run, repeat_while
from jdfo.core.masked import indices
from jdfo.core.problem import Problem
from jdfo.core.solver import Solver, advance, begin
from jdfo.core.state import Launch, State
from jdfo.drivers.compiler import compiled_pair
from jdfo.drivers.job import Job, Report
from jdfo.drivers.log import Log
from jdfo.drivers.result import Result, make_result

_LOG_ROWS = 8192
_FIRST_ROWS = 256
_CHUNK_SECONDS = 0.2


def chunk(solver: Solver, problem: Problem, state: State, rows: Array) -> tuple[State, Array, Array]:
    """Step until about `rows` more evaluations are made. Their points and outputs head the two arrays."""
    setting, before = state._setting, state.evaluations
    batch_size = solver._batch_size(setting.space.n)
    widths = len(problem.integer), sum(setting.counts)
    points, outputs = (jnp.zeros((_LOG_ROWS + batch_size, width), setting.space.dtype) for width in widths)

    def unfinished(carry: tuple[State, Array, Array]) -> Array:
        return ~carry[0].done & ~in_any_run(carry[0].evaluations - before >= rows)

    def step(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, points, outputs = carry
        following, batch, output = advance(solver, problem, state, looping=True)
        # The evaluated rows go first. The next step overwrites the rest.
        rank = count_before(batch.mask)
        order = first_true(batch.mask[None] & (rank[None] == indices(batch_size)[:, None]))

        def append(log: Array, new: Array) -> Array:
            return jax.lax.dynamic_update_slice_in_dim(
                log, new.at[order].get(mode="clip"), state.evaluations - before, 0
            )

        return following, append(points, batch.x), append(outputs, jnp.concatenate(output, axis=1))

    return repeat_while(unfinished, step, (state, points, outputs))


_ONE = begin, chunk
_TOGETHER = jax.vmap(begin, (None, 0)), jax.vmap(chunk, (None, 0, 0, None))


def run_one(job: Job, report: Report) -> Result:
    state = _drive(*_ONE, job.solver, job.problem, job.launch, [job.log], report)
    return make_result(job.solver, state, job.log)


def run_together(jobs: list[Job], report: Report) -> list[Result]:
    """Several runs of one solver, as one vmapped batch."""
    solver, logs = jobs[0].solver, [job.log for job in jobs]
    each = [(job.problem, job.launch) for job in jobs]
    problem, launch = jax.tree.map(lambda *leaves: np.stack(leaves), *each)
    states = jax.device_get(_drive(*_TOGETHER, solver, problem, launch, logs, report))
    return [make_result(solver, jax.tree.map(itemgetter(i), states), log) for i, log in enumerate(logs)]


def _drive(
    start: Callable[..., State],
    go_on: Callable[..., tuple[State, Array, Array]],
    solver: Solver,
    problem: Problem,
    launch: Launch,
    logs: list[Log],
    report: Report,
) -> State:
    start, go_on = compiled_pair(
        start, (solver, launch), go_on, lambda state: (solver, problem, state, np.int32(0))
    )
    state, rows = start(solver, launch), _FIRST_ROWS
    try:
        while not np.asarray(state.status).all():
            started = time.perf_counter()
            following, *arrays = go_on(solver, problem, state, np.int32(rows))
            counts = np.asarray(following.evaluations).reshape(-1) - [len(log) for log in logs]
            points, outputs = (np.asarray(array).reshape(len(logs), *array.shape[-2:]) for array in arrays)
            for log, x, values, count in zip(logs, points, outputs, counts, strict=True):
                log.extend(x[:count], values[:count])
            state = following
            rows = max(1, min(int(rows * _CHUNK_SECONDS / (time.perf_counter() - started)), _LOG_ROWS))
            report(int(counts.sum()))
    except KeyboardInterrupt:
        pass
    return state
