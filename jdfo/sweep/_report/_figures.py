"""Which figures a report has, and the sentence under each."""

import itertools
import json
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from matplotlib.figure import Figure

from jdfo.core.wording import counted
from jdfo.files.writing import unique_slug
from jdfo.sweep._report import _fronts, _lines
from jdfo.sweep._report._looks import Look, looks
from jdfo.sweep._report._measuring import SHARES, checkpoints
from jdfo.sweep._report._scores import RATIO, Cell
from jdfo.sweep._report._study import Study

MOST_SOLVERS, MOST_PAIRS = 12, 21
Value = TypeVar("Value")

_PROFILES = {
    RATIO: ("hypervolume", "Hypervolume", "hypervolume is at least 1/τ of the best solver's"),
    "gamma": ("gamma", "Largest gap Γ", "largest gap is at most τ times the best solver's"),
    "delta": ("delta", "Unevenness Δ", "unevenness is at most τ times the best solver's"),
}
_PURITY_TITLES = {"own": "Purity, over a solver's own front", "joint": "Purity, over the joint front"}
_FRONT_CAPTIONS = {
    1: "Each marker is one run's best value. The grey line is the {best}.",
    2: "Each solver's median run, over the {front} in grey. A good run covers the grey from end to end.",
    3: "Each solver's median run, over the {front} in grey. A good run covers the grey evenly.",
    4: "Each solver's median run, with a line for each point and a scale for each objective. A good run "
    "spans the grey lines of the {front}.",
}


class Plan(NamedTuple):
    """A figure yet to be drawn.

    Attributes:
        place: Where on the page it goes: a section's name, or "problem" and the problem's label.
        name: Its files' name, without the ending.
        kind: The format that the page embeds. Thousands of points make a far smaller PNG than SVG.
    """

    place: str
    name: str
    caption: str
    draw: Callable[[], Figure]
    kind: str = "svg"


def planned_figures(study: Study) -> list[Plan]:
    every = looks(study.scope.sweep.solvers)
    drawn = {solver: every[solver] for solver in study.solvers[:MOST_SOLVERS]}
    plans = [
        *_performance(study, drawn),
        *_purity(study, every),
        *_data(study, drawn),
        *_overall(study, drawn),
    ]
    return plans + [plan for problem in study.measured for plan in _problem(study, problem, every)]


def _by_look(values: dict[str, Value], drawn: dict[str, Look]) -> dict[Look, Value]:
    return {look: values[solver] for solver, look in drawn.items() if solver in values}


def _performance(study: Study, drawn: dict[str, Look]) -> Iterator[Plan]:
    for indicator, (name, title, condition) in _PROFILES.items() if len(study.scope.ranked) > 1 else ():
        lines = _by_look(study.performance_profile(indicator), drawn)
        yield Plan(
            "performance", f"performance-{name}",
            f"The share of problems on which a solver's {condition}. Higher is better.",
            partial(_lines.performance_profile, title, lines, stretched=indicator == RATIO),
        )  # fmt: skip


def _purity(study: Study, every: dict[str, Look]) -> Iterator[Plan]:
    met = [(test.first, test.second) for test in study.comparisons]
    for share, (a, b) in itertools.product(SHARES, met[:MOST_PAIRS]):
        lines = _by_look(study.purity_profile(a, b, share), {a: every[a], b: every[b]})
        yield Plan(
            f"purity {share}", f"purity-{share}-{unique_slug(f'{a[:24]}-{b}', json.dumps(sorted([a, b])))}",
            "The share of problems on which a solver's purity is at least 1/τ of the better one's. "
            "Higher is better.",
            partial(_lines.performance_profile, _PURITY_TITLES[share], lines, stretched=False),
        )  # fmt: skip


def _data(study: Study, drawn: dict[str, Look]) -> Iterator[Plan]:
    kinds = (
        (
            "purity",
            "Share of the joint front",
            study.data_profiles_by_purity(),
            "its fair part of the joint front",
        ),
        ("hypervolume", "Hypervolume", study.data_profiles_by_hypervolume(), "the best known hypervolume"),
    )
    for kind, title, profiles, goal in kinds:
        # The points of the last joint front come late in a run, and most of the hypervolume early.
        draw = partial(_lines.data_profile, linear=kind == "purity")
        for tolerance, steps in profiles.items():
            if lines := _by_look(steps, drawn):
                yield Plan(
                    f"data {kind}", f"data-{kind}-{tolerance:g}",
                    f"The share of problems on which a solver has {100 * (1 - tolerance):g}% of {goal} after "
                    "so many evaluations. Higher and further left is better.",
                    partial(draw, f"{title}, ε = {tolerance:g}", lines, study.scope.budget),
                )  # fmt: skip


def _overall(study: Study, drawn: dict[str, Look]) -> Iterator[Plan]:
    curves, counts = _by_look(study.median_curves(), drawn), checkpoints(study.scope.budget)
    if not curves:
        return
    means = {look: np.tile(rows.mean(axis=0), (3, 1)) for look, rows in curves.items()}
    yield Plan(
        "curves", "hypervolume-mean",
        "The mean over problems of a solver's median ratio so far. Higher is better, and the hard problems "
        "decide it.",
        partial(_lines.curves, "Mean over problems", "Hypervolume ratio", counts, means),
    )  # fmt: skip
    medians = {look: np.median(rows, axis=0) for look, rows in curves.items()}
    yield Plan(
        "curves", "hypervolume-shortfall",
        "What is still missing on the median problem, down to a millionth. Lower is better, and the scale "
        "tells nearly perfect solvers apart.",
        partial(_lines.shortfall, "Shortfall on the median problem", counts, medians),
    )  # fmt: skip


def _problem(study: Study, problem: str, every: dict[str, Look]) -> Iterator[Plan]:
    stick, by_solver, *_ = study.measured[problem]
    present = [solver for solver in study.solvers if solver in by_solver][:MOST_SOLVERS]
    cells, name = {every[solver]: by_solver[solver] for solver in present}, unique_slug(problem)
    if stick.source == "none":
        return
    objectives, true = len(stick.signs), stick.source == "true front"
    caption = _FRONT_CAPTIONS[min(objectives, 4)].format(
        best="true optimum" if true else "best value found",
        front="true front" if true else "joint front of all runs",
    )
    panels = [(_all_runs if objectives == 1 else _median_run)(look, cell) for look, cell in cells.items()]
    draw = partial(_fronts.best_values if objectives == 1 else _fronts.fronts, problem, panels, stick)
    yield Plan(f"problem {problem}", f"fronts-{name}", caption, draw, "svg" if objectives == 1 else "png")
    if bands := {look: band for look, cell in cells.items() if (band := cell.band()) is not None}:
        yield Plan(
            f"problem {problem}", f"hypervolume-{name}",
            "The median ratio so far; the band holds the middle half of the runs. Higher is better.",
            partial(_lines.curves, problem, "Hypervolume ratio", checkpoints(study.scope.budget), bands),
        )  # fmt: skip


def _median_run(look: Look, cell: Cell) -> _fronts.Panel:
    run, points = cell.median_run.run, cell.median_run.values["points"]
    which = f"seed {run.seed}" + (f", start {run.start}" if run.start else "")
    size = counted(int(points), "point") if points else "no front"
    return _fronts.Panel(look, cell.front, f"{which}: {size}")


def _all_runs(look: Look, cell: Cell) -> _fronts.Panel:
    return _fronts.Panel(look, np.reshape([s.best for s in cell.scores if s.best is not None], (-1, 1)), "")
