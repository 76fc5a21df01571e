"""What the page shows: the values for its templates, and the data for its script."""

from typing import Any

import numpy as np

from jdfo.drivers.report import failures, figures, status
from jdfo.drivers.report.constraints import ACTIVE_SHARE, constraints_of
from jdfo.drivers.report.convergence import convergence
from jdfo.drivers.report.designs import designs
from jdfo.drivers.report.importance import importances
from jdfo.drivers.report.timeline import Timeline, timeline
from jdfo.drivers.report.variables import along_front, for_importance, variables_of
from jdfo.drivers.results.result import Result
from jdfo.drivers.results.summary import shape

_CURVE_SAMPLES = 150
_MAX_VARIABLES = 60  # in a table; the least notable are left out
_MAX_OBJECTIVES = 12  # whose importances are estimated
_MIN_FOR_CURVE = 5  # evaluations


def sections(result: Result) -> tuple[dict[str, Any], dict[str, Any]]:
    held, curve, times = designs(result), convergence(result, _CURVE_SAMPLES), timeline(result.history)
    drawn = (
        figures.progress(result, curve, times)
        if len(result.f) and len(result.history.x) >= _MIN_FOR_CURVE
        else []
    )
    charts = {f"progress-{i}": figure for i, figure in enumerate(drawn)}
    shown = {
        "title": result._facts.title,
        "shape": shape(result),
        "facts": {
            "Solver": result._facts.solver,
            "Status": status.state(result),
            "Evaluations": status.evaluations(result),
            "Time": status.times(result),
        },
        "objectives": list(zip(result._objective_names, result._maximize, strict=True)),
        "front": len(result.f),
        "made": len(result.history.x),
        "points": len(result._points.x),
        "has_results": result._points.ok.any(),
        "is_noisy": result._facts.stochastic,
        "is_estimated": result.standard_errors is not None,
        "held": held,
        "convergence": curve,
        "progress_charts": list(charts),
        "along_front": _along_front(result),
        "importance": _importance(result),
        "constraints": constraints_of(result),
        "unmeasured_rules": bool(result._facts.rules) and result._rule_values is None,
        "has_bounds": np.isfinite([result._facts.lower, result._facts.upper]).any(),
        "active_share": ACTIVE_SHARE,
        "failures": _failures(result, charts),
        "workers": _workers(result, times, charts),
    }
    return shown, held.data | {"charts": charts}


def _along_front(result: Result) -> dict[str, Any] | None:
    if not len(result.f):
        return None
    found = along_front(result)
    at_bounds = sorted((bound for each in found for bound in each.at_bounds), key=lambda bound: -bound.share)
    return {"rows": found[:_MAX_VARIABLES], "more": len(found[_MAX_VARIABLES:]), "at_bounds": at_bounds}


def _importance(result: Result) -> dict[str, Any] | None:
    """A row for each variable, the most important first, and a column for each objective."""
    x, categories, f = for_importance(result)
    found = importances(x, categories, f[:, :_MAX_OBJECTIVES])
    if all(each.trust == "none" for each in found):
        return None
    order = np.argsort(-np.max([each.shares for each in found], axis=0).round(2), kind="stable")
    return {
        "objectives": list(zip(result._objective_names, found, strict=False)),
        "more_objectives": f[:, _MAX_OBJECTIVES:].shape[1],
        "rows": [(result._variable_names[i], i) for i in order[:_MAX_VARIABLES]],
        "more": len(order[_MAX_VARIABLES:]),
    }


def _failures(result: Result, charts: dict[str, figures.Figure]) -> dict[str, Any] | None:
    if not (found := failures.causes(result)):
        return None
    regions = [failures.regions(result, cause.rows) for cause in found]
    # The map's axes are the variables that best set the failures apart, for different causes if possible.
    variables, clearest = variables_of(result), [each[0] for each in regions if each]
    columns = [region.column for region in (*clearest, *(r for each in regions for r in each))]
    columns += [each.column for each in variables if each.lower < each.upper] + [0]
    axes = [variables[column] for column in list(dict.fromkeys(columns))[:2]]
    charts["failure-map"] = figures.failure_map(result, found, axes)
    return {
        "count": sum(len(cause.rows) for cause in found),
        "causes": list(zip(found, regions, figures.CAUSE_COLOURS, strict=False)),
        "is_telling": bool(clearest),
    }


def _workers(
    result: Result, times: Timeline | None, charts: dict[str, figures.Figure]
) -> dict[str, Any] | None:
    if times is None or not times.seconds.any():
        return None
    summary = {"median": np.median(times.seconds), "longest": times.seconds.max(), "count": None}
    if not times.is_measured:
        return summary
    rows = np.flatnonzero(np.isfinite(times.starts))
    shown = rows[-figures.MAX_BARS :]
    lanes = times.lanes(shown)
    charts["timeline"] = figures.workers(result, times, shown, lanes)
    span = (times.starts + times.seconds)[shown].max() - times.starts[shown].min()
    return summary | {
        "count": lanes.max() + 1,
        "busy": min(times.seconds[shown].sum() / ((lanes.max() + 1) * span), 1) if span > 0 else 1,
        "paused": times.paused,
        "shown": len(shown),
    }
