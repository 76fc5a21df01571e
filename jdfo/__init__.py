"""Multiobjective optimization without derivatives, in JAX.

The names in `__all__` are the public interface. They load on first use, so `import jdfo` costs nothing.
"""

from typing import TYPE_CHECKING

from jdfo.core.lazy import lazy_names

if TYPE_CHECKING:
    from jdfo import extend, metrics, plot, problems, solvers, sweep
    from jdfo.core.errors import InputError
    from jdfo.core.ledger import Batch
    from jdfo.core.output import Output
    from jdfo.core.problem import BlackBox, Problem
    from jdfo.core.solver import Solver
    from jdfo.core.state import Front, State
    from jdfo.core.status import Status
    from jdfo.core.variables.kinds import Choice, Integer, Real
    from jdfo.drivers.host.campaign import Campaign
    from jdfo.drivers.many import minimize_many
    from jdfo.drivers.minimize import minimize
    from jdfo.drivers.results.points import History, Points
    from jdfo.drivers.results.result import Result
    from jdfo.drivers.stopping.rules import Progress
    from jdfo.drivers.stored.loading import load
    from jdfo.simulators.programs.program import Program
    from jdfo.simulators.queues.settings import SlurmQueue
    from jdfo.solvers import (
        AMOSA,
        DFMO,
        DMS,
        GLODS,
        HCS,
        MADS,
        MOCMAES,
        MOEAD,
        MOGEN,
        NSGA2,
        NSGA3,
        RVEA,
        SMSEMOA,
        SPEA2,
        VEGA,
        Auto,
        Bayes,
        BiMADS,
        Chain,
        Continuation,
        DirectedSearch,
        DirectSearch,
        DMultiMADS,
        EpsilonConstraint,
        GeometricMean,
        HypE,
        Multidirectional,
        MultiGLODS,
        MultiMADS,
        NelderMead,
        Portfolio,
        RandomSearch,
        Restart,
        Tchebycheff,
        WeightedSum,
        Zigzag,
    )

__version__ = "0.1.0"
__all__ = [
    "AMOSA", "DFMO", "DMS", "GLODS", "HCS", "MADS", "MOCMAES", "MOEAD", "MOGEN", "NSGA2", "NSGA3", "RVEA",
    "SMSEMOA", "SPEA2", "VEGA", "Auto", "Batch", "Bayes", "BiMADS", "BlackBox", "Campaign", "Chain", "Choice",
    "Continuation", "DMultiMADS", "DirectSearch", "DirectedSearch", "EpsilonConstraint", "Front",
    "GeometricMean", "History", "HypE", "InputError", "Integer", "MultiGLODS", "MultiMADS",
    "Multidirectional", "NelderMead", "Output", "Points", "Portfolio", "Problem", "Program", "Progress",
    "RandomSearch", "Real", "Restart", "Result", "SlurmQueue", "Solver", "State", "Status", "Tchebycheff",
    "WeightedSum", "Zigzag", "extend", "load", "metrics", "minimize", "minimize_many", "plot", "problems",
    "solvers", "sweep",
]  # fmt: skip

_MODULES = {
    "core.errors": ["InputError"],
    "core.ledger": ["Batch"],
    "core.problem": ["BlackBox", "Problem"],
    "core.output": ["Output"],
    "core.solver": ["Solver"],
    "core.state": ["Front", "State"],
    "core.status": ["Status"],
    "core.variables.kinds": ["Choice", "Integer", "Real"],
    "drivers.host.campaign": ["Campaign"],
    "drivers.many": ["minimize_many"],
    "drivers.minimize": ["minimize"],
    "drivers.results.points": ["History", "Points"],
    "drivers.results.result": ["Result"],
    "drivers.stopping.rules": ["Progress"],
    "drivers.stored.loading": ["load"],
    "simulators.programs.program": ["Program"],
    "simulators.queues.settings": ["SlurmQueue"],
    "solvers": [name for name in __all__ if not name.islower()],  # the classes that are not listed above
}
__getattr__, __dir__ = lazy_names(__name__, __all__, _MODULES)
