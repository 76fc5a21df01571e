"""A run's progress in a few lines, for `jdfo status` and the top of the report."""

from jdfo.core.formatting import aligned, counted, duration
from jdfo.core.status import Status
from jdfo.drivers.report.convergence import convergence, percent
from jdfo.drivers.report.failures import causes
from jdfo.drivers.report.timeline import timeline
from jdfo.drivers.results.result import Result
from jdfo.drivers.results.summary import Rows, shape

_STATES = {
    Status.BUDGET_SPENT: "Finished: the budget is spent.",
    Status.CONVERGED: "Finished: the solver converged.",
    Status.NO_NEW_POINTS: "Finished: the solver finds no new point.",
    Status.NO_FEASIBLE_POINT: "Finished, without a feasible design.",
    Status.ALL_FAILED: "Finished: every evaluation failed.",
    Status.INTERRUPTED: "Interrupted before its end.",
    Status.MAX_TIME: "Finished: the time limit was reached.",
    Status.PATIENCE: "Finished: the front stopped improving.",
    Status.CALLBACK: "Finished: the callback ended it.",
    Status.UNKNOWN: "Not recorded. The run may have ended or not.",
}


def status_rows(result: Result) -> Rows:
    progress = convergence(result)
    return [
        ("Problem", f"{result._facts.title} ({shape(result)})"),
        ("Solver", result._facts.solver),
        ("Status", state(result)),
        ("Evaluations", evaluations(result)),
        *([("Time", text)] if (text := times(result)) else []),
        *_labelled("Failures", _failures(result)),
        ("Front", counted(len(result.f), "point") if len(result.f) else "empty"),
        *_labelled("Best", _best_values(result)),
        ("Progress", f"{progress.headline} {progress.evidence}"),
    ]


def state(result: Result) -> str:
    """Unlike the result's message, it names nothing of Python's interface."""
    if result.status != Status.RUNNING:
        return _STATES.get(result.status, result.message)
    if (activity := result._activity) is None:
        return "Not ended."
    if activity.by_hand:
        return "Waiting for results that are evaluated by hand."
    if activity.host is not None:
        return (
            f"Running on {activity.host}, unless it was killed. It last wrote {duration(activity.quiet)} ago."
        )
    return "Running."


def evaluations(result: Result) -> str:
    budget, activity, known = result._facts.budget, result._activity, len(result.known.x)
    parts = [f"{result.evaluations:,}{'' if budget is None else f' of {budget:,}'} done"]
    if activity is not None:
        parts.append(f"{activity.under_way:,} {'waiting' if activity.by_hand else 'under way'}")
    if (free := len(result.history.x) - result.evaluations) > 0:
        parts.append(f"{free:,} more that did not count")
    return ", ".join(parts + [counted(known, "known point")] * bool(known))


def times(result: Result) -> str:
    parts, activity = [], result._activity
    if (recorded := timeline(result.history)) is not None:
        ending = "so far" if result.status == Status.RUNNING else "in all"
        parts.append(f"{duration(recorded.elapsed[-1])} {ending if recorded.is_measured else 'in the calls'}")
    if activity is not None and activity.seconds_left is not None:
        parts.append(
            f"about {duration(activity.seconds_left)} left" if activity.seconds_left >= 1 else "nearly done"
        )
    elif activity is not None and not activity.by_hand:
        parts.append("the time left is known once an evaluation has ended")
    return ", ".join(parts)


def _failures(result: Result) -> list[str]:
    if not (found := causes(result)):
        return ["none"]
    failed = sum(len(cause.rows) for cause in found)
    lines = aligned([(f"{len(cause.rows):,}", cause.text) for cause in found], right=[0]).splitlines()
    return [f"{failed:,} ({percent(failed / len(result.history.x))})", *(f"  {line}" for line in lines)]


def _best_values(result: Result) -> list[str]:
    named = zip(result._objective_names, result.f.T, result._maximize, strict=True)
    return [
        f"{name} = {column.max():.6g} (maximised)" if maximised else f"{name} = {column.min():.6g}"
        for name, column, maximised in named
        if len(column)
    ]


def _labelled(label: str, lines: list[str]) -> Rows:
    return [("" if i else label, line) for i, line in enumerate(lines)]
