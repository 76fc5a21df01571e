"""Running a JAX problem in compiled chunks, each of which logs what it evaluated.

The history thus lives outside the state, the budget sets no shape, and Ctrl-C is noticed between chunks.
"""

import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core import steps
from jdfo.core.algorithm import Algorithm
from jdfo.core.problem import Problem
from jdfo.core.run import RunSpec
from jdfo.core.state import State
from jdfo.core.status import Status
from jdfo.drivers.compiled.chunk_log import ChunkLog, borrowed, log_shapes
from jdfo.drivers.compiled.compiler import compiled_pair
from jdfo.drivers.log import Log
from jdfo.drivers.prepared import PreparedRun, ProgressCallback
from jdfo.drivers.results.making import make_result
from jdfo.drivers.results.result import Result
from jdfo.drivers.stopping.rules import StoppingRules
from jdfo.jaxutils.control import any_in_batch, batched_while
from jdfo.jaxutils.sorting import inverse_permutation

# A chunk is sized to take about `_CHUNK_SECONDS`, which bounds the delay of Ctrl-C and of the progress bar.
_FIRST_ROWS = 8
_CHUNK_SECONDS = 0.2
_POLL_SECONDS = 0.01
_SHARE_OF_TIME_LEFT = 0.5  # the most that a chunk is sized to take of what `max_time` leaves
# For each problem and kind of solver, the rows that a first chunk may have, as an earlier run has shown.
_first_rows: WeakKeyDictionary[Problem, dict[Any, int]] = WeakKeyDictionary()


class Chunk(NamedTuple):
    state: State
    log: ChunkLog
    checkpoint: Any  # for `steps.rewound`, in case the budget has cut the last batch short


def chunk(
    solver: Algorithm, problem: Problem, state: State, log: ChunkLog, rows: Array, batched: bool = False
) -> Chunk:
    """Step until `rows` evaluations are made, or the log is full. With `batched`, it is under `vmap`."""
    run, before = state._run, state.evaluations
    batch_size = solver.batch_size(run.space.n)
    rows = jnp.minimum(rows, len(log.points) - batch_size)

    def unfinished(carry: Chunk) -> Array:
        now = carry.state
        return ~now.done & ~any_in_batch(now.evaluations - before >= rows)

    def step(carry: Chunk) -> Chunk:
        state, (points, outputs), checkpoint = carry
        following, batch, output = steps.step(solver, problem, state, looping=True, branch=False)
        # The evaluated rows go first, in the order of their ids. The next step overwrites the rest.
        rank = following._ledger.pending.id - state._ledger.results
        order = inverse_permutation(jnp.where(batch.mask, rank, -1), batch_size)

        def append(log: Array, new: Array) -> Array:
            return jax.lax.dynamic_update_slice_in_dim(
                log, new.at[order].get(mode="clip"), state.evaluations - before, 0
            )

        log = ChunkLog(append(points, batch.x), append(outputs, jnp.concatenate(output, axis=1)))
        return Chunk(following, log, checkpoint)

    if batched or batch_size == 1:  # no step spoils the state
        return batched_while(unfinished, step, Chunk(state, log, None))

    def from_checkpoint(carry: Chunk) -> Chunk:
        """One step, and more for as long as the budget cannot cut their batches short."""

        def goes_on(inner: tuple[Array, Chunk]) -> Array:
            first, now = inner
            return first | (unfinished(now) & (run.budget - now.state.evaluations >= batch_size))

        start = jnp.array(True), carry._replace(checkpoint=None)
        _, ended = jax.lax.while_loop(goes_on, lambda inner: (jnp.array(False), step(inner[1])), start)
        return ended._replace(checkpoint=carry.state._algorithm)

    return jax.lax.while_loop(unfinished, from_checkpoint, Chunk(state, log, state._algorithm))


_VMAPPED = jax.vmap(steps.init), jax.vmap(functools.partial(chunk, batched=True), (0, 0, 0, 0, None))


