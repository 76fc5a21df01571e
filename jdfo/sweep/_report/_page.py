"""The HTML page. Its text is in templates/."""

import base64
import math
import struct
from collections import defaultdict
from typing import NamedTuple

import jinja2

from jdfo import __version__
from jdfo.core.formatting import counted, typeset
from jdfo.sweep._report import _figures, _inventory
from jdfo.sweep._report._analysis import Analysis
from jdfo.sweep._report._indicators import INDICATORS, RATIO
from jdfo.sweep._report._problem_scores import MAX_POINTS_DRAWN
from jdfo.sweep._report._reference import MAX_REFERENCE_FRONT, REFERENCE_COORDINATE
from jdfo.sweep._report._run_scores import OTHER_INDICATORS
from jdfo.sweep._report._scope import missing_runs
from jdfo.sweep._report._significance import BY_SEED, SIGNIFICANCE_LEVEL
from jdfo.sweep._report._styles import solver_styles
from jdfo.sweep._runs import IMPORTED

_MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}
_PNG_PIXELS_PER_CSS_PIXEL = 1.45
_BLANK = "–"


class EmbeddedFigure(NamedTuple):
    name: str
    caption: str
    data_url: str
    width: int | None  # of a PNG, in CSS pixels; an SVG fills its column


def render_page(analysis: Analysis, specs: list[_figures.FigureSpec], files: dict[str, bytes]) -> str:
    figures: dict[str, list[EmbeddedFigure]] = defaultdict(list)
    for spec in specs:
        figures[spec.section].append(_embed(spec, files[f"{spec.name}.{spec.format}"]))
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined,
        trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
    indicator = analysis.scope.scoring.indicator
    templates.filters |= {
        "number": _number, "fixed": _fixed, "counted": counted, "p_value": _p_value,
        "total": lambda counts: sum(counts.values()),
        "score": _fixed if indicator.is_volume else lambda value, places=4: _number(value, min(places, 4)),
    }  # fmt: skip
    sweep = analysis.scope.sweep
    templates.globals |= {"styles": solver_styles(sweep.solvers), "figures": figures, "analysis": analysis}
    templates.globals |= {
        "indicators": INDICATORS,
        "indicator": indicator,
        "by_ratio": indicator.name == RATIO,
    }
    return templates.get_template("report.html").render(
        scope=analysis.scope, sweep=sweep, version=__version__, failures=_inventory.failures(analysis),
        solver_summaries=_inventory.solver_summaries(sweep), environment=_inventory.environment(sweep),
        without_history=_inventory.without_history(sweep), missing=missing_runs(sweep),
        tests={(test.first, test.second): test for test in analysis.tests}, level=SIGNIFICANCE_LEVEL,
        by_seed=sum(test.paired_by == BY_SEED for test in analysis.tests),
        other_indicators=[name for name in (RATIO, *OTHER_INDICATORS) if name != indicator.name],
        imported=list(dict.fromkeys(run.solver for run in sweep.runs if run.status == IMPORTED)),
        max_solvers=_figures.MAX_SOLVERS, max_pairs=_figures.MAX_PAIRS, points_drawn=MAX_POINTS_DRAWN,
        reference_coordinate=REFERENCE_COORDINATE, reference_points=MAX_REFERENCE_FRONT,
    )  # fmt: skip


def _embed(spec: _figures.FigureSpec, content: bytes) -> EmbeddedFigure:
    data_url, width = f"data:{_MEDIA_TYPES[spec.format]};base64,{base64.b64encode(content).decode()}", None
    if spec.format == "png":
        (pixels,) = struct.unpack_from(">I", content, 16)  # the first field of the IHDR chunk
        width = round(pixels / _PNG_PIXELS_PER_CSS_PIXEL)
    return EmbeddedFigure(name=spec.name, caption=spec.caption, data_url=data_url, width=width)


def _number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return _BLANK
    if not math.isfinite(value):
        return "∞"
    text = f"{value:,.0f}" if 10**digits - 1 <= abs(value) < 1e7 else f"{value:.{digits}g}"
    return typeset(text)


def _fixed(value: float | None, places: int = 4) -> str:
    return _BLANK if value is None else f"{value:.{places}f}"


def _p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"
