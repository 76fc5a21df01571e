"""What a solver or a method of your own is written with. docs/extending.md shows how."""

from jdfo.core.algorithm import Algorithm, Capabilities
from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal, Trials
from jdfo.parts.context import Context
from jdfo.parts.points import Point
from jdfo.solvers._custom import ListSolver
from jdfo.solvers.local._method import Method

__all__ = [
    "Algorithm", "Capabilities", "Context", "ListSolver", "Method", "Point", "Proposal", "RunContext",
    "Trials",
]  # fmt: skip
