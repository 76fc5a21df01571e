"""A result's tables, its summaries, and choosing from its front."""

import csv
import dataclasses
import io
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import jdfo
from jdfo.drivers.results import choosing
from jdfo.files.writing import write_columns, write_csv


def result_of(f, **problem):
    """A result whose front is exactly these rows. x is a row's number."""
    f, count = np.array(f, float), len(f)
    box = jdfo.BlackBox(lambda x: f[int(x[0])], [0], [99], objectives=f.shape[1], integer=True, **problem)
    return jdfo.minimize(box, "dms", budget=count, x0=np.arange(count)[:, None])


def beam(x):
    if x[0] > 1.5:
        raise RuntimeError('=1+1, "cracked"')
    return jdfo.Output(f=[x @ x, (x - 1) @ (x - 1)], g=[0.5 - x.sum()])


@pytest.fixture(scope="module")
def run():
    box = jdfo.BlackBox(beam, [-2, -2], [2, 2], objectives=2, inequalities=1, name="<b>beam</b>")
    return box, jdfo.minimize(box, "dms", budget=120, x0=[[2, 0], [0, 1]])


def test_pandas_takes_the_tables_and_reads_the_files(run, tmp_path):
    _, result = run
    front, history = pd.DataFrame(result.table()), pd.DataFrame(result.history.table())
    np.testing.assert_array_equal(front[["f1", "f2"]], result.f)
    assert list(history) == ["x1", "x2", "f1", "f2", "g1", "ok", "reason"]
    assert history.reason[~history.ok].iloc[0] == 'RuntimeError: =1+1, "cracked"'
    result.history.to_csv(tmp_path / "history.csv")
    read = pd.read_csv(tmp_path / "history.csv").fillna({"reason": ""})
    pd.testing.assert_frame_equal(read, history, check_dtype=False, rtol=1e-12)


def test_a_saved_history_is_known_to_the_next_run(run, tmp_path):
    box, result = run
    result.history.to_csv(tmp_path / "new" / "history.csv")
    again = jdfo.minimize(box, "dms", budget=10, known=tmp_path / "new" / "history.csv")
    np.testing.assert_array_equal(again.known.x, result.history.x)
    np.testing.assert_array_equal(again.known.ok, result.history.ok)


@pytest.mark.parametrize("path", ["", None, "."])
def test_a_table_needs_a_file(run, path):
    with pytest.raises(jdfo.InputError, match="path must be"):
        run[1].to_csv(path)


def test_the_column_writer_agrees_with_the_csv_module(tmp_path):
    floats = np.array([0.0, -0.0, np.nan, np.inf, 1e-7, 0.1, 0.1])
    texts = np.array(["", "=cmd", 'a,"b"', "two\nlines", "cr\r", "é", "-"], object)
    columns = {"=x": floats, "single": floats.astype(np.float32), "n": np.arange(7), "text": texts}
    write_columns(tmp_path / "columns.csv", columns)
    write_csv(
        tmp_path / "plain.csv", list(columns), zip(*(c.tolist() for c in columns.values()), strict=True)
    )
    text = (tmp_path / "columns.csv").read_text(encoding="utf-8")
    assert text == (tmp_path / "plain.csv").read_text(encoding="utf-8")
    assert list(csv.reader(io.StringIO(text)))[2] == ["-0.0", "-0.0", "1", "'=cmd"]


def test_printing_gives_a_summary(run):
    lines = str(run[1]).splitlines()
    assert lines[0] == "Problem      <b>beam</b> (2 variables, 2 objectives, 1 constraint)"
    assert lines[1:3] == ["Solver       DMS", "Evaluations  120"]
    assert lines[3].startswith(f"Front        {len(run[1].f)} points  f1 = {run[1].f[0, 0]:.4g} to ")
    assert "\n" not in repr(run[1])


def test_a_notebook_gets_a_table_in_which_names_stay_text(run):
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(run[1]._repr_html_())
    assert tags == {"table", "thead", "tbody", "tr", "th", "td"}
    assert texts[1].startswith("<b>beam</b>")
    last = run[1]._rows([-1])
    assert texts[-6:] == [str(len(run[1].f) - 1), *(f"{v:.5g}" for v in (*last.f[0], *last.x[0], *last.g[0]))]


def test_each_of_many_results_keeps_its_problems_name():
    results = jdfo.minimize_many([jdfo.problems.get(name) for name in ("SP1", "BK1")], "dms", budget=10)
    assert [str(result).split()[1] for result in results] == ["dms/SP1", "dms/BK1"]


