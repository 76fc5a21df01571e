"""Making a report: score each problem, draw, and write."""

import os
from collections.abc import Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from tqdm.auto import tqdm

from jdfo.core.errors import InputError
from jdfo.sweep._folder import Sweep, load
from jdfo.sweep._report import _canvas, _output
from jdfo.sweep._report._analysis import Analysis
from jdfo.sweep._report._figures import figure_specs
from jdfo.sweep._report._latex import latex_files
from jdfo.sweep._report._page import render_page
from jdfo.sweep._report._problem_scores import score_problem
from jdfo.sweep._report._scope import ReportScope, scope_of
from jdfo.sweep._report._scoring import checked_scoring
from jdfo.sweep._report._tables import tables

Item = TypeVar("Item")
_MAX_THREADS = 4  # bounds the memory: each thread holds one problem's fronts
_BAR = "{percentage:3.0f}%|{bar}| {n} of {total} {desc}, {remaining} left"


def report(
    folder: str | os.PathLike[str] | Sweep,
    *,
    out: str | os.PathLike[str] | None = None,
    budget: int | None = None,
    indicator: str = "hypervolume_ratio",
    score: str = "archive",
    subset: int | None = None,
    against: str | None = None,
    attainment: bool = False,
    progress: bool = False,
) -> Path:
    """Compare a sweep's solvers: a ranking with paired tests, profiles, curves and fronts.

    Writes `report.html`, which needs no other file, with every figure in `figures/` and every table in
    `tables/`. Among those, `problems.tex` and `ranking.tex` are LaTeX. An earlier report there is replaced,
    and other files stay.

    Args:
        folder: A sweep's folder, finished or not, or a `Sweep`.
        out: Where to write; by default the sweep's folder.
        budget: Use only this many evaluations of each run. The normalisation stays that of the full budget.
        indicator: What to rank and test by: "hypervolume_ratio", "hypervolume", "igd_plus", "igd", "gd",
            "averaged_hausdorff", "additive_epsilon", "gamma", "delta" or "points".
        score: "archive" scores the nondominated points of all that a run evaluated. "population" scores
            those that the solver holds at the end, and needs a sweep with `populations = true`.
        subset: Score at most so many of those points, chosen greedily for their hypervolume.
        against: The solver that the others are tested against on each problem; by default the best ranked.
        attainment: Whether to draw attainment surfaces for the problems with two objectives.
        progress: Whether to show progress on standard error.

    Returns:
        The path of `report.html`.

    Raises:
        InputError: If the folder holds no run or lacks what is to be scored, `budget` exceeds the sweep's,
            or `out` cannot be written to.
    """
    if not isinstance(folder, str | os.PathLike | Sweep):
        raise InputError(f"folder must be the path of a sweep's folder, or a Sweep, not {folder!r}.")
    sweep = folder if isinstance(folder, Sweep) else load(folder)
    scope = scope_of(sweep, budget, checked_scoring(indicator, score, subset, against, attainment))
    destination = _output.prepare_folder(sweep.folder if out is None else out)

    analysis = _analyse(scope, progress)
    specs = figure_specs(analysis)
    files: dict[str, bytes] = {}
    objectives = [name for scored in analysis.problem_scores.values() for name in scored.reference.names]
    with _canvas.figure_style("".join([*sweep.solvers, *sweep.problems, *objectives])) as renderer:
        for spec in _with_progress(specs, "figures drawn", progress):
            for format, content in renderer.files(spec.draw(), spec.format).items():
                files[f"{spec.name}.{format}"] = content
    html = render_page(analysis, specs, files)
    page = _output.write_report(destination, html, files, tables(analysis), latex_files(analysis))
    renderer.fallbacks.warn()
    return page


def _analyse(scope: ReportScope, progress: bool) -> Analysis:
    # The indicators release the global interpreter lock, so threads run them in parallel.
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS))
    try:
        futures = {problem: pool.submit(score_problem, scope, problem) for problem in scope.runs}
        problems = _with_progress(futures, "problems scored", progress)
        return Analysis(scope, {problem: futures[problem].result() for problem in problems})
    finally:
        pool.shutdown(cancel_futures=True)


def _with_progress(items: Collection[Item], what: str, visible: bool) -> Iterable[Item]:
    return tqdm(items, desc=what, bar_format=_BAR, ncols=76, smoothing=0) if visible else items
