"""From a run's evaluations to its `Result`, whether they come from a solver or from files."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jdfo.core.naming import apart_from
from jdfo.core.output import Output, violation
from jdfo.core.status import Status
from jdfo.drivers.results.facts import RunFacts
from jdfo.drivers.results.points import History, Points, joined
from jdfo.drivers.results.result import Ending, Result
from jdfo.drivers.results.selection import best_rows

ERROR_SUFFIX = "_standard_error"


class Evaluations(NamedTuple):
    """The last three have a row for each point of the history, and then for each known point."""

    history: History
    known: History
    allowed: np.ndarray | None = None  # false for a point that is older than a rule which it violates
    means: np.ndarray | None = None  # a stochastic problem's estimated objectives,
    errors: np.ndarray | None = None  # and their standard errors


def assembled(
    facts: RunFacts,
    found: Evaluations,
    ending: Ending,
    evaluations: int,
    front_rows: np.ndarray | None = None,
) -> Result:
    """The caller gives it its status and message. `front_rows`, if they are known, save finding them."""
    points = joined(found.history, found.known)
    if found.means is not None and found.errors is not None:
        points = _with_estimated_means(points, found.means, found.errors)
    worked = np.flatnonzero(points.ok if found.allowed is None else points.ok & found.allowed)
    f, missed = facts.minimised(points.f), violations(points, worked, facts.tolerance)
    feasible = worked[missed == 0]
    closest = worked[missed == missed.min()] if len(worked) and not len(feasible) else worked[:0]
    rows = best_rows(feasible, points.x, f) if front_rows is None else front_rows
    front = points._rows(rows)
    return Result(
        x=front.x, f=front.f, g=front.g, h=front.h, evaluations=evaluations, status=Status.UNKNOWN,
        message="", history=found.history, known=found.known,
        least_infeasible=points._rows(best_rows(closest, points.x, f)), _facts=facts, _ending=ending,
        _points=points, _allowed=found.allowed, _feasible_rows=feasible, _front_rows=rows,
        _naming=points._naming, _recorded=front._recorded,
        standard_errors=None if found.errors is None else found.errors[rows],
    )  # fmt: skip


def violations(points: Points, rows: np.ndarray, tolerance: float) -> np.ndarray:
    with np.errstate(over="ignore"):
        return violation(Output(None, points.g[rows], points.h[rows]), tolerance)


def error_columns(points: Points) -> list[str]:
    """The names of the recorded columns that hold the objectives' standard errors."""
    return [apart_from(f"{name}{ERROR_SUFFIX}", points._output_names) for name in points._objective_names]


def failure_note(history: History, status: Status) -> str:
    """Sentences for a result's message, each with a space in front."""
    failed, note = len(history.x) - int(history.ok.sum()), ""
    if failed and status != Status.ALL_FAILED:
        note += f" {failed} of {len(history.x)} evaluations failed; `history.reason` says how."
    if history._reasons:
        note += f" The last error was {history._reasons[max(history._reasons)]}"
    return note


def _with_estimated_means(points: History, means: np.ndarray, errors: np.ndarray) -> History:
    # The columns replace those of an earlier front that was given as known.
    columns = dict(zip(error_columns(points), errors.T, strict=True))
    return replace(points, f=means, _recorded=points._recorded | columns)
