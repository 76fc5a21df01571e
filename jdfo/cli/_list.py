"""`jdfo list`."""

import inspect

from jdfo import problems, solvers
from jdfo.core.formatting import aligned


def listing(kind: str | None) -> str:
    """The table of "solvers" or of "problems", or both for None."""
    tables = {"solvers": _solvers, "problems": _problems}
    return "\n".join(make() for name, make in tables.items() if kind in (name, None))


def _solvers() -> str:
    rows = [("Solver", "Method")]
    for name in solvers.names():
        method = (inspect.getdoc(solvers.get(name)) or "").partition("\n")[0]
        rows.append((name, f"{method} The default." if name == solvers._DEFAULT else method))
    return aligned(rows)


def _problems() -> str:
    rows = [("Problem", "Variables", "Objectives", "Constraints", "Front")]
    for problem in map(problems.get, problems.names()):
        n, m, constraints = map(str, (len(problem.lower), problem.objectives, problem.constraints))
        rows.append((problem.name, n, m, constraints, "unknown" if problem._front is None else "known"))
    return aligned(rows, right=(1, 2, 3))
