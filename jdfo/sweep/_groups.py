"""Dividing the missing runs into groups: each is computed in one go, and stored in one file."""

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
from jdfo.drivers.compiled.chunks import LOG_ROWS
from jdfo.drivers.compiled.compiler import signature
from jdfo.drivers.prepared import prepare
from jdfo.sweep._config import Config
from jdfo.sweep._runs import Key

# What JAX, the compiler and the compiled code need, whatever the runs.
RESERVED_BYTES = 10**9
_EVALUATIONS_IN_TURN, _RUNS_IN_TURN = 200_000, 32


class Task(NamedTuple):
    """One run, with all that another process needs to make it."""

    key: Key
    solver: Solver
    problem: Problem
    x0: Any


class Group(NamedTuple):
    """Runs that the same compiled code serves."""

    tasks: Sequence[Task]
    budget: int
    dtype: str
    batch: int  # how many runs to vmap, idle ones included; 0 to run them in turn
    bytes: int  # an upper estimate of the memory that it needs


def plan(
    config: Config, missing: list[Key], lanes: int, memory: int, batched: bool, shared: bool
) -> list[Group]:
    """Groups for `lanes` workers, in the order to start them. `memory` is `shared`, or is each one's."""
    subjects = config.problems
    # Families take in every problem of the config, so that a resumed sweep compiles the same code.
    members = dict(zip(subjects, in_families([s.problem for s in subjects.values()], batched), strict=True))
    alike: dict[Hashable, list[Task]] = {}
    kinds: dict[Hashable, Hashable] = {}
    for key in missing:
        solver, problem = config.solvers[key.solver].solver, members[key.problem]
        x0 = subjects[key.problem].x0(key.seed, key.start)
        if (pairing := (key.solver, key.problem, np.size(x0))) not in kinds:
            kinds[pairing] = _Once(signature(solver, problem, x0 if x0 is None else np.asarray(x0)))
        alike.setdefault(kinds[pairing], []).append(Task(key, solver, problem, x0))
    rounds = []
    for tasks in alike.values():
        working, kept = _bytes_for_run(tasks[0], config, memory)
        if isinstance(tasks[0].problem, BlackBox):
            largest, each, batch = 1, kept, False
        elif batched:
            share = -(-len(tasks) // len(devices.devices()))
            largest, each, batch = min(share, devices.RUNS_PER_BATCH), working + kept, True
        else:
            share = min(len(missing) // (4 * lanes), _EVALUATIONS_IN_TURN // config.budget, _RUNS_IN_TURN)
            largest, each, batch = share, kept, False
        pieces = devices.split_evenly(
            tasks, max(1, min(largest, (memory // (lanes if shared else 1) - working) // each))
        )
        size = len(pieces[0])
        needed = size * each + (0 if batch else working)
        rounds.append([Group(piece, config.budget, config.dtype, size * batch, needed) for piece in pieces])
    return _compiling_ahead(rounds, lanes)


class _Once:
    """A key whose hash, which is slow to compute, is computed once."""

    def __init__(self, key: Hashable) -> None:
        self.key, self.hash = key, hash(key)

    def __hash__(self) -> int:
        return self.hash

    def __eq__(self, other: Any) -> bool:
        return bool(self.key == other.key)


def _bytes_for_run(task: Task, config: Config, memory: int) -> tuple[int, int]:
    """What a run needs while it goes, and at most what is kept of it until its group is stored."""
    columns = len(task.problem.integer) + sum(config.problems[task.key.problem].counts) + 1
    history = 8 * columns * config.budget
    try:
        spec = prepare(task.solver, task.problem, 1, task.key.seed, task.x0).spec
        leaves = jax.tree.leaves(jax.eval_shape(_begin, task.solver, spec))
    except Exception:  # the run will fail, and say why
        return 0, 1
    state = sum(leaf.size * leaf.dtype.itemsize for leaf in leaves)
    working = 4 * state + 3 * history + 2 * 8 * columns * LOG_ROWS
    if working + history > memory:
        raise InputError(
            f"With JAX's own share, one run of {task.key.solver} on {task.key.problem} may need "
            f"{(working + history + RESERVED_BYTES) / 1e9:.3g} GB, but the limit is "
            f"{(memory + RESERVED_BYTES) / 1e9:.3g} GB. Raise `memory`, or lower the budget."
        )
    return working, history


# The driver reuses this trace.
_begin = jax.jit(steps.init)


def _compiling_ahead(rounds: list[list[Group]], lanes: int) -> list[Group]:
    """The groups in order, but the first of each compilation early, so that the rest need not wait for it."""
    groups = [(place == 0, group) for round_ in rounds for place, group in enumerate(round_)]
    order = sorted(range(len(groups)), key=lambda i: i - 2 * lanes * groups[i][0])
    return [groups[i][1] for i in order]
