"""`jdfo.load` gives what `minimize` gave, from finished, running, damaged and older runs."""

import json
import os
import pickle
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import jdfo
from jdfo.drivers.report.constraints import constraints_of
from jdfo.drivers.report.timeline import timeline
from jdfo.drivers.results.result import Activity
from jdfo.drivers.stored import marker
from jdfo.drivers.stored.snapshot import snapshot_of

SAMPLES = Path(__file__).parents[1] / "simulators"
VARIABLES = {"wood": jdfo.Choice(["oak", "ash", len]), "tube": {"wall": jdfo.Real(0, 1, shape=2)}}


def beam(x):
    thin, thick = x["tube"]["wall"]
    if thick > 0.9:
        raise RuntimeError("no mesh")
    note = "plain" if x["wood"] == "oak" else thin
    return {"mass": thin + (x["wood"] == "ash"), "stiffness": thin * thick, "stress": thick, "note": note}


def problem(fun=beam, **options):
    roles = {
        "objectives": ["mass", "stiffness"],
        "maximize": ["stiffness"],
        "limits": {"stress": (None, 0.8)},
    }
    return jdfo.BlackBox(fun, variables=VARIABLES, name="beam", **roles | options)


def solve(fun=beam, budget=60, **options):
    return jdfo.minimize(problem(fun), "dms", budget=budget, journal="journal.jsonl", **options)


def columns(points):
    return {name: list(map(str, column)) for name, column in points.table().items()}


def assert_same_points(loaded, result):
    for part in (
        lambda r: r,
        lambda r: r.history,
        lambda r: r.known._rows(slice(None)),
        lambda r: r.least_infeasible,
    ):
        assert list(columns(part(loaded)).items()) == list(columns(part(result)).items())
    assert (loaded.evaluations, loaded._maximize) == (result.evaluations, result._maximize)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_finished_run_comes_back_whole():
    earlier = jdfo.minimize(problem(), "dms", budget=30, seed=3)
    result, loaded = solve(known=earlier), jdfo.load(".")
    assert_same_points(loaded, result)
    assert (len(loaded.known.x), loaded.history.ok.all(), str(loaded)) == (30, False, str(result))
    assert str(loaded.design(0)) == str(result.design(0)).replace("<built-in function len>", "'len'")
    assert_same_points(pickle.loads(pickle.dumps(loaded)), result)
    assert jdfo.minimize(problem(), "dms", budget=1, known=loaded).f[:, 1].max() >= result.f[:, 1].max()
    with pytest.raises(jdfo.InputError, match="no solver's state"):
        _ = loaded.state


def test_a_journal_alone_gives_its_last_run_with_names_and_labels():
    solve(seed=1, budget=20)
    result = solve()
    shutil.copy("journal.jsonl", "copy.jsonl")
    loaded = jdfo.load("copy.jsonl")
    assert_same_points(loaded, result)
    assert (loaded.status, len(loaded.known.x)) == (jdfo.Status.UNKNOWN, 20)
    assert list(loaded.design(0)) == ["wood", "tube.wall[0]", "tube.wall[1]"]


def test_a_running_job_is_seen_and_not_disturbed():
    seen = []

    def looking(x):
        before = {path: path.read_bytes() for path in Path().iterdir()}
        seen.append(jdfo.load("."))
        assert {path: path.read_bytes() for path in Path().iterdir()} == before
        return beam(x)

    solve(looking, budget=12, accept_changes=True)
    result = solve(looking, budget=25, accept_changes=True)
    assert columns(result.history) == columns(jdfo.minimize(problem(), "dms", budget=25).history)
    assert [each.evaluations for each in seen] == list(range(25))
    assert {(each.status, each._activity.under_way) for each in seen} == {(jdfo.Status.RUNNING, 1)}
    assert [each._facts.budget for each in seen] == [12] * 12 + [25] * 13
    assert columns(seen[-1].history) == {name: each[:24] for name, each in columns(result.history).items()}
    assert not marker.marker_of(Path("journal.jsonl")).exists()


@pytest.fixture
def cut_off():
    """The folder `copy` as a run of 60 evaluations leaves it if it is killed in its 21st."""
    calls = []

    def copying(x):
        if len(calls) == 20:
            shutil.copytree(".", "copy", ignore=shutil.ignore_patterns("copy"))
        calls.append(x)
        return beam(x)

    solve(copying)
    path = marker.marker_of(Path("copy/journal.jsonl"))
    return lambda **fields: path.write_text(json.dumps(json.loads(path.read_text()) | fields))


