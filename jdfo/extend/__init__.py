"""What a solver of your own is written with: base classes, and the parts of the built-in solvers.

Every function here is pure JAX with fixed shapes, and has a row for each point. docs/extending.md shows how.
"""

from jdfo.core.algorithm import Algorithm, Capabilities, read_state
from jdfo.core.options import option
from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal, Trials
from jdfo.extend._archive import Archive
from jdfo.extend._context import Context
from jdfo.extend._genetic import GeneticAlgorithm
from jdfo.extend._list_solver import ListSolver
from jdfo.extend._method import Method
from jdfo.extend._models import GaussianProcess, QuadraticModel
from jdfo.extend._search_step import SearchStep
from jdfo.extend._selection import (
    crowding_distances,
    hypervolume_contributions,
    niche_ranks,
    pareto_ranks,
    tournament,
)
from jdfo.extend._variation import (
    differential_variation,
    poll_directions,
    poll_points,
    polynomial_mutation,
    sample,
    simulated_binary_crossover,
)
from jdfo.extend._vectors import nearest_vectors, reference_vectors
from jdfo.parts.points import Point

__all__ = [
    "Algorithm", "Archive", "Capabilities", "Context", "GaussianProcess", "GeneticAlgorithm", "ListSolver",
    "Method", "Point", "Proposal", "QuadraticModel", "RunContext", "SearchStep", "Trials",
    "crowding_distances", "differential_variation", "hypervolume_contributions", "nearest_vectors",
    "niche_ranks", "option", "pareto_ranks", "poll_directions", "poll_points", "polynomial_mutation",
    "read_state", "reference_vectors", "sample", "simulated_binary_crossover", "tournament",
]  # fmt: skip
