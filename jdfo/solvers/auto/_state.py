"""The state of `Auto`, and its moves as the arms of one bandit."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.parts.bandit import Bandit
from jdfo.parts.points import Point, no_point_with_constraints
from jdfo.parts.sampler import Sampler
from jdfo.parts.step_constraints import Failures
from jdfo.parts.surrogate import Curvature, ModelHistory, has_too_many_variables
from jdfo.parts.trust_region import StepPrediction
from jdfo.solvers.auto._archive import FrontGap, GapArchive
from jdfo.solvers.auto.moves._move import Move, tree_repeat

NO_ARM = -1  # for the starts and the sampler's points
DEFAULT_STEP_SIZE = 0.1  # of a member that came neither from a gap nor from a trust region


class MoveSet:
    """The moves of a run. Their arms are numbered consecutively."""

    def __init__(self, moves: Sequence[Move]) -> None:
        self.moves, self.arms = moves, [arm for move in moves for arm in move.arms()]

    def each(self, arm: Array) -> Iterator[tuple[Move, Array, Array]]:
        """Each move, whether `arm` is one of its own, and which of them."""
        first = 0
        for move in self.moves:
            count = len(move.arms())
            yield move, arm == first if count == 1 else (arm >= first) & (arm < first + count), arm - first
            first += count

    def holds(self, arm: Array, test: Callable[[Move], bool]) -> Array:
        """Whether `arm` belongs to a move that passes the `test`."""
        drawn = (drawn for move, drawn, _ in self.each(arm) if test(move))
        return functools.reduce(jnp.logical_or, drawn, jnp.array(False))


class RowTask(NamedTuple):
    """Where the point in one row of the batch came from. It lasts several steps if the point is repaired."""

    arm: Array
    gap: FrontGap
    radius: Array  # the trust region's, for a repair
    step_size: Array  # the point's, if it enters the archive
    prediction: StepPrediction
    repairs: Array  # how many have been asked for; with 0, the row is free for another move
    last_point: Point  # the one to repair
    refusals: Array | None  # of a model step, in a row. The move then tries again, at the same gap

    @staticmethod
    def idle(run: RunContext) -> "RowTask":
        dtype = run.space.dtype
        return RowTask(
            arm=jnp.full((), NO_ARM, np.int32),
            gap=FrontGap.none(dtype),
            radius=jnp.zeros((), dtype),
            step_size=jnp.zeros((), dtype),
            prediction=StepPrediction.none(dtype),
            repairs=jnp.zeros((), np.int32),
            last_point=no_point_with_constraints(run),
            refusals=None if run.feasible is None else jnp.zeros((), np.int32),
        )


class AutoState(NamedTuple):
    sampler: Sampler
    archive: GapArchive
    history: ModelHistory
    failures: Failures
    curvature: Curvature
    bandit: Bandit
    moves: dict[str, Any]  # each move's own state, by name
    tasks: RowTask  # one for each row of the batch
    # If batches overlap: the probes and the step of each arm's descent in this batch, and in detached ones.
    taken: Array | None  # (arms, n + 1)
    under_way: Array | None

    @staticmethod
    def of(run: RunContext, moves: MoveSet, batch: int, capacity: int) -> "AutoState":
        sampler = Sampler.of(run, batch)
        nothing = jnp.zeros((len(moves.arms), run.space.n + 1), bool) if run.overlapping else None
        return AutoState(
            sampler=sampler,
            archive=GapArchive.empty(run, capacity),
            history=ModelHistory.empty(run),
            failures=Failures.empty(run.space),
            curvature=Curvature.flat(run, linear=has_too_many_variables(run.space)),
            bandit=Bandit.of(moves.arms, run.space.dtype),
            moves={move.name: move.init(sampler.rng) for move in moves.moves},
            tasks=tree_repeat(RowTask.idle(run), batch),
            taken=nothing,
            under_way=nothing,
        )

    @property
    def evicted(self) -> Array:
        return self.archive.points.evicted
