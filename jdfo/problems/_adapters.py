"""pymoo and COCO problems as black boxes. They are recognised without importing either library."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, warn
from jdfo.core.inputs import check_problem
from jdfo.core.naming import RESERVED_COLUMNS
from jdfo.core.output import Counts, Output, numbered_columns
from jdfo.core.problem import BlackBox, Problem
from jdfo.core.variables.kinds import Choice, Integer, Real

_PYMOO_TOLERANCE = 1e-4  # pymoo's default for equality constraints
# pymoo does not mark a permutation problem as one. These are its own; for others, the bounds are a hint.
_PYMOO_PERMUTATIONS = ("TravelingSalesman", "FlowshopScheduling")
_MIN_PERMUTED = 4


@dataclass(frozen=True, eq=False)
class Adapted:
    """A callable that evaluates another library's problem."""

    problem: Any


class _PymooFunction(Adapted):
    def __call__(self, x: np.ndarray) -> Output:
        problem, rows = self.problem, np.atleast_2d(x)
        if variables := getattr(problem, "vars", None):
            values = (map(_decode, variables.values(), row) for row in rows)
            rows = np.array([dict(zip(variables, each, strict=True)) for each in values], object)
        elif _is_integer_type(problem.vtype):
            rows = rows.astype(problem.vtype)
        # pymoo's own evaluator asks for all three, and its wrappers rely on that.
        outputs = problem.evaluate(rows, return_values_of=list("FGH"), return_as_dictionary=True)
        counts = problem.n_obj, problem.n_ieq_constr, problem.n_eq_constr
        parts = (outputs[name] if count else None for name, count in zip("FGH", counts, strict=True))
        return Output(*(part if part is None or x.ndim == 2 else part[0] for part in parts))


class _CocoFunction(Adapted):
    def __call__(self, x: np.ndarray) -> Output:
        problem = self.problem
        return Output(problem(x), problem.constraint(x) if problem.number_of_constraints else None)


def from_pymoo(problem: Any, **options: Any) -> BlackBox:
    """A pymoo problem as a `BlackBox`. `minimize` does this automatically, so call it only to give options.

    Bounds, constraints, an integer `vtype` and mixed `vars` carry over. A `Choice` becomes an unordered
    `jdfo.Choice`: `x` holds the index of its option, and tables show the option. Equalities are met within
    1e-4, as in pymoo.

    Args:
        problem: An instance of pymoo's `Problem` or `ElementwiseProblem`.
        **options: Keywords of `BlackBox`, such as `timeout`, `retries` or `name`.

    Examples:
        >>> import jdfo, pymoo.problems
        >>> jdfo.problems.from_pymoo(pymoo.problems.get_problem("osy"), retries=1)
        BlackBox('OSY', 6 variables)
    """
    if not _is_a(problem, "pymoo", "Problem"):
        raise InputError(f"problem must be an instance of pymoo's Problem, not {problem!r}.")
    if any(_is_a(problem, "pymoo", name) for name in _PYMOO_PERMUTATIONS):
        raise InputError(
            f"The variables of {problem.name()} are a permutation, which jdfo does not support. To search "
            "over random keys, write a BlackBox on [0, 1] whose function evaluates np.argsort(x)."
        )
    counts = Counts(problem.n_obj, problem.n_ieq_constr, problem.n_eq_constr)
    defaults: dict[str, Any] = {
        "vectorized": not problem.elementwise, "tolerance": _PYMOO_TOLERANCE, "name": problem.name(),
        **counts._asdict(),
    }  # fmt: skip
    if getattr(problem, "vars", None):
        return _with_mixed_variables(problem, counts, defaults | options)
    if problem.n_var < 1:
        raise InputError(f"{problem.name()} has n_var = {problem.n_var}. Give it its number of variables.")
    implied = (0, 1) if problem.vtype in (bool, np.bool_) else (None, None)
    lower, upper = (
        np.broadcast_to(np.asarray(default if bound is None else bound), problem.n_var)
        for bound, default in zip((problem.xl, problem.xu), implied, strict=True)
    )
    integer, n = _is_integer_type(problem.vtype), problem.n_var
    if integer and n >= _MIN_PERMUTED and set(lower) == {0} and set(upper) in ({n - 1}, {n}):
        warn(f"{problem.name()} looks like a permutation problem. jdfo may give two variables one value.")
    defaults["integer"] = integer
    return BlackBox(_PymooFunction(problem), lower, upper, **defaults | options)


