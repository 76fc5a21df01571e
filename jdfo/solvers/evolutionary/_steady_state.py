"""The base of the solvers that breed a few children at a time."""

from jdfo.core.algorithm import Algorithm, Capabilities
from jdfo.core.options import size
from jdfo.core.output import Counts
from jdfo.solvers.evolutionary._population import MOST_POINTS, check_sizes


class SteadyState(Algorithm):
    population: int = size(default=100, minimum=2)
    offspring: int = size(default=1)

    def check_options(self, counts: Counts) -> None:
        check_sizes(self.population, self.offspring, counts)

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(
            batch_option="offspring", max_batch=min(self.population, MOST_POINTS - self.population)
        )

    def batch_size(self, n: int) -> int:
        return self.offspring
