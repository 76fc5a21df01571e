"""Running a JAX problem in compiled chunks, each of which logs what it evaluated.

The history thus lives outside the state, the budget sets no shape, and Ctrl-C is noticed between chunks.
"""

import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core import steps
from jdfo.core.algorithm import Algorithm
from jdfo.core.problem import Problem
from jdfo.core.run import RunSpec
from jdfo.core.state import State
from jdfo.drivers.compiled.compiler import compiled_pair
from jdfo.drivers.prepared import PreparedRun, ProgressCallback
from jdfo.drivers.results.result import Result, make_result
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.control import any_in_batch, batched_while
from jdfo.jaxutils.reductions import count_before, first_true

LOG_ROWS = 8192
# A chunk is sized to take about `_CHUNK_SECONDS`, which bounds the delay of Ctrl-C and of the progress bar.
_FIRST_ROWS = 256
_CHUNK_SECONDS = 0.2
Carry = tuple[State, Array, Array]  # with the chunk's points and outputs


def chunk(solver: Algorithm, problem: Problem, state: State, rows: Array) -> Carry:
    """Step for about `rows` evaluations. The two arrays begin with their points and outputs."""
    run, before = state._run, state.evaluations
    batch_size = solver.batch_size(run.space.n)
    widths = len(problem.integer), sum(run.counts)
    points, outputs = (jnp.zeros((LOG_ROWS + batch_size, width), run.space.dtype) for width in widths)

    def unfinished(carry: Carry) -> Array:
        return ~carry[0].done & ~any_in_batch(carry[0].evaluations - before >= rows)

    def step(carry: Carry) -> Carry:
        state, points, outputs = carry
        following, batch, output = steps.step(solver, problem, state, looping=True, branch=False)
        # The evaluated rows go first. The next step overwrites the rest.
        rank = count_before(batch.mask)
        order = first_true(batch.mask[None] & (rank[None] == indices(batch_size)[:, None]))

        def append(log: Array, new: Array) -> Array:
            return jax.lax.dynamic_update_slice_in_dim(
                log, new.at[order].get(mode="clip"), state.evaluations - before, 0
            )

        return following, append(points, batch.x), append(outputs, jnp.concatenate(output, axis=1))

    def steps_with_whole_batches(first: Carry) -> Carry:
        """Only the first of these steps can be cut short by the budget, so only that may need rewinding."""

        def more(loop: tuple[Carry, Array]) -> Array:
            (now, _, _), is_first = loop
            may_be_cut = any_in_batch(~now.done & (now._ledger.budget - now.evaluations < batch_size))
            return unfinished(loop[0]) & (is_first | ~may_be_cut)

        start = first, jnp.array(True)
        (last, points, outputs), _ = batched_while(
            more, lambda loop: (step(loop[0]), jnp.array(False)), start
        )
        return steps.rewound(solver, first[0], last), points, outputs

    body = step if batch_size == 1 else steps_with_whole_batches
    return batched_while(unfinished, body, (state, points, outputs))


_VMAPPED = jax.vmap(steps.init), jax.vmap(chunk, (0, 0, 0, None))


class Compiled(NamedTuple):
    """Runs with their compiled code, ready to start."""

    runs: Sequence[PreparedRun]
    batched: bool
    start: Callable[[], State]
    advance: Callable[[State, Any], Carry]

    def run(self, report: ProgressCallback) -> list[Result]:
        state = _drive(self, report)
        if not self.batched:
            return [make_result(prepared, state) for prepared in self.runs]
        states = jax.device_get(state)
        return [
            make_result(prepared, jax.tree.map(itemgetter(i), states)) for i, prepared in enumerate(self.runs)
        ]


def compile_one(prepared: PreparedRun) -> Compiled:
    return Compiled(
        [prepared],
        False,
        *_compiled_with(steps.init, chunk, prepared.solver, prepared.problem, prepared.spec),
    )


def compile_together(runs: Sequence[PreparedRun], size: int) -> Compiled:
    """Runs that differ only in traced values, as one vmapped batch, filled up to `size` with idle runs."""
    each = [(prepared.solver, prepared.problem, prepared.spec) for prepared in runs]
    idle = runs[0].solver, runs[0].problem, replace(runs[0].spec, budget=np.int32(0))
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *each, *[idle] * (size - len(runs)))
    return Compiled(runs, True, *_compiled_with(*_VMAPPED, *stacked))


def run_one(prepared: PreparedRun, report: ProgressCallback) -> Result:
    return compile_one(prepared).run(report)[0]


def _compiled_with(
    start: Any, advance: Any, solver: Algorithm, problem: Problem, spec: RunSpec
) -> tuple[Any, Any]:
    start, advance = compiled_pair(
        start, (solver, spec), advance, lambda state: (solver, problem, state, np.int32(0))
    )
    return functools.partial(start, solver, spec), functools.partial(advance, solver, problem)


def _drive(compiled: Compiled, report: ProgressCallback) -> State:
    logs = [prepared.log for prepared in compiled.runs]
    state, rows = compiled.start(), _FIRST_ROWS
    try:
        while not np.asarray(state.status).all():
            started = time.perf_counter()
            following, *arrays = compiled.advance(state, np.int32(rows))
            counts = np.asarray(following.evaluations).reshape(-1)[: len(logs)] - [len(log) for log in logs]
            points, outputs = (np.asarray(array).reshape(-1, *array.shape[-2:]) for array in arrays)
            for log, x, values, count in zip(logs, points, outputs, counts, strict=False):
                log.extend(x[:count], values[:count])
            state = following
            rows = max(1, min(int(rows * _CHUNK_SECONDS / (time.perf_counter() - started)), LOG_ROWS))
            report(int(counts.sum()))
    except KeyboardInterrupt:
        pass
    return state
