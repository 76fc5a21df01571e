"""The report's LaTeX tables. They need the packages booktabs and graphicx."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jdfo.core.formatting import counted
from jdfo.sweep._report._analysis import Analysis
from jdfo.sweep._report._indicators import Indicator
from jdfo.sweep._report._latex_text import CHARACTER_MACRO, escaped, wrapped
from jdfo.sweep._report._problem_tests import BETTER, MARKS, SIGN, TOO_FEW, WORSE
from jdfo.sweep._report._significance import SIGNIFICANCE_LEVEL

_MAX_ROWS, _MAX_SOLVERS = 34, 5  # of one table, so that it fits on a page; a larger one is continued
_HEADING_WIDTH, _NAME_WIDTH = 18, 32  # in characters, of a line of a name above a column and beside a row
_BLANK = "--"
_SYMBOLS = {"+": "$+$", "−": "$-$", "≈": r"$\approx$"}  # by mark
_LEVEL = f"{100 * SIGNIFICANCE_LEVEL:g}% level"
_HEADER = r"% Written by jdfo. It needs \usepackage{booktabs,graphicx}."
_PREVIEW = r"""% The tables alone. In this folder, run: pdflatex preview
\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{booktabs,graphicx}
\begin{document}
\input{ranking}
\input{problems}
\end{document}
"""
_MAX_WAITING_TABLES = 12  # older releases of LaTeX stop if more than 18 floats wait for a page


class _Table(NamedTuple):
    """The cells are LaTeX. The title and the notes are plain text."""

    title: str  # holds no user's name, since it is copied to the list of tables
    notes: str
    alignment: str
    sections: list[list[list[str]]]  # rows of cells, with a rule between sections


def latex_files(analysis: Analysis) -> dict[str, str]:
    """By file name."""
    scoring = analysis.scope.scoring
    label = "-".join([scoring.indicator.name, scoring.score, *[str(scoring.subset)] * bool(scoring.subset)])
    label += f"-at-{analysis.scope.budget}" * (analysis.scope.budget < analysis.scope.sweep.budget)
    return {
        "problems.tex": _file(list(_problem_tables(analysis)), f"tab:problems-{label}"),
        "ranking.tex": _file(list(_ranking_tables(analysis)), f"tab:ranking-{label}"),
        "preview.tex": _PREVIEW,
    }


def _file(tables: list[_Table], label: str) -> str:
    lines = []
    for i, table in enumerate(tables):
        title = escaped(table.title + ", continued" * (i > 0))
        rows = ("\n".join(" & ".join(row) + r" \\" for row in rows) for rows in table.sections if rows)
        lines += [r"\clearpage"] * (i > 0 and i % _MAX_WAITING_TABLES == 0)
        lines += [
            r"\begin{table*}[tp]",
            r"\centering\small",
            f"\\caption[{title}]{{{title}.{' ' + escaped(table.notes) if i == 0 else ''}}}",
            f"\\label{{{label.replace('_', '-')}{f'-{i + 1}' * (i > 0)}}}",
            r"\smallskip",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            f"\\begin{{tabular}}{{{table.alignment}}}",
            r"\toprule",
            "\n\\midrule\n".join(rows),
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table*}",
        ]
    body = "\n".join(lines)
    return "\n".join([_HEADER, *[CHARACTER_MACRO] * (r"\jdfoCharacter" in body), body, ""])


def _pieces(items: Sequence[str], most: int) -> list[Sequence[str]]:
    """As few as possible, of about equal length."""
    size = math.ceil(len(items) / math.ceil(len(items) / most)) if items else 1
    return [items[start : start + size] for start in range(0, max(len(items), 1), size)]


def _subject(analysis: Analysis) -> str:
    scoring, evaluations = analysis.scope.scoring, counted(analysis.scope.budget, "evaluation")
    return f"{scoring.indicator.words} of {scoring.words} after {evaluations}"


def _direction(indicator: Indicator) -> str:
    return f"{'Higher' if indicator.higher_is_better else 'Lower'} is better"


def _problem_tables(analysis: Analysis) -> Iterator[_Table]:
    """Problems are rows. The solver that the others are tested against is the last column of each table."""
    against = analysis.against
    others = [s for s in analysis.scope.sweep.solvers if s in analysis.solvers and s != against]
    title, notes = f"Median (interquartile range) of the {_subject(analysis)}", _problem_notes(analysis)
    for solvers in _pieces(others, _MAX_SOLVERS - 1):
        solvers = [*solvers, against]
        header = [["Problem", *(wrapped(solver, _HEADING_WIDTH) for solver in solvers)]]
        pieces = _pieces(list(analysis.problem_scores), _MAX_ROWS)
        for problems in pieces:
            rows = [[_problem_name(analysis, p), *(_cell(analysis, p, s) for s in solvers)] for p in problems]
            totals = _totals(analysis, solvers) if problems is pieces[-1] else []
            yield _Table(title, notes, alignment="l" * (1 + len(solvers)), sections=[header, rows, totals])


def _problem_name(analysis: Analysis, problem: str) -> str:
    is_estimated = analysis.scope.scoring.indicator.is_volume and analysis.is_approximate([problem])
    return wrapped(problem, _NAME_WIDTH) + r"$^\ddagger$" * is_estimated


def _cell(analysis: Analysis, problem: str, solver: str) -> str:
    scored, indicator = analysis.problem_scores[problem], analysis.scope.scoring.indicator
    if (scores := scored.by_solver.get(solver)) is None:
        return _BLANK
    text, (low, high) = _value(indicator, scores.median()), scores.quartiles()
    if len(scores.per_run) > 1 and math.isfinite(low):
        text += f" ({_scientific(high - low, 1)})"
    text = f"\\textbf{{{text}}}" if solver in scored.best_solvers else text
    test = analysis.problem_tests[problem].get(solver)
    mark = _SYMBOLS.get(MARKS[test.verdict], "") if test else ""
    return text + r"$^\dagger$" * bool(scores.without_front) + f" {mark}" * bool(mark)


def _totals(analysis: Analysis, solvers: Sequence[str]) -> list[list[str]]:
    """Over all the problems, and not only those of the last table."""
    by_problem = analysis.problem_tests.values()
    marks = {s: Counter(MARKS[tests[s].verdict] for tests in by_problem if s in tests) for s in solvers}
    tallies = ([marks[solver][mark] for mark in _SYMBOLS] for solver in solvers)
    counts = ["/".join(map(str, tally)) if any(tally) else "" for tally in tallies]
    ranks = {row.solver: row.mean_rank for row in analysis.ranking_rows}
    rows = [
        ["/".join(_SYMBOLS.values()), *counts],
        ["Mean rank", *(_fixed(ranks[solver], 2) for solver in solvers)],
    ]
    return rows if any(counts) else rows[1:]


def _problem_notes(analysis: Analysis) -> str:
    indicator, against = analysis.scope.scoring.indicator, analysis.against
    cells = [scores for scored in analysis.problem_scores.values() for scores in scored.by_solver.values()]
    tests = [test for by_solver in analysis.problem_tests.values() for test in by_solver.values()]
    fewest, most = (pick(len(scores.per_run) for scores in cells) for pick in (min, max))
    notes = [
        f"Each cell is over {f'{fewest} to ' * (fewest < most)}{counted(most, 'run')}.",
        f"{_direction(indicator)}, and the best median is bold.",
    ]
    if tests:
        notes.append(
            f"{MARKS[BETTER]}, {MARKS[WORSE]} and ≈: better than, worse than and not clearly different from "
            f"{against}, by Wilcoxon’s rank-sum test at the {_LEVEL} with Holm’s correction on each problem."
        )
    if any(test.test == SIGN for test in tests):
        notes.append("Runs that all give one value count once, and the sign test is then used.")
    if any(test.verdict == TOO_FEW for test in tests):
        notes.append("No mark: too few distinct runs for a test.")
    if any(scores.without_front for scores in cells):
        notes.append("† Some runs have no front, and count as the worst.")
    if indicator.is_volume and analysis.approximated:
        notes.append("‡ Estimated, to within 1%.")
    return " ".join(notes)


def _ranking_tables(analysis: Analysis) -> Iterator[_Table]:
    indicator, problems = analysis.scope.scoring.indicator, analysis.scope.compared
    ranked = {row.solver: row for row in analysis.ranking_rows if row.place}
    notes = (
        f"On each of {counted(len(problems), 'problem')}, solvers are ranked by the median of their runs. "
        f"The median and quartiles are over the {'problems' if len(problems) > 1 else 'runs'}. "
        f"{_direction(indicator)}. Wins counts the problems on which a solver alone is best."
    )
    if test := analysis.friedman:
        p = "p < 0.001" if test.p < 0.001 else f"p = {test.p:.3f}"
        notes += (
            f" Friedman’s test gives χ² = {test.statistic:.2f} and {p}. Nemenyi’s critical difference of "
            f"mean ranks is {test.critical_difference:.2f} at the {_LEVEL}."
        )
    if indicator.is_volume and analysis.is_approximate(problems):
        notes += " Some hypervolumes are estimated, to within 1%."
    header = [["", "Solver", "Mean rank", "Lower quartile", "Median", "Upper quartile", "Wins"]]
    for solvers in _pieces(list(ranked), _MAX_ROWS):
        rows = [
            [
                str(row.place), wrapped(row.solver, _NAME_WIDTH), _fixed(row.mean_rank, 2),
                *(_value(indicator, value) for value in row.quartiles), str(row.wins),
            ]
            for row in (ranked[solver] for solver in solvers)
        ]  # fmt: skip
        yield _Table(f"Ranking by the {_subject(analysis)}", notes, "rlrrrrr", sections=[header, rows])


def _value(indicator: Indicator, value: float) -> str:
    if indicator.name == "points":
        return f"{value:.10g}"
    return _fixed(value, 4) if indicator.is_volume else _scientific(value, 3)


def _fixed(value: float | None, places: int) -> str:
    return _BLANK if value is None else f"{value:.{places}f}"


def _scientific(value: float, places: int) -> str:
    if not math.isfinite(value):
        return r"$\infty$"
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.{places}e}".split("e")
    return f"{mantissa}e{int(exponent):+d}".replace("-", "$-$").replace("+", "$+$")
