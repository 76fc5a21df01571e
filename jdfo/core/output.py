"""What an evaluation yields. Worker processes import this, so it does without JAX."""

from typing import Any, NamedTuple

KINDS = ("objectives (f)", "inequalities (g)", "equalities (h)")
DEFAULT_TOLERANCE = 1e-6  # how far from zero an equality constraint may be
NOT_FINITE = "an output is NaN or infinite"  # the reason for a failure that has no other
HOW_TO_NAME_OBJECTIVES = "Say which of its entries to optimise, as in objectives=['mass', 'cost']."


class Output(NamedTuple):
    """What one evaluation yields, or a batch of them with one row each.

    A point is feasible when `g <= 0` and `abs(h) <= problem.tolerance`. A NaN or an infinity of either sign,
    in any of the three, makes the evaluation a failure.

    Attributes:
        f: The objectives, `(m,)`.
        g: The inequality constraints, if any.
        h: The equality constraints, if any.
    """

    f: Any
    g: Any = None
    h: Any = None


class RecordedOutput(NamedTuple):
    """An `Output` of a JAX function that names its outputs, with those that are not objectives."""

    f: Any
    g: Any
    h: Any
    recorded: Any


class Counts(NamedTuple):
    """How many numbers of each kind an evaluation yields."""

    objectives: int
    inequalities: int
    equalities: int


def numbered_columns(variables: int, counts: Counts) -> tuple[str, ...]:
    """The usual names of a table's columns: x1, x2, ..., f1, and so on."""
    sizes = zip("xfgh", (variables, *counts), strict=True)
    return tuple(f"{part}{i + 1}" for part, size in sizes for i in range(size))


def as_output(returned: Any) -> Output:
    return returned if isinstance(returned, Output) else Output(returned)


def split_columns(values: Any, counts: Counts) -> Output:
    m, inequalities = counts.objectives, counts.inequalities
    return Output(values[:, :m], values[:, m : m + inequalities], values[:, m + inequalities :])


def violation(output: Output, tolerance: float) -> Any:
    """Each row's total constraint violation, which is 0 exactly where it is feasible. NumPy or JAX."""
    return output.g.clip(min=0).sum(axis=1) + (abs(output.h) - tolerance).clip(min=0).sum(axis=1)
