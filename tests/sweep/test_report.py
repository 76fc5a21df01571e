"""The report's page and files."""

import base64
import csv
import re
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text

import jdfo
from jdfo.sweep import add_front, report
from jdfo.sweep._report import _figures, _page
from jdfo.sweep._report._styles import solver_styles
from tests.plot.fonts import RARE, installed
from tests.sweep.test_report_numbers import ENDS, MIDDLE, TRUE, analysed, stored

MARKUP, MATH, LONG = '=<script>alert("&")</script>', r"_$\frac{$ ёж", "very-long-" * 30
CHINESE = f"../$one$ {RARE}"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.attributes, self.text = html, set(), [], ""
        self.feed(re.sub(r"<style>.*</style>", "", html, flags=re.DOTALL))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data

    def values(self, name):
        return [value for key, value in self.attributes if key == name]


def page_of(folder):
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def undrawn_page(sweep, budget=None):
    return Page(_page.render_page(analysed(sweep, budget), [], {}))


def table(folder, name):
    with (folder / "tables" / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def svg_texts(path):
    return [element.text for element in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A report with every kind of problem, under names that could be taken for something else."""
    folder, wide = tmp_path_factory.mktemp("awkward"), np.random.default_rng(0).dirichlet(np.ones(5), 200)
    fronts = {
        CHINESE: ([[3.0]], [[2.5]]),
        "a/b": ([[1, 1]], [[1, 1]]),
        "A:B": ([[0, 1, 7], [1, 0, 7]], [[-1e308, 1e308, 7]]),
        LONG: (wide, wide[:9] + 5),
        "<i>infeasible": ([], "<b>refused</b>"),
    }
    runs = {
        (solver, problem, 0): f if isinstance(f, str) else (f, 1 + np.arange(len(f)) % 100)
        for problem, both in fronts.items()
        for solver, f in zip((MARKUP, MATH), both, strict=True)
    }
    sweep = stored(folder, runs, true={"A:B": fronts["A:B"][0]}, maximize={CHINESE: [True]})
    settings = matplotlib.rc_context({"text.usetex": True, "pdf.fonttype": 3})
    with settings, pytest.warns(UserWarning, match=f"No installed font has .* {' '.join(RARE)},") as caught:
        report(sweep)
    assert len(caught) == 1
    return folder


def test_the_page_needs_nothing_else(awkward):
    page = page_of(awkward)
    assert not page.tags & {"script", "link", "iframe", "object"}
    assert not re.search(r"url\(|@import|https?:", page.html)
    assert {link.removeprefix("#") for link in page.values("href")} <= set(page.values("id"))
    embedded = [
        base64.b64decode(re.fullmatch(r"data:image/.+;base64,(.*)", s)[1]) for s in page.values("src")
    ]
    assert sorted(embedded) == sorted(path.read_bytes() for path in awkward.glob("figures/*g"))
    assert str(awkward) not in page.html


def test_every_figure_has_a_pdf_with_truetype_fonts(awkward):
    named = re.findall(r"figures/\S+\.pdf", page_of(awkward).text)
    # Three performance profiles, two of purity, six data profiles, two curves, the ranks, and two for
    # four problems.
    assert len(set(named)) == len(list(awkward.glob("figures/*.pdf"))) == 3 + 2 + 6 + 2 + 1 + 2 * 4
    for content in ((awkward / name).read_bytes() for name in named):
        assert b"/FontFile2" in content
        assert b"/Type3" not in content
        assert b"LastResort" not in content
        assert b"/Subtype /Image" not in content


def test_names_stay_text(awkward):
    page = page_of(awkward)
    assert all(name in page.text for name in (MARKUP, MATH, LONG, "<i>infeasible", "<b>refused</b>"))
    assert {MARKUP, MATH} <= set(svg_texts(awkward / "figures" / "performance-gamma.svg"))
    assert {MARKUP, MATH, CHINESE} <= set(svg_texts(*awkward.glob("figures/hypervolume-one-*.svg")))
    assert {row["solver"] for row in table(awkward, "runs")} == {f"'{MARKUP}", MATH}


@pytest.mark.parametrize(("name", "embedded"), [("Glyf", b"/FontFile2"), ("Cff", b"/Type3")])
def test_an_installed_font_is_the_fallback(tmp_path, monkeypatch, caplog, name, embedded):
    monkeypatch.setattr("jdfo.sweep._report._build.figure_specs", lambda a: _figures.figure_specs(a)[-1:])
    with installed(tmp_path, name, truetype=name == "Glyf"):
        report(stored(tmp_path / "sweep", {(RARE, "p", 0): (MIDDLE, [5])}))
    pdf, svg = (path.read_bytes() for path in sorted(tmp_path.glob("sweep/figures/*")))
    assert f"+{name}".encode() in pdf
    assert embedded in pdf
    assert f"'{name}'".encode() in svg
    assert not caplog.records


def test_only_approximate_hypervolumes_are_marked(tmp_path):
    runs = {(solver, "narrow", 0): (MIDDLE, [5]) for solver in "ab"}
    exact = analysed(stored(tmp_path / "exact", runs))
    assert "approximate" not in _page.render_page(exact, [], {})
    runs |= {(solver, "wide", 0): (np.eye(15), range(1, 16)) for solver in "ab"}
    analysis = analysed(stored(tmp_path / "mixed", runs))
    page = Page(_page.render_page(analysis, [], {}))
    assert "Hypervolumes are approximate on wide," in page.text
    assert (page.html.count(">≈1.000<"), page.html.count(">1.00000<")) == (2, 2)
    texts = {
        spec.name: {text.get_text() for text in spec.draw().findobj(Text)}
        for spec in _figures.figure_specs(analysis)
        if spec.name.startswith(("performance-", "data-hypervolume-0.1", "hypervolume-", "fronts-wide"))
    }
    for name, shown in texts.items():
        expected = "hypervolume" in name and "narrow" not in name
        assert any("(approximate)" in text for text in shown) == expected, name
    assert {f"f{i}" for i in range(1, 16)} <= set().union(*texts.values())


def test_degenerate_problems_have_numbers(awkward):
    ratios = [float(row["hypervolume_ratio"]) for row in table(awkward, "runs")]
    assert ratios == pytest.approx([1, 1, 1, 1, 0, 0.6 / 1.1, 1, 0, 0, 0])
    page = page_of(awkward)
    assert "No run found a feasible point" in page.text
    assert "no range in some objective" in page.text
    written = [page.text, *(path.read_text(encoding="utf-8") for path in awkward.glob("*/*.[cs][sv][vg]"))]
    assert not re.search(r"\b(nan|None|NaN)\b", " ".join(written))


def test_long_labels_differ_and_styles_do_not_repeat():
    every = solver_styles([f"{LONG}{i}{LONG}" for i in range(40)]).values()
    assert max(len(style.label) for style in every) < 50
    assert (
        len({style.label for style in every}) == len({(style.dashes, style.marker) for style in every}) == 40
    )


def test_many_solvers_have_few_figures_and_whole_tables(tmp_path):
    sweep = stored(tmp_path, {(f"s{i}", "p", 0): np.add(TRUE, i / 100) for i in range(30)})
    analysis = analysed(sweep)
    specs = _figures.figure_specs(analysis)
    assert sum(spec.section == "purity own" for spec in specs) == 21
    assert [text.get_text() for text in specs[0].draw().legends[0].texts] == [f"s{i}" for i in range(12)]
    assert "ADs29" in Page(_page.render_page(analysis, [], {})).text


def test_the_page_says_what_it_leaves_out(tmp_path):
    runs = {("a", problem, 0): (MIDDLE, [5]) for problem in "pqr"} | {("tool", "p", 0): ENDS}
    runs |= {("b", "p", 0): "It broke.", ("b", "q", 0): (MIDDLE, [9]), ("b", "q", 1): (MIDDLE, [9])}
    sweep = stored(tmp_path, runs, imported=["tool"])
    text = undrawn_page(sweep).text
    for remark in (
        "1 run failed", "It broke.", "it lacks 6 runs", "the 2 of 3 problems", "with the others: tool.",
        "without a history: 1 run of tool", "left out of the curves", "by problem and seed", "abacus",
    ):  # fmt: skip
        assert remark in text
    assert "are left out of this report" in undrawn_page(sweep, 50).text


def test_a_second_report_removes_only_outdated_files_and_needs_no_jax(tmp_path, monkeypatch):
    def purity_only(analysis):
        return [spec for spec in _figures.figure_specs(analysis) if spec.section == "purity own"]

    monkeypatch.setattr("jdfo.sweep._report._build.figure_specs", purity_only)  # for the first report
    sweep = jdfo.sweep.run({"solvers": ["dms"], "problems": ["dms/BK1"], "seeds": 2, "budget": 60}, tmp_path)
    add_front(tmp_path, "tool", "dms/BK1", [[20, 20]])
    assert report(tmp_path) == tmp_path / "report.html"
    assert [row["solver"] for row in table(tmp_path, "ranking")] == ["dms", "tool"]
    assert list(tmp_path.glob("figures/purity-*"))

    mine = [tmp_path / "figures" / "purity-mine.pdf", tmp_path / "tables" / "notes.csv"]
    for path in mine:
        path.write_text("mine")
    with (tmp_path / ".report-files").open("a") as listed:
        listed.write("results.csv\ntables/../results.csv\n")
    code = "import sys, jdfo; jdfo.sweep.report(sys.argv[1], budget=20); assert 'jax' not in sys.modules"
    ran = subprocess.run(
        [sys.executable, "-W", "error", "-c", code, tmp_path], capture_output=True, text=True
    )
    assert (ran.returncode, ran.stderr) == (0, "")
    assert list(tmp_path.glob("figures/purity-*")) == mine[:1]
    assert all(path.exists() for path in (*mine, tmp_path / "results.csv"))

    scale = table(tmp_path, "normalisation")
    reference, ideal, nadir = (
        np.array([float(row[k]) for row in scale]) for k in ("reference", "ideal", "nadir")
    )
    volumes = [
        jdfo.metrics.hypervolume(run.front(20), reference) / np.prod(nadir - ideal) for run in sweep.runs
    ]
    assert [float(row["hypervolume"]) for row in table(tmp_path, "runs")] == pytest.approx(volumes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": 101}, "at most the sweep's, 100"),
        ({"budget": 0}, "at least 1"),
        ({"budget": 50}, "has evaluation numbers"),
        ({"out": 3}, "out must be the path"),
        ({"out": "sweep.json"}, "is a file"),
        ({"out": "sweep.json/below"}, "Cannot write"),
        ({"folder": None}, "folder must be"),
        ({"folder": "runs"}, "has no sweep.json"),
    ],
)
def test_bad_arguments(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    stored(tmp_path, {("tool", "p", 0): TRUE}, imported=["tool"])
    with pytest.raises(jdfo.InputError, match=message):
        report(**{"folder": tmp_path} | arguments)


def test_a_sweep_without_runs(tmp_path):
    with pytest.raises(jdfo.InputError, match="no finished run yet"):
        report(stored(tmp_path, {}))
