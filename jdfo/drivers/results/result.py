"""What a run returns. It does without JAX, so that a stored run opens quickly."""

import functools
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from jdfo.core.errors import whole_number
from jdfo.core.formatting import counted
from jdfo.core.status import Status
from jdfo.drivers.results import choosing, summary
from jdfo.drivers.results.facts import RunFacts
from jdfo.drivers.results.points import History, Points

if TYPE_CHECKING:
    from jdfo.core.state import State


class Ending(Protocol):
    """What takes the solver or the problem to compute, and is computed only on request."""

    def state(self) -> "State": ...

    def local_rows(self, result: "Result") -> list[np.ndarray]:
        """The local fronts, best first, as rows of `result._points`."""

    def rule_values(self, result: "Result") -> np.ndarray | None:
        """`(points, rules)`: 0 where a rule is just met, and negative inside. None if unknown."""


class Activity(NamedTuple):
    """What a run that has not ended is doing."""

    under_way: int
    seconds_left: float | None = None
    by_hand: bool = False  # a campaign, whose points wait for the user
    host: str | None = None  # if it is another machine, where the process cannot be seen
    quiet: float = 0.0  # seconds since the run last recorded anything


@dataclass(frozen=True, eq=False, repr=False)
class Result(Points):
    """A run's front and history. Printing it gives a summary.

    `x`, `f`, `g` and `h` are the feasible nondominated points among all that it evaluated or was given as
    known, from the best first objective to the worst.

    Attributes:
        evaluations: How many evaluations were charged to the budget.
        status: Why the run ended.
        message: What happened, and what to do next.
        history: Every evaluation.
        known: The points from `known`, and from other runs in the journal.
        least_infeasible: If no point is feasible, those that miss the constraints by least; otherwise empty.
        standard_errors: None, unless the problem is stochastic and the solver is `auto` or `bayes`. Then `f`
            holds estimated means, and these are their standard errors, `(k, m)`.
    """

    evaluations: int
    status: Status
    message: str
    history: History
    known: History
    least_infeasible: Points
    _facts: RunFacts
    _ending: Ending
    _points: History  # the history, and then the known points
    _allowed: np.ndarray | None  # which of those meet the rules; None if all do
    _feasible_rows: np.ndarray
    _front_rows: np.ndarray
    standard_errors: np.ndarray | None = field(default=None, kw_only=True)
    _activity: Activity | None = field(default=None, kw_only=True)

    @functools.cached_property
    def state(self) -> "State":
        """The solver's last state. A result from `jdfo.load` has none, and raises `InputError`."""
        return self._ending.state()

    @property
    def jacobians(self) -> int:
        """How many Jacobians were computed, apart from the budget. Only a solver that says so uses any."""
        return self._facts.jacobians

    @functools.cached_property
    def fronts(self) -> list[Points]:
        """The global front, then any local ones, best first. Only MultiGLODS and GLODS find local ones."""
        return [self._points._rows(rows) for rows in (self._front_rows, *self._local_rows)]

    def knee(self, *, limits: Any = None) -> int:
        """The row of the front's knee, where a small gain in one objective costs a large loss in another.

        Each objective is scaled to its range on the front, and the least sum wins. With two objectives, that
        is the point furthest from the line between the extremes. A straight or concave front has no knee, and
        gives the point whose worst scaled objective is least.

        Args:
            limits: As for `best`. The knee is then that of the points that meet them.

        Raises:
            InputError: If the front is empty, or no point meets the limits.

        Examples:
            >>> import jdfo
            >>> problem = jdfo.Problem(lambda x: (x[0] ** 2, 100 * (x[0] - 1) ** 2), [-2], [2])
            >>> result = jdfo.minimize(problem, "dms", budget=200)
            >>> result.x[result.knee()]
            array([0.5])
        """
        return choosing.knee(self._choices(limits))

    def best(self, objective: int | str = 0, *, limits: Any = None) -> int:
        """The row of the front that is best in one objective, among those that meet the limits.

        Args:
            objective: Its name, as in `table()`, or its number from 0.
            limits: The worst value to accept: the highest of a minimised objective, and the lowest of a
                maximised one. A dict by name or number, or a list with a number or None for each objective.
                A pair `(low, high)`, with None for an open side, limits any column of `table()`. A label,
                or a list of labels, limits a choice or another column of text.

        Raises:
            InputError: If no point meets the limits. The message gives the nearest.

        Examples:
            >>> import jdfo
            >>> problem = jdfo.Problem(lambda x: (x[0] ** 2, 100 * (x[0] - 1) ** 2), [-2], [2])
            >>> result = jdfo.minimize(problem, "dms", budget=200)
            >>> result.x[result.best("f2", limits={"f1": 0.0625})]
            array([0.25])
        """
        column = choosing.objective_column(objective, self._objective_names)
        return choosing.best(self._choices(limits), column)

    def spread(self, count: int, *, limits: Any = None) -> np.ndarray:
        """The rows of `count` points that lie far apart on the front, or of all if it has no more.

        They include the best point in each objective, as far as `count` allows. A count of 1 gives the knee.

        Args:
            limits: As for `best`.

        Examples:
            >>> import jdfo
            >>> problem = jdfo.Problem(lambda x: (x[0], 1 - x[0]), [0], [1])
            >>> result = jdfo.minimize(problem, "dms", budget=200)
            >>> result.x[result.spread(3), 0]
            array([0. , 0.5, 1. ])
        """
        return choosing.spread(self._choices(limits), whole_number("count", count, 1))

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write an interactive page on the run, for choosing a design, and return its path.

        It is one HTML file that needs no network. `jdfo report` writes the same page from a run's folder.
        """
        from jdfo.drivers.report.page import write_report

        return write_report(self, path)

    def __repr__(self) -> str:
        return f"Result({counted(len(self.f), 'point')} from {self.evaluations} evaluations, {self.status})"

    def __str__(self) -> str:
        return summary.as_text(self._summary()).rstrip()

    def _repr_html_(self) -> str:
        return summary.as_html(self._summary(), self)

    def _summary(self, took: str = "") -> summary.Rows:
        known = f", and {counted(len(self.known.x), 'known point')}" * bool(len(self.known.x))
        return [
            ("Problem", f"{self._facts.title} ({summary.shape(self)})"),
            ("Solver", self._facts.solver),
            ("Evaluations", f"{self.evaluations:,}{took}{known}"),
            *summary.of_fronts(self.fronts),
            ("Status", self.message),
        ]

    @property
    def _maximize(self) -> tuple[bool, ...]:
        return self._facts.maximize

    @functools.cached_property
    def _local_rows(self) -> list[np.ndarray]:
        return self._ending.local_rows(self)

    @functools.cached_property
    def _rule_values(self) -> np.ndarray | None:
        return self._ending.rule_values(self)

    def _choices(self, limits: Any) -> choosing.Candidates:
        """The front's points that meet the limits."""
        if not len(self.f):
            raise choosing.NoPointError(f"There is no point to choose. {self.message}")
        outputs = self._outputs
        columns = outputs | {name: each for name, each in self.table().items() if name not in outputs}
        return choosing.within(self._facts.minimised(self.f), self._facts.signs, columns, limits)
