"""`jdfo solve` where an earlier run has been: no stale result, and no lost evaluation."""

import errno
import json
from pathlib import Path

import numpy as np
import pandas
import pytest

from tests.simulators.programs import Script, entries

DMS = "--solver=dms"
BOX = """
def fun(x):
    print(*x, file=(log := open("calls", "a"))), log.close()
    return x @ x + {offset}, (x - 1) @ (x - 1)
problem = jdfo.BlackBox(fun, [-2, -2], [2, 2], objectives=2)
"""
PROBLEM = """command = {command}
variables = [{{ name = "a", lower = -2, upper = 2 }}, {{ name = "b", lower = -2, upper = 2 }}]
objectives = {objectives}
outputs = {outputs}
solver = "dms"
"""


def calls():
    return np.loadtxt("calls")


def points(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1))


def problem_file(script, *arguments, objectives=("cost", "mass"), outputs=("cost", "mass")):
    fields = {"command": [*script.command, *arguments], "objectives": objectives, "outputs": outputs}
    Path("p.toml").write_text(PROBLEM.format(**{key: json.dumps(value) for key, value in fields.items()}))
    return "p.toml"


def test_a_black_box_resumes_only_the_same_run_of_the_same_function(run, source):
    for budget in "6", "9":
        done = run("solve", source(BOX.format(offset=0)), DMS, "--budget", budget, "--out", "o")
    assert len(calls()) == len(entries("o/journal.jsonl")) == 9
    assert "already held 6 evaluations" in " ".join(done.out.split())
    done = run("solve", source(BOX.format(offset=100)), DMS, "--budget=9", "--out=o")
    assert "kept as journal-1.jsonl" in done.err
    assert pandas.read_csv("o/front.csv").f1.min() == 100
    run("solve", source(BOX.format(offset=100)), DMS, "--budget=9", "--out=o", "--seed=1")
    assert [len(entries(f"o/journal{end}.jsonl")) for end in ("-1", "-2", "")] == [9, 9, 9]


def test_a_history_that_is_given_as_known_grows(run, source):
    arguments = "solve", source(BOX.format(offset=0)), DMS, "--out=o"
    run(*arguments, "--budget=20")
    for _ in range(2):
        assert run(*arguments, "--budget=5", "--known=o/history.csv").status == 0
    assert len(np.unique(calls(), axis=0)) == 30
    assert sorted(points("o/history.csv").tolist()) == sorted(calls().tolist())
    np.testing.assert_array_equal(points("o/history-1.csv"), calls()[:20])


def test_with_a_full_disk_at_the_end_the_summary_prints_and_the_journal_has_it_all(run, source, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("jdfo.cli._output.write_tables", full)
    done = run("solve", source(BOX.format(offset=0)), DMS, "--budget=9", "--out=o")
    assert (done.status, len(entries("o/journal.jsonl"))) == (2, 9)
    assert "No space left on device" in done.err
    assert "Every evaluation is in" in done.err
    assert "Front" in done.out


def test_a_changed_argument_is_refused_and_a_changed_program_is_a_warning(run, tmp_path):
    script = Script(tmp_path)
    assert run("solve", problem_file(script, "--load=1"), "--budget=4").err == ""
    Script(tmp_path, "print(*f)  # edited")
    done = run("solve", "p.toml", "--budget=5")
    assert (done.status, len(script.calls)) == (0, 5)
    assert "warning: There is a change in the file my simulator.py" in done.err
    done = run("solve", problem_file(script, "--load=2"), "--budget=6")
    assert (done.status, len(script.calls)) == (2, 5)
    assert "a change in the command" in done.err
    for flags in ["--budget=6", "--accept-changes"], ["--budget=7"]:
        assert run("solve", "p.toml", *flags).err == ""
    assert len(script.calls) == 7


@pytest.mark.parametrize("released", [False, True])
def test_objectives_have_their_declared_order_and_a_journal_in_another_resumes(run, tmp_path, released):
    script, journal = Script(tmp_path), Path("out/p/journal.jsonl")
    run("solve", problem_file(script), "--budget=5")
    if released:
        lines = [json.loads(line) for line in journal.read_text().splitlines()]
        journal.write_text(
            "".join(json.dumps({k: v for k, v in e.items() if k != "function"}) + "\n" for e in lines)
        )
    swapped = run("solve", problem_file(script, objectives=["mass", "cost"], outputs=["mass", "cost"]))
    assert swapped.status == 2
    assert run("solve", problem_file(script, objectives=["mass", "cost"]), "--budget=9").status == 0
    history = pandas.read_csv("out/p/history.csv")
    assert (list(history)[2:4], len(history), len(script.calls)) == (["mass", "cost"], 9, 9)
    np.testing.assert_allclose(history.cost, history.a**2 + history.b**2)
    np.testing.assert_allclose([e["f"][0] for e in entries(journal)], (script.calls**2).sum(axis=1))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("starts = " + "[" * 1000 + "]" * 1000, "nested more than 20 deep"),
        (".".join("a" * 1000) + " = 1", "nested more than 20 deep"),
        ("timeout = 1" + "0" * 400, "timeout: This is a number that is too large"),
        ("timeout = 1" + "0" * 5000, "a number that is too large"),
    ],
    ids=["lists", "keys", "401 digits", "5001 digits"],
)
@pytest.mark.parametrize("command", ["solve", "sweep"])
def test_extreme_toml_gets_one_message(refusal, command, line, message):
    Path("p.toml").write_text(line)
    assert message in refusal(command, "p.toml")