class Compiled(NamedTuple):
    """Runs with their compiled code, ready to start."""

    runs: Sequence[PreparedRun]
    batched: bool
    log_shapes: ChunkLog
    start: Callable[[], State]
    advance: Callable[[State, ChunkLog, Any], Chunk]

    def points_so_far(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the first run, without its recorded outputs."""
        prepared = self.runs[0]
        return prepared.log.points(), prepared.log.values()[:, : sum(prepared.spec.counts)]

    def run(self, report: ProgressCallback, rules: StoppingRules | None = None) -> list[Result]:
        """`rules` are for a single run."""
        rules = rules or StoppingRules()
        with borrowed(self.log_shapes) as held:
            state, checkpoint, stopped = _drive(self, held, report, rules)
        if not self.batched:
            return [make_result(self.runs[0], state, checkpoint=checkpoint, stopped=stopped, note=rules.note)]
        states = jax.device_get(state)
        return [
            make_result(prepared, jax.tree.map(itemgetter(i), states)) for i, prepared in enumerate(self.runs)
        ]


def compile_one(prepared: PreparedRun) -> Compiled:
    log = log_shapes(prepared)
    code = _compiled_with(steps.init, chunk, log, prepared.solver, prepared.problem, prepared.spec)
    return Compiled([prepared], False, log, *code)


def compile_together(runs: Sequence[PreparedRun], size: int) -> Compiled:
    """Runs that differ only in traced values, as one vmapped batch, filled up to `size` with idle runs."""
    each = [(prepared.solver, prepared.problem, prepared.spec) for prepared in runs]
    idle = runs[0].solver, runs[0].problem, replace(runs[0].spec, budget=np.int32(0))
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *each, *[idle] * (size - len(runs)))
    log = log_shapes(runs[0], size)
    return Compiled(runs, True, log, *_compiled_with(*_VMAPPED, log, *stacked))


def run_one(prepared: PreparedRun, report: ProgressCallback, rules: StoppingRules | None = None) -> Result:
    return compile_one(prepared).run(report, rules)[0]


def _compiled_with(
    start: Any, advance: Any, log: ChunkLog, solver: Algorithm, problem: Problem, spec: RunSpec
) -> tuple[Any, Any]:
    start, advance = compiled_pair(
        start, (solver, spec), advance, lambda state: (solver, problem, state, log, np.int32(0)), donated=(3,)
    )
    return functools.partial(start, solver, spec), functools.partial(advance, solver, problem)


def _drive(
    compiled: Compiled, held: list[ChunkLog], report: ProgressCallback, rules: StoppingRules
) -> tuple[State, Any, Status]:
    """The last state, the checkpoint for `steps.rewound` if it needs one, and the status if it still runs."""
    logs = [prepared.log for prepared in compiled.runs]
    first_rows = _first_rows.setdefault(compiled.runs[0].problem, {})
    kind = compiled.batched, jax.tree.structure(compiled.runs[0].solver)
    rows = 1 if rules.is_timed else first_rows.get(kind, _FIRST_ROWS)
    state, seconds, checkpoint = compiled.start(), 0.0, None
    try:
        while not (stopped := rules.after_evaluations(compiled)) and not np.asarray(state.status).all():
            started, is_first = time.perf_counter(), not seconds
            due = rules.evaluations_until_due(len(logs[0]))
            made = compiled.advance(state, held.pop(), np.int32(min(rows, due)))
            # One step may take longer than a chunk should. Ctrl-C then abandons it.
            while seconds > 2 * _CHUNK_SECONDS and not made.log.points.is_ready():
                time.sleep(_POLL_SECONDS)
                report(0)
            counts = np.asarray(made.state.evaluations).reshape(-1)[: len(logs)] - [len(log) for log in logs]
            _copy(made.log, counts, logs)
            held.append(made.log)
            state, seconds = made.state, time.perf_counter() - started
            if made.checkpoint is not None and np.asarray(state._ledger.pending.open):
                checkpoint = made.checkpoint
            allowed = min(_CHUNK_SECONDS, _SHARE_OF_TIME_LEFT * rules.seconds_left())
            rows = int(np.clip(counts.max() * allowed / seconds, 1, made.log.points.shape[-2]))
            if is_first and not rules.is_timed:
                first_rows[kind] = rows
            report(int(counts.sum()))
    except KeyboardInterrupt:
        stopped = None
    return state, checkpoint, stopped or Status.INTERRUPTED


def _copy(source: ChunkLog, counts: np.ndarray, logs: Sequence[Log]) -> None:
    """No view of `source` outlives this call, since one would keep it from being donated."""
    points, outputs = (np.asarray(array).reshape(-1, *array.shape[-2:]) for array in source)
    for log, x, values, count in zip(logs, points, outputs, counts, strict=False):
        log.extend(x[:count], values[:count])
