"""`jdfo status`, `jdfo pick`, and `jdfo report` for a run."""

import csv
import io
import itertools
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import jdfo
from jdfo.cli import _run, main
from jdfo.drivers.report.page import is_report, updates_of
from tests.report.runs import result_of

PROGRAM = """
import sys
wood, size = open(sys.argv[1]).read().split()
size, is_ash = float(size), wood == "ash"
if size > 4.5:
    sys.exit(f"ERROR: element {size} is inverted")
print(size * (1 + is_ash), size**0.5 * (1 + 0.6 * is_ash))
"""
FILE = f"""
command = [{sys.executable!r}, "-S", "beam.py"]
variables = [{{ name = "wood", choices = ["oak", "ash"] }}, {{ name = "size <= 5", lower = 1, upper = 5 }}]
objectives = ["mass (kg)", {{ name = "stiffness", sense = "maximize" }}]
own_folder = "calls"
solver = "dms"
budget = 40
"""


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    (folder / "beam.py").write_text(PROGRAM)
    (folder / "beam.toml").write_text(FILE)
    assert main(["solve", str(folder / "beam.toml")]) == 0
    return folder


@pytest.fixture
def front(solved, capsys):
    """The rows of front.csv. The project is copied here, with its run in out/beam."""
    shutil.copytree(solved, ".", dirs_exist_ok=True)
    capsys.readouterr()
    return list(csv.DictReader(Path("out/beam/front.csv").read_text().splitlines()))


def test_status_of_a_finished_run(run, front):
    done, history = (
        run("status", "out/beam"),
        list(csv.DictReader(Path("out/beam/history.csv").read_text().splitlines())),
    )
    printed, failed = " ".join(done.out.split()), sum(row["ok"] == "0" for row in history)
    assert (done.status, done.err, failed > 1) == (0, "", True)
    for part in (
        "Finished: the budget is spent", "40 of 40 done", f"Front {len(front)} points",
        f"%) {failed} exit status 1: ERROR: element", "Best mass (kg) = 1 ",
        f"stiffness = {float(front[-1]['stiffness']):.6g} (maximised)", "The last 10 evaluations of 40",
    ):  # fmt: skip
        assert part in printed


def test_looking_loads_no_jax(front):
    commands = [["status", "out/beam"], ["pick", "out/beam"], ["report", "out/beam"]]
    code = f"import sys; from jdfo.cli import main; print(sum(map(main, {commands})), 'jax' in sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout
    assert printed.endswith("0 False\n")


def test_pick_gives_rows_of_front_csv(run, front):
    def picked(*flags):
        return list(csv.DictReader(io.StringIO(run("pick", "out/beam", *flags, "--to", "-").out)))

    assert picked() == picked("--knee") == [front[jdfo.load("out/beam").knee()]]
    light = [row for row in front if float(row["mass (kg)"]) < 4]
    assert picked("--best", "Stiffness", "--limit", "mass < 4") == light[-1:]
    assert picked("--spread", "2", "--limit", "mass<4") == [light[0], light[-1]]
    wanted = [row for row in front if row["wood"] == "ash" and float(row["size <= 5"]) <= 4]
    assert picked("--spread", "99", "--limit", "wood=ASH", "--limit", "size <= 5<=4") == wanted != []
    assert picked("--spread", "99", "--limit", "wood=ash", "--limit", "wood=oak") == front


def test_pick_names_the_folder_even_after_a_move(run, front):
    number, done = int(front[0]["evaluation"]), run("pick", "out/beam", "--best", "mass", "--to", "one.csv")
    assert f"Evaluation {number} ran in {Path.cwd()}/calls/{number:06}\n" in done.out
    assert list(csv.DictReader(Path("one.csv").read_text().splitlines())) == front[:1]