def test_a_killed_run_is_told_from_one_that_goes_on(cut_off):
    with Path("copy/journal.jsonl").open("a") as file:
        file.write('{"run": 1, "x": ["oak", 0.')
    assert (jdfo.load("copy").status, jdfo.load("copy").evaluations) == (jdfo.Status.RUNNING, 20)
    ended = subprocess.Popen([sys.executable, "-c", ""])
    ended.wait()
    cut_off(process=ended.pid)
    assert (jdfo.load("copy").status, jdfo.load("copy")._activity) == (jdfo.Status.INTERRUPTED, None)
    cut_off(process=os.getpid(), since=1e9)  # a later process with the same number
    assert jdfo.load("copy").status == jdfo.Status.INTERRUPTED
    cut_off(host="node7")
    assert jdfo.load("copy")._activity.host == "node7"


def test_the_time_left_follows_the_pace_and_the_time_limit(cut_off, monkeypatch):
    path, start = Path("copy/journal.jsonl"), 4e9
    lines = list(map(json.loads, path.read_text().splitlines()))
    for i, line in enumerate(each for each in lines if "x" in each):
        line.update(started=start + 100 * i, seconds=100)
    path.write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    monkeypatch.setattr("jdfo.drivers.stored.loading.time.time", lambda: start + 2030)
    assert jdfo.load("copy")._activity.seconds_left == 40 * 100 - 30
    cut_off(deadline=start + 2500)
    assert jdfo.load("copy")._activity.seconds_left == 470


@pytest.mark.thorough
def test_an_asynchronous_run_shows_its_calls_under_way_and_their_times():
    seen = []

    def slow(x):
        time.sleep(0.02)
        return beam(x)

    with ThreadPoolExecutor(3) as pool:
        result = solve(
            slow, 30, workers=pool, asynchronous=True, callback=lambda _: seen.append(jdfo.load("."))
        )
    assert (seen[0].evaluations, seen[0]._activity.under_way) == (1, 2)  # a new point follows the callback
    assert_same_points(jdfo.load("."), result)
    assert timeline(jdfo.load(".").history).lanes(np.arange(30)).max() == 2


@pytest.mark.thorough
def test_local_fronts_estimated_means_and_active_rules_come_back():
    local = jdfo.minimize(jdfo.problems.get("CAM2"), "multiglods", budget=3000, journal="local.jsonl")
    assert len(local.fronts) > 1
    assert list(map(columns, jdfo.load("local.jsonl").fronts)) == list(map(columns, local.fronts))
    rng, rules = np.random.default_rng(0), ["x1 + x2 >= 1", "x1 + x2 <= 3"]
    noisy = jdfo.BlackBox(
        lambda x: x + 0.01 * rng.standard_normal(2),
        [0, 0],
        [2, 2],
        objectives=2,
        stochastic=True,
        require=rules,
    )
    result, loaded = jdfo.minimize(noisy, budget=40, journal="noisy.jsonl"), jdfo.load("noisy.jsonl")
    assert_same_points(loaded, result)
    np.testing.assert_array_equal(loaded.standard_errors, result.standard_errors)
    sums = loaded.history.x.sum(axis=1)
    np.testing.assert_allclose(loaded._rule_values, np.c_[1 - sums, sums - 3], atol=1e-12)
    assert [each.active > 0.5 for each in constraints_of(loaded)] == [True, False]


def test_a_campaign_shows_what_waits():
    box = jdfo.BlackBox(None, [0, 0], [1, 1], objectives=2)
    campaign = jdfo.Campaign(box, "dms", budget=4, journal="lab.jsonl")
    x = campaign.ask(3)
    assert len(x) == 3
    campaign.tell(x[0], [1, 2])
    campaign.abandon(x[1])
    for _ in range(2):
        loaded = jdfo.load("lab.jsonl")
        assert (loaded.f.tolist(), loaded._activity) == ([[1, 2]], Activity(1, by_hand=True))
        campaign = jdfo.Campaign(box, "dms", budget=4, journal="lab.jsonl")
    while not campaign.done:
        campaign.tell(campaign.ask()[0], [3, 0])
    assert str(jdfo.load("lab.jsonl")) == str(campaign.result())


def test_an_edited_journal_wins_over_its_snapshot():
    result = solve()
    text, path = Path("journal.jsonl").read_text(), Path("journal.jsonl")
    path.write_text(text.replace("no mesh", "no mash", 1))
    assert "RuntimeError: no mash" in jdfo.load(".").history.reason
    path.write_text("".join(text.splitlines(keepends=True)[:-1]))
    assert jdfo.load(".").evaluations == result.evaluations - 1


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-99], lambda data: data[:300] + data[400:]]
)
def test_a_damaged_snapshot_leaves_the_journal(damage, caplog):
    result, path = solve(), snapshot_of(Path("journal.jsonl"))
    path.write_bytes(damage(path.read_bytes()))
    assert_same_points(jdfo.load("."), result)
    assert "is damaged" in caplog.text


