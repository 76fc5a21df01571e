"""The table reader, through both of its uses: known points, and a sweep's imported fronts."""

import json
import sys

import numpy as np
import openpyxl
import pandas
import pytest

import jdfo
from jdfo.simulators.known_points.known import read_known
from jdfo.simulators.problem_files.problem_file import read_problem_file
from jdfo.sweep import _config, _imported_files

BOX = jdfo.BlackBox(None, [-1, -1], [5, 5], objectives=2, name="box")
LIMITED = jdfo.BlackBox(None, [-1, -1], [5, 5], objectives=2, inequalities=1, name="limited")
# x1, x2, f1, f2. No point dominates another, and the variables would make a different front.
POINTS = np.array([[3, 1, 0.5, 9], [2, 2.5, 1.5, 7], [4, 0.25, 6, 3]])
ROWS = "3,1,0.5,9\n2,2.5,1.5,7\n4,0.25,6,3\n"
FRAME = pandas.DataFrame(POINTS, columns=["x1", "x2", "f1", "f2"])
OPTUNA = """,number,values_0,values_1,duration,params_x1,params_x2,system_attrs_constraints,state
0,0,0.5,9.0,0 days 00:00:01,3.0,1.0,"(-1.0,)",COMPLETE
1,1,,,0 days 00:00:01,0.0,0.0,,FAIL
2,2,0.0,0.0,0 days 00:00:01,1.0,1.0,"(-1.0,)",PRUNED
3,3,0.1,0.1,0 days 00:00:01,5.0,5.0,"(2.0,)",COMPLETE
4,4,1.5,7.0,0 days 00:00:01,2.0,2.5,"(0.0,)",COMPLETE
5,5,,,,4.0,,,RUNNING
"""
CACHE = """CACHE_HITS 2
BB_OUTPUT_TYPE PB OBJ NOTHING OBJ
(   3      1   ) BB_EVAL_OK ( -1 0.5 ok 9 ) SURROGATE_EVAL_NOT_STARTED ( )
(   0      0   ) BB_EVAL_FAILED ( ERROR ) SURROGATE_EVAL_NOT_STARTED ( )
(   1      1   ) BB_EVAL_NOT_STARTED ( ) SURROGATE_EVAL_OK ( -1 0 ok 0 )
(   5      5   ) BB_EVAL_OK ( 2 0.1 ok 0.1 ) SURROGATE_EVAL_NOT_STARTED ( )
(   2      2.5 ) EVAL_OK ( 0 1.5 ok 7 )
"""
WITH_FAILURE = [[3, 1, 0.5, 9, -1], [0, 0, *[np.nan] * 3], [5, 5, 0.1, 0.1, 2], [2, 2.5, 1.5, 7, 0]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.csv"


def as_known(path, problem=BOX):
    return np.hstack(read_known(path, problem, problem._counts)[0][:2])


def as_front(path, problem=BOX, **entry):
    fronts = [{"label": "other", "files": str(path), **entry}]
    with _config.open_config({"problems": [problem], "budget": 50, "fronts": fronts}) as config:
        (record,) = _imported_files.read_fronts(config)
    return record.arrays


def assert_both_read(path, points=POINTS):
    np.testing.assert_array_equal(as_known(path), points)
    front = as_front(path)
    np.testing.assert_array_equal(np.c_[front["x"], front["f"]], points)


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_csv(),
        FRAME.to_csv(sep=";", decimal=",", index=False),
        FRAME.to_string(index=False),
        FRAME.iloc[:, ::-1].to_csv(header=["f2 (kg)", "f1 [m]", "x2 (mm)", "X1(mm)"], index=False),
        "x1 (mm) x2 (mm) f1 [kg] f2\n" + ROWS.replace(",", " "),
        FRAME.iloc[:, [2, 3, 0, 1]].to_csv(header=["values_0", "values_1", "params_x1", "params_x2"]),
        "x[0],x[1],f0,f1\n" + ROWS,
        "params,params,values,values\nx1,x2,0,1\n" + ROWS,
        "Results for f1 and f2 in x1 x2\n% x1,x2,f1,f2\n" + ROWS + "Exported on 2026-03-01\n",
        "id,x1,x2,f1,f2\n1,3,1,0.5,9\n#2,0,0,0,0\n% 3,0,0,0,0\n4,2,2.5,1.5,7\n//5,0,0,0,0\n6,4,0.25,6,3\n",
        pandas.concat([FRAME, FRAME.describe()]).to_csv(),
        "x1,x2,f1,f2\n" + ROWS + "Total,,0.1,0.1\n",
        "x1,x2,f1,f2,note\n" + ROWS.replace("\n", ",\n") + "2,0.25,0.5,3,Minimum\n",
        "x1,x2,f1,f2,pooling\n3,1,0.5,9,max\n2,2.5,1.5,7,mean\n4,0.25,6,3,max\n",
        " 3  1 0.5 9\n 2.0000 2.5 1.5 7\n 4 0.25 6 3\n",
        "1 ( 3 1 ) 0.5 9\n7 ( 2 2.5 ) 1.5 7\n9 ( 4 0.25 ) 6 3\n",
    ],
)  # fmt: skip
def test_both_uses_read_the_same_points(path, text):
    path.write_text(text)
    assert_both_read(path)


