"""The weighted sum, Tchebycheff's method, the weighted geometric mean and the ε-constraint method."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.errors import InputError
from jdfo.core.options import number, part, size, table
from jdfo.core.output import Counts
from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import take
from jdfo.solvers.local._mads import MADS
from jdfo.solvers.scalarized._base import (
    MIN_WEIGHT,
    ScalarizedSolver,
    ScalarizedState,
    ScalarSubproblem,
    SubproblemChoice,
)
from jdfo.solvers.scalarized._formulations import evenly_spread, on_simplex
from jdfo.solvers.scalarized._inner import inner_solver

Table = tuple[tuple[float, ...], ...]


def _row(rows: Any, state: ScalarizedState) -> Array:
    return take(jnp.asarray(np.asarray(rows, state.archive.f.dtype)), state.sequence.posed)


class WeightedSum(ScalarizedSolver):
    """The weighted sum of the objectives, for one set of weights after another.

    Each objective is first minimised alone. Every later run starts at the point found so far that is best for
    it, and all share one archive and one cache. No weights lead to a concave part of a front.

    Args:
        weights: Rows of m weights. The solver has converged after the last. By default, they spread evenly
            for as long as the budget lasts. With `scale`, they apply to objectives divided by their range on
            the front.
        inner: The solver of the subproblems: any that takes one objective, or its name. Its own options about
            starts, scaling and the cache have no effect. For a `Problem` that JAX can differentiate, it may
            be an optax optimiser, whose steps are projected onto the box.
        runs: One run may spend the budget divided by this, and at least 5(n + 1) evaluations, or five
            generations of a population. Listed subproblems share the budget evenly with the m minima.
        refinement: A run ends once its step size has shrunk to this share of the initial one, since a front
            needs many good points more than a few exact ones. The first minima and listed subproblems go on.
        revisit: After this many subproblems, minimise each objective again. 0 is never.
        capacity: The most points in the archive.
        start: Without `x0`, how to place the first points, as in `DMS`.
        start_size: How many of them.

    `Solver` has the remaining options.

    Examples:
        >>> import jdfo, optax
        >>> solver = jdfo.WeightedSum(inner=optax.adam(0.02))
        >>> result = jdfo.minimize(jdfo.problems.get("SP1"), solver, budget=300)
        >>> result.evaluations, result.jacobians
        (300, 300)

    References:
        Zadeh, Optimality and non-scalar-valued performance criteria, IEEE Transactions on Automatic Control 8
        (1963) 59-60.
    """

    weights: Table | None = table()

    @property
    def _listed(self) -> Table | None:
        return self.weights

    def check_options(self, counts: Counts) -> None:
        super().check_options(counts)
        if self.weights is None:
            return
        rows = np.array(self.weights)
        if rows.shape[1] != counts.objectives:
            raise InputError(
                f"weights has rows of {rows.shape[1]}, but there are {counts.objectives} objectives."
            )
        if not (np.isfinite(rows).all() and rows.min() >= 0 and rows.max(axis=1).all()):
            raise InputError("weights must be finite and at least 0, with a positive one in each row.")

    def _choose(self, run: RunContext, state: ScalarizedState, units: ScalarSubproblem) -> SubproblemChoice:
        if self.weights is None:
            return SubproblemChoice(on_simplex(evenly_spread(run, state.sequence.posed)))
        return SubproblemChoice(_row(self.weights / np.sum(self.weights, axis=1, keepdims=True), state))

    def _formulation(self, scaled: Array, vector: Array) -> Array:
        return jnp.sum(jnp.maximum(vector, MIN_WEIGHT) * scaled, axis=-1)


class Tchebycheff(WeightedSum):
    """Tchebycheff's method: the largest weighted distance from the ideal point.

    It takes one set of weights after another. Some weights lead to each point of a front, whatever its shape.

    Args:
        augmentation: The weight of the objectives' sum, which is added so that no run ends at a point that is
            only weakly optimal.

    `WeightedSum` has the remaining options.

    Examples:
        >>> import jdfo
        >>> solver = jdfo.Tchebycheff(inner="nelder-mead", weights=[[1, 1], [1, 3]])
        >>> jdfo.minimize(jdfo.problems.get("SP1"), solver, budget=2000).status
        <Status.CONVERGED: 2>

    References:
        Bowman, On the relationship of the Tchebycheff norm and the efficient frontier of multiple-criteria
        objectives, in Multiple Criteria Decision Making, Springer (1976) 76-86.
    """

    augmentation: Any = number(default=1e-4, least=0)

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = ScalarizedSolver.PAPER_OPTIONS | {"augmentation": 0.0}

    def _formulation(self, scaled: Array, vector: Array) -> Array:
        return jnp.max(vector * scaled, axis=-1) + self.augmentation * jnp.sum(scaled, axis=-1)


class GeometricMean(WeightedSum):
    """The greatest weighted geometric mean of the distances from the nadir point.

    It takes one set of weights after another. The nadir point holds each objective's worst value on the front
    so far. So the objectives may have any sign, and neither their units nor their origins matter.

    `WeightedSum` has the options.

    Examples:
        >>> import jdfo
        >>> solver = jdfo.GeometricMean(weights=[1, 1])
        >>> jdfo.minimize(jdfo.problems.get("SP1"), solver, budget=3000).status
        <Status.CONVERGED: 2>

    References:
        Custódio, Emmerich and Madeira, Recent developments in derivative-free multiobjective optimisation,
        Computational Technology Reviews 5 (2012) 1-30, section 3.2.
    """

    @property
    def _scales_objectives(self) -> bool:
        return True

    def _formulation(self, scaled: Array, vector: Array) -> Array:
        """Minus the mean. Beyond the nadir point, which scaling puts at 1, the excess over it leads back."""
        excess = jnp.max(scaled, axis=-1) - 1
        logarithms = jnp.log(jnp.where(scaled < 1, 1 - scaled, 1))
        mean = jnp.exp(jnp.sum(jnp.maximum(vector, MIN_WEIGHT) * logarithms, axis=-1))
        return jnp.where(excess < 0, -mean, excess)


class EpsilonConstraint(ScalarizedSolver):
    """One objective under limits on the others, for one set of limits after another.

    Some limits lead to each point of a front, whatever its shape. The default inner solver is MADS with the
    progressive barrier, since each optimum lies on a limit.

    Args:
        objective: The one to optimise, counted from 0.
        limits: Rows of m - 1 worst allowed values for the other objectives, in the user's units and signs.
            The solver has converged after the last. By default, they spread evenly over the front's range.

    `WeightedSum` has the remaining options.

    Examples:
        >>> import jdfo
        >>> solver = jdfo.EpsilonConstraint(objective=1)
        >>> jdfo.minimize(jdfo.problems.get("SP1"), solver, budget=300).evaluations
        300

    References:
        Haimes, Lasdon and Wismer, On a bicriterion formulation of the problems of integrated system
        identification and system optimization, IEEE Transactions on Systems, Man, and Cybernetics 1 (1971)
        296-297.
    """

    inner: Any = part(inner_solver, default=MADS(initial_step=0.25))
    objective: int = size(default=0, minimum=0)
    limits: Table | None = table()

    @property
    def _listed(self) -> Table | None:
        return self.limits

    @property
    def _scales_objectives(self) -> bool:
        """The method has no units, but `MIN_WEIGHT` on a much larger objective would give it some."""
        return True

    def check_options(self, counts: Counts) -> None:
        m = counts.objectives
        if self.objective >= m:
            raise InputError(f"objective={self.objective} does not exist. The {m} objectives count from 0.")
        if self.limits is not None and len(self.limits[0]) != m - 1:
            raise InputError(
                f"limits has rows of {len(self.limits[0])}, but each needs {m - 1}, one for every objective "
                "that is not optimised. For several subproblems, write a row for each, such as [[1], [2]]."
            )
        super().check_options(counts)

    def _choose(self, run: RunContext, state: ScalarizedState, units: ScalarSubproblem) -> SubproblemChoice:
        if self.limits is None:
            shares = jnp.insert(evenly_spread(run, state.sequence.posed), self.objective, 0)
            return SubproblemChoice(shares * state.archive.span() * units.factor)
        limits = _row(np.insert(self.limits, self.objective, 0, axis=1), state)
        largest = jnp.finfo(limits.dtype).max
        return SubproblemChoice(units.scaled(run.signed(jnp.clip(limits, -largest, largest)[None])[0]))

    def _formulation(self, scaled: Array, vector: Array) -> Array:
        own = np.arange(len(vector)) == self.objective
        return jnp.sum(jnp.where(own, scaled, MIN_WEIGHT * scaled), axis=-1)

    def _inequalities(self, scaled: Array, vector: Array) -> Array:
        return jnp.delete(scaled - vector, self.objective, axis=-1)