def test_pick_says_what_is_wrong(run, refusal, front):
    done = run("pick", "out/beam", "--limit", "mass<=0.5")
    assert (done.status, done.out, "has mass (kg) = 1," in done.err) == (1, "", True)
    for flags, message in [
        (["--knee", "--spread", "2"], "only one of"), (["--best", "wood"], "Unknown objective"),
        (["--spread", "0"], "at least 1"), (["--limit", "mass"], "in quotes"),
        (["--limit", "mas<3"], "Did you mean 'mass (kg)'"), (["--limit", "mass<3,5"], "not a number"),
        (["--limit", "wood=elm"], "Choose from: oak, ash"), (["--limit", "wood>oak"], "holds text"),
        (["--limit", "mass<1", "--limit", "mass>2"], "no value"), (["--to", "a.xlsx"], "a.csv"),
        (["--to", "out/beam/front.csv"], "own files"), (["--to", "out/beam/journal.jsonl"], "own files"),
    ]:  # fmt: skip
        assert message in refusal("pick", "out/beam", *flags)


@pytest.mark.parametrize("count", [3, 4, 5])
def test_a_spread_is_nearly_as_even_as_the_best_subset(count):
    t = np.sort(np.r_[0, np.random.default_rng(count).random(18), 1])
    f = np.c_[t, 1 - np.sqrt(t)]

    def gap(rows):
        return min(np.linalg.norm(f[i] - f[j]) for i, j in itertools.combinations(rows, 2))

    rows = result_of(t[:, None], f * [1, 1e6]).spread(count)
    assert (len(rows), rows[0], rows[-1]) == (count, 0, 19)
    assert gap(rows) >= 0.9 * max(map(gap, itertools.combinations(range(20), count)))


def test_where_the_report_goes(run, refusal, front):
    assert is_report(Path("out/beam/report.html"))  # from `jdfo solve`
    assert run("report", "out/beam", "--out", "mail").out == "Wrote mail/report.html.\n"
    shutil.copy("out/beam/journal.jsonl", "monday.jsonl")
    assert run("report", "monday.jsonl").out == "Wrote monday.html.\n"
    assert "is for a sweep" in refusal("report", "out/beam", "--budget", "9")
    Path("out/beam/report.html").write_text("mine")
    assert "is not a run's report" in refusal("report", "out/beam")
    done = run("solve", "beam.toml")
    assert (done.status, "is kept" in done.err, Path("out/beam/report.html").read_text()) == (0, True, "mine")


def test_a_folder_gives_its_latest_run(run, front):
    assert run("solve", "BNH", "--solver", "dms", "--budget", "30", "--out", "out/beam").status == 0
    loaded = jdfo.load("out/beam")
    assert (loaded._facts.title, loaded.evaluations, Path("out/beam/report.html").exists()) == (
        "BNH",
        30,
        False,
    )
    np.testing.assert_array_equal(
        loaded.x, np.loadtxt("out/beam/front.csv", delimiter=",", skiprows=1)[:, :2]
    )
    assert run("solve", "beam.toml").status == 0
    assert jdfo.load("out/beam").evaluations == 40


def test_watch_writes_each_change_until_the_run_ends(run, monkeypatch):
    t, pages = np.linspace(0, 1, 4)[:, None], []
    going = [result_of(t[:k], np.c_[t, -t][:k], status=jdfo.Status.RUNNING) for k in (2, 2, 3, 4)]
    stages = iter([_run.StartingError(), *going, replace(going[-1], status=jdfo.Status.BUDGET_SPENT)])

    def load(_):
        if updates_of(Path("report.html")).exists():
            pages.append(updates_of(Path("report.html")).read_text())
        if isinstance(stage := next(stages), Exception):
            raise stage
        return stage

    monkeypatch.setattr(_run, "load", load)
    monkeypatch.setattr(_run.time, "sleep", lambda _: None)
    done = run("report", os.curdir, "--watch")
    assert (done.status, done.out.splitlines()[-1]) == (0, "Wrote report.html. The run has ended.")
    assert [f"{k} of {k} done" in page for k, page in zip((2, 2, 3, 4), pages, strict=True)] == [True] * 4
    assert (pages[0] == pages[1], "FOLLOWING" in pages[-1]) == (True, True)
    assert '"updates":null' in Path("report.html").read_text()
