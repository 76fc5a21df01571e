"""The `Result` of a run, from its log and its solver's last state."""

import ast
import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jdfo.core import steps
from jdfo.core.algorithm import Algorithm, FindsLocalOptima
from jdfo.core.columns import Columns, from_records
from jdfo.core.formatting import counted
from jdfo.core.named_outputs import Record
from jdfo.core.rules.rules import Rules, TextRule
from jdfo.core.rules.setup import on_host
from jdfo.core.state import State
from jdfo.core.status import ADVICE, ALL_REFUSED, Status
from jdfo.drivers.prepared import PreparedRun
from jdfo.drivers.results.assembly import Evaluations, assembled, failure_note
from jdfo.drivers.results.estimates import estimate_means
from jdfo.drivers.results.facts import RunFacts
from jdfo.drivers.results.points import history_of
from jdfo.drivers.results.result import Result
from jdfo.simulators.known_points.known import KnownPoints
from jdfo.simulators.programs.program import Program

_FLAT = (
    "Every evaluation gave the same objective values, so the solver had nothing to follow. Check that they "
    "depend on the variables, or give a start where they do."
)
_ESTIMATED = (
    "The front's objectives are estimated means, with `standard_errors`; the history has the raw values."
)
_RULE_ROWS = 1024  # rules are evaluated at so many points at a time, so that one size is compiled
_rewound = jax.jit(steps.rewound)


