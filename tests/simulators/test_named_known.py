"""Known points of a problem with names: every source is matched by name and by label."""

import numpy as np
import openpyxl
import pandas
import pytest

import jdfo
from jdfo.core.columns import from_records
from jdfo.drivers.results.points import History
from tests.simulators.beam import DENSITY, NOTES, VARIABLES, beam, designs, known, problem

OUTPUTS = [beam(design) for design in designs()]
COLUMNS = {name: [each[name] for each in OUTPUTS] for name in OUTPUTS[0]}
X = np.array([[i, each["d"], each["D"], *each["mix"]] for i, each in enumerate(designs())])
VALUES = np.array([[each["mass"], each["sag"], each["stress"] - 250] for each in OUTPUTS])
HISTORY = History(
    X, VALUES[:, :2], VALUES[:, 2:], VALUES[:, :0], np.isfinite(VALUES).all(axis=1),
    _naming=problem()._naming, _recorded=from_records(OUTPUTS),
)  # fmt: skip
SIZES = {"size": jdfo.Choice(["small", 1, 2.5, None]), "layer": {"w": jdfo.Real(0, 9, shape=(1, 2))}}
SMALL = jdfo.BlackBox(None, variables=SIZES, objectives=["cost"], limits={"load": (None, 5)})


def saved(path, write):
    write(path)
    return path


def as_workbook(path):
    book, table = openpyxl.Workbook(), HISTORY.table()
    for row in [list(table), *zip(*(column.tolist() for column in table.values()), strict=True)]:
        book.active.append([repr(cell) if isinstance(cell, float) else cell for cell in row])
        for cell in book.active[book.active.max_row]:
            cell.data_type = "s" if isinstance(cell.value, str) else cell.data_type
    book.save(path)


SOURCES = {
    "points": lambda _: HISTORY,
    "csv": lambda path: saved(path, HISTORY.to_csv),
    "workbook": lambda path: saved(path, as_workbook),
    "pandas' csv": lambda path: saved(path, pandas.DataFrame(HISTORY.table()).to_csv),
    "german csv": lambda path: saved(
        path, lambda p: pandas.DataFrame(HISTORY.table()).to_csv(p, sep=";", decimal=",")
    ),
    "columns": lambda _: HISTORY.table(),
    "data frame": lambda _: pandas.DataFrame(HISTORY.table()).reset_index(),
    "two data frames": lambda _: [
        pandas.DataFrame(HISTORY.table())[rows] for rows in (slice(3), slice(3, 6))
    ],
    "array and columns": lambda _: (X, COLUMNS),
    "designs and mappings": lambda _: [designs(), OUTPUTS],
    "one design for all": lambda _: (problem().design(X), pandas.DataFrame(COLUMNS)),
    "pairs": lambda _: list(zip(designs(), OUTPUTS, strict=True)),
}


@pytest.mark.parametrize("name", SOURCES)
def test_every_source_serves_after_a_change_of_roles_and_choices(name, tmp_path):
    source = SOURCES[name](tmp_path / "earlier")
    points, note = known(source)
    np.testing.assert_array_equal(points.x, X)
    np.testing.assert_array_equal(points.values, VALUES)
    assert (note, sorted(points.recorded)) == ("", sorted(COLUMNS))
    notes = [" ".join(note.split()) for note in NOTES] if name == "workbook" else NOTES
    assert (list(points.recorded["note"]), list(points.recorded["status"])) == (notes, COLUMNS["status"])

    # Foam failed only on its stress, which is no longer needed. Steel is no longer a choice.
    materials = ["glass", *list(DENSITY)[:0:-1]]
    variables = dict(reversed((VARIABLES | {"material": jdfo.Choice(materials)}).items()))
    if name == "array and columns":
        return
    changed = problem(variables=variables, objectives=["heat", "mass"], limits={"sag": (0.5, None)})
    points, note = known(source, changed)
    assert list(changed.design(points.x)["material"]) == list(DENSITY)[1:]
    np.testing.assert_array_equal(points.x[:, :4], X[1:, [3, 4, 2, 1]])
    np.testing.assert_array_equal(
        points.values, [[o["heat"], o["mass"], 0.5 - o["sag"]] for o in OUTPUTS[1:]]
    )
    assert note.startswith("1 known point was left out")
    assert "not among the choices" in note


def test_a_front_reads_back_whatever_its_recorded_status(tmp_path, caplog):
    rows = np.array([0, 1, 3, 4])
    HISTORY._rows(rows).to_csv(tmp_path / "front.csv")
    np.testing.assert_array_equal(known(tmp_path / "front.csv")[0].values, VALUES[rows])
    assert "whatever their state or status" in caplog.text


def test_values_are_snapped_to_their_step_or_left_out():
    x = X.copy()
    x[:2, 1] = 0.1 + 0.2, 0.35
    points, note = known((x, COLUMNS))
    assert (points.x[:2, 1].tolist(), "off a step" in note) == ([0.3, 0.4], True)


def test_an_output_has_the_problems_own_constraints():
    points, _ = known((X, jdfo.Output(VALUES[:, :2], VALUES[:, 2])))
    np.testing.assert_array_equal(points.values, VALUES)
    np.testing.assert_allclose(points.recorded["stress"], COLUMNS["stress"])
    points, _ = known((X, VALUES[:, :2]), problem(limits={"mass": (None, 5)}))
    np.testing.assert_array_equal(points.values[:, 2], VALUES[:, 0] - 5)


