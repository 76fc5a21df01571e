"""A true front that the user supplies."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jdfo.core import objective
from jdfo.core.errors import InputError, warn
from jdfo.core.formatting import counted
from jdfo.core.output import Counts
from jdfo.core.problem import Problem, per_entry
from jdfo.problems._adapters import as_problem
from jdfo.problems._benchmark import Benchmark
from jdfo.problems._fronts import GivenFront

# Rounding makes a few points of a published front dominated. A larger share suggests a mistake.
_MAX_DOMINATED_SHARE = 0.5


def with_true_front(problem: Any, front: Any) -> Problem:
    """A copy of `problem` that carries its Pareto front. A sweep stores it, and the report scores by it.

    Args:
        problem: A `Problem`, `BlackBox` or `Program`, or a problem of pymoo or COCO. If it has a front
            already, that is replaced.
        front: Objectives in the problem's own units and signs: an array, `(k, m)`, or a dict or `DataFrame`
            with a column for each objective's name. With one objective it may be the optimal value.
            Dominated and repeated rows are dropped.

    Raises:
        InputError: If `front` has another shape, lacks an objective, or holds anything but finite numbers.

    Examples:
        >>> import tempfile, numpy as np, jdfo
        >>> mine = jdfo.Problem(lambda x: (x[0] ** 2, (x[0] - 1) ** 2), [-2], [2], name="mine")
        >>> t = np.linspace(0, 1, 200)
        >>> mine = jdfo.problems.with_true_front(mine, np.column_stack([t**2, (t - 1) ** 2]))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sweep = jdfo.sweep.run({"solvers": ["dms"], "problems": [mine], "budget": 50}, folder)
        ...     sweep.true_front("mine").shape
        (200, 2)
    """
    problem = as_problem(problem)
    return attach_front(problem, objective.count_outputs(problem, np.dtype(jnp.result_type(float))), front)


def attach_front(problem: Problem, counts: Counts, front: Any) -> Problem:
    from jdfo.metrics import nondominated  # Slow to import, and few callers need it.

    m = counts.objectives
    f = _as_rows(front, problem._naming.of_outputs(counts)[:m], problem.name)
    f, signs = np.unique(f, axis=0), np.where(per_entry("maximize", problem.maximize, m, "objective"), -1, 1)
    kept = f[nondominated(f * signs)]
    if len(f) - len(kept) > _MAX_DOMINATED_SHARE * len(f):
        warn(
            f"{len(f) - len(kept)} of the {len(f)} points given as the true front of {problem.name} are "
            "dominated, and are dropped. Check the order of the columns, and that a maximised objective has "
            "its own sign."
        )
    return problem._with(_front=GivenFront(kept.tobytes(), m))


def has_given_front(problem: Problem) -> bool:
    return isinstance(getattr(problem, "_front", None), GivenFront)


def true_front_of(problem: Problem) -> np.ndarray | None:
    """The user's or the catalogue's, in the problem's own signs."""
    if isinstance(front := getattr(problem, "_front", None), GivenFront):
        return front.sample(problem.fun, 0)
    return problem.true_front() if isinstance(problem, Benchmark) else None


def _as_rows(front: Any, names: tuple[str, ...], title: str) -> np.ndarray:
    m = len(names)
    remedy = f"{title} has {counted(m, 'objective')}, so give a row for each point, of shape (k, {m})."
    if isinstance(front, str) or hasattr(front, "__fspath__"):
        raise InputError(
            "The true front must be its points, not a file. Read the file first, as with np.loadtxt or "
            "pandas.read_csv, or name it as true_front in a sweep's config."
        )
    is_table = isinstance(front, dict) or hasattr(front, "columns")
    if is_table and (missing := [name for name in names if name not in front]):
        raise InputError(
            f"The true front has no column {missing[0]!r}. Name its columns {', '.join(names)}, or give an "
            "array with them in that order."
        )
    try:
        f = np.column_stack([front[name] for name in names]) if is_table else np.asarray(front)
        f = f.astype(np.float64, casting="unsafe" if f.dtype == object else "same_kind")
    except (TypeError, ValueError):
        raise InputError(f"The true front is not a table of real numbers. {remedy}") from None
    if not f.size:
        raise InputError("The true front has no points.")
    f = f.reshape(-1, 1) if m == 1 and f.ndim < 2 else f
    if f.ndim != 2 or f.shape[1] != m:
        raise InputError(f"The true front has shape {f.shape}. {remedy}")
    if not np.isfinite(f).all():
        row, column = np.argwhere(~np.isfinite(f))[0]
        raise InputError(f"In row {row + 1} of the true front, {names[column]} is {f[row, column]}.")
    return f
