"""Which figures a report has, with their names and captions."""

import itertools
import json
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from matplotlib.figure import Figure

from jdfo.core.formatting import counted
from jdfo.files.writing import unique_slug
from jdfo.sweep._report import _critical_difference, _fronts, _lines
from jdfo.sweep._report._analysis import Analysis
from jdfo.sweep._report._indicators import RATIO
from jdfo.sweep._report._problem_scores import PURITY_KINDS, checkpoints
from jdfo.sweep._report._run_scores import SolverScores
from jdfo.sweep._report._significance import SIGNIFICANCE_LEVEL
from jdfo.sweep._report._styles import SolverStyle, solver_styles

MAX_SOLVERS = 12  # in one figure; there are as many colours
MAX_PAIRS = 21  # purity profiles: every pair of seven solvers
Value = TypeVar("Value")
Styles = dict[str, SolverStyle]

# For each indicator with a performance profile: the file name, the title and part of the caption.
_PROFILES = {
    RATIO: ("hypervolume", "Hypervolume", "hypervolume is at least 1/τ of the best solver's"),
    "gamma": ("gamma", "Largest gap Γ", "largest gap is at most τ times the best solver's"),
    "delta": ("delta", "Unevenness Δ", "unevenness is at most τ times the best solver's"),
}
_DATA_PROFILES = {
    "purity": ("Share of the joint front", "an equal share of the joint front"),
    "hypervolume": ("Hypervolume", "the best known hypervolume"),
}
_RATIO_LABEL = "Hypervolume ratio"
_PURITY_TITLES = {"own": "Purity, over a solver's own front", "joint": "Purity, over the joint front"}
_FRONT_CAPTIONS = {  # by the number of objectives
    1: "Each marker is one run's best value. The grey line is the {best}.",
    2: "Each solver's median run, over the {front} in grey. A good run covers the grey from end to end.",
    3: "Each solver's median run, over the {front} in grey. A good run covers the grey evenly.",
    4: "Each solver's median run, with a line for each point and a scale for each objective. A good run "
    "spans the grey lines of the {front}, whose range is the grey bar on each axis.",
}


class FigureSpec(NamedTuple):
    """A figure that is not drawn yet."""

    section: str  # of the page: its name, or "problem" and the problem's label
    name: str  # of its files, without the extension
    caption: str
    draw: Callable[[], Figure]
    format: str = "svg"  # as embedded in the page; thousands of points are far smaller as "png"


def figure_specs(analysis: Analysis) -> list[FigureSpec]:
    styles = solver_styles(analysis.scope.sweep.solvers)
    shown = {solver: styles[solver] for solver in analysis.solvers[:MAX_SOLVERS]}
    specs = [*_performance_profiles(analysis, shown), *_purity_profiles(analysis, styles)]
    specs += [
        *_data_profiles(analysis, shown),
        *_overall_curves(analysis, shown),
        *_rank_diagram(analysis, styles),
    ]
    for problem in analysis.problem_scores:
        specs += _problem_figures(analysis, problem, styles)
    return specs


def _by_style(values: dict[str, Value], styles: Styles) -> dict[SolverStyle, Value]:
    return {style: values[solver] for solver, style in styles.items() if solver in values}


def _marked(text: str, approximate: bool) -> str:
    return text + " (approximate)" * approximate


def _performance_profiles(analysis: Analysis, styles: Styles) -> Iterator[FigureSpec]:
    profiles, own = dict(_PROFILES), analysis.scope.scoring.indicator
    if not own.is_volume:
        bound = "at least 1/τ of" if own.higher_is_better else "at most τ times"
        profiles.setdefault(own.name, (own.name, own.title, f"{own.words} is {bound} the best solver's"))
    for indicator, (name, title, condition) in profiles.items() if len(analysis.scope.ranked) > 1 else ():
        lines = _by_style(analysis.performance_profile(indicator), styles)
        caption = f"The share of problems on which a solver's {condition}. Higher is better."
        title = _marked(title, indicator == RATIO and analysis.is_approximate(analysis.scope.compared))
        draw = partial(_lines.performance_profile, title, lines, stretched=indicator == RATIO)
        yield FigureSpec("performance", name=f"performance-{name}", caption=caption, draw=draw)


def _rank_diagram(analysis: Analysis, styles: Styles) -> Iterator[FigureSpec]:
    if (test := analysis.friedman) is None:
        return
    indicator = analysis.scope.scoring.indicator
    is_estimated = indicator.is_volume and analysis.is_approximate(analysis.scope.compared)
    title = _marked(f"Mean rank by {indicator.words} on {counted(test.problems, 'problem')}", is_estimated)
    caption = (
        "Further left is better. A thick bar joins solvers that Friedman's and Nemenyi's tests do not "
        f"tell apart at the {100 * SIGNIFICANCE_LEVEL:g}% level. CD is the critical difference."
    )
    draw = partial(_critical_difference.diagram, title, test, styles)
    yield FigureSpec("ranks", name="critical-difference", caption=caption, draw=draw)


