"""NSGA-II."""

from typing import Any, ClassVar

from jax import Array

from jdfo.parts.ranking import crowding
from jdfo.solvers.evolutionary._genetic import Genetic


class NSGA2(Genetic):
    """The nondominated sorting genetic algorithm, NSGA-II.

    Parents chosen by tournament breed by simulated binary crossover (SBX) and polynomial mutation. Of parents
    and children together, the best fronts survive, and of the front that fits only in part, the least
    crowded points. A feasible point beats an infeasible one, and otherwise the smaller violation wins.

    Args:
        population: How many points survive each generation. The first are `x0`, then uniformly random.
        offspring: How many children a generation has, which is the batch size; `population` by default.
        tournament: Of two members, the parent is the one that dominates ("dominance") or has the lower rank
            ("rank"), and failing that the less crowded. With "none", parents are drawn at random.
        crossover_rate: The probability that a pair of parents is crossed.
        crossover_index: SBX's distribution index. The larger it is, the closer children are to their parents.
        mutations: How many of a child's variables mutate on average: each with probability
            `mutations / max(n, 2)`.
        mutation_index: The mutation's distribution index. The larger it is, the shorter the moves.

    `Solver` has the remaining options.

    Examples:
        >>> import jdfo
        >>> jdfo.minimize(jdfo.problems.get("SP1"), jdfo.NSGA2(population=20), budget=300).evaluations
        300

    References:
        Deb, Pratap, Agarwal and Meyarivan, A fast and elitist multiobjective genetic algorithm: NSGA-II,
        IEEE Transactions on Evolutionary Computation 6 (2002) 182-197.
    """

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = {
        "scale": False, "cache": False, "tournament": "rank", "crossover_index": 20.0, "mutations": 1.0,
    }  # fmt: skip

    def _merit(self, f: Array, ordinal: Array, rank: Array) -> Array:
        return crowding(f, ordinal, rank)
