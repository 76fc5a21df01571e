"""What a run returns."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from jdfo.core import steps
from jdfo.core.algorithm import Algorithm, FindsLocalOptima
from jdfo.core.columns import Columns, from_records
from jdfo.core.errors import InputError
from jdfo.core.formatting import counted
from jdfo.core.named_outputs import Record
from jdfo.core.naming import apart_from
from jdfo.core.objective import split_columns, violation
from jdfo.core.output import Output
from jdfo.core.state import State
from jdfo.core.status import ADVICE, ALL_REFUSED, Status
from jdfo.drivers.prepared import PreparedRun
from jdfo.drivers.results import choosing, summary
from jdfo.drivers.results.estimates import estimate_means
from jdfo.drivers.results.points import History, Points
from jdfo.drivers.results.selection import best_rows
from jdfo.simulators.known_points.known import KnownPoints

_FLAT = (
    "Every evaluation gave the same objective values, so the solver had nothing to follow. Check that they "
    "depend on the variables, or give a start where they do."
)
_ESTIMATED = (
    "The front's objectives are estimated means, with `standard_errors`; the history has the raw values."
)
_ERROR_SUFFIX = "_standard_error"
_rewound = jax.jit(steps.rewound)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Points):
    """A finished run. Printing it gives a summary.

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
    _state: State
    _checkpoint: Any  # for `steps.rewound`, if the budget cut the last compiled batch short
    _solver: Algorithm
    _title: str
    _maximize: tuple[bool, ...]
    _points: Points  # the history, and then the known points
    _feasible_rows: np.ndarray
    _front_rows: np.ndarray
    standard_errors: np.ndarray | None = field(default=None, kw_only=True)

    @functools.cached_property
    def state(self) -> State:
        """The solver's last state."""
        if self._checkpoint is None:
            return self._state
        with jax.enable_x64(self._state._run.space.dtype == np.float64):
            return _rewound(self._solver, self._state, self._checkpoint)

    @property
    def jacobians(self) -> int:
        """How many Jacobians were computed, apart from the budget. Only a solver that says so uses any."""
        return int(self._state.jacobians)

    @functools.cached_property
    def fronts(self) -> list[Points]:
        """The global front, then any local ones, best first. Only MultiGLODS and GLODS find local ones."""
        return [self._points._rows(rows) for rows in (self._front_rows, *self._local_rows())]

    def knee(self) -> int:
        """The row of the front's knee, where a small gain in one objective costs a large loss in another.

        Each objective is scaled to its range on the front, and the least sum wins. With two objectives, that
        is the point furthest from the line between the extremes. A straight or concave front has no knee, and
        gives the point whose worst scaled objective is least.

        Raises:
            InputError: If the front is empty.

        Examples:
            >>> import jdfo
            >>> problem = jdfo.Problem(lambda x: (x[0] ** 2, 100 * (x[0] - 1) ** 2), [-2], [2])
            >>> result = jdfo.minimize(problem, "dms", budget=200)
            >>> result.x[result.knee()]
            array([0.5])
        """
        return choosing.knee(self._minimised_front())

    def best(self, objective: int | str = 0, *, limits: Any = None) -> int:
        """The row of the front that is best in one objective, among those that meet the limits.

        Args:
            objective: Its name, as in `table()`, or its number from 0.
            limits: The worst value to accept: the highest of a minimised objective, and the lowest of a
                maximised one. A dict by name or number, or a list with a number or None for each objective.
                A pair `(low, high)`, with None for an open side, limits any output, also a recorded one.

        Raises:
            InputError: If no point meets the limits. The message gives the nearest.

        Examples:
            >>> import jdfo
            >>> problem = jdfo.Problem(lambda x: (x[0] ** 2, 100 * (x[0] - 1) ** 2), [-2], [2])
            >>> result = jdfo.minimize(problem, "dms", budget=200)
            >>> result.x[result.best("f2", limits={"f1": 0.0625})]
            array([0.25])
        """
        signs = np.where(self._maximize, -1, 1)
        return choosing.best(self._minimised_front(), signs, self._outputs, objective, limits)

    def __repr__(self) -> str:
        return f"Result({counted(len(self.f), 'point')} from {self.evaluations} evaluations, {self.status})"

    def __str__(self) -> str:
        return summary.as_text(self._summary()).rstrip()

    def _repr_html_(self) -> str:
        return summary.as_html(self._summary(), self)

    def _summary(self, took: str = "") -> summary.Rows:
        known = f", and {counted(len(self.known.x), 'known point')}" * bool(len(self.known.x))
        return [
            ("Problem", f"{self._title} ({summary.shape(self)})"),
            ("Solver", repr(self._solver).removesuffix("()")),
            ("Evaluations", f"{self.evaluations:,}{took}{known}"),
            *summary.of_fronts(self.fronts),
            ("Status", self.message),
        ]

    def _minimised_front(self) -> np.ndarray:
        if not len(self.f):
            raise InputError(f"There is no point to choose. {self.message}")
        return _minimised(self.f, self._maximize).astype(np.float64)

    def _local_rows(self) -> list[np.ndarray]:
        if not isinstance(self._solver, FindsLocalOptima) or not len(feasible := self._feasible_rows):
            return []
        from jdfo.drivers.results.local_fronts import local_fronts_of  # SciPy is slow to import

        x, f = self._points.x[feasible], _minimised(self._points.f[feasible], self._maximize)
        fronts = local_fronts_of(self._solver, self.state, x, f, np.searchsorted(feasible, self._front_rows))
        return [feasible[rows] for rows in fronts]


