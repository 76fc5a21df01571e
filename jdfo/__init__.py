"""Multiobjective optimization without derivatives, in JAX.

The names in `__all__` are the public interface. They load on first use, so `import jdfo` costs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jdfo import extend, metrics, plot, problems, solvers, sweep
    from jdfo.core.errors import InputError
    from jdfo.core.gate import Batch
    from jdfo.core.output import Output
    from jdfo.core.problem import BlackBox, Problem
    from jdfo.core.solver import Solver
    from jdfo.core.state import Front, State
    from jdfo.core.status import Status
    from jdfo.drivers.campaign import Campaign
    from jdfo.drivers.many import minimize_many
    from jdfo.drivers.minimize import minimize
    from jdfo.drivers.points import History, Points
    from jdfo.drivers.result import Result
    from jdfo.simulators.program import Program
    from jdfo.solvers import (
        AMOSA,
        DMS,
        GLODS,
        HCS,
        MADS,
        MOCMAES,
        MOEAD,
        MOGEN,
        NSGA2,
        SMSEMOA,
        Auto,
        BiMADS,
        Continuation,
        DirectedSearch,
        DirectSearch,
        EpsilonConstraint,
        Multidirectional,
        MultiGLODS,
        MultiMADS,
        NelderMead,
        Tchebycheff,
        WeightedSum,
        Zigzag,
    )

__version__ = "0.1.0"
__all__ = [
    "AMOSA", "DMS", "GLODS", "HCS", "MADS", "MOCMAES", "MOEAD", "MOGEN", "NSGA2", "SMSEMOA",
    "Auto", "Batch", "BiMADS", "BlackBox", "Campaign", "Continuation", "DirectSearch", "DirectedSearch",
    "EpsilonConstraint", "Front", "History", "InputError", "MultiGLODS", "MultiMADS", "Multidirectional",
    "NelderMead", "Output", "Points", "Problem", "Program", "Result", "Solver", "State", "Status",
    "Tchebycheff", "WeightedSum", "Zigzag",
    "extend", "metrics", "minimize", "minimize_many", "plot", "problems", "solvers", "sweep",
]  # fmt: skip

_HOMES = {
    "core.errors": ["InputError"],
    "core.gate": ["Batch"],
    "core.problem": ["BlackBox", "Problem"],
    "core.output": ["Output"],
    "core.solver": ["Solver"],
    "core.state": ["Front", "State"],
    "core.status": ["Status"],
    "drivers.campaign": ["Campaign"],
    "drivers.many": ["minimize_many"],
    "drivers.minimize": ["minimize"],
    "drivers.points": ["History", "Points"],
    "drivers.result": ["Result"],
    "simulators.program": ["Program"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jdfo.{home}"), name)
    if name in __all__ and name.islower():
        return importlib.import_module(f"jdfo.{name}")
    if name in __all__:
        return getattr(importlib.import_module("jdfo.solvers"), name)
    raise AttributeError(f"module 'jdfo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
