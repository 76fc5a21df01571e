"""Runs that reach the solver: their files, summaries and exit statuses."""

import inspect
import io
import os
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import jdfo
from jdfo.cli import _solve
from jdfo.drivers.results import summary

BOX = "\nproblem = jdfo.BlackBox(fun, [-2, -2], [2, 2], objectives=2)"
PLAIN = "def fun(x): return x @ x, (x - 1) @ (x - 1)" + BOX
DMS = "--solver=dms"  # for tests in which the solver does not matter; it compiles faster than the default


def read(path):
    header, *rows = (line.split(",") for line in Path(path).read_text().splitlines())
    return header, np.array(rows, float).reshape(-1, len(header))


def side_by_side(points):
    return np.hstack([points.x, points.f, points.g, points.h])


def test_the_defaults_give_the_result_of_minimize_to_the_last_bit(run, monkeypatch):
    calls = []

    def minimize(problem, budget, **options):
        calls.append((budget, options, jdfo.minimize(problem, budget=budget, **options)))
        return calls[-1][-1]

    monkeypatch.setattr(_solve, "minimize", minimize)
    done = run("solve", "bnh")
    ((budget, options, result),) = calls
    parameters = inspect.signature(jdfo.minimize).parameters
    usual = {name: parameters[name].default for name in options} | {
        "seed": 0,
        "workers": 1,
        "asynchronous": False,
    }
    assert (budget, options) == (2000, usual)
    assert (done.status, done.err) == (0, "")
    (folder,) = Path("out").iterdir()
    assert sorted(os.listdir(folder)) == [".result.npz", "front.csv", "front.png", "history.csv"]
    assert (folder / "front.png").read_bytes().startswith(b"\x89PNG")
    header, front = read(folder / "front.csv")
    assert header == ["x1", "x2", "f1", "f2", "g1", "g2"]
    np.testing.assert_array_equal(front, side_by_side(result))
    np.testing.assert_array_equal(read(folder / "history.csv")[1][:, :-1], side_by_side(result.history))
    printed = " ".join(done.out.split())
    for part in "BNH", "2,000 in", f"{len(front):,} points", f"to {front[:, 2].max():.4g}", str(folder):
        assert part in printed
    assert result.message in printed


def test_flags_reach_the_solver_and_local_fronts_are_written(run):
    flags = "--solver MultiGLODS --budget 5e3 --seed 3 --option sampler=random --option capacity=512"
    done = run("solve", "CAM2", *flags.split(), "--option", "persist=TRUE", "--out", "a/b")
    solver = jdfo.MultiGLODS(sampler="random", capacity=512, persist=True)
    local = jdfo.minimize(jdfo.problems.get("CAM2"), solver, budget=5000, seed=3).fronts[1:]
    header, rows = read("a/b/local_fronts.csv")
    assert header == ["front", "x1", "x2", "f1", "f2"]
    assert rows[-1, 0] == len(local)
    for number, front in enumerate(local, 1):
        np.testing.assert_array_equal(rows[rows[:, 0] == number, 1:], side_by_side(front))
    assert re.search(rf"Local front 1 +{len(local[0].f)} point", done.out)


def test_the_history_holds_every_call_from_the_starts_on(run, source):
    file = source("def fun(x): return x[0] / 3, 1 / float(x[1])" + BOX)
    done = run("solve", file, DMS, "--x0", "-1,2", "--x0", "-.5,0", "--x0=[1, -1]", "--budget=30", "--out=.")
    header, history = read("history.csv")
    assert (done.status, header[-1], len(history)) == (0, "ok", 30)
    assert history[:3, :2].tolist() == [[-1, 2], [-0.5, 0], [1, -1]]
    for x1, x2, *rest in history.tolist():
        np.testing.assert_array_equal(rest, [x1 / 3, 1 / x2, 1] if x2 else [np.nan, np.nan, 0])


@pytest.mark.thorough
def test_an_empty_front_exits_with_1_and_a_later_run_clears_its_files(run, source):
    file = source(
        "fun = lambda x: jdfo.Output(x, g=1 + x[0], h=x[1])\n"
        "problem = jdfo.BlackBox(fun, [0, 0], [1, 1], objectives=2, inequalities=1, equalities=1)"
    )
    done = run("solve", file, "--budget", "100", "--out", "o")
    assert done.status == 1
    assert "No feasible point" in done.out
    assert Path("o/front.csv").read_text() == "x1,x2,f1,f2,g1,h1\n"
    assert read("o/least_infeasible.csv")[1].tolist() == [[0, 0, 0, 0, 1, 0]]
    for name in "local_fronts.csv", "notes.txt":
        Path("o", name).touch()
    assert run("solve", source(PLAIN), DMS, "--budget", "9", "--out", "o").status == 0
    journals = [".journal.jsonl.lock", "journal-1.jsonl", "journal.jsonl"]
    journals += [".journal-1.jsonl.npz", ".journal.jsonl.npz"]
    written = ["front.csv", "front.png", "history.csv", "report.html"]
    assert set(os.listdir("o")) == {*written, "notes.txt", *journals}