def test_points_without_a_needed_output_are_counted():
    points, note = known(HISTORY, problem(objectives=["mass", "cost"]))
    assert points.x.tolist() == [X[2].tolist()], "it fails on its stress in any case"
    assert note.startswith("5 known points were left out, for having no number")
    assert known(HISTORY, problem(objectives=["mass", "cost"], limits=None))[1].startswith("6 known points")


def test_outputs_that_are_a_list_may_be_given_by_their_names():
    box = jdfo.BlackBox(None, [0, 0], [9, 9], objectives=1, inequalities=1)
    x, outputs = {"x2": [1, 2], "x1": [3, 4]}, {"g1": [5, 6], "f1": [7, 8]}
    for source in (x, outputs), x | outputs, (pandas.DataFrame(x), pandas.DataFrame(outputs)):
        assert np.hstack(known(source, box)[0][:2]).tolist() == [[3, 1, 7, 5], [4, 2, 8, 6]]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ((X, VALUES[:, :2]), "where a dict is needed"),
        ((X, {"mass": X[:, 0], "sag": X[:, 0]}), "no output 'stress'"),
        ({"mass": [1], "sag": [1], "stress": [1], "d": [1]}, r"lacks material, D, mix\[0\]"),
        (HISTORY.table() | {"note": [""]}, "same length"),
        ({}, "lacks material"),
    ],
)
def test_bad_sources_are_refused(source, message):
    with pytest.raises(jdfo.InputError, match=message):
        known(source)


def read(tmp_path, text, box=SMALL):
    (path := tmp_path / "table.csv").write_text(text, "utf-8")
    return known(path, box)[0]


def test_labels_may_have_been_respelt(tmp_path):
    rows = [f"{size};1;2;3,5;4;B 007" for size in ("Small ", "1,0", "2,5", "", "large")]
    header = "Size;layer.w[0][0] (mm);layer.w[0][1];cost [€];load;Cost"
    points = read(tmp_path, "\n".join([header, *rows]))
    assert points.x.tolist() == [[i, 1, 2] for i in range(4)]
    assert (points.values[0].tolist(), points.recorded["Cost"][0]) == ([3.5, -1], "B 007")


def test_a_state_counts_where_outputs_are_missing_and_summaries_are_skipped(tmp_path):
    header = "size,layer.w[0][0],layer.w[0][1],cost,load,status,batch\n"
    points = read(
        tmp_path, header + "small,1,2,3,4,done,007\n1,1,2,,,running,\n1,1,3,oops,,failed,\nTotal,3,7,3,4,,"
    )
    np.testing.assert_array_equal(
        np.c_[points.x, points.values], [[0, 1, 2, 3, -1], [1, 1, 3, np.nan, np.nan]]
    )
    assert list(points.recorded["batch"]) == ["007", ""]


OPTUNA = """,number,values_0,values_1,duration,params_wood,params_d,params_D,user_attrs_heat,state
0,0,0.5,9.0,0 days 00:00:01,oak,1.0,2.0,30.0,COMPLETE
1,1,0.1,0.1,0 days 00:00:01,ash,1.0,2.0,10.0,PRUNED
2,2,1.5,7.0,0 days 00:00:01,ash,3.0,4.0,50.0,COMPLETE
"""


def test_optunas_table(tmp_path):
    variables = {"D": jdfo.Real(0, 9), "d": jdfo.Real(0, 9), "wood": jdfo.Choice(["ash", "oak"])}
    points = read(tmp_path, OPTUNA, jdfo.BlackBox(None, variables=variables, objectives=2))
    assert np.c_[points.x, points.values].tolist() == [[2, 1, 1, 0.5, 9], [4, 3, 0, 1.5, 7]]
    named = jdfo.BlackBox(None, variables=variables, objectives=["a", "b"], limits={"heat": (None, 40)})
    for points in read(tmp_path, OPTUNA, named), known(pandas.read_csv(tmp_path / "table.csv"), named)[0]:
        assert (points.values[:, 2].tolist(), list(points.recorded)) == ([-10, 10], ["a", "b", "heat"])


@pytest.mark.parametrize("results", [None, "stdout"])
def test_a_history_keeps_the_outputs_of_a_program_that_failed_on_another(results, tmp_path):
    names, variables = ["mass", "stress"], {"wall": jdfo.Real(0, 9)}
    program = jdfo.Program("sim", variables=variables, objectives=names, results=results)
    texts = [
        "mass = 2\nstress = " + value if results else f"2 {value}" for value in ("nan", "1e20", "***", "")
    ]
    outcomes = [program.fun.parser.outcomes(text, 1)[0] for text in texts[: 4 if results else 3]]
    reasons = [*(outcome.description for outcome in outcomes), "mass is too good to be true"]
    records = [*(outcome.record for outcome in outcomes), {"mass": 1.0, "stress": 1.0}]
    x, f = np.arange(len(records), dtype=float)[:, None], np.full((len(records), 2), np.nan)
    history = History(
        x, f, f[:, :0], f[:, :0], np.zeros(len(x), bool), dict(enumerate(reasons)),
        _naming=program._naming, _recorded=from_records(records),
    )  # fmt: skip
    path = saved(tmp_path / "history.csv", history.to_csv)
    points, _ = known(path, jdfo.Program("sim", variables=variables, objectives="mass"))
    np.testing.assert_array_equal(points.values[:, 0], [2] * len(outcomes) + [np.nan])
    assert not np.isfinite(known(path, program)[0].values).all(axis=1).any()
