"""The interface of a move."""

import abc
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import indices, masked_set, tree_index
from jdfo.jaxutils.reductions import approx_argmax
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import finite_or, round_mantissa
from jdfo.parts.bandit import Arm, Bandit
from jdfo.parts.points import Point
from jdfo.parts.step_constraints import Failures
from jdfo.parts.surrogate import ModelHistory
from jdfo.parts.trust_region import StepPrediction
from jdfo.solvers.auto._archive import FrontGap, GapArchive

T = TypeVar("T")
# After so many evaluations, and so many for each variable, a feasible point is overdue.
_PATIENCE, _PATIENCE_PER_VARIABLE = 50, 8


def feasibility_overdue(run: RunContext, archive: GapArchive, history: ModelHistory) -> Array:
    """Whether the run is probably at a local minimum of the violation, and has no feasible point.

    It then also seeks one among the points with the best objectives. That is futile with an equality.
    """
    patience = max(_PATIENCE, _PATIENCE_PER_VARIABLE * run.space.n)
    return ~archive.has_feasible & (history.added > patience) & (run.counts.equalities == 0)


class MoveContext(NamedTuple):
    """What a move is given for one row of the batch, when it proposes a point and when it gets the result."""

    rng: CounterRNG
    archive: GapArchive  # without the row's point
    history: ModelHistory  # likewise
    failures: Failures  # likewise
    gap: FrontGap  # for a move that `starts_at_gap`
    row: Array
    arm: Array  # which of the move's own arms was drawn
    refused: Array | None = None  # whether `feasible` refused the row's point; None without that test

    def best_ignoring_constraints(self, weights: Array) -> Point:
        """The recent point with the least weighted sum of normalised objectives, as if it were feasible.

        Beyond an infeasible band there may be a better island, to which only such points lead.
        """
        outputs, scale, m = self.history.outputs.data, self.archive.scale, len(weights)
        sums = jnp.sum((outputs[:, :m] - scale.ideal) * (weights * scale.per_unit), axis=1)
        slot = approx_argmax(indices(len(sums)) < self.history.added, -finite_or(sums))
        x, row = tree_index((self.history.x.data, outputs), slot)
        return Point(x=x, f=row[:m], violation=jnp.zeros((), x.dtype), constraints=row[m:])


@dataclass(frozen=True, kw_only=True)
class Move(abc.ABC):
    """One way to propose a point. Its fields are constants of the run, and its methods are pure."""

    name: ClassVar[str]  # for the option `without`
    starts_at_gap: ClassVar[bool] = False  # it needs a gap, whose parent is charged if the point is useless
    charges_neighbour: ClassVar[bool] = False  # the gap's other end is charged too
    uses_models: ClassVar[bool] = False  # `propose` returns a `StepRequest` in place of a point
    has_own_start: ClassVar[bool] = False  # a centre without outputs is evaluated, and not a random point
    overdue_bonus: ClassVar[float] = 0  # extra weight for its arms while `feasibility_overdue`

    run: RunContext
    batch: int
    capacity: int
    initial_step: Array

    @classmethod
    def applies(cls, run: RunContext) -> bool:
        """Whether the problem has variables that it can move. Most moves need one that has an order."""
        return not all(run.space.categories)

    @abc.abstractmethod
    def arms(self) -> list[Arm]:
        """Its arms of the bandit."""

    def init(self, rng: CounterRNG) -> Any:
        """Its first state: a pytree of fixed shapes, or None."""
        return None

    def bonus(self, state: Any, bandit: Bandit, evaluations: Array) -> Array:
        """Extra weight for its arms, for what it has learned about the problem and gains do not show."""
        return jnp.zeros((), self.run.space.dtype)

    @abc.abstractmethod
    def propose(self, state: Any, context: MoveContext) -> tuple[Any, Any]:
        """The next state, and a point `(n,)` or a request. A request without a centre gets a random point."""

    def is_free(self, state: Any, row: Array) -> Array:
        """Whether it can propose a point for that row, while its detached points are under way."""
        return jnp.array(True)

    def detached(self, state: Any, rows: Array) -> tuple[Any, Any]:
        """The state while the `rows` of a batch that it proposed are under way, and what `attached` needs."""
        return state, None

    def attached(self, state: Any, rows: Array, context: Any) -> Any:
        """The state in which `update` gets the results of those rows."""
        return state

    def wants_repair(self, state: Any, context: MoveContext, point: Point, nondominated: Array) -> Array:
        """Whether its infeasible point is worth moving to the nearest feasible one."""
        return nondominated

    def update(self, state: Any, context: MoveContext, point: Point, prediction: StepPrediction) -> Any:
        """The state after its point has been evaluated, and repaired if need be."""
        return state


def shifted(x: Array, offset: Array) -> Array:
    """`x + offset`, with the offset rounded so that every compilation gives the same sum."""
    return x + round_mantissa(offset, bits=24)


def tree_repeat(tree: T, count: int) -> T:
    """`count` copies, along a new leading axis."""
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *leaf.shape)), tree)


def tree_set(tree: T, slot: Array, value: T) -> T:
    """`tree` with one entry along the leading axis replaced."""
    return jax.tree.map(lambda leaf, new: masked_set(leaf, slot, new, jnp.array(True), axis=0), tree, value)
