"""Bayesian optimization: the global models of `Auto`, as a solver of their own."""

import jax.numpy as jnp

from jdfo.core.run import RunContext
from jdfo.solvers.auto._base import MoveSolver
from jdfo.solvers.auto._state import MoveSet
from jdfo.solvers.auto.moves.global_models import GlobalModelsMove


class Bayes(MoveSolver):
    """Multiobjective Bayesian optimization, for up to a few hundred evaluations.

    It fits a Gaussian process to each objective and constraint, and another to the failures. The next point
    has the greatest expected gain in hypervolume, times its probabilities of being feasible and of not
    failing. A promising point that violates a constraint is repaired with local models, as in `Auto`. A point
    takes some milliseconds to choose. The solver never declares convergence.

    Args:
        batch: How many points a step proposes. `minimize` raises it to a multiple of `workers`.
        capacity: How many nondominated points the solver keeps.

    Examples:
        >>> import jdfo
        >>> problem = jdfo.Problem(lambda x: (x @ x, (x - 1) @ (x - 1)), [-2, -2], [2, 2])
        >>> result = jdfo.minimize(problem, jdfo.Bayes(), budget=30)
        >>> jdfo.metrics.hypervolume(result.f, [2, 2]) > 3.1  # the whole front has 10/3
        True
    """

    def _moves(self, run: RunContext) -> MoveSet:
        whole_box = jnp.ones((), run.space.dtype)
        return MoveSet(
            [GlobalModelsMove(run=run, batch=self.batch, capacity=self.capacity, initial_step=whole_box)]
        )