def test_default_folders_are_safe_and_keep_earlier_runs(run, source):
    file = source(PLAIN.replace("objectives=2", r"objectives=2, name='../$cost_{a$: ж\n'"))
    for budget in "5", "6":
        assert run("solve", file, DMS, "--budget", budget).err == ""
    sizes = {folder.name: len(read(folder / "history.csv")[1]) for folder in Path("out").iterdir()}
    assert sizes == {"cost_-a-ж-dms": 5, "cost_-a-ж-dms-2": 6}


def test_ctrl_c_keeps_what_was_found(run, source):
    file = source(
        "calls = []\ndef fun(x):\n    calls.append(x)\n    if len(calls) == 8: raise KeyboardInterrupt\n"
        "    return x" + BOX
    )
    done = run("solve", file, DMS, "--out", "o")
    assert (done.status, len(read("o/history.csv")[1])) == (130, 7)
    assert "interrupted" in done.out


def test_ctrl_c_before_the_run_leaves_nothing(run, source):
    done = run("solve", source("raise KeyboardInterrupt"))
    assert (done.status, done.err, os.listdir()) == (130, "jdfo: interrupted.\n", ["model.py"])


def test_a_plotting_error_loses_no_table_and_leaves_no_old_picture(run, source, monkeypatch):
    # The fault is in the arguments, so that it reaches the process that draws.
    monkeypatch.setattr("jdfo.cli._output.plot_arguments", lambda *_: {"result": None, "unknown": 1})
    Path("front.png").touch()
    done = run("solve", source(PLAIN), DMS, "--budget", "9", "--out", ".")
    assert "front.png is not. TypeError" in done.err
    assert (done.status, len(read("history.csv")[1]), Path("front.png").exists()) == (0, 9, False)


def test_a_terminal_gets_a_progress_bar(run, source, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        run("solve", source(PLAIN), DMS, "--budget", "9")
    assert "0/9" in terminal.getvalue()


def test_output_goes_where_the_command_began(run, source, tmp_path):
    run("solve", source("import os; os.chdir('sub')\n" + PLAIN, "sub/model.py"), DMS, "--budget=9", "--out=o")
    assert len(read(tmp_path / "o/history.csv")[1]) == 9


def test_a_files_constants_are_float64(run, source):
    file = source("A = jnp.array([0.1, 0.7])\nproblem = jdfo.Problem(lambda x: A * x, [1, 1], [2, 2])")
    run("solve", file, DMS, "--budget", "9")
    history = read("out/model-dms/history.csv")[1]
    np.testing.assert_array_equal(history[:, 2:4], history[:, :2] * [0.1, 0.7])


def test_the_summary_stays_short():
    points = jdfo.Points(np.ones((2, 3)), np.arange(20.0).reshape(2, 10), np.ones((2, 0)), np.ones((2, 0)))
    lines = summary.as_text(summary.of_fronts([points] * 301)).splitlines()
    assert len(lines) == 6
    assert lines[0].endswith("f4 = 3 to 13  and 6 more")
    assert lines[5].endswith("and 296 more local fronts, with 592 points")


@pytest.mark.thorough
def test_the_demo_finds_the_local_fronts_of_cam2_and_the_pieces_of_zdt3(capsys):
    demo = runpy.run_path(str(Path(__file__).parents[2] / "experiments" / "demo.py"))
    assert demo["main"](["shown"]) == 0
    assert capsys.readouterr().out.count("20,000 in") == 2
    assert sorted(path.parent.name for path in Path("shown").glob("*/front.png")) == ["CAM2", "ZDT3"]
    assert set(read("shown/CAM2/local_fronts.csv")[1][:, 0]) == {1, 2}
    assert np.sum(np.diff(read("shown/ZDT3/front.csv")[1][:, -2]) > 0.05) == 4


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("def fun(x):\n    return np.linalg.norm(x, typo=1)", r"model.py, line 3: TypeError: .*typo"),
        ("def fun(x):\n    return np.linalg.inv(np.zeros((2, 2)))", r"model.py, line 3: LinAlgError"),
        ("def fun(x, y):\n    return x", r"model.py, line 2: TypeError: .*'y'"),
        ("def fun(x):\n    raise SystemExit(0)", r"model.py, line 3: SystemExit"),
        ("def fun(x):\n    return 1, 2, 3", r"shape \(3,\), but the problem declares 2"),
    ],
)
def test_a_broken_black_box_gets_one_message(refusal, source, text, expected):
    assert re.search(expected, refusal("solve", source(text + BOX), DMS))
