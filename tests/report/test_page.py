"""The report on a run, driven in a headless browser as its reader would."""

import csv
from pathlib import Path

import numpy as np
import pytest

import jdfo
from jdfo.cli import main
from jdfo.drivers.report.page import write_report
from tests.report.runs import on_a_sphere, result_of

TAG, FORMULA, COST = "</script>", "=1+1", "<b>cost</b> &amp; $x$"
LABELS = ["oak", "=steel", '<img src=x onerror="alert(1)">, <!--']
MODEL = f"""
import jdfo

def beam(x):
    size, wood = x[{FORMULA!r}], {LABELS!r}.index(x[{TAG!r}])
    if x["wall"] > 0.8:
        raise RuntimeError("<script>alert(2)</script>")
    cost = (3 - wood) / size + (x["wall"] - 0.3) ** 2
    return {{"mass": size * (1 + wood), {COST!r}: cost, "stress": 1 / size, "note": "@thin" * (size < 2)}}

problem = jdfo.BlackBox(
    beam, objectives=["mass", {COST!r}], limits={{"stress": (None, 0.9)}}, name="</title>{TAG}",
    variables={{{TAG!r}: jdfo.Choice({LABELS!r}), {FORMULA!r}: jdfo.Real(1, 5), "wall": jdfo.Real(0, 1)}},
)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """What `jdfo solve` writes."""
    folder = tmp_path_factory.mktemp("run")
    (folder / "beam.py").write_text(MODEL, "utf-8")
    flags = ["--solver", "dms", "--budget", "250", "--x0", "oak,3,0.5", "--out", str(folder)]
    assert main(["solve", str(folder / "beam.py"), *flags]) == 0
    return folder


def rows_in(path):
    """A number is compared by its value, and any other cell by its text."""

    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    with Path(path).open(encoding="utf-8", newline="") as file:
        return [list(map(value, row)) for row in csv.reader(file)]


def downloaded(page, button):
    with page.expect_download() as event:
        page.click(button)
    return rows_in(event.value.path())


def set_limit(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")


def pixel(page, plot, x, y, axes=("xaxis", "yaxis")):
    """Where that point of the plot is in the window."""
    page.locator(plot).scroll_into_view_if_needed()
    script = """(plot, [x, y, axes]) => {
        const box = plot.getBoundingClientRect(), [across, up] = axes.map((name) => plot._fullLayout[name]);
        return [box.x + across._offset + across.d2p(x), box.y + up._offset + up.d2p(y)];
    }"""
    return page.eval_on_selector(plot, script, [float(x), float(y), axes])


def drag(page, start, end):
    before = page.inner_text("#count")
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=5)
    page.mouse.up()
    page.wait_for_function("(before) => document.getElementById('count').innerText !== before", arg=before)


def blue_designs(page, plot):
    """How many designs of the front the plot shows as within the limits."""
    script = """(plot) => new Set(plot.data
        .filter((trace) => String((trace.line ?? trace.marker)?.color).startsWith("#14599c"))
        .flatMap((trace) => trace.customdata)).size"""
    return page.eval_on_selector(plot, script)


def test_a_limit_a_selection_and_the_downloads_agree_with_front_csv(opened, folder):
    page, (header, *front) = opened(folder / "report.html"), rows_in(folder / "front.csv")
    assert downloaded(page, "#download-listed") == [header, *front]
    assert downloaded(page, "#download-selected") == [header, front[jdfo.load(folder).knee()]]

    set_limit(page, "Greatest mass", "4,5")
    within = [row for row in front if row[header.index("mass")] <= 4.5]
    assert 3 < len(within) < len(front)
    assert page.inner_text("#count") == f"{len(within)} of {len(front)} designs meet the limits."
    assert [blue_designs(page, plot) for plot in ("#scatter", "#parallel")] == [len(within)] * 2
    assert downloaded(page, "#download-listed") == [header, *within]

    page.click("#table th >> text=mass")
    page.click("#table th >> text=mass")
    page.click("#table tbody tr:nth-child(2)")
    second = sorted(within, key=lambda row: -row[3])[1]
    assert downloaded(page, "#download-selected") == [header, second]
    number = [row[:3] for row in rows_in(folder / "history.csv")].index(second[:3])
    assert page.inner_text("#about") == f"Evaluation {number}: on the front."
    cells = page.locator("#selected tr", has_text="mass").locator("td").all_inner_texts()
    assert cells[:2] == [f"{second[3]:.6g}", "3"]  # beside the start

    set_limit(page, "Greatest mass", "4,500")  # which may be either of two numbers
    assert page.get_by_label("Greatest mass").get_attribute("aria-invalid") == "true"
    set_limit(page, "Greatest mass", "-1")
    assert (page.inner_text("#rows-shown"), page.is_disabled("#download-listed")) == (
        "No design meets the limits.",
        True,
    )


def test_dragging_sets_limits_and_clicking_selects(opened, folder):
    page, (header, *front) = opened(folder / "report.html"), rows_in(folder / "front.csv")
    mass, cost = np.array([row[3:5] for row in front]).T
    page.mouse.move(*(spot := pixel(page, "#scatter", mass[-1], cost[-1])))
    page.wait_for_selector("#scatter .hovertext")
    page.mouse.click(*spot)
    page.wait_for_function("view.selected !== run.knee")
    assert downloaded(page, "#download-selected") == [header, front[-1]]

    drag(page, pixel(page, "#scatter", 2, cost.max() + 0.02), pixel(page, "#scatter", 6, cost.min() - 0.02))
    low, high = (float(page.get_by_label(f"{side} mass").input_value()) for side in ("Least", "Greatest"))
    assert (low, high) == pytest.approx((2, 6), abs=0.05)
    assert blue_designs(page, "#parallel") == np.sum((mass >= low) & (mass <= high))

    page.click("#clear")
    drag(
        page, pixel(page, "#parallel", 3, 0.75), pixel(page, "#parallel", 3, 1.05)
    )  # straight along the choice
    wanted = [row for row in front if row[0] == LABELS[2]]
    assert downloaded(page, "#download-listed") == [header, *wanted]
    assert 0 < blue_designs(page, "#scatter") == len(wanted)
    page.get_by_label("oak", exact=True).check()
    assert (
        len(downloaded(page, "#download-listed")[1:])
        == sum(row[0] in LABELS[::2] for row in front)
        > len(wanted)
    )


def test_names_stay_text(opened, folder):
    page = opened(folder / "report.html")
    assert (page.inner_text("h1"), page.title()) == (f"</title>{TAG}", f"</title>{TAG}: run report")
    assert page.locator("#table th").all_inner_texts()[2:7] == ["mass", COST, "stress", TAG, FORMULA]
    assert page.text_content("#scatter .ytitle") == COST
    assert "RuntimeError: <script>alert(2)</script>" in page.inner_text("#failures")
    assert page.locator("#page img, #page script").count() == 0
    page.select_option("#scope", label="all evaluations")
    header, *rows = downloaded(page, "#download-listed")
    assert header[:2] == [TAG, f"'{FORMULA}"]
    assert {row[0] for row in rows} == {"oak", "'=steel", LABELS[2]}
    assert ({row[-1] for row in rows}, len(rows)) == ({"", "'@thin"}, 250)


def test_a_drag_in_one_pair_limits_the_others(opened, tmp_path):
    result = on_a_sphere(200, 4)
    page, axes = opened(result.report(tmp_path / "page.html")), ("xaxis2", "yaxis3")  # f2 across and f4 up
    drag(page, pixel(page, "#pairs", 0.2, 0.1, axes), pixel(page, "#pairs", 0.8, 0.6, axes))
    sides = [
        [float(page.get_by_label(f"{s} {n}").input_value()) for n in ("f2", "f4")]
        for s in ("Least", "Greatest")
    ]
    np.testing.assert_allclose(sides, [[0.2, 0.1], [0.8, 0.6]], atol=0.03)
    within = np.all((result.f[:, 1::2] >= sides[0]) & (result.f[:, 1::2] <= sides[1]), axis=1)
    assert [blue_designs(page, plot) for plot in ("#pairs", "#parallel")] == [within.sum()] * 2


X = np.random.default_rng(0).random((30, 2))
ODD_RUNS = {
    "one objective": (lambda: result_of(X, X[:, :1]), "30 designs listed."),
    "eight objectives": (lambda: on_a_sphere(60, 8), "Each pair of objectives"),
    "no feasible point": (lambda: result_of(X, X, 1 + X), "No design meets all the constraints"),
    "only failures": (lambda: result_of(X, X * np.nan), "Every evaluation failed"),
    "one evaluation": (lambda: result_of(X[:1], X[:1]), "too early"),
    "no evaluation": (lambda: result_of(X[:0], X[:0]), "No evaluation has ended."),
    "only known points": (lambda: result_of(X, X, known=30), "Known point"),
    "constant": (lambda: result_of(X, X * 0), "The front has 30 designs"),
    "extreme values": (lambda: result_of(X, (X - 0.5) * [1e-300, 1.7e308] * 2), "on the front"),
}


@pytest.mark.parametrize("kind", ODD_RUNS)
def test_odd_runs_fit_a_narrow_window(opened, tmp_path, kind):
    make, text = ODD_RUNS[kind]
    page = opened(make().report(tmp_path / "page.html"), width=360)
    assert text in page.inner_text("#page")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_page_that_follows_a_run_keeps_the_readers_choices(opened, tmp_path):
    t, path = np.linspace(0, 1, 21)[:, None], tmp_path / "a #1?.html"
    so_far = [
        result_of(t[::step], np.hstack([t, 1 - t])[::step], status=jdfo.Status.RUNNING) for step in (2, 1)
    ]
    page = opened(write_report(so_far[0], path, following=True))
    set_limit(page, "Greatest f1", "0.31")
    page.click("#table tbody tr:nth-child(2)")
    assert page.inner_text("#count") == "4 of 11 designs meet the limits."
    write_report(so_far[1], path, following=False)
    page.wait_for_selector("text=7 of 21 designs meet the limits.")
    assert downloaded(page, "#download-selected")[1] == [0.1, 0.1, 0.9]
    assert (page.inner_text(".kicker"), page.evaluate("run.updates")) == ("RUN REPORT", None)


def test_the_selected_design_names_its_folder(opened, tmp_path):
    for name in "000041-000042", "000043", "000043-try1":
        (tmp_path / name).mkdir()
    result = result_of(
        X[:3], [[0, 2], [0.5, 0.5], [2, 0]], records=[{"evaluation": k} for k in (41.0, 42.0, 43.0)],
        kept_folders=str(tmp_path), number_column="evaluation",
    )  # fmt: skip
    page = opened(result.report(tmp_path / "page.html"))
    assert page.inner_text("#about").split("\n\n") == [
        "Evaluation 42: on the front, knee.",
        f"Folder: {tmp_path}/000041-000042",
    ]
    page.click("#table tbody tr:nth-child(3)")
    assert page.inner_text("#about code") == f"{tmp_path}/000043"
    assert [row[-1] for row in downloaded(page, "#download-selected")] == ["evaluation", 43]