def test_a_skipped_summary_is_mentioned(path, caplog):
    path.write_text("x1,x2,f1,f2\n" + ROWS + "Mean,1,1,1\n")
    as_known(path)
    assert "skipped in the lines 5." in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cost,mass,width,height\n" + ROWS, "line 1: the header 'cost,mass,width,height' names no column"),
        ("cost,mass\n1,2\n", "names no column"),
        ("# cost mass width height\n" + ROWS.replace(",", " "), "looks like a header"),
        ("x1,x2,f1,mass\n" + ROWS, "line 1: the header lacks f2"),
        ("x1,f1,f2\n1,2,3\n", "the header lacks x2"),
        ("x0,x1,x2,f1,f2\n0,0,0,1,1\n", "the problem has no x2"),
        ("x1,x2,f1 (m),f1 (ft),f2\n0,0,1,3,1\n", "f1 appears twice"),
        ("x1 x2 f1 f2 time\n1 1 2 2 9\n1 3 3 9\n", "line 3: 4 fields, but the header has 5"),
        ("90 70 1 1\n80 75 2 2\n", "mostly outside the variables' bounds"),
        ("n,x1,x2,f1,f2\n1,0,0,2,3\n2,1,1,3,2\nParas,0,0,2,2\n", "line 4: .* whether the row 'Paras'"),
        (FRAME.describe().to_csv(), "only summaries"),
        (CACHE, "has the outputs PB OBJ NOTHING OBJ, but the problem has 2 objectives, 0 inequalities"),
        (OPTUNA, "the problem has no g1"),
    ],
)  # fmt: skip
@pytest.mark.parametrize("read", [as_known, as_front])
def test_both_uses_refuse_what_is_not_understood(path, read, text, message):
    path.write_text(text)
    with pytest.raises(jdfo.InputError, match=message):
        read(path)


def test_the_numbers_that_pandas_writes_above_columns_are_no_point(path):
    pandas.DataFrame(POINTS[:, 2:]).to_csv(path, index=False)
    np.testing.assert_array_equal(as_front(path)["f"], POINTS[:, 2:])
    path.write_text("0,1\n0.25,0.5\n1,0\n")
    assert as_front(path)["f"].tolist() == [[0, 1], [0.25, 0.5], [1, 0]]
    path.write_text("0,1\n0.25,0.5\n")
    with pytest.raises(jdfo.InputError, match="line 1: it is unclear whether '0,1' is a header or a point"):
        as_front(path)
    pandas.DataFrame(POINTS[:, 2:]).to_csv(path, header=False)
    with pytest.raises(jdfo.InputError, match="whether the first column is a row number"):
        as_front(path, LIMITED)


@pytest.mark.parametrize(
    "text",
    [
        OPTUNA,
        OPTUNA.replace("system_attrs_constraints", "user_attrs_g1").replace('"(', "").replace(',)"', ""),
        CACHE,
        "3 1 0.5 9 -1\n0 0 ERROR\n5 5 0.1 0.1 2\n2 2.5 1.5 7 0\n",
        "x1,x2,f1,f2,g1,ok\n3,1,0.5,9,-1,1\n0,0,0,crashed,0,0\n5,5,0.1,0.1,2,1\n2,2.5,1.5,7,0,1\n",
        "x1,x2,f1,f2,g1,Status\n3,1,0.5,9,-1,done\n0,0,0,0,0,Failed\n5,5,0.1,0.1,2,\n2,2.5,1.5,7,0,done\n",
    ],
)
def test_failed_unfinished_and_infeasible_rows_are_not_on_a_front(path, text):
    path.write_text(text)
    np.testing.assert_array_equal(as_known(path, LIMITED), WITH_FAILURE)
    np.testing.assert_array_equal(as_front(path, LIMITED)["f"], POINTS[:2, 2:])