def test_an_empty_front_prints_and_says_why_nothing_can_be_chosen():
    result = result_of([[np.nan, 1]])
    assert "empty" in str(result)
    assert "empty" in result._repr_html_()
    assert pd.DataFrame(result.table()).shape == (0, 3)
    for choose in result.knee, result.best:
        with pytest.raises(jdfo.InputError, match=r"no point to choose\. Every evaluation failed"):
            choose()


def knee_of(f):
    return choosing.knee(choosing.Candidates(np.arange(len(f)), f))


@pytest.mark.parametrize("scales", [(1, 1), (1e-9, 1e12), (1e308, 1)])
def test_the_knee_is_furthest_from_the_chord_in_any_units(scales):
    # On f2 = (1 - f1)^3 the slope is that of the chord at 1 - 1/sqrt(3).
    f1 = np.linspace(0, 1, 1001) ** 2
    f = np.column_stack([2 * f1 - 1, (1 - f1) ** 3]) * scales
    assert f1[knee_of(f)] == pytest.approx(1 - 3**-0.5, abs=2e-3)


@pytest.mark.parametrize(
    ("name", "expected"), [("ZDT2", [0.618, 0.618]), ("DTLZ2", [0.577] * 3), ("DTLZ1", [1 / 6] * 3)]
)
def test_a_front_without_a_knee_gives_its_balanced_point(name, expected):
    f = jdfo.problems.get(name).true_front(5000)
    np.testing.assert_allclose(f[knee_of(f)], expected, atol=0.02)


@pytest.mark.parametrize(
    ("f", "row"), [([[3.0, 4]], 0), ([[1.0], [1]], 0), ([[0.0, 1, 7], [0.1, 0.1, 7], [1, 0, 7]], 1)]
)
def test_the_knee_of_a_degenerate_front(f, row):
    assert knee_of(np.array(f)) == row


def test_choices_follow_the_sense_of_each_objective():
    result = result_of([[1, 10], [2, 80], [5, 90], [9, 100]], maximize=[False, True])

    def chosen(*objective, **limits):
        return result.f[result.best(*objective, **limits)].tolist()

    assert result.f[result.knee()].tolist() == [2, 80]
    assert (chosen(), chosen("F2"), chosen(1)) == ([1, 10], [9, 100], [9, 100])
    assert chosen(limits={"f2": 85}) == chosen(limits=[None, 90]) == chosen(1, limits={0: 5}) == [5, 90]
    with pytest.raises(jdfo.InputError, match="nearest, row 1, has f1 = 2, f2 = 80"):
        result.best(limits=np.array([2, 85]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"objective": 2}, "at most 1"),
        ({"objective": "x1"}, "Unknown objective 'x1'"),
        ({"limits": 3}, "limits must be a dict"),
        ({"limits": [1, 2, 3]}, "each of the 2 objectives"),
        ({"limits": {"f3": None}}, "Unknown column 'f3'"),
        ({"limits": {"f1": np.nan}}, "limit on f1"),
        ({"limits": {"f1": (0, 1, 2)}}, "limits of f1"),
        ({"limits": {"f2": "3"}}, "limit on f2"),
    ],
)
def test_bad_choices_are_named(run, arguments, message):
    with pytest.raises(jdfo.InputError, match=message):
        run[1].best(**arguments)


def test_best_takes_limits_on_any_output(run):
    f, heat = np.array([[1.0, 9], [2, 5], [3, 2], [4, 1]]), np.array([np.nan, 80, 60, 20])
    naming = jdfo.BlackBox(None, [0], [1], objectives=["mass", "sag"])._naming
    none, recorded = f[:, :0], {"heat": heat, "note": np.array(list("abcd"), object)}
    result = dataclasses.replace(
        run[1],
        x=f[:, :1],
        f=f,
        g=none,
        h=none,
        _facts=run[1]._facts._replace(maximize=(False, False)),
        _naming=naming,
        _recorded=recorded,
    )
    assert result.best("mass", limits={"heat": (None, 100)}) == 1
    assert result.best("mass", limits={"heat": (30, 70), "sag": 6}) == 2
    assert result.best("sag", limits={"sag": (3, None)}) == 1
    for limits, message in [
        ({"heat": (None, 10)}, "row 3, has mass = 4, sag = 1, heat = 20"),
        ({"heat": 70}, "limits of heat must be a pair"),
        ({"note": (0, 1)}, "note holds text"),
        ({"heet": (0, 1)}, "Did you mean 'heat'"),
    ]:
        with pytest.raises(jdfo.InputError, match=message):
            result.best(limits=limits)
