"""Dividing the missing runs into groups: each is one task for a worker, and is stored in one file."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jdfo.core import steps
from jdfo.core.errors import InputError
from jdfo.core.family import in_families
from jdfo.core.problem import BlackBox, Problem
from jdfo.core.solver import Solver
from jdfo.drivers.compiled import devices
from jdfo.drivers.compiled.chunk_log import log_shapes
from jdfo.drivers.compiled.compiler import signature
from jdfo.drivers.prepared import prepare
from jdfo.parts.population import Evolutionary
from jdfo.parts.ranking import table_bytes
from jdfo.sweep._config import SweepConfig
from jdfo.sweep._runs import RunKey

RESERVED_BYTES = 10**9  # for JAX, the compiler and the compiled code
# Limits on a group whose runs go one after another. They bound the work that is lost if the sweep is killed.
_MAX_GROUP_EVALUATIONS, _MAX_GROUP_RUNS = 200_000, 32
_MIN_GROUPS_PER_WORKER = 4  # so that the workers finish at about the same time
# The memory estimate allows for this many copies of a run's state, history and chunk log, in float64.
_STATE_COPIES, _HISTORY_COPIES, _LOG_COPIES, _FLOAT_BYTES = 4, 3, 2, 8


class RunTask(NamedTuple):
    """One run, with everything that another process needs to execute it."""

    key: RunKey
    solver: Solver
    problem: Problem
    x0: Any


class RunGroup(NamedTuple):
    """Runs that share their compiled code."""

    tasks: Sequence[RunTask]
    budget: int
    dtype: str
    populations: bool  # whether to record each run's final population
    batch: int  # the vmap size, padding included; 0 to run them one after another
    bytes: int  # an upper estimate of the memory that it needs


def plan_groups(
    config: SweepConfig, missing: list[RunKey], workers: int, memory: int, batched: bool, shared: bool
) -> list[RunGroup]:
    """The groups, in the order to start them. `memory` is `shared` among the workers, or is each one's."""
    memory_per_worker = memory // workers if shared else memory
    by_compilation = []
    for tasks in _tasks_by_compilation(config, missing, batched):
        working, stored = _estimate_memory(tasks[0], config, memory)
        is_black_box = isinstance(tasks[0].problem, BlackBox)
        vmapped = batched and not is_black_box
        if is_black_box:
            limit = 1
        elif vmapped:
            limit = min(math.ceil(len(tasks) / len(devices.devices())), devices.RUNS_PER_BATCH)
        else:
            share = len(missing) // (_MIN_GROUPS_PER_WORKER * workers)
            limit = min(share, _MAX_GROUP_EVALUATIONS // config.budget, _MAX_GROUP_RUNS)
        per_run = working + stored if vmapped else stored
        pieces = devices.split_evenly(tasks, max(1, min(limit, (memory_per_worker - working) // per_run)))
        size = len(pieces[0])
        batch, needed = (size, size * per_run) if vmapped else (0, size * per_run + working)
        first = RunGroup(
            tasks=pieces[0], budget=config.budget, dtype=config.dtype, populations=config.populations,
            batch=batch, bytes=needed,
        )  # fmt: skip
        by_compilation.append([first._replace(tasks=piece) for piece in pieces])
    return _start_order(by_compilation, workers)


def _tasks_by_compilation(config: SweepConfig, missing: list[RunKey], batched: bool) -> list[list[RunTask]]:
    # Families include every problem of the config, so that a resumed sweep compiles the same code.
    members = in_families([labelled.problem for labelled in config.problems.values()], batched)
    problems = dict(zip(config.problems, members, strict=True))
    by_signature: dict[Hashable, list[RunTask]] = {}
    by_labels: dict[Hashable, list[RunTask]] = {}  # the same lists; a signature is slow to compute and hash
    for key in missing:
        solver, problem = config.solvers[key.solver].solver, problems[key.problem]
        x0 = config.problems[key.problem].x0(key.seed, key.start)
        if (labels := (key.solver, key.problem, np.size(x0))) not in by_labels:
            compilation = signature(solver, problem, x0 if x0 is None else np.asarray(x0))
            by_labels[labels] = by_signature.setdefault(compilation, [])
        by_labels[labels].append(RunTask(key=key, solver=solver, problem=problem, x0=x0))
    return list(by_signature.values())


def _estimate_memory(task: RunTask, config: SweepConfig, memory: int) -> tuple[int, int]:
    """Upper estimates in bytes: of a run's working memory, and of its result until the group is stored."""
    columns = len(task.problem.integer) + sum(config.problems[task.key.problem].counts) + 1
    history = _FLOAT_BYTES * columns * config.budget
    try:
        prepared = prepare(task.solver, task.problem, config.budget, task.key.seed, task.x0)
        spec = prepared.spec
        leaves = jax.tree.leaves(jax.eval_shape(_begin, task.solver, spec))
    except Exception:  # the run will fail too, and report the reason
        return 0, 1
    state, log = (
        sum(each.size * each.dtype.itemsize for each in part) for part in (leaves, log_shapes(prepared))
    )
    working = _STATE_COPIES * state + _HISTORY_COPIES * history + _LOG_COPIES * log
    for part in jax.tree.leaves(task.solver, is_leaf=lambda node: isinstance(node, Evolutionary)):
        if isinstance(part, Evolutionary):
            working += table_bytes(part.population + part.batch_size(1), spec.counts.objectives)
    if working + history > memory:
        raise InputError(
            f"Including JAX's own memory, one run of {task.key.solver} on {task.key.problem} may need "
            f"{(working + history + RESERVED_BYTES) / 1e9:.3g} GB, but the limit is "
            f"{(memory + RESERVED_BYTES) / 1e9:.3g} GB. Raise `memory`, or lower the budget."
        )
    return working, history


# The driver reuses this trace.
_begin = jax.jit(steps.init)


def _start_order(by_compilation: list[list[RunGroup]], workers: int) -> list[RunGroup]:
    """The first group of each compilation starts early, so that the others do not wait for the compiler."""
    groups = [group for alike in by_compilation for group in alike]
    lead = [2 * workers if i == 0 else 0 for alike in by_compilation for i in range(len(alike))]
    return [groups[i] for i in sorted(range(len(groups)), key=lambda i: i - lead[i])]
