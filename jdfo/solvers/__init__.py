"""The solvers, and the registry that finds them by name."""

from typing import Any

from jdfo.core.algorithm import Algorithm
from jdfo.core.errors import InputError
from jdfo.core.solver import Solver
from jdfo.solvers._registry import REGISTRY, named
from jdfo.solvers.auto._auto import Auto
from jdfo.solvers.auto._bayes import Bayes
from jdfo.solvers.baselines._dfmo import DFMO
from jdfo.solvers.baselines._dmulti_mads import DMultiMADS
from jdfo.solvers.baselines._hype import HypE
from jdfo.solvers.baselines._nsga3 import NSGA3
from jdfo.solvers.baselines._random import RandomSearch
from jdfo.solvers.baselines._rvea import RVEA
from jdfo.solvers.baselines._spea2 import SPEA2
from jdfo.solvers.baselines._vega import VEGA
from jdfo.solvers.combinators._chain import Chain
from jdfo.solvers.combinators._portfolio import Portfolio
from jdfo.solvers.combinators._restart import Restart
from jdfo.solvers.continuation._continuation import Continuation
from jdfo.solvers.continuation._directed_search import DirectedSearch
from jdfo.solvers.continuation._hill_climber import HCS
from jdfo.solvers.continuation._zigzag import Zigzag
from jdfo.solvers.direct._dms import DMS
from jdfo.solvers.direct._multiglods import GLODS, MultiGLODS
from jdfo.solvers.evolutionary._amosa import AMOSA
from jdfo.solvers.evolutionary._mo_cma_es import MOCMAES
from jdfo.solvers.evolutionary._moead import MOEAD
from jdfo.solvers.evolutionary._nsga2 import NSGA2
from jdfo.solvers.evolutionary._sms_emoa import SMSEMOA
from jdfo.solvers.local._direct_search import DirectSearch
from jdfo.solvers.local._mads import MADS
from jdfo.solvers.local._multidirectional import Multidirectional
from jdfo.solvers.local._nelder_mead import NelderMead
from jdfo.solvers.mogen._mogen import MOGEN, MogenDirectSearch, MogenMultidirectional, MogenNelderMead
from jdfo.solvers.scalarized._classic import EpsilonConstraint, GeometricMean, Tchebycheff, WeightedSum
from jdfo.solvers.scalarized._mads_family import BiMADS, MultiMADS

__all__ = [
    "AMOSA", "DFMO", "DMS", "GLODS", "HCS", "MADS", "MOCMAES", "MOEAD", "MOGEN", "NSGA2", "NSGA3", "RVEA",
    "SMSEMOA", "SPEA2", "VEGA", "Auto", "Bayes", "BiMADS", "Chain", "Continuation", "DMultiMADS",
    "DirectSearch", "DirectedSearch", "EpsilonConstraint", "GeometricMean", "HypE", "MultiGLODS", "MultiMADS",
    "Multidirectional", "NelderMead", "Portfolio", "RandomSearch", "Restart", "Tchebycheff", "WeightedSum",
    "Zigzag", "get", "names",
]  # fmt: skip

# An entry here puts a solver on the command line and through the conformance suite.
REGISTRY |= {
    "auto": Auto,
    "bayes": Bayes,
    "dms": DMS,
    "multiglods": MultiGLODS,
    "glods": GLODS,
    "mogen": MOGEN,
    "mogen-nm": MogenNelderMead,
    "mogen-dds": MogenDirectSearch,
    "mogen-mds": MogenMultidirectional,
    "bimads": BiMADS,
    "multimads": MultiMADS,
    "weighted-sum": WeightedSum,
    "epsilon-constraint": EpsilonConstraint,
    "tchebycheff": Tchebycheff,
    "geometric-mean": GeometricMean,
    "continuation": Continuation,
    "directed-search": DirectedSearch,
    "hcs": HCS,
    "zigzag": Zigzag,
    "direct-search": DirectSearch,
    "nelder-mead": NelderMead,
    "multidirectional": Multidirectional,
    "mads": MADS,
    "nsga2": NSGA2,
    "moead": MOEAD,
    "sms-emoa": SMSEMOA,
    "mo-cma-es": MOCMAES,
    "amosa": AMOSA,
    "nsga3": NSGA3,
    "rvea": RVEA,
    "spea2": SPEA2,
    "hype": HypE,
    "vega": VEGA,
    "dmulti-mads": DMultiMADS,
    "dfmo": DFMO,
    "random": RandomSearch,
    "chain": Chain,
    "portfolio": Portfolio,
    "restart": Restart,
}
_DEFAULT = "auto"


def names() -> list[str]:
    """The names that `get` knows."""
    return list(REGISTRY)


def get(name: str, /, **options: Any) -> Solver:
    """The solver of that name, in any letter case, with the given options.

    Examples:
        >>> import jdfo
        >>> jdfo.solvers.get("MultiGLODS", sampler="halton")
        MultiGLODS(sampler='halton')
    """
    return named(name, **options)


def _resolve(solver: Solver | str | None) -> Algorithm:
    if isinstance(solver, Algorithm):
        return solver
    if solver is None or isinstance(solver, str):
        return named(_DEFAULT if solver is None else solver)
    raise InputError(
        f"solver must be a name, such as 'dms', or a solver, such as jdfo.DMS(), not {solver!r}."
    )