class _SolverEnding(NamedTuple):
    solver: Algorithm
    last: State
    checkpoint: Any  # for `steps.rewound`, if the budget cut the last compiled batch short

    def state(self) -> State:
        if self.checkpoint is None:
            return self.last
        with jax.enable_x64(self.last._run.space.dtype == np.float64):
            return _rewound(self.solver, self.last, self.checkpoint)

    def local_rows(self, result: Result) -> list[np.ndarray]:
        if not isinstance(self.solver, FindsLocalOptima) or not len(feasible := result._feasible_rows):
            return []
        from jdfo.drivers.results.local_fronts import local_fronts_of  # SciPy is slow to import

        x, f = result._points.x[feasible], result._facts.minimised(result._points.f[feasible])
        fronts = local_fronts_of(
            self.solver, result.state, x, f, np.searchsorted(feasible, result._front_rows)
        )
        return [feasible[rows] for rows in fronts]

    def rule_values(self, result: Result) -> np.ndarray | None:
        region, x = self.last._run.space.region, result._points.x.astype(np.float64)
        if region is None or not len(x):
            return None
        blocks = np.resize(x, (-(-len(x) // _RULE_ROWS), _RULE_ROWS, x.shape[1]))
        with on_host():
            rows = np.vstack([_rule_rows(region.rules, block) for block in blocks])[: len(x)]
        owners = region.rules.owners
        return np.column_stack(
            [rows[:, owners == rule].max(axis=1) for rule in range(len(region.rules.each))]
        )


@functools.partial(jax.jit, static_argnums=0)
def _rule_rows(rules: Rules, x: jax.Array) -> jax.Array:
    """An equality that a point meets counts as exactly 0."""

    def values(point: jax.Array) -> jax.Array:
        rows = rules.rows(point)
        return rows.values * ~rows.equality

    return jax.vmap(values)(x)


def make_result(
    prepared: PreparedRun,
    state: State,
    *,
    checkpoint: Any = None,
    known: KnownPoints | None = None,
    records: Sequence[Record | None] | None = None,
    reasons: Mapping[int, str] | None = None,
    times: np.ndarray | None = None,
    stopped: Status | None = Status.INTERRUPTED,
    note: str = "",
    estimate: bool = True,
) -> Result:
    """The result of a run whose log is complete. If its state still runs, it was `stopped`.

    A run on the host has `known` points, and the `records`, `reasons` and `times` of its evaluations.
    Without `estimate`, a stochastic problem's front has the raw values.
    """
    solver, spec, problem = prepared.solver, prepared.spec, prepared.problem
    x, logged = prepared.log.arrays()
    values, recorded = np.split(logged, [sum(spec.counts)], axis=1)
    columns = _logged(prepared, recorded) if records is None else from_records(records)
    history = history_of(x, values, columns, spec.counts, problem._naming, reasons, times)
    given = history_of(*(known or (x[:0], values[:0], {})), spec.counts, problem._naming)
    every_x, f, ok = (
        np.concatenate([getattr(history, part), getattr(given, part)])
        if len(given.x)
        else getattr(history, part)
        for part in ("x", "f", "ok")
    )
    allowed = ok.copy()
    if len(given.x) and problem._region is not None:  # a journal's runs may be older than a rule
        allowed[ok] = problem._violated_rules(every_x[ok]) < 0
    found, worked = Evaluations(history, given, allowed), np.flatnonzero(allowed)
    if spec.stochastic and solver._ESTIMATES_MEANS and estimate:
        rows = np.concatenate([worked[worked >= len(x)], worked[worked < len(x)]])  # the oldest first
        means, errors = f.copy(), np.full_like(f, np.nan)
        means[rows], errors[rows] = estimate_means(state._run.space, every_x[rows], f[rows])
        found = found._replace(means=means, errors=errors)
    ending = _SolverEnding(solver, state, checkpoint)
    result = assembled(_facts(prepared, state), found, ending, int(state.evaluations))

    status = Status(int(state.status)) or stopped or Status.RUNNING
    if status in (Status.NO_FEASIBLE_POINT, Status.ALL_FAILED) and len(result.f):
        status = Status.BUDGET_SPENT  # the feasible points came from a later run in the journal
    convergence = solver.capabilities.convergence if status == Status.CONVERGED else None
    refused = status == Status.NO_FEASIBLE_POINT and not len(every_x)
    message = f"{ALL_REFUSED if refused else convergence or ADVICE[status]} {note}".rstrip()
    if len(worked) > 1 and _is_constant(f, worked) and not _is_constant(every_x, worked):
        message += f" {_FLAT}"
    if result.standard_errors is not None and np.isfinite(result.standard_errors).any():
        message += f" {_ESTIMATED}"
    message += failure_note(history, status)
    if evicted := int(state.evicted):
        store, option = ("archive", "capacity") if hasattr(solver, "capacity") else ("population",) * 2
        message += (
            f" The solver's {store} was full and dropped {counted(evicted, 'point')}. The result still uses "
            f"every evaluation; a larger {option} would let the solver keep more of them."
        )
    return replace(result, status=status, message=message)


def _facts(prepared: PreparedRun, state: State) -> RunFacts:
    spec, problem = prepared.spec, prepared.problem
    rules = () if spec.region is None else spec.region.rules.each
    facts = RunFacts(
        title=prepared.title, solver=repr(prepared.solver).removesuffix("()"), maximize=spec.maximize,
        lower=np.array(spec.lower, np.float64), upper=np.array(spec.upper, np.float64),
        starts=np.array(() if spec.x0 is None else spec.x0, np.float64).reshape(-1, len(spec.fixed)),
        tolerance=spec.tolerance, budget=int(spec.budget), stochastic=spec.stochastic,
        rules=tuple(ast.literal_eval(r.text) if isinstance(r, TextRule) else r.text for r in rules),
        integer_columns=tuple(i for i, whole in enumerate(spec.integer) if whole),
        jacobians=int(state.evaluations) * prepared.solver.capabilities.jacobian,
    )  # fmt: skip
    if isinstance(problem, Program) and isinstance(problem.fun.own_folder, str):
        return facts._replace(kept_folders=problem.fun.own_folder, number_column=problem.fun.number_column)
    return facts


def _logged(prepared: PreparedRun, columns: np.ndarray) -> Columns:
    """The recorded outputs of a compiled run."""
    pairs = zip(prepared.recorded.items(), columns.T, strict=True)
    return {
        name: column if text is None else np.full(len(column), text, object) for (name, text), column in pairs
    }


def _is_constant(values: np.ndarray, rows: np.ndarray) -> bool:
    """Whether those rows are all equal. Comparing the last one first usually saves copying them all."""
    return all(np.all(values[some] == values[rows[0]]) for some in (rows[-1], rows))
