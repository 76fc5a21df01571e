"""The report's LaTeX. One test compiles it, if pdflatex is installed."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import jdfo
from jdfo.sweep._report._latex import latex_files
from jdfo.sweep._report._latex_text import escaped, wrapped
from tests.plot.fonts import RARE
from tests.sweep.test_report_numbers import analysed, stored, with_ratios

LONG = "a long name that takes two lines [*_]"
NAMES = ["[a]_1 50% & #2", r"*$x^2$ \emph{b} ~", f"<c|d>---\"é'řεж{RARE}"]


def rows_of(latex):
    """The other cells, by the first."""
    rows = [line.removesuffix(r" \\").split(" & ") for line in latex.splitlines() if line.endswith(r"\\")]
    return {first: rest for first, *rest in rows}


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("a_b 5% & #1 $x$", r"a\_b 5\% \& \#1 \$x\$"),
        (r"\end{x}", r"\textbackslash{}end\{x\}"),
        ("~^<>|", r"\textasciitilde{}\textasciicircum{}\textless{}\textgreater{}\textbar{}"),
        ("[1]*", "{[}1{]}{*}"),
        ("a---b", r"a-\kern0pt-\kern0pt-b"),
        ("!`'\"", r"!\textasciigrave{}\textquotesingle{}\texttt{\char34}"),
        ("é e\u0301 ß μ", r"\'{e} \'{e} \ss{} \ensuremath{\mu}"),
        ("ж\n\nx", r"\jdfoCharacter{1078}{0436}  x"),
    ],
)
def test_text_is_escaped(text, latex):
    assert escaped(text) == latex


def test_a_long_name_is_wrapped_and_not_cut():
    lines = r"nsga2\\(population=100,\\step\_size=0.5)"
    assert (
        wrapped("nsga2(population=100, step_size=0.5)", 18)
        == rf"\begin{{tabular}}[t]{{@{{}}l@{{}}}}{lines}\end{{tabular}}"
    )


def test_a_cell_has_the_median_the_spread_and_the_mark(tmp_path):
    spread = np.linspace(-0.04, 0.04, 9)  # its quartiles are 0.04 apart
    ratios = {
        "old": [0.5 + spread, 0.9 + spread, 0.705 + spread],
        "new": [0.8 + spread, 0.6 + spread / 10, 0.7 + spread],
    }
    files = latex_files(with_ratios(tmp_path, ratios, against="new"))
    assert rows_of(files["problems.tex"]) == {
        "Problem": ["old", "new"],
        "p0": ["0.5000 (4.0e$-$2) $-$", r"\textbf{0.8000 (4.0e$-$2)}"],
        "p1": [r"\textbf{0.9000 (4.0e$-$2)} $+$", "0.6000 (4.0e$-$3)"],
        "p2": [r"\textbf{0.7050 (4.0e$-$2)} $\approx$", "0.7000 (4.0e$-$2)"],
        r"$+$/$-$/$\approx$": ["1/1/1", ""],
        "Mean rank": ["1.33", "1.67"],
    }
    assert rows_of(files["ranking.tex"])["1"] == ["old", "1.33", "0.6025", "0.7050", "0.8025", "2"]
    assert "over 9 runs. Higher is better" in files["problems.tex"]
    by_distance = latex_files(analysed(jdfo.sweep.load(tmp_path), indicator="igd", against="new"))
    assert rows_of(by_distance["problems.tex"])["p0"] == [
        "5.500e$-$1 (4.4e$-$2) $-$", r"\textbf{2.200e$-$1 (4.4e$-$2)}",
    ]  # fmt: skip


def test_failed_missing_and_single_runs(tmp_path):
    runs = {
        ("a", "p", 0): [[1.0]],
        ("b", "p", 0): "It broke.",
        ("b", "p", 1): "It broke.",
        ("b", "q", 0): [[0.0]],
    }
    latex = latex_files(analysed(stored(tmp_path, runs, true={"p": [[0]]}), indicator="gd"))["problems.tex"]
    rows = rows_of(latex)
    assert (rows["p"], rows["q"]) == ([r"$\infty$$^\dagger$", r"\textbf{1.000e$+$0}"], [r"\textbf{0}", "--"])
    assert "0/0/0" not in latex
    assert all(note in latex for note in ("1 to 2 runs", "No mark: too few", "Some runs have no front"))


def test_a_large_table_is_continued_and_keeps_every_cell(tmp_path):
    ratios = {f"s{i}": [[(1 + 40 * i + j) / 1000] for j in range(40)] for i in range(7)}
    latex = latex_files(with_ratios(tmp_path, ratios))["problems.tex"]
    pieces = [rows_of(piece) for piece in latex.split(r"\begin{table*}")[1:]]
    assert [piece["Problem"] for piece in pieces] == [["s0", "s1", "s2", "s6"]] * 2 + [
        ["s3", "s4", "s5", "s6"]
    ] * 2
    assert set(re.findall(r"0\.\d{4}", latex)) == {f"{i / 1000:.4f}" for i in range(1, 281)}
    assert len(set(re.findall(r"\\label\{.*\}", latex))) == 4


@pytest.fixture
def awkward(tmp_path, monkeypatch):
    monkeypatch.setattr("jdfo.sweep._report._build.figure_specs", lambda _: [])
    runs = {(solver, problem, 0): [[i]] for i, solver in enumerate(NAMES) for problem in [*NAMES, LONG]}
    with pytest.warns(UserWarning, match="No installed font"):
        jdfo.sweep.report(stored(tmp_path, runs), against=NAMES[2])
    return tmp_path / "tables"


def test_names_are_escaped_wherever_they_appear(awkward):
    problems, ranking = ((awkward / f"{name}.tex").read_text("ascii") for name in ("problems", "ranking"))
    assert [problems.count(escaped(name)) for name in NAMES] == [2, 2, 3]  # the last is in the caption too
    assert [ranking.count(escaped(name)) for name in NAMES] == [1, 1, 1]
    assert all(r"\def\jdfoCharacter" in text for text in (problems, ranking))
    assert "tables/problems.tex" in (awkward.parent / ".report-files").read_text()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_preview_compiles(awkward):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "preview"]
    compiled = subprocess.run(command, cwd=awkward, capture_output=True, text=True, errors="replace")
    assert compiled.returncode == 0, compiled.stdout
