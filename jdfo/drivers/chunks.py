"""Running a JAX problem in compiled chunks, each of which logs what it evaluated.

The history thus lives outside the state, the budget sets no shape, and Ctrl-C gets a hearing between chunks.
"""

import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.loop import in_any_run, repeat_while
from jdfo.core.masked import Rows, count_before
from jdfo.core.problem import Problem
from jdfo.core.solver import Solver, advance, begin
from jdfo.core.state import Launch, State
from jdfo.drivers.result import Result, make_result

_LOG_ROWS = 4096
_FIRST_ROWS = 256
_CHUNK_SECONDS = 0.2


def chunk(solver: Solver, problem: Problem, state: State, rows: Array) -> tuple[State, Array]:
    """Step until about `rows` more evaluations are made. Their rows `[x, f, g, h]` head the returned log."""
    setting, before = state._setting, state.evaluations
    length = _LOG_ROWS + solver._batch_size(setting.space.n)
    log = Rows(jnp.zeros((length, len(problem.integer) + sum(setting.counts)), setting.space.dtype))

    def unfinished(carry: tuple[State, Rows]) -> Array:
        return ~carry[0].done & ~in_any_run(carry[0].evaluations - before >= rows)

    def step(carry: tuple[State, Rows]) -> tuple[State, Rows]:
        state, log = carry
        following, batch, output = advance(solver, problem, state)
        row = state.evaluations - before + count_before(batch.mask)
        return following, log.write(row, jnp.concatenate([batch.x, *output], axis=1), batch.mask)

    state, log = repeat_while(unfinished, step, (state, log))
    return state, log.data


_begin, _chunk = jax.jit(begin), jax.jit(chunk)
_begin_each = jax.jit(jax.vmap(begin, (None, 0)))
_chunk_each = jax.jit(jax.vmap(chunk, (None, 0, 0, None)))


def run_one(solver: Solver, problem: Problem, launch: Launch, report: Callable[[int], object]) -> Result:
    """One run. `report` hears how many evaluations each chunk made."""
    state, (log,) = _drive(_chunk, solver, problem, _begin(solver, launch), report)
    return make_result(solver, state, log)


def run_together(
    solver: Solver, problems: list[Problem], launches: list[Launch], report: Callable[[int], object]
) -> list[Result]:
    """Several runs as one vmapped batch."""
    problem, launch = (jax.tree.map(lambda *leaves: np.stack(leaves), *trees) for trees in (problems, launches))
    states, logs = _drive(_chunk_each, solver, problem, _begin_each(solver, launch), report)
    states = jax.device_get(states)
    return [make_result(solver, jax.tree.map(lambda leaf, i=i: leaf[i], states), log) for i, log in enumerate(logs)]


def _drive(
    compiled: Callable[..., tuple[State, Array]],
    solver: Solver,
    problem: Problem,
    state: State,
    report: Callable[[int], object],
) -> tuple[State, list[np.ndarray]]:
    width = len(problem.integer) + sum(state._setting.counts)
    made = np.zeros(state.status.size, int)
    chunks, rows = [[np.zeros((0, width), state._setting.space.dtype)] * len(made)], _FIRST_ROWS
    try:
        while not np.all(np.asarray(state.status)):
            started = time.perf_counter()
            following, log = compiled(solver, problem, state, np.int32(rows))
            counts = np.asarray(following.evaluations).reshape(-1) - made
            logs = np.asarray(log).reshape(len(made), -1, width)
            chunks.append([part[:count] for part, count in zip(logs, counts, strict=True)])
            state, made = following, made + counts
            rows = int(np.clip(rows * _CHUNK_SECONDS / (time.perf_counter() - started), 1, _LOG_ROWS))
            report(int(counts.sum()))
    except KeyboardInterrupt:
        pass
    return state, [np.concatenate(parts) for parts in zip(*chunks, strict=True)]