def test_a_run_whose_snapshot_and_marker_cannot_be_written_goes_on(caplog):
    for name_of in snapshot_of, marker.marker_of:
        name_of(Path("journal.jsonl")).mkdir()
    assert solve().evaluations == 60
    assert "The run is not affected" in caplog.text


def test_a_released_journal_opens():
    loaded = jdfo.load(SAMPLES / "journal-1.jsonl")
    assert (loaded.f.tolist(), loaded.evaluations) == ([[0, 2], [0.5, 0.5], [2, 0]], 1)
    assert (loaded._facts.solver, loaded.known.ok.tolist()) == ("NSGA2", [True, False, True, False])


def test_a_snapshot_of_version_1_opens():
    loaded = jdfo.load(SAMPLES / "run-1")
    assert (loaded.evaluations, loaded.status, len(loaded.known.x)) == (6, jdfo.Status.BUDGET_SPENT, 1)
    assert list(loaded.table()) == ["wood", "wall", "mass", "stiffness", "stress", "note"]
    assert loaded.design(loaded.best("stiffness")) == {"wood": "ash", "wall": 1.5}
    assert (loaded._facts.rules, loaded._rule_values.shape) == (("wall <= 1.5",), (7, 1))


def test_a_released_folder_of_tables_opens_with_its_senses_and_known_points():
    Path("history.csv").write_text(
        "x1,f1,f2,g1,ok\n0,0,1,-1,1\n1,1,3,0,1\n2,2,2,-1,1\n3,0,9,1,1\n4,nan,nan,nan,0\n"
    )
    Path("front.csv").write_text("x1,f1,f2,g1\n0,0,1,-1\n1,1,3,0\n7,5,4,0\n")
    loaded = jdfo.load(".")
    assert (loaded._maximize, loaded.x.tolist(), loaded.known.x.tolist()) == (
        (False, True),
        [[0], [1], [7]],
        [[7]],
    )
    Path("front.csv").write_text("x1,f1,f2,g1\n1,1,3,0\n2,2,2,-1\n0,0,1,-1\n")
    with pytest.raises(jdfo.InputError, match="is not the front of"):
        jdfo.load(".")


def test_a_released_folders_front_adds_its_known_points_even_after_a_spreadsheet():
    shutil.copy(SAMPLES / "journal-1.jsonl", "journal.jsonl")
    Path("front.csv").write_text("x1;x2;f1;f2;g1\n0,5000001;0,5;0,5;0,5;-0,5\n0,1;0,1;0,02;1,62;-0,9\n")
    assert jdfo.load(".").x.tolist() == [[0, 0], [0.1, 0.1], [0.5, 0.5], [1, 1]]


def test_what_is_no_run_is_refused_by_name():
    Path("out/beam").mkdir(parents=True)
    Path("out/beam/journal.jsonl").touch()
    Path("table.csv").write_text("x1,f1\n")
    Path("sweep").mkdir()
    Path("sweep/sweep.json").touch()
    for path, message in [
        (3, "path must be"), ("nowhere", "does not exist"), ("table.csv", "is not a journal"),
        ("out", "such as out/beam"), ("out/beam", "is empty"), ("sweep", "holds a sweep"),
    ]:  # fmt: skip
        with pytest.raises(jdfo.InputError, match=message):
            jdfo.load(path)


FILE = """
variables = [{ name = "a", lower = -2, upper = 2 }, { name = "b", lower = -2, upper = 2 }]
objectives = ["near", "far"]
starts = [[1, -1]]
solver = "dms"
options = { capacity = 32 }
budget = 7
"""


def test_minimize_takes_a_problem_file_whose_settings_are_defaults():
    Path("p.toml").write_text('command = ["awk", "{ print $1 * $1, ($1 - 1) ^ 2 + $2 }"]' + FILE)
    result = jdfo.minimize(Path("p.toml"))
    assert (result.evaluations, result._facts.solver) == (7, "DMS(capacity=32)")
    assert columns(result.history._rows([0])) == {
        "a": ["1.0"],
        "b": ["-1.0"],
        "near": ["1.0"],
        "far": ["-1.0"],
    }
    result = jdfo.minimize("p.toml", budget=3, x0=[0, 0])
    assert (result.evaluations, result.history.x[0].tolist(), os.listdir()) == (3, [0, 0], ["p.toml"])


def test_a_campaign_takes_a_problem_file_without_a_command():
    Path("p.toml").write_text(FILE)
    assert jdfo.Campaign("p.toml").ask(1).tolist() == [[1, -1]]
    for arguments, message in [
        (["p.toml"], "command is missing"), (["q.toml"], "Cannot read q.toml"),
        (["ZDT1"], "jdfo.problems.get"), ([problem()], "budget is missing"),
    ]:  # fmt: skip
        with pytest.raises(jdfo.InputError, match=message):
            jdfo.minimize(*arguments)
