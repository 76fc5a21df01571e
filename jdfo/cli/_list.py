"""`jdfo list`."""

import inspect

from jdfo import problems, solvers
from jdfo.core.formatting import aligned

_GROUPS = {
    "Most users need one of these": ("auto", "dms", "nsga2", "continuation"),
    "Surrogate models": ("bayes",),
    "Direct search": (
        "multiglods", "dmulti-mads", "dfmo", "bimads", "multimads", "mogen", "mogen-nm", "mogen-dds",
        "mogen-mds",
    ),
    "Evolution, annealing and sampling": (
        "sms-emoa", "moead", "nsga3", "rvea", "spea2", "hype", "vega", "mo-cma-es", "amosa", "random",
    ),
    "Chosen trade-offs": ("tchebycheff", "weighted-sum", "epsilon-constraint", "geometric-mean"),
    "Along a smooth front": ("directed-search", "hcs", "zigzag"),
    "One objective": ("mads", "direct-search", "nelder-mead", "multidirectional", "glods"),
    "Made of other solvers": ("chain", "portfolio", "restart"),
}  # fmt: skip


def listing(kind: str | None) -> str:
    """The table of "solvers" or of "problems", or both for None."""
    tables = {"solvers": _solvers, "problems": _problems}
    return "\n".join(make() for name, make in tables.items() if kind in (name, None))


def _solvers() -> str:
    rows = [(name, _method(name)) for names in _GROUPS.values() for name in names]
    lines = iter(aligned(rows).splitlines(keepends=True))
    return "\n".join(
        f"{title}:\n" + "".join(f"  {next(lines)}" for _ in names) for title, names in _GROUPS.items()
    )


def _method(name: str) -> str:
    return (inspect.getdoc(solvers.get(name)) or "").partition("\n")[0]


def _problems() -> str:
    rows = [("Problem", "Variables", "Objectives", "Constraints", "Front")]
    for problem in map(problems.get, problems.names()):
        n, m, constraints = map(str, (len(problem.lower), problem.objectives, problem.constraints))
        rows.append((problem.name, n, m, constraints, "unknown" if problem._front is None else "known"))
    return aligned(rows, right=(1, 2, 3))