def _minimised(f: np.ndarray, maximize: tuple[bool, ...]) -> np.ndarray:
    return np.where(maximize, -f, f) if any(maximize) else f


def _logged(prepared: PreparedRun, columns: np.ndarray) -> Columns:
    """The recorded outputs of a compiled run."""
    pairs = zip(prepared.recorded.items(), columns.T, strict=True)
    return {
        name: column if text is None else np.full(len(column), text, object) for (name, text), column in pairs
    }


def _is_constant(rows: np.ndarray) -> bool:
    return bool(np.all(rows == rows[0]))


def _with_estimated_means(points: History, rows: np.ndarray, state: State) -> tuple[History, np.ndarray]:
    """The points with estimated objectives in `rows`, and the standard errors, which get columns too."""
    f, errors = points.f.copy(), np.full_like(points.f, np.nan)
    f[rows], errors[rows] = estimate_means(state._run.space, points.x[rows], points.f[rows])
    columns = {
        f"{name}{_ERROR_SUFFIX}": column
        for name, column in zip(points._objective_names, errors.T, strict=True)
    }
    # They replace those of an earlier front that was given as known.
    recorded = points._recorded | {
        apart_from(name, points._output_names): each for name, each in columns.items()
    }
    return replace(points, f=f, _recorded=recorded), errors


def make_result(
    prepared: PreparedRun,
    state: State,
    *,
    checkpoint: Any = None,
    known: KnownPoints | None = None,
    records: Sequence[Record | None] | None = None,
    reasons: Mapping[int, str] | None = None,
    stopped: Status | None = Status.INTERRUPTED,
    note: str = "",
) -> Result:
    """The result of a run whose log is complete. If its state still runs, it was `stopped`.

    A run on the host has `known` points, and the `records` of its evaluations.
    """
    solver, spec, reasons, naming = prepared.solver, prepared.spec, reasons or {}, prepared.problem._naming

    def listed(each: KnownPoints, reasons: Mapping[int, str]) -> History:
        ok, output = np.all(np.isfinite(each.values), axis=1), split_columns(each.values, spec.counts)
        return History(each.x, *output, ok, reasons, _naming=naming, _recorded=each.recorded)

    x, logged = prepared.log.arrays()
    values, recorded = np.split(logged, [sum(spec.counts)], axis=1)
    own = KnownPoints(x, values, _logged(prepared, recorded) if records is None else from_records(records))
    history = points = listed(own, reasons)
    given = listed(known or KnownPoints(x[:0], values[:0], {}), {})
    if known is not None and len(given.x):
        points = listed(KnownPoints.concatenate([own, known], x.shape[1], values.shape[1]), {})
    worked = np.flatnonzero(points.ok)
    if len(given.x) and prepared.problem._region is not None:  # a journal's runs may be older than a rule
        worked = worked[prepared.problem._violated_rules(points.x[worked]) < 0]
    flat = len(worked) > 1 and _is_constant(points.f[worked]) and not _is_constant(points.x[worked])
    errors = None
    if spec.stochastic and solver._ESTIMATES_MEANS:
        oldest_first = np.concatenate([worked[worked >= len(x)], worked[worked < len(x)]])
        points, errors = _with_estimated_means(points, oldest_first, state)
    f = _minimised(points.f, spec.maximize)
    with np.errstate(over="ignore"):
        missed = violation(Output(None, points.g[worked], points.h[worked]), spec.tolerance)
    feasible = worked[missed == 0]
    closest = worked[missed == missed.min()] if len(worked) and not len(feasible) else worked[:0]
    rows = best_rows(feasible, points.x, f)
    status = Status(int(state.status)) or stopped or Status.RUNNING
    if status in (Status.NO_FEASIBLE_POINT, Status.ALL_FAILED) and len(feasible):
        status = Status.BUDGET_SPENT  # the feasible points came from a later run in the journal

    convergence = solver.capabilities.convergence if status == Status.CONVERGED else None
    refused = status == Status.NO_FEASIBLE_POINT and not len(points.x)
    message = f"{ALL_REFUSED if refused else convergence or ADVICE[status]} {note}".rstrip()
    if flat:
        message += f" {_FLAT}"
    if errors is not None and np.isfinite(errors[rows]).any():
        message += f" {_ESTIMATED}"
    failed = len(x) - int(history.ok.sum())
    if failed and status != Status.ALL_FAILED:
        message += f" {failed} of {len(x)} evaluations failed; `history.reason` says how."
    if reasons:
        message += f" The last error was {reasons[max(reasons)]}"
    if evicted := int(state.evicted):
        message += (
            f" The solver's archive was full and dropped {evicted} points. The result still uses every "
            "evaluation; a larger capacity would let the solver keep more of them."
        )
    front, least_infeasible = points._rows(rows), points._rows(best_rows(closest, points.x, f))
    return Result(
        x=front.x, f=front.f, g=front.g, h=front.h, evaluations=int(state.evaluations), status=status,
        message=message, history=history, known=given, least_infeasible=least_infeasible, _state=state,
        _checkpoint=checkpoint, _solver=solver, _title=prepared.title, _maximize=spec.maximize,
        _points=points, _feasible_rows=feasible, _front_rows=rows, _naming=naming,
        _recorded=front._recorded, standard_errors=None if errors is None else errors[rows],
    )  # fmt: skip
