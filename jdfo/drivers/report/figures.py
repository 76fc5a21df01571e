"""The page's figures that limits do not change, as the JSON that plotly.js takes."""

import html
from typing import Any

import numpy as np

from jdfo.drivers.report.convergence import Convergence, feasible_in_order
from jdfo.drivers.report.designs import evaluation_numbers
from jdfo.drivers.report.failures import Cause
from jdfo.drivers.report.timeline import Timeline
from jdfo.drivers.report.variables import Variable
from jdfo.drivers.results.result import Result

Figure = dict[str, Any]

CAUSE_COLOURS = ("#d62f4b", "#e8710a", "#9560c9", "#8c564b", "#e87fc5", "#1c2430")
_FRONT, _SUCCESS, _CALLS = "#14599c", "#b9c0ca", ("#5b8fc4", "#9bbbdc")
_MAX_MARKERS, MAX_BARS = 1500, 1500
_MAX_LABEL = 40
_LOG_RATIO = 1e3  # positive values that span a wider ratio get a logarithmic axis
_JITTER = 0.15  # sets apart the points that share a choice
_TIME_UNITS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
_MIN_UNITS = 3


def plain(text: str) -> str:
    """Plotly reads tags and entities in any text."""
    return html.escape(text if len(text) <= _MAX_LABEL else f"{text[: _MAX_LABEL - 1]}…", quote=False)


def progress(result: Result, curve: Convergence, times: Timeline | None) -> list[Figure]:
    """Against the evaluations, and against time if that is known."""
    y, axis = 100 * curve.shares, {"title": {"text": "Hypervolume, % of the latest"}, "range": [-2, 103]}
    if result.f.shape[1] == 1:
        f, numbers = feasible_in_order(result)
        best = np.append(np.nan, np.minimum.accumulate(f[:, 0]) * result._facts.signs[0])
        y = best[np.searchsorted(numbers, curve.evaluations, "right")]
        is_wide = 0 < np.nanmin(y) < np.nanmax(y) / _LOG_RATIO
        axis = {
            "title": {"text": f"Best {plain(result._objective_names[0])}"},
            "type": "log" if is_wide else "linear",
        }
    across: dict[str, np.ndarray] = {"Evaluations": curve.evaluations}
    if times is not None:
        unit, size = _time_unit(times.elapsed[-1])
        across[f"{'Time' if times.is_measured else 'Time in the calls'} ({unit})"] = (
            times.elapsed[curve.evaluations] / size
        )
    figures = []
    for title, x in across.items():
        line = {"x": _listed(x), "y": _listed(y), "mode": "lines", "line": {"color": _FRONT, "shape": "hv"}}
        last = {"x": _listed(x[-1:]), "y": _listed(y[-1:]), "mode": "markers", "marker": {"color": _FRONT}}
        recent = {
            "type": "rect", "x0": float(x[curve.evaluations == curve.recent][0]), "x1": float(x[-1]), "y0": 0,
            "y1": 1, "yref": "paper", "fillcolor": "#eef3f9", "line": {"width": 0}, "layer": "below",
        }  # fmt: skip
        layout = {
            "xaxis": {"title": {"text": title}, "rangemode": "tozero"},
            "yaxis": axis,
            "shapes": [recent],
        }
        figures.append({"data": [line | {"hoverinfo": "x+y"}, last | {"hoverinfo": "x+y"}], "layout": layout})
    return figures


def failure_map(result: Result, found: list[Cause], variables: list[Variable]) -> Figure:
    """Over two variables, or over one and the evaluations' numbers."""
    x, numbers = result.history.x, evaluation_numbers(result)[: len(result.history.x)]
    axes = [_placed(each, x[:, each.column]) for each in variables]
    (across, x_axis), (up, y_axis) = [*axes, (numbers, {"title": {"text": "Evaluation"}})][:2]
    groups = [(np.flatnonzero(result.history.ok), {"color": _SUCCESS, "size": 5})]
    groups += [
        (c.rows, {"color": colour, "size": 7, "symbol": "x"})
        for c, colour in zip(found, CAUSE_COLOURS, strict=False)
    ]
    step, data = -(-len(x) // _MAX_MARKERS), []
    for every, marker in groups:
        rows = every[::step]
        data.append({
            "x": _listed(across[rows]), "y": _listed(up[rows]), "mode": "markers", "marker": marker,
            "text": [f"Evaluation {number:.0f}" for number in numbers[rows]], "hoverinfo": "text",
        })  # fmt: skip
    return {"data": data, "layout": {"xaxis": x_axis, "yaxis": y_axis}}


def workers(result: Result, times: Timeline, rows: np.ndarray, lanes: np.ndarray) -> Figure:
    """A bar for each of these evaluations. Those of a worker alternate in shade."""
    unit, size = _time_unit(times.elapsed[-1])
    turn = np.zeros(len(rows), int)
    for lane in np.unique(lanes):
        own = np.flatnonzero(lanes == lane)
        turn[own[np.argsort(times.starts[rows[own]])]] = np.arange(len(own)) % 2
    colours = np.where(result.history.ok[rows], np.array(_CALLS)[turn], CAUSE_COLOURS[0])
    labels = zip(evaluation_numbers(result)[rows], times.seconds[rows], result.history.ok[rows], strict=True)
    bars = {
        "type": "bar", "orientation": "h", "base": _listed(times.starts[rows] / size),
        "x": _listed(times.seconds[rows] / size), "y": (lanes + 1).tolist(), "width": 0.8,
        "marker": {"color": colours.tolist(), "line": {"width": 0}}, "hoverinfo": "text",
        "hovertext": [f"Evaluation {k:.0f}: {s:.3g} s{'' if ok else ', failed'}" for k, s, ok in labels],
    }  # fmt: skip
    count = int(lanes.max()) + 1
    up = {
        "title": {"text": "Worker"},
        "range": [count + 0.6, 0.4],
        "dtick": -(-count // 12),
        "showgrid": False,
    }
    layout = {
        "xaxis": {"title": {"text": f"Time ({unit})"}},
        "yaxis": up,
        "height": min(110 + 22 * count, 420),
    }
    return {"data": [bars], "layout": layout}


def _placed(variable: Variable, x: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    axis: dict[str, Any] = {
        "title": {"text": plain(variable.name)},
        "type": "log" if variable.log else "linear",
    }
    if variable.choice is None:
        return x, axis
    labels = list(map(plain, variable.choice._labels))
    jitter = np.random.default_rng(variable.column).uniform(-_JITTER, _JITTER, len(x))
    return variable.searched(x) + jitter, axis | {"tickvals": list(range(len(labels))), "ticktext": labels}


def _time_unit(seconds: float) -> tuple[str, int]:
    return next((each for each in _TIME_UNITS.items() if seconds >= _MIN_UNITS * each[1]), ("seconds", 1))


def _listed(values: np.ndarray) -> list[float | None]:
    return [each if np.isfinite(each) else None for each in np.asarray(values, np.float64).tolist()]
