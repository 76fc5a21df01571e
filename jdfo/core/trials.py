"""What passes between an algorithm and whoever runs it: proposed points, and their results."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.reductions import fused_reduce, max_of, min_of, sum_of
from jdfo.jaxutils.tree import pytree


@pytree
class Proposal:
    """The points that an algorithm wants evaluated.

    Attributes:
        x: `(batch_size, n)`, in the algorithm's variables. A row outside the box is not evaluated.
        mask: `(batch_size,)`, false for rows to skip.
        start: For each row, which row of `x0` it is, or -1. A start is then evaluated exactly as the user
            gave it, though scaling it there and back would change its last digit.
    """

    x: Array
    mask: Array
    start: Array | None = None


@pytree
class Trials:
    """The results of a batch, row for row, and the progress of the run. A row that is not `ok` holds zeros.

    Attributes:
        x: `(q, n)`, in the algorithm's variables, with integers rounded as they were evaluated.
        f: `(q, m)`, to be minimised.
        constraints: `(q, inequalities + equalities)`.
        violation: `(q,)`, the total constraint violation. It is 0 for a feasible point.
        ok: `(q,)`, whether the row has outputs. It has none if it failed or was not evaluated.
        fresh: `(q,)`, whether the row is a new evaluation, successful or not.
        id: `(q,)`, the number of the row's evaluation, or -1 if it had none. It is unique in a
            synchronous run.
        jacobian: `(q, m + constraints + 1, n)`, if the algorithm needs it. The last row is the violation's.
        span: `(m,)`, the range of each objective over all feasible points so far.
        feasible_before: Whether the algorithm had been given a feasible point before.
        feasible_now: Whether it has been now.
        evaluations: How many results there are so far, with these, and with those that were free.
        budget: The value of `evaluations` at which the budget is spent.
        pending: Whether the algorithm has asked for a batch that it has not been told yet.
        live: False if the state that the algorithm returns will be discarded, as for a run that has ended.
    """

    x: Array
    f: Array
    constraints: Array
    violation: Array
    ok: Array
    fresh: Array
    id: Array
    jacobian: Array | None
    span: Array
    feasible_before: Array
    feasible_now: Array
    evaluations: Array
    budget: Array
    pending: Array
    live: Array

    def map_rows(self, change: Callable[[Array], Array]) -> "Trials":
        """Apply `change`, such as a slice, to each field that has a row for each point."""
        names = "x", "f", "constraints", "violation", "ok", "fresh", "id", "jacobian"
        return replace(self, **{key: change(rows) for key in names if (rows := vars(self)[key]) is not None})


class Ranges(NamedTuple):
    """The lowest and the highest value of each objective over the feasible points so far."""

    lowest: Array
    highest: Array

    @staticmethod
    def empty(objectives: int, dtype: np.dtype) -> "Ranges":
        infinite = jnp.full(objectives, np.inf, dtype)
        return Ranges(infinite, -infinite)

    @property
    def any_feasible(self) -> Array:
        return self.lowest[..., 0] < np.inf

    @property
    def span(self) -> Array:
        return jnp.clip(self.highest - self.lowest, 0, jnp.finfo(self.lowest.dtype).max)

    def including(self, f: Array, feasible: Array, *masks: Array) -> tuple["Ranges", list[Array]]:
        """The ranges with the feasible rows of `f`; and, from the same pass, the count of each mask."""
        terms = min_of(f.T, feasible[None]), max_of(f.T, feasible[None]), *map(sum_of, masks)
        lowest, highest, *counts = fused_reduce(*terms)
        ranges = Ranges(jnp.minimum(self.lowest, lowest), jnp.maximum(self.highest, highest))
        return ranges, [count[0] for count in counts]