def _purity_profiles(analysis: Analysis, styles: Styles) -> Iterator[FigureSpec]:
    caption = "The share of problems on which a solver's purity is at least 1/τ of the better solver's."
    for kind, test in itertools.product(PURITY_KINDS, analysis.tests[:MAX_PAIRS]):
        a, b = test.first, test.second
        lines = _by_style(analysis.purity_profile(a, b, kind), {a: styles[a], b: styles[b]})
        name = f"purity-{kind}-{unique_slug(f'{a[:24]}-{b}', json.dumps(sorted([a, b])))}"
        draw = partial(_lines.performance_profile, _PURITY_TITLES[kind], lines, stretched=False)
        yield FigureSpec(f"purity {kind}", name=name, caption=f"{caption} Higher is better.", draw=draw)


def _data_profiles(analysis: Analysis, styles: Styles) -> Iterator[FigureSpec]:
    for kind, (title, goal) in _DATA_PROFILES.items():
        title = _marked(title, kind == "hypervolume" and analysis.is_approximate(analysis.scope.compared))
        # The points of the final joint front come late in a run, and most of the hypervolume comes early.
        draw = partial(_lines.data_profile, budget=analysis.scope.budget, linear=kind == "purity")
        for tolerance, steps in analysis.data_profiles(kind).items():
            if lines := _by_style(steps, styles):
                yield FigureSpec(
                    f"data {kind}", name=f"data-{kind}-{tolerance:g}",
                    caption=f"The share of problems on which a solver reaches {100 * (1 - tolerance):g}% of "
                    f"{goal} within the given evaluations. Higher and further left is better.",
                    draw=partial(draw, f"{title}, ε = {tolerance:g}", lines),
                )  # fmt: skip


def _overall_curves(analysis: Analysis, styles: Styles) -> Iterator[FigureSpec]:
    curves, counts = _by_style(analysis.median_curves(), styles), checkpoints(analysis.scope.budget)
    if not curves:
        return
    approximate = analysis.is_approximate(analysis.scope.compared)
    means = {style: np.tile(rows.mean(axis=0), (3, 1)) for style, rows in curves.items()}
    caption = "The mean over problems of a solver's median ratio. Higher is better; hard problems dominate."
    draw = partial(_lines.curves, "Mean over problems", _marked(_RATIO_LABEL, approximate), counts, means)
    yield FigureSpec("curves", name="hypervolume-mean", caption=caption, draw=draw)
    medians = {style: np.median(rows, axis=0) for style, rows in curves.items()}
    caption = "1 − ratio on the median problem, down to 1e−6. Lower is better; it separates the best solvers."
    draw = partial(
        _lines.shortfall,
        "Shortfall on the median problem",
        _marked("1 − ratio", approximate),
        counts,
        medians,
    )
    yield FigureSpec("curves", name="hypervolume-shortfall", caption=caption, draw=draw)


def _problem_figures(analysis: Analysis, problem: str, styles: Styles) -> Iterator[FigureSpec]:
    scored = analysis.problem_scores[problem]
    reference, by_solver = scored.reference, scored.by_solver
    if reference.source == "none":
        return
    solvers = [solver for solver in analysis.solvers if solver in by_solver][:MAX_SOLVERS]
    section, name = f"problem {problem}", unique_slug(problem)
    objectives, is_true = len(reference.signs), reference.source == "true front"
    caption = _FRONT_CAPTIONS[min(objectives, 4)].format(
        best="true optimum" if is_true else "best value found",
        front="true front" if is_true else "joint front of all runs",
    )
    panel, chart, format = _median_run, _fronts.fronts, "png"
    if objectives == 1:
        panel, chart, format = _all_runs, _fronts.best_values, "svg"
    draw = partial(chart, problem, [panel(styles[s], by_solver[s]) for s in solvers], reference)
    yield FigureSpec(section, name=f"fronts-{name}", caption=caption, draw=draw, format=format)
    if bands := {styles[s]: band for s in solvers if (band := by_solver[s].band()) is not None}:
        caption = "The median ratio so far; the band holds the middle half of the runs. Higher is better."
        ylabel = _marked(_RATIO_LABEL, reference.approximate)
        draw = partial(_lines.curves, problem, ylabel, checkpoints(analysis.scope.budget), bands)
        yield FigureSpec(section, name=f"hypervolume-{name}", caption=caption, draw=draw)
    if surfaces := {styles[s]: found for s in solvers if (found := by_solver[s].surfaces)}:
        caption = (
            "Attainment surfaces. Half of a solver's runs reach its line. The band runs from what some "
            f"run reaches to what all reach. The {'true' if is_true else 'joint'} front is grey."
        )
        draw = partial(_fronts.attainment, problem, surfaces, reference)
        yield FigureSpec(section, name=f"attainment-{name}", caption=caption, draw=draw, format="png")


def _median_run(style: SolverStyle, scores: SolverScores) -> _fronts.Panel:
    run, points = scores.median_run.run, scores.median_run.values["points"]
    which = f"seed {run.seed}" + (f", start {run.start}" if run.start else "")
    size = counted(int(points), "point") if points else "no front"
    return _fronts.Panel(style, scores.front, f"{which}: {size}")


def _all_runs(style: SolverStyle, scores: SolverScores) -> _fronts.Panel:
    best = [score.best for score in scores.per_run if score.best is not None]
    return _fronts.Panel(style, np.reshape(best, (-1, 1)), "")