def test_a_history_counts_optunas_trials_and_nomads_cache_is_none(path):
    path.write_text(OPTUNA)
    assert as_front(path, LIMITED, history=True)["evaluation"].tolist() == [1, 5]
    path.write_text(CACHE)
    with pytest.raises(jdfo.InputError, match="not in the order of evaluation"):
        as_front(path, LIMITED, history=True)


PROBLEM_FILE = """command = ["true"]
variables = [{{ name = "w", lower = -1, upper = 5 }}, {{ name = "h", lower = -1, upper = 5 }}]
objectives = {objectives}
constraints = ["stress"]
outputs = ["stress", "mass", "-", "cost"]
"""


def program(tmp_path, objectives=("cost", "mass")):
    (tmp_path / "p.toml").write_text(PROBLEM_FILE.format(objectives=json.dumps(objectives)))
    return read_problem_file(tmp_path / "p.toml").program


@pytest.mark.parametrize(
    "text",
    [
        "h,w,mass,cost,stress\n1,3,9,0.5,-1\n0,0,1.00000002e20,0,0\n",
        "values_cost,values_mass,params_h,params_w,user_attrs_stress\n0.5,9,1,3,-1\n1e20,0,0,0,0\n",
        "values_0,values_1,params_h,params_w,user_attrs_stress\n0.5,9,1,3,-1\n1e20,0,0,0,0\n",
        "3 1 -1 9 converged 0.5\n0 0 1e20 1e20 no 1e20\n",
        "BB_OUTPUT_TYPE PB OBJ - OBJ\n( 3 1 ) EVAL_OK ( -1 9 7 0.5 )\n( 0 0 ) EVAL_OK ( 0 1e20 7 0 )\n",
    ],
)
def test_a_programs_names_order_and_failure_marker_apply(tmp_path, path, text):
    path.write_text(text)
    np.testing.assert_array_equal(as_known(path, program(tmp_path)), WITH_FAILURE[:2])
    assert as_front(path, program(tmp_path))["f"].tolist() == [[0.5, 9]]


def test_the_failure_marker_applies_to_arrays_too(tmp_path):
    given = np.zeros((1, 2)), jdfo.Output([[1e20, -1]], [[0]])
    assert np.isnan(as_known(given, program(tmp_path))[0, 2:]).all()


def test_a_journals_columns_go_by_name(path, caplog):
    problem = {"variables": 2, "objectives": 2, "inequalities": 0, "equalities": 0}
    header = {
        "format": "jdfo-journal",
        "version": 1,
        "problem": problem | {"columns": ["w", "h", "mass", "cost"]},
    }
    path.write_text(json.dumps(header) + '\n{"run": 1, "x": [3, 1], "f": [9, 0.5]}\n')
    assert as_known(path, BOX._with(_columns=("h", "w", "Cost", "mass"))).tolist() == [[1, 3, 0.5, 9]]
    assert as_known(path, BOX._with(_columns=("w", "h", "weight", "cost"))).tolist() == [[3, 1, 9, 0.5]]
    assert "mass as weight" in caplog.text
    with pytest.raises(jdfo.InputError, match="cannot be matched"):
        as_known(path, BOX._with(_columns=("w", "h", "cost", "noise")))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook(tmp_path, monkeypatch):
    path, table = tmp_path / "book.xlsx", [["x1", "x2", "f1", "f2", "note"], *POINTS.tolist()]
    FRAME.to_excel(path)
    assert_both_read(path)
    assert_both_read(workbook(path, Notes=[["see the next sheet"]], Runs=[["March"], [], *table]))
    for sheets, message in (
        ({"A": table, "B": table}, "has points in the sheets 'A', 'B'"),
        ({"A": [*table, [1, 1, "=A2*2", 0]]}, "sheet 'A', line 5, column f1: 'formula with no saved value'"),
    ):
        with pytest.raises(jdfo.InputError, match=message):
            as_known(workbook(path, **sheets))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(jdfo.InputError, match='needs jdfo\'s extra "xlsx"'):
        as_known(path)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(jdfo.InputError, match="damaged"):
        as_known(path)


def test_a_long_table_keeps_its_order_and_line_numbers(path):
    rows = np.random.default_rng(0).uniform(0, 5, (12_345, 4))
    np.savetxt(path, rows, delimiter=",", header="x1,x2,f1,f2")
    np.testing.assert_array_equal(as_known(path), rows)
    path.write_text(path.read_text() + "1,1,oops,1\n")
    with pytest.raises(jdfo.InputError, match="line 12347, column f1"):
        as_known(path)
