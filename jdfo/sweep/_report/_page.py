"""The HTML page. Its words are in templates/."""

import base64
import math
import struct
from collections import defaultdict
from typing import NamedTuple

import jinja2

from jdfo import __version__
from jdfo.core.wording import counted, typeset
from jdfo.sweep._report import _figures, _inventory, _significance
from jdfo.sweep._report._looks import looks
from jdfo.sweep._report._measuring import POINTS_DRAWN
from jdfo.sweep._report._scope import missing_runs
from jdfo.sweep._report._scores import OTHER_INDICATORS, Cell
from jdfo.sweep._report._study import Study
from jdfo.sweep._report._yardstick import REFERENCE, REFERENCE_POINTS

_MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}
_PNG_PIXELS_PER_CSS_PIXEL = 1.45
_BLANK = "–"


class Picture(NamedTuple):
    """An embedded figure. `width` is a PNG's, in CSS pixels; an SVG fills its column."""

    name: str
    caption: str
    address: str
    width: int | None


def page(study: Study, plans: list[_figures.Plan], files: dict[str, bytes]) -> str:
    pictures: dict[str, list[Picture]] = defaultdict(list)
    for plan in plans:
        pictures[plan.place].append(_picture(plan, files[f"{plan.name}.{plan.kind}"]))
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined,
        trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
    templates.filters |= {
        "number": _number, "fixed": _fixed, "counted": counted, "p_value": _p_value, "median": Cell.median,
        "total": lambda counts: sum(counts.values()),
    }  # fmt: skip
    sweep = study.scope.sweep
    templates.globals |= {"looks": looks(sweep.solvers), "pictures": pictures, "study": study}
    return templates.get_template("report.html").render(
        scope=study.scope, sweep=sweep, version=__version__, failures=_inventory.failures(study),
        entrants=_inventory.entrants(sweep), environment=_inventory.environment(sweep),
        without_history=_inventory.without_history(sweep), missing=missing_runs(sweep),
        tests={(test.first, test.second): test for test in study.comparisons}, level=_significance.LEVEL,
        by_seed=sum(test.paired_by == _significance.BY_SEED for test in study.comparisons),
        most_solvers=_figures.MOST_SOLVERS, most_pairs=_figures.MOST_PAIRS, reference=REFERENCE,
        reference_points=REFERENCE_POINTS, points_drawn=POINTS_DRAWN, other_indicators=OTHER_INDICATORS,
    )  # fmt: skip


def _picture(plan: _figures.Plan, content: bytes) -> Picture:
    address = f"data:{_MEDIA_TYPES[plan.kind]};base64,{base64.b64encode(content).decode()}"
    if plan.kind == "svg":
        return Picture(plan.name, plan.caption, address, None)
    (pixels,) = struct.unpack_from(">I", content, 16)  # the width opens a PNG's first chunk
    return Picture(plan.name, plan.caption, address, round(pixels / _PNG_PIXELS_PER_CSS_PIXEL))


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
