"""Fronts from other tools."""

import io
from pathlib import Path

import numpy as np
import pytest

import jdfo
from jdfo.cli import main
from tests.support import LOWER, UPPER, two_spheres
from tests.sweep.small import SMALL, files_in, results, sweep

A = [[1, 3], [2, 2.5], [3, 1]]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def imported(files, problems=("dms/SP1",), /, **entry):
    for name, data in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(data.encode() if isinstance(data, str) else data)
    fronts = [{"label": "other", "files": next(iter(files))} | entry]
    return jdfo.sweep.run({"problems": list(problems), "budget": 200, "fronts": fronts}, "out")


def from_numpy(**options):
    text = io.StringIO()
    np.savetxt(text, A, **options)
    return text.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        "f1,f2\n1,3\n2,2.5\n3,1\n",
        '\ufeff"F2", "F1" ,note\r\n3,1,"a, b"\r\n2.5,2,\r\n\r\n1,3,c\r\n,,\r\n',
        "f1\tf2\n1\t3\n2\t2.5\n3\t1".encode("utf-16"),
        "sep=;\nF1;F2\n1;3\n2;2,5\n3;1\n",
        "Run of 3 May,,\n\nvalues,\nf1,f2\n1,3\n2,2.5\n#DIV/0!,0\n3,1\n",
        "1,3,\n2,2.5,\n3,1,\n",
        ",0,1\n0,1,3\n1,2,2.5\n2,3,1\n",
        "# NOMAD\n( 0 0 ) 1 3\n( 0 1 )  2.0D+00 2.5\n( 1 1 ) 3 1\n( 2 2 ) 3 3\n3 3 nan 0\n4 4 -inf 0\n",
        from_numpy(),
        from_numpy(header="f1,f2", delimiter=","),
        from_numpy(header="f1 and f2 of my best run"),
    ],
)
def test_however_the_table_was_written(data):
    (run,) = imported({"front.txt": data}).runs
    assert run.front().tolist() == A
    assert (run.status, run.evaluations, run.points, len(run.front(199))) == ("imported", None, 3, 0)


def test_a_failed_formula_is_an_evaluation_and_no_comment():
    (run,) = imported({"history.csv": "#N/A,0\n1,3\n"}, history=True).runs
    assert (len(run.front(1)), run.front(2).tolist()) == (0, [[1, 3]])


def test_a_pattern_names_the_problems_and_seeds():
    files = {
        "n [1]/BK1-3.txt": "1 3",
        "n [1]/dms_sp1-0.txt": "2 2",
        "n [1]/dms/SP1-10.txt": "",
        "n [1]/a.log": "x",
    }
    found = imported(
        files, SMALL["problems"], files=["n [1]/{problem}-{seed}.txt", "n [1]/*/{problem}-{seed}.txt"]
    )
    assert [(run.problem, run.seed, run.front().tolist()) for run in found.runs] == [
        ("dms/BK1", 3, [[1, 3]]), ("dms/SP1", 0, [[2, 2]]), ("dms/SP1", 10, []),
    ]  # fmt: skip


def test_one_table_may_hold_many_runs():
    table = (
        "problem,seed,evaluation,f1,f2\nSP1,1,50,1,1\nSP1,1,10,2,2\nSP1,1,201,0,0\nBK1,1,3,5,5\nSP1,2,1,4,4\n"
    )
    runs = imported({"all.csv": table}, SMALL["problems"]).runs
    assert [(run.problem, run.seed, run.evaluations) for run in runs] == [
        ("dms/BK1", 1, 3), ("dms/SP1", 1, 200), ("dms/SP1", 2, 1),
    ]  # fmt: skip
    assert [runs[1].front(budget).tolist() for budget in (9, 49, None)] == [[], [[2, 2]], [[1, 1]]]


def test_a_history_from_jdfo_solve_gives_the_sweeps_own_run():
    assert main(["solve", "TNK", "--solver", "dms", "--budget", "200", "--out", "solved"]) == 0
    fronts = [{"label": "again", "files": "solved/history.csv", "history": True}]
    own, again = sweep("out", problems=["TNK"], seeds=1, fronts=fronts).runs
    for mine, its in zip((*own.trace(), own.x()), (*again.trace(), again.x()), strict=True):
        np.testing.assert_array_equal(mine, its)


def test_importing_again_adds_nothing_and_a_changed_front_is_a_conflict():
    imported({"f.csv": "1,3"})
    held = files_in("out")
    imported({"f.csv": "1.0 3.0"})
    with pytest.raises(jdfo.InputError, match="another front of 'other' on 'dms/SP1' with seed 0"):
        imported({"f.csv": "1,4"})
    assert files_in("out") == held


@pytest.mark.parametrize(
    ("data", "entry", "message"),
    [
        ("f1,f2\n1,3\n2,two\n", {}, r"f.csv, line 3, column f2: 'two' is not a number"),
        ("1,3\n2\n", {}, "f.csv, line 2: 1 fields, but line 1 has 2"),
        ("1,3,4\n", {}, "It has 3 columns, and dms/SP1 has 2 variables and 2 objectives"),
        ("f1,f2,f3\n1,3,4\n", {}, "f.csv, line 1: the problem has no f3"),
        ("evaluation,f1,f2\n0,1,3\n", {}, "counted from 1, not 0"),
        ("seed,f1,f2\n0.5,1,3\n", {}, "A seed must be a whole number"),
        (b"PK\3\4\0\0", {}, "f.csv is not a text file"),
        ("1,3", {"problem": "dms/SP2"}, "Unknown problem of this sweep 'dms/SP2'. Did you mean 'dms/SP1'"),
        ("1,3", {"files": "g.csv"}, "fronts, entry 1, files: No file matches g.csv"),
        ("1,3", {"files": ["f.csv", "*.csv"]}, "are both seed 0 on dms/SP1"),
        ("1,3", {"history": "yes"}, "history must be true or false"),
    ],
)
def test_a_wrong_front_is_refused_before_anything_is_written(data, entry, message):
    with pytest.raises(jdfo.InputError, match=message):
        imported({"f.csv": data}, **entry)
    assert not Path("out").exists()


def test_from_python_in_the_problems_own_signs():
    def fun(x):
        return jdfo.Output(two_spheres(x), g=x[0], h=x[1])

    problem = jdfo.BlackBox(
        fun, LOWER, UPPER, objectives=2, inequalities=1, equalities=1, maximize=[False, True]
    )
    sweep("out", problems=[problem], seeds=1, budget=9)
    f, g, h = [[1, 3], [2, 2], [3, 4], [0, 9], [0, 8]], [0, 0, -1, 1e-9, 0], [0, 0, 1e-7, 0, 1e-5]
    jdfo.sweep.add_front("out", "pymoo", "FUN", f, seed=4, g=g, h=h, x=np.arange(10).reshape(5, 2))
    (run,) = jdfo.sweep.load("out").select("PYMOO")
    assert (run.front().tolist(), run.x().tolist()) == ([[1, 3], [3, 4]], [[0, 1], [4, 5]])
    assert [(row["solver"], row["seed"]) for row in results("out")] == [("dms", "0"), ("pymoo", "4")]
    for arguments, message in (
        (("out", "DMS", "fun", f), "A solver of this sweep has the label"),
        (("out", "pymoo", "fn", f), "Did you mean 'fun'"),
        (("out", "pymoo", "fun", [[1, 2], [3]]), "f must be an array of numbers"),
        (("elsewhere", "pymoo", "fun", f), "is not a folder"),
    ):
        with pytest.raises(jdfo.InputError, match=message):
            jdfo.sweep.add_front(*arguments)
