"""VEGA and ROSEA: a `GeneticAlgorithm` whose children replace their parents."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.extend import Context, GeneticAlgorithm, Point, option, tournament


class VEGA(GeneticAlgorithm):
    """VEGA: the vector evaluated genetic algorithm, of historical interest.

    Each parent is chosen by one objective alone, and the children replace the population. So it finds the
    ends of a front better than the middle.

    Args:
        objective_choice: With "equal", each objective chooses an equal share of the parents. With "random",
            each parent's objective is drawn at random, which makes it ROSEA.
        selection: A binary "tournament", or "proportional" to the distance from the worst value.

    `jdfo.extend.GeneticAlgorithm` has the remaining options.

    Examples:
        >>> import jdfo
        >>> rosea = jdfo.VEGA(population=20, objective_choice="random")
        >>> jdfo.minimize(jdfo.problems.get("SP1"), rosea, budget=300).evaluations
        300

    References:
        Schaffer, Multiple objective optimization with vector evaluated genetic algorithms, Proceedings of the
        First International Conference on Genetic Algorithms (1985) 93-100.
    """

    objective_choice: str = option("equal", choices=["equal", "random"])
    selection: str = option("tournament", choices=["tournament", "proportional"])

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = GeneticAlgorithm.PAPER_OPTIONS | {"selection": "proportional"}

    def select(self, context: Context, memory: Any, members: Point, count: int) -> Array:
        keys, m = jax.random.split(context.key, context.objectives + 2), context.objectives
        # Once a member is feasible, only such members are parents.
        feasible_costs = jnp.where(members.feasible, members.f.T, np.inf)
        costs = jnp.where(members.feasible.any(), feasible_costs, members.violation)
        winners = jax.vmap(lambda key, cost: self._winners(key, cost, count))(keys[2:], costs)
        objective = jax.random.randint(keys[0], (count,), 0, m)
        if self.objective_choice == "equal":  # which objectives get the remainder is random
            objective = (jax.random.permutation(keys[1], count) + objective[0]) % m
        return winners[objective, np.arange(count)]

    def _winners(self, key: Array, cost: Array, count: int) -> Array:
        if self.selection == "tournament":
            return tournament(key, cost, count)
        eligible = cost < np.inf
        fitness = jnp.where(eligible, jnp.max(jnp.where(eligible, cost, -np.inf)) - cost, 0)
        return jax.random.choice(key, len(cost), (count,), p=jnp.where(fitness.any(), fitness, eligible))

    def survival(self, context: Context, memory: Any, points: Point) -> tuple[Any, Array]:
        return memory, jnp.zeros(len(points.f))  # the children come first, and so win the ties