def _with_mixed_variables(problem: Any, counts: Counts, options: dict[str, Any]) -> BlackBox:
    """Its function, and any `feasible`, still take the vector `x`."""
    integer = options.pop("integer", None)
    flags = [None] * len(problem.vars) if integer is None else np.resize(integer, len(problem.vars)).tolist()
    kinds = list(map(_as_variable, problem.vars, problem.vars.values(), flags))
    names = (*map(str, problem.vars), *numbered_columns(0, counts))
    # A variable that is called f1 or ok would hide that column.
    distinct = len({*map(str.lower, names), *RESERVED_COLUMNS}) == len(names) + len(RESERVED_COLUMNS)
    variables = dict(zip(names, kinds, strict=False)) if distinct else kinds
    box = BlackBox(_PymooFunction(problem), variables=variables, **options)
    return box._with(_takes_x=True, _choices_may_be_ordered=True, _columns=names if distinct else None)


def from_coco(problem: Any, *, lower: Any = None, upper: Any = None, **options: Any) -> BlackBox:
    """A problem of a COCO suite as a `BlackBox`. `minimize` does this automatically, over COCO's own bounds.

    COCO counts, and its observer logs, exactly the evaluations that the budget is charged for. Its problems
    cannot be pickled, so use one worker and no timeout. Without `x0`, a run on a constrained problem starts
    at its feasible `initial_solution`.

    Args:
        problem: A `cocoex.Problem`.
        lower: Bounds in place of COCO's. Those of bbob-biobj are ±100, but its extremes lie within ±5.
        upper: Likewise.
        **options: Keywords of `BlackBox`.

    Examples:
        >>> import cocoex, jdfo
        >>> suite = cocoex.Suite("bbob-biobj", "instances: 1", "dimensions: 2")
        >>> jdfo.problems.from_coco(suite[0], lower=-5, upper=5)
        BlackBox('bbob-biobj_f01_i01_d02', 2 variables)
    """
    if not _is_a(problem, "cocoex", "Problem"):
        raise InputError(f"problem must be a cocoex.Problem, as from a cocoex.Suite, not {problem!r}.")
    if problem.id is None:
        raise InputError(
            "This COCO problem has been freed, which happens when a loop over its suite moves on. Solve "
            "it inside the loop, or take it with suite.get_problem."
        )
    n = problem.dimension
    lower = problem.lower_bounds if lower is None else np.full(n, lower) if np.isscalar(lower) else lower
    defaults = {
        "objectives": problem.number_of_objectives, "inequalities": problem.number_of_constraints,
        "integer": np.arange(n) < problem.number_of_integer_variables, "name": problem.id,
    }  # fmt: skip
    upper = problem.upper_bounds if upper is None else upper
    box = BlackBox(_CocoFunction(problem), lower, upper, **defaults | options)
    start = np.array(problem.initial_solution) if problem.number_of_constraints else None
    inside = start is not None and np.all((box.lower <= start) & (start <= box.upper))
    return box._with(_start=start) if inside else box


def is_problem(value: Any) -> bool:
    """Whether `as_problem` accepts `value`."""
    return isinstance(value, Problem) or any(
        _is_a(value, library, "Problem") for library in ("pymoo", "cocoex")
    )


def as_problem(value: Any) -> Problem:
    if _is_a(value, "pymoo", "Problem"):
        return from_pymoo(value)
    return from_coco(value) if _is_a(value, "cocoex", "Problem") else check_problem(value)._refreshed()


def _is_a(value: Any, library: str, name: str) -> bool:
    return any(
        (kind.__module__.partition(".")[0], kind.__name__) == (library, name) for kind in type(value).__mro__
    )


def _is_integer_type(vtype: Any) -> bool:
    return isinstance(vtype, type) and issubclass(vtype, int | np.integer | np.bool_)


def _as_variable(name: Any, variable: Any, integer: bool | None) -> Real | Integer | Choice:
    """One of pymoo's mixed variables. `integer`, if given, overrides a bounded one's type."""
    if _is_a(variable, "pymoo", "Choice"):
        return _by_index(list(variable.options))
    if _is_a(variable, "pymoo", "Binary"):
        return Integer(0, 1)
    if not _is_a(variable, "pymoo", "BoundedVariable"):
        raise InputError(f"Variable {name!r} must be a Real, Integer, Binary or Choice, not {variable!r}.")
    is_whole = _is_a(variable, "pymoo", "Integer") if integer is None else integer
    return (Integer if is_whole else Real)(variable.lb, variable.ub)


def _by_index(options: list[Any]) -> Choice | Integer:
    """A choice that `x` holds by its index, even if the options are numbers."""
    try:
        choice = Choice(options)
    except InputError:  # options that look alike can only be told apart by their index
        return Integer(0, len(options) - 1)
    if choice._numeric:
        # Tables once held the index as 1.0, so an option is never written like that.
        choice.__dict__.update(_numeric=False, _labels=tuple(s.removesuffix(".0") for s in choice._labels))
    return choice


def _decode(variable: Any, number: float) -> Any:
    return variable.options[int(number)] if _is_a(variable, "pymoo", "Choice") else variable.vtype(number)
